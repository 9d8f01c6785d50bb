"""Maximum likelihood over non-negative mixtures: Q = q₀I + Σ q_g a_g a_gᴴ."""

import numpy as np

from ..geometry import Complex, Real, beam_power
from .kernels import minimise_mixture, negligible
from .readings import Fit, Readings

TABLE_SIZE = 8_000_000  # the most values of |uᴴa|² worth tabulating for atoms that may go unused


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
    outcome = minimise_mixture(point, table, costs, readings.power, readings.known_floor, tail)
    even[:], shares[:] = point[:2], point[2:]
    return outcome


def _promising(readings: Readings, atoms: Complex, fit: Fit, count: int, tail: float) -> Real:
    """From each of `count` blocks of atoms, the one that the readings most ask for."""
    weights, ratios = readings.weights, readings.ratios(fit)
    precision = ratios / readings.power
    ratios *= (1 + tail) / (1 + tail * ratios)
    asked = (weights.T * (precision * ratios)) @ weights.conj()
    offered = (weights.T * precision) @ weights.conj() + readings.mu * np.eye(len(asked))
    offers = beam_power(offered, atoms) + 1e-300
    blocks = np.full((count, -(-len(atoms) // count)), -np.inf)
    blocks.flat[: len(atoms)] = beam_power(asked, atoms) / offers
    best = blocks.argmax(axis=1) + blocks.shape[1] * np.arange(count)
    return np.asarray(best[blocks.max(axis=1) > 1])


def _assemble(readings: Readings, atoms: Complex, shares: Real, even: Real, converged: bool) -> Fit:
    used = atoms[shares > 0]
    covariance = (used.T * shares[shares > 0]) @ used.conj() + even[0] * np.eye(atoms.shape[1])
    noise = (readings.noise or 0.0) + float(even[1])
    return Fit(covariance, noise, converged, len(used) + int(np.count_nonzero(even)))
