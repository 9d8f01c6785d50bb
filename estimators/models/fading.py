"""A few clusters of paths that fade independently: the paper's channel, with a known geometry."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..bound import Draws
from ..geometry import Real
from ..likelihood.angular import AngularSolver
from ..likelihood.fits import as_estimate
from ..likelihood.outliers import HEAVY_TAIL
from ..likelihood.readings import strong_and_random
from ..posterior.belief import Belief
from ..problem import Problem
from ..result import Estimate, top_beam
from ..threads import one_thread
from .base import Mask, Model
from .steady import Steady

PARTICLES, MOVES = 384, 20
MOST_LOOKS, MOST_TABLE_ENTRIES = 2048, 2**24  # of a posterior; more take seconds and gigabytes
# With more looks than the first, the posterior mean is no better on `estimator_accuracy` than the
# likelihood's peak. With more than the second it gives only the bound, from a sample, to save time.
FEW_LOOKS, BOUND_LOOKS = 64, 256
# The posterior's share in between. Tuned on `estimator_accuracy`: a half is better near the floor,
# and worse far above it, where the posterior's few rays are too coarse.
POSTERIOR_SHARE = 0.25
# The share of the signal that may hide in a fitted floor: that of errors of 21° rms. Without it,
# bounds fail on the `honesty` benchmark; more only widens them.
MOST_SCATTERED = 0.15


@one_thread()
def bayes(problem: Problem) -> Estimate:
    """The method of that name: the posterior alone."""
    belief, count = _posterior(problem), len(problem.power) + len(problem.below_floor)
    found = belief.estimate()
    if belief.heard == count:
        return found
    note = f"bayes used a random {belief.heard} of the {count} looks: angular_ml uses them all"
    return replace(found, warnings=(*found.warnings, note))


def _posterior(problem: Problem) -> Belief:
    """The same readings always give the same answer: the particles have a seed of their own."""
    rng = np.random.default_rng(0)
    belief = Belief(problem, PARTICLES, rng)
    looks, power = problem.with_weak_looks()
    most = min(MOST_LOOKS, MOST_TABLE_ENTRIES // len(belief.grid.response))
    used = rng.permutation(len(power))[:most]
    belief.fit(looks[used], power[used], MOVES)
    return belief


class Fading(Model):
    """The likeliest paths predict, as they are quick to find. The posterior gives the draws."""

    name = "fading"

    def applies(self) -> bool:
        # Steady readings would be taken for a sign of a poor array.
        is_steady = self.problem.steady and Steady(self.problem).applies()
        return self.has_small_geometry and not is_steady

    def predict(self, known: Mask, wanted: Mask) -> Real:
        return self.readings[wanted].expected(self._solve(self.readings[known], HEAVY_TAIL))

    def fit(self) -> Estimate:
        posterior = replace(self._summary, method=self.name)
        # On readings of unknown scatter, the posterior alone may take a real peak for an outlier.
        are_few = len(self.readings) <= FEW_LOOKS and self.problem.diversity is not None
        if are_few or self._belief.doubts_model:
            return posterior
        peak = as_estimate(self.name, self.problem, self._solve(self.readings))
        if len(self.readings) > BOUND_LOOKS:
            return peak
        mean = peak.covariance + POSTERIOR_SHARE * (posterior.covariance - peak.covariance)
        noise = peak.noise + POSTERIOR_SHARE * (posterior.noise - peak.noise)
        return replace(peak, covariance=mean, beam=top_beam(mean), noise=noise, objective=None)

    def draw(self) -> Draws:
        draws, signal = self._belief.draws(), self._summary.covariance.trace().real / self.elements
        if self.problem.noise is not None or not signal > 0:
            return draws
        # A floor that was fitted may in part be signal that the elements' errors scatter.
        scattered_db = 10 * np.log10(1 + min(self._summary.noise / signal, MOST_SCATTERED))
        return replace(draws, allowance_db=draws.allowance_db + float(scattered_db))

    @cached_property
    def _solve(self) -> AngularSolver:
        return AngularSolver(self.problem)

    @cached_property
    def _belief(self) -> Belief:
        used = strong_and_random(self.readings.power, BOUND_LOOKS)
        return _posterior(self.problem.of_looks(np.isin(np.arange(len(self.readings)), used)))

    @cached_property
    def _summary(self) -> Estimate:
        return self._belief.estimate()
