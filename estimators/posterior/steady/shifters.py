"""The kinds of phase shifter that compete, each with errors that all channels have in common.

The logarithm of a state's gain is off by a sum of a few shapes. Their coefficients are terms of a
mode: the real parts are nepers, and the imaginary parts radians.
"""

import math
from typing import NamedTuple

import numpy as np

from ...array.model import ArrayModel
from ...geometry import Complex, Real

MOST_STATES = 64  # finer states share their errors with a neighbour
# The odds of each kind against the nominal one. A search chooses its first looks by the first, as
# a doubt would blur the modes and cost `steady` accuracy. Its tests of the states and its bound go
# by the second. Tuned on `real_search`: with less, over one aligned array in ten stops short.
TRUSTING_ODDS, WARY_ODDS = 1e-7, 1.0


class Shifters(NamedTuple):
    """A row for each kind. The first is the nominal shifter."""

    ring: Complex  # (S,) the nominal weight of each state
    shapes: Real  # (kinds, S, K)
    spread: Real  # (kinds, 2K) of each shape's gain and then its phase
    own: Real  # the rms error of a channel's own; the nominal one has that of `ArrayErrors`


NOMINAL = Shifters(np.ones(1, complex), np.zeros((1, 1, 0)), np.zeros((1, 0)), np.zeros(1))


def states_in_doubt(array: ArrayModel) -> Complex | None:
    """Measured or learnt states are believed. With one bit, unequal states are a leak."""
    return None if array.learnt or array.states.is_one_bit else array.states.ring(MOST_STATES)


def shifters_like(array: ArrayModel) -> Shifters:
    """The kinds of shifter that the array may have."""
    if (ring := states_in_doubt(array)) is None:
        return NOMINAL
    turns = np.arange(len(ring)) / len(ring)
    flat = [0.0] * 4
    kinds = [
        _curved(turns, 0.0, 0.0, flat, flat, own=0.0),
        _curved(turns, 0.0, 0.0, flat, flat, own=0.02),  # or a poor kind would win by this alone
        _switched(turns),
        _switched(-turns % 1),  # a search also works with the wrong phase_sign, or with none
        # Set by hand, for a vector modulator's leak, image and harmonics, and for an S-curve.
        _curved(turns, 0.05, 0.2, [0.05, 0.05, 0.02, 0.02], [0.06, 0.06, 0.025, 0.025], own=0.02),
        _curved(turns, 0.1, 1.0, [0.14, 0.06, 0.03, 0.015], [0.45, 0.2, 0.09, 0.045], own=0.09),
    ]
    shapes, gains, phases, own = map(np.array, zip(*kinds, strict=True))
    spread = np.stack([gains, phases], axis=-1).reshape(len(kinds), -1)
    return Shifters(ring, shapes - shapes.mean(axis=1, keepdims=True), spread, own)


def _switched(turns: Real) -> tuple[Real, Real, Real, float]:
    """Six binary sections, each off by 0.5 dB and by 7 % of its phase, and a slight ripple."""
    worth, ripple = 0.5 ** np.arange(1, 7), [0.01] * 4
    shapes = np.column_stack([(turns[:, None] + 1e-9) // worth % 2, _harmonics(turns, 2)])
    return shapes, np.r_[[0.06] * 6, ripple], np.r_[0.07 * 2 * math.pi * worth, ripple], 0.02


def _curved(
    turns: Real, tilt: float, span: float, gains: list[float], phases: list[float], own: float
) -> tuple[Real, Real, Real, float]:
    """A curve whose ends miss each other, by `tilt` in gain and `span` in phase, and its harmonics.

    State 0 has a term of its own, because it may lie at either end.
    """
    shapes = np.column_stack([turns + (turns == 0) / 2, turns == 0, _harmonics(turns, 4)])
    return shapes, np.r_[tilt, tilt / 2, gains, gains], np.r_[span, span / 2, phases, phases], own


def _harmonics(turns: Real, count: int) -> Real:
    angles = 2 * np.pi * np.outer(turns, np.arange(1, count + 1))
    return np.column_stack([np.cos(angles), np.sin(angles)])
