"""What a software radio captures of the scene."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..meters.radios.base import RadioSettings
from ..meters.radios.spectrum import FLAT_SHARE
from ..units import dbm_to_watts
from .registry import instant
from .scene import Scene

USUAL_RATE_HZ = 4e6  # for a lab's own radio that states none
USUAL_GAIN_DB = 20.0
FULL_SCALE_DBM = 25.0  # with no gain; the usual gain then has room for 1,024 simulated elements
DC_DBFS, IMAGE_DB = -45.0, -40.0  # of a direct-conversion receiver that is poorly corrected
CONVERTER_DBFS = -69.0  # its own noise: half a step of 12 bits, in I and in Q

Wave = tuple[float, NDArray[np.complex128]]  # a frequency, and its amplitude at each receiver in √W


def source_hz(scene: Scene, stated_hz: float) -> float:
    """Where a radio finds a source that should be at this frequency."""
    truth = scene.settings
    return stated_hz * (1 + 1e-6 * truth.tone_error_ppm) + truth.drift_hz_per_look * scene.look


class FrontEnd:
    """A direct-conversion receiver. The band that the bench file reads holds the scene's noise."""

    def __init__(self, settings: RadioSettings, scene: Scene) -> None:
        self._scene, self._width_hz = scene, settings.channel_bandwidth_hz
        self._noise_share = settings.band().bins / settings.samples
        self._rng = np.random.default_rng([*scene.parts_seed.generate_state(1), scene.look])

    def capture(
        self, waves: Sequence[Wave], rate_hz: float, gains_db: Sequence[float], count: int
    ) -> NDArray[np.complex128]:
        """(receivers, count) samples of waves at these offsets from the centre, clipped at 1."""
        shape = len(gains_db), count
        signal = np.zeros(shape, np.complex128)
        for offset_hz, amplitudes in waves:
            roll_off = max(abs(offset_hz) / rate_hz - FLAT_SHARE, 0) / (0.5 - FLAT_SHARE)
            turns = offset_hz / rate_hz * np.arange(count) + self._rng.random()
            wave = np.exp(2j * np.pi * turns - roll_off**2) * self._modulation(rate_hz, count)
            signal += np.outer(amplitudes, wave)
        noise_watts = self._scene.noise_watts / self._noise_share / len(gains_db)
        signal += 10 ** (IMAGE_DB / 20) * signal.conj() + math.sqrt(noise_watts) * self._noise(
            *shape
        )
        signal *= 10 ** (np.c_[gains_db] / 20) / math.sqrt(dbm_to_watts(FULL_SCALE_DBM))
        signal += 10 ** (DC_DBFS / 20) + 10 ** (CONVERTER_DBFS / 20) * self._noise(*shape)
        return signal.view(np.float64).clip(-1, 1).view(np.complex128)

    def _modulation(self, rate_hz: float, count: int) -> NDArray[np.complex128] | float:
        """For a bench that reads a band, noise that fills most of it."""
        if not self._width_hz:
            return 1.0
        inside = np.abs(np.fft.fftfreq(count, 1 / rate_hz)) < 0.45 * self._width_hz
        return np.asarray(np.fft.ifft(self._noise(count) * inside) * count / np.sqrt(inside.sum()))

    def _noise(self, *shape: int) -> NDArray[np.complex128]:
        return self._rng.normal(0, math.sqrt(0.5), (*shape, 2)).view(np.complex128)[..., 0]


@instant.register(RadioSettings)
class SimRadio:
    """A radio with no wire, tuned as its table says."""

    def __init__(self, settings: RadioSettings, scene: Scene) -> None:
        if not settings.sample_rate_hz:
            settings = settings.model_copy(update={"sample_rate_hz": USUAL_RATE_HZ})
        self._settings, self._scene, self._front_end = settings, scene, FrontEnd(settings, scene)
        self.select_port = scene.select_port

    def read_iq(self, count: int) -> NDArray[np.complex128]:
        settings, scene = self._settings, self._scene
        stated_hz = settings.frequency_hz or scene.frequency_hz
        offset_hz = source_hz(scene, stated_hz) - stated_hz + settings.offset_hz
        wave = offset_hz, scene.read_signals().sum(keepdims=True)
        gain_db = getattr(settings, "gain_db", None)
        gains_db = [USUAL_GAIN_DB if gain_db is None else gain_db]
        return self._front_end.capture([wave], settings.sample_rate_hz or 0, gains_db, count)

    def identify(self) -> str:
        return f"simulated radio ({self._settings.driver})"
