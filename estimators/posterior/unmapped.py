"""The evidence that an array's phases are so far off that the looks so far cannot map them.

Each look then adds the elements at random, and tells nothing of the next. The readings are
independent and have a Gamma law, whose level can be integrated out in closed form.
"""

from math import lgamma, log

import numpy as np

from ..geometry import Real
from .limits import weakest_readable

# A sum of random phasors has a power of shape 1. Tuned on the `search` benchmark: with less, the
# deep nulls of a good array pass for chance, and with more, those of a poor one count against it.
SHAPE = 1.2
LEVEL_DENSITY = 0.23  # per neper; derived: the peak of the prior that the particles give the level


def unmapped_log_evidence(power: Real) -> float:
    """The log density, per neper, of powers. Those up to zero were too weak to read."""
    limit = weakest_readable(power)
    read = power[power >= limit]
    weak = len(power) - len(read)
    # A power under the limit adds its mean to the total, and its range to the density.
    total = read.sum() + weak * limit * SHAPE / (SHAPE + 1)
    of_read = SHAPE * np.log(read / total).sum() - len(read) * lgamma(SHAPE)
    of_weak = weak * (SHAPE * log(limit / total) - lgamma(SHAPE + 1))
    return float(log(LEVEL_DENSITY) + lgamma(len(power) * SHAPE) + of_read + of_weak)
