"""A plot as plain SVG for the live page: matplotlib would take a second, and a core, each round."""

from base64 import b64encode
from dataclasses import dataclass
from io import BytesIO
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ....estimators.geometry import Real
from ..drawing.plot import Axis, Limits, Marks, Panel, Plot, Scale
from ..drawing.style import minus
from ..layout.page import html

LEFT, RIGHT, TOP, BOTTOM = 68, 468, 18, 290  # of the frames, in the picture's 480 by 340
COLOUR_BAR = 76  # the width that it takes from a frame
SHARED_GAP, OWN_GAP = 16, 66  # between frames that share their x axis, and between others
PIXELS_PER_POINT = 1.25
SHADES = 32  # of a colour scale: each is one more path in the page
MOST_SERIES = 32  # of a panel; of more, an even selection is sent
IMAGE_ROWS = 240  # fewer are repeated, or the browser would blur each into its neighbours

_SHAPES = {"": "line", "|": "line", "*": "rings", "x": "crosses"}  # by marker; others are dots
_STROKES = {"dots": "h0", "crosses": "m-3-3l6 6m0-6l-6 6", "rings": "m-7 0a7 7 0 1 0 0-.1"}


class _Stroke(NamedTuple):
    shape: str  # its class in page.css
    colour: str
    width: float
    path: str
    label: str = ""


@dataclass(frozen=True)
class _Ruler:
    axis: Axis
    limits: Limits
    pixels: Limits

    def __call__(self, values: ArrayLike) -> Real:
        return np.asarray(np.interp(np.asarray(values, float), self.limits, self.pixels).round(1))

    def ticks(self) -> list[tuple[float, str]]:
        from matplotlib.ticker import MaxNLocator

        (low, high), values = self.limits, self.axis.ticks
        if values is None:
            count = 4 if high >= 1e5 or abs(self.pixels[1] - self.pixels[0]) < 150 else 6
            locator = MaxNLocator(count, steps=[1, 2, 5, 10], integer=self.axis.counts)
            values = locator.tick_values(low, high)
        names = self.axis.names or [minus(f"{each + 0.0:,.10g}") for each in values]
        ticks = zip(values, names, strict=True)
        return [(float(self(value)), name) for value, name in ticks if low <= value <= high]


class _Frame(NamedTuple):
    x: _Ruler
    y: _Ruler
    has_x_labels: bool
    title: str
    strokes: list[_Stroke]
    bar: _Ruler | None
    shades: list[str]
    image: str


def sketch(heading: str, plot: Plot) -> str:
    """The HTML of a figure."""
    count, shared = len(plot.panels), len({panel.x for panel in plot.panels}) == 1
    gap = SHARED_GAP if shared else OWN_GAP
    step = (BOTTOM - TOP + gap) / count
    frames = []
    for row, panel in enumerate(plot.panels):
        (across, up), scale = plot.limits(panel), panel.scale
        height = (TOP + (row + 1) * step - gap, TOP + row * step)
        x = _Ruler(panel.x, across, (LEFT, RIGHT - COLOUR_BAR if scale else RIGHT))
        y = _Ruler(panel.y, up, height)
        frames.append(
            _Frame(
                x,
                y,
                has_x_labels=not shared or row == count - 1,
                title=panel.title,
                strokes=_strokes(panel, x, y),
                bar=_Ruler(Axis(scale.label), scale.limits, height) if scale else None,
                shades=_shades(scale) if scale else [],
                image=_image(scale) if scale else "",
            )
        )
    return html("sketch", heading, frames)


def _strokes(panel: Panel, x: _Ruler, y: _Ruler) -> list[_Stroke]:
    strokes = []
    for marks in panel.marks[:: 1 + len(panel.marks) // (MOST_SERIES + 1)]:
        points, width = _points(marks, x, y), round(marks.points * PIXELS_PER_POINT, 1)
        shape = "crosses" if marks.on_frame else _SHAPES.get(marks.marker, "dots")
        shape = "dashes" if marks.style == "--" else shape
        width = 2 if shape in ("crosses", "rings") or marks.marker == "|" else width
        if marks.spread:
            low, high = (_points(marks._replace(y=edge), x, y) for edge in marks.spread)
            strokes.append(_Stroke("band", marks.colour, 0, _path(np.vstack([low, high[::-1]]))))
        if marks.values is None or panel.scale is None:
            strokes.append(_Stroke(shape, marks.colour, width, _path(points, shape), marks.label))
            continue
        if shape == "dots":
            strokes.append(_Stroke(shape, "white", 1.3 * width, _path(points, shape)))
        values = np.broadcast_to(np.asarray(marks.values, float), len(points))
        shade = np.interp(values, panel.scale.limits, (0, SHADES - 1)).round().astype(int)
        colours = _shades(panel.scale)
        for each in np.unique(shade):
            strokes.append(
                _Stroke(shape, colours[each], width, _path(points[shade == each], shape))
            )
    return strokes


def _points(marks: Marks, x: _Ruler, y: _Ruler) -> Real:
    across = x(x.limits if marks.x is None else marks.x)
    up = (_Ruler(y.axis, (0, 1), y.pixels) if marks.on_frame else y)(
        y.limits if marks.y is None else marks.y
    )
    return np.column_stack(np.broadcast_arrays(np.atleast_1d(across), up))


def _path(points: Real, shape: str = "line") -> str:
    known = np.asarray(np.isfinite(points).all(axis=1))
    places = [f"{across:g} {up:g}" for across, up in points[known].tolist()]
    if shape in _STROKES:
        return "".join(f"M{place}{_STROKES[shape]}" for place in places)
    joined = np.append(False, known[:-1])[known]  # a line breaks at a missing value
    return "".join(("L" if on else "M") + place for on, place in zip(joined, places, strict=True))


def _shades(scale: Scale) -> list[str]:
    from matplotlib import colormaps, colors

    return [colors.to_hex(rgb) for rgb in colormaps[scale.colours](np.linspace(0, 1, SHADES))]


def _image(scale: Scale) -> str:
    from matplotlib.image import imsave

    if scale.image is None:
        return ""
    rows = np.repeat(scale.image, -(-IMAGE_ROWS // len(scale.image)), axis=0)
    file, quick = BytesIO(), {"compress_level": 1}
    imsave(file, rows, *scale.limits, scale.colours, "png", "lower", pil_kwargs=quick)
    return "data:image/png;base64," + b64encode(file.getvalue()).decode()
