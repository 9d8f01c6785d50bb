"""Geometry-free fits of a fixed rank: a scene that does not fade has a rank of one."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..geometry import Complex
from ..result import top_beam
from .exact import FIRST_RANK, Factor
from .looks import are_real, are_steered
from .readings import Fit, Readings
from .scoring import DECISIVE, HEAVY_TAIL, STEADY_VARIANCE, Scored, scored, without_outliers


class Ranked(NamedTuple):
    rank: int
    found: Scored


class RankSolver:
    """Fits one rank, each time from its last answer."""

    def __init__(self, rank: int, start: Complex | None) -> None:
        self._rank, self._start = rank, start

    def __call__(self, readings: Readings, tail: float = 0.0) -> Fit:
        factor = Factor(readings, tail)
        if self._start is None:
            factor.start_cold(self._rank)
        else:
            values, vectors = np.linalg.eigh(self._start)
            values[: -self._rank] = 0
            factor.start_from((vectors * values) @ vectors.conj().T)
        factor.descend()
        fit = factor.fit()
        self._start = fit.covariance
        return replace(fit, parameters=_parameters(readings, self._rank))


def _parameters(readings: Readings, rank: int) -> int:
    """The real numbers in a Q of this rank that the looks can see, and the floor."""
    elements = int(np.count_nonzero(readings.weights.any(axis=0)))
    rank = min(rank, elements)
    count = rank * (2 * elements - rank)
    return ((count + rank) // 2 if are_real(readings.weights) else count) + (readings.noise is None)


def _can_test(readings: Readings, rank: int) -> bool:
    return len(readings) >= _parameters(readings, rank) + 4


def rank_fits(readings: Readings, guess: Complex | None) -> list[Ranked]:
    """A fit for each low rank that there are looks enough to test, the best-scoring first.

    Low ranks have many local minima, so each starts from the rank above, and the lowest also from
    `guess`, or else from the strongest look.
    """
    if not _can_test(readings, 1):
        return []
    fits, start = [], None
    for rank in range(min(FIRST_RANK, readings.weights.shape[1]), 0, -1):
        solve = RankSolver(rank, start)
        if _can_test(readings, rank):
            fits.append(Ranked(rank, without_outliers(readings, solve)))
            start = fits[-1].found.fit.covariance
        else:
            start = solve(readings, HEAVY_TAIL).covariance
    guess = _strongest_look(readings) if guess is None else guess
    fits.append(Ranked(1, without_outliers(readings, RankSolver(1, guess))))
    return sorted(fits, key=lambda each: each.found.score)


def blended(fits: list[Ranked]) -> Scored:
    """The mean of the well-determined fits that are not far behind the best: it errs less."""
    best = fits[0].found
    peers = [best.fit] + [
        other.fit
        for _, other in fits[1:]
        if other.scatter < 3 * best.scatter and other.kept.sum() > 2 * other.fit.parameters
    ]
    covariance = np.mean([fit.covariance for fit in peers], axis=0)
    noise = float(np.mean([fit.noise for fit in peers]))
    return replace(best, fit=replace(best.fit, covariance=covariance, noise=noise))


def _strongest_look(readings: Readings) -> Complex:
    look = readings.weights[readings.power.argmax()]
    return np.asarray(readings.power.max() * np.outer(look, look.conj()))


def with_mirror_image(readings: Readings, rank: int, found: Scored) -> Scored:
    """Steered looks read a channel and its mirror image alike, so the best guess is their mean.

    Coarse phase steps can break the tie, and then the better of the two is returned.
    """
    if not are_steered(readings.weights):
        return found
    mirrored = found.fit.covariance[::-1, ::-1].conj()
    twin = scored(readings, RankSolver(rank, mirrored)(readings[found.kept]), found.kept)
    spare = found.kept.sum() - found.fit.parameters
    if spare * abs(np.log(twin.scatter / found.scatter)) > DECISIVE:
        return min(found, twin, key=lambda each: each.scatter)
    mean = (found.fit.covariance + twin.fit.covariance) / 2
    return replace(found, fit=replace(found.fit, covariance=mean))


def static_beam(readings: Readings, fit: Fit, beam: Complex) -> Complex | None:
    """The beam of a rank-one fit, where few steady readings leave a higher rank too much room."""
    if (
        len(readings) > 5 * len(beam)
        or np.var(np.log(readings.ratios(fit))) > STEADY_VARIANCE / 2
        or not _can_test(readings, 1)
    ):
        return None
    starts = (
        fit.covariance,
        readings.power.max() * np.outer(beam, beam.conj()),
        _strongest_look(readings),
    )
    kept = np.ones(len(readings), bool)
    fits = (scored(readings, RankSolver(1, start)(readings), kept) for start in starts)
    found = min(fits, key=lambda each: each.scatter)
    if found.scatter > STEADY_VARIANCE / 2:
        return None
    return top_beam(with_mirror_image(readings, 1, found).fit.covariance)
