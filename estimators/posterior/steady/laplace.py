"""Gauss-Newton steps to a mode of the posterior, and Laplace's approximation there.

The model. Element n receives the field h = c · a · (1 + gain) · exp(j · (front + phase)), where c
is the level, a is the array's response to the direction that the mode is anchored at, and the
wavefront tilts and curves. In a room, scattering adds to the wave, so there the last factors are
(1 + gain + j · phase) · exp(j · front). A look u receives z = Σ ū · error · h + leak. The error
is that of each element's phase state, which all have in common, and the leak passes them by.

It reads the amplitude √(|z|² · drift + floor), with an error that has three parts: a share of the
reading, a share of one element's field (the errors of the shifters' states), and the floor's own
noise. The terms, gain errors, drift and reading errors have Student's tails, for a dead element or
a wild reading. Phase errors follow von Mises' law, which becomes uniform if they may be anything.
Scattered waves are normal.

The kernels compile in the constants below, so those stand here.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from ...compiled import kernel
from ...geometry import Complex, Real

Indices = NDArray[np.intp]

# A mode's parameters. Those from the tilt on are its terms, of which the leak and each common error
# are complex. Each element's gain follows the terms, and then each element's phase.
LEVEL, DRIFT, FLOOR, TILT, CURVE, LEAK, COMMON = 0, 1, 2, 3, 5, 8, 10
OFF = 1e-9  # the spread of a term that a mode does without

# Student's degrees of freedom, set by hand. With these a dead element costs about 9 nepers of
# evidence, and a wild reading about 20; heavier tails would give the fit more false minima.
PRIOR_FREEDOM, READING_FREEDOM = 4, 8
FIRST_BLUR = 0.4  # in fields of one element: about the spread of a random look's amplitude
READING_CONSTANT = 1.021  # derived: the log of the integral of that law, (1 + z²/8)⁻⁴
TAIL_CONSTANT = 0.102  # derived: what that has over the normal law's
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
    offsets: Real  # (5, N) the phase that a unit of each tilt and curve gives each element
    states: Indices  # (L, N) each element's phase state
    shapes: Real  # (kinds, S, K) what each common term adds to the logarithm of a state's error


class Priors(NamedTuple):
    """For each of M modes."""

    anchor: Complex  # (M, N) the response a
    spread: Real  # (M, D) each parameter's standard deviation
    concentration: Real  # (M,) von Mises' κ
    in_room: Real  # (M,) 1 if the errors add to the wave, and 0 if they multiply it
    shifter: Indices  # (M,) which kind; 0 has no common terms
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
    evidence, watched = np.empty(len(points)), np.zeros(points.shape[1])
    # What each parameter counts for in a step's length.
    watched[LEVEL], watched[-2 * fields.shape[1] :] = 2, 1
    for rows in _batches(points, looks):
        its_priors, used = priors.take(rows), np.ones(points.shape[1], bool)
        used[COMMON : -2 * fields.shape[1]] = its_priors.shifter.any()  # else they only cost time
        its_priors = its_priors._replace(spread=its_priors.spread.compress(used, axis=1))
        part = points[rows].compress(used, axis=1)
        each = np.arange(len(part))
        for blur in blurs.tolist():
            linear, roots = _linearised(part, its_priors, looks, blur)
            _solve(linear.jacobian, roots, each, linear.residual, linear.pull)
            steps = linear.pull * linear.scale
            longest = np.abs(steps * watched[used]).max(axis=1, keepdims=True, initial=LONGEST_STEP)
            _step(part, steps * (LONGEST_STEP / longest), its_priors.in_room, fields.shape[1])
        linear, roots = _linearised(part, its_priors, looks, 0.0)
        points[rows, used] = part
        widths = roots.diagonal(0, 1, 2)
        # A reading that the errors can fit exactly counts as normal, with its smaller constant.
        fitted = TAIL_CONSTANT * its_priors.in_room * (1 - widths**-2).sum(axis=1)
        evidence[rows] = fitted - linear.cost - np.log(widths).sum(axis=1)
    fields[:] = _fields(points, priors.anchor, priors.in_room, looks.offsets)
    return evidence


def draw(
    points: Real, priors: Priors, looks: Looks, modes: Indices, normal: Real
) -> tuple[Real, Complex]:
    """A point and its field from about each of the sorted `modes`, by (P, D + L) numbers."""
    size, drawn = points.shape[1], points[modes]
    used = np.bincount(modes).nonzero()[0]
    for batch in _batches(used, looks):
        these = used[batch]
        linear, roots = _linearised(points[these], priors.take(these), looks, 0.0)
        rows = slice(*modes.searchsorted([these[0], these[-1] + 1]))
        # Moving the prior's mean and the readings at random moves the mode by that very law.
        which, steps = these.searchsorted(modes[rows]), normal[rows, :size].copy()
        _solve(linear.jacobian, roots, which, normal[rows, size:].copy(), steps)
        in_room, elements = priors.in_room[modes[rows]], looks.real.shape[1]
        _step(drawn[rows], linear.scale[which] * steps, in_room, elements)
    return drawn, _fields(drawn, priors.anchor[modes], priors.in_room[modes], looks.offsets)


def state_errors(common: Complex, shifter: Indices, shapes: Real) -> NDArray[np.complex64]:
    """The (M, S) factors by which the states are off, given each mode's (M, K) common terms."""
    errors, poor = np.ones((len(common), shapes.shape[1]), np.complex64), shifter.nonzero()[0]
    if len(poor):
        parts = common[poor].view(float).reshape(len(poor), -1, 2)
        gain, phase = (shapes[shifter[poor]] @ parts).astype(np.float32).transpose(2, 0, 1)
        errors[poor] = np.exp(np.minimum(gain, 3)) * (np.cos(phase) + 1j * np.sin(phase))
    return errors


