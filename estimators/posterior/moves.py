"""The likelihood of a particle of fading clusters, and the moves that it makes.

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

from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from ..compiled import kernel
from ..geometry import Real

single = np.float32
Single = NDArray[single]
Cells = NDArray[np.uint32]
Indices = NDArray[np.intp]
Waves = NDArray[np.complex64]

# A particle's columns, then each cluster's, counted from its first.
LEVEL, FLOOR, DIFFUSE, MISMATCH, STEADINESS, FIRST_CLUSTER = range(6)
AZIMUTH, ELEVATION, WIDTH, ASPECT, STRENGTH, CLUSTER_COLUMNS = range(6)
CLUSTERS = 3  # `score` and `_move_clusters` spell out all three, which is quicker than a loop
COLUMNS = FIRST_CLUSTER + CLUSTERS * CLUSTER_COLUMNS
STRENGTHS = tuple(range(FIRST_CLUSTER + STRENGTH, COLUMNS, CLUSTER_COLUMNS))
ABSENT = 9 / 16  # the chance that a cluster is not there: a channel then has 1.6, New York's has 2
# Five equal rays stand for a Gaussian cluster: unit variance on each axis, and no correlation.
RAY_OFFSETS = np.array([(0.0, 0.0), (-1.5, 0.5), (-0.5, -1.5), (0.5, 1.5), (1.5, -0.5)])
RAYS = len(RAY_OFFSETS)
BINS = 1024  # of each table of quantiles

# The kinds of move. A nuisance is the diffuse power, the mismatch or the scatter.
NEW_LEVEL, NEW_FLOOR, NEW_NUISANCE, ELEMENT_ERROR = range(4)
NEW_CLUSTER, NEW_DIRECTION, NEW_WIDTH, NEW_STRENGTH = range(4, 8)
# The uniform numbers that a particle needs to move a cluster. The first picks the cluster.
DRAWS = {NEW_CLUSTER: 1 + CLUSTER_COLUMNS, NEW_DIRECTION: 4, NEW_WIDTH: 4, NEW_STRENGTH: 2}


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

    def take(self, rows: Indices) -> "Particles":
        return Particles._make(np.take(part, rows, axis=0) for part in self)


def _reflect(position: Any) -> Any:
    """Fold a position, or an array of them, back into [0, 1)."""
    return np.minimum(np.abs(position - 2 * np.floor(position / 2 + 0.5)), 1 - 1e-12)


def _step(draw: Any) -> Any:
    """Between −1 and 1, and of any order of size: no posterior is too narrow for some."""
    centred = 2 * draw - 1
    return centred * centred * centred


@kernel
def _place_rays(
    state: Real, cells: Cells, clusters: Indices, inverse_cdf: Real, axes: Real
) -> None:
    """Find the cells of one cluster of each particle.

    All absent clusters share one cell, which therefore stays in the processor's cache.
    """
    columns, rows, across, up = axes[0, 0], axes[1, 0], 1 / axes[0, 1], 1 / axes[1, 1]
    for p in range(len(state)):
        cluster = np.uint32(clusters[p])
        first = FIRST_CLUSTER + cluster * CLUSTER_COLUMNS
        width = inverse_cdf[first + WIDTH, np.uint32(state[p, first + WIDTH] * BINS)]
        height = width * inverse_cdf[first + ASPECT, np.uint32(state[p, first + ASPECT] * BINS)]
        azimuth, elevation = state[p, first + AZIMUTH], state[p, first + ELEVATION]
        present = state[p, first + STRENGTH] >= ABSENT
        for ray in range(RAYS):
            column = np.floor(_reflect(azimuth + RAY_OFFSETS[ray, 0] * width * across) * columns)
            row = np.floor(_reflect(elevation + RAY_OFFSETS[ray, 1] * height * up) * rows)
            cells[p, cluster * RAYS + ray] = present * (column * rows + row)


def place_all_rays(state: Real, cells: Cells, inverse_cdf: Real, axes: Real) -> None:
    """Find the cell of the grid that each ray comes from."""
    for cluster in range(CLUSTERS):
        _place_rays(state, cells, np.full(len(state), cluster, np.intp), inverse_cdf, axes)


@kernel
def score(particles: Particles, tables: LookTables, prior: Prior) -> None:
    """Write each particle's log-likelihood and prior density."""
    state, _, cells, leak, scores = particles
    table, _, power, exact, length = tables
    inverse_cdf, scatter, looks, counted = prior.inverse_cdf, prior.scatter, len(power), 0.0
    for n in range(looks):
        counted += np.float64(exact[n])
    for p in range(len(state)):
        one = inverse_cdf[STRENGTHS[0], np.uint32(state[p, STRENGTHS[0]] * BINS)]
        two = inverse_cdf[STRENGTHS[1], np.uint32(state[p, STRENGTHS[1]] * BINS)]
        three = inverse_cdf[STRENGTHS[2], np.uint32(state[p, STRENGTHS[2]] * BINS)]
        level, floor = state[p, LEVEL], state[p, FLOOR]
        signal = level * (one + two + three)
        odd_snr = np.log(single(signal / floor / prior.snr)) / prior.snr_scale
        odd_floor = np.log(single(floor / prior.floor)) / prior.floor_scale
        scores[p, 1] = 1 / ((3 + odd_snr**2) * (3 + odd_floor**2)) ** 2
        mismatch = inverse_cdf[MISMATCH, np.uint32(state[p, MISMATCH] * BINS)]
        level /= RAYS * (1 + mismatch)
        levels = single(level * one), single(level * two), single(level * three)
        stray = single(np.sqrt(mismatch))
        diffuse = single(signal * inverse_cdf[DIFFUSE, np.uint32(state[p, DIFFUSE] * BINS)])
        law = np.uint32(state[p, STEADINESS] * BINS)
        low, high, deviance = single(scatter[law, 1]), single(scatter[law, 2]), 0.0
        # Multiplying the ratios, as many as cannot underflow, saves a logarithm for each.
        for start in range(0, looks, 64):
            product, total = 1.0, single(0)
            for offset in range(min(64, looks - start)):
                look = np.uint64(start + offset)
                x, y = stray * leak[p, look], stray * leak[p, look + np.uint64(looks)]
                mean = diffuse * length[look] + single(floor)
                for cluster in range(CLUSTERS):
                    received = single(0)
                    for ray in range(RAYS):
                        cell = cells[p, cluster * RAYS + ray]
                        real, imag = table[cell, 0, look] + x, table[cell, 1, look] + y
                        received += real * real + imag * imag
                    mean += levels[cluster] * received
                # Every mean under a limit fits it equally well.
                ratio = min(max(power[look] / mean, low), high if exact[look] else single(1))
                product *= np.float64(ratio)
                total += ratio - single(1)
            deviance += np.float64(total) - np.log(product)
        scores[p, 0] = counted * scatter[law, 3] - scatter[law, 0] * deviance


