"""Which readings are only known to be weak."""

import numpy as np

from ..geometry import Real


def weakest_readable(power: Real) -> float:
    """A power under this counts as too weak to read. One power at least must be above zero."""
    limit = power[power > 0].min()
    if (power < 0).any():
        # Negative readings show the sensor's own noise: whatever is within it is only a limit.
        limit = max(limit, min(-3 * np.median(power[power < 0]), power.max() / 10))
    return float(limit)
