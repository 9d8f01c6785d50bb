"""One look for every figure. Nothing here touches pyplot or leaves a matplotlib setting changed."""

import math
import warnings
from io import BytesIO
from typing import TYPE_CHECKING, Any

import numpy as np

from ...wording import clipped

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which colour-blind readers can tell apart; the markers serve in print.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = "os^Dv<>"
BLUE, RED = COLOURS[:2]
GREY, PALE = "#6b6b6b", "#b4b4b4"
LEGEND_LETTERS = 60  # that fit across a figure
FORMATS = ("png", "svg", "pdf")
SIZE_INCHES = (4.8, 3.8)  # shrunk to one column of a journal, the lettering is about 7 points


def new_figure(panels: int = 1, *, share_x: bool = True) -> "tuple[Figure, list[Axes]]":
    """A figure with its panels one above the other."""
    from . import canvas

    figure = canvas.Figure(SIZE_INCHES, layout="constrained")
    column = list(figure.subplots(panels, sharex=share_x, squeeze=False)[:, 0])
    for axes in column:
        axes.set_prop_cycle(color=COLOURS)
        axes.grid(color="#e4e4e4", linewidth=0.6)
        axes.set_axisbelow(True)
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=9)
        axes.ticklabel_format(useOffset=False, scilimits=(-4, 7))
    figure.align_ylabels()
    return figure, column


def add_legend(axes: "Axes", title: str | None = None) -> None:
    """Above the panel, where it hides no data, in as many columns as fit."""
    widths = np.array([len(label) + 6 for label in axes.get_legend_handles_labels()[1]])
    if not len(widths):
        return
    columns = len(widths)
    while columns > 1 and sum(map(max, np.array_split(widths, columns))) > LEGEND_LETTERS:
        columns -= 1
    rows = math.ceil(len(widths) / columns)
    axes.legend(
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=math.ceil(len(widths) / rows),
        title=title,
        alignment="left",
        frameon=False,
        fontsize=9,
        title_fontsize=9,
        borderaxespad=0.1,
        borderpad=0.2,
        labelspacing=0.3,
        columnspacing=1.0,
        handlelength=1.5,
        handletextpad=0.4,
    )


def add_colour_bar(axes: "Axes", colours: "ScalarMappable", label: str, ticks: Any = None) -> None:
    """To the right of the panel, and as high as it is."""
    place = axes.inset_axes((1.03, 0, 0.04, 1))
    axes.figure.colorbar(colours, place, label=label, ticks=ticks).ax.tick_params(labelsize=9)


def dot_area(count: int) -> float:
    """In square points: smaller as they get more."""
    return float(np.clip(4000 / max(count, 1), 3, 26))


def span_at_least(axes: "Axes", span: float) -> None:
    """Widen the vertical axis, so that a steady value does not look like a wild one."""
    low, high = axes.dataLim.intervaly
    if 0 <= high - low < span:  # an empty panel's limits are reversed
        axes.set_ylim((low + high) / 2 + np.array([-0.55, 0.55]) * span)


def frequency_axis(axes: "Axes") -> None:
    """With few ticks, because their labels are long."""
    axes.set_xlabel("Frequency (GHz)")
    axes.locator_params(axis="x", nbins=6, steps=[1, 2, 5, 10])


def minus(text: str) -> str:
    """With the minus signs that matplotlib's own tick labels have."""
    return text.replace("-", "−")


def literal(text: object, limit: int = 120) -> str:
    """A user's text, cut to fit and safe from being read as mathtext."""
    return clipped(text, limit).replace("$", r"\$")


def render(figure: "Figure", form: str, dpi: int = 300) -> bytes:
    """The figure as a file in one of `FORMATS`, with text that can be searched and edited."""
    from matplotlib import rc_context

    file = BytesIO()
    # Publishers refuse the Type 3 fonts that matplotlib would put in a PDF.
    with rc_context({"pdf.fonttype": 42, "svg.fonttype": "none"}), warnings.catch_warnings():
        if form == "svg":  # its viewer finds fonts for itself
            warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(file, format=form, dpi=dpi)
    return file.getvalue()
