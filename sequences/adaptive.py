"""A search that chooses each look from the readings so far."""

import numpy as np
from numpy.typing import ArrayLike

from ..estimators import FieldOfView, MeasuredResponse
from ..estimators.model.geometry import Complex
from ..estimators.model.inputs import finite_array
from ..estimators.threads import one_thread
from .explorer import Explorer
from .informative import InformationGain

MEMORY = 512  # readings
CODEBOOK_POWER_WEIGHT = 0.3  # a codebook's weak looks are sidelobes, which real arrays make poorly
# A wrong model passes for fading, until a look is repeated: these looks repeat the strongest.
REPEATS = (14, 15)
STEADY = 1.25  # the largest of the readings over the smallest
STOPPING_CAUTION = 4.0  # log odds: a bound that ends the run must not dip even once by chance
MOST_RATED = 256  # of a codebook's looks, at one time


class AdaptiveSearch(Explorer):
    """Finds the best beam in few looks, by always measuring the one that will tell the most.

    Args:
        positions: (N, 2) element positions in wavelengths.
        noise: the floor, in the unit of the readings; fitted if not given.
        diversity: how many independently faded readings each power is the mean of.
        seed: the same seed and readings give the same looks.
        phase_steps: the array's number of equal phase steps, such as 64; None if continuous.
        active: (N,) false for each muted element.
        codebook: (K, N) the only looks that may be asked for.
        response: (N,) calibrated element gains, or a measured response.
        field_of_view: where paths can come from.
        target_loss_db: `done` turns true when the 90 % bound on the loss is within this.
    """

    def __init__(
        self,
        positions: ArrayLike,
        *,
        noise: float | None = None,
        diversity: float | None = None,
        seed: int | None = None,
        phase_steps: int | None = None,
        active: ArrayLike | None = None,
        codebook: ArrayLike | None = None,
        response: ArrayLike | MeasuredResponse | None = None,
        field_of_view: FieldOfView | None = None,
        target_loss_db: float | None = None,
    ) -> None:
        super().__init__(
            positions, noise, diversity, seed, phase_steps, active, response, field_of_view
        )
        if target_loss_db is not None and not 0 < target_loss_db < np.inf:
            raise ValueError(f"target_loss_db must be above zero, not {target_loss_db}")
        self._target_db = target_loss_db
        self._caution = 0.0 if target_loss_db is None else STOPPING_CAUTION
        self._codebook = None
        if codebook is not None:
            rows = finite_array("codebook", codebook, complex, "K", len(self._active))
            self._codebook = rows[:, self._active]
            if not self._codebook.any():
                raise ValueError("The codebook has no look that uses an active element: add one")
            self._spent = np.zeros(len(rows), bool)

    @property
    def done(self) -> bool:
        """Whether `target_loss_db` was given, and the bound on the loss is within it."""
        if self._target_db is None or not len(self._power):
            return False
        bound = self.estimate().loss_bound_db
        return bound is not None and bound <= self._target_db

    @one_thread()
    def ask(self) -> Complex:
        """The weights to measure next."""
        if self._codebook is None:
            repeat = self._told in REPEATS and self._model.diversity is None and len(self._power)
            return self._widen(self._looks[self._power.argmax()]) if repeat else self._probe()
        looks = self._stream(1, self._told).permutation(self._codebook[~self._spent])[:MOST_RATED]
        information = InformationGain(
            self._belief.sample(), self._power_weight + CODEBOOK_POWER_WEIGHT
        )
        return self._widen(looks[information(looks)[0].argmax()])

    @one_thread()
    def tell(self, weights: ArrayLike, power: float) -> None:
        """The weights as realised, asked for or not, and the power read: NaN if that failed.

        A power of zero or less counts as too weak to read.
        """
        look = self._hear(weights, power)
        # Unless readings are known to fade, a repeat would mostly repeat the same error.
        if self._codebook is not None and (self._model.diversity is None or np.isnan(power)):
            lengths = np.linalg.norm(self._codebook, axis=1) * np.linalg.norm(look)
            self._spent |= np.abs(self._codebook @ look.conj()) >= 0.99 * lengths
            self._spent &= not self._spent.all()
        if not np.isnan(power):
            self._remember(look, power, MEMORY)
            self._belief.update(self._looks, self._power)
            if self._told > REPEATS[-1] and self._is_steady():
                self._belief.expect_steady(self._looks, self._power)

    def _is_steady(self) -> bool:
        """Whether the look that was repeated, twice or more, read the same each time."""
        strongest = self._looks[self._power[: REPEATS[0]].argmax()]
        repeats = self._power[np.abs(self._looks - strongest).max(axis=1) < 1e-3]
        steady = len(repeats) > 2 and repeats.max() < STEADY * repeats.min()
        return self._model.diversity is None and bool(steady)
