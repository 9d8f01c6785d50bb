"""Readings as amplitudes of about one, which is how the steady model's kernels take them."""

import math
from typing import NamedTuple

import numpy as np

from ...array.shared_states import states_of
from ...geometry import Complex, Real
from ..limits import weakest_readable
from .laplace import Looks
from .prior import UNKNOWN_FLOOR
from .shifters import Shifters

# Derived: the mean and the deviation of an amplitude that may lie anywhere from 0 to 1.
UNDER_LIMIT, UNDER_LIMIT_SPREAD = 0.5, 0.29


class Scaled(NamedTuple):
    looks: Looks
    unit: float  # of the amplitudes, in the root of the readings' unit
    field_unit: float  # likewise, of the elements' fields
    log_jacobian: float  # turns the amplitudes' log density into that of the log powers


def scaled_readings(
    looks: Complex, power: Real, noise: float | None, offsets: Real, shifters: Shifters
) -> Scaled:
    """One power at least must be above zero."""
    limit = weakest_readable(power)
    unit, read = math.sqrt(np.median(power[power >= limit])), power >= limit
    size = np.sqrt(np.maximum(power, limit)) / unit
    length = np.vecdot(looks, looks).real
    longest = math.sqrt(length.max()) or 1.0
    scaled = Looks(
        looks.real / longest,
        -looks.imag / longest,
        np.where(read, size, UNDER_LIMIT * size),
        np.where(read, 0.0, (UNDER_LIMIT_SPREAD * size) ** 2),
        length / longest**2,
        np.arange(len(power), dtype=float)[::-1].copy(),
        UNKNOWN_FLOOR if noise is None else math.sqrt(noise) / unit,
        offsets,
        states_of(looks, shifters.ring),
        shifters.shapes,
    )
    return Scaled(scaled, unit, unit / longest, float(np.log(size / (1 + read)).sum()))
