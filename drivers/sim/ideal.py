"""What hardware states do to the scene, and instruments that need no wire."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..arrays.base import ArraySettings
from ..protocols import Setting
from .scene import Scene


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

    def apply(self, setting: Setting) -> None:
        self.set_states(setting.phase_states, setting.gain_states)

    def set_states(self, phases: ArrayLike, gains: ArrayLike) -> None:
        """Take each channel's raw phase and gain state."""
        states, scene = np.asarray(phases)[self._channels], self._scene
        weights = self._phasors[states] * self._amplitudes[np.asarray(gains)[self._channels]]
        if scene.settings.state_error_db or scene.settings.state_error_deg:
            weights *= scene.state_errors(states / len(self._phasors))
        scene.steer(weights)

    def identify(self) -> str:
        return f"simulated array ({self.settings.driver})"


class SimMeter:
    """Reads the scene's power."""

    def __init__(self, scene: Scene) -> None:
        self.read_watts = scene.read_watts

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
