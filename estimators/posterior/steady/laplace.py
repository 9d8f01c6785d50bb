"""Gauss-Newton steps to a mode of the posterior, and Laplace's approximation there.

The model. Element n receives the field h = c · a · (1 + gain) · exp(j · (tilt · position + phase)),
where c is the level and a is the array's response to the direction that the mode is anchored at.
A look u reads the amplitude √(|uᴴh|² · drift + floor), with an error that has three parts: a share
of the reading, a share of one element's field (the errors of the shifters' states), and the floor's
own noise. Gain errors, drift and reading errors have Student's tails, for a dead element or a wild
reading. Phase errors follow von Mises' law, which becomes uniform on an array with any phases.

The kernels compile in the constants below, so those stand here.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from ...compiled import kernel
from ...geometry import Complex, Real

Indices = NDArray[np.intp]

# A mode's parameters. Each element's gain follows these, and then each element's phase.
LEVEL, DRIFT, FLOOR, TILT, GAINS = 0, 1, 2, 3, 5

# Student's degrees of freedom, set by hand. With these a dead element costs about 9 nepers of
# evidence, and a wild reading about 20; heavier tails would give the fit more false minima.
PRIOR_FREEDOM, READING_FREEDOM = 4, 8
FIRST_BLUR = 0.4  # in fields of one element: about the spread of a random look's amplitude
READING_CONSTANT = 1.021  # derived: the log of the integral of that law, (1 + z²/8)⁻⁴
LONGEST_STEP = 1.2  # radians of phase; the linearised model means little beyond that
BATCH = 2**17  # entries of the Jacobians that are worked on together: they fit a processor's cache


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

    def take(self, rows: Indices | slice) -> "Priors":
        return Priors._make([column[rows] for column in self])


class Linear(NamedTuple):
    """M modes linearised at their points, in units of the prior's and the readings' widths."""

    scale: Real  # (M, D) the prior's widths
    pull: Real  # (M, D) its downhill slope
    jacobian: Real  # (M, L, D)
    residual: Real  # (M, L)
    cost: Real  # (M,) −log of the posterior density


def descend(points: Real, priors: Priors, looks: Looks, blurs: Real, fields: Complex) -> Real:
    """Move each point towards a mode, in place, with a step for each blur of the readings.

    Writes each mode's field, and returns the log of its evidence, but for the prior's constants.
    """
    evidence, watched = np.empty(len(points)), np.ones(points.shape[1])
    watched[:GAINS], watched[LEVEL] = 0, 2  # what each parameter counts for in a step's length
    for rows in _batches(points, looks):
        part, its_priors = points[rows], priors.take(rows)
        each = np.arange(len(part))
        for blur in blurs.tolist():
            linear, roots = _linearised(part, its_priors, looks, blur)
            _solve(linear.jacobian, roots, each, linear.residual, linear.pull)
            steps = linear.pull * linear.scale
            longest = np.abs(steps * watched).max(axis=1, keepdims=True, initial=LONGEST_STEP)
            part += steps * (LONGEST_STEP / longest)
        linear, roots = _linearised(part, its_priors, looks, 0.0)
        evidence[rows] = -linear.cost - np.log(roots.diagonal(0, 1, 2)).sum(axis=1)
    fields[:] = _fields(points, priors.anchor, looks.offsets)
    return evidence


def draw(points: Real, priors: Priors, looks: Looks, modes: Indices, normal: Real) -> Complex:
    """A field from the normal law about each of the sorted `modes`, by (P, D + L) numbers."""
    size, drawn = points.shape[1], points[modes]
    used = np.bincount(modes).nonzero()[0]
    for batch in _batches(used, looks):
        these = used[batch]
        linear, roots = _linearised(points[these], priors.take(these), looks, 0.0)
        rows = slice(*modes.searchsorted([these[0], these[-1] + 1]))
        # Moving the prior's mean and the readings at random moves the mode by that very law.
        which, steps = these.searchsorted(modes[rows]), normal[rows, :size].copy()
        _solve(linear.jacobian, roots, which, normal[rows, size:].copy(), steps)
        drawn[rows] += linear.scale[which] * steps
    return _fields(drawn, priors.anchor[modes], looks.offsets)


def _batches(modes: NDArray[Any], looks: Looks) -> Iterator[slice]:
    size = BATCH // (len(looks.age) * (GAINS + 2 * looks.real.shape[1])) + 1
    return (slice(start, start + size) for start in range(0, len(modes), size))


def _fields(points: Real, anchor: Complex, offsets: Real) -> Complex:
    parts = np.empty((len(points), 4, anchor.shape[1]))
    _fill_fields(points, anchor, offsets, parts)
    return parts[:, 0] + 1j * parts[:, 1]


def _linearised(points: Real, priors: Priors, looks: Looks, blur: float) -> tuple[Linear, Real]:
    """With Cholesky's factor of I + JᵀJ or of I + JJᵀ, whichever is smaller: either one serves."""
    (modes, size), (count, elements) = points.shape, looks.real.shape
    shapes = points.shape, points.shape, (modes, count, size), (modes, count), modes
    linear, fields = Linear._make(map(np.empty, shapes)), np.empty((modes, 4, elements))
    # A rough start must be drawn in, which a heavy tail would not do.
    tail = 0.0 if blur == FIRST_BLUR else 1 / PRIOR_FREEDOM
    _fill_fields(points, priors.anchor, looks.offsets, fields)
    _linearise_prior(
        points,
        priors.spread,
        priors.concentration,
        looks.floor,
        tail,
        linear.scale,
        linear.pull,
        linear.cost,
    )
    errors = priors.scatter, priors.floor_variance, priors.stray + blur**2
    _linearise_readings(points, fields, looks, *errors, linear)
    rows = linear.jacobian if count < size else linear.jacobian.mT
    gram = rows @ rows.mT
    diagonal = gram.reshape(modes, -1)[:, :: min(count, size) + 1]
    diagonal[:] = diagonal * (1 + 1e-12) + 1
    return linear, cast(Real, np.linalg.cholesky(gram))