def _step(points: Real, steps: Real, in_room: Real, elements: int) -> None:
    """In a room, the level moves the wave alone. Were it to scale the scattered waves too, the fit
    would raise it to make them look small, and be too sure of its beam."""
    points += steps
    points[:, -2 * elements :] *= np.exp(-steps[:, LEVEL] * in_room)[:, None]


def work(looks: int, size: int) -> int:
    """What one step of one mode costs: the Gram matrix, and the Jacobian as if 100 rows of it."""
    return looks * size * (min(looks, size) + 100)


def _batches(modes: NDArray[Any], looks: Looks) -> Iterator[slice]:
    size = BATCH // (len(looks.age) * (COMMON + 2 * looks.real.shape[1])) + 1
    return (slice(start, start + size) for start in range(0, len(modes), size))


def _fields(points: Real, anchor: Complex, in_room: Real, offsets: Real) -> Complex:
    parts = np.empty((len(points), 4, anchor.shape[1]))
    _fill_fields(points, anchor, in_room, offsets, parts)
    return parts[:, 0] + 1j * parts[:, 1]


def _linearised(points: Real, priors: Priors, looks: Looks, blur: float) -> tuple[Linear, Real]:
    """With Cholesky's factor of I + JᵀJ or of I + JJᵀ, whichever is smaller: either one serves."""
    (modes, size), (count, elements) = points.shape, looks.real.shape
    shapes = points.shape, points.shape, (modes, count, size), (modes, count), modes
    linear, fields = Linear._make(map(np.empty, shapes)), np.empty((modes, 4, elements))
    # A rough start must be drawn in, which a heavy tail would not do.
    tail = 0.0 if blur == FIRST_BLUR else 1 / PRIOR_FREEDOM
    _fill_fields(points, priors.anchor, priors.in_room, looks.offsets, fields)
    _linearise_prior(
        points,
        priors.spread,
        priors.concentration,
        priors.in_room,
        size - elements,
        looks.floor,
        tail,
        linear.scale,
        linear.pull,
        linear.cost,
    )
    common = points[:, COMMON : -2 * elements].view(complex)
    errors, weights = state_errors(common, priors.shifter, looks.shapes), np.empty((2, elements))
    _linearise_readings(points, fields, errors, priors, looks, blur, linear, weights)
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
def _fill_fields(points: Real, anchor: Complex, in_room: Real, offsets: Real, fields: Real) -> None:
    """Four rows a mode: both parts of each element's field, then both without its gain error."""
    elements = anchor.shape[1]
    gains = points.shape[1] - 2 * elements
    for m in range(len(points)):
        level = np.exp(points[m, LEVEL])
        for n in range(elements):
            gain, turn = 1 + points[m, gains + n], points[m, gains + elements + n]
            added = in_room[m] * turn
            turn -= added
            for i in range(LEAK - TILT):
                turn += points[m, TILT + i] * offsets[i, n]
            phase = np.float32(turn)
            wave = anchor[m, n] * complex(np.cos(phase), np.sin(phase))
            real, imag = level * wave.real, level * wave.imag
            fields[m, 0, n], fields[m, 1, n] = (
                gain * real - added * imag,
                gain * imag + added * real,
            )
            fields[m, 2, n], fields[m, 3, n] = real, imag


