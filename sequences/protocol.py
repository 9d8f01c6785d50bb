"""What the control loop asks of any way to choose looks."""

import math
from typing import NamedTuple, Protocol

from ..estimators import Estimate
from ..estimators.geometry import Complex, Real

NOWHERE = (math.nan, math.nan)


class Proposal(NamedTuple):
    """A look to measure, with what the log says of it."""

    weights: Complex
    direction_deg: tuple[float, float] = NOWHERE  # azimuth and elevation, if it is a pencil beam
    serving: bool = False  # the best beam so far, and not a probe


class Sequence(Protocol):
    """Proposes looks, and hears what each gave. A subclass needs only `ask` and `tell`."""

    def ask(self) -> Complex:
        """The weights to measure next."""

    def tell(self, weights: Complex, power: float) -> None:
        """The weights as realised, and the power: NaN if unread, 0 if below the meter's range."""

    def propose(self) -> Proposal:
        """As `ask`, with the look's direction and whether it serves."""
        return Proposal(self.ask())

    def observe(self, weights: Complex, power: float, readings: Real) -> None:
        """As `tell`, with the single readings that the power is the mean of."""
        self.tell(weights, power)

    @property
    def done(self) -> bool:
        """Whether it needs no more looks."""
        return False

    @property
    def has_estimate(self) -> bool:
        """Whether `estimate` would answer now."""
        return False

    def estimate(self) -> Estimate:
        """What the sequence itself makes of the readings so far."""
        raise ValueError("This sequence makes no estimate: give its readings to `estimate`")
