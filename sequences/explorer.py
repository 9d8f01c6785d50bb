"""What the adaptive search and the tracker share: a posterior, and the probes that it wants."""

from dataclasses import replace
from numbers import Integral
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..estimators import Estimate, FieldOfView
from ..estimators.array.model import ArrayModel, Response
from ..estimators.array.states import StateTable
from ..estimators.geometry import Complex
from ..estimators.inputs import checked_array, checked_number, finite_array
from ..estimators.problem import BenchModel
from ..estimators.result import NOTHING_READ
from ..estimators.threads import one_thread
from .informative import FADING, STEADY, Strategy, best_flips_to_try, best_phases_to_try
from .protocol import NOWHERE, Proposal, Sequence

if TYPE_CHECKING:
    from ..estimators.posterior.summary import Channels

PENCIL_LIKENESS = 0.8  # derived: a look within 1 dB of a pencil beam is logged with its direction
FAILURES_KEPT = 0.8  # each look; set by hand, so that a failed reading is forgotten in about five


class Explorer(Sequence):
    """Works on the active elements alone: muted ones have zero weight in all that it returns."""

    _particles = 640  # more gain little, and a look must be chosen in a few milliseconds
    _steadiest: float | None = None  # see `Belief`

    def __init__(
        self,
        positions: ArrayLike,
        noise: float | None,
        diversity: float | None,
        seed: int | None,
        phase_steps: int | None,
        active: ArrayLike | None,
        response: Response,
        field_of_view: FieldOfView | None,
    ) -> None:
        from ..estimators.posterior.belief import Belief  # loads SciPy

        if phase_steps is not None and not (isinstance(phase_steps, Integral) and phase_steps > 1):
            raise ValueError(
                f"phase_steps must be a whole number over 1, or None, not {phase_steps}"
            )
        stated = None if phase_steps is None else StateTable.ideal(phase_steps)
        self._whole = whole = ArrayModel.of(positions, response, stated)
        self._active = whole.states.working(len(whole.places), active)
        self._array = whole.of_elements(self._active)
        self._looks, self._power = np.empty((0, len(self._array.places)), complex), np.empty(0)
        self._model = BenchModel(
            noise=checked_number("noise", noise, zero=True),
            diversity=checked_number("diversity", diversity, zero=False),
            array=self._array,
            field_of_view=field_of_view,
        )
        self._entropy = np.random.SeedSequence(seed).entropy
        self._told, self._failures = 0, 0.0
        self._belief = Belief(self._model, self._particles, self._stream(0), self._steadiest)
        self._estimate: Estimate | None = None

    def propose(self) -> Proposal:
        weights = self.ask()
        direction = self._whole.aim(weights)
        likeness = abs(np.vdot(self._whole.steer(*direction), weights)) ** 2
        is_pencil = likeness > PENCIL_LIKENESS * np.vdot(weights, weights).real
        return Proposal(weights, direction if is_pencil else NOWHERE)

    @property
    def has_estimate(self) -> bool:
        return len(self._power) > 0

    @one_thread()
    def estimate(self) -> Estimate:
        """The covariance, the beam of least expected loss, and a 90 % bound on that loss."""
        if not self.has_estimate:
            raise ValueError(NOTHING_READ)
        if self._estimate is None:
            found = self._summary()
            self._estimate = replace(
                found,
                covariance=self._widen(self._widen(found.covariance).T).T,
                beam=self._widen(found.beam),
                cross_term=None if found.cross_term is None else self._widen(found.cross_term),
                noise=found.noise if self._model.noise is None else self._model.noise,
            )
        return self._estimate

    def _summary(self) -> Estimate:
        return self._belief.estimate()

    def _likely_channels(self) -> tuple["Channels", Strategy]:
        """What the next look is chosen by, and how."""
        return self._belief.sample(), FADING

    def _stream(self, *key: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self._entropy, spawn_key=key))

    def _widen(self, values: Complex) -> Complex:
        full = np.zeros((*values.shape[:-1], len(self._active)), complex)
        full[..., self._active] = values
        return full

    @property
    def _power_weight(self) -> float:
        """Failed readings may be ones under the meter's range, so they call for stronger looks."""
        return self._failures / 2

    def _probe(self, power_weight: float = 0.0) -> Complex:
        """The most telling look that the array can make. It depends only on what has been told."""
        length, rng = len(self._active) ** -0.5, self._stream(1, self._told)
        weight = self._power_weight + power_weight
        (channels, strategy), states = self._likely_channels(), self._array.states
        if states.is_one_bit and strategy is STEADY:
            return self._widen(best_flips_to_try(channels, states, weight, length, rng))
        phases = best_phases_to_try(channels, strategy, weight, self._array.places, length, rng)
        return self._widen(length * states.along(phases))

    def _hear(self, weights: ArrayLike, power: float) -> Complex:
        """Check and count a look, and return its active weights."""
        look = finite_array("weights", weights, complex, len(self._active))
        if np.isinf(checked_array("power", power, float)):
            raise ValueError("power is infinite: give NaN for a reading that failed")
        self._told += 1
        self._failures = FAILURES_KEPT * self._failures + (not power > 0)
        return np.asarray(look[self._active])

    def _remember(self, look: Complex, power: float, memory: int) -> None:
        self._looks = np.vstack([self._looks, look])[-memory:]
        self._power = np.append(self._power, power)[-memory:]
        self._estimate = None
