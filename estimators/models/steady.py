"""One field at each element, about a plane wave: a steady scene, on an array with any errors."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..bound import Draws
from ..geometry import AMPLITUDE_DB_PER_NEPER, Real, squares
from ..posterior.steady.belief import FIT_ROUNDS, SteadyBelief
from ..result import Estimate
from .base import Mask, Model

MOST_LOOKS = 512  # more take longer, and the errors of the shifters' states then limit the answer
MOST_WORK = 2**25  # multiplications in one step of the fit: several seconds in all
LEAST_BOUND_DB = 0.02  # derived: the loss to errors of 4°, which steered looks can hardly see


class Steady(Model):
    """The search's steady posterior, fitted to readings that were all taken beforehand."""

    name = "steady"

    def applies(self) -> bool:
        problem, sizes = self.problem, (min(len(self.readings), MOST_LOOKS), 2 * self.elements)
        is_quick = min(sizes) ** 2 * max(sizes) <= MOST_WORK and self.is_small
        # With no geometry it is a free fit of rank one, which is safe only if nothing fades.
        may_be_steady = problem.steady or (problem.is_unrepeated and problem.array.has_geometry)
        return bool(is_quick and may_be_steady and problem.power.max() > 0)

    def predict(self, known: Mask, wanted: Mask) -> Real:
        # Each fold starts afresh: modes that had seen the left-out looks would predict too well.
        modes = (self._belief if known.all() else self._fitted(known, rounds=1)).modes
        guesses = modes.guesses
        fields = modes.states(guesses).receive(self.readings.weights[wanted], guesses.field)
        each = squares(fields + guesses.leak) + guesses.floor**2
        return np.asarray(each @ np.exp(modes.log_weight) + self.readings.pedestal + 1e-30)

    def fit(self) -> Estimate:
        return self._estimate

    def draw(self) -> Draws:
        least_db = max(self._estimate.loss_bound_db or 0, LEAST_BOUND_DB)
        return replace(self._belief.draws(), least_db=least_db)

    @cached_property
    def _estimate(self) -> Estimate:
        return self._belief.estimate()

    @cached_property
    def _belief(self) -> SteadyBelief:
        belief = self._fitted(np.ones(len(self.readings), bool), FIT_ROUNDS)
        belief.modes.add_mirror_images()
        return belief

    def _fitted(self, known: Mask, rounds: int) -> SteadyBelief:
        looks, power = self.problem.of_looks(known).with_weak_looks()
        rng = np.random.default_rng(0)
        used = np.union1d(rng.permutation(len(power))[:MOST_LOOKS], [power.argmax()])
        rng.shuffle(used)  # in a raster's own order, a slope of the pattern would pass for drift
        belief = SteadyBelief(self.problem, self.elements, seed=0)
        if (scatter_db := self.problem.scatter_db) is not None:
            belief.scatter = (scatter_db / AMPLITUDE_DB_PER_NEPER) ** 2
        belief.fit(looks[used], power[used], rounds)
        return belief
