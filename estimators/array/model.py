"""All that is known of an array: where its elements are, how they respond, and their states."""

import math
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ..geometry import (
    Complex,
    FieldOfView,
    Real,
    direction_angles,
    direction_sines,
    plane_wave,
    squares,
    steer,
    wave_phases,
    wrapped,
)
from ..inputs import checked_array, finite_array
from .directions import Directions, angle_grid, beam_direction, lobe_peaks, sine_cells, within_view
from .response import LearntResponse, MeasuredResponse, interpolated
from .states import CONTINUOUS, Mask, StateTable

SAME_PLANE_DEG = 2.0  # an axis that stands still is read back within this, even in whole degrees
MEASURED_CELLS_PER_DEGREE = 4.0  # finer than a turntable's usual step, so that none is skipped
# Element patterns change little over this; further from every measured direction, they are a guess.
UNMEASURED_DEG = 10.0
_AROUND = np.array([(x, y) for x in (0, -1, 1) for y in (0, -1, 1)])


@dataclass(frozen=True, eq=False)
class ArrayModel:
    """Elements that differ from ideal ones by a gain each, if at all. `of` makes every kind."""

    positions: Real | None = None  # (N, 2) in wavelengths
    gains: Complex | None = None  # (N,) calibrated, and the same in every direction
    states: StateTable = CONTINUOUS
    table: MeasuredResponse | None = None  # the response by direction, which `grid` then lists

    @staticmethod
    def of(
        positions: ArrayLike | None,
        response: "Response" = None,
        states: StateTable | None = None,
        *,
        gains: Complex | None = None,
        elements: int | None = None,
    ) -> "ArrayModel":
        """From the arguments of `estimate` and its like, which are checked here.

        Args:
            response: (N,) gains, a measured or learnt response, or a model that is made already.
            gains: beside a response by direction, the part of it that all directions share.
            elements: how many there must be. Needed if there are no positions.
        """
        xy = None
        if positions is not None:
            xy = finite_array("positions", positions, float, elements or "N", 2)
        count = (elements or 0) if xy is None else len(xy)
        if isinstance(response, ArrayModel):
            if response.positions is not None:
                checked_array("The model's positions", response.positions, float, count, 2)
            xy = response.positions if xy is None else xy
            return replace(response, positions=xy, states=states or response.states)
        states = states or CONTINUOUS
        if response is None:
            return ArrayModel(xy, None, states)
        if not isinstance(response, MeasuredResponse):
            return ArrayModel(xy, _live(finite_array("response", response, complex, count)), states)
        _live(checked_array("response", response.response, complex, "G", count))
        if isinstance(response, LearntResponse):
            return _Learnt(xy, gains, states, table=response)
        return _Measured(xy, gains, states, table=response)

    @property
    def has_geometry(self) -> bool:
        """Whether it can say what a wave from some direction looks like."""
        return self.positions is not None or self.table is not None

    @property
    def is_calibrated(self) -> bool:
        """Whether the elements are known, and not just taken to be ideal."""
        return self.gains is not None or self.table is not None

    @property
    def is_anchored(self) -> bool:
        """False if all its directions may be shifted alike."""
        return True

    @property
    def learnt(self) -> LearntResponse | None:
        """What earlier scenes showed of likely directions, the floor and the model's own errors."""
        return None

    @property
    def places(self) -> Real:
        """The positions, for a use that cannot do without them."""
        if self.positions is None:
            raise ValueError(
                "This method uses the array's geometry: give positions, or use exact_ml"
            )
        return self.positions

    def at(self, azimuth_deg: ArrayLike, elevation_deg: ArrayLike) -> Complex:
        """(..., N) the response to a wave from each direction."""
        return self._with_gains(plane_wave(self.places, azimuth_deg, elevation_deg))

    def grid(
        self, view: FieldOfView | None, per_beamwidth: float = 8, limit: int = 4096
    ) -> Directions:
        """Where a path could come from: even in direction sines, and about `limit` at most."""
        azimuth, elevation, prior, spacing = sine_cells(self.places, view, per_beamwidth, limit)
        response = self._centred(direction_sines(azimuth, elevation))
        return Directions(azimuth, elevation, response, prior, spacing)

    def finer(self, grid: Directions, step: Real, view: FieldOfView | None) -> Directions:
        """Each direction of a grid that has a spacing, then its neighbours one step away."""
        offsets = _AROUND[(_AROUND[:, step == 0] == 0).all(axis=1)] * step
        centres = direction_sines(grid.azimuth_deg, grid.elevation_deg)
        sines = within_view((centres[:, None] + offsets).reshape(-1, 2), view)
        prior = np.repeat(grid.prior / len(offsets), len(offsets))
        return Directions(*direction_angles(sines), self._centred(sines), prior, step)

    def even_in_angle(
        self, view: FieldOfView | None, per_beamwidth: float, limit: int
    ) -> tuple[Real, Complex, Real]:
        """The angles, responses and axes of an `angle_grid`, for a sampler that walks in angle."""
        view, aperture = view or FieldOfView(), np.ptp(self.places, axis=0)
        limits = np.array([view.front_azimuth_deg, view.elevation_deg], float)
        # A line array cannot tell one of the angles, which is taken as near to zero as may be.
        unresolved = aperture < 1e-9
        limits[unresolved] = np.clip(0, limits[unresolved, :1], limits[unresolved, 1:])
        per_degree = np.radians(per_beamwidth * (np.maximum.accumulate(aperture) + 0.5))
        angles, axes = angle_grid(limits, per_degree, limit)
        phase = self._phases(direction_sines(*angles.T)).astype(np.float32)  # several times quicker
        return angles, self._with_gains(np.cos(phase) + 1j * np.sin(phase)), axes

    @property
    def beamwidth_deg(self) -> float:
        """About the width of its narrowest beam."""
        return math.degrees(1 / (np.ptp(self.places, axis=0).max() + 0.5))

    def peaks(self, beam: Complex, view: FieldOfView | None) -> tuple[Real, Complex]:
        """(K, 2) angles among which the beam's highest lobes peak, and the response to each."""
        sines = lobe_peaks(self._with_gains(beam.conj()), self.places, view)
        return np.column_stack(direction_angles(sines)), self._centred(sines)

    def realised(self, looks: Complex) -> Complex:
        """(L, N) looks as the array really makes them, where that was learnt look by look."""
        return looks

    def steer(self, azimuth_deg: ArrayLike, elevation_deg: ArrayLike) -> Complex:
        """Phase-only looks of unit norm towards each direction."""
        return steer(self.places, azimuth_deg, elevation_deg, self.gains)

    def aim(self, look: Complex) -> tuple[float, float]:
        """The direction towards which `steer` comes nearest to this look."""
        return beam_direction(look, self.places, self.gains)

    def of_elements(self, working: Mask) -> Self:
        """The model of some working elements alone."""
        xy = None if self.positions is None else self.positions[working]
        gains = None if self.gains is None else _live(self.gains[working])
        return replace(self, positions=xy, gains=gains, states=self.states.of_elements(working))

    def comparable(self) -> Self:
        """The model with levels that can be compared from one direction to another."""
        return self

    def knows_axis(self, axis: int) -> bool:
        """Whether its response is known along azimuth (0) or elevation (1)."""
        return True

    def knows(self, azimuth_deg: Real, elevation_deg: Real) -> Mask:
        """(G,) whether its response is known in each of these directions, and not just guessed."""
        return np.ones(len(azimuth_deg), bool)

    def reach_deg(self, axis: int) -> tuple[float, float]:
        """The lowest and highest angle on that axis at which the response is known."""
        return -90.0, 90.0

    def doubt(self, azimuth_deg: float, elevation_deg: float) -> str:
        """What makes a prediction for this direction doubtful, if anything does."""
        if not 90 < azimuth_deg % 360 < 270:
            return ""
        return (
            f"Azimuth {azimuth_deg:g}° is behind the array. A flat array cannot tell it from "
            f"{(360 - azimuth_deg) % 360 - 180:g}°, so that is the direction that you get."
        )

    def _phases(self, sines: Real) -> Real:
        """Referred to the array's centre, so that neighbouring directions stay in step."""
        return wave_phases(self.places - self.places.mean(axis=0), sines)

    def _centred(self, sines: Real) -> Complex:
        return self._with_gains(np.exp(1j * self._phases(sines)))

    def _with_gains(self, waves: Complex) -> Complex:
        return waves if self.gains is None else waves * self.gains


