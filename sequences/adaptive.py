"""A search that chooses each look from the readings so far."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..estimators import Estimate, FieldOfView
from ..estimators.array.model import Response
from ..estimators.geometry import AMPLITUDE_DB_PER_NEPER, Complex
from ..estimators.inputs import checked_array, checked_scatter, checked_target, finite_array
from ..estimators.problem import Problem
from ..estimators.scatter import ScatterTest
from ..estimators.threads import one_thread
from .explorer import Explorer
from .informative import LEARNT, STEADY, InformationGain, Strategy, best_test_of_states

if TYPE_CHECKING:
    from ..estimators.posterior.learnt import LonePath
    from ..estimators.posterior.summary import Channels

# Readings; more would slow each look, and add little. A large surface needs more in a room that
# scatters much, and gets the second number.
MEMORY, LARGE_MEMORY, LARGE_ARRAY = 512, 1024, 128
# Tuned on `search captures`: a codebook's weak looks are side lobes, which real arrays make poorly.
CODEBOOK_POWER_WEIGHT = 0.3
MOST_RATED = 256  # of a codebook's looks at one time, which bounds a look's time
# While nothing shows whether the scene is steady, these looks repeat the strongest. The ones before
# them find a beam well over the floor. A fading scene mostly needs one repeat, a steady one three.
REPEATS = range(4, 9)
# Log odds, tuned on `search stopping`: a bound that ends the run must not dip even once by chance.
STOPPING_CAUTION = 2.0


class AdaptiveSearch(Explorer):
    """Finds the best beam in few looks, by always measuring the one that will tell the most.

    Args:
        positions: (N, 2) element positions in wavelengths.
        noise: the floor, in the unit of the readings; fitted if not given.
        diversity: how many independently faded readings each power is the mean of.
        scatter_db: says that the scene is steady, and that looks repeat to this many dB rms.
            With neither this nor `diversity`, the search finds out which is the case.
        seed: the same seed and readings give the same looks.
        phase_steps: the array's number of equal phase steps, such as 64; None if continuous.
        active: (N,) false for each muted element.
        codebook: (K, N) the only looks that may be asked for.
        response: (N,) calibrated element gains, or a measured or learnt response.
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
        response: Response = None,
        field_of_view: FieldOfView | None = None,
        target_loss_db: float | None = None,
        scatter_db: float | None = None,
    ) -> None:
        from ..estimators.posterior.steady.belief import SteadyBelief  # loads SciPy

        super().__init__(
            positions, noise, diversity, seed, phase_steps, active, response, field_of_view
        )
        self._target_db = checked_target(target_loss_db)
        seed = int(self._stream(2).integers(2**63))
        self._steady, self._is_steady = (
            SteadyBelief(self._model, len(self._array.places), seed),
            False,
        )
        if (scatter_db := checked_scatter(scatter_db, diversity)) is not None:
            self._steady.scatter = (scatter_db / AMPLITUDE_DB_PER_NEPER) ** 2
        told = scatter_db is not None or diversity is not None
        self._test = None if told else ScatterTest(self._model.noise)
        self._lone_path: LonePath | None = None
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
        if self._target_db is None or not self.has_estimate:
            return False
        if self._is_in_doubt and self._told < REPEATS.stop:  # a steady scene would test the states
            return False
        bound = self.estimate().loss_bound_db
        return bound is not None and bound <= self._target_db

    @one_thread()
    def ask(self) -> Complex:
        """The weights to measure next."""
        if self._codebook is not None:
            unused = self._codebook[~self._spent]
            looks = self._stream(1, self._told).permutation(unused)[:MOST_RATED]
            weight = self._power_weight + CODEBOOK_POWER_WEIGHT
            worth, _ = InformationGain(*self._likely_channels(), weight)(
                self._array.realised(looks)
            )
            return self._widen(looks[worth.argmax()])
        if self._is_in_doubt and self._told in REPEATS and (self._power > 0).any():
            return self._widen(self._looks[self._power.argmax()])
        look = self._probe()
        if self._is_steady and not self._lone_path and (doubted := self._steady.to_test_states()):
            rng, probe = self._stream(4, self._told), look[self._active]
            return self._widen(best_test_of_states(doubted, probe, self._power_weight, rng))
        return look

    def tell(self, weights: ArrayLike, power: float) -> None:
        """The weights as realised, asked for or not, and the power read: NaN if that failed.

        A power of zero or less counts as too weak to read.
        """
        self.observe(weights, power, [power])

    @one_thread()
    def observe(self, weights: ArrayLike, power: float, readings: ArrayLike) -> None:
        """As `tell`, with the look's single readings, whose scatter shows whether the scene fades.

        A reading that is NaN, in a look that has a power, was too weak to read.
        """
        singles = checked_array("power" if np.ndim(power) else "readings", readings, float, "R")
        look = self._hear(weights, power)
        # Unless readings are known to fade, a repeat would mostly repeat the same error.
        if self._codebook is not None and (self._model.diversity is None or np.isnan(power)):
            lengths = np.linalg.norm(self._codebook, axis=1) * np.linalg.norm(look)
            self._spent |= np.abs(self._codebook @ look.conj()) >= 0.99 * lengths
            self._spent &= not self._spent.all()
        if np.isnan(power):
            return
        self._remember(look, power, LARGE_MEMORY if len(look) > LARGE_ARRAY else MEMORY)
        if self._test is not None and power > 0 and np.isfinite(singles).any():
            self._test.add(look, np.where(np.isfinite(singles), singles, 0))
            self._steady.scatter = self._test.scatter
        said_steady = self._test.steady if self._test else self._steady.scatter is not None
        was_steady, self._is_steady = self._is_steady, bool(said_steady and self._power.max() > 0)
        up_to_date = self._is_steady == was_steady and not self._lone_path
        fades = said_steady is False if self._test else self._model.diversity is not None
        self._lone_path = None if fades else self._learnt_scene()
        if not self._lone_path:
            belief = self._steady if self._is_steady else self._belief
            update = self._steady.follow if self._is_steady else self._belief.update
            (update if up_to_date else belief.fit)(self._array.realised(self._looks), self._power)

    @property
    def _is_in_doubt(self) -> bool:
        """Whether nothing shows yet if the scene is steady."""
        return self._test is not None and self._test.steady is None

    def _learnt_scene(self) -> "LonePath | None":
        """A learnt response predicts one steady path far more closely than the other models do."""
        from ..estimators.posterior.learnt import LonePath

        if not self._array.learnt:
            return None
        looks, power = self._looks, self._power
        read = power > 0
        problem = Problem(looks[read], power[read], looks[~read], **vars(self._model))
        return LonePath.if_likely(problem)

    def _summary(self) -> Estimate:
        caution = 0.0 if self._target_db is None else STOPPING_CAUTION
        if self._lone_path:
            return self._lone_path.estimate(caution)
        if self._is_steady:
            return self._steady.estimate(self._array.states, self._target_db)
        return self._belief.estimate(caution)

    def _likely_channels(self) -> tuple["Channels", Strategy]:
        if self._lone_path:
            return self._lone_path.sample(self._stream(3, self._told)), LEARNT
        return (self._steady.sample(), STEADY) if self._is_steady else super()._likely_channels()
