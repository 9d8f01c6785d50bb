"""Figures that show each element: on the array's face, or as a line."""

from typing import TYPE_CHECKING

import numpy as np

from ....estimators import MeasuredResponse
from ....estimators.array.patterns import AXIS_NAMES
from ....estimators.array.response import element_patterns, in_phase_with, shared_gains
from ....estimators.geometry import Complex, Real
from ...analysis.patterns.cuts import lines_of
from .style import add_colour_bar, new_figure, span_at_least

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RANGE_DB = 25.0  # under the strongest element; lower down, a phase is mostly noise
RESPONSE_CAPTION = (
    "Each line is one element. Three terms are subtracted from its phase: the phase of the plane "
    "wave, the element's own average, and the phase that all elements share at that angle."
)
_CORNERS = np.array([[-0.5, -0.5], [0.5, -0.5], [0.5, 0.5], [-0.5, 0.5]])


def response_cuts(
    positions: Real, table: MeasuredResponse, label: str, offset_db: float = 0.0
) -> "Figure":
    """Each element's level and phase along the most central cut of a measured response."""
    directions = np.column_stack([table.azimuth_deg, table.elevation_deg])
    lines = next(iter(lines_of(directions.round()).values()))
    axis, _, rows = min(lines, key=lambda line: abs(line.held_deg))
    rows = rows[directions[rows, axis].argsort()]
    gains = shared_gains(positions, table)
    patterns = in_phase_with(element_patterns(positions, table)[rows], gains)
    patterns *= np.exp(-1j * np.angle(gains)) * 10 ** (offset_db / 20)
    figure = element_lines(directions[rows, axis], patterns, label)
    figure.axes[-1].set_xlabel(f"{AXIS_NAMES[axis].capitalize()} of the source (°)")
    return figure


def element_lines(along: Real, gains: Complex, level_label: str) -> "Figure":
    """The levels and phases of (K, N) gains, as a line for each element that is not off."""
    from matplotlib import colormaps

    levels = 20 * np.log10(np.where(gains == 0, np.nan, np.abs(gains)))
    lowest = np.nanmax(levels) - RANGE_DB
    phases = np.where(levels > lowest, np.angle(gains, deg=True), np.nan)
    phases[1:][np.abs(np.diff(phases, axis=0)) > 180] = np.nan  # no line across a wrap
    figure, (upper, lower) = new_figure(2)
    for axes, values in ((upper, levels), (lower, phases)):
        axes.set_prop_cycle(color=colormaps["turbo"](np.linspace(0.05, 0.95, gains.shape[1])))
        axes.plot(along, values, lw=0.8, rasterized=gains.shape[1] > 20)
    upper.set(ylabel=level_label, ylim=(max(upper.get_ylim()[0], lowest), np.nanmax(levels) + 1))
    lower.set_ylabel("Phase (°)")
    span_at_least(upper, 1)
    span_at_least(lower, 10)
    return figure


def element_map(
    positions: Real,
    values: Real,
    labels: list[list[str]],
    quantity: str,
    colours: str,
    limits: tuple[float, float],
) -> "Figure":
    """The array's face, with a value on each element.

    Cells show as many lines of their labels as fit. An element whose value is NaN is off.
    """
    from matplotlib import colormaps
    from matplotlib.collections import PolyCollection

    gaps = np.abs(positions[:, None] - positions).max(axis=2)
    pitch = np.full(2, gaps[gaps > 1e-9].min() if gaps.max() > 1e-9 else 0.5)
    lines = [np.unique(places.round(6)) for places in positions.T]
    if (
        len(lines[0]) * len(lines[1]) == len(positions) > max(map(len, lines))
    ):  # cells may be oblong
        pitch = np.array([np.diff(places).min() for places in lines])
    across = np.ptp(positions, axis=0) / pitch + 1
    palette = colormaps[colours].with_extremes(bad="#999999")
    cells = PolyCollection(
        list(positions[:, None] + pitch * _CORNERS), cmap=palette, edgecolors="white"
    )
    cells.set(array=np.ma.masked_invalid(values), clim=limits, linewidth=min(8 / across.max(), 2))
    figure, (axes,) = new_figure()
    axes.add_collection(cells)
    axes.margins(0)
    axes.grid(visible=False)
    axes.set(xlabel="x (wavelengths)", ylabel="y (wavelengths)")
    axes.set_box_aspect(float(np.clip(across[1] / across[0], 0.4, 2.5)))
    for axis, places in zip((axes.xaxis, axes.yaxis), positions.T, strict=True):
        ticks = np.unique(places.round(2))
        if (np.diff(ticks) > np.ptp(ticks) / 8).all():
            axis.set_ticks(ticks)
    add_colour_bar(axes, cells, quantity, np.linspace(*limits, 2 if limits == (0, 1) else 5))

    upright = across[0] > 8 and across[1] == 1  # a long row's cells are tall and narrow
    if across.max() > (20 if across.min() == 1 else 8.5):
        return figure
    roomy = across.max() < 5.5
    for number, (place, value) in enumerate(zip(positions, values, strict=True)):
        words = ["off"] if np.isnan(value) else labels[number]
        lightness = np.dot(palette(cells.norm(value))[:3], (0.3, 0.59, 0.11))
        axes.annotate(
            "\n".join([f"#{number}", *words]) if roomy else words[0],
            place,
            color="white" if lightness < 0.5 else "black",
            fontsize=8.5 if roomy else 7,
            ha="center",
            va="center",
            rotation=90 * upright,
        )
    return figure
