"""What the sequential Monte Carlo samplers share: tempering and resampling."""

import numpy as np
from numpy.typing import NDArray

from ..geometry import Real

SURVIVORS = 0.5  # the effective share of the particles that each rise in β keeps, as is usual


def effective_share(log_weight: Real) -> float:
    """The effective sample size, as a share of the particles."""
    weight = np.exp(log_weight - log_weight.max())
    return float(weight.mean() ** 2 / np.mean(weight**2))


def tempering_step(log_likelihood: Real, beta: float, shrink: float) -> float:
    """How far the likelihood's exponent β may rise towards 1, trying steps `shrink` apart."""
    rise = 1 - beta
    while effective_share(rise * log_likelihood) < SURVIVORS:
        rise *= shrink
    return rise


def resample(
    log_weight: Real, offset: float, count: int | None = None
) -> tuple[NDArray[np.intp], float]:
    """Systematic resampling from an offset in [0, 1): the parents, and the log mean weight."""
    total = np.cumsum(np.exp(log_weight - log_weight.max()))
    count = len(log_weight) if count is None else count
    marks = (np.arange(count) + offset) * (total[-1] / max(count, 1))
    return np.searchsorted(total[:-1], marks), float(
        np.log(total[-1] / len(total)) + log_weight.max()
    )
