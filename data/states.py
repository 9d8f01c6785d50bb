"""What an array's raw states really do, as a table or a calibration gives it."""

import base64
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

MAX_STATES = 2**20  # of all channels together, which is about what a log's settings can hold
_STORED = "<c8"


@dataclass(frozen=True, eq=False)
class KnownStates:
    """The gain in every pair of states, at one frequency."""

    phase_states: NDArray[np.int64]  # (P,) raw
    gain_states: NDArray[np.int64]  # (G,) raw, with full gain first
    gains: NDArray[np.complex128]  # (1 or N, G, P) what the hardware multiplies by, as S21 is

    def only(self, phase_states: NDArray[np.int64], gain_states: NDArray[np.int64]) -> Self:
        """Those of these states that it knows, in their order here."""

        def places(wanted: NDArray[np.int64], known: NDArray[np.int64]) -> NDArray[np.intp]:
            _, order, found = np.intersect1d(wanted, known, return_indices=True)
            return found[order.argsort()]

        p, g = places(phase_states, self.phase_states), places(gain_states, self.gain_states)
        return type(self)(self.phase_states[p], self.gain_states[g], self.gains[:, g][:, :, p])

    def levelled(self) -> Self:
        """With each element's own gain and phase taken out, so that only its states remain."""
        full = self.gains[:, 0]
        own = np.sqrt(np.mean(np.abs(full) ** 2, axis=1)) * np.exp(
            1j * np.angle(full @ full[0].conj())
        )
        return replace(self, gains=self.gains / own[:, None, None])

    def stored(self) -> dict[str, Any]:
        """As JSON holds it."""
        return {
            "phase_states": self.phase_states.tolist(),
            "gain_states": self.gain_states.tolist(),
            "gains": base64.b64encode(self.gains.astype(_STORED).tobytes()).decode(),
        }

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> Self:
        """The inverse of `stored`."""
        phases, levels = (
            np.array(stored[key], np.int64) for key in ("phase_states", "gain_states")
        )
        gains = np.frombuffer(base64.b64decode(stored["gains"]), _STORED).astype(np.complex128)
        return cls(phases, levels, gains.reshape(-1, len(levels), len(phases)))
