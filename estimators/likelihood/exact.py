"""Maximum likelihood with no geometry, on a low-rank factor: Q = FFᴴ."""

import numpy as np

from ..geometry import Complex, squares
from .kernels import FactorProblem, minimise_factor, negligible
from .products import inverse_root, is_definite, leading_columns, outer_sum
from .readings import Fit, Readings

# Set by judgement, and checked by tests/benchmarks/solver_speed.py. None changes the minimum.
FIRST_RANK = 4  # columns added at a time: more make each step dearer, and fewer need more growths
COLD_RANK = 3  # of a fit from nothing: it takes as few steps as 4 does, and 2 takes a fifth more
RIDGE = 0.1  # of the metric's mean: with less, whitening magnifies what the looks barely see
MOST_GROWTHS = 20  # of the rank, before the fit is reported as not converged


class Factor:
    """A factor F and a floor, being fitted to one set of readings.

    It is kept in coordinates in which the looks, weighted by their precision, are white:
    L-BFGS then needs several times fewer steps.
    """

    def __init__(self, readings: Readings, tail: float = 0.0) -> None:
        self._readings, self._tail = readings, tail
        looks, mu = readings.weights, readings.mu
        shares = 1 / np.maximum(readings.power, readings.known_floor + 0.01 * readings.typical)
        self._precision = total = float(shares.sum())
        self._metric = outer_sum(looks, shares / total, mu / total + RIDGE / looks.shape[1])
        self._whiten = inverse_root(self._metric)
        self._looks = np.dot(looks, self._whiten.T)
        if mu:
            self._looks = np.vstack([self._looks, self._whiten.T])
        self._columns = self._looks[:0]  # of F, a row each
        self._root_floor = 0.0 if readings.noise is not None else (readings.power.min() / 2) ** 0.5
        self._value, self.converged = np.inf, False

    def start_cold(self, rank: int) -> None:
        """Start from the directions that the weak looks see least of."""
        power = self._readings.power
        seen = outer_sum(self._looks[: len(power)])
        columns = leading_columns(seen, rank)
        level = np.vdot(columns, np.dot(columns, seen.T)).real + 1e-30
        self._columns = columns * (power.sum() / level) ** 0.5

    def start_from(self, covariance: Complex) -> None:
        """Start from an earlier answer."""
        columns = leading_columns(covariance, len(covariance))
        self._columns = columns @ (self._whiten @ self._metric).T

    def descend(self) -> None:
        """Minimise J at the present rank."""
        readings = self._readings
        point = np.concatenate([self._columns.ravel().view(float), [self._root_floor]])
        problem = FactorProblem.of(len(self._columns), self._looks, readings, self._tail)
        self._value, self.converged = minimise_factor(point, problem)
        self._columns = point[:-1].view(complex).reshape(self._columns.shape)
        self._root_floor = float(point[-1])

    def grow(self) -> bool:
        """Add columns that would lower J. There are none if its gradient by Q is semidefinite."""
        readings, count = self._readings, len(self._readings)
        looks = self._looks[:count]
        # A slope this slight, spread over the looks, could gain only what is negligible.
        enough = negligible(self._value, count)
        slight = self._precision * (2 * enough / count) ** 0.5
        floor = readings.known_floor + self._root_floor**2
        fields = np.dot(looks, self._columns.conj().T).view(float)
        mean = np.vecdot(fields, fields) + floor
        slopes = (mean - readings.power) / (mean * mean)
        if readings.mu:
            slopes = np.append(slopes, np.full(looks.shape[1], readings.mu))
        gradient = outer_sum(self._looks, slopes, slight)
        if is_definite(gradient):
            return False
        slopes, vectors = np.linalg.eigh(gradient)
        slopes -= slight
        falling = min(np.count_nonzero(slopes < -slight), FIRST_RANK)
        slopes, vectors = slopes[:falling], vectors[:, :falling]
        curvatures = mean**-2 @ squares(looks @ vectors.conj()) ** 2
        added = (vectors * np.sqrt(-slopes / curvatures)).T[slopes**2 / (2 * curvatures) > enough]
        self._columns = np.vstack([self._columns, added])
        if len(self._columns) > len(gradient):
            self._columns = np.ascontiguousarray(np.linalg.qr(self._columns, mode="r"))
        return len(added) > 0

    def fit(self) -> Fit:
        """The answer so far."""
        covariance = outer_sum(np.dot(self._columns, self._whiten.conj()))
        rank, elements = self._columns.shape
        noise = (self._readings.noise or 0.0) + self._root_floor**2
        return Fit(covariance, noise, self.converged, rank * (2 * elements - rank))


def exact_fit(readings: Readings, start: Complex | None = None) -> Fit:
    """Minimise J over all positive semidefinite Q, growing the rank until that is so."""
    factor = Factor(readings)
    if start is None:
        factor.start_cold(COLD_RANK)
    else:
        factor.start_from(start)
    for _ in range(MOST_GROWTHS):
        factor.descend()
        if not factor.grow() and factor.converged:
            break
    else:
        factor.converged = False
    return factor.fit()
