"""Antenna patterns on plain arrays: what a beam receives from each direction, and its figures."""

from dataclasses import dataclass

import numpy as np

from .geometry import Complex, Real, plane_wave

HALF_POWER_DB = 10 * np.log10(0.5)


def resolved_axes(positions: Real) -> list[int]:
    """Of azimuth (0) and elevation (1), those in which the array can steer."""
    return [axis for axis in (0, 1) if np.ptp(positions[:, axis]) > 1e-9]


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


def computed_cut(
    weights: Complex, positions: Real, direction: tuple[float, float], axis: int
) -> Cut:
    """The cut through `direction` of the array factor of weights as applied, conj(u)."""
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
