"""Maximum likelihood with no geometry, on a low-rank factor: Q = FFᴴ."""

import numpy as np

from .geometry import Complex, Real, squares
from .kernels import minimise_factor
from .readings import Fit, Readings

TOLERANCE = 5e-3  # in units of one reading's misfit
FIRST_RANK = 4
STEPS = 500


class Factor:
    """A factor F and a floor, being fitted to one set of readings.

    It is kept in coordinates in which the looks, weighted by their precision, are white:
    L-BFGS then needs several times fewer steps.
    """

    def __init__(self, readings: Readings, tail: float = 0.0) -> None:
        self.readings, self.tail = readings, tail
        weights = readings.weights
        precision = 1 / np.maximum(readings.power, readings.known_floor + 0.01 * readings.typical)
        values, vectors = np.linalg.eigh((weights.T * precision) @ weights.conj())
        ridge = readings.mu + 1e-3 * values.mean() + 1e-12
        self._scales = np.sqrt(precision.sum() / (values + ridge))
        self._basis = vectors * self._scales
        self._looks = weights @ self._basis.conj()
        self._columns = np.zeros((0, len(values)), complex)  # of F, a row each
        self._root_floor = 0.0 if readings.noise is not None else (readings.power.min() / 2) ** 0.5
        self.value, self.converged = np.inf, False

    def start_cold(self, rank: int) -> None:
        """Start from the directions that the weak looks see least of."""
        values, vectors = np.linalg.eigh(self._looks.T @ self._looks.conj())
        shares = (values[::-1][:rank] / (values[-1] or 1.0)) ** 2
        level = self.readings.power.sum() / (shares @ values[::-1][:rank] + 1e-12)
        self._columns = vectors.T[::-1][:rank] * np.sqrt(level * shares)[:, None]

    def start_from(self, covariance: Complex, rank: int | None = None) -> None:
        values, vectors = np.linalg.eigh(covariance)
        rank = rank or max(np.count_nonzero(values > 1e-6 * values[-1]), 1)
        columns = (vectors * np.sqrt(np.maximum(values, 0))).T[::-1][:rank]
        self._columns = columns @ self._basis.conj() / self._scales**2

    def descend(self) -> None:
        point = np.append(self._columns.ravel().view(float), self._root_floor)
        penalty = np.zeros(len(point))
        penalty[:-1].reshape(len(self._columns), -1, 2)[:] = self._penalty[:, None]
        power, floor = self.readings.power, self.readings.known_floor
        self.value, self.converged = minimise_factor(
            point, self._looks.view(float), power, floor, penalty, self.tail, TOLERANCE, STEPS
        )
        self._columns = point[:-1].view(complex).reshape(self._columns.shape)
        self._root_floor = float(point[-1])

    def grow(self) -> bool:
        """Add the columns that would lower J. There are none at a minimum over all ranks."""
        looks, power = self._looks, self.readings.power
        mean = squares(looks @ self._columns.conj().T).sum(axis=1)
        mean += self.readings.known_floor + self._root_floor**2
        gradient = (looks.T * ((mean - power) / mean**2)) @ looks.conj() + np.diag(self._penalty)
        slopes, vectors = np.linalg.eigh(gradient)
        falling = min(np.count_nonzero(slopes * self.readings.typical < -1e-6), FIRST_RANK)
        slopes, vectors = slopes[:falling], vectors[:, :falling]
        curvatures = mean**-2 @ squares(looks @ vectors.conj()) ** 2
        wanted = slopes**2 / (2 * curvatures) > TOLERANCE * min(
            max(self.value / len(power), 1e-8), 0.2
        )
        if not wanted.any():
            return False
        added = (vectors * np.sqrt(-slopes / curvatures)).T[wanted]
        self._columns = np.vstack([self._columns, added])
        if len(self._columns) > len(self._scales):
            self._columns = np.linalg.qr(self._columns, mode="r")
        return True

    @property
    def _penalty(self) -> Real:
        return np.asarray(self.readings.mu * self._scales**2)

    def fit(self) -> Fit:
        factor = self._basis @ self._columns.T
        elements, rank = factor.shape
        noise = (self.readings.noise or 0.0) + self._root_floor**2
        parameters = rank * (2 * elements - rank) + (self.readings.noise is None)
        return Fit(factor @ factor.conj().T, noise, self.converged, parameters)


def exact_fit(readings: Readings, start: Complex | None = None) -> Fit:
    """Minimise J over all positive semidefinite Q, growing the rank until that is so."""
    factor = Factor(readings)
    if start is None:
        factor.start_cold(FIRST_RANK)
    else:
        factor.start_from(start)
    for _ in range(20):
        factor.descend()
        if not factor.grow() and factor.converged:
            break
    else:
        factor.converged = False
    return factor.fit()
