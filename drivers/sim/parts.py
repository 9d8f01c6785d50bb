"""Phase shifters and attenuators as they really are, and their faults."""

import math
from typing import Annotated, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, Field

from ...estimators.geometry import AMPLITUDE_DB_PER_NEPER, Complex, Real
from ..arrays.base import ArraySettings
from ..settings import Index, Settings

Decibels = Annotated[float, Field(ge=-200, le=200)]

FINEST_STATES = 1024  # in a turn; finer phase states share their errors with a neighbour


def _phase_bit(degrees: float) -> float:
    if not 0 < degrees <= 180 or abs(math.remainder(math.log2(180 / degrees), 1)) > 0.02:
        raise ValueError("a phase bit is worth 180, 90, 45, 22.5 degrees, and so on")
    return degrees


class PartSettings(Settings):
    """The keys of `[simulation]` that say what the array's states really do."""

    shifter: Literal["ideal", "switched", "vector_modulator", "varactor"] = "ideal"
    """The kind of phase shifter. Each binary section of a "switched" one is 8 % and 0.5 dB rms
    off. A "vector_modulator" has an image of 8 %, a leak of 6 % and a third harmonic of 3 %. A
    "varactor" follows an S-curve over about 300°, with a dip of 4 dB in its middle."""
    shifter_states: tuple[tuple[Decibels, float], ...] = Field(
        default=(), examples=[[[0.0, 0.0], [-1.9, 165.0]]]
    )
    """A measured phase shifter, in place of a kind: the [dB, degrees] of S21 in each state."""
    state_table: str | None = Field(default=None, min_length=1, examples=["part.csv"])
    """The true states, in a file such as array.state_table takes. Default: the array's own table,
    unless a shifter or an attenuator is described here."""
    attenuator_error: float = Field(default=0.0, ge=0, le=0.3)
    """The rms error of the attenuator's slope, as a share of it."""
    attenuator_deg_per_db: float = Field(default=0.0, ge=-360, le=360)
    """How far the attenuator turns the phase."""
    part_spread: float = Field(default=0.0, ge=0, le=1)
    """How much those errors differ between channels (rms), as a share of their size."""
    stuck_bits: tuple[
        tuple[Index, Annotated[float, AfterValidator(_phase_bit)], Literal[0, 1]], ...
    ] = Field(default=(), examples=[[[5, 180, 0]]])
    """Phase bits that never change, each as [channel, the bit's degrees, 0 or 1]."""
    stuck_attenuators: tuple[tuple[Index, Decibels], ...] = Field(default=(), examples=[[[5, 0.0]]])
    """Attenuators that never change, each as [channel, dB]. The channel can still be muted."""

    @property
    def has_ideal_parts(self) -> bool:
        """Whether no key describes a shifter or an attenuator, though some may be stuck."""
        twists = self.attenuator_error or self.attenuator_deg_per_db
        return self.shifter == "ideal" and not (self.shifter_states or twists)


