"""What a calibration holds for one frequency: element gains, and perhaps a whole response."""

from collections.abc import Sequence
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, Field, model_validator

from ...data.states import KnownStates
from ...estimators import LearntResponse, MeasuredResponse, plane_wave
from ...estimators.array.model import ArrayModel
from ...estimators.array.response import in_phase_with, shared_gains
from ...estimators.calibration.elements import DEAD
from ...estimators.geometry import Complex, Real
from ..wording import gigahertz
from .calibration_states import LearntStates

DECIMALS = 4  # of values near one: their rounding lies 80 dB down
# Responses at two frequencies must correlate this well for those between to be known. It is what
# phase changes of 45° rms leave: with more, some element may have turned the other way round.
LEAST_LIKENESS = 0.73

PerElement = tuple[Annotated[float, Field(ge=-1e3, le=1e3)] | None, ...]
Share = Annotated[float, Field(ge=0, le=2)]
Positive = Annotated[float, Field(gt=0, le=1e9)]
Numbers = tuple[Annotated[float, Field(ge=-1e6, le=1e6)], ...]


class Matrix(BaseModel, frozen=True, allow_inf_nan=False):
    """Complex numbers, with a column for each element."""

    real: tuple[Numbers, ...]
    imag: tuple[Numbers, ...]

    @model_validator(mode="after")
    def _check_shape(self) -> Self:
        if len(self.real) != len(self.imag) or len(set(map(len, self.real + self.imag))) > 1:
            raise ValueError("its real and imaginary parts must be tables of one size")
        return self

    @classmethod
    def of(cls, values: Complex) -> Self:
        """The values, rounded for the file."""
        rounded = values.round(DECIMALS)
        return cls(real=rounded.real.tolist(), imag=rounded.imag.tolist())

    @property
    def values(self) -> Complex:
        """The numbers as an array."""
        return np.asarray(np.array(self.real) + 1j * np.array(self.imag))


class Learnt(BaseModel, frozen=True, allow_inf_nan=False):
    """What a learnt response knows beyond a measured one. `LearntResponse` explains the fields."""

    spacing: tuple[Share, Share]
    prior: tuple[Positive, ...]
    error: tuple[Positive, ...]
    scatter: Positive
    floor: Positive
    looks: Matrix
    look_errors: Matrix
    other_look_error: Positive
    anchored: bool

    @classmethod
    def of(cls, response: LearntResponse) -> Self:
        """Those fields, rounded for the file."""
        fields = {name: getattr(response, name) for name in cls.model_fields}
        for name in ("prior", "error"):
            fields[name] = [float(f"{value:.3g}") for value in fields[name]]
        return cls(**fields | {name: Matrix.of(fields[name]) for name in ("looks", "look_errors")})


class ResponseTable(Matrix, frozen=True):
    """The array's response, with a row for each direction and a mean square of one."""

    azimuth_deg: Numbers = Field(min_length=1)
    elevation_deg: Numbers
    learnt: Learnt | None = None

    @model_validator(mode="after")
    def _check_directions(self) -> Self:
        lists, learnt = [self.azimuth_deg, self.elevation_deg], self.learnt
        lists += [learnt.prior, learnt.error] if learnt else []
        if set(map(len, lists)) != {len(self.real)}:
            raise ValueError("its table needs one row for each direction")
        if learnt and not (
            len(learnt.looks.real) == len(learnt.look_errors.real)
            and len(set(map(len, self.real + learnt.looks.real + learnt.look_errors.real))) == 1
        ):
            raise ValueError("each learnt look needs a weight and an error for each element")
        return self

    @classmethod
    def holding(cls, table: MeasuredResponse, learnt: LearntResponse | None) -> Self:
        """The table, scaled and rounded for the file."""
        scale = np.sqrt(np.mean(np.abs(table.response) ** 2))
        return cls(
            azimuth_deg=table.azimuth_deg.round(DECIMALS).tolist(),
            elevation_deg=table.elevation_deg.round(DECIMALS).tolist(),
            learnt=Learnt.of(learnt) if learnt else None,
            **dict(Matrix.of(table.response / scale)),
        )

    def response(self, positions: Real) -> MeasuredResponse:
        """The table as the estimators take it."""
        azimuth, elevation = np.array((self.azimuth_deg, self.elevation_deg))
        if not (learnt := self.learnt):
            return MeasuredResponse(azimuth, elevation, self.values)
        fields = dict(learnt) | {"positions": positions - positions.mean(axis=0)}
        fields |= {name: np.array(fields[name]) for name in ("spacing", "prior", "error")}
        for name in ("looks", "look_errors"):
            fields[name] = fields[name].values.reshape(-1, len(positions))
        return LearntResponse(azimuth, elevation, self.values, **fields)


