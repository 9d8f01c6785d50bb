"""What is believed of a steady bench before any reading: how good its array and its readings are.

Nobody says how good the array is, so several sizes of error compete. A reflection adds to the
field at each element as an error of its gain and phase does, and is covered by the same sizes.
Some sizes also have terms that most benches do without: a curved wavefront, or a leak.
Each size is paired with each kind of phase shifter in `shifters`.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import i0e

from ...array.model import ArrayModel
from ...geometry import Real
from .laplace import COMMON, CURVE, DRIFT, FLOOR, LEAK, LEVEL, TILT, Indices
from .shifters import TRUSTING_ODDS, Shifters

ANY = math.inf


class ArrayErrors(NamedTuple):
    """How far the elements stray from one plane wave. Each is an rms value, and 0 is none."""

    gain: float  # relative: 0.115 is 1 dB
    phase: float  # radians, or ANY
    state: float  # of each state of a shifter, in gain and phase alike: 0.045 is 3° and 0.3 dB
    chance: float
    # Of the wavefront: the array's size over the source's distance. With a curve the bench is in a
    # room: the errors are scattered waves, alike in gain and phase, and the slope may be that of
    # two antennas together.
    curve: float = 0.0
    leak: float = 0.0  # each part of a path that no state controls, in fields of a random look


class ReadingErrors(NamedTuple):
    """What a reading has beyond the errors of the shifters' states."""

    scatter: float  # its amplitude's relative variance
    floor_variance: float  # its amplitude's variance over the floor's power
    stray: float  # rms, in fields of one element, of whatever the model leaves out
    chance: float


# Set by hand, a factor of two or three apart, so that every array is near one of them.
ARRAYS = (
    ArrayErrors(0.012, 0.015, 0.015, 0.2),  # a simulation, or a fresh calibration
    ArrayErrors(0.04, 0.05, 0.03, 0.1),
    ArrayErrors(0.11, 0.15, 0.045, 0.15),
    ArrayErrors(0.2, 0.28, 0.045, 0.1),  # as with a reflection 10 dB down
    ArrayErrors(0.12, 0.45, 0.045, 0.1),
    ArrayErrors(0.36, 0.42, 0.045, 0.05),  # and 5 dB down
    ArrayErrors(0.25, 0.8, 0.045, 0.1),
    ArrayErrors(0.11, ANY, 0.045, 0.15),
    ArrayErrors(0.3, ANY, 0.045, 0.1),
)
# Those that the posterior over fading clusters does not cover.
POOR_ARRAYS = (
    ArrayErrors(0.15, 0.7, 0.045, 0.3),
    ArrayErrors(0.11, ANY, 0.045, 0.4),
    ArrayErrors(0.35, ANY, 0.045, 0.3),
)
# Without a geometry, nothing says that the elements are alike.
UNKNOWN_ARRAYS = (*ARRAYS[-2:], ArrayErrors(0.8, ANY, 0.045, 0.1))
# A direct path may be a few times what a random look gets. Two states that are unequal, or not 180°
# apart, are exactly a leak too: their mean reaches the meter whichever is set.
LEAKY_ARRAYS = (
    ArrayErrors(0.08, 0.1, 0.03, 0.1, leak=1.0),
    ArrayErrors(0.05, 0.05, 0.03, 0.1, curve=0.5, leak=1.0),
    ArrayErrors(0.12, 0.12, 0.03, 0.1, curve=0.5, leak=1.0),
    ArrayErrors(0.2, 0.2, 0.03, 0.2, curve=0.5, leak=1.0),
    ArrayErrors(0.38, 0.38, 0.03, 0.15, curve=0.5, leak=1.0),
    ArrayErrors(0.7, 0.7, 0.045, 0.15, curve=0.5, leak=1.5),  # half of the power is scattered
    ArrayErrors(1.4, 1.4, 0.08, 0.05, curve=0.5, leak=2.5),
    ArrayErrors(0.3, ANY, 0.045, 0.15, leak=1.0),
)
LEAKY_CHANCE = 0.1  # of them all, unless the array has one bit; more costs `steady` looks

# Derived: noise gives one reading's amplitude a variance of half the floor. A meter that averages
# for long has next to none of it.
NOISY_FLOOR, QUIET_FLOOR = 0.4, 0.01
LEAST_SCATTER = 0.006**2  # 0.05 dB: no bench repeats better than that over a run
FADING_SCATTER = 1 / 16  # derived: that of the paper's four fades a look

