"""The figures of a whole beam, from all the angles, and the coverage of all the beams."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from ....data import Pattern
from ....estimators.array.measured_cuts import NULL_SCATTERS
from ....estimators.array.measured_gaps import noise_amplitude
from ....estimators.array.measured_grids import Grid, highest_side_lobe
from ....estimators.array.patterns import HALF_POWER_DB, cut_directions
from ....estimators.geometry import POWER_DB_PER_NEPER, Real
from ...bench.pattern_limits import Limits
from ...wording import number
from .cuts import HIDDEN_DB, BeamCut, Levels, gaps_in, lobe_widths, powers_of, too_coarse

PERCENTILES = (5, 10, 20, 50, 80, 90, 95, 100)
CROSS_NOISE_DB = 0.15  # rms, to which neighbouring cross-polar readings are averaged down
WHOLE_SPHERE = 0.995  # of it; the cells of a 5° grid add up to 0.9994
SLACK_DB = 0.5  # by which the most that a gap could hide may pass a limit, as that is a worst case


@dataclass(frozen=True, eq=False)
class BeamFigures:
    """One beam's figures from all the measured angles. None is a figure that they do not show."""

    beam: int
    """The beam's place in the file, counted from 0."""
    name: str
    """The beam's name."""
    peak_level_db: float | None = None
    """The level of the peak, in the meter's unit."""
    gain_dbi: float | None = None
    """The co-polar gain at the peak, with that of any amplifiers in the array."""
    eirp_dbm: float | None = None
    """The co-polar EIRP at the peak, if the array transmits."""
    directivity_dbi: float | None = None
    """The peak against the mean over the sphere, if nothing radiates outside the grid."""
    side_lobe_db: float | None = None
    """The highest level outside the main lobe, relative to the peak."""
    side_lobe_deg: tuple[float, float] | None = None
    """The azimuth and elevation of that side lobe."""
    cross_polar_db: float | None = None
    """The highest cross-polar level within the half-power points, relative to the peak."""
    mask_margin_db: float | None = None
    """The least by which the pattern stays under its mask; negative if it breaks the mask."""

    def summary(self) -> dict[str, Any]:
        """Its entry in JSON, with only the figures that the readings give."""
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        return {name: value for name, value in values.items() if value is not None}


class Coverage(NamedTuple):
    """The distribution over the sphere of the best beam's level, in both polarisations together."""

    level_db: Real
    """The levels of the measured directions, rising, in the result's `level_unit`."""
    share: Real
    """The share of the measured solid angle that has each level or less."""
    sphere_share: float
    """The share of the sphere that was measured."""

    def percentile(self, percent: float, whole_sphere: bool = False) -> float | None:
        """The level that so much lies under. What was not measured is lowest, and None."""
        share = 1 - (1 - percent / 100) / (self.sphere_share if whole_sphere else 1)
        level = self.level_db[np.searchsorted(self.share[:-1], share)]
        return float(level) if share > 0 and np.isfinite(level) else None

    def assumption(self, pattern: Pattern) -> str:
        """What directivity takes for granted of all that was not measured."""
        rest = f"nothing radiates into the unmeasured {1 - self.sphere_share:.0%} of the sphere"
        parts = [rest] * (self.sphere_share < WHOLE_SPHERE)
        parts += ["no power is cross-polar"] * (pattern.cross is None)
        return ", and that ".join(parts) or "the grid shows all the power"

    def in_words(self, unit: str) -> str:
        """The levels that the best beam reaches over most, and over half, of what was measured."""
        most, half, top = (f"{number(self.percentile(each))} {unit}" for each in (10, 50, 100))
        return (
            f"{most} over 90% of the measured directions, {half} over half, and {top} at best; "
            f"they are {self.sphere_share:.0%} of the sphere"
        )

    def summary(self) -> dict[str, Any]:
        """Its entry in JSON."""
        return {
            "sphere_share": self.sphere_share,
            "percentiles": list(PERCENTILES),
            "measured_db": [self.percentile(each) for each in PERCENTILES],
            "sphere_db": [self.percentile(each, True) for each in PERCENTILES],
        }


