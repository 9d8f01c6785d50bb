"""Gauss-Newton steps to a mode of the posterior, and Laplace's approximation there.

The model. Element n receives the field h = c · a · (1 + gain) · exp(j · (tilt · position + phase)),
where c is the level and a is the array's response to the direction that the mode is anchored at.
A look u reads the amplitude √(|uᴴh|² · drift + floor), with an error that has three parts: a share
of the reading, a share of one element's field (the errors of the shifters' states), and the floor's
own noise. Gain errors, drift and reading errors have Student's tails, for a dead element or a wild
reading. Phase errors follow von Mises' law, which becomes uniform on an array with any phases.

Importing this loads Numba. The kernels compile in the constants below, so those stand here.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...compiled import kernel
from ...geometry import Complex, Real

# A mode's parameters. Each element's gain follows these, and then each element's phase.
LEVEL, DRIFT, FLOOR, TILT, GAINS = 0, 1, 2, 3, 5

# Student's degrees of freedom, set by hand. With these a dead element costs about 9 nepers of
# evidence, and a wild reading about 20; heavier tails would give the fit more false minima.
PRIOR_FREEDOM, READING_FREEDOM = 4.0, 8.0
FIRST_BLUR = 0.4  # in fields of one element: about the spread of a random look's amplitude
READING_CONSTANT = 1.021  # derived: the log of the integral of that law, (1 + z²/8)⁻⁴
LONGEST_STEP = 1.2  # radians of phase; the linearised model means little beyond that


class Looks(NamedTuple):
    """The readings, in units in which a typical amplitude is about one."""

    real: Real  # (L, N) parts of the conjugate weights
    imag: Real
    amplitude: Real  # (L,)
    variance: Real  # (L,) of an amplitude that is known only to lie under a limit; else zero
    length: Real  # (L,) squared norm
    age: Real  # (L,) looks since then
    floor: float  # the prior mean of the floor's amplitude
    offsets: Real  # (2, N) the phase that a unit of each direction sine gives each element


class Priors(NamedTuple):
    """For each of M modes."""

    anchor: Complex  # (M, N) the response a
    spread: Real  # (M, D) each parameter's standard deviation
    concentration: Real  # (M,) von Mises' κ
    scatter: Real  # (M,) an amplitude's variance over its square,
    floor_variance: Real  # over the floor's power,
    stray: Real  # and over the power at one element


# Room for one mode at a time: its (4, N) field, the prior's (D,) widths, the (D,) downhill slope
# and the (L, D) Jacobian. The last two are in units of those widths and the readings' deviations.
Work = tuple[Real, Real, Real, Real]


@kernel
def _new_work(looks: Looks) -> Work:
    count, elements = looks.real.shape
    size = GAINS + 2 * elements
    return np.empty((4, elements)), np.empty(size), np.empty(size), np.empty((count, size))


@kernel
def _fill_field(point: Real, anchor: Complex, offsets: Real, field: Real) -> None:
    """Four rows: both parts of the field at each element, then both without its gain error."""
    elements, level = len(anchor), math.exp(point[LEVEL])
    for n in range(elements):
        tilt = point[TILT] * offsets[0, n] + point[TILT + 1] * offsets[1, n]
        phase = np.float32(tilt + point[GAINS + elements + n])
        wave, gain = anchor[n] * complex(math.cos(phase), math.sin(phase)), 1 + point[GAINS + n]
        field[2, n], field[3, n] = level * wave.real, level * wave.imag
        field[0, n], field[1, n] = gain * field[2, n], gain * field[3, n]


@kernel
def _linearise_prior(
    point: Real, spread: Real, kappa: float, floor: float, tail: float, scale: Real, pull: Real
) -> float:
    """Fill the prior's width and its downhill slope in that unit, and return its cost."""
    first_phase, excesses, cost = (len(point) + GAINS) // 2, 1.0, 0.0
    for i in range(first_phase):
        error = (point[i] - (floor if i == FLOOR else 0)) / spread[i]
        excess = 1 + tail * error * error
        scale[i], pull[i] = spread[i] * math.sqrt(excess), -error / math.sqrt(excess)
        excesses *= excess
        if excesses > 1e100:  # one logarithm serves a product of many
            cost, excesses = cost + math.log(excesses), 1.0
    cost = 0.5 * PRIOR_FREEDOM * (cost + math.log(excesses))
    for i in range(first_phase, len(point)):
        half = np.float32(point[i] / 2)
        sine, cosine = (math.sin(half), math.cos(half)) if kappa else (0.0, 0.0)
        scale[i], pull[i] = spread[i], -2 * kappa * sine * cosine * spread[i]
        cost += 2 * kappa * sine * sine
    return cost