# Standard deviations, set by hand and with Student's tails. The unit is a typical amplitude.
LEVEL_SPREAD = 1.0  # nepers
DRIFT_SPREAD = 0.002  # of power, each look: a quarter of a decibel in 30 looks
UNKNOWN_FLOOR, UNKNOWN_FLOOR_SPREAD = 0.03, 0.07
KNOWN_FLOOR_SPREAD = 0.15  # relative; 32 readings of the floor give its amplitude to 9 %
# A phase that may be anything is stepped and drawn as if normal with this variance. Derived: at 1
# the linearised field has the true one's power.
ANY_PHASE_VARIANCE = 1.2
ROOM_TILT_SPREAD = 0.6  # the sum of two antennas' direction sines
ASTIGMATISM = 0.3  # of the curve; derived: a source 45° off boresight gives a third


def arrays_like(array: ArrayModel) -> tuple[ArrayErrors, ...]:
    """The sizes of error that compete on this array."""
    can_curve = array.positions is not None and array.table is None
    leaky = [each for each in LEAKY_ARRAYS if can_curve or not each.curve]
    if not array.has_geometry:
        leaky = [each._replace(leak=1.0) for each in UNKNOWN_ARRAYS]
    if array.states.is_one_bit:
        return tuple(leaky)
    rare = (each._replace(chance=LEAKY_CHANCE * each.chance) for each in leaky)
    return *(ARRAYS if array.has_geometry else UNKNOWN_ARRAYS), *rare


def reading_errors(scatter: float | None) -> tuple[ReadingErrors, ...]:
    """The cases for readings that have this relative variance of amplitude, or an unknown one."""
    if scatter is None:
        return tuple(
            case._replace(chance=case.chance / 3)
            for each in (LEAST_SCATTER, FADING_SCATTER / 16, FADING_SCATTER)
            for case in reading_errors(each)
        )
    scatter = max(scatter, LEAST_SCATTER)
    return (
        ReadingErrors(scatter, NOISY_FLOOR, 0.0, 0.5),
        ReadingErrors(scatter, QUIET_FLOOR, 0.0, 0.46),
        ReadingErrors(scatter, QUIET_FLOOR, 0.15, 0.03),  # coarse or coupled shifters
        ReadingErrors(max(scatter, FADING_SCATTER / 2), QUIET_FLOOR, 0.3, 0.01),
    )


class ArrayPriors(NamedTuple):
    """A row for each size of error, with one kind of shifter after another."""

    spread: Real  # (K, D) each parameter's standard deviation; the leak's is over the level
    concentration: Real  # (K,) von Mises' κ of the phases; zero if they may be anything
    in_room: Real
    shifter: Indices
    state: Real
    size: Real  # the rms error of an element's field, at most one
    chance: Real
    log_constant: Real  # what turns a mode's score into its evidence


def array_priors(
    arrays: tuple[ArrayErrors, ...], elements: int, tilt: Real, shifters: Shifters
) -> ArrayPriors:
    """`tilt` is how far a plane wave may lean."""
    gain, phase, state, chance, curve, leak = np.array(arrays * len(shifters.own)).T
    shifter = np.arange(len(gain)) // len(arrays)
    chance = chance * np.where(shifter, TRUSTING_ODDS, 1)
    state, common = np.where(shifter, shifters.own[shifter], state), shifters.spread[shifter]
    concentration, in_room = 1 / phase**2, curve > 0
    phase = np.where(concentration > 0, phase, math.sqrt(ANY_PHASE_VARIANCE))
    spread = np.empty((len(gain), COMMON + common.shape[1] + 2 * elements))
    spread[:, [LEVEL, DRIFT, FLOOR]] = LEVEL_SPREAD, DRIFT_SPREAD, UNKNOWN_FLOOR_SPREAD
    spread[:, TILT:CURVE] = np.outer(concentration > 0, tilt)
    spread[in_room, TILT:CURVE] = ROOM_TILT_SPREAD
    spread[:, CURVE:LEAK] = np.outer(curve, [1, ASTIGMATISM, ASTIGMATISM])
    spread[:, LEAK:COMMON], spread[:, COMMON : -2 * elements] = leak[:, None], common
    spread[:, -2 * elements :] = np.repeat(np.column_stack([gain, phase]), elements, axis=1)
    # Von Mises' peak density over the normal law's, for each phase but the common one.
    peaks = np.where(in_room, 1, phase / (math.sqrt(2 * math.pi) * i0e(concentration)))
    size = np.minimum(np.hypot(gain, phase), 1)
    log_constant = (elements - 1) * np.log(peaks)
    return ArrayPriors(
        spread,
        concentration,
        in_room * 1.0,
        shifter,
        state,
        size,
        chance / chance.sum(),
        log_constant,
    )
