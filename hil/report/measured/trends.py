"""Figures of what follows from the cuts: figures of merit, squint, and the elements' patterns."""

from typing import TYPE_CHECKING

import numpy as np

from ....data.units import to_dbm
from ...analysis.patterns.cuts import peak_at
from ...analysis.patterns.result import PatternResult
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
    return draw(merit_plot(series.result_of(pattern)))


def merit_plot(result: PatternResult) -> Plot:
    """What `figures_of_merit` draws."""
    cuts = [cut for cut in result.cuts if cut.peak_deg is not None and not cut.beside_peak]
    if len(cuts) < FEWEST_BEAMS:
        raise NothingToDrawError("there are too few beams for a trend")
    values = {name: np.array([getattr(cut, name) for cut in cuts], float) for name in _TRENDS}
    values["side_lobe_db"] = np.array([result.beams[cut.beam].side_lobe_db for cut in cuts], float)
    values = {name: column for name, column in values.items() if np.isfinite(column).any()}
    peaks, size = [cut.peak_deg or 0.0 for cut in cuts], dot_area(8 * len(cuts)) ** 0.5
    along = Axis(f"{cuts[0].axis.capitalize()} of the beam's peak (°)")
    panels: list[Panel] = []
    for name, column in values.items():
        marks = [Marks(peaks, column, size=size)]
        limits = np.full((len(cuts), 2), np.nan)
        for row, cut in enumerate(cuts):
            if (limit := getattr(result.beam_limits[cut.beam], name)) is not None:
                limits[row] = (-limit, limit) if name == "pointing_error_deg" else limit
        order = np.argsort(peaks)
        marks += [Marks(np.sort(peaks), each[order], "--", RED, size=0.9) for each in limits.T]
        panels.append(Panel(along, _TRENDS[name], marks, "" if panels else series.title_of(result)))
    return Plot(panels)


def coverage_plot(result: PatternResult) -> Plot:
    """How much of the measured solid angle the whole codebook leaves under each level."""
    if (coverage := result.coverage) is None:
        raise NothingToDrawError("coverage needs beams on a grid of angles")
    along = Axis(series.level_label(result))
    share = Axis("Directions under that level (%)", (0, 100))
    marks = [Marks(coverage.level_db, 100 * coverage.share, "-")]
    return Plot([Panel(along, share, marks, series.title_of(result, result.polarisations[-1]))])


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
    return response_cuts(positions, table, series.level_label(result), alone_db + result.offset_db)