@dataclass(frozen=True, eq=False, kw_only=True)
class _Measured(ArrayModel):
    """An array whose response was measured by direction. Its gains serve only to steer by."""

    table: MeasuredResponse = field()

    def at(self, azimuth_deg: ArrayLike, elevation_deg: ArrayLike) -> Complex:
        return interpolated(self.places, self.table, azimuth_deg, elevation_deg)

    def grid(
        self, view: FieldOfView | None, per_beamwidth: float = 8, limit: int = 4096
    ) -> Directions:
        table, inside = self.table, self.table.in_view(view)
        prior = self._prior[inside]
        angles = table.azimuth_deg[inside], table.elevation_deg[inside]
        return Directions(*angles, table.response[inside], prior / prior.sum(), np.zeros(2))

    def even_in_angle(
        self, view: FieldOfView | None, per_beamwidth: float, limit: int
    ) -> tuple[Real, Complex, Real]:
        from scipy.spatial import KDTree

        known = self.grid(view)
        measured = known.angles_deg
        limits = np.column_stack([measured.min(axis=0), measured.max(axis=0)])
        angles, axes = angle_grid(limits, np.full(2, MEASURED_CELLS_PER_DEGREE), limit)
        nearest = KDTree(measured).query(angles)[1]
        return measured[nearest], known.response[nearest], axes

    @property
    def beamwidth_deg(self) -> float:
        # As if it were square, at half a wavelength: a table may come without positions.
        return math.degrees(2 / math.sqrt(self.table.response.shape[1]))

    def peaks(self, beam: Complex, view: FieldOfView | None) -> tuple[Real, Complex]:
        grid = self.grid(view)
        return grid.angles_deg, grid.response

    def of_elements(self, working: Mask) -> Self:
        table = self.table.of_elements(working)
        _live(table.response)
        return replace(super().of_elements(working), table=table)

    def knows_axis(self, axis: int) -> bool:
        return bool(np.ptp(self._angles(axis)) >= SAME_PLANE_DEG)

    def knows(self, azimuth_deg: Real, elevation_deg: Real) -> Mask:
        from scipy.spatial import KDTree

        measured = np.column_stack([wrapped(self._angles(axis)) for axis in (0, 1)])
        wanted = np.column_stack([azimuth_deg, elevation_deg])
        past = np.abs(np.clip(wanted, measured.min(axis=0), measured.max(axis=0)) - wanted)
        near = KDTree(measured).query(wanted)[0] <= UNMEASURED_DEG
        return np.asarray(near & (past.max(axis=1) < SAME_PLANE_DEG))

    def reach_deg(self, axis: int) -> tuple[float, float]:
        angles = wrapped(self._angles(axis))  # a table may count from 0° to 360°
        return float(angles.min()), float(angles.max())

    def doubt(self, azimuth_deg: float, elevation_deg: float) -> str:
        across = wrapped(self.table.azimuth_deg - azimuth_deg) * np.cos(np.radians(elevation_deg))
        gap = np.hypot(across, self.table.elevation_deg - elevation_deg).min()
        if gap <= UNMEASURED_DEG:
            return ""
        return (
            f"Azimuth {azimuth_deg:g}°, elevation {elevation_deg:g}° is {gap:.0f}° from the "
            "nearest direction at which the array's response was measured. The elements "
            "are taken to behave as they do there."
        )

    @property
    def _prior(self) -> Real:
        return np.ones(len(self.table.response))

    def _angles(self, axis: int) -> Real:
        return (self.table.azimuth_deg, self.table.elevation_deg)[axis]


