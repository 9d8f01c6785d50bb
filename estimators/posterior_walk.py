"""The posterior's inner loop: Metropolis moves of each particle. Importing this loads Numba.

What each look receives from each direction is tabulated, so a move costs one pass over the looks,
whatever the size of the array.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .compiled import kernel
from .geometry import Complex, Real
from .posterior_model import (
    ASPECT,
    AZIMUTH,
    BINS,
    CLUSTER_COLUMNS,
    CLUSTERS,
    COLUMNS,
    DIFFUSE,
    ELEVATION,
    FIRST_CLUSTER,
    FLOOR,
    LEVEL,
    MISMATCH,
    RAY_OFFSETS,
    RAYS,
    SNR_SCALE,
    STEADINESS,
    STRENGTH,
    TYPICAL_SNR,
    WIDTH,
    Prior,
)

Single = NDArray[np.float32]
Cells = NDArray[np.uint64]
single = np.float32


class Readings(NamedTuple):
    """The looks along the last axis, padded so that every loop vectorises."""

    arrivals: Single  # (G, 2, L) real and imaginary amplitude from each cell of the sky
    leaks: Single  # (N, 2, L) the same from a unit error in each element
    power: Single  # the reading, or a limit that it is known to be under
    least_ratio: Single  # 1 for a limit, which any lower mean fits equally well; else 0
    length: Single  # the look's squared norm
    exact: int  # how many are readings, not limits


@kernel
def _value(laws: Real, particle: Real, column: int) -> float:
    return float(laws[column, int(particle[column] * BINS)])


@kernel
def _reflect(position: float) -> float:
    """Fold a position back into [0, 1)."""
    return min(abs(position - 2 * np.floor(position / 2 + 0.5)), 1 - 1e-12)


@kernel
def _place_rays(particle: Real, cluster: int, laws: Real, axes: Real, cells: Cells) -> None:
    first = FIRST_CLUSTER + cluster * CLUSTER_COLUMNS
    across = _value(laws, particle, first + WIDTH)
    up = across * _value(laws, particle, first + ASPECT)
    for ray in range(RAYS):
        column = _reflect(particle[first + AZIMUTH] + RAY_OFFSETS[ray, 0] * across / axes[0, 1])
        row = _reflect(particle[first + ELEVATION] + RAY_OFFSETS[ray, 1] * up / axes[1, 1])
        cells[cluster, ray] = int(column * axes[0, 0]) * int(axes[1, 0]) + int(row * axes[1, 0])


@kernel
def _leak(leak: Single, leaks: Single, element: int, error: complex) -> None:
    """Add what one element's error lets into each look."""
    real, imag = single(error.real), single(error.imag)
    for look in range(leak.shape[1]):
        leak[0, look] += real * leaks[element, 0, look] - imag * leaks[element, 1, look]
    for look in range(leak.shape[1]):
        leak[1, look] += real * leaks[element, 1, look] + imag * leaks[element, 0, look]


@kernel
def _received(
    arrivals: Single, cells: Cells, cluster: int, look: int, real: single, imag: single
) -> single:
    total = single(0)
    for ray in range(RAYS):
        x = arrivals[cells[cluster, ray], 0, look] + real
        y = arrivals[cells[cluster, ray], 1, look] + imag
        total += x * x + y * y
    return total


@kernel
def _student(deviation: float) -> float:
    """The density of Student's law with three degrees of freedom, but for a constant."""
    return 1 / (3 + deviation * deviation) ** 2


@kernel
def _judge(
    particle: Real, cells: Cells, leak: Single, readings: Readings, prior: Prior
) -> tuple[float, float]:
    """The log likelihood, and the prior density of the level and the floor."""
    laws, arrivals = prior.laws, readings.arrivals
    one = _value(laws, particle, FIRST_CLUSTER + STRENGTH)
    two = _value(laws, particle, FIRST_CLUSTER + STRENGTH + CLUSTER_COLUMNS)
    three = _value(laws, particle, FIRST_CLUSTER + STRENGTH + 2 * CLUSTER_COLUMNS)
    level, floor = particle[LEVEL], particle[FLOOR]
    signal = level * (one + two + three)
    density = _student((math.log(signal / floor) - TYPICAL_SNR) / SNR_SCALE)
    density *= _student(math.log(floor / prior.floor) / prior.floor_scale)
    mismatch = _value(laws, particle, MISMATCH)
    level /= RAYS * (1 + mismatch)
    first, second, third = single(level * one), single(level * two), single(level * three)
    stray, diffuse = single(math.sqrt(mismatch)), single(signal * _value(laws, particle, DIFFUSE))
    shape, low, high, constant = prior.scatter[int(particle[STEADINESS] * BINS)]
    deviance, looks = 0.0, arrivals.shape[2]
    # Multiplying the ratios, as many as cannot underflow, saves a logarithm for each.
    for start in range(0, looks, 64):
        product, total = 1.0, single(0)
        for offset in range(min(64, looks - start)):
            look = np.uint64(start + offset)
            real, imag = stray * leak[0, look], stray * leak[1, look]
            mean = (
                first * _received(arrivals, cells, 0, look, real, imag)
                + second * _received(arrivals, cells, 1, look, real, imag)
                + third * _received(arrivals, cells, 2, look, real, imag)
                + diffuse * readings.length[look]
                + single(floor)
            )
            ratio = max(readings.power[look] / mean, readings.least_ratio[look])
            ratio = min(max(ratio, single(low)), single(high))
            product *= ratio
            total += ratio - single(1)
        deviance += total - math.log(product)
    return readings.exact * constant - shape * deviance, density