def _move_bench(state: Real, kind: int, floor_scale: float, rng: Generator) -> None:
    column, keeps_snr = DIFFUSE + int(3 * rng.random()), rng.random() < 0.3
    step = _step(rng.random(len(state)))
    if kind == NEW_LEVEL:
        state[:, LEVEL] *= np.exp(3 * step)
    elif kind == NEW_FLOOR:
        factor = np.exp(min(5 * floor_scale, 4) * step)
        state[:, FLOOR] *= factor
        state[:, LEVEL] *= factor if keeps_snr else 1
    else:
        state[:, column] = _reflect(state[:, column] + step)


@kernel
def _move_clusters(state: Real, kind: int, draws: Real, moved: Indices) -> None:
    """Move a cluster of each particle. Only a redraw may touch an absent one, or remove one."""
    for p in range(len(state)):
        one = int(state[p, STRENGTHS[0]] >= ABSENT)
        two = int(state[p, STRENGTHS[1]] >= ABSENT)
        three = int(state[p, STRENGTHS[2]] >= ABSENT)
        rank = int(draws[p, 0] * (one + two + three))
        present = (rank >= one) + (rank >= one + two)
        moved[p] = int(CLUSTERS * draws[p, 0]) if kind == NEW_CLUSTER else present
        first = FIRST_CLUSTER + np.uint32(moved[p]) * CLUSTER_COLUMNS
        if kind == NEW_CLUSTER:
            for column in range(CLUSTER_COLUMNS):
                state[p, first + column] = draws[p, 1 + column]
        elif kind == NEW_STRENGTH:
            strength = (state[p, first + STRENGTH] - ABSENT) / (1 - ABSENT) + _step(draws[p, 1])
            state[p, first + STRENGTH] = ABSENT + (1 - ABSENT) * _reflect(strength)
        else:
            pair, reach = (first + AZIMUTH, 1.0) if kind == NEW_DIRECTION else (first + WIDTH, 2.0)
            for axis in range(2):
                step = reach * draws[p, 1] ** 3 * (draws[p, 2 + axis] - 0.5)
                state[p, pair + axis] = _reflect(state[p, pair + axis] + step)


