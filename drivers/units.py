"""Watts and dBm, for one number at a time."""

import math

LEAST_WATTS = 1e-30  # stands in for no power at all, which has no level in dBm


def dbm_to_watts(level_dbm: float) -> float:
    """The power at this level."""
    return 1e-3 * math.pow(10, level_dbm / 10)


def watts_to_dbm(watts: float) -> float:
    """The level of this power, which is always finite."""
    return 10 * math.log10(max(watts, LEAST_WATTS) / 1e-3)
