"""Maximum likelihood over non-negative mixtures: Q = q₀I + Σ q_g a_g a_gᴴ."""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from ..geometry import Complex, Real, beam_power
from .kernels import misfit, negligible
from .readings import Fit, Readings

TABLE_SIZE = 8_000_000  # the most values of |uᴴa|² worth tabulating for atoms that may go unused
MOST_STEPS = 200  # before a fit reports that it has not come to rest; some ten are usual


def mixture_fit(
    readings: Readings, atoms: Complex, start: Real | None = None, tail: float = 0.0
) -> tuple[Fit, Real]:
    """The fit, and each atom's q. Large problems are solved on a changing subset of the atoms."""
    shares = np.zeros(len(atoms)) if start is None else start.copy()
    even = np.array([0.0, 0.0])  # q₀ and the fitted floor
    even[int(readings.noise is None)] = readings.power.mean() * (1.0 if start is None else 0.05)
    room = max(atoms.shape[1], 32)
    if len(atoms) <= max(TABLE_SIZE // len(readings), room):
        _, converged = _descend(readings, atoms, shares, even, tail)
        return _assemble(readings, atoms, shares, even, converged), shares
    value, converged = np.inf, False
    for _ in range(60):
        fit = _assemble(readings, atoms, shares, even, False)
        subset = np.union1d(np.flatnonzero(shares), _promising(readings, atoms, fit, room, tail))
        part, before = shares[subset], value
        value, converged = _descend(readings, atoms[subset], part, even, tail)
        shares[subset] = part
        if before - value < 4 * negligible(value, len(readings)):
            return _assemble(readings, atoms, shares, even, converged), shares
    return _assemble(readings, atoms, shares, even, False), shares


def _descend(
    readings: Readings, atoms: Complex, shares: Real, even: Real, tail: float
) -> tuple[float, bool]:
    """Update `shares` and `even` in place."""
    weights = readings.weights
    table = np.empty((len(atoms) + 2, len(weights)))
    table[0], table[1] = np.linalg.norm(weights, axis=1) ** 2, readings.noise is None
    if readings.noise is None and np.ptp(table[0]) < 1e-6:
        table[0] = 0  # looks of one length cannot tell q₀ from the floor
    fields = atoms.conj() @ weights.T
    np.square(fields.real, out=table[2:])
    table[2:] += fields.imag**2
    costs = readings.mu * np.append([weights.shape[1], 0], np.linalg.norm(atoms, axis=1) ** 2)
    point = np.append(even, shares)
    outcome = _minimise(point, table, costs, readings.power, readings.known_floor, tail)
    even[:], shares[:] = point[:2], point[2:]
    return outcome


def _minimise(
    shares: Real, table: Real, costs: Real, power: Real, floor: float, tail: float
) -> tuple[float, bool]:
    """Fit mean = shares · table + floor with shares ≥ 0, in place, by active-set Fisher scoring."""
    squared, slope, tail = table * table, np.empty(len(power)), float(tail)
    mean = np.dot(shares, table) + floor
    value, progress = misfit(mean, power, tail, slope) + float(np.dot(costs, shares)), np.inf
    for _ in range(MOST_STEPS):
        gradient, precision = np.dot(table, slope) + costs, 1 / mean
        curvature = np.dot(squared, precision * precision)
        chosen, gain = _working_set(shares, np.minimum(gradient, 0) ** 2 / (2 * curvature + 1e-300))
        if not len(chosen) or max(gain, progress) < negligible(value, len(power)):
            return value, True
        rows, start = table.take(chosen, axis=0), shares[chosen]
        scaled = rows * precision
        target = _non_negative_step(np.dot(scaled, scaled.T), gradient[chosen], start)
        length, before = 1.0, value
        while True:
            shares[chosen] = trial = (1 - length) * start + length * target
            mean = np.dot(trial, rows) + floor
            value = misfit(mean, power, tail, slope) + float(np.dot(costs, shares))
            if value < before:
                break
            length *= 0.4
            if length < 1e-9:
                return value, True
        progress = before - value
    return value, False


def _working_set(shares: Real, gains: Real) -> tuple[NDArray[np.intp], float]:
    """The atoms in use and the best of each block of the rest, and the most that one could gain."""
    used = shares.nonzero()[0]
    gains[used] = 0
    newcomers = _best_of_blocks(gains, len(shares) // max(8, len(used) // 4) + 1, 0.0)
    return np.concatenate([used, newcomers]), float(gains[gains.argmax()])


def _best_of_blocks(values: Real, size: int, least: float) -> NDArray[np.intp]:
    """Where the largest of each `size` values in turn stands, if it is over `least`."""
    padded = np.zeros(len(values) + -len(values) % size)
    padded[: len(values)] = values
    best: NDArray[np.intp] = padded.reshape(-1, size).argmax(axis=1)
    best += np.arange(0, len(values), size)
    return best[padded[best] > least]


def _non_negative_step(hessian: Real, gradient: Real, start: Real) -> Real:
    """Descend a quadratic model from `start`, dropping each share that reaches zero."""
    hessian.ravel()[:: len(start) + 1] *= 1 + 1e-9
    point, right = start, np.dot(hessian, start) - gradient
    while True:
        _, target, failed = lapack.dposv(hessian.T, right, True)
        falling = (target < 0).nonzero()[0]
        if failed or not len(falling):
            return np.asarray(point if failed else target)
        step = target - point
        lengths = point[falling] / step[falling]  # negated
        first = len(lengths) - 1 - lengths[::-1].argmax()
        point, dropped = np.maximum(point - lengths[first] * step, 0), falling[first]
        hessian[dropped] = hessian[:, dropped] = right[dropped] = point[dropped] = 0
        hessian[dropped, dropped] = 1


def _promising(
    readings: Readings, atoms: Complex, fit: Fit, count: int, tail: float
) -> NDArray[np.intp]:
    """From each of `count` blocks of atoms, the one that the readings most ask for."""
    weights, ratios = readings.weights, readings.power / readings.expected(fit)
    precision = ratios / readings.power
    ratios *= (1 + tail) / (1 + tail * ratios)
    asked = (weights.T * (precision * ratios)) @ weights.conj()
    offered = (weights.T * precision) @ weights.conj() + readings.mu * np.eye(len(asked))
    offers = beam_power(offered, atoms) + 1e-300
    return _best_of_blocks(beam_power(asked, atoms) / offers, -(-len(atoms) // count), 1.0)


def _assemble(readings: Readings, atoms: Complex, shares: Real, even: Real, converged: bool) -> Fit:
    used = atoms[shares > 0]
    covariance = (used.T * shares[shares > 0]) @ used.conj() + even[0] * np.eye(atoms.shape[1])
    noise = (readings.noise or 0.0) + float(even[1])
    return Fit(covariance, noise, converged, len(used) + int(np.count_nonzero(even)))
