"""An array's nominal steps of phase and gain, and the raw states that select them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..protocols import MUTED, Setting

NEGLIGIBLE = 1e-6  # of the largest weight
FAINTEST = 1e-150  # an amplitude that underflowed to zero would pass for muting

Weights = NDArray[np.complex128]
Indices = NDArray[np.int64]
# From wanted weights to the realised ones, with each element's phase step and gain step. None
# stands for full gain everywhere.
Rounding = Callable[[Weights], tuple[Weights, Indices, Indices | None]]


@dataclass(frozen=True, eq=False)
class Steps:
    """Plain numbers, which a log stores. `ArraySettings` explains them."""

    phase_steps: int
    states_per_turn: int
    phase_sign: int
    attenuation_steps: int
    attenuation_step_db: float
    full_gain_state: int
    can_mute: bool
    active: NDArray[np.bool_]
    channels: Indices
    listed: tuple[Indices, Indices] | None = None  # a table's raw phase and gain states

    @property
    def phase_states(self) -> Indices:
        """The raw state of each phase step."""
        if self.listed:
            return self.listed[0]
        return np.arange(self.phase_steps) * (self.states_per_turn // self.phase_steps)

    @property
    def gain_states(self) -> Indices:
        """The raw state of each gain step, with full gain first."""
        if self.listed:
            return self.listed[1]
        return np.abs(self.full_gain_state - np.arange(self.attenuation_steps + 1))

    @property
    def amplitudes(self) -> NDArray[np.float64]:
        """The nominal amplitude at each gain step, and then zero if a channel can be muted."""
        levels = 10 ** (-np.arange(self.attenuation_steps + 1) * self.attenuation_step_db / 20)
        return np.append(np.maximum(levels, FAINTEST), [0] if self.can_mute else [])

    def setting(self, nearest: Rounding, weights: ArrayLike) -> Setting:
        """The raw states for the steps that `nearest` rounds these weights to."""
        wanted = np.asarray(weights, np.complex128)
        if wanted.shape != self.active.shape:
            raise ValueError(f"a beam needs {len(self.active)} weights, not shape {wanted.shape}")
        if b"\0" in np.isfinite(wanted).tobytes():  # several times quicker than all()
            raise ValueError("a beam's weights must be finite")
        realised, phase, gain = nearest(wanted)
        phase_states, gain_states, full_gain, by_channel = self._codes
        if by_channel is not None:
            phase, gain = phase[by_channel], None if gain is None else gain[by_channel]
        gains = full_gain.copy() if gain is None else gain_states[gain]
        return Setting(realised, phase_states[phase], gains)

    def numbered(self, phase_states: Indices, gain_states: Indices) -> Indices:
        """The (2, ..., N) phase and gain steps of raw states, all in element order."""

        def steps(kind: str, states: Indices, known: Indices) -> Indices:
            places = known.argsort()[np.searchsorted(np.sort(known), states) % len(known)]
            muted = (states == MUTED) & (kind == "gain" and self.can_mute)
            if len(wrong := np.argwhere((known[places] != states) & ~muted)):
                channel, state = self.channels[wrong[0, -1]], states[*wrong[0]]
                raise ValueError(
                    f"channel {channel} has {kind} state {state:g}, which this bench does not "
                    f"use: its {kind} states are {in_words(known.tolist())}"
                )
            return np.where(muted, MUTED, places)

        phases = steps("phase", phase_states, self.phase_states)
        return np.array([phases, steps("gain", gain_states, self.gain_states)])

    def nominal(self, wanted: Weights) -> tuple[Weights, Indices, Indices]:
        """The `Rounding` of a script that uses the drivers alone, which cannot know a calibration.

        Every job rounds by the estimators' `StateTable`, which drivers may not import.
        """
        # The hardware applies the conjugate of the weights.
        per_radian = -self.phase_sign * self.phase_steps / (2 * np.pi)
        phase = np.rint(np.angle(wanted) * per_radian).astype(np.int64) % self.phase_steps
        sizes, levels = np.abs(wanted) * self.active, self.amplitudes
        shares = sizes / (sizes.max() or 1)
        below = np.log10(np.maximum(shares, 1e-300)) * (-20 / self.attenuation_step_db)
        gain = np.minimum(np.rint(below), self.attenuation_steps).astype(np.int64)
        if self.can_mute:
            gain[shares <= (levels[-2] / 2 if self.attenuation_steps else NEGLIGIBLE)] = MUTED
        return np.exp(1j * phase / per_radian) / math.sqrt(len(wanted)) * levels[gain], phase, gain

    @cached_property
    def _codes(self) -> tuple[Indices, Indices, Indices, Indices | None]:
        """The raw states of phase steps, gain steps and full gain, and each channel's element."""
        in_order = np.array_equal(self.channels, np.arange(len(self.channels)))
        by_channel = None if in_order else np.argsort(self.channels)
        full_gain = np.full(len(self.channels), self.full_gain_state)
        return self.phase_states, np.append(self.gain_states, MUTED), full_gain, by_channel


def in_words(states: list[int]) -> str:
    """A list of states, for a message."""
    shown = states if len(states) < 6 else [*states[:3], "…", states[-1]]
    return ", ".join(map(str, shown))