@kernel
def walk(
    particles: Real,
    errors: Complex,
    cells: Cells,
    fit: Real,
    readings: Readings,
    prior: Prior,
    heat: float,
    moves: int,
    rng: np.random.Generator,
) -> None:
    """Move every particle under prior × likelihood^heat, and write its ray cells and its fit."""
    leak = np.empty((2, readings.arrivals.shape[2]), single)
    kept = np.empty(COLUMNS)
    laws, axes, elements = prior.laws, prior.axes, errors.shape[1]
    for index in range(len(particles)):
        particle, error, rays = particles[index], errors[index], cells[index]
        leak[:] = 0
        for element in range(elements):
            _leak(leak, readings.leaks, element, error[element])
        for cluster in range(CLUSTERS):
            _place_rays(particle, cluster, laws, axes, rays)
        now, density = _judge(particle, rays, leak, readings, prior)
        for _ in range(moves):
            for column in range(COLUMNS):
                kept[column] = particle[column]
            cluster, element, change = -1, -1, 0j
            kind, size = rng.random(), rng.random()
            step = size * size * size
            mismatch = _value(laws, particle, MISMATCH)
            if kind < 0.10:
                particle[LEVEL] *= math.exp(4 * step * rng.standard_normal())
            elif kind < 0.10 + prior.floor_moves:
                factor = math.exp(4 * step * prior.floor_scale * rng.standard_normal())
                particle[FLOOR] *= factor
                if rng.random() < 0.3:
                    particle[LEVEL] *= factor
            elif kind < 0.28:
                column = DIFFUSE + int(3 * rng.random())
                particle[column] = _reflect(particle[column] + size * size * rng.standard_normal())
            elif kind < 0.33 + 0.6 * mismatch / (0.2 + mismatch):
                element = int(elements * rng.random())
                fresh = complex(rng.standard_normal(), rng.standard_normal()) * math.sqrt(0.5)
                step = size * size
                change = (math.sqrt(1 - step * step) - 1) * error[element] + step * fresh
                _leak(leak, readings.leaks, element, change)
            else:
                cluster = int(CLUSTERS * rng.random())
                first = FIRST_CLUSTER + cluster * CLUSTER_COLUMNS
                kind = rng.random()
                if kind < 0.2:
                    for column in range(first, first + CLUSTER_COLUMNS):
                        particle[column] = rng.random()
                elif _value(laws, particle, first + STRENGTH) == 0:
                    continue
                else:
                    if kind < 0.65:
                        for column in (first + AZIMUTH, first + ELEVATION):
                            particle[column] = _reflect(
                                particle[column] + 0.4 * size * size * rng.standard_normal()
                            )
                    elif kind < 0.82:
                        for column in (first + WIDTH, first + ASPECT):
                            particle[column] = _reflect(
                                particle[column] + 0.6 * size * rng.standard_normal()
                            )
                    else:
                        column = first + STRENGTH
                        particle[column] = _reflect(
                            particle[column] + 0.3 * size * size * rng.standard_normal()
                        )
                        if _value(laws, particle, column) == 0:
                            particle[column] = kept[column]
                            continue
                _place_rays(particle, cluster, laws, axes, rays)
            then, new_density = _judge(particle, rays, leak, readings, prior)
            if rng.random() * density < new_density * math.exp(min(heat * (then - now), 50)):
                now, density = then, new_density
                if element >= 0:
                    error[element] += change
                continue
            for column in range(COLUMNS):
                particle[column] = kept[column]
            if element >= 0:
                _leak(leak, readings.leaks, element, -change)
            if cluster >= 0:
                _place_rays(particle, cluster, laws, axes, rays)
        fit[index] = now