@dataclass(frozen=True, eq=False, kw_only=True)
class _Learnt(_Measured):
    """An array whose response was learnt from scenes of unknown strength and direction."""

    table: LearntResponse = field()

    @property
    def is_anchored(self) -> bool:
        return self.table.anchored

    @property
    def learnt(self) -> LearntResponse:
        return self.table

    def realised(self, looks: Complex) -> Complex:
        return self.table.realised(looks)

    def comparable(self) -> Self:
        # Such scenes do not show the gain that all elements share in a direction. So each
        # direction is given the same total power, as isotropic elements have.
        response = self.table.response
        sizes = np.sqrt(squares(response).mean(axis=1, keepdims=True))
        return replace(self, table=replace(self.table, response=response / (sizes + 1e-300)))

    def doubt(self, azimuth_deg: float, elevation_deg: float) -> str:
        if self.is_anchored:
            return super().doubt(azimuth_deg, elevation_deg)
        return (
            "The calibration was learnt without any known direction, so these angles may all "
            "be shifted. Learn it again with a sweep whose direction is known."
        )

    @property
    def _prior(self) -> Real:
        return self.table.prior


UNKNOWN_ARRAY = ArrayModel()

Response = ArrayLike | MeasuredResponse | ArrayModel | None
"""What the argument `response` takes."""


def _live(response: Complex) -> Complex:
    if not response.any():
        raise ValueError("response is all zeros: calibrate again, or leave it out")
    return response
