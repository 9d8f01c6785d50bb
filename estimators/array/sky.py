"""All directions in front of an array, and the highest side lobe of a beam among them."""

import math
from typing import Self

import numpy as np

from ..geometry import Complex, Real, direction_angles, direction_sines, squares
from .directions import within_view
from .model import ArrayModel
from .patterns import resolved_axes
from .states import Mask

# Cells to the width of a side lobe, in a line and in a plane. A peak that falls between cells is
# read 0.02 dB and 0.15 dB low at most, and on the coarsest grid, for large arrays, 0.6 dB.
LINE_CELLS, PLANE_CELLS, FEWEST_CELLS = 24.0, 12.0, 6.0
USUAL_VALUES, MOST_VALUES = 2**22, 2**25  # of cells times elements; the second is 32×32 elements
MEASURED_CELLS = {1: 361, 2: 81}  # at least, as an element's pattern falls steeply at the horizon
DIP_DB = 0.3  # before a lobe in a plane: the grid's own ripple on a slanting main lobe is less


class Sky:
    """An array's response on an even grid of direction sines. `of` makes one."""

    def __init__(self, array: ArrayModel, u: Real, v: Real) -> None:
        self._axes, grid = (u, v), np.stack(np.meshgrid(u, v, indexing="ij"), axis=-1)
        step = max(2 / len(axis) * (len(axis) > 1) for axis in (u, v))
        self._inside = np.hypot(*grid.transpose(2, 0, 1)) <= 1 + step
        self.sines = within_view(grid[self._inside], None)  # a ring of cells lands on the horizon
        self.known = array.knows(*direction_angles(self.sines))
        self.known |= not self.known.any()  # off the measured plane, the guess is all there is
        blocks = np.array_split(self.sines, 1 + len(self.sines) * len(array.places) // 2**18)
        self.waves = np.vstack(
            [array.at(*direction_angles(block)).astype(np.complex64) for block in blocks]
        )

    @classmethod
    def of(
        cls, array: ArrayModel, aim_deg: tuple[float, float], guess: bool = False
    ) -> Self | None:
        """None if the array is too large.

        Along an axis on which the array cannot steer, the grid stays at the aim. So it does along
        one on which the response was not measured, unless that is to be guessed.
        """
        axes = resolved_axes(array.places) if guess else _predicted_axes(array)
        lobes = 2 * np.ptp(array.places, axis=0) + 1
        values = math.prod(lobes[axes]) * len(array.places) * np.pi / 4
        cells = LINE_CELLS
        if len(axes) == 2:
            cells = np.clip(math.sqrt(USUAL_VALUES / values), FEWEST_CELLS, PLANE_CELLS)
        if values * cells ** len(axes) > MOST_VALUES:
            return None
        fewest = MEASURED_CELLS.get(len(axes), 0) if array.table else 0
        counts = np.maximum(lobes * cells, fewest).astype(int) | 1
        u, v = (
            np.linspace(-1, 1, counts[axis]) if axis in axes else np.array([sine])
            for axis, sine in enumerate(direction_sines(*aim_deg))
        )
        return cls(array.comparable(), u, v)

    def outside(self, centre: Real, half_axes: Real) -> Mask:
        """Which cells lie outside an ellipse of direction sines."""
        return np.asarray(np.hypot(*((self.sines - centre) / half_axes).T) > 1)

    def side_lobe_db(self, fields: Complex, aim_deg: tuple[float, float]) -> float:
        """From a beam's field in each cell, against the lobe at its aim. NaN if it has no other."""
        from scipy.ndimage import map_coordinates, maximum_filter

        power, known = np.zeros((2, *self._inside.shape))
        power[self._inside] = squares(fields)
        known[self._inside] = squares(fields) * self.known
        sines = zip(self._axes, direction_sines(*aim_deg), strict=True)
        peak = np.array([np.abs(axis - sine).argmin() for axis, sine in sines])
        while True:  # uphill from the aim
            corner = np.maximum(peak - 1, 0)
            near = power[corner[0] : peak[0] + 2, corner[1] : peak[1] + 2]
            if near.max() <= power[*peak]:
                break
            peak = corner + np.unravel_index(near.argmax(), near.shape)
        tops = np.argwhere((known == maximum_filter(known, 3)) & (known > 0))
        dip = 10 ** (-DIP_DB / 10) if min(power.shape) > 1 else 1 - 1e-5
        for top in tops[np.argsort(-known[*tops.T])]:
            between = map_coordinates(power, np.linspace(peak, top, max(power.shape)).T, order=1)
            if between.min() < min(power[*top] * dip, power[*peak] / 2):
                return float(10 * np.log10(power[*top] / power[*peak]))
        return math.nan


def highest_side_lobes_db(array: ArrayModel, weights: Complex, aims_deg: Real) -> Real:
    """For (B, N) beams, wherever the response is known. NaN for none, and on too large an array."""
    held = np.delete(direction_sines(*aims_deg.T), _predicted_axes(array), axis=1).sum(axis=1)
    levels = np.full(len(weights), np.nan)
    for value in np.unique(held):  # beams that share a grid
        beams = np.flatnonzero(held == value)
        if sky := Sky.of(array, tuple(aims_deg[beams[0]])):
            for block in np.array_split(beams, 1 + len(beams) * len(sky.waves) // USUAL_VALUES):
                fields = weights[block].conj().astype(np.complex64) @ sky.waves.T
                levels[block] = list(map(sky.side_lobe_db, fields, aims_deg[block]))
    return levels


def _predicted_axes(array: ArrayModel) -> list[int]:
    return list(filter(array.knows_axis, resolved_axes(array.places)))