def offsets_db(pattern: Pattern) -> Real:
    """(2, F) what turns a level into gain, and into EIRP; NaN where that is not known."""
    if pattern.range is not None and len(pattern.range):
        return np.array([pattern.range.gain_db[0], pattern.range.eirp_db[0]])
    gain = 0.0 if pattern.axes.unit == "dBi" else np.nan
    return np.repeat([[gain], [np.nan]], len(pattern.frequencies_hz), axis=1)


def beam_figures(
    pattern: Pattern, frequency: int, grid: Grid | None, cuts: Sequence[BeamCut], limits: Limits
) -> tuple[BeamFigures, Levels]:
    """From one beam's cuts and, if there is one, the grid. Also gives what its gaps could hide."""
    beam, name = cuts[0].beam, cuts[0].name
    own = [cut for cut in cuts if cut.peak_level_db is not None and not cut.beside_peak]
    if not own:
        return BeamFigures(beam, name), Levels.joined([])
    peak_db = _peak_db(own)
    peak = 10 ** (peak_db / 10 - 3)
    power = powers_of(pattern, frequency, beam) / peak
    cross = powers_of(pattern.cross, frequency, beam) / peak if pattern.cross else None
    curves = [(cut, _curve(cut, peak_db)) for cut in cuts if cut.curve]
    lobes = [each.at(cut.curve.side_lobe) for cut, each in curves if cut.curve]
    seen, gaps = [each for _, each in curves], [cut.gaps for cut in own if cut.gaps]
    figures: dict[str, Any] = {}
    if grid:
        widths = lobe_widths(pattern, beam, frequency, *own)
        whole = grid.filled(grid.take(power), widths)
        directions, fine = grid.fine(whole, widths)
        seen.append(Levels.of(directions.reshape(-1, 2), fine.ravel()))
        scatter_db = max(cut.curve.scatter_db for cut in own if cut.curve)
        if top := highest_side_lobe(fine, NULL_SCATTERS * scatter_db):
            lobes.append(Levels.of(directions[top][None], fine[top][None]))
    highest = Levels.joined(lobes).highest()
    if grid:
        gaps.append(gaps_in(grid, power, widths, highest and highest[0]))
        if len(own) == 2 and all(cut.width_deg and not too_coarse(pattern, cut) for cut in own):
            other = 0 * whole if cross is None else grid.filled(grid.take(cross), widths)
            figures["directivity_dbi"] = _directivity(grid, whole, other, gaps[-1])
    hidden = Levels.joined(gaps)
    if highest and not (hidden.level_db > highest[0] + HIDDEN_DB).any():
        figures["side_lobe_db"], figures["side_lobe_deg"] = highest
    if cross is not None:
        noise = (pattern.noise_watts or 0) / peak / pattern.header.readings_per_look
        noise = noise or noise_amplitude(cross) ** 2
        figures["cross_polar_db"] = _cross_polar_db(pattern.axes.angles_deg, power, cross, noise)
    if limits.mask_db:
        aim = aim_of(pattern, own)
        figures["mask_margin_db"] = _mask_margin(limits, aim, Levels.joined(seen), hidden)
    for key, offset in zip(
        ("gain_dbi", "eirp_dbm"), offsets_db(pattern)[:, frequency], strict=True
    ):
        figures[key] = None if np.isnan(offset) else float(peak_db + offset)
    return BeamFigures(beam, name, peak_db, **figures), hidden


def coverage_of(pattern: Pattern, frequency: int, grid: Grid, offset_db: float) -> Coverage | None:
    """Over the directions at which any beam was read."""
    power = powers_of(pattern, frequency)[:, : pattern.axes.beams]
    power = power + powers_of(pattern.cross, frequency) if pattern.cross else power
    best = grid.take(np.fmax.reduce(power, axis=1, initial=np.nan))
    shares = grid.shares[read := np.isfinite(best)]
    if not shares.any():
        return None
    order, levels = best[read].argsort(), Levels.of(grid.directions_deg[read], best[read]).level_db
    total = float(shares.sum())
    return Coverage(levels[order] + 30 + offset_db, np.cumsum(shares[order]) / total, total)


def aim_of(pattern: Pattern, cuts: Sequence[BeamCut]) -> Real:
    """(2,) the aim of the beam of these cuts or, where that is not known, its peak."""
    peak, aim = np.full(2, cuts[0].line.held_deg), pattern.axes.aims_deg[cuts[0].beam]
    for cut in cuts:
        peak[cut.line.axis] = cut.peak_deg or 0
    return np.where(np.isnan(aim), peak, aim)


