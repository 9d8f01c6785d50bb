"""Geometry-free fits of a fixed rank: a scene that does not fade has a rank of one."""

from dataclasses import replace

import numpy as np

from .exact import FIRST_RANK, Factor
from .geometry import Complex
from .looks import are_real
from .readings import Fit, Readings
from .scoring import Scored, scored, without_outliers


class RankSolver:
    """Fits one rank, each time from its last answer."""

    def __init__(self, rank: int, start: Complex | None) -> None:
        self._rank, self._start = rank, start

    def __call__(self, readings: Readings, tail: float = 0.0) -> Fit:
        factor = Factor(readings, tail)
        if self._start is None:
            factor.start_cold(self._rank)
        else:
            factor.start_from(self._start, self._rank)
        factor.descend()
        fit = factor.fit()
        self._start = fit.covariance
        return replace(fit, parameters=parameters(readings, self._rank))


def parameters(readings: Readings, rank: int) -> int:
    """The real numbers in a Q of this rank that the looks can see, and the floor."""
    elements = int(np.count_nonzero(readings.weights.any(axis=0)))
    rank = min(rank, elements)
    count = rank * (2 * elements - rank)
    return ((count + rank) // 2 if are_real(readings.weights) else count) + (readings.noise is None)


def best_rank(readings: Readings, guess: Complex | None) -> tuple[int, Scored] | None:
    """The best-scoring rank and its fit, if there are looks enough for any.

    Low ranks have many local minima, so each starts from the rank above, and the lowest from
    `guess` as well.
    """
    fits, start = [], None
    if len(readings) < parameters(readings, 1) + 4:
        return None
    for rank in range(min(FIRST_RANK, readings.weights.shape[1]), 0, -1):
        solve = RankSolver(rank, start)
        if len(readings) < parameters(readings, rank) + 4:
            start = solve(readings, 0.5).covariance
        else:
            fits.append((rank, without_outliers(readings, solve)))
            start = fits[-1][1].fit.covariance
    if guess is not None:
        fits.append((1, without_outliers(readings, RankSolver(1, guess))))
    return min(fits, key=lambda pair: pair[1].score)


def mirror_twin(readings: Readings, rank: int, found: Scored) -> Scored:
    """The fit nearest the channel's mirror image, which steered looks read just the same."""
    mirrored = found.fit.covariance[::-1, ::-1].conj()
    return scored(readings, RankSolver(rank, mirrored)(readings[found.kept]), found.kept)
