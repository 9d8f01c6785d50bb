"""The directions that a particle's rays can take, and the array's response to each."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..geometry import POWER_DB_PER_NEPER, Real
from ..problem import BenchModel
from .moves import Waves

# Derived: half a cell off then loses about 0.03 dB. More cells cost time on every look.
CELLS_PER_BEAMWIDTH = 12
MOST_CELLS = 16_000  # bounds a look's time; the pointing error of a coarser grid is in the bound


@dataclass(frozen=True, eq=False)
class DirectionGrid:
    """The array's response on a grid that is even in azimuth and elevation, as the prior is."""

    angles_deg: Real  # (G, 2) azimuth and elevation, which varies fastest
    response: Waves  # (G, N), with a mean square of one
    gain: float  # the mean square that was divided out
    axes: Real  # for each angle, the number of cells and their span in degrees
    beamwidth_deg: float

    @cached_property
    def coarseness_db(self) -> float:
        """What a beam loses by pointing half a cell off on each axis."""
        cells, loss = np.arange(0, len(self.response), 7), 0.0
        for stride in {1, int(self.axes[1, 0])}:
            pairs = self.response[
                np.array([cells, np.minimum(cells + stride, len(self.response) - 1)])
            ]
            pairs /= np.linalg.norm(pairs, axis=2, keepdims=True) + 1e-30
            unlike = 1 - np.abs(np.vecdot(*pairs)) ** 2
            loss += np.median(unlike[unlike > 1e-5]) if (unlike > 1e-5).any() else 0
        return POWER_DB_PER_NEPER * float(loss) / 4


def build_grid(model: BenchModel) -> DirectionGrid:
    """Grid the field of view finely enough that a beam loses little between cells."""
    array, view = model.array, model.field_of_view
    angles, response, axes = array.even_in_angle(view, CELLS_PER_BEAMWIDTH, MOST_CELLS)
    gain = float(np.mean(np.abs(response) ** 2))
    waves = (response / math.sqrt(gain)).astype(np.complex64, order="C")
    return DirectionGrid(angles, waves, gain, axes, array.beamwidth_deg)
