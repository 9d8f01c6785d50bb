"""One field at each element, about a plane wave: a steady scene, on an array with any errors."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..array.states import CONTINUOUS, StateTable
from ..bound import Draws
from ..geometry import AMPLITUDE_DB_PER_NEPER, Real, squares
from ..posterior.steady.belief import FIT_ROUNDS, SteadyBelief
from ..problem import Problem
from ..result import Estimate
from .base import Mask, Model

MOST_LOOKS = 512  # more take longer, and the errors of the shifters' states then limit the answer
MOST_WORK = 2**25  # multiplications in one step of the fit: several seconds in all
# A surface has no other model, so it is fitted whatever its size, with fewer modes and starts. The
# patience is such that all other arrays get them all.
MOST_SURFACE_LOOKS, PATIENCE = 1024, 12
WEAK_LOOK = 16  # times what a random look gets of the cells; a direct path may add that much
LEAST_BOUND_DB = 0.02  # derived: the loss to errors of 4°, which steered looks can hardly see
# A sweep never tries the learnt states' best beam, as a search does, so it misses what each channel
# has of its own there. Tuned on `real_search`: without this, a third of the bounds fail.
LEARNT_STATES_DB = 0.2


class Steady(Model):
    """The search's steady posterior, fitted to readings that were all taken beforehand."""

    name = "steady"

    def applies(self) -> bool:
        problem, sizes = self.problem, (min(len(self.readings), MOST_LOOKS), 2 * self.elements)
        is_quick = min(sizes) ** 2 * max(sizes) <= MOST_WORK or self._is_surface
        # With no geometry it is a free fit of rank one, which is safe only if nothing fades.
        may_be_steady = problem.steady or (problem.is_unrepeated and problem.array.has_geometry)
        return bool(is_quick and self.is_small and may_be_steady and problem.power.max() > 0)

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
        least_db = max(least_db, self._unexplained_db() if self._is_surface else 0)
        draws, is_learnt = self._belief.draws(self._states), self._estimate.beam_is_on_steps
        return replace(draws, least_db=least_db, allowance_db=LEARNT_STATES_DB * is_learnt)

    def _unexplained_db(self) -> float:
        """What the fitted noise costs if it is the cells' errors. Few weak looks cannot tell."""
        modes, problem = self._belief.modes, self.problem
        signal, typical = squares(modes.guesses.field).mean(axis=1), np.median(problem.power)
        if len(self.readings) > 2 * self.elements or typical > WEAK_LOOK * signal[0]:
            return 0.0
        scatter, _, stray, _ = modes.readings[modes.guesses.reading].T
        shares = 2 * stray**2 + 2 * scatter * typical / signal * (problem.scatter_db is None)
        shares += modes.guesses.floor**2 / signal * (problem.noise is None)
        return float(10 * np.log10(1 + np.exp(modes.log_weight) @ shares))

    @cached_property
    def _estimate(self) -> Estimate:
        return self._belief.estimate(self._states)

    @cached_property
    def _bench(self) -> Problem:
        """The problem, with one bit if its looks are all ±1 and its states are not known."""
        array, weights = self.problem.array, self.problem.weights
        is_signs = np.allclose(weights[weights != 0] ** 2, np.abs(weights).max() ** 2)
        if not (array.states.is_continuous and array.has_geometry and is_signs):
            return self.problem
        return replace(self.problem, array=replace(array, states=StateTable.ideal(2)))

    @property
    def _is_surface(self) -> bool:
        return self._bench.array.states.is_one_bit

    @property
    def _states(self) -> StateTable:
        """Those between which the bound must hold."""
        return self._bench.array.states if self._is_surface else CONTINUOUS

    @cached_property
    def _belief(self) -> SteadyBelief:
        belief = self._fitted(np.ones(len(self.readings), bool), FIT_ROUNDS)
        if not self._is_surface:  # there a conjugate that leads would push all other sizes out
            belief.modes.add_mirror_images()
        return belief

    def _fitted(self, known: Mask, rounds: int) -> SteadyBelief:
        looks, power = self.problem.of_looks(known).with_weak_looks()
        rng = np.random.default_rng(0)
        most = MOST_SURFACE_LOOKS if self._is_surface else MOST_LOOKS
        used = np.union1d(rng.permutation(len(power))[:most], [power.argmax()])
        rng.shuffle(used)  # in a raster's own order, a slope of the pattern would pass for drift
        belief = SteadyBelief(self._bench, self.elements, seed=0)
        if (scatter_db := self.problem.scatter_db) is not None:
            belief.scatter = (scatter_db / AMPLITUDE_DB_PER_NEPER) ** 2
        belief.fit(looks[used], power[used], rounds, PATIENCE)
        return belief