@kernel
def _linearise_prior(
    points: Real,
    spread: Real,
    kappas: Real,
    in_room: Real,
    first_phase: int,
    floor: float,
    tail: float,
    scale: Real,
    pull: Real,
    costs: Real,
) -> None:
    """Fill the prior's widths, its downhill slope in that unit, and its cost."""
    size = points.shape[1]
    for m in range(len(points)):
        kappa, excesses, cost = kappas[m], 1.0, 0.0
        first_normal = 2 * first_phase - size if in_room[m] else first_phase
        for i in range(first_normal):
            error = (points[m, i] - (floor if i == FLOOR else 0.0)) / spread[m, i]
            excess = 1 + tail * error * error
            scale[m, i], pull[m, i] = spread[m, i] * np.sqrt(excess), -error / np.sqrt(excess)
            excesses *= excess
            if excesses > 1e100:  # one logarithm serves a product of many
                cost, excesses = cost + np.log(excesses), 1.0
        cost = 0.5 * PRIOR_FREEDOM * (cost + np.log(excesses))
        for i in range(first_normal, size):
            half = np.float32(points[m, i] / 2)
            sine, cosine = (np.sin(half), np.cos(half)) if kappa and not in_room[m] else (half, 1.0)
            scale[m, i], pull[m, i] = spread[m, i], -2 * kappa * sine * cosine * spread[m, i]
            cost += 2 * kappa * sine * sine
        costs[m] = cost


@kernel
def _linearise_readings(  # noqa: C901 (one kernel compiles and runs quicker than several)
    points: Real,
    fields: Real,
    errors: NDArray[np.complex64],
    priors: Priors,
    looks: Looks,
    blur: float,
    linear: Linear,
    weights: Real,
) -> None:
    """Fill the Jacobians and the residuals, and add −log of the readings' density to the costs."""
    real_parts, imag_parts, amplitude, variances, length, age, _, offsets, states, shapes = looks
    _, _, _, in_room, shifter, scatter, floor_variance, strays = priors
    scale, _, jacobian, residual, costs = linear
    elements = fields.shape[2]
    terms = points.shape[1] - 2 * elements
    gains, phases = np.uint64(terms), np.uint64(terms + elements)  # or no loop would vectorise
    for m in range(len(points)):
        floor, stray = points[m, FLOOR] ** 2, (strays[m] + blur**2) * np.exp(2 * points[m, LEVEL])
        cost, product, kind = 0.0, 1.0, shifter[m]
        common = shapes.shape[2] if kind else 0
        for look in range(len(amplitude)):
            for n in range(elements):
                u, v = real_parts[look, n], imag_parts[look, n]
                if common:
                    p, q = errors[m, states[look, n]].real, errors[m, states[look, n]].imag
                    u, v = p * u - q * v, p * v + q * u
                weights[0, n], weights[1, n] = u, v
            real, imag = points[m, LEAK], points[m, LEAK + 1]
            for n in range(elements):
                u, v = weights[0, n], weights[1, n]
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
            real, imag = slope * drift * real, slope * drift * imag
            by_wave = across = up = bowl = saddle = twist = 0.0
            for n in range(elements):  # two loops take half the time of one that does both
                u, v = weights[0, n], weights[1, n]
                p, q, gain = real * u + imag * v, real * v - imag * u, gains + np.uint64(n)
                by_gain = p * fields[m, 2, n] - q * fields[m, 3, n]
                jacobian[m, look, gain], by_wave = by_gain * scale[m, gain], by_wave + by_gain
            turned = 2 if in_room[m] else 0  # the rows of the field that a phase error turns
            for n in range(elements):
                u, v = weights[0, n], weights[1, n]
                p, q, phase = real * u + imag * v, real * v - imag * u, phases + np.uint64(n)
                by_phase = -(p * fields[m, turned + 1, n] + q * fields[m, turned, n])
                jacobian[m, look, phase] = by_phase * scale[m, phase]
                by_front = -(p * fields[m, 1, n] + q * fields[m, 0, n])
                across, up = across + by_front * offsets[0, n], up + by_front * offsets[1, n]
                bowl, saddle = bowl + by_front * offsets[2, n], saddle + by_front * offsets[3, n]
                twist += by_front * offsets[4, n]
            by_level = slope * drift * power - real * points[m, LEAK] - imag * points[m, LEAK + 1]
            by_level = by_wave if in_room[m] else by_level
            by_drift, by_floor = 0.5 * slope * power * age[look], slope * points[m, FLOOR]
            first = by_level, by_drift, by_floor, across, up, bowl, saddle, twist, real, imag
            for i in range(terms):
                jacobian[m, look, i] = first[i] if i < COMMON else 0.0
            for n in range(elements if common else 0):
                u, v = weights[0, n], weights[1, n]
                p, q, state = real * u + imag * v, real * v - imag * u, states[look, n]
                by_gain = p * fields[m, 0, n] - q * fields[m, 1, n]
                by_phase = -(p * fields[m, 1, n] + q * fields[m, 0, n])
                for k in range(common):
                    jacobian[m, look, COMMON + 2 * k] += by_gain * shapes[kind, state, k]
                    jacobian[m, look, COMMON + 2 * k + 1] += by_phase * shapes[kind, state, k]
            for i in range(terms):
                jacobian[m, look, i] *= scale[m, i]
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
