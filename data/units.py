"""Watts inside, dBm for people."""

import numpy as np
from numpy.typing import ArrayLike, NDArray


def to_dbm(watts: ArrayLike) -> NDArray[np.float64]:
    """NaN where there is no positive power, as from a zeroed sensor."""
    watts = np.asarray(watts, np.float64)
    return np.asarray(10 * np.log10(np.where(watts > 0, watts, np.nan)) + 30)


def to_watts(dbm: float) -> float:
    """The inverse of `to_dbm`."""
    return 1e-3 * 10 ** (dbm / 10)
