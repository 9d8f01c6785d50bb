"""The compiled loops of the posterior over fading clusters. Importing this loads Numba.

The model. A particle is one guess at the bench: up to three clusters of five rays, a level, a
floor, diffuse power, an error for each element, and how much the readings scatter. A look's mean is
the sum of the powers that it receives from the rays, and its reading has a Gamma law about that.
All but the level, the floor and the errors are stored as quantiles of their priors, so a move
within the unit cube needs no prior ratio.

The algorithm. A move changes one part of a copy of every particle, scores the copies, and keeps
each by Metropolis' rule under prior × likelihood^β. What each look receives from each direction is
tabulated, so a move costs one pass over the looks, whatever the size of the array.

Numba compiles constants in, and renews its cache only when a kernel's own file changes. So those
that the kernels use stand here, and the rest of the prior is passed in.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from ..compiled import Function, kernel
from ..geometry import Real

single = np.float32
Single = NDArray[single]
Cells = NDArray[np.uint32]

Waves = NDArray[np.complex64]

# A particle's columns, then each cluster's, counted from its first.
LEVEL, FLOOR, DIFFUSE, MISMATCH, STEADINESS, FIRST_CLUSTER = range(6)
AZIMUTH, ELEVATION, WIDTH, ASPECT, STRENGTH, CLUSTER_COLUMNS = range(6)
CLUSTERS = 3  # `score` and `_present_cluster` spell out all three, so that their loops vectorise
COLUMNS = FIRST_CLUSTER + CLUSTERS * CLUSTER_COLUMNS
ABSENT = 9 / 16  # the chance that a cluster is not there: a channel then has 1.6, New York's has 2
# Five equal rays stand for a Gaussian cluster: unit variance on each axis, and no correlation.
RAY_OFFSETS = np.array([(0.0, 0.0), (-1.5, 0.5), (-0.5, -1.5), (0.5, 1.5), (1.5, -0.5)])
RAYS = len(RAY_OFFSETS)
BINS = 1024  # of each table of quantiles

# The kinds of move. A nuisance is the diffuse power, the mismatch or the scatter.
NEW_LEVEL, NEW_FLOOR, NEW_NUISANCE, ELEMENT_ERROR = range(4)
NEW_CLUSTER, NEW_DIRECTION, NEW_WIDTH, NEW_STRENGTH = range(4, 8)


class Prior(NamedTuple):
    """Powers are in units of a typical reading."""

    inverse_cdf: Real  # (COLUMNS, BINS) a column's value at each quantile
    scatter: Real  # (BINS, 4) Gamma shape, limits on reading / mean, log density's constant
    axes: Real  # as in `DirectionGrid`
    # The logarithms of the floor and of the SNR at one element follow Student's law.
    floor: float
    floor_scale: float
    snr: float
    snr_scale: float


class LookTables(NamedTuple):
    """L looks, padded so that every loop vectorises. Real parts come before imaginary ones."""

    arrivals: Single  # (G, 2, L) amplitude from each cell of the grid
    leaks: Single  # (2N, 2L) amplitude from a unit error, real and then imaginary, in each element
    power: Single  # the reading, or a limit that it is known to be under: ∞ for padding
    exact: Single  # 1 for a reading, 0 for a limit or for padding
    length: Single  # the look's squared norm


class Particles(NamedTuple):
    """P particles, and what follows from each."""

    state: Real  # (P, COLUMNS)
    errors: Waves  # (P, N) in the array's response, standard normal before any reading
    cells: Cells  # (P, CLUSTERS · RAYS) of the grid
    leak: Single  # (P, 2L) what the errors let into each look
    scores: Real  # (P, 2) log likelihood, and prior density of the level and the floor

    def take(self, rows: NDArray[np.intp]) -> "Particles":
        return Particles._make(np.take(part, rows, axis=0) for part in self)


def _inlined(function: Function) -> Function:
    """A kernel that becomes part of its caller: passing arrays costs more than the work does."""
    compiled = kernel(function)
    compiled.targetoptions["forceinline"] = True  # type: ignore[attr-defined]
    return compiled


@_inlined
def _value(inverse_cdf: Real, state: Real, p: int, column: int) -> float:
    return float(inverse_cdf[np.uint64(column), np.uint32(state[p, np.uint64(column)] * BINS)])


@_inlined
def _reflect(position: float) -> float:
    """Fold a position back into [0, 1)."""
    return float(min(abs(position - 2 * np.floor(position / 2 + 0.5)), 1 - 1e-12))


@_inlined
def _place_rays(
    state: Real, cells: Cells, p: int, cluster: int, inverse_cdf: Real, axes: Real
) -> None:
    first = FIRST_CLUSTER + cluster * CLUSTER_COLUMNS
    width = _value(inverse_cdf, state, p, first + WIDTH)
    across, up = (
        width / axes[0, 1],
        width / axes[1, 1] * _value(inverse_cdf, state, p, first + ASPECT),
    )
    azimuth, elevation = state[p, first + AZIMUTH], state[p, first + ELEVATION]
    columns, rows = axes[0, 0], axes[1, 0]
    for ray in range(RAYS):
        column = np.floor(_reflect(azimuth + RAY_OFFSETS[ray, 0] * across) * columns)
        row = np.floor(_reflect(elevation + RAY_OFFSETS[ray, 1] * up) * rows)
        cells[p, cluster * RAYS + ray] = column * rows + row


@kernel
def place_all_rays(state: Real, cells: Cells, inverse_cdf: Real, axes: Real) -> None:
    for p in range(len(state)):
        for cluster in range(CLUSTERS):
            _place_rays(state, cells, p, cluster, inverse_cdf, axes)


@_inlined
def _received(table: Single, cells: Cells, p: int, first: int, look: Any, x: Any, y: Any) -> Any:
    """The power in a cluster's rays, each with the leak x + jy added to it."""
    total = single(0)
    for ray in range(RAYS):
        real = table[cells[p, first + ray], 0, look] + x
        imag = table[cells[p, first + ray], 1, look] + y
        total += real * real + imag * imag
    return total


