"""Powers that were read on a grid of azimuths and elevations: their lobes, and their integral."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ..geometry import Real, direction_sines
from .measured_cuts import interpolated
from .measured_gaps import SAMPLED, bridged, dropouts, hidden_power, noise_amplitude

# A lobe of its own has a dip of at least so much before it. The ridge of a fan beam, which crosses
# the grid at a slant, ripples by less. The `verdicts` benchmark notices a value that is too high.
LEAST_DIP_DB = 0.5
DEEPEST = 1e-6  # of the peak's power: lower down, any leak or echo shapes a pattern
FINE_STEP_WIDTHS = 0.08  # of the interpolated grid; derived: it misses a lobe's top by 0.14 dB
MOST_POINTS_PER_STEP = 8  # more would serve only grids that are too coarse for any figure


class Grid(NamedTuple):
    """Some of a pattern's angles, in rows and columns. A cut is a grid of one row or one column."""

    azimuth_deg: Real  # (Z,) rising
    elevation_deg: Real  # (E,) rising
    rows: NDArray[np.int64]  # (E, Z) places along the pattern's angle axis; -1 where there is none

    @classmethod
    def of(cls, directions_deg: Real, rows: NDArray[np.int64]) -> Self:
        """From the (K, 2) directions of these rows."""
        azimuth, across = np.unique(directions_deg[:, 0], return_inverse=True)
        elevation, up = np.unique(directions_deg[:, 1], return_inverse=True)
        places = np.full((len(elevation), len(azimuth)), -1)
        places[up, across] = rows
        return cls(azimuth, elevation, places)

    @property
    def directions_deg(self) -> Real:
        """(E, Z, 2) the azimuth and elevation of each point."""
        return _directions(self.azimuth_deg, self.elevation_deg)

    @property
    def shares(self) -> Real:
        """(E, Z) the share of the sphere that lies nearest each point, within the grid's edges."""
        across, up = _edges(self.azimuth_deg, self.is_whole_turn), _edges(self.elevation_deg)
        cosines = np.abs(np.cos(np.radians(self.elevation_deg)))
        shares = np.outer(np.diff(up) * cosines, np.diff(across)) / (4 * np.pi)
        # Some mounts pass over the same part twice.
        return np.asarray(shares / max(shares.sum(), 1))

    @property
    def is_whole_turn(self) -> bool:
        """Whether its last azimuth is the neighbour of its first."""
        steps = np.diff(self.azimuth_deg)
        return len(steps) > 1 and bool(steps.sum() >= 360 - 1.5 * np.median(steps))

    def take(self, values: Real) -> Real:
        """(E, Z) of values along the pattern's angle axis."""
        return np.where(self.rows < 0, np.nan, values[self.rows])

    def places(self, widths: Real, axis: int) -> Real:
        """(E, Z) the way along one of these two axes, in beam widths. Those are (2,) sines."""
        points = np.moveaxis(self.directions_deg, axis, 0)
        halves = np.repeat(points, 2, axis=0)  # the sines turn back at ±90°, perhaps within a step
        sines = direction_sines(*np.moveaxis(halves[1:] + halves[:-1], -1, 0) / 2) / widths
        way = np.cumsum(np.abs(np.diff(sines, axis=0, prepend=sines[:1])).max(axis=-1), axis=0)
        return np.moveaxis(way[::2], 0, axis)

    def lost(self, power: Real, expected: Real, widths: Real, noise: float) -> NDArray[np.bool_]:
        """(E, Z) what `dropouts` finds along any row or column. A noise of 0 is unknown."""
        lost, peak = np.zeros(power.shape, bool), np.nan_to_num(power).max()
        floor = np.sqrt(noise) or noise_amplitude(power if power.shape[1] > 1 else power.T)
        floor = max(floor, np.sqrt(DEEPEST * peak))
        for axis in (0, 1):
            arrays = (lost, self.places(widths, axis), power, expected)
            for found, *line in zip(*(np.moveaxis(each, axis, 1) for each in arrays), strict=True):
                found |= dropouts(line[0], line[1], line[2], floor)
        return lost

    def hidden(self, power: Real, widths: Real, side_lobe: float) -> tuple[Real, Real]:
        """The (G, 2) directions of the gaps, and the most power that a lobe could have in each.

        A missing reading is bridged along the better axis, but the steps must be fine along both.
        """
        missing, points = np.isnan(power), self.directions_deg
        steps = np.radians([np.diff(each).max(initial=0) for each in self[:2]])
        if not missing.any() and steps.max() <= SAMPLED * widths.min():
            return np.zeros((0, 2)), np.zeros(0)
        bridges, directions, powers = [], [], []
        for axis in np.flatnonzero(np.array(power.shape) > 1).tolist():
            arrays = self.places(widths, axis), power, points
            places, along, own = (np.moveaxis(each, axis, 0) for each in arrays)
            most = hidden_power(places, along, side_lobe)
            bridges.append(np.moveaxis(most, 0, axis)[missing])
            if len(along) > 2:  # two rows are two cuts, which claim nothing between them
                step = np.isfinite(along[:-1] + along[1:]) & (most[:-1] > 0)
                directions.append((own[:-1] + own[1:])[step] / 2)
                powers.append(most[:-1][step])
        return np.vstack([points[missing], *directions]), np.hstack([np.min(bridges, 0), *powers])

    def filled(self, power: Real, widths: Real) -> Real:
        """With each missing reading interpolated along the axis on which its gap is narrower."""
        if not np.isnan(power).any():
            return power
        up, up_gaps = bridged(self.elevation_deg, self.places(widths, 0), power)
        across, gaps = bridged(self.azimuth_deg, self.places(widths, 1).T, power.T)
        return np.where(up_gaps < gaps.T, up, across.T)

    def fine(self, power: Real, widths: Real) -> tuple[Real, Real]:
        """Finer directions and powers, from ones that lack none. A turn opens behind its peak."""
        angles = [self.elevation_deg, self.azimuth_deg]
        if self.is_whole_turn:
            turned = (angles[1] - angles[1][power.max(axis=0).argmax()] + 180) % 360
            order = np.unique(turned.round(6), return_index=True)[1]
            angles[1], power = np.unwrap(angles[1][order], period=360), power[:, order]
        for axis in (0, 1):
            step = np.diff(self.places(widths, axis), axis=axis).max()
            points = int(np.clip(np.ceil(step / FINE_STEP_WIDTHS), 1, MOST_POINTS_PER_STEP))
            angles[axis], power = interpolated(angles[axis], power, points)
            power = power.T
        return _directions(angles[1], angles[0]), power