class CalibrationBand(BaseModel, frozen=True, allow_inf_nan=False):
    """One frequency. Lists are in element order, with None for a dead or muted element."""

    frequency_hz: Annotated[float, Field(gt=0)] | None
    """The frequency; None if the logs did not state it."""
    residual_db: float
    """The rms scatter of a reading of average power about the fit."""
    gain_db: PerElement
    """Each element's gain, relative to the mean of the working elements."""
    phase_deg: PerElement
    """Each element's phase, relative to the mean of the working elements."""
    gain_error_db: PerElement
    """One standard error of each gain; None where it is not known."""
    phase_error_deg: PerElement
    """One standard error of each phase; None where it is not known."""
    table: ResponseTable | None = None
    """The response by direction, if it was measured or learnt."""
    states: LearntStates | None = None
    """What each phase and gain state does, if that was measured. It replaces any state table."""

    @classmethod
    def holding(
        cls,
        frequency_hz: float | None,
        positions: Real,
        response: Complex | MeasuredResponse,
        residual_db: float,
        errors: Real | None = None,
        states: LearntStates | None = None,
    ) -> "CalibrationBand":
        """From (N,) gains with their (2, N) errors in dB and degrees, or from a whole response."""
        array, table = ArrayModel.of(positions, response), None
        known = array.gains
        if array.table:
            table = ResponseTable.holding(array.table, array.learnt)
            known = shared_gains(positions, array.table)
            if not (array.learnt and array.learnt.is_partial):  # else a weak one may be unseen
                known *= np.abs(known) > DEAD * np.sqrt(np.mean(np.abs(known) ** 2))
        assert known is not None
        live = known != 0
        # Gains are about their mean in dB, and phases about their mean direction.
        common = np.log(np.abs(known[live])).mean() + 1j * np.angle(known.sum())
        gains = np.where(live, known / np.exp(common), 1)
        gain_error, phase_error = np.full((2, len(live)), np.nan) if errors is None else errors

        def listed(values: Real) -> Any:
            return np.where(
                live & np.isfinite(values), values.round(DECIMALS), np.array(None)
            ).tolist()

        return CalibrationBand(
            frequency_hz=frequency_hz,
            residual_db=round(residual_db, DECIMALS),
            gain_db=listed(20 * np.log10(np.abs(gains))),
            phase_deg=listed(np.degrees(np.angle(gains))),
            gain_error_db=listed(gain_error),
            phase_error_deg=listed(phase_error),
            table=table,
            states=states,
        )

    @property
    def gains(self) -> Complex:
        """(N,): the response is these times the plane wave; 0 for a dead or muted element.

        Where there is a whole response, they are the part of it that all directions share.
        """
        gain_db, phase_deg = np.array([self.gain_db, self.phase_deg], float)
        return np.asarray(np.nan_to_num(10 ** (gain_db / 20) * np.exp(1j * np.radians(phase_deg))))

    @property
    def known_states(self) -> KnownStates | None:
        """The raw states, and the (elements, gain states, phase states) factors on `gains`."""
        return self.states.known if self.states else None


def states_at(bands: Sequence[CalibrationBand], frequency_hz: float) -> LearntStates | None:
    """Between rising bands, or those of the nearest one; None if they hold no states."""
    place = np.interp(frequency_hz, [band.frequency_hz or 0 for band in bands], range(len(bands)))
    below, above = bands[int(place)].states, bands[int(np.ceil(place))].states
    return below and above and below.towards(above, float(place % 1))


def between(
    below: CalibrationBand, above: CalibrationBand, frequency_hz: float, positions: Real
) -> CalibrationBand:
    """The band at a frequency between two others, for the positions at that frequency."""
    assert below.frequency_hz
    assert above.frequency_hz
    share = (frequency_hz - below.frequency_hz) / (above.frequency_hz - below.frequency_hz)
    nearer = below if share < 0.5 else above
    table = nearer.table
    azimuth, elevation = np.array((table.azimuth_deg, table.elevation_deg) if table else (0, 0))

    def patterns(band: CalibrationBand) -> Complex:
        assert band.frequency_hz
        there = positions * band.frequency_hz / frequency_hz
        known = band.table.response(there) if band.table else band.gains
        wave = plane_wave(there, azimuth, elevation)
        return ArrayModel.of(there, known).at(azimuth, elevation) / wave

    low = patterns(below)
    high = in_phase_with(patterns(above), low)
    if np.vdot(low, high).real < LEAST_LIKENESS * np.linalg.norm(low) * np.linalg.norm(high):
        raise ValueError(
            f"the calibration changes too much from {gigahertz(below.frequency_hz)} to "
            f"{gigahertz(above.frequency_hz)} to be known at {gigahertz(frequency_hz)}. "
            "Calibrate at that frequency too."
        )
    size = ((1 - share) * np.abs(low) + share * np.abs(high)) * (low * high != 0)
    phase = np.angle(low) + share * np.angle(high * low.conj())
    values = size * np.exp(1j * phase) * plane_wave(positions, azimuth, elevation)
    response = MeasuredResponse(azimuth, elevation, values) if table else values
    errors = np.array(
        [(band.gain_error_db, band.phase_error_deg) for band in (below, above)], float
    )
    residual_db = max(below.residual_db, above.residual_db)
    states = states_at((below, above), frequency_hz)
    return CalibrationBand.holding(
        frequency_hz, positions, response, residual_db, errors.max(axis=0), states
    )
