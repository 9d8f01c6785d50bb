"""Any covariance at all: the model that assumes nothing about the array or the scene."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..bound import Draws
from ..geometry import Complex, Real
from ..likelihood.exact import FIRST_RANK, exact_fit
from ..likelihood.fits import as_estimate, exact_ml
from ..likelihood.looks import are_steered
from ..likelihood.low_rank import RankSolver, can_test, misfit, strongest_look
from ..likelihood.outliers import HEAVY_TAIL
from ..likelihood.readings import FOLDS, Fit, Readings, folds_of
from ..result import Estimate, leading_modes
from .base import Mask, Model
from .steady import Steady

# Leaving out a fold moves the beam by 1 / (folds − 1) of its own mean loss, and the mean of five
# draws is near this quantile. Derived: a loss of two degrees of freedom passes 2.3 times its mean
# once in ten.
JACKKNIFE_QUANTILE, JACKKNIFE_MARGIN = 0.6, 2.5 * (FOLDS - 1)
# Ranks that leave up to this many times the best one's variance join its answer. Their mean
# predicts the surface of the `measured_data` benchmark better than any one of them.
PEER_VARIANCE = 3


class _Ranked(NamedTuple):
    akaike: float
    variance: float
    rank: int
    fit: Fit


class Free(Model):
    """Of a low rank if the looks can show which, and otherwise of any rank."""

    name = "free"

    def applies(self) -> bool:
        if self.problem.scatter_db is not None and Steady(self.problem).applies():
            return False  # a steady scene has a rank of one, and that model allows for any
        if not self.problem.array.has_geometry:
            return True
        return self.has_small_geometry and self._is_determined()

    def predict(self, known: Mask, wanted: Mask) -> Real:
        part = self.readings[known]
        fit = RankSolver(min(FIRST_RANK, self.elements), None)(part, HEAVY_TAIL)
        if self._low_ranks:
            fit = RankSolver(self._low_ranks[0].rank, fit.covariance)(part, HEAVY_TAIL)
        return self.readings[wanted].expected(fit)

    def fit(self) -> Estimate:
        if not self._low_ranks:
            return replace(exact_ml(self.problem), method=self.name)
        best, *others = self._low_ranks
        peers = [best.fit] + [
            each.fit
            for each in others
            if each.variance < PEER_VARIANCE * best.variance
            and len(self.readings) > 2 * each.fit.parameters
        ]
        covariance = np.mean([fit.covariance for fit in peers], axis=0)
        noise = float(np.mean([fit.noise for fit in peers]))
        mean = replace(best.fit, covariance=covariance, noise=noise)
        return as_estimate(self.name, self.problem, mean)

    def draw(self) -> Draws | None:
        """The jackknife: a fit without each fold."""
        readings, best = self.readings, next(iter(self._low_ranks), None)
        if len(readings) < FOLDS or are_steered(readings.weights):
            return None
        waves = []
        for fold in range(FOLDS):
            part = readings[folds_of(len(readings)) != fold]
            fit = RankSolver(best.rank, best.fit.covariance)(part) if best else exact_fit(part)
            values, vectors = leading_modes(fit.covariance, FIRST_RANK)
            waves.append((vectors * np.sqrt(np.maximum(values, 0))).T)
        return Draws(np.stack(waves, axis=1), quantile=JACKKNIFE_QUANTILE, margin=JACKKNIFE_MARGIN)

    @cached_property
    def _low_ranks(self) -> list[_Ranked]:
        """Each that there are looks enough to test, the best first.

        Low ranks have many local minima, so each starts from the rank above, and the lowest also
        from the strongest look.
        """
        readings, fits, start = self.readings, [], None
        if not self._is_determined():
            return []
        for rank in range(min(FIRST_RANK, self.elements), 0, -1):
            fits.append(_ranked(readings, rank, start))
            start = fits[-1].fit.covariance
        fits.append(_ranked(readings, 1, strongest_look(readings)))
        tested = (each for each in fits if can_test(readings, each.rank))
        return sorted(tested, key=lambda each: each.akaike)

    def _is_determined(self) -> bool:
        return can_test(self.readings, 1) and not are_steered(self.readings.weights)


def _ranked(readings: Readings, rank: int, start: Complex | None) -> _Ranked:
    solve = RankSolver(rank, start)
    solve(readings, HEAVY_TAIL)  # which has fewer local minima
    fit = solve(readings)
    count, free, total = len(readings), fit.parameters + 1, misfit(readings, fit)
    akaike = count * (np.log(total) + 2 * free / max(count - free - 1, 1))
    return _Ranked(float(akaike), total / max(count - fit.parameters, 1), rank, fit)
