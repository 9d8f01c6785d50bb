"""Maximum likelihood with no geometry, on a low-rank factor: Q = FFᴴ.

LAPACK is called directly: at 16 elements NumPy's wrappers cost more than the work.
"""

import numpy as np
from scipy.linalg import lapack

from ..model.geometry import Complex, squares
from .kernels import minimise_factor, negligible
from .readings import Fit, Readings

# Set by judgement, and checked by tests/benchmarks/solver_speed.py. None changes the minimum.
FIRST_RANK = 4  # a higher rank makes each step dearer; a lower one must be grown more often
MOST_GROWTHS = 20  # of the rank, before the fit is reported as not converged


class Factor:
    """A factor F and a floor, being fitted to one set of readings.

    It is kept in coordinates in which the looks, weighted by their precision, are white:
    L-BFGS then needs several times fewer steps.
    """

    def __init__(self, readings: Readings, tail: float = 0.0) -> None:
        self._readings, self._tail = readings, tail
        weights = readings.weights
        precision = 1 / np.maximum(readings.power, readings.known_floor + 0.01 * readings.typical)
        self._precision = float(precision.sum())
        metric = (weights.T * (precision / self._precision)) @ weights.conj()
        metric.flat[:: len(metric) + 1] += readings.mu / self._precision + 0.1 / len(metric)
        self._root = lapack.zpotrf(metric, lower=True)[0]
        self._whiten = lapack.ztrtri(self._root, lower=True)[0].T
        self._looks = weights @ self._whiten
        if readings.mu:
            self._looks = np.vstack([self._looks, self._whiten])
        self._columns = self._looks[:0]  # of F, a row each
        self._root_floor = 0.0 if readings.noise is not None else (readings.power.min() / 2) ** 0.5
        self._value, self.converged = np.inf, False

    def start_cold(self, rank: int) -> None:
        """Start from the directions that the weak looks see least of."""
        looks = self._looks[: len(self._readings)]
        seen = looks.T @ looks.conj()
        columns = _columns_of(seen, rank)
        level = np.vdot(columns, columns @ seen.T).real + 1e-30
        self._columns = columns * np.sqrt(self._readings.power.sum() / level)

    def start_from(self, covariance: Complex) -> None:
        self._columns = _columns_of(covariance, len(covariance)) @ self._root.conj()

    def descend(self) -> None:
        readings = self._readings
        point = np.append(self._columns.ravel().view(float), self._root_floor)
        self._value, self.converged = minimise_factor(
            point,
            self._looks.view(float),
            readings.power,
            readings.known_floor,
            readings.mu,
            self._tail,
        )
        self._columns = point[:-1].view(complex).reshape(self._columns.shape)
        self._root_floor = float(point[-1])

    def grow(self) -> bool:
        """Add columns that would lower J. There are none if its gradient by Q is semidefinite."""
        readings, count = self._readings, len(self._readings)
        looks = self._looks[:count]
        fields = looks @ self._columns.conj().T
        mean = np.vecdot(fields, fields).real + (readings.known_floor + self._root_floor**2)
        gradient = (looks.T * ((mean - readings.power) / mean**2)) @ looks.conj()
        if readings.mu:
            gradient += readings.mu * self._whiten.T @ self._whiten.conj()
        # A slope this slight, spread over the looks, could gain only what is negligible.
        enough = negligible(self._value, count)
        slight = self._precision * (2 * enough / count) ** 0.5
        if lapack.zpotrf(gradient + slight * np.eye(len(gradient)))[1] == 0:
            return False
        slopes, vectors = np.linalg.eigh(gradient)
        falling = min(np.count_nonzero(slopes < -slight), FIRST_RANK)
        slopes, vectors = slopes[:falling], vectors[:, :falling]
        curvatures = mean**-2 @ squares(looks @ vectors.conj()) ** 2
        added = (vectors * np.sqrt(-slopes / curvatures)).T[slopes**2 / (2 * curvatures) > enough]
        self._columns = np.vstack([self._columns, added])
        if len(self._columns) > len(gradient):
            self._columns = np.linalg.qr(self._columns, mode="r")
        return len(added) > 0

    def fit(self) -> Fit:
        factor = self._whiten.conj() @ self._columns.T
        elements, rank = factor.shape
        noise = (self._readings.noise or 0.0) + self._root_floor**2
        return Fit(factor @ factor.conj().T, noise, self.converged, rank * (2 * elements - rank))


def _columns_of(matrix: Complex, most: int) -> Complex:
    """The leading columns of a semidefinite matrix's pivoted Cholesky factor, a row each."""
    upper, pivots, rank, _ = lapack.zpstrf(np.triu(matrix), tol=1e-7 * matrix.trace().real)
    columns = np.zeros((max(min(rank, most), 1), len(matrix)), complex)
    columns[:rank, pivots - 1] = upper[: min(rank, most)].conj()
    return columns


def exact_fit(readings: Readings, start: Complex | None = None) -> Fit:
    """Minimise J over all positive semidefinite Q, growing the rank until that is so."""
    factor = Factor(readings)
    if start is None:
        factor.start_cold(FIRST_RANK)
    else:
        factor.start_from(start)
    for _ in range(MOST_GROWTHS):
        factor.descend()
        if not factor.grow() and factor.converged:
            break
    else:
        factor.converged = False
    return factor.fit()
