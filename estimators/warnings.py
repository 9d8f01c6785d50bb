"""When the looks cannot determine the answer, and what to measure instead."""

from dataclasses import replace

import numpy as np

from .array.arrival import coherence, find_lobes
from .likelihood.looks import are_real, are_steered, sample
from .likelihood.readings import Readings
from .problem import Problem
from .result import Estimate, bound_warnings, is_sure

# A model that predicts left-out looks no better than a constant does is refuted once its error
# passes the first, and any model at the second. Derived: single fades scatter by 5.6 dB.
POOR_FIT_DB, USELESS_FIT_DB = 7.0, 15.0
# Looser values warn on fewer sound benches of the `honesty` benchmark, and miss more faults.
UNSEEN_SHARE = 0.3  # of a plane wave's amplitude, in dimensions that no look reaches
LEAST_JUDGED_LOOKS = 20  # with fewer, even a true model may predict no better than a constant
# Steered looks are worth replacing if the channel's coherence with a plane wave is under the first,
# which is that of phase errors of 20° rms, and the bound is over the second. See `steered_bounds`.
FAR_FROM_IDEAL, NOTICEABLE_BOUND_DB = 0.88, 0.25

MEASURE_MORE = "Measure more, use random phases, or search adaptively."
NO_BOUND = (
    "No bound on the loss can be given, because no model of the array was found to fit, and "
    "steered looks cannot determine the channel without one. Measure with random phases, search "
    "adaptively, or calibrate the array."
)


def reviewed(problem: Problem, readings: Readings, result: Estimate, outliers: int) -> Estimate:
    """`auto`'s answer, with the gravest reason to distrust it and a count of any outliers.

    It loses a bound that its held-out error refutes, and always says why it has none.
    """
    result = replace(result, chosen=result.method)
    refuted, unseen = _refuted(readings, result), _rank_deficient(problem)
    if refuted or (unseen and result.chosen == "free"):
        result = replace(result, loss_bound_db=None)
    gravest = (
        refuted
        or unseen
        or _too_few(readings, result)
        or _featureless(readings, result)
        or next(iter(bound_warnings(result, MEASURE_MORE)), None)
        or _uncalibrated(problem, result)
    )
    warnings = list(result.warnings)
    if gravest and result.loss_bound_db is None and not warnings:
        warnings.append(f"{gravest} No bound on the loss is given.")
    elif gravest or (result.loss_bound_db is None and not warnings):
        warnings.append(gravest or NO_BOUND)
    if outliers:
        warnings.append(
            f"{outliers} of {len(readings) + outliers} readings lay far from the fit and were left "
            "out. If that recurs, look for interference or a loose connection."
        )
    return replace(result, warnings=tuple(warnings))


def assuming_the_cut(problem: Problem, result: Estimate) -> Estimate:
    """An answer that was fitted within the looks' one cut, though the source may lie outside."""
    looks = sample(problem.weights)
    spanned = np.linalg.matrix_rank(looks, rtol=0.1)  # but for what rounded phases add
    warning = (
        f"All looks lie in one cut, and span only {spanned} of the array's {looks.shape[1]} "
        "dimensions. So the source is taken to lie in that cut, and no bound is given. If it does "
        "lie there, limit the field of view to the cut. Otherwise, vary both angles."
    )
    return replace(result, loss_bound_db=None, warnings=(warning, *result.warnings))


def _constant_error_db(readings: Readings) -> float:
    return float(np.sqrt(np.mean((10 * np.log10(readings.power / readings.power.mean())) ** 2)))


def _refuted(readings: Readings, result: Estimate) -> str | None:
    if (error_db := result.held_out_error_db) is None or not is_sure(result):
        return None
    if error_db < min(max(_constant_error_db(readings), POOR_FIT_DB), USELESS_FIT_DB):
        return None
    return (
        f"The fit misses left-out looks by {error_db:.0f} dB rms, so it cannot be trusted. Look "
        "for rows that are not readings, check the array's description, or measure more."
    )


def _rank_deficient(problem: Problem) -> str | None:
    weights = sample(problem.weights)
    active = weights.any(axis=0)
    if len(weights) < max(2 * active.sum(), 8) or active.sum() == 1:
        return None
    # With one bit no other looks can be had, and a direction comes with its mirror image.
    if are_real(weights) and not (problem.array.states.is_one_bit and problem.array.has_geometry):
        return (
            "The weights are all real, so they show only the real part of the channel and cannot "
            "tell left from right. Add looks with other phases, if the hardware has them."
        )
    values, vectors = np.linalg.eigh((weights.T @ weights.conj())[np.ix_(active, active)])
    unseen = vectors[:, values < 1e-9 * values[-1]]
    if not unseen.size:
        return None
    if problem.array.has_geometry:
        waves = problem.array.grid(problem.field_of_view, 2).response[:, active]
        if np.linalg.norm(waves @ unseen.conj()) < UNSEEN_SHARE * np.linalg.norm(waves):
            return None
    return (
        f"The looks span only {len(values) - unseen.shape[1]} of the array's {len(values)} "
        "dimensions, so a better beam could lie unseen. Vary both angles, or use random phases."
    )


def _featureless(readings: Readings, result: Estimate) -> str | None:
    if (
        is_sure(result)
        or result.held_out_error_db is None
        or len(readings) < LEAST_JUDGED_LOOKS
        or len(result.beam) == 1
    ):
        return None
    if result.held_out_error_db < 0.99 * _constant_error_db(readings) - 0.01:
        return None
    return (
        "The fit predicts left-out looks no better than a constant does. Check that the source is "
        "on and above the noise, and that the array takes the phases that it is sent. Otherwise, "
        "take more looks or more readings."
    )


def _too_few(readings: Readings, result: Estimate) -> str | None:
    needed = 4 * int(np.count_nonzero(readings.weights.any(axis=0))) - 4
    if result.chosen == "free" and len(readings) < needed and not is_sure(result):
        return (
            "So few looks cannot determine a channel without the array's geometry. "
            f"Measure at least {needed} with random phases, or give positions and a calibration."
        )
    return None


def _uncalibrated(problem: Problem, result: Estimate) -> str | None:
    """A steady fit that had to find the scatter as well may be surer than it should be."""
    if (
        result.chosen != "steady"
        or problem.scatter_db is not None
        or not are_steered(problem.weights)
    ):
        return None
    if (result.loss_bound_db or 0) < NOTICEABLE_BOUND_DB:
        return None
    if problem.array.has_geometry:
        wave = find_lobes(result.beam, problem.array, problem.field_of_view).waves[0]
        if coherence(result.covariance, wave) > FAR_FROM_IDEAL:
            return None
    return (
        "The array is far from ideal, and steered looks show its errors poorly. Measure with "
        "random phases, search adaptively, or calibrate the array."
    )
