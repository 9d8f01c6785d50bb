"""Antenna arithmetic for the figures: power over direction, and a beam's cuts."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...data import Status
from ...data.units import to_dbm
from ...estimators import plane_wave
from ...estimators.model.geometry import Complex, Real, direction_angles, direction_sines
from ..analysis.one_log import gains_of
from .run import Run
from .style import NothingToDrawError

AXES = ("Azimuth", "Elevation")
ANGLES = np.linspace(-90, 90, 361)
RANGE_DB = 30
MARKED_LOOKS = 2000
HALF_POWER_DB = 10 * np.log10(0.5)


def resolved_axes(positions: Real) -> list[int]:
    """Of azimuth (0) and elevation (1), those in which the array can steer."""
    return [axis for axis in (0, 1) if np.ptp(positions[:, axis]) > 1e-9]


@dataclass(frozen=True, eq=False)
class PowerByDirection:
    axes: list[int]  # those that the array resolves
    angles_deg: Real  # (2, L) of the looks that have a direction
    dbm: Real  # their readings
    failed: NDArray[np.bool_]
    predicted_dbm: Real | None  # at `ANGLES`: (elevations, azimuths), or along a line array's one
    limits_dbm: tuple[float, float]  # of a colour scale


def power_by_direction(run: Run) -> PowerByDirection:
    looks, axes, sines = run.log.looks, resolved_axes(run.log.header.positions), _look_sines(run)
    aimed = np.flatnonzero(np.isfinite(sines).all(axis=1))
    if not axes or not (run.result.estimate or len(aimed)):
        raise NothingToDrawError(f"{run.log.path} has no directions to draw")
    marked = np.random.default_rng(0).permutation(aimed)[:MARKED_LOOKS]
    angles = np.array(direction_angles(sines[marked] * np.isin([0, 1], axes)))
    dbm, predicted = to_dbm(looks.power[marked]), None
    if run.result.estimate:
        grid = (ANGLES if axis in axes else np.zeros(1) for axis in (0, 1))
        predicted = to_dbm(_steered_power(run, *grid)).squeeze()
    levels = dbm if predicted is None else np.append(predicted, dbm)
    levels = levels[np.isfinite(levels)]
    top = float(levels.max()) if len(levels) else 0.0
    bottom = float(np.clip(levels.min(initial=top), top - RANGE_DB, top - 6))
    if predicted is not None:
        predicted = np.nan_to_num(predicted, nan=bottom)
    failed = looks.status[marked] != Status.GOOD
    return PowerByDirection(axes, angles, dbm, failed, predicted, (bottom, top))


def _look_sines(run: Run) -> Real:
    """(L, 2) where each look points; NaN unless it is a pencil beam."""
    looks, positions = run.log.looks, run.log.header.positions
    sines = direction_sines(looks.azimuth_deg, looks.elevation_deg)
    unnamed = np.flatnonzero(np.isnan(sines).any(axis=1))[:MARKED_LOOKS]
    if run.log.header.kind != "imported" or not len(unnamed):
        return sines
    # A table of phases names no angles, though its beams may have them.
    grid = np.reshape(np.meshgrid(ANGLES[::6], ANGLES[::6]), (2, -1))
    weights = looks.weights[unnamed]
    match = np.abs(weights.conj() @ plane_wave(positions, *grid).T)
    pencil = match.max(axis=1) > 0.9 * np.abs(weights).sum(axis=1)
    if pencil.mean() > 0.5:  # else they are random phases, a few of them alike by chance
        sines[unnamed[pencil]] = direction_sines(*grid[:, match.argmax(axis=1)[pencil]])
    return sines


def _steered_power(run: Run, azimuth_deg: Real, elevation_deg: Real) -> Real:
    """(elevations, azimuths) watts that the estimate predicts for a look in each direction."""
    found, gains, positions = run.estimate, gains_of(run.log), run.log.header.positions
    taper = np.abs(run.beam.weights) * (1 if gains is None else np.exp(-1j * np.angle(gains)))
    values, vectors = np.linalg.eigh(found.covariance)
    # The response separates in direction sines, which makes a large array as quick as a small one.
    sines = np.linspace(-1, 1, 721)
    along_x = np.exp(-2j * np.pi * np.outer(positions[:, 0], sines))
    along_y = plane_wave(positions, 0, elevation_deg).conj() * taper
    power = np.full((len(elevation_deg), len(sines)), found.noise)
    for mode in np.flatnonzero(values > 1e-4 * values[-1]):
        power += values[mode] * np.abs((along_y * vectors[:, mode]) @ along_x) ** 2
    wanted = np.outer(np.cos(np.radians(elevation_deg)), np.sin(np.radians(azimuth_deg)))
    return np.array([np.interp(at, sines, row) for at, row in zip(wanted, power, strict=True)])


@dataclass(frozen=True, eq=False)
class Cut:
    """The array factor along one angle, with the other held at the beam's."""

    angle_deg: Real
    level_db: Real  # relative to the main lobe's peak
    edges_deg: tuple[float, float] | None  # at half power; None if one lies past ±90°
    side_lobe: int | None  # where the highest one is

    def describe(self) -> str:
        text = "main lobe runs past ±90°"
        if self.edges_deg:
            text = f"3 dB width {self.edges_deg[1] - self.edges_deg[0]:.1f}°"
        if self.side_lobe is not None:
            text += f", side lobe {self.level_db[self.side_lobe]:+.1f} dB"
        return text


def beam_cuts(run: Run) -> dict[int, Cut]:
    """The commanded beam's cuts, by axis."""
    gains, positions = gains_of(run.log), run.log.header.positions
    weights = run.beam.weights.conj() * (1 if gains is None else gains)
    axes = resolved_axes(positions)
    return {axis: _cut(weights, positions, run.direction_deg, axis) for axis in axes}


def _cut(weights: Complex, positions: Real, direction: tuple[float, float], axis: int) -> Cut:
    angle = np.linspace(-90, 90, 1441)
    waves = plane_wave(positions, *((direction[0], angle) if axis else (angle, direction[1])))
    level = 20 * np.log10(np.abs(waves @ weights) + 1e-9)
    nulls = 1 + np.flatnonzero((level[1:-1] < level[:-2]) & (level[1:-1] <= level[2:]))
    aim = np.abs(angle - direction[axis]).argmin()
    first, last = nulls[nulls < aim].max(initial=0), nulls[nulls >= aim].min(initial=len(angle))
    peak = first + level[first:last].argmax()
    level -= level[peak]
    low = np.flatnonzero(level < HALF_POWER_DB)
    edges = None
    if (low < peak).any() and (low > peak).any():
        left, right = low[low < peak][-1], low[low > peak][0]
        pairs = ([left, left + 1], [right, right - 1])
        start, end = (float(np.interp(HALF_POWER_DB, level[pair], angle[pair])) for pair in pairs)
        edges = start, end
    outside = np.r_[:first, last : len(angle)]
    return Cut(angle, level, edges, int(outside[level[outside].argmax()]) if len(outside) else None)