def _solve(jacobian: Real, roots: Real, modes: Indices, residual: Real, pull: Real) -> None:
    """Turn each pull into (I + JᵀJ)⁻¹ (pull + Jᵀ · residual), by the J of its mode."""
    if residual.shape[1] < pull.shape[1]:  # by Woodbury's identity, which uses up `residual`
        _subtract_seen(jacobian, modes, pull, residual)
        _substitute(roots, modes, residual)
        _add_pull(jacobian, modes, residual, pull)
    else:
        _add_pull(jacobian, modes, residual, pull)
        _substitute(roots, modes, pull)


@kernel
def _fill_fields(points: Real, anchor: Complex, offsets: Real, fields: Real) -> None:
    """Four rows a mode: both parts of each element's field, then both without its gain error."""
    elements = anchor.shape[1]
    for m in range(len(points)):
        level = np.exp(points[m, LEVEL])
        for n in range(elements):
            tilt = points[m, TILT] * offsets[0, n] + points[m, TILT + 1] * offsets[1, n]
            phase = np.float32(tilt + points[m, GAINS + elements + n])
            wave, gain = (
                anchor[m, n] * complex(np.cos(phase), np.sin(phase)),
                1 + points[m, GAINS + n],
            )
            real, imag = level * wave.real, level * wave.imag
            fields[m, 0, n], fields[m, 1, n] = gain * real, gain * imag
            fields[m, 2, n], fields[m, 3, n] = real, imag


@kernel
def _linearise_prior(
    points: Real,
    spread: Real,
    kappas: Real,
    floor: float,
    tail: float,
    scale: Real,
    pull: Real,
    costs: Real,
) -> None:
    """Fill the prior's widths, its downhill slope in that unit, and its cost."""
    size = points.shape[1]
    first_phase = (size + GAINS) // 2
    for m in range(len(points)):
        kappa, excesses, cost = kappas[m], 1.0, 0.0
        for i in range(first_phase):
            error = (points[m, i] - (floor if i == FLOOR else 0.0)) / spread[m, i]
            excess = 1 + tail * error * error
            scale[m, i], pull[m, i] = spread[m, i] * np.sqrt(excess), -error / np.sqrt(excess)
            excesses *= excess
            if excesses > 1e100:  # one logarithm serves a product of many
                cost, excesses = cost + np.log(excesses), 1.0
        cost = 0.5 * PRIOR_FREEDOM * (cost + np.log(excesses))
        for i in range(first_phase, size):
            half = np.float32(points[m, i] / 2)
            sine, cosine = (np.sin(half), np.cos(half)) if kappa else (0.0, 0.0)
            scale[m, i], pull[m, i] = spread[m, i], -2 * kappa * sine * cosine * spread[m, i]
            cost += 2 * kappa * sine * sine
        costs[m] = cost


