"""The directions that a particle's rays can take, and the array's response to each."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..array.directions import candidate_directions
from ..array.response import MeasuredResponse
from ..geometry import POWER_DB_PER_NEPER, FieldOfView, Real, direction_sines, wave_phases
from ..problem import BenchModel
from .moves import Waves

# Derived: half a cell off then loses about 0.03 dB. More cells cost time on every look.
CELLS_PER_BEAMWIDTH = 12
MOST_CELLS = 16_000  # bounds a look's time; the pointing error of a coarser grid is in the bound
MEASURED_CELLS_PER_DEGREE = 4.0  # finer than a turntable's usual step, so that none is skipped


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
    known = candidate_directions(model, per_beamwidth=1)
    if isinstance(model.response, MeasuredResponse):
        from scipy.spatial import KDTree

        measured = np.column_stack([known.azimuth_deg, known.elevation_deg])
        limits = np.column_stack([measured.min(axis=0), measured.max(axis=0)])
        angles, axes = _grid(limits, np.full(2, MEASURED_CELLS_PER_DEGREE))
        nearest = KDTree(measured).query(angles)[1]
        angles, response = measured[nearest], known.response[nearest]
        aperture = math.sqrt(response.shape[1]) / 2  # as if square, at half a wavelength
    else:
        assert model.positions is not None
        angles, axes = _grid(*_front(model.positions, model.field_of_view or FieldOfView()))
        aperture = np.ptp(model.positions, axis=0).max() + 0.5
        # Phases are referred to the array's centre, so that neighbouring rays stay in step.
        centred = model.positions - model.positions.mean(axis=0)
        phase = wave_phases(centred, direction_sines(*angles.T)).astype(np.float32)
        response = np.cos(phase) + 1j * np.sin(phase)
        if model.response is not None:
            response = response * model.response
    gain = float(np.mean(np.abs(response) ** 2))
    return DirectionGrid(
        angles,
        (response / math.sqrt(gain)).astype(np.complex64, order="C"),
        gain,
        axes,
        math.degrees(1 / aperture),
    )


def _front(positions: Real, view: FieldOfView) -> tuple[Real, Real]:
    """Limits on the two angles, with the back folded to the front, and cells per degree."""
    limits = np.array([view.front_azimuth_deg, view.elevation_deg], float)
    aperture = np.ptp(positions, axis=0)
    # A line array cannot tell one of the angles, which is taken as near to zero as may be.
    blind = aperture < 1e-9
    limits[blind] = np.clip(0, limits[blind, :1], limits[blind, 1:])
    return limits, np.radians(CELLS_PER_BEAMWIDTH * (np.maximum.accumulate(aperture) + 0.5))


def _grid(limits: Real, per_degree: Real) -> tuple[Real, Real]:
    span = np.ptp(limits, axis=1)
    wanted = np.maximum(span * per_degree, 1)
    excess = max(wanted.prod() / MOST_CELLS, 1) ** (1 / max(int(np.sum(wanted > 1)), 1))
    cells = np.ceil(wanted / excess)
    sides = (limits[k, 0] + (np.arange(cells[k]) + 0.5) / cells[k] * span[k] for k in (0, 1))
    angles = np.stack(np.meshgrid(*sides, indexing="ij"), axis=-1).reshape(-1, 2)
    return angles, np.column_stack([cells, np.maximum(span, 1e-3)])