@kernel
def score(particles: Particles, tables: LookTables, prior: Prior) -> None:
    """Write each particle's log-likelihood and prior density."""
    state, _, cells, leak, scores = particles
    table, _, power, exact, length = tables
    inverse_cdf, scatter, looks, counted = prior.inverse_cdf, prior.scatter, len(power), 0.0
    for flag in exact:
        counted += float(flag)
    for p in range(len(state)):
        one = _value(inverse_cdf, state, p, FIRST_CLUSTER + STRENGTH)
        two = _value(inverse_cdf, state, p, FIRST_CLUSTER + STRENGTH + CLUSTER_COLUMNS)
        three = _value(inverse_cdf, state, p, FIRST_CLUSTER + STRENGTH + 2 * CLUSTER_COLUMNS)
        level, floor = state[p, LEVEL], state[p, FLOOR]
        signal = level * (one + two + three)
        odd_snr = math.log(single(signal / floor / prior.snr)) / prior.snr_scale
        odd_floor = math.log(single(floor / prior.floor)) / prior.floor_scale
        scores[p, 1] = 1 / ((3 + odd_snr**2) * (3 + odd_floor**2)) ** 2
        mismatch = _value(inverse_cdf, state, p, MISMATCH)
        level /= RAYS * (1 + mismatch)
        first, second, third = single(level * one), single(level * two), single(level * three)
        stray = single(math.sqrt(mismatch))
        diffuse = single(signal * _value(inverse_cdf, state, p, DIFFUSE))
        law = np.uint32(state[p, STEADINESS] * BINS)
        low, high, deviance = single(scatter[law, 1]), single(scatter[law, 2]), 0.0
        # Multiplying the ratios, as many as cannot underflow, saves a logarithm for each.
        for start in range(0, looks, 64):
            product, total = 1.0, single(0)
            for offset in range(min(64, looks - start)):
                look = np.uint64(start + offset)
                x, y = stray * leak[p, look], stray * leak[p, look + np.uint64(looks)]
                mean = (
                    first * _received(table, cells, p, 0, look, x, y)
                    + second * _received(table, cells, p, RAYS, look, x, y)
                    + third * _received(table, cells, p, 2 * RAYS, look, x, y)
                    + diffuse * length[look]
                    + single(floor)
                )
                # Every mean under a limit fits it equally well.
                ratio = min(max(power[look] / mean, low), high if exact[look] else single(1))
                product *= float(ratio)
                total += ratio - single(1)
            deviance += float(total) - math.log(product)
        scores[p, 0] = counted * scatter[law, 3] - scatter[law, 0] * deviance


@_inlined
def _step(draw: float) -> float:
    """Between −1 and 1, and of any order of size: no posterior is too narrow for some."""
    return (2 * draw - 1) ** 3


@kernel
def _move_bench(state: Real, kind: int, floor_scale: float, rng: Generator) -> None:
    column, keeps_snr = DIFFUSE + int(3 * rng.random()), rng.random() < 0.3
    for p in range(len(state)):
        step = _step(rng.random())
        if kind == NEW_LEVEL:
            state[p, LEVEL] *= math.exp(3 * step)
        elif kind == NEW_FLOOR:
            factor = math.exp(min(5 * floor_scale, 4) * step)
            state[p, FLOOR] *= factor
            state[p, LEVEL] *= factor if keeps_snr else 1
        else:
            state[p, column] = _reflect(state[p, column] + step)


@_inlined
def _present_cluster(state: Real, p: int, draw: float) -> int:
    one = int(state[p, FIRST_CLUSTER + STRENGTH] >= ABSENT)
    two = int(state[p, FIRST_CLUSTER + STRENGTH + CLUSTER_COLUMNS] >= ABSENT)
    three = int(state[p, FIRST_CLUSTER + STRENGTH + 2 * CLUSTER_COLUMNS] >= ABSENT)
    rank = int(draw * (one + two + three))
    return (rank >= one) + (rank >= one + two)