@kernel
def _linearise_readings(
    point: Real, looks: Looks, errors: tuple[float, float, float], work: Work
) -> float:
    """Fill the whitened Jacobian, add the readings' slope, and return −log of their density."""
    real_parts, imag_parts, amplitude, variances, length, age, _, offsets = looks
    (scatter, floor_variance, stray), (field, scale, pull, jacobian) = errors, work
    elements, floor = np.uint64(field.shape[1]), point[FLOOR] ** 2
    gains, stray = np.uint64(GAINS), stray * math.exp(2 * point[LEVEL])
    cost, product = 0.0, 1.0
    for look in range(len(amplitude)):
        real = imag = 0.0
        for n in range(elements):
            u, v = real_parts[look, n], imag_parts[look, n]
            real += u * field[0, n] - v * field[1, n]
            imag += u * field[1, n] + v * field[0, n]
        drift, power = max(1 + point[DRIFT] * age[look], 0.1), real * real + imag * imag
        mean = math.sqrt(drift * power + floor + 1e-12)
        variance = scatter * mean**2 + stray * length[look] + floor_variance * floor
        variance += variances[look] + 1e-12
        error = amplitude[look] - mean
        excess = 1 + error**2 / (READING_FREEDOM * variance)
        product *= variance * min(excess, 1e6) ** READING_FREEDOM
        if not 1e-100 < product < 1e100:
            cost, product = cost + math.log(product), 1.0
        weight = 1 / math.sqrt(variance * excess)
        slope = weight / mean
        real, imag, across, up = slope * drift * real, slope * drift * imag, 0.0, 0.0
        for n in range(elements):
            u, v = real_parts[look, n], imag_parts[look, n]
            p, q = real * u + imag * v, real * v - imag * u
            by_phase = -(p * field[1, n] + q * field[0, n])
            jacobian[look, gains + n] = p * field[2, n] - q * field[3, n]
            jacobian[look, gains + elements + n] = by_phase
            across, up = across + by_phase * offsets[0, n], up + by_phase * offsets[1, n]
        jacobian[look, LEVEL], jacobian[look, FLOOR] = slope * drift * power, slope * point[FLOOR]
        jacobian[look, DRIFT] = 0.5 * slope * power * age[look]
        jacobian[look, TILT], jacobian[look, TILT + 1] = across, up
        for i in range(len(point)):
            jacobian[look, i] *= scale[i]
            pull[i] += jacobian[look, i] * error * weight
    return 0.5 * (cost + math.log(product)) + READING_CONSTANT * len(amplitude)


@kernel
def _factor(jacobian: Real) -> Real:
    """Cholesky's factor of I + JᵀJ or of I + JJᵀ, whichever is smaller. One serves as the other."""
    if len(jacobian) < jacobian.shape[1]:
        gram = np.dot(jacobian, jacobian.T)
    else:
        gram = np.dot(jacobian.T, jacobian)
    for i in range(len(gram)):
        gram[i, i] = gram[i, i] * (1 + 1e-12) + 1
    return np.linalg.cholesky(gram)