@kernel
def _linearise_readings(
    points: Real,
    fields: Real,
    looks: Looks,
    scatter: Real,
    floor_variance: Real,
    strays: Real,
    linear: Linear,
) -> None:
    """Fill the Jacobians and the residuals, and add −log of the readings' density to the costs."""
    real_parts, imag_parts, amplitude, variances, length, age, _, offsets = looks
    scale, _, jacobian, residual, costs = linear
    elements = fields.shape[2]
    phases = np.uint64(GAINS + elements)  # unsigned, or the loop would not vectorise
    for m in range(len(points)):
        floor, stray = points[m, FLOOR] ** 2, strays[m] * np.exp(2 * points[m, LEVEL])
        cost, product = 0.0, 1.0
        for look in range(len(amplitude)):
            real = imag = 0.0
            for n in range(elements):
                u, v = real_parts[look, n], imag_parts[look, n]
                real += u * fields[m, 0, n] - v * fields[m, 1, n]
                imag += u * fields[m, 1, n] + v * fields[m, 0, n]
            drift, power = max(1 + points[m, DRIFT] * age[look], 0.1), real * real + imag * imag
            mean = np.sqrt(drift * power + floor + 1e-12)
            variance = scatter[m] * mean**2 + stray * length[look] + floor_variance[m] * floor
            variance += variances[look] + 1e-12
            error = amplitude[look] - mean
            excess = 1 + error**2 / (READING_FREEDOM * variance)
            product *= variance * min(excess, 1e6) ** READING_FREEDOM
            if not 1e-100 < product < 1e100:
                cost, product = cost + np.log(product), 1.0
            weight = 1 / np.sqrt(variance * excess)
            slope, residual[m, look] = weight / mean, error * weight
            real, imag, across, up = slope * drift * real, slope * drift * imag, 0.0, 0.0
            for n in range(elements):  # two loops take half the time of one that does both
                u, v = real_parts[look, n], imag_parts[look, n]
                p, q = real * u + imag * v, real * v - imag * u
                by_gain = p * fields[m, 2, n] - q * fields[m, 3, n]
                jacobian[m, look, GAINS + n] = by_gain * scale[m, GAINS + n]
            for n in range(elements):
                u, v = real_parts[look, n], imag_parts[look, n]
                p, q = real * u + imag * v, real * v - imag * u
                by_phase = -(p * fields[m, 1, n] + q * fields[m, 0, n])
                phase = phases + np.uint64(n)
                jacobian[m, look, phase] = by_phase * scale[m, phase]
                across, up = across + by_phase * offsets[0, n], up + by_phase * offsets[1, n]
            by_level, by_drift = slope * drift * power, 0.5 * slope * power * age[look]
            first = by_level, by_drift, slope * points[m, FLOOR], across, up
            for i in range(GAINS):
                jacobian[m, look, i] = first[i] * scale[m, i]
        costs[m] += 0.5 * (cost + np.log(product)) + READING_CONSTANT * len(amplitude)


@kernel
def _subtract_seen(jacobian: Real, modes: Indices, pull: Real, residual: Real) -> None:
    """Take J · pull from each residual."""
    for p in range(len(modes)):
        m = modes[p]
        for look in range(residual.shape[1]):
            seen = 0.0
            for i in range(pull.shape[1]):
                seen += jacobian[m, look, i] * pull[p, i]
            residual[p, look] -= seen


@kernel
def _add_pull(jacobian: Real, modes: Indices, residual: Real, pull: Real) -> None:
    """Add Jᵀ · residual to each pull."""
    for p in range(len(modes)):
        m = modes[p]
        for look in range(residual.shape[1]):
            share = residual[p, look]
            for i in range(pull.shape[1]):
                pull[p, i] += share * jacobian[m, look, i]


@kernel
def _substitute(roots: Real, modes: Indices, values: Real) -> None:
    """Solve root · rootᵀ · x = values for each row, in place."""
    size = values.shape[1]
    for i in range(size):  # outermost, so that the processor can work on several rows at once
        for p in range(len(modes)):
            m, total = modes[p], 0.0
            for j in range(i):
                total += roots[m, i, j] * values[p, j]
            values[p, i] = (values[p, i] - total) / roots[m, i, i]
    for i in range(size - 1, -1, -1):
        for p in range(len(modes)):
            m = modes[p]
            value = values[p, i] = values[p, i] / roots[m, i, i]
            for j in range(i):
                values[p, j] -= roots[m, i, j] * value
