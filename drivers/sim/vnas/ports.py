"""An analyser's two ports on the scene, which is all that a simulated one needs."""

import numpy as np
from numpy.typing import NDArray

from ...meters.vna.base import VnaSettings
from ..ideal import SimSource
from ..registry import instant
from ..scene import Scene


class SimVna(SimSource):
    """Port 1 is the scene's source, and port 2 takes the array's output."""

    def __init__(self, settings: VnaSettings, scene: Scene) -> None:
        super().__init__(settings.level_dbm, scene)
        self.select_port = scene.select_port
        self._own_hz = settings.frequency_hz or scene.frequency_hz
        self._sweep_hz = settings.sweep_hz(self._own_hz)

    def sweep(self, frequencies_hz: NDArray[np.float64]) -> NDArray[np.complex128]:
        """S21 at these frequencies of the analyser, which a converter may shift."""
        return self._scene.read_s21(1 + (frequencies_hz - self._own_hz) / self._scene.frequency_hz)

    def read_s21(self) -> NDArray[np.complex128]:
        """S21 at the bench file's frequencies."""
        return self.sweep(self._sweep_hz)

    def identify(self) -> str:
        return "simulated network analyser"


instant.register(VnaSettings, SimVna)
