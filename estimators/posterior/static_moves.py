"""Metropolis moves for the posterior over coherent paths.

The model. Up to three plane waves add as fields, and a look's amplitude is normal about theirs,
with a variance for the stray field that they leave unexplained. The overall level is profiled out.
A particle is a row of indices: each path's direction, strength and phase, and last the stray field.
Each index is uniform under the prior, so a move needs no prior ratio.

The algorithm. Each move changes one path, in turn, and is kept by Metropolis' rule under
likelihood^β. Drawing random numbers would cost more than the move, so it gets one word of them:
bits 0 to 3 choose the kind of move, 4 to 23 and 24 to 35 give its two steps, and 40 to 49 the
threshold for keeping it.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..compiled import kernel
from ..geometry import Real

Single = NDArray[np.float32]
Whole = NDArray[np.int64]

PATHS = 3
LEVELS = 64  # of strength, of phase and of the stray field
_QUANTILES = (np.arange(LEVELS) + 0.5) / LEVELS
# The first path is the strongest. A reflection is absent, or else has any amplitude up to its.
# The chances that the second and third are absent trade misses in line of sight against misses in
# multipath; they and the constants below were tuned on the `measured_data` benchmark. On the
# captures that it keeps for tuning, other values of these and of the stray field did no better.
_ABSENT = np.array([[0.8], [0.88]])
_STRENGTHS = np.vstack([np.ones(LEVELS), np.maximum(_QUANTILES - _ABSENT, 0) / (1 - _ABSENT)])
AMPLITUDES = (_STRENGTHS[:, :, None] * np.exp(2j * np.pi * _QUANTILES)).astype(np.complex64)
# Element errors, weak reflections and noise stray by 17 to 8 dB under a lone path; rarely more.
_STRAY = 10 ** (np.interp(_QUANTILES, (0, 0.95, 1), (-17, -8, 0)) / 10)
DROP_OUT = 0.03  # the chance of a gap on any look, relative to that in a perfect null
GAPS_MEAN_NULLS = 0.8  # the chance that a sweep's gaps are in nulls, and not mere drop-outs
LOG_UNIFORM = np.log((np.arange(1024) + 0.5) / 1024)


def stray_power(energy: Any, level: Any) -> Any:
    """For numbers or arrays. Where there are strong reflections there are many weak ones too."""
    return _STRAY[level] * (1 + 3 * np.sqrt(np.abs(energy - 1)))


_stray_power = kernel(stray_power)


@kernel
def _log_likelihood(field: Single, amplitude: Single, stray: float) -> float:
    """Of Rician amplitudes, taken as normal, at the best overall level.

    `field` goes on past `amplitude` for looks that gave no reading. Either those are drop-outs,
    which tell nothing, or most of them fell in nulls.
    """
    looks, pedestal = len(amplitude), np.float32(stray)
    product, expected = np.float32(0), np.float32(0)
    for look in range(looks):
        power = field[0, look] ** 2 + field[1, look] ** 2 + pedestal
        expected += power
        product += np.sqrt(power) * amplitude[look]
    in_nulls = 1.0
    for look in range(looks, field.shape[1]):
        nearness = stray / (field[0, look] ** 2 + field[1, look] ** 2 + stray)
        in_nulls = min(
            in_nulls * (DROP_OUT + nearness**2) / (DROP_OUT + stray / (1 + 3 * stray)), 1e9
        )
    variance = stray * (product / expected) ** 2
    residual = looks - product**2 / expected  # the amplitudes have a mean square of one
    gaps = np.log(1 + GAPS_MEAN_NULLS * (in_nulls - 1)) if field.shape[1] > looks else 0.0
    return float(gaps - 0.5 * (looks - 1) * np.log(variance) - residual / variance)


@kernel
def _add_path(
    total: Single, field: Single, table: Single, direction: int, gain: np.complex64
) -> None:
    for look in range(field.shape[1]):
        real, imaginary = table[direction, 0, look], table[direction, 1, look]
        total[0, look] = field[0, look] + gain.real * real - gain.imag * imaginary
        total[1, look] = field[1, look] + gain.real * imaginary + gain.imag * real


@kernel
def _shift(value: int, reach: int, bits: int) -> int:
    """`value` moved evenly by up to `reach`, using the lowest ten of the random bits."""
    return value - reach + (((bits & 1023) * (2 * reach + 1)) >> 10)


@kernel
def _propose(
    direction: int, strength: int, phase: int, stray: int, directions: int, bits: int
) -> tuple[int, int, int, int]:
    kind, first, second = bits & 15, bits >> 4, bits >> 24
    if kind < 7:
        direction, phase = ((first & 0xFFFFF) * directions) >> 20, second & (LEVELS - 1)
        strength = (second >> 6) & (LEVELS - 1) if kind < 4 else strength
    elif kind < 10:
        # The longer reach gets to the next row of a two-dimensional grid.
        direction = _shift(direction, 2 if kind < 9 else int(1.2 * directions**0.5), first)
    elif kind < 14:
        reach = 1 + 3 * (kind - 10)
        strength, phase = _shift(strength, reach, first), _shift(phase, reach, second) % LEVELS
    else:
        stray = _shift(stray, LEVELS // 4, first)
    return direction, strength, phase, stray


@kernel
def walk(
    particles: Whole, fits: Real, table: Single, amplitude: Single, beta: float, bits: Whole
) -> None:
    """Move each particle once per word of its random `bits`, and write its log likelihood.

    `table` is (directions, 2, looks): the real and imaginary field of a unit path.
    """
    field, trial = np.empty_like(table[0]), np.empty_like(table[0])
    for index in range(len(particles)):
        own, energy = particles[index], 0.0
        field[:] = 0
        for path in range(PATHS):
            gain = AMPLITUDES[path, own[3 * path + 1], own[3 * path + 2]]
            _add_path(field, field, table, own[3 * path], gain)
            energy += gain.real**2 + gain.imag**2
        fit = _log_likelihood(field, amplitude, _stray_power(energy, own[-1]))
        for move in range(bits.shape[1]):
            path, word = move % PATHS, bits[index, move]
            at = 3 * path
            direction, strength, phase, stray = _propose(
                own[at], own[at + 1], own[at + 2], own[-1], len(table), word
            )
            if (
                min(direction, strength, stray) < 0
                or max(strength, stray) >= LEVELS
                or direction >= len(table)
            ):
                continue
            old, new = AMPLITUDES[path, own[at + 1], own[at + 2]], AMPLITUDES[path, strength, phase]
            if old != 0 or new != 0 or stray != own[-1]:
                _add_path(trial, field, table, own[at], -old)
                _add_path(trial, trial, table, direction, new)
                trial_energy = energy + new.real**2 + new.imag**2 - old.real**2 - old.imag**2
                trial_fit = _log_likelihood(trial, amplitude, _stray_power(trial_energy, stray))
                if not beta * (trial_fit - fit) > LOG_UNIFORM[(word >> 40) & 1023]:
                    continue
                _add_path(field, trial, table, 0, np.complex64(0))
                fit, energy = trial_fit, trial_energy
            own[at], own[at + 1], own[at + 2], own[-1] = direction, strength, phase, stray
        fits[index] = fit
