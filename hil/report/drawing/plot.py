"""A figure as plain values, which matplotlib draws for paper and plotly for a browser."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ....estimators.geometry import Real
from .style import BLUE, add_colour_bar, add_legend, dot_area, literal, new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Limits = tuple[float, float]
FRONT_TICKS = range(-90, 91, 30)
MANY_POINTS, MANY_LINES = 500, 20  # more are drawn as a bitmap, which keeps the file small
# Of an axis's span, beyond its values; marks along the frame need the second.
MARGIN, FRAME_MARGIN = 0.05, 0.14


class Marks(NamedTuple):
    """One series. Without `x` it is a level line, and without `y` an upright one."""

    x: ArrayLike | None
    y: ArrayLike | None
    style: str = "."  # matplotlib's, such as "--" or "x"; "." is dots that shrink as they get more
    colour: str = BLUE
    label: str = ""
    size: float | None = None  # of the markers, or else of the line, in points
    values: ArrayLike | None = None  # colour the dots, or the whole line, on the panel's scale
    spread: tuple[Real, Real] | None = None  # the edges of a band around a line
    on_frame: bool = False  # y is a share of the panel's height
    name: str = ""  # of a series that is in no legend, for a browser to show under the cursor

    @property
    def marker(self) -> str:
        """Empty for a plain line."""
        return self.style.strip("-:")

    @property
    def points(self) -> float:
        """The size in force."""
        if self.size is None and self.style == ".":
            return float(dot_area(np.size(np.asarray(self.x))) ** 0.5)
        return self.size or (4 if self.marker else 1.4)


@dataclass(frozen=True, eq=False)
class Axis:
    """Panels that have the same one share it. A limit that is None follows the marks."""

    label: str
    limits: tuple[float | None, float | None] = (None, None)
    least_span: float = 0  # so that a steady value does not look like a wild one
    ticks: Sequence[float] | None = None
    names: Sequence[str] | None = None  # of the ticks
    counts: bool = False  # whether only whole numbers have ticks


class Scale(NamedTuple):
    """Colours for values, and any image of such values that fills the panel from the bottom."""

    label: str
    limits: Limits
    image: Real | None = None
    colours: str = "viridis"


class Panel(NamedTuple):
    """One pair of axes."""

    x: Axis
    y: Axis
    marks: Sequence[Marks]
    title: str = ""
    scale: Scale | None = None


class Plot(NamedTuple):
    """Panels one above the other, under the legend of the first."""

    panels: Sequence[Panel]
    legend_title: str | None = None

    def limits(self, panel: Panel) -> tuple[Limits, Limits]:
        """Of a panel's x and y."""
        across = [each.x for other in self.panels if other.x is panel.x for each in other.marks]
        up = [each.spread or each.y for each in panel.marks if not each.on_frame]
        margin = FRAME_MARGIN if len(up) < len(panel.marks) else MARGIN
        return _limits(panel.x, across, MARGIN), _limits(panel.y, up, margin)


def _limits(axis: Axis, series: Sequence[Any], margin: float) -> Limits:
    values = np.concatenate([[], *(np.ravel(each) for each in series if each is not None)])
    values = values[np.isfinite(values)]
    low, high = (values.min(), values.max()) if len(values) else (0, 0)
    reach = (0.5 + margin) * max(high - low, axis.least_span) or 1
    first, last = axis.limits
    middle = float(low + high) / 2
    return middle - reach if first is None else first, middle + reach if last is None else last


def draw(plot: Plot) -> "Figure":
    """The plot as a matplotlib figure."""
    shared = len({panel.x for panel in plot.panels}) == 1
    figure, column = new_figure(len(plot.panels), share_x=shared)
    from matplotlib.ticker import MaxNLocator  # only now, as `new_figure` loads matplotlib safely

    for axes, panel in zip(column, plot.panels, strict=True):
        across, up = plot.limits(panel)
        add_marks(axes, panel, (*across, *up))
        for drawn, axis in ((axes.xaxis, panel.x), (axes.yaxis, panel.y)):
            if drawn is axes.yaxis or not shared or axes is column[-1]:
                drawn.set_label_text("\n".join(map(literal, axis.label.split("\n"))))
            if axis.ticks is not None:
                drawn.set_ticks(axis.ticks, axis.names and list(map(literal, axis.names)))
            elif axis.counts:
                drawn.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
                drawn.set_major_formatter("{x:,.0f}")
        if sum(map(len, panel.x.names or ())) > 40:
            for text in axes.get_xticklabels():
                text.set(rotation=30, ha="right")
        axes.set(xlim=across, ylim=up)
        axes.set_title(literal(panel.title), loc="right", fontsize=9, pad=3)
    titles = [plot.legend_title]
    if any(marks.label for marks in plot.panels[0].marks):  # the legend takes the title's place
        titles.insert(0, plot.panels[0].title)
        column[0].set_title("", loc="right")
    add_legend(column[0], literal(" · ".join(filter(None, titles))) or None)
    return figure


def add_marks(axes: "Axes", panel: Panel, extent: Any = None, frame: "Axes | None" = None) -> None:
    """Draw a panel's marks and image. Its colour bar goes beside `frame`, if that is given."""
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize

    scale = panel.scale
    shades: Any = scale and ScalarMappable(Normalize(*scale.limits), scale.colours)
    for marks in panel.marks:
        _add(axes, marks, shades, len(panel.marks) > MANY_LINES)
    if scale is None:
        return
    if scale.image is not None:
        style: dict[str, Any] = {"origin": "lower", "aspect": "auto", "interpolation": "nearest"}
        axes.imshow(scale.image, shades.cmap, shades.norm, extent=extent, **style)
        axes.grid(visible=False)
    add_colour_bar(frame or axes, shades, scale.label)


def _add(axes: "Axes", marks: Marks, shades: Any, crowded: bool) -> None:
    x, y, size = marks.x, marks.y, marks.points
    many = np.size(np.asarray(x)) > MANY_POINTS and bool(marks.marker)
    # A legend leaves out any name that starts with an underscore.
    label = " " * marks.label.startswith("_") + literal(marks.label)
    colour = (
        marks.colour if marks.values is None or shades is None else shades.to_rgba(marks.values)
    )
    look: dict[str, Any] = {"color": colour, "label": label, "rasterized": many or crowded}
    if x is None or y is None:
        line: Any = axes.axhline if x is None else axes.axvline
        line(y if x is None else x, linestyle=marks.style, linewidth=size, **look)
    elif marks.style == ".":
        rim = 0 if marks.values is None else 0.15 if many else 0.7
        axes.scatter(x, y, size**2, edgecolors="white", linewidths=rim, **look)
    else:
        if marks.spread:
            axes.fill_between(x, *marks.spread, color=colour, alpha=0.25, linewidth=0)
        look |= {"ms": size, "lw": 1} if marks.marker else {"lw": size}
        look |= {"mec": "white", "mew": 0.8, "clip_on": False} if marks.marker == "*" else {}
        place = axes.get_xaxis_transform() if marks.on_frame else axes.transData
        axes.plot(x, y, marks.style, transform=place, **look)