def _move_error(errors: Waves, leak: Single, leaks: Single, rng: Generator) -> None:
    """A step in one element's (P,) errors that leaves their normal prior as it is."""
    step = rng.random(len(errors)) ** 2
    fresh = rng.standard_normal(2 * len(errors)).view(complex)
    change = (np.sqrt(1 - step * step) - 1) * errors + 0.5**0.5 * step * fresh
    errors += change
    leak += np.dot(change.view(float).astype(single).reshape(-1, 2), leaks)


@kernel
def _accept(old: Real, new: Real, beta: float, draws: Real, accepted: NDArray[np.bool_]) -> None:
    """Metropolis' rule on the particles' scores. Those that it accepts replace the old."""
    for p in range(len(old)):
        likelier = np.exp(single(min(max(beta * (new[p, 0] - old[p, 0]), -50.0), 50.0)))
        accepted[p] = draws[p] * old[p, 1] < new[p, 1] * likelier
        if accepted[p]:
            old[p, 0], old[p, 1] = new[p, 0], new[p, 1]


@kernel
def _reconcile(kept: Cells, tried: Cells, accepted: NDArray[np.bool_]) -> None:
    """Copy the rows that were accepted one way, and the rest the other."""
    for p in range(len(kept)):
        if accepted[p]:
            for column in range(kept.shape[1]):
                kept[p, column] = tried[p, column]
        else:
            for column in range(kept.shape[1]):
                tried[p, column] = kept[p, column]


def walk(
    kept: Particles, tables: LookTables, prior: Prior, beta: float, kinds: Indices, rng: Generator
) -> None:
    """Try each kind of move in turn on a copy of every particle, under prior × likelihood^beta."""
    tried = Particles._make(part.copy() for part in kept)
    count, elements = len(kept.state), kept.errors.shape[1]
    # Seen as plain words, all the parts are copied by one compiled loop.
    state, errors, cells, leak, _ = (
        [np.asarray(part).view(np.uint32) for part in pair]
        for pair in zip(kept, tried, strict=True)
    )
    moved, accepted = np.empty(count, np.intp), np.empty(count, bool)
    element = int(elements * rng.random())
    for kind in kinds.tolist():
        if kind == ELEMENT_ERROR:
            element, changed = (element + 1) % elements, [errors, leak]
            leaks = tables.leaks[2 * element : 2 * element + 2]
            _move_error(tried.errors[:, element], tried.leak, leaks, rng)
        elif kind in DRAWS:
            changed = [state, cells]
            _move_clusters(tried.state, kind, rng.random((count, DRAWS[kind])), moved)
            if kind != NEW_STRENGTH:
                _place_rays(tried.state, tried.cells, moved, prior.inverse_cdf, prior.axes)
        else:
            changed = [state]
            _move_bench(tried.state, kind, prior.floor_scale, rng)
        score(tried, tables, prior)
        _accept(kept.scores, tried.scores, float(beta), rng.random(count), accepted)
        for old, new in changed:
            _reconcile(old, new, accepted)
