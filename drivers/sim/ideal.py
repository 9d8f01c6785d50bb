"""What hardware states do to the scene, and instruments that need no wire."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ...estimators.array.beams import strongest_beam
from ...estimators.array.measured_states import MeasuredStates
from ...estimators.array.states import StateTable
from ...estimators.geometry import Complex, beam_power, squares
from ..arrays.base import ArraySettings
from ..protocols import Setting
from .parts import FINEST_STATES, Parts
from .scene import Scene

SUM_PHASES = np.radians(np.arange(360.0))


def shortfall_db(power: float, best: float) -> float:
    """How far a power is under the best. It is finite, and never negative."""
    return float(10 * np.log10(best / max(power, 1e-30 * best))) if best > power else 0.0


class SimArray:
    """The phase shifters and antenna, wired as the scene says or else as the bench file does."""

    def __init__(self, settings: ArraySettings, scene: Scene) -> None:
        if settings.elements != len(scene.positions):
            raise ValueError(
                f"the scene has {len(scene.positions)} elements and the array {settings.elements}"
            )
        self.settings, self._scene = settings, scene
        self._channels = np.array(scene.settings.wiring or settings.channels)
        sign, turn = scene.settings.phase_sign or settings.phase_sign, settings.states_per_turn
        self._phasors = np.exp(-2j * np.pi * sign * np.arange(turn) / turn)
        states = np.arange(max(settings.attenuation_steps, settings.full_gain_state) + 1)
        amplitudes = 10 ** (-settings.attenuation_db(states) / 20) / math.sqrt(settings.elements)
        self._amplitudes = np.append(amplitudes, 0)  # where the state -1 finds it
        truth, rng = scene.settings, np.random.default_rng(scene.parts_seed)
        is_ideal = truth.has_ideal_parts and not (truth.stuck_bits or truth.stuck_attenuators)
        self._parts = None if is_ideal else Parts(truth, settings, sign, rng)
        self._is_rough = bool(truth.state_error_db or truth.state_error_deg)

    def apply(self, setting: Setting) -> None:
        if self.settings.takes_numbers:
            self.select(setting.beam_number)
        else:
            self.set_states(setting.phase_states, setting.gain_states)

    def select(self, number: int | None) -> None:
        """Take a beam's number."""
        if number not in self._scene.beams:
            raise ValueError(f"the simulated array has no beam {number}")
        self._scene.steer(self._scene.beams[number])

    def made(self, setting: Setting) -> Complex:
        """The elements' true weights for a setting."""
        if self.settings.takes_numbers:
            return setting.weights
        return self.weights(setting.phase_states, setting.gain_states)

    def set_states(self, phases: ArrayLike, gains: ArrayLike) -> None:
        """Take each channel's raw phase and gain state."""
        self._scene.steer(self.weights(phases, gains))

    def weights(self, phases: ArrayLike, gains: ArrayLike) -> Complex:
        """The elements' true weights, for (..., channels) raw states."""
        phases, gains, channels = np.asarray(phases), np.asarray(gains), self._channels
        phases = self._parts.reached(phases) if self._parts else phases
        weights = (self._phasors[phases] * self._amplitudes[gains]).take(channels, axis=-1)
        if self._scene.listed:  # a state that it lacks does what the nearest one does
            *axes, table = self._scene.listed
            p, g = (
                np.abs(states[..., channels, None] - axis).argmin(axis=-1)
                for states, axis in zip((phases, gains), axes, strict=True)
            )
            listed = table[self.settings.channels.argsort()[channels] % len(table), g, p]
            weights = listed.conj() * (weights != 0) / math.sqrt(len(channels))
        if self._parts:
            weights *= self._parts.errors(phases, gains)[..., channels].conj()
        if self._is_rough:
            weights *= self._scene.state_errors(phases[..., channels] / len(self._phasors))
        return np.asarray(weights)

    def true_states(self, gain_steps: int = 1) -> MeasuredStates:
        """What each element does at each phase step, and at so many steps from full gain down."""
        array, each = self.settings, np.ones(self.settings.elements, int)
        steps = min(array.phase_steps, FINEST_STATES)
        phases = np.arange(steps)[:, None] * (array.states_per_turn // steps) * each
        gains = np.abs(array.full_gain_state - np.arange(gain_steps))[:, None, None] * each
        table = np.moveaxis(self.weights(phases, gains), -1, 0) * math.sqrt(array.elements)
        return MeasuredStates(table, can_mute=array.can_mute, active=array.active)

    def true_loss_db(self, setting: Setting) -> float:
        """Against the best beam that the array can make at full gain, as a bound is meant."""
        array, truth = self.settings, self._scene.covariance
        is_ideal = not (self._parts or self._is_rough or self._scene.listed)
        states = StateTable.ideal(array.phase_steps) if is_ideal else self.true_states()
        made = self.weights(setting.phase_states, setting.gain_states)
        field, direct = self._scene.steady_fields
        if direct:
            on, root = array.active, math.sqrt(array.elements)
            # The best states reach furthest along the phase of their sum, whichever that is.
            rivals = states.of_elements(on).along(np.angle(field[on]) + SUM_PHASES[:, None])
            best = squares(rivals.conj() @ field[on] / root + direct).max()
            power = abs(np.vdot(made, field) + direct) ** 2
        else:
            rival = strongest_beam(truth, states, array.active)
            best, power = beam_power(truth, np.array([rival, made]))
        return shortfall_db(power, best)

    def identify(self) -> str:
        return f"simulated array ({self.settings.driver})"


class SimMeter:
    """Reads the scene's power."""

    def __init__(self, scene: Scene) -> None:
        self.read_watts, self.select_port = scene.read_watts, scene.select_port

    def identify(self) -> str:
        return "simulated meter"


class SimSource:
    """Switches the scene's source, and sets its level."""

    def __init__(self, level_dbm: float, scene: Scene) -> None:
        self.level_dbm, self._scene = level_dbm, scene

    def set_output(self, on: bool) -> None:
        reference_dbm = self._scene.settings.reference_level_dbm
        level_db = 0.0 if reference_dbm is None else self.level_dbm - reference_dbm
        self._scene.level_db = level_db if on else -math.inf

    def identify(self) -> str:
        return "simulated source"