@kernel
def _move_cluster(state: Real, cells: Cells, kind: int, prior: Prior, rng: Generator) -> None:
    """Only a redraw may touch an absent cluster, or make one absent."""
    inverse_cdf, axes = prior.inverse_cdf, prior.axes
    for p in range(len(state)):
        draw = rng.random()
        cluster = int(CLUSTERS * draw) if kind == NEW_CLUSTER else _present_cluster(state, p, draw)
        first = FIRST_CLUSTER + cluster * CLUSTER_COLUMNS
        if kind == NEW_CLUSTER:
            for column in range(first, first + CLUSTER_COLUMNS):
                state[p, column] = rng.random()
        elif kind == NEW_STRENGTH:
            strength = (state[p, first + STRENGTH] - ABSENT) / (1 - ABSENT) + _step(rng.random())
            state[p, first + STRENGTH] = ABSENT + (1 - ABSENT) * _reflect(strength)
        else:
            pair, reach = (first + AZIMUTH, 1.0) if kind == NEW_DIRECTION else (first + WIDTH, 2.0)
            size = reach * rng.random() ** 3
            for column in range(pair, pair + 2):
                state[p, column] = _reflect(state[p, column] + size * (rng.random() - 0.5))
        _place_rays(state, cells, p, cluster, inverse_cdf, axes)


@kernel
def _move_error(errors: Waves, leak: Single, element: int, leaks: Single, rng: Generator) -> None:
    """A step that leaves the normal prior as it is."""
    for p in range(len(errors)):
        step = rng.random() ** 2
        fresh = complex(rng.standard_normal(), rng.standard_normal()) * math.sqrt(0.5)
        change = (math.sqrt(1 - step * step) - 1) * errors[p, element] + step * fresh
        errors[p, element] += change
        real, imag = single(change.real), single(change.imag)
        for look in range(leak.shape[1]):
            leak[p, look] += real * leaks[2 * element, look] + imag * leaks[2 * element + 1, look]


@kernel
def _reconcile(kept: NDArray[Any], tried: NDArray[Any], accepted: NDArray[np.bool_]) -> None:
    """Copy the rows that were accepted one way, and the rest the other."""
    for p in range(len(kept)):
        if accepted[p]:
            for column in range(kept.shape[1]):
                kept[p, column] = tried[p, column]
        else:
            for column in range(kept.shape[1]):
                tried[p, column] = kept[p, column]


@kernel
def walk(
    kept: Particles,
    tried: Particles,
    tables: LookTables,
    prior: Prior,
    beta: float,
    kinds: NDArray[np.intp],
    rng: Generator,
) -> None:
    """Try each kind of move in turn on a copy of every particle, under prior × likelihood^beta."""
    count, elements = kept.errors.shape
    old, new, accepted = kept.scores, tried.scores, np.empty(count, np.bool_)
    element = int(elements * rng.random())
    for kind in kinds:
        if kind == ELEMENT_ERROR:
            element = (element + 1) % elements
            _move_error(tried.errors, tried.leak, element, tables.leaks, rng)
        elif kind < ELEMENT_ERROR:
            _move_bench(tried.state, kind, prior.floor_scale, rng)
        else:
            _move_cluster(tried.state, tried.cells, kind, prior, rng)
        score(tried, tables, prior)
        for p in range(count):
            likelier = math.exp(single(min(max(beta * (new[p, 0] - old[p, 0]), -50), 50)))
            accepted[p] = rng.random() * old[p, 1] < new[p, 1] * likelier
        _reconcile(old, new, accepted)
        if kind == ELEMENT_ERROR:
            _reconcile(kept.errors, tried.errors, accepted)
            _reconcile(kept.leak, tried.leak, accepted)
        else:
            _reconcile(kept.state, tried.state, accepted)
            _reconcile(kept.cells, tried.cells, accepted)


# Mixing a cluster's rays into their mean, slopes and curvatures leaves its covariance as it is,
# and gathers its power in the first few.
_X, _Y = RAY_OFFSETS.T
_MIX = np.linalg.qr(np.column_stack([_X**0, _X, _Y, _X**2, _Y**2 + _X * _Y]))[0].T.astype(
    np.float32, order="C"
)


@kernel
def principal_waves(
    response: Single, cells: Cells, shares: Real, errors: Single, waves: Single
) -> None:
    """Fill (rank, P, 2N) `waves` with each particle's strongest, in falling order."""
    width = response.shape[1]
    mixed = np.zeros((CLUSTERS * RAYS, width), np.float32)
    strength = np.zeros(CLUSTERS * RAYS, np.float32)
    for p in range(len(cells)):
        for row in range(CLUSTERS * RAYS):
            cluster, mix = row // RAYS, row % RAYS
            scale, total = np.float32(math.sqrt(shares[p, cluster] / RAYS)), np.float32(0)
            for n in range(width if scale else 0):
                value = np.float32(0)
                for ray in range(RAYS):
                    value += _MIX[mix, ray] * (
                        response[cells[p, cluster * RAYS + ray], n] + errors[p, n]
                    )
                mixed[row, n] = scale * value
                total += mixed[row, n] ** 2
            strength[row] = total
        for place in range(len(waves)):
            best = strength.argmax()
            for n in range(width if strength[best] else 0):
                waves[place, p, n] = mixed[best, n]
            strength[best] = 0
