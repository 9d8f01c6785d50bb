"""The beams of an array that is steered by number, as a log keeps them among its settings."""

import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from .log.layout import BEAM_TABLE, Header


@dataclass(frozen=True, eq=False)
class NumberedBeams:
    """A row for each beam, in the order of the user's table."""

    numbers: tuple[int, ...]  # what the driver is given
    aims_deg: NDArray[np.float64]  # (B, 2) azimuths and elevations; NaN where not given
    weights: NDArray[np.complex128]  # (B, N), of unit norm at full gain
    weights_known: bool  # if not, they are those of ideal beams with these aims

    @classmethod
    def of(cls, header: Header) -> Self | None:
        """Those of the header's own array; None if it is set by weights."""
        if not (header.is_wide and (stored := json.loads(header.settings).get(BEAM_TABLE))):
            return None
        weights = np.array(stored["real"]) + 1j * np.array(stored["imag"])
        aims_deg = np.array(stored["aims_deg"], float)
        return cls(tuple(stored["numbers"]), aims_deg, weights, stored["weights_known"])

    def stored(self) -> dict[str, Any]:
        """The value of the setting `BEAM_TABLE`."""
        return {
            "numbers": list(self.numbers),
            "aims_deg": np.where(np.isnan(self.aims_deg), np.array(None), self.aims_deg).tolist(),
            "real": self.weights.real.tolist(),
            "imag": self.weights.imag.tolist(),
            "weights_known": self.weights_known,
        }

    @cached_property
    def rows(self) -> dict[int, int]:
        """Each number's row."""
        return {number: row for row, number in enumerate(self.numbers)}

    def nearest(self, weights: NDArray[np.complex128]) -> int:
        """The number of the beam that is most like these weights."""
        likeness = np.abs(self.weights @ weights.conj()) / np.linalg.norm(self.weights, axis=1)
        return self.numbers[int(likeness.argmax())]
