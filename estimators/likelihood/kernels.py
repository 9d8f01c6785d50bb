"""The inner loops of the likelihood fits. Importing this loads Numba.

They share a file because Numba renews a cached kernel only when its own file changes.
"""

import numpy as np

from ..compiled import kernel
from ..geometry import Real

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


@kernel
def negligible(value: float, looks: int) -> float:
    """A change in the misfit too small to matter, given how noisy the readings are."""
    return TOLERANCE * min(max(value / looks, 1e-8), 0.2)


@kernel
def _inner(left: Real, right: Real) -> float:
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@kernel
def _add(target: Real, scale: float, step: Real) -> None:
    for i in range(len(target)):
        target[i] += scale * step[i]


@kernel
def _fields(point: Real, looks: Real) -> Real:
    """Real and imaginary parts of each uᴴf. Rows f and j·f make this one real matrix product."""
    width = looks.shape[1]
    rows = np.empty((2 * (len(point) // width), width))
    for k in range(len(rows) // 2):
        column = point[k * width :]
        for n in range(0, width, 2):
            rows[2 * k, n], rows[2 * k, n + 1] = column[n], column[n + 1]
            rows[2 * k + 1, n], rows[2 * k + 1, n + 1] = -column[n + 1], column[n]
    fields: Real = np.dot(rows, looks.T)
    return fields


@kernel
def factor_misfit(
    point: Real, looks: Real, power: Real, floor: float, mu: float, tail: float, gradient: Real
) -> float:
    """The misfit of Q = FFᴴ, and its gradient. Complex numbers are pairs of reals.

    `point` holds the columns of F, then the root of a further floor. Looks past the last power
    cost `mu` for each unit that they would read: the penalty on tr Q in any coordinates.
    """
    count, width = looks.shape
    fields, level = _fields(point, looks), floor + point[-1] ** 2
    mean, slope = np.empty(count), np.empty(count)
    for look in range(count):
        mean[look], slope[look] = level, mu
    for k in range(len(fields)):
        for look in range(count):
            mean[look] += fields[k, look] ** 2
    value, rise = misfit(mean, power, tail, slope), 0.0
    for look in range(len(power)):
        rise += slope[look]
    for look in range(len(power), count):
        value += mu * (mean[look] - level)
    for k in range(len(fields)):
        for look in range(count):
            fields[k, look] *= 2 * slope[look]
    pull = np.dot(fields, looks)
    for k in range(len(fields) // 2):
        column = gradient[k * width :]
        for n in range(0, width, 2):
            column[n] = pull[2 * k, n] + pull[2 * k + 1, n + 1]
            column[n + 1] = pull[2 * k, n + 1] - pull[2 * k + 1, n]
    gradient[-1] = 2 * point[-1] * rise
    return value


@kernel
def minimise_factor(
    point: Real,
    looks: Real,
    power: Real,
    floor: float,
    mu: float,
    tail: float,
) -> tuple[float, bool]:
    """L-BFGS on `factor_misfit`, in place. Returns the value and whether it came to rest."""
    size = len(point)
    steps, changes = np.zeros((MEMORY, size)), np.zeros((MEMORY, size))
    inverse, share = np.zeros(MEMORY), np.zeros(MEMORY)
    gradient, trial_gradient = np.empty(size), np.empty(size)
    value = factor_misfit(point, looks, power, floor, mu, tail, gradient)
    scale, progress = 0.5 / len(power), np.inf
    for iteration in range(STEPS):
        direction = gradient.copy()
        for age in range(1, MEMORY + 1):
            i = (iteration - age) % MEMORY
            share[i] = inverse[i] * _inner(steps[i], direction)
            _add(direction, -share[i], changes[i])
        _add(direction, scale - 1, direction)
        for age in range(MEMORY, 0, -1):
            i = (iteration - age) % MEMORY
            _add(direction, share[i] - inverse[i] * _inner(changes[i], direction), steps[i])
        length, descent = 1.0, _inner(gradient, direction)
        while True:
            trial = point.copy()
            _add(trial, -length, direction)
            trial_value = factor_misfit(trial, looks, power, floor, mu, tail, trial_gradient)
            if trial_value <= value - SUFFICIENT_DECREASE * length * descent:
                break
            length *= 0.3
            if length < 1e-12:
                return value, True
        i = iteration % MEMORY
        for n in range(size):
            steps[i, n], changes[i, n] = trial[n] - point[n], trial_gradient[n] - gradient[n]
            point[n], gradient[n] = trial[n], trial_gradient[n]
        curvature = _inner(steps[i], changes[i])
        inverse[i] = 1 / curvature if curvature > 1e-100 else 0.0
        scale = curvature / _inner(changes[i], changes[i]) if curvature > 1e-100 else 2 * scale
        progress = value - trial_value + (0.6 * progress if iteration else 0.0)
        value = trial_value
        if iteration > 2 and progress < negligible(value, len(power)):
            return value, True
    return value, False


@kernel
def _solve_free(matrix: Real, right: Real, free: Real) -> Real:
    """Cholesky's solution of matrix · x = right, with x zero wherever `free` is."""
    size = len(right)
    lower, x = np.zeros((size, size)), np.zeros(size)
    for i in range(size):
        if free[i]:
            for j in range(i):
                if free[j]:
                    lower[i, j] = (matrix[i, j] - _inner(lower[i, :j], lower[j, :j])) / lower[j, j]
            pivot = matrix[i, i] - _inner(lower[i, :i], lower[i, :i])
            lower[i, i] = np.sqrt(max(pivot, 1e-12 * matrix[i, i]))
            x[i] = (right[i] - _inner(lower[i, :i], x[:i])) / lower[i, i]
    for i in range(size - 1, -1, -1):
        if free[i]:
            x[i] /= lower[i, i]
            _add(x[:i], -x[i], lower[i, :i])
    return x


@kernel
def _non_negative_step(hessian: Real, gradient: Real, start: Real) -> Real:
    """Descend a quadratic model from `start`, dropping each share that reaches zero."""
    size = len(start)
    point, right, free = start.copy(), np.empty(size), np.empty(size)
    for i in range(size):
        hessian[i, i] *= 1 + 1e-9
        right[i], free[i] = _inner(hessian[i], start) - gradient[i], 1.0
    while True:
        target = _solve_free(hessian, right, free)
        length, blocking = 1.0, -1
        for i in range(size):
            if target[i] < 0 and point[i] <= length * (point[i] - target[i]):
                length, blocking = point[i] / (point[i] - target[i]), i
        if blocking < 0:
            return target
        for i in range(size):
            point[i] = max(point[i] + length * (target[i] - point[i]), 0.0)
        point[blocking], free[blocking] = 0.0, 0.0


@kernel
def _working_set(
    shares: Real, atoms: Real, costs: Real, mean: Real, slope: Real, chosen: Real
) -> tuple[int, float]:
    """List in `chosen` the atoms in use and, from each block of the rest, the most promising.

    Returns their number, and the most that any one of the newcomers could gain.
    """
    used, best, best_gain, top_gain = 0, 0, 0.0, 0.0
    for atom in range(len(shares)):
        if shares[atom] > 0:
            chosen[used], used = atom, used + 1
    block = len(shares) // max(8, used // 4) + 1
    for atom in range(len(shares)):
        gradient = _inner(atoms[atom], slope) + costs[atom]
        if gradient < 0 and shares[atom] == 0:
            curvature = 0.0
            for look in range(len(mean)):
                curvature += (atoms[atom, look] / mean[look]) ** 2
            if gradient**2 / (2 * curvature) > best_gain:
                best, best_gain = atom, gradient**2 / (2 * curvature)
        if best_gain > 0 and ((atom + 1) % block == 0 or atom + 1 == len(shares)):
            chosen[used], used = best, used + 1
            top_gain, best_gain = max(top_gain, best_gain), 0.0
    return used, top_gain


@kernel
def _mixture_misfit(
    shares: Real,
    atoms: Real,
    costs: Real,
    power: Real,
    floor: float,
    tail: float,
    mean: Real,
    slope: Real,
) -> float:
    for look in range(len(mean)):
        mean[look] = floor
    for atom in range(len(shares)):
        if shares[atom] > 0:
            _add(mean, shares[atom], atoms[atom])
    return misfit(mean, power, tail, slope) + _inner(costs, shares)


@kernel
def minimise_mixture(
    shares: Real, atoms: Real, costs: Real, power: Real, floor: float, tail: float
) -> tuple[float, bool]:
    """Fit mean = shares · atoms + floor with shares ≥ 0, in place, by active-set Fisher scoring."""
    count = len(power)
    mean, slope, chosen = np.empty(count), np.empty(count), np.empty(len(shares))
    value = _mixture_misfit(shares, atoms, costs, power, floor, tail, mean, slope)
    progress = np.inf
    for _ in range(200):
        size, gain = _working_set(shares, atoms, costs, mean, slope, chosen)
        if size == 0 or max(gain, progress) < negligible(value, count):
            return value, True
        scaled, gradient, start = np.empty((size, count)), np.empty(size), np.empty(size)
        for i in range(size):
            atom = int(chosen[i])
            gradient[i], start[i] = _inner(atoms[atom], slope) + costs[atom], shares[atom]
            for look in range(count):
                scaled[i, look] = atoms[atom, look] / mean[look]
        target = _non_negative_step(np.dot(scaled, scaled.T), gradient, start)
        length, before = 1.0, value
        while True:
            for i in range(size):
                shares[int(chosen[i])] = (1 - length) * start[i] + length * target[i]
            value = _mixture_misfit(shares, atoms, costs, power, floor, tail, mean, slope)
            if value < before:
                break
            length *= 0.4
            if length < 1e-9:
                return value, True
        progress = before - value
    return value, False
