"""What a calibration holds of the elements' phase and gain states, at one frequency."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, Field, model_validator

from ...data.states import KnownStates
from ...drivers.arrays.base import ArraySettings
from ...drivers.arrays.steps import Steps
from ...estimators.calibration.states import StateFit
from ...estimators.calibration.wiring import Wiring
from ...estimators.geometry import AMPLITUDE_DB_PER_NEPER, Complex

MOST_STATES = 2**22  # of all elements together: every look is rounded by searching them all
Rows = tuple[tuple[Annotated[float, Field(ge=-1e3, le=1e3)], ...], ...]


class Curves(BaseModel, frozen=True, allow_inf_nan=False):
    """Factors on the elements' gains, with a column for each state."""

    gain_db: Rows = Field(min_length=1)
    phase_deg: Rows

    @classmethod
    def of(cls, values: Complex) -> Self:
        """From complex factors."""
        return cls.of_logs(np.log(np.where(np.abs(values) > 1e-9, values, 1e-9)))

    @classmethod
    def of_logs(cls, logs: Complex) -> Self:
        """From nepers as the real part and radians as the imaginary."""
        gain_db, phase_deg = AMPLITUDE_DB_PER_NEPER * logs.real, np.degrees(logs.imag)
        return cls(gain_db=gain_db.round(3).tolist(), phase_deg=phase_deg.round(2).tolist())

    @property
    def logs(self) -> Complex:
        """The inverse of `of_logs`."""
        return np.divide(self.gain_db, AMPLITUDE_DB_PER_NEPER) + 1j * np.radians(self.phase_deg)


class LearntStates(BaseModel, frozen=True):
    """An element's S21 is its gain × its phase shifter × its attenuator × the joint factor."""

    array: dict[str, Any]
    """The `[array]` keys that say which states there are."""
    phase_states: tuple[Annotated[int, Field(ge=0, lt=2**16)], ...] = Field(min_length=2)
    """The raw phase states."""
    gain_states: tuple[Annotated[int, Field(ge=0, lt=2**15)], ...] = Field(min_length=1)
    """The raw gain states, with full gain first."""
    shifter: Curves
    """A row for each element, and a column for each phase state."""
    shifter_error: Curves
    """One standard error of each of those."""
    attenuator: Curves
    """A row for each element, and a column for each gain state."""
    attenuator_error: Curves
    """One standard error of each of those."""
    joint: Curves
    """A row for each gain state, and a column for each phase state. All elements share it."""

    @model_validator(mode="after")
    def _check_shapes(self) -> Self:
        elements = len(self.shifter.gain_db)
        phases, gains = len(self.phase_states), len(self.gain_states)
        shapes = {"shifter": (elements, phases), "attenuator": (elements, gains)}
        for name in _CURVES:
            rows, columns = shapes.get(name.removesuffix("_error"), (gains, phases))
            for _, table in getattr(self, name):
                if len(table) != rows or set(map(len, table)) != {columns}:
                    raise ValueError(f"its {name} needs {rows} rows of {columns} values")
        if elements * phases * gains > MOST_STATES:
            raise ValueError(f"it has over {MOST_STATES:,} states")
        return self

    @classmethod
    def of(cls, fit: StateFit, array: ArraySettings, steps: Steps, wiring: Wiring) -> Self:
        """For the settings as corrected. A muted element gets the nominal states of the first."""
        table = np.tile(fit.part.nominal[0], (len(fit.used), 1))
        error = np.zeros_like(table)
        table[fit.used], error[fit.used] = fit.table, fit.error
        table, error = wiring.corrected(table.T).T, error[np.argsort(wiring.places)]
        is_phase = fit.part.is_phase
        return cls(
            array=array.model_dump(include={"bits", "attenuation_steps", "attenuation_step_db"}),
            phase_states=steps.phase_states.tolist(),
            gain_states=steps.gain_states.tolist(),
            shifter=Curves.of(table[:, is_phase]),
            shifter_error=Curves.of_logs(error[:, is_phase]),
            attenuator=Curves.of(table[:, ~is_phase]),
            attenuator_error=Curves.of_logs(error[:, ~is_phase]),
            joint=Curves.of(fit.joint if wiring.sign > 0 else fit.joint.conj()),
        )

    @property
    def known(self) -> KnownStates:
        """Each element's factor in every pair of states."""
        shifter, attenuator = np.exp(self.shifter.logs), np.exp(self.attenuator.logs)
        gains = shifter[:, None] * attenuator[..., None] * np.exp(self.joint.logs)
        return KnownStates(np.array(self.phase_states), np.array(self.gain_states), gains)

    def differences(self, array: Mapping[str, Any]) -> Iterator[str]:
        """How a bench's `[array]` table gives the raw states another meaning, or uses more."""
        for key, made in self.array.items():
            now = array.get(key, made)
            if now != made and not (key == "attenuation_steps" and now < len(self.gain_states)):
                yield f"with states for array.{key} = {made}, not {now}"

    def towards(self, other: Self, share: float) -> Self:
        """The states that share of the way to those of another frequency."""
        curves: dict[str, Any] = {}
        for name in _CURVES:
            here, there = getattr(self, name).logs, getattr(other, name).logs
            curves[name] = Curves.of_logs(here + share * np.log(np.exp(there - here)))
        return self.model_copy(update=curves)


_CURVES = ("shifter", "shifter_error", "attenuator", "attenuator_error", "joint")
