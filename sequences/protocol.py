"""What the control loop asks of any way to choose looks."""

from typing import Protocol

import numpy as np
from numpy.typing import NDArray


class Sequence(Protocol):
    """Proposes looks, and hears what each gave."""

    def ask(self) -> NDArray[np.complex128]:
        """The weights to measure next."""

    def tell(self, weights: NDArray[np.complex128], power: float) -> None:
        """The weights as realised, and the power: NaN if unread, 0 if below the meter's range."""
