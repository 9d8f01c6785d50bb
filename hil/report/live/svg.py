"""Plain SVG plots for the live page: matplotlib would take a second, and a core, for each round."""

from base64 import b64encode
from collections.abc import Sequence
from dataclasses import dataclass
from io import BytesIO
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ....estimators.geometry import Real
from ..layout.page import html

Limits = tuple[float, float]
LEFT, RIGHT, TOP, BOTTOM = 62, 468, 10, 270  # of the frame, in the picture's 480 by 320
COLOUR_BAR = 76  # the width that it takes from the frame
SHADES = 32  # of a colour scale: each is one more path in the page

_STROKES = {"dots": "h0", "crosses": "m-3-3l6 6m0-6l-6 6", "rings": "m-7 0a7 7 0 1 0 0-.1"}


class Marks(NamedTuple):
    """One series of a plot."""

    x: ArrayLike
    y: ArrayLike  # -inf is along the foot of the frame
    colour: str
    label: str = ""
    shape: str = "dots"  # or crosses, rings, line
    width: float = 5


class Shading(NamedTuple):
    """A colour scale for power, and the values, if any, that fill the frame."""

    limits_dbm: Limits
    dbm: Real | None
    label: str = "Power (dBm)"

    def colours(self) -> list[str]:
        """The scale's shades, from the lowest."""
        from matplotlib import colormaps, colors

        return [colors.to_hex(rgb) for rgb in colormaps["viridis"](np.linspace(0, 1, SHADES))]

    def dots(self, x: Real, y: Real, dbm: Real, width: float) -> list[Marks]:
        """A series for each shade."""
        shades = np.rint(np.interp(dbm, self.limits_dbm, (0, SHADES - 1)))
        return [
            Marks(x[shades == shade], y[shades == shade], colour, width=width)
            for shade, colour in enumerate(self.colours())
        ]

    def picture(self) -> str:
        """The values as the address of an image; empty if there are none."""
        from matplotlib.image import imsave

        if self.dbm is None:
            return ""
        file, quick = BytesIO(), {"compress_level": 1}
        imsave(file, self.dbm, *self.limits_dbm, "viridis", "png", "lower", pil_kwargs=quick)
        return "data:image/png;base64," + b64encode(file.getvalue()).decode()


@dataclass(frozen=True)
class _Scale:
    label: str
    limits: Limits
    pixels: Limits

    def __call__(self, values: ArrayLike) -> Real:
        return np.asarray(np.interp(np.asarray(values, float), self.limits, self.pixels).round(1))

    def ticks(self) -> list[tuple[float, str]]:
        from matplotlib.ticker import MaxNLocator

        if self.limits == (0, 0):
            return []
        steps = [3] if self.limits == (-90, 90) else [1, 2, 5, 10]
        count = 4 if self.limits[1] >= 1e5 else 6
        values = np.array(MaxNLocator(count, steps=steps, integer=True).tick_values(*self.limits))
        shown = values[(values >= self.limits[0]) & (values <= self.limits[1])]
        return [(float(self(each)), f"{each + 0.0:,.10g}".replace("-", "−")) for each in shown]


def sketch(
    heading: str,
    labels: tuple[str, str],
    marks: Sequence[Marks],
    limits: tuple[Limits | None, Limits | None] = (None, None),
    shading: Shading | None = None,
) -> str:
    """A figure's HTML, with the labels and limits of x and y; empty with nothing to mark."""
    marks = [each for each in marks if not np.isnan(each.y).all()]
    if not marks:
        return ""
    right = RIGHT - COLOUR_BAR if shading else RIGHT
    x = _Scale(labels[0], limits[0] or _span([each.x for each in marks], 0), (LEFT, right))
    y = _Scale(labels[1], limits[1] or _span([each.y for each in marks], 2), (BOTTOM, TOP))
    power = shading and _Scale(shading.label, shading.limits_dbm, (BOTTOM, TOP))
    paths = [(each, _path(x(each.x), y(each.y), each.shape)) for each in marks]
    return html("sketch", heading, x, y, paths, shading, power)


def _span(series: list[ArrayLike], margin: float) -> Limits:
    values = np.concatenate([np.ravel(each) for each in series])
    if not len(values := values[np.isfinite(values)]):
        return 0, 0
    margin = max(margin, 0.04 * np.ptp(values)) or 1
    return float(values.min() - margin), float(values.max() + margin)


def _path(x: Real, y: Real, shape: str) -> str:
    points = np.column_stack([x, y])
    places = [f"{across:g} {up:g}" for across, up in points[np.isfinite(points).all(1)].tolist()]
    if shape == "line":
        return "M" + "L".join(places)
    return "".join(f"M{place}{_STROKES[shape]}" for place in places)