def mask_angles(limits: Limits, aim_deg: Real, directions_deg: Real) -> Real:
    """Each of (K, 2) directions on the mask's axis."""
    if limits.mask_angle != "from_aim":
        return directions_deg[:, int(limits.mask_angle == "elevation")]
    (azimuth, elevation), (across, up) = np.radians(directions_deg.T), np.radians(aim_deg)
    level = np.cos(elevation) * np.cos(up) * np.cos(azimuth - across)
    return np.asarray(np.degrees(np.arccos(np.clip(level + np.sin(elevation) * np.sin(up), -1, 1))))


def mask_levels_db(limits: Limits, angles: Real) -> Real:
    """The mask at these angles of its axis; NaN past its ends, or if there is none."""
    corners, heights = np.array(limits.mask_db or [[0, np.nan]]).T
    return np.interp(angles, corners, heights, np.nan, np.nan)


def spans_mask(limits: Limits, angles: Real) -> bool:
    """Whether these angles reach both ends of the mask, to within the degree that a mount errs."""
    assert limits.mask_db
    inner = limits.mask_angle == "from_aim" or angles.min() <= limits.mask_db[0][0] + 1
    return bool(inner and angles.max() >= limits.mask_db[-1][0] - 1)


def _mask_margin(limits: Limits, aim_deg: Real, seen: Levels, hidden: Levels) -> float | None:
    def margin(levels: Levels) -> float:
        mask = mask_levels_db(limits, mask_angles(limits, aim_deg, levels.directions_deg))
        return float((mask - levels.level_db)[~np.isnan(mask)].min(initial=np.inf))

    whole = spans_mask(limits, mask_angles(limits, aim_deg, seen.directions_deg))
    found = margin(seen)
    return found if found < 0 or (whole and found < np.inf and margin(hidden) > -SLACK_DB) else None


def _peak_db(cuts: Sequence[BeamCut]) -> float:
    """The level of the top. Each of two cuts shows how far the other passes it by."""
    first, last = cuts[0], cuts[-1]
    assert first.peak_level_db is not None
    assert last.curve
    missed_db = 0.0
    if last is not first:
        missed_db = -np.interp(first.line.held_deg, last.curve.angle_deg, last.curve.level_db)
    return float(first.peak_level_db + min(missed_db, -HALF_POWER_DB))


def _curve(cut: BeamCut, peak_db: float) -> Levels:
    assert cut.curve
    held, curve = (cut.line.held_deg,) * 2, cut.curve
    directions = cut_directions(held, cut.line.axis, curve.angle_deg).T
    return Levels(directions, curve.level_db + curve.peak_db + 30 - peak_db)


def _directivity(grid: Grid, co: Real, cross: Real, hidden: Levels) -> float | None:
    """From powers against the co-polar peak. A gap that could hide a peak leaves it unknown."""
    if (hidden.level_db > 0).any():
        return None
    top = 1 + cross.flat[co.argmax()] / co.max()
    return float(10 * np.log10(top / np.sum((co + cross) * grid.shares)))


def _cross_polar_db(angles_deg: Real, co: Real, cross: Real, noise: float) -> float | None:
    """From powers against the peak. The highest of noisy readings would be too high."""
    within = co >= 10 ** (HALF_POWER_DB / 10)
    if (read := within & np.isfinite(cross)).sum() <= 3 / 4 * within.sum():
        return None
    from scipy.spatial import KDTree

    if not (top := cross[read].max()) > 0:  # it lies under the weakest that the meter gave
        return float(10 * np.log10(min(each[each > 0].min(initial=1) for each in (co, cross))))
    count = math.ceil(2 * noise / top * (POWER_DB_PER_NEPER / CROSS_NOISE_DB) ** 2)
    places = angles_deg[read]
    near = KDTree(places).query(places, 1 + np.arange(np.clip(count, 1, len(places))))[1]
    ratios = cross[read][near].sum(axis=1) / co[read][near].sum(axis=1)
    return float(10 * np.log10(np.max(ratios * co[read])))
