"""Figures of what follows from the cuts: figures of merit, squint, and the elements' patterns."""

from typing import TYPE_CHECKING

import numpy as np

from ....data.units import to_dbm
from ...analysis.patterns.cuts import peak_at
from ..drawing.elements import response_cuts
from ..drawing.style import (
    BLUE,
    RED,
    NothingToDrawError,
    dot_area,
    frequency_axis,
    new_figure,
    span_at_least,
)
from . import series
from .cuts import overlay
from .series import PatternSource

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FEWEST_BEAMS = 4  # for a trend; fewer are read more easily from the table
_TRENDS = {  # figure and limit: the axis's label, and its least span
    "pointing_error_deg": ("Pointing\nerror (°)", 2),
    "scan_loss_db": ("Scan loss\n(dB)", 1),
    "width_deg": ("Width\n(°)", 2),
    "side_lobe_db": ("Side lobe\n(dB)", 2),
}


def figures_of_merit(pattern: PatternSource) -> "Figure":
    """Each beam's pointing error, scan loss, width and side lobe against its peak, with limits."""
    result = series.result_of(pattern)
    cuts = [cut for cut in result.cuts if cut.peak_deg is not None and not cut.beside_peak]
    if len(cuts) < FEWEST_BEAMS:
        raise NothingToDrawError("there are too few beams for a trend")
    values = {name: np.array([getattr(cut, name) for cut in cuts], float) for name in _TRENDS}
    values = {name: column for name, column in values.items() if np.isfinite(column).any()}
    figure, panels = new_figure(len(values))
    peaks = np.array([cut.peak_deg for cut in cuts])
    for axes, (name, column) in zip(panels, values.items(), strict=True):
        axes.scatter(peaks, column, dot_area(8 * len(cuts)), BLUE, lw=0)
        if (limit := getattr(result.limits, name)) is not None:
            for level in (-limit, limit) if name == "pointing_error_deg" else np.ravel(limit):
                axes.axhline(level, color=RED, linestyle="--", linewidth=0.9)
        axes.set_ylabel(_TRENDS[name][0], fontsize=9)
        axes.margins(y=0.15)
        span_at_least(axes, _TRENDS[name][1])
    panels[-1].set_xlabel(f"{cuts[0].axis.capitalize()} of the beam's peak (°)")
    return figure


def squint(pattern: PatternSource) -> "Figure":
    """How far each beam's peak moves with frequency, while its states stay the same."""
    result = series.result_of(pattern)
    cuts = [cut for cut in result.cuts if cut.peak_deg is not None]
    hertz = result.pattern.frequencies_hz
    if len(hertz) < 2 or not cuts:
        raise NothingToDrawError("squint needs a peak at several frequencies")
    figure, (axes,) = new_figure()
    shifts = {
        cut.beam: np.array([peak_at(result.pattern, cut, each) for each in range(len(hertz))])
        - cut.peak_deg
        for cut in cuts
    }
    overlay(axes, result, cuts, lambda cut: (hertz / 1e9, shifts[cut.beam]))
    frequency_axis(axes)
    axes.set_ylabel("Shift of the peak (°)")
    span_at_least(axes, 2)
    return figure


def element_cuts(pattern: PatternSource) -> "Figure":
    """Each element's level, and its phase against the plane wave, along the most central cut."""
    result = series.result_of(pattern)
    if (table := result.response) is None:
        raise NothingToDrawError("this pattern was measured without element patterns")
    positions = result.pattern.header.positions
    alone_db = float(to_dbm(1 / len(positions)))  # for the level of a look with one element alone
    return response_cuts(positions, table, series.level_label(result), alone_db)
