"""Geometry-free fits of a fixed rank: a scene that does not fade has a rank of one."""

from dataclasses import replace

import numpy as np

from ..geometry import Complex
from ..result import top_beam
from .exact import Factor
from .looks import are_real, are_steered
from .outliers import deviances
from .readings import DECISIVE, Fit, Readings

CLOSE_FIT = 0.02  # the relative variance of readings about a fit that needs no higher rank: 0.6 dB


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


def can_test(readings: Readings, rank: int) -> bool:
    """Whether there are looks to spare after a fit of this rank."""
    return len(readings) >= _parameters(readings, rank) + 4


def misfit(readings: Readings, fit: Fit) -> float:
    """The sum of the squared relative errors, and never quite zero."""
    total = deviances(readings.power / readings.expected(fit)).sum()
    return max(float(total), 1e-6 * len(readings))


def strongest_look(readings: Readings) -> Complex:
    """A first guess at Q."""
    look = readings.weights[readings.power.argmax()]
    return np.asarray(readings.power.max() * np.outer(look, look.conj()))


def static_beam(readings: Readings, fit: Fit, beam: Complex) -> Complex | None:
    """The beam of a rank-one fit, where few steady readings leave a higher rank too much room."""
    if (
        len(readings) > 5 * len(beam)
        or np.var(np.log(readings.power / readings.expected(fit))) > CLOSE_FIT
        or not can_test(readings, 1)
    ):
        return None
    own = readings.power.max() * np.outer(beam, beam.conj())
    fits = (
        RankSolver(1, each)(readings) for each in (fit.covariance, own, strongest_look(readings))
    )
    best = min(fits, key=lambda each: misfit(readings, each))
    spare = len(readings) - best.parameters
    if misfit(readings, best) > CLOSE_FIT * spare:
        return None
    if not are_steered(readings.weights):
        return top_beam(best.covariance)
    # Steered looks read a channel and its mirror image alike, unless coarse steps break the tie.
    twin = RankSolver(1, best.covariance[::-1, ::-1].conj())(readings)
    lead = spare * np.log(misfit(readings, twin) / misfit(readings, best))
    if abs(lead) > DECISIVE:
        return top_beam((best if lead > 0 else twin).covariance)
    return top_beam(best.covariance + twin.covariance)