class Parts:
    """The factors by which each channel's S21 misses its nominal value."""

    def __init__(
        self, truth: PartSettings, array: ArraySettings, sign: int, rng: np.random.Generator
    ) -> None:
        channels, self._turn = array.elements, array.states_per_turn
        self._array, self._spread, self._rng = array, truth.part_spread, rng
        if any(each[0] >= channels for each in truth.stuck_bits + truth.stuck_attenuators):
            raise ValueError(f"simulation: a stuck channel must lie between 0 and {channels - 1}")
        self._slopes = truth.attenuator_error * self._normal(1)[:, 0]
        self._twists = np.radians(truth.attenuator_deg_per_db) * self._shares()[:, 0]
        self._stuck_db = np.full(channels, np.nan)
        for channel, loss_db in truth.stuck_attenuators:
            self._stuck_db[channel] = loss_db

        count = min(self._turn, FINEST_STATES)
        turns = np.arange(count) / count
        if truth.shifter_states:
            errors = self._measured(truth, turns, sign)
        else:
            errors = getattr(self, f"_{truth.shifter}")(turns)
            errors = errors if sign > 0 else errors.conj()
        self._errors, self._stuck_bits = np.exp(errors), []
        for channel, degrees, value in truth.stuck_bits:
            if not (worth := self._turn >> round(math.log2(360 / degrees))):
                raise ValueError(f"simulation.stuck_bits: this array has no bit of {degrees:g}°")
            self._stuck_bits.append((channel, worth, value))

    def reached(self, phases: NDArray[np.int64]) -> NDArray[np.int64]:
        """The (..., channels) raw phase states that the shifters take, when asked for these."""
        phases = phases.astype(np.int64) % self._turn
        for channel, worth, value in self._stuck_bits:
            phases[..., channel] += (value - phases[..., channel] // worth % 2) * worth
        return phases % self._turn

    def errors(self, phases: NDArray[np.int64], gains: NDArray[np.int64]) -> Complex:
        """For (..., channels) raw states that were `reached`."""
        channels, count = self._errors.shape
        asked_db = self._array.attenuation_db(gains)
        loss_db = np.where(np.isnan(self._stuck_db), asked_db * (1 + self._slopes), self._stuck_db)
        attenuator = (asked_db - loss_db) / AMPLITUDE_DB_PER_NEPER + 1j * self._twists * loss_db
        shifter = self._errors[np.arange(channels), phases * count // self._turn]
        return np.asarray(shifter * np.exp(attenuator))

    # Each kind gives the logarithm of its (channels, states) errors, for states that advance.

    def _ideal(self, turns: Real) -> Complex:
        return np.zeros((self._array.elements, len(turns)), complex)

    def _switched(self, turns: Real) -> Complex:
        worth = 0.5 ** np.arange(1, max(round(math.log2(len(turns))), 1) + 1)
        sections = 0.5 / AMPLITUDE_DB_PER_NEPER * self._normal(len(worth))
        sections = sections + 0.08j * 2 * np.pi * worth * self._normal(len(worth))
        return np.asarray(sections @ (turns // worth[:, None] % 2))

    def _vector_modulator(self, turns: Real) -> Complex:
        common = np.exp(2j * np.pi * self._rng.random(3))
        sizes = [0.08, 0.06, 0.03] * (common + (self._own(3) + 1j * self._own(3)) / math.sqrt(2))
        return np.asarray(np.log(1 + sizes @ np.exp(-2j * np.pi * np.outer([2, 1, 4], turns))))

    def _varactor(self, turns: Real) -> Complex:
        span, middle, steepness = self._rng.normal([300 / 360, 0.5, 3.0], [0.02, 0.03, 0.3])
        curve = np.tanh(steepness * (turns - middle))
        phase = 2 * np.pi * (span * (curve - curve[0]) / (np.ptp(curve) or 1) - turns)
        dip = 4 / AMPLITUDE_DB_PER_NEPER * np.exp(-(((turns - middle) / 0.2) ** 2))
        return np.asarray(1j * phase * self._shares() - dip * self._shares())

    def _measured(self, truth: PartSettings, turns: Real, sign: int) -> Complex:
        gain_db, phase_deg = np.transpose(truth.shifter_states)
        if truth.shifter != "ideal":
            raise ValueError("simulation: give either shifter or shifter_states, and not both")
        if len(gain_db) not in (self._array.phase_steps, self._turn):
            raise ValueError(
                f"simulation.shifter_states lists {len(gain_db)} states, "
                f"and the array has {self._array.phase_steps}"
            )
        phase = np.unwrap(
            np.radians(phase_deg - sign * 360 * np.arange(len(gain_db)) / len(gain_db))
        )
        errors = (gain_db / AMPLITUDE_DB_PER_NEPER + 1j * phase)[
            np.arange(len(turns)) * len(gain_db) // len(turns)
        ]
        return np.asarray(errors.mean() + (errors - errors.mean()) * self._shares())

    def _own(self, count: int) -> Real:
        return self._rng.normal(0, self._spread, (self._array.elements, count))

    def _normal(self, count: int) -> Real:
        """(channels, count) errors of unit rms, which the channels nearly share."""
        return self._rng.normal(size=count) + self._own(count)

    def _shares(self) -> Real:
        """(channels, 1) how much of a given error each channel has."""
        return 1 + self._own(1)
