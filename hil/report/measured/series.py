"""The curves, ranges and labels that a pattern's figures share."""

import math
import os
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....data.units import to_dbm
from ....estimators import MeasuredResponse
from ....estimators.array.measured_cuts import measured_cut
from ....estimators.array.patterns import beam_pattern, cut_directions
from ....estimators.geometry import Complex, Real
from ...analysis import curves
from ...analysis.patterns.cuts import BeamCut
from ...analysis.patterns.result import PatternResult, analyse_pattern
from ...bench.calibration_file import calibration_of
from ...wording import gigahertz
from ..drawing.sources import NothingToDrawError, require_source
from ..drawing.style import minus

PatternSource = PatternResult | str | os.PathLike[str]

RANGE_DB = 40.0  # the most that a figure shows under the highest peak
LEAST_RANGE_DB = 10.0  # so that ripple on a flat cut does not look like lobes
MAP_COLUMNS = 720  # more than a screen shows


def result_of(source: PatternSource) -> PatternResult:
    """The result itself, or that of a file."""
    require_source(source, PatternResult | str | os.PathLike, "a measured pattern or its file")
    return source if isinstance(source, PatternResult) else analyse_pattern(source)


def levels_of(result: PatternResult, polarisation: str) -> Real:
    """(angles, beams) at the result's frequency."""
    place = np.searchsorted(result.pattern.axes.frequencies_hz, result.frequency_hz or 0)
    return result.levels_db(polarisation, [int(place) if result.frequency_hz else 0])[..., 0]


def drawn_cuts(
    result: PatternResult, second: bool = False, polarisation: str = "co"
) -> list[BeamCut]:
    """Those cuts of the first axis, or of the second, that have a curve, in `level_unit`."""
    levels = None if polarisation == "co" else levels_of(result, polarisation)
    cuts = []
    for cut in result.elevation_cuts if second else result.cuts:
        curve = cut.curve and replace(cut.curve, peak_db=cut.curve.peak_db + result.offset_db)
        if levels is not None:
            angles, _ = cut.line.readings(result.pattern, cut.beam, result.frequency)
            curve = measured_cut(angles, 1e-3 * 10 ** (levels[cut.line.rows, cut.beam] / 10))
        cuts += [replace(cut, curve=curve)] if curve else []
    if not cuts:
        raise NothingToDrawError(f"{result.pattern.path} has too few readings for this cut")
    return cuts


def level_label(result: PatternResult) -> str:
    """For an axis or a colour bar."""
    return curves.level_label(result.level_unit)


def title_of(result: PatternResult, polarisation: str = "co") -> str:
    """The frequency and the polarisation, where the file has others too."""
    parts = [gigahertz(result.frequency_hz or 0)] * (len(result.pattern.frequencies_hz) > 1)
    return ", ".join(parts + [curves.in_words(polarisation)] * (len(result.polarisations) > 1))


def angle_label(cut: BeamCut) -> str:
    """For the axis along a cut."""
    return f"{cut.axis.capitalize()} of the source (°)"


def beam_label(cut: BeamCut) -> str:
    """For a legend."""
    if cut.aim_deg is None:
        return cut.name
    return f"{cut.name}: {minus(f'{round(cut.aim_deg, 1):zg}')}°"


def curve_of(cut: BeamCut) -> tuple[Real, Real]:
    """The interpolated angles and levels, the latter in the pattern's unit."""
    assert cut.curve
    return cut.curve.angle_deg, cut.curve.level_db + cut.curve.peak_db + 30


def measured_range(result: PatternResult, cuts: list[BeamCut]) -> tuple[float, float]:
    """Of the angles that the cuts span when they are whole."""
    angles = result.pattern.axes.angles_deg[:, cuts[0].line.axis]
    return float(angles.min()), float(angles.max())


def thinned(result: PatternResult, cut: BeamCut, points: int) -> tuple[Real, Real]:
    """The curve at even steps. A whole turn is put back on the angles at which it was measured."""
    angles, levels = curve_of(cut)
    planned = result.pattern.axes.angles_deg[cut.line.rows, cut.line.axis]
    grid = np.linspace(*measured_range(result, [cut]), points)
    if np.ptp(angles) > 360 - 2 * np.diff(np.unique(planned)).max():
        return grid, np.interp(grid, angles, levels, period=360)
    slack = 0.5 * np.ptp(angles) / len(cut.line.rows)  # the angles read differ from those planned
    inside = (grid >= angles[0] - slack) & (grid <= angles[-1] + slack)
    return grid, np.where(inside, np.interp(grid, angles, levels), np.nan)


def peaks_deg(result: PatternResult, cuts: list[BeamCut]) -> Real:
    """The peaks, NaN where unknown, on the turn in which the angles were measured."""
    start, end = measured_range(result, cuts)
    cut_at = (start + end) / 2 - 180
    peaks = np.array([cut.peak_deg for cut in cuts], float)
    return np.asarray((peaks - cut_at) % 360 + cut_at)


def level_limits(cuts: list[BeamCut]) -> tuple[float, float]:
    """From the lowest level worth showing to the highest."""
    levels = np.concatenate([curve_of(cut)[1] for cut in cuts])
    top = float(levels.max())
    return float(np.clip(levels.min(), top - RANGE_DB, top - LEAST_RANGE_DB)), top


class Computed(NamedTuple):
    """A cut's readings, and what the array's model gives for the same beam."""

    read_deg: Real
    read_db: Real
    computed_deg: Real
    computed_db: Real


def computed_from(result: PatternResult) -> str:
    """What `comparison` computes a beam from."""
    if result.response:
        return "element patterns"
    return "calibration" if result.pattern.header.calibration else "ideal elements"


def comparison(result: PatternResult, cut: BeamCut) -> Computed:
    """Element patterns predict the level too. Any other curve is raised to the measured peak."""
    pattern, (axis, held_deg, _) = result.signal.steadied(result.pattern), cut.line
    header, weights = pattern.header, pattern.axes.weights[cut.beam]
    if not np.isfinite(weights).all():
        raise NothingToDrawError("the beams' weights are not known")
    stretch = (result.frequency_hz or math.nan) / header.frequency_hz
    response: Complex | MeasuredResponse | None = result.response
    if response is None and (calibration := calibration_of(header)):
        # The file holds the calibration for its own frequency; elsewhere, only its gains serve.
        own = result.frequency_hz == pattern.axes.frequencies_hz[pattern.axes.carrier]
        response = calibration.response if own else calibration.gains
    angles = np.linspace(*measured_range(result, [cut]), MAP_COLUMNS)
    azimuth, elevation = cut_directions((held_deg, held_deg), axis, angles)
    positions = header.positions * (1 if math.isnan(stretch) else stretch)
    computed = to_dbm(beam_pattern(weights, positions, azimuth, elevation, response))
    computed += result.offset_db
    if not result.response and np.isfinite(computed).any():
        computed += curve_of(cut)[1].max() - np.nanmax(computed)
    read_deg, power = cut.line.readings(pattern, cut.beam, result.frequency)
    return Computed(read_deg, to_dbm(power) + result.offset_db, angles, computed)