def highest_side_lobe(power: Real, dip_db: float = 0.0) -> tuple[int, int] | None:
    """Where a fine grid is highest outside its main lobe, which ends as that of a cut does."""
    from scipy.ndimage import label, maximum_filter

    peak = np.unravel_index(power.argmax(), power.shape)
    dip = 10 ** (-max(dip_db, LEAST_DIP_DB) / 10)
    tops = (power == maximum_filter(power, 3)) & (power > 0)
    while tops.any():
        row, column = np.unravel_index(np.where(tops, power, 0).argmax(), power.shape)
        lobes, _ = label(power >= min(dip * power[row, column], power[peak] / 2), np.ones((3, 3)))
        if lobes[row, column] != lobes[peak]:
            return int(row), int(column)
        tops &= (lobes != lobes[peak]) | (power < min(power[row, column], power[peak] / 2))
    return None


def _directions(azimuth_deg: Real, elevation_deg: Real) -> Real:
    return np.stack(np.meshgrid(azimuth_deg, elevation_deg), axis=-1)


def _edges(angles_deg: Real, whole_turn: bool = False) -> Real:
    """Of the cells around these angles, in radians."""
    edges = np.concatenate(
        [angles_deg[:1], (angles_deg[1:] + angles_deg[:-1]) / 2, angles_deg[-1:]]
    )
    if whole_turn:
        edges[[0, -1]] += np.array([-0.5, 0.5]) * max(360 - np.ptp(angles_deg), 0)
    return np.asarray(np.radians(edges))
