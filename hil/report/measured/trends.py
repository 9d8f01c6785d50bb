"""Figures of what follows from the cuts: figures of merit, squint, and the elements' patterns."""

from typing import TYPE_CHECKING

import numpy as np

from ....data.units import to_dbm
from ...analysis.patterns.cuts import peak_at
from ..drawing.elements import response_cuts
from ..drawing.plot import Axis, Marks, Panel, Plot, draw
from ..drawing.sources import NothingToDrawError
from ..drawing.style import RED, dot_area, frequency_axis
from . import series
from .cuts import overlay
from .series import PatternSource

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FEWEST_BEAMS = 4  # for a trend; fewer are read more easily from the table
_TRENDS = {  # by the name of the figure and of its limit
    "pointing_error_deg": Axis("Pointing\nerror (°)", least_span=2),
    "scan_loss_db": Axis("Scan loss\n(dB)", least_span=1),
    "width_deg": Axis("Width\n(°)", least_span=2),
    "side_lobe_db": Axis("Side lobe\n(dB)", least_span=2),
}


def figures_of_merit(pattern: PatternSource) -> "Figure":
    """Each beam's pointing error, scan loss, width and side lobe against its peak, with limits."""
    result = series.result_of(pattern)
    cuts = [cut for cut in result.cuts if cut.peak_deg is not None and not cut.beside_peak]
    if len(cuts) < FEWEST_BEAMS:
        raise NothingToDrawError("there are too few beams for a trend")
    values = {name: np.array([getattr(cut, name) for cut in cuts], float) for name in _TRENDS}
    values = {name: column for name, column in values.items() if np.isfinite(column).any()}
    peaks, size = [cut.peak_deg or 0.0 for cut in cuts], dot_area(8 * len(cuts)) ** 0.5
    along, panels = Axis(f"{cuts[0].axis.capitalize()} of the beam's peak (°)"), []
    for name, column in values.items():
        marks = [Marks(peaks, column, size=size)]
        if (limit := getattr(result.limits, name)) is not None:
            levels = (-limit, limit) if name == "pointing_error_deg" else np.ravel(limit)
            marks += [Marks(None, level, "--", RED, size=0.9) for level in levels]
        panels.append(Panel(along, _TRENDS[name], marks))
    return draw(Plot(panels))


def squint(pattern: PatternSource) -> "Figure":
    """How far each beam's peak moves with frequency, while its states stay the same."""
    result = series.result_of(pattern)
    cuts = [cut for cut in result.cuts if cut.peak_deg is not None]
    hertz = result.pattern.frequencies_hz
    if len(hertz) < 2 or not cuts:
        raise NothingToDrawError("squint needs a peak at several frequencies")
    peaks = np.array([[peak_at(result.pattern, cut, k) for k in range(len(hertz))] for cut in cuts])
    curves = [(hertz / 1e9, row - cut.peak_deg) for cut, row in zip(cuts, peaks, strict=True)]
    axes = Axis("Frequency (GHz)"), Axis("Shift of the peak (°)", least_span=2)
    figure = draw(Plot([overlay(result, cuts, curves, *axes)], "Beam"))
    frequency_axis(figure.axes[0])
    return figure


def element_cuts(pattern: PatternSource) -> "Figure":
    """Each element's level, and its phase against the plane wave, along the most central cut."""
    result = series.result_of(pattern)
    if (table := result.response) is None:
        raise NothingToDrawError("this pattern was measured without element patterns")
    positions = result.pattern.header.positions
    alone_db = float(to_dbm(1 / len(positions)))  # for the level of a look with one element alone
    return response_cuts(positions, table, series.level_label(result), alone_db)
