"""The paper's baseline and its two algorithms, as printed, in plain NumPy."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..geometry import Complex, Real, beam_power
from ..problem import Problem
from ..result import Estimate, top_beam

Array = NDArray[Any]
SUFFICIENT_DECREASE = 0.5  # the paper's ρ


def strongest(problem: Problem) -> Estimate:
    """The look with the largest reading."""
    lengths = np.linalg.norm(problem.weights, axis=1)
    best = np.where(lengths > 0, problem.power, -np.inf).argmax()
    beam = problem.weights[best] / lengths[best]
    noise = problem.noise or 0.0
    level = max(problem.power[best] - noise, 0) / lengths[best] ** 2
    return Estimate(level * np.outer(beam, beam.conj()), beam, "strongest", noise)


def algorithm_1(problem: Problem, noise: float) -> Estimate:
    """Projected gradient steps on Q, from a multiple of I."""
    weights, identity = problem.weights, np.eye(problem.weights.shape[1], dtype=complex)

    def objective(covariance: Complex) -> tuple[float, Real]:
        value, slopes = _likelihood(beam_power(covariance, weights) + noise, problem.power)
        return value + problem.mu * np.trace(covariance).real, slopes

    def gradient(slopes: Real) -> Complex:
        return np.asarray((weights.T * slopes) @ weights.conj() + problem.mu * identity)

    def project(matrix: Complex) -> Complex:
        values, vectors = np.linalg.eigh(matrix)
        return np.asarray((vectors * np.maximum(values, 0)) @ vectors.conj().T)

    covariance, trace, converged = _ista(identity, objective, gradient, project, problem.iterations)
    return _result("algorithm_1", covariance, noise, trace, converged)


def algorithm_2(problem: Problem, noise: float) -> Estimate:
    """Projected gradient steps on q ≥ 0, where Q = q₀I + Σ q_ℓ u_ℓu_ℓᴴ."""
    weights, identity = problem.weights, np.eye(problem.weights.shape[1])
    traces = np.append(len(identity), np.linalg.norm(weights, axis=1) ** 2)

    # The products with the paper's L×L matrix A go through Q, so that A is never stored.
    def covariance(shares: Real) -> Complex:
        return np.asarray(shares[0] * identity + (weights.T * shares[1:]) @ weights.conj())

    def objective(shares: Real) -> tuple[float, Real]:
        value, slopes = _likelihood(beam_power(covariance(shares), weights) + noise, problem.power)
        return value + problem.mu * traces @ shares, slopes

    def gradient(slopes: Real) -> Real:
        matrix = (weights.T * slopes) @ weights.conj()
        by_share = np.append(np.trace(matrix).real, beam_power(matrix, weights))
        return np.asarray(by_share + problem.mu * traces)

    start = np.append(1.0, np.zeros(len(weights)))
    shares, trace, converged = _ista(
        start, objective, gradient, lambda shares: np.maximum(shares, 0), problem.iterations
    )
    return _result("algorithm_2", covariance(shares), noise, trace, converged)


def _likelihood(mean: Real, power: Real) -> tuple[float, Real]:
    ratio = np.maximum(power, 0) / mean
    return float(np.sum(np.log(mean) + ratio)), (1 - ratio) / mean


def _ista(
    point: Array,
    objective: Callable[[Array], tuple[float, Real]],
    gradient: Callable[[Real], Array],
    project: Callable[[Array], Array],
    iterations: int,
) -> tuple[Array, Real, bool]:
    """Double the step after a success; after a failure, halve it and stay put."""
    value, slopes = objective(point)
    slope, step, trace = gradient(slopes), 1.0, np.empty(iterations)
    for iteration in range(iterations):
        trial = project(point - step * slope)
        trial_value, slopes = objective(trial)
        if trial_value < value + SUFFICIENT_DECREASE * np.vdot(slope, trial - point).real:
            point, value, slope, step = trial, trial_value, gradient(slopes), 2 * step
        else:
            step /= 2
        trace[iteration] = value
    stationarity = np.linalg.norm(project(point - slope) - point)
    return point, trace, bool(stationarity < 1e-4 * len(slopes))


def _result(
    method: str, covariance: Complex, noise: float, trace: Real, converged: bool
) -> Estimate:
    beam, objective = top_beam(covariance), float(trace[-1])
    return Estimate(covariance, beam, method, noise, converged, None, objective, trace)
