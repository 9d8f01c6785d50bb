"""How well a model explains the readings: its outliers, its score and its held-out error."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..geometry import Real
from .readings import Fit, Readings

# The difference in score that overturns a presumption, odds of about 50 to 1. Chosen by judgement:
# less lets a richer model win by chance, and more keeps a wrong one for longer.
DECISIVE = 8.0
# Readings of less relative variance, about 0.9 dB rms, do not fade. Derived: it is the variance of
# the mean of 25 fades, more than a look usually has, and well over a meter's own.
STEADY_VARIANCE = 0.04
# The next four were chosen by judgement. A heavier tail, or fewer deviations, finds milder
# outliers and throws away more true peaks; more folds give a truer error, and take longer.
HEAVY_TAIL = 0.5
OUTLIER_DEVIATIONS = 4.5
FOLDS, ENOUGH_TRIED = 5, 200
OUTLIER_SCORE = 14.0  # derived: −2 log density, if one reading in 100 may lie anywhere within 40 dB


@dataclass(frozen=True, eq=False)
class Scored:
    """A fit to the readings that it does not take for outliers."""

    fit: Fit
    kept: NDArray[np.bool_]
    scatter: float  # a reading's relative variance about the fit
    score: float  # Akaike's, for log powers and corrected for few readings: lower is better


def _squared_errors(ratios: Real) -> Real:
    """The Gamma deviance, which is close to a squared normal error whatever the shape."""
    return np.asarray(2 * np.maximum(ratios - 1 - np.log(ratios), 0))


def scored(readings: Readings, fit: Fit, kept: NDArray[np.bool_]) -> Scored:
    errors = _squared_errors(readings.ratios(fit)[kept])
    count, free = len(errors), fit.parameters + 1
    total = max(float(errors.sum()), 1e-6 * count)
    scatter = score = np.inf
    if count > free + 1:
        scatter = total / (count - fit.parameters)
        score = count * (np.log(2 * np.pi * total / count) + 1 + 2 * free / (count - free - 1))
    if readings.diversity is not None and count > free:
        stated = count * np.log(2 * np.pi / readings.diversity) + readings.diversity * total
        score = min(score, stated + 2 * fit.parameters)
    return Scored(fit, kept, scatter, float(score + OUTLIER_SCORE * (len(kept) - count)))


def without_outliers(readings: Readings, solve: Callable[[Readings, float], Fit]) -> Scored:
    """Find outliers by a fit with a heavy tail, then fit the rest. `solve` takes the tail."""
    fit, kept = solve(readings, HEAVY_TAIL), np.zeros(len(readings), bool)
    for _ in range(3):
        kept, before = ~_outliers(readings, fit), kept
        if np.array_equal(kept, before):
            break
        fit = solve(readings[kept], 0.0)
    return scored(readings, fit, kept)


def _outliers(readings: Readings, fit: Fit) -> NDArray[np.bool_]:
    spare = len(readings) - fit.parameters
    if spare < 8:
        return np.zeros(len(readings), bool)
    ratios = readings.ratios(fit)
    errors = _squared_errors(ratios)
    # The median of a squared normal is 0.455; an estimate from few readings needs a margin.
    scatter = float(np.median(errors)) / 0.455 * len(readings) / spare * (1 + 12 / spare)
    if readings.diversity is not None:
        scatter = max(scatter, 1 / readings.diversity)
    limit = max(OUTLIER_DEVIATIONS**2 * scatter, 0.3, np.quantile(errors, 0.85))
    # A null that is a little deeper or shallower than expected is no outlier, however many dB off.
    # Nor is a reading that the floor's own noise could have moved so far.
    expected = readings.power / ratios
    usual = 0.2 * np.median(readings.power) + OUTLIER_DEVIATIONS * np.sqrt(fit.noise * expected)
    large = np.abs(readings.power - expected) > usual
    return np.asarray((errors > limit) & large)


def folds_of(count: int) -> NDArray[np.int64]:
    """Each look's fold. Every model gets the same, so that their errors can be compared."""
    return np.random.default_rng(0).permutation(count) % FOLDS


class HeldOut(NamedTuple):
    """Fits that each leave out a fold of the looks."""

    predicted: Real  # each look's power, by the fit without it; NaN if none was made
    fits: list[Fit]


def held_out(
    readings: Readings, kept: NDArray[np.bool_], solve: Callable[[Readings], Fit]
) -> HeldOut:
    """Leave out each fold in turn, until enough looks have been tried."""
    predicted, folds, fits = np.full(len(readings), np.nan), folds_of(len(readings)), []
    wanted = min(FOLDS, ENOUGH_TRIED * FOLDS // len(readings) + 1) if kept.sum() >= FOLDS else 0
    for fold in range(wanted):
        left_out = readings[tried := kept & (folds == fold)]
        fits.append(solve(readings[kept & (folds != fold)]))
        predicted[tried] = left_out.power / left_out.ratios(fits[-1])
    return HeldOut(predicted, fits)


def rms_error_db(readings: Readings, predicted: Real) -> float | None:
    """Over the looks that have a prediction."""
    errors = 10 * np.log10(readings.power / predicted)[np.isfinite(predicted)]
    return float(np.sqrt(np.mean(errors**2))) if len(errors) >= FOLDS else None
