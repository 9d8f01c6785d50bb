"""Readings that lie too far from a fit to be its own errors."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ..geometry import Real
from .readings import Fit, Readings

# A heavier tail, or fewer deviations, finds milder outliers and throws away more true peaks, which
# the `estimator_accuracy` benchmark would show.
HEAVY_TAIL, OUTLIER_DEVIATIONS = 0.5, 4.5
FEWEST_SPARE = 8  # readings beyond a fit's parameters; fewer do not show what a usual error is


def deviances(ratios: Real) -> Real:
    """The Gamma deviance, which is close to a squared normal error whatever the shape."""
    return np.asarray(2 * np.maximum(ratios - 1 - np.log(ratios), 0))


def typical_variance(readings: Readings, expected: Real, parameters: int = 0) -> float:
    """Of a reading about what is expected of it, by the median. A fit's `parameters` hide some."""
    spare = len(readings) - parameters
    # The median of a squared normal is 0.455; an estimate from few readings needs a margin.
    median = float(np.median(deviances(readings.power / expected)))
    variance = median / 0.455 * len(readings) / spare * (1 + 12 / spare)
    return max(variance, 1 / (readings.diversity or np.inf))


def far_off(readings: Readings, expected: Real, variance: float) -> NDArray[np.bool_]:
    """Which readings are outliers, if a usual one has this relative variance. Few can be."""
    errors = deviances(readings.power / expected)
    limit = max(OUTLIER_DEVIATIONS**2 * variance, 0.3, np.quantile(errors, 0.85))
    # A null that is a little deeper or shallower than expected is no outlier, however many dB off.
    # Nor is a reading that the floor's own noise could have moved so far.
    noise = expected.min() if readings.noise is None else readings.noise
    usual = 0.2 * np.median(readings.power) + OUTLIER_DEVIATIONS * np.sqrt(noise * expected)
    return np.asarray((errors > limit) & (np.abs(readings.power - expected) > usual))


def without_outliers(readings: Readings, solve: Callable[[Readings, float], Fit]) -> Fit:
    """Find outliers by a fit with a heavy tail, then fit the rest. `solve` takes the tail."""
    fit, before = solve(readings, HEAVY_TAIL), None
    for _ in range(3):
        kept, expected = np.ones(len(readings), bool), readings.expected(fit)
        if len(readings) - fit.parameters >= FEWEST_SPARE:
            variance = typical_variance(readings, expected, fit.parameters)
            kept = ~far_off(readings, expected, variance)
        if before is not None and np.array_equal(kept, before):
            break
        fit, before = solve(readings[kept], 0.0), kept
    return fit
