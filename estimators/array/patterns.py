"""Antenna patterns on plain arrays: computed cuts through a beam, and the figures of any cut."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..geometry import Complex, Real, squares
from .model import ArrayModel, Response

AXIS_NAMES = ("azimuth", "elevation")
FLAT_DB = 0.1  # a meter's resolution: a cut that changes by less shows no peak
WHOLE_TURN_DEG = 340.0  # a cut that spans more lacks only its last step
HALF_POWER_DB = 10 * np.log10(0.5)
CUT_ANGLES_DEG = np.linspace(-90, 90, 1441)  # of a computed cut


def resolved_axes(positions: Real) -> list[int]:
    """Of azimuth (0) and elevation (1), those in which the array can steer."""
    return [axis for axis in (0, 1) if np.ptp(positions[:, axis]) > 1e-9]


def uniform_width(positions: Real, axis: int) -> float:
    """The half-power width, in direction sines, of evenly spaced elements without a taper."""
    count = len(np.unique(positions[:, axis].round(3)))
    return float(0.886 * (count - 1) / count / np.ptp(positions[:, axis])) if count > 1 else np.inf


@dataclass(frozen=True, eq=False)
class Cut:
    """A beam's pattern along one angle, on a fine grid."""

    angle_deg: Real
    """The angles, rising."""
    level_db: Real
    """The level at each angle, relative to the main lobe's peak."""
    peak_db: float
    """The level of that peak, in dB of the powers' unit."""
    peak_deg: float | None
    """The angle of that peak; None if the level is highest at an end of the cut."""
    edges_deg: tuple[float, float] | None
    """The half-power points; None if one lies past an end of the cut."""
    side_lobe: int | None
    """The index of the highest level outside the main lobe, if there is one."""
    scatter_db: float = 0.0
    """The rms noise of the readings on the main lobe; 0 if it is computed or too narrow to tell."""

    @property
    def is_flat(self) -> bool:
        """Whether the level hardly changes, or never falls to half power in a whole turn."""
        is_turn = np.ptp(self.angle_deg) > WHOLE_TURN_DEG
        return bool(self.level_db.min() > (HALF_POWER_DB if is_turn else -FLAT_DB))

    @property
    def width_deg(self) -> float | None:
        """The angle between the half-power points; None if one lies past an end of the cut."""
        return None if self.edges_deg is None else self.edges_deg[1] - self.edges_deg[0]

    @property
    def side_lobe_db(self) -> float | None:
        """The highest side lobe against the peak; None if the cut holds only the main lobe."""
        return None if self.side_lobe is None else float(self.level_db[self.side_lobe])

    def describe(self) -> str:
        """The width and the side lobe, in words."""
        text = "main lobe runs off the cut"
        if self.width_deg is not None:
            text = f"3 dB width {self.width_deg:.1f}°"
        if self.side_lobe_db is not None:
            text += f", side lobe {self.side_lobe_db:+.1f} dB"
        return text


def cut_directions(through_deg: tuple[float, float], axis: int, angle_deg: Real) -> Real:
    """(2, G) azimuths and elevations: one of them sweeps, and the other is held."""
    directions = np.repeat(np.array(through_deg, float)[:, None], len(angle_deg), axis=1)
    directions[axis] = angle_deg
    return directions


def beam_pattern(
    weights: ArrayLike,
    positions: Real,
    azimuth_deg: ArrayLike,
    elevation_deg: ArrayLike = 0.0,
    response: Response = None,
) -> Real:
    """The linear power that (N,) or (B, N) weights receive from each direction: (...) or (..., B).

    `response` is calibrated (N,) gains or a measured response; else the elements are ideal.
    """
    waves = ArrayModel.of(positions, response).at(azimuth_deg, elevation_deg)
    return squares(waves @ np.conj(weights).T)


def computed_cuts(
    weights: Complex, array: ArrayModel, through_deg: tuple[float, float]
) -> dict[int, Cut]:
    """A beam's cuts through a direction, by the axes in which the array can steer.

    With a measured response, a cut reaches only as far as that was measured, unless the direction
    itself lies outside. It stays in front of the array unless the direction lies behind.
    """
    cuts, array = {}, array.comparable()
    for axis in filter(array.knows_axis, resolved_axes(array.places)):
        angles, reach = CUT_ANGLES_DEG, 90 if abs(through_deg[axis]) <= 90 else 180
        first, last = np.clip(array.reach_deg(axis), -reach, reach)
        if first <= through_deg[axis] <= last:
            angles = np.linspace(first, last, len(angles))
        power = squares(array.at(*cut_directions(through_deg, axis, angles)) @ weights.conj())
        aim = through_deg[axis]
        if abs(aim) > max(90, np.abs(angles).max()):  # the lobe is seen as its mirror image
            aim = float(np.degrees(np.arcsin(np.sin(np.radians(aim)))))
        cuts[axis] = fine_cut(angles, power, aim)
    return cuts


def fine_cut(angle_deg: Real, power: Real, aim_deg: float, dip_db: float = 0.0) -> Cut:
    """The figures of linear powers on a fine, rising grid. The main lobe is the one at `aim_deg`.

    That lobe ends, past its half-power points, where the level rises again by over `dip_db`.
    """
    level = 10 * np.log10(np.maximum(power, 1e-18 * power.max() or 1e-300))
    peak = _climbed(level, int(np.abs(angle_deg - aim_deg).argmin()))
    peak_deg, peak_db = None, float(level[peak])
    level -= peak_db
    if 0 < peak < len(level) - 1:
        near = slice(peak - 1, peak + 2)
        curve, slope, _ = np.polyfit(angle_deg[near] - angle_deg[peak], level[near], 2)
        peak_deg = float(angle_deg[peak] - (slope / (2 * curve) if curve < -1e-9 else 0))
    edges: list[float] = []
    outside: list[int] = []
    for side in (np.arange(peak, -1, -1), np.arange(peak, len(level))):
        if not len(low := np.flatnonzero(level[side] < HALF_POWER_DB)):
            continue
        pair, skirt = side[[low[0], low[0] - 1]], side[low[0] :]
        edges.append(float(np.interp(HALF_POWER_DB, level[pair], angle_deg[pair])))
        risen = np.flatnonzero(level[skirt] - np.minimum.accumulate(level[skirt]) > dip_db)
        if len(risen):
            outside.append(int(skirt[risen[0] + level[skirt[risen[0] :]].argmax()]))
    both = (edges[0], edges[1]) if len(edges) == 2 else None
    side_lobe = max(outside, key=level.__getitem__, default=None)
    return Cut(angle_deg, level, peak_db, peak_deg, both, side_lobe)


def _climbed(level: Real, start: int) -> int:
    """The top of the lobe in which `start` lies."""
    nulls = 1 + np.flatnonzero((level[1:-1] < level[:-2]) & (level[1:-1] <= level[2:]))
    first, last = nulls[nulls < start].max(initial=0), nulls[nulls >= start].min(initial=len(level))
    return int(first + level[first:last].argmax())
