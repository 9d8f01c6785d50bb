"""The misfit of the likelihood fits, and its minimum over a low-rank factor.

The loops are spelt out in two long functions, since calls between kernels are slow to compile.
"""

from typing import NamedTuple, Self

import numpy as np

from ..compiled import kernel
from ..geometry import Complex, Real
from .readings import Readings

# Set by judgement, and checked by tests/benchmarks/solver_speed.py.
TOLERANCE = 1e-2  # in units of one reading's misfit: a tighter one costs time for the same beam
MEMORY = 6  # steps that L-BFGS remembers: more make each step dearer, and fewer need more steps
STEPS = 500  # of L-BFGS, before it reports that it has not come to rest
SUFFICIENT_DECREASE = 1e-4  # the usual constant of Armijo's rule


@kernel
def misfit(mean: Real, power: Real, tail: float, slope: Real) -> float:
    """Σ ρ − 1 − log ρ with ρ = power / mean, and in `slope` its derivative by each mean.

    With `tail` above zero the cost of a reading that is too high grows only as its logarithm.
    """
    total = 0.0
    for start in range(0, len(power), 32):
        ratios, dampings = 1.0, 1.0  # one logarithm serves a product of many
        for look in range(np.uint64(start), np.uint64(min(start + 32, len(power)))):
            ratio = power[look] / mean[look]
            damping = (1 + tail * ratio) / (1 + tail)
            slope[look] = (damping - ratio) / (damping * mean[look])
            total += ratio - 1 if tail == 0 else 0.0
            ratios, dampings = ratios * min(max(ratio, 1e-9), 1e9), dampings * min(damping, 1e9)
        total += (1 + 1 / tail) * np.log(dampings) if tail > 0 else 0.0
        total -= np.log(ratios)
    return total


def negligible(value: float, looks: int) -> float:
    """A change in the misfit too small to matter, given how noisy the readings are."""
    return TOLERANCE * min(max(value / looks, 1e-8), 0.2)


class FactorProblem(NamedTuple):
    """The fit of Q = FFᴴ, of rank K, to L looks. Complex numbers are pairs of reals.

    Looks past the last power cost `mu` for each unit that they would read: the penalty on tr Q in
    any coordinates.
    """

    looks: Real  # (2N, L)
    power: Real
    floor: float
    mu: float
    tail: float
    # Room to work in.
    fields: Real  # (2K, L) each uᴴf
    mean: Real  # (L,)
    slope: Real  # (L,) by each mean, and so `mu` past the last power

    @classmethod
    def of(cls, rank: int, looks: Complex, readings: Readings, tail: float) -> Self:
        numbers, count = (float(readings.known_floor), float(readings.mu), float(tail)), len(looks)
        room = np.empty((2 * rank, count)), np.empty(count), np.full(count, numbers[1])
        return cls(
            np.ascontiguousarray(looks).view(float).T.copy(), readings.power, *numbers, *room
        )


def factor_misfit(point: Real, problem: FactorProblem, gradient: Real) -> float:  # noqa: C901
    """The misfit and its gradient. `point` holds the columns of F, then the root of a floor."""
    looks, power, floor, mu, tail, fields, mean, slope = problem
    (width, count), level = looks.shape, floor + point[-1] ** 2
    for k in range(len(fields) // 2):
        for look in range(count):
            fields[2 * k, look] = fields[2 * k + 1, look] = 0.0
        for n in range(width // 2):
            x, y = point[k * width + 2 * n], point[k * width + 2 * n + 1]
            for look in range(count):
                u, v = looks[2 * n, look], looks[2 * n + 1, look]
                fields[2 * k, look] += u * x + v * y
                fields[2 * k + 1, look] += u * y - v * x
        for look in range(count):
            added = fields[2 * k, look] ** 2 + fields[2 * k + 1, look] ** 2
            mean[look] = (mean[look] if k else level) + added
    value, rise = misfit(mean, power, tail, slope), 0.0
    for look in range(count):
        rise += slope[look] if look < len(power) else 0.0
        value += 0.0 if look < len(power) else mu * (mean[look] - level)
    for k in range(len(fields)):
        for look in range(count):
            fields[k, look] *= 2 * slope[look]
    for k in range(len(fields) // 2):
        for n in range(width // 2):
            x = y = 0.0
            for look in range(count):
                u, v = looks[2 * n, look], looks[2 * n + 1, look]
                x += u * fields[2 * k, look] - v * fields[2 * k + 1, look]
                y += v * fields[2 * k, look] + u * fields[2 * k + 1, look]
            gradient[k * width + 2 * n], gradient[k * width + 2 * n + 1] = x, y
    gradient[-1] = 2 * point[-1] * rise
    return value


def minimise_factor(point: Real, problem: FactorProblem) -> tuple[float, bool]:
    """L-BFGS on `factor_misfit`, in place. Returns the value and whether it came to rest."""
    history, size = np.zeros((2, MEMORY, len(point))), len(point)
    return _lbfgs(point, problem, history, np.zeros((2, MEMORY)), np.empty((4, size)))


@kernel
def _lbfgs(  # noqa: C901
    point: Real, problem: FactorProblem, history: Real, factors: Real, vectors: Real
) -> tuple[float, bool]:
    steps, changes, inverse, share = history[0], history[1], factors[0], factors[1]
    gradient, direction, trial, trial_gradient = vectors[0], vectors[1], vectors[2], vectors[3]
    size, looks = len(point), len(problem.power)
    value, scale, progress = factor_misfit(point, problem, gradient), 0.5 / looks, np.inf
    for iteration in range(STEPS):
        for n in range(size):
            direction[n] = gradient[n]
        for age in range(1, MEMORY + 1):
            i, inner = (iteration - age) % MEMORY, 0.0
            for n in range(size):
                inner += steps[i, n] * direction[n]
            share[i] = amount = inverse[i] * inner
            stretch = scale if age == MEMORY else 1.0
            for n in range(size):
                direction[n] = stretch * (direction[n] - amount * changes[i, n])
        for age in range(MEMORY):
            i, inner, descent = (iteration + age) % MEMORY, 0.0, 0.0
            for n in range(size):
                inner += changes[i, n] * direction[n]
            amount = share[i] - inverse[i] * inner
            for n in range(size):
                direction[n] += amount * steps[i, n]
                descent += gradient[n] * direction[n]
        length = 1.0
        while True:
            for n in range(size):
                trial[n] = point[n] - length * direction[n]
            trial_value = factor_misfit(trial, problem, trial_gradient)
            if trial_value <= value - SUFFICIENT_DECREASE * length * descent:
                break
            length *= 0.3
            if length < 1e-12:
                return value, True
        i, curvature, squared = iteration % MEMORY, 0.0, 0.0
        for n in range(size):
            step, change = trial[n] - point[n], trial_gradient[n] - gradient[n]
            steps[i, n], changes[i, n] = step, change
            point[n], gradient[n] = trial[n], trial_gradient[n]
            curvature, squared = curvature + step * change, squared + change * change
        inverse[i] = 1 / curvature if curvature > 1e-100 else 0.0
        scale = curvature / squared if curvature > 1e-100 else 2 * scale
        progress = value - trial_value + (0.6 * progress if iteration else 0.0)
        value = trial_value
        if iteration > 2 and progress < negligible(value, looks):
            return value, True
    return value, False
