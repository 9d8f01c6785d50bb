"""What the adaptive search and the tracker share: a posterior, and the probes that it wants."""

from dataclasses import replace
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from ..estimators import Estimate, FieldOfView, MeasuredResponse
from ..estimators.model.geometry import Complex
from ..estimators.model.inputs import checked_array, checked_number, checked_response, finite_array
from ..estimators.model.problem import Problem
from ..estimators.threads import one_thread
from .informative import best_phases_to_try


class Explorer:
    """Works on the active elements alone: muted ones have zero weight in all that it returns."""

    _particles = 640  # more gain little, and a look must be chosen in a few milliseconds

    def __init__(
        self,
        positions: ArrayLike,
        noise: float | None,
        diversity: float | None,
        seed: int | None,
        phase_steps: int | None,
        active: ArrayLike | None,
        response: ArrayLike | MeasuredResponse | None,
        field_of_view: FieldOfView | None,
    ) -> None:
        from ..estimators.posterior.belief import Belief  # loads Numba

        every = finite_array("positions", positions, float, "N", 2)
        on = np.ones(len(every), bool) if active is None else active
        self._active = checked_array("active", on, bool, len(every))
        if not self._active.any():
            raise ValueError("No element is active: a beam needs at least one")
        if phase_steps is not None and not (isinstance(phase_steps, Integral) and phase_steps > 1):
            raise ValueError(
                f"phase_steps must be a whole number over 1, or None, not {phase_steps}"
            )
        self._positions, self._phase_steps = every[self._active], phase_steps
        known = checked_response(response, len(every))
        if isinstance(known, MeasuredResponse):
            known = replace(known, response=known.response[:, self._active])
        elif known is not None:
            known = known[self._active]
        self._looks, self._power = np.empty((0, len(self._positions)), complex), np.empty(0)
        self._bench = Problem(
            self._looks,
            self._power,
            self._looks,
            checked_number("noise", noise, zero=True),
            checked_number("diversity", diversity, zero=False),
            positions=self._positions,
            response=checked_response(known, len(self._positions)),
            field_of_view=field_of_view,
        )
        self._entropy = np.random.SeedSequence(seed).entropy
        self._told, self._failures, self._caution = 0, 0.0, 0.0
        self._belief = Belief(self._bench, self._particles, self._stream(0))
        self._estimate: Estimate | None = None

    @one_thread()
    def estimate(self) -> Estimate:
        """The covariance, the beam of least expected loss, and a 90 % bound on that loss."""
        if not len(self._power):
            raise ValueError("There is no reading to estimate from: measure at least one look")
        if self._estimate is None:
            found = self._belief.estimate(self._caution)
            self._estimate = replace(
                found,
                covariance=self._widen(self._widen(found.covariance).T).T,
                beam=self._widen(found.beam),
                noise=found.noise if self._bench.noise is None else self._bench.noise,
            )
        return self._estimate

    def _stream(self, *key: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self._entropy, spawn_key=key))

    def _widen(self, values: Complex) -> Complex:
        full = np.zeros((*values.shape[:-1], len(self._active)), complex)
        full[..., self._active] = values
        return full

    @property
    def _greed(self) -> float:
        """Failed readings may be ones under the meter's range, so they call for stronger looks."""
        return self._failures / 2

    def _probe(self, greed: float = 0.0) -> Complex:
        """The most telling look that the array can make. It depends only on what has been told."""
        length, rng = len(self._active) ** -0.5, self._stream(1, self._told)
        phases = best_phases_to_try(
            self._belief.sketch(), self._positions, length, self._greed + greed, rng
        )
        if self._phase_steps is not None:
            step = 2 * np.pi / self._phase_steps
            phases = np.rint(phases / step) * step
        return self._widen(length * np.exp(1j * phases))

    def _hear(self, weights: ArrayLike, power: float) -> Complex:
        """Check and count a look, and return its active weights."""
        look = finite_array("weights", weights, complex, len(self._active))
        if np.isinf(checked_array("power", power, float)):
            raise ValueError("power is infinite: give NaN for a reading that failed")
        self._told += 1
        self._failures = 0.8 * self._failures + (not power > 0)
        return np.asarray(look[self._active])

    def _remember(self, look: Complex, power: float, memory: int) -> None:
        self._looks = np.vstack([self._looks, look])[-memory:]
        self._power = np.append(self._power, power)[-memory:]
        self._estimate = None
