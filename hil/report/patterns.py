"""Antenna arithmetic for the figures: power over direction, and a beam's cuts."""

from dataclasses import dataclass

import numpy as np

from ...estimators import plane_wave
from ...estimators.geometry import Complex, Real
from ..analysis import gains_of
from .run import Run

AXES = ("Azimuth", "Elevation")
HALF_POWER_DB = 10 * np.log10(0.5)


def resolved_axes(positions: Real) -> list[int]:
    """Of azimuth (0) and elevation (1), those in which the array can steer."""
    return [axis for axis in (0, 1) if np.ptp(positions[:, axis]) > 1e-9]


def steered_power(run: Run, azimuth_deg: Real, elevation_deg: Real) -> Real:
    """(elevations, azimuths) watts that the estimate predicts for a look in each direction."""
    found, gains, positions = run.estimate, gains_of(run.log), run.log.header.positions
    taper = np.abs(run.beam.weights) * (1 if gains is None else np.exp(-1j * np.angle(gains)))
    values, vectors = np.linalg.eigh(found.covariance)
    # The response separates in direction sines, which makes a large array as quick as a small one.
    sines = np.linspace(-1, 1, 721)
    along_x = np.exp(-2j * np.pi * np.outer(positions[:, 0], sines))
    along_y = plane_wave(positions, 0, elevation_deg).conj() * taper
    power = np.full((len(elevation_deg), len(sines)), found.noise)
    for mode in np.flatnonzero(values > 1e-5 * values[-1]):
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
        facts = []
        if self.edges_deg:
            facts.append(f"{self.edges_deg[1] - self.edges_deg[0]:.1f}° wide")
        if self.side_lobe is not None:
            facts.append(f"side lobe {self.level_db[self.side_lobe]:+.1f} dB")
        return ", ".join(facts) or "no distinct lobe"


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