@kernel
def _substitute(root: Real, values: Real) -> None:
    """Solve root · rootᵀ · x = values, in place."""
    for i in range(len(values)):
        total = 0.0
        for j in range(i):
            total += root[i, j] * values[j]
        values[i] = (values[i] - total) / root[i, i]
    for i in range(len(values) - 1, -1, -1):
        value = values[i] = values[i] / root[i, i]
        for j in range(i):
            values[j] -= root[i, j] * value


@kernel
def _solve(jacobian: Real, root: Real, pull: Real) -> None:
    """Solve (I + JᵀJ) · x = pull in place, by Woodbury's identity if there are few looks."""
    if len(root) == len(pull):
        _substitute(root, pull)
        return
    seen = np.dot(jacobian, pull)
    _substitute(root, seen)
    for look in range(len(seen)):
        for i in range(len(pull)):
            pull[i] -= jacobian[look, i] * seen[look]


@kernel
def _linearise(point: Real, priors: Priors, m: int, looks: Looks, blur: float, work: Work) -> float:
    """Fill `work` for the mode's point, and return −log of the posterior density there."""
    field, scale, pull, _ = work
    # A rough start must be drawn in, which a heavy tail would not do.
    tail = 0.0 if blur == FIRST_BLUR else 1 / PRIOR_FREEDOM
    _fill_field(point, priors.anchor[m], looks.offsets, field)
    kappa = priors.concentration[m]
    errors = priors.scatter[m], priors.floor_variance[m], priors.stray[m] + blur**2
    cost = _linearise_prior(point, priors.spread[m], kappa, looks.floor, tail, scale, pull)
    return cost + _linearise_readings(point, looks, errors, work)


@kernel
def descend(points: Real, priors: Priors, looks: Looks, blurs: Real, fields: Complex) -> Real:
    """Move each point towards a mode, in place, with a step for each blur of the readings.

    Writes each mode's field, and returns the log of its evidence, but for the prior's constants.
    """
    work = field, scale, pull, jacobian = _new_work(looks)
    evidence = np.empty(len(points))
    for m in range(len(points)):
        point = points[m]
        for blur in blurs:
            _linearise(point, priors, m, looks, blur, work)
            _solve(jacobian, _factor(jacobian), pull)
            longest = 2 * abs(pull[LEVEL] * scale[LEVEL])
            for i in range(GAINS, len(point)):
                longest = max(longest, abs(pull[i] * scale[i]))
            for i in range(len(point)):
                point[i] += min(LONGEST_STEP / longest, 1.0) * pull[i] * scale[i]
        evidence[m] = -_linearise(point, priors, m, looks, 0.0, work)
        root = _factor(jacobian)
        for i in range(len(root)):
            evidence[m] -= math.log(root[i, i])
        for n in range(fields.shape[1]):
            fields[m, n] = complex(field[0, n], field[1, n])
    return evidence


@kernel
def draw(
    points: Real, priors: Priors, looks: Looks, modes: NDArray[np.intp], normal: Real
) -> Complex:
    """A field from the normal law about each of the sorted `modes`, by (P, D + L) numbers."""
    work = field, scale, pull, jacobian = _new_work(looks)
    fields, root = np.empty((len(modes), field.shape[1]), np.complex128), np.empty((0, 0))
    for p, m in enumerate(modes):
        if p == 0 or m != modes[p - 1]:
            _linearise(points[m], priors, m, looks, 0.0, work)
            root = _factor(jacobian)
        # Moving the prior's mean and the readings at random moves the mode by that very law.
        for i in range(len(pull)):
            pull[i] = normal[p, i]
        for look in range(len(jacobian)):
            for i in range(len(pull)):
                pull[i] += jacobian[look, i] * normal[p, len(pull) + look]
        _solve(jacobian, root, pull)
        for i in range(len(pull)):
            pull[i] = points[m, i] + scale[i] * pull[i]
        _fill_field(pull, priors.anchor[m], looks.offsets, field)
        for n in range(fields.shape[1]):
            fields[p, n] = complex(field[0, n], field[1, n])
    return fields
