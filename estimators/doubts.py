"""When the looks cannot determine the answer, and what to measure instead."""

import numpy as np

from .likelihood.looks import are_real, are_steered, sample
from .likelihood.readings import Readings
from .likelihood.scoring import Scored
from .model.directions import candidate_directions
from .model.problem import Problem
from .model.result import Estimate

POOR_BOUND_DB = 3.0


def fit_warnings(
    problem: Problem, readings: Readings, found: Scored, result: Estimate
) -> tuple[str, ...]:
    """The gravest reason, if any, to distrust the beam, and a count of the outliers."""
    gravest = (
        _blind(problem)
        or _too_few(readings, result)
        or _featureless(readings[found.kept], result)
        or _uncalibrated(problem, result)
    )
    warnings = [gravest] if gravest else []
    if dropped := np.count_nonzero(~found.kept):
        warnings.append(
            f"{dropped} of {len(readings)} readings lay far from the fit and were left out. "
            "If that recurs, look for interference or a loose connection."
        )
    return tuple(warnings)


def _blind(problem: Problem) -> str | None:
    weights = sample(problem.weights)
    active = weights.any(axis=0)
    if len(weights) < max(2 * active.sum(), 8) or active.sum() == 1:
        return None
    if are_real(weights):
        return (
            "The weights are all real, so they show only the real part of the channel and cannot "
            "tell left from right. Add looks with other phases, if the hardware has them."
        )
    values, vectors = np.linalg.eigh((weights.T @ weights.conj())[np.ix_(active, active)])
    unseen = vectors[:, values < 1e-9 * values[-1]]
    if not unseen.size:
        return None
    if problem.has_geometry:
        waves = candidate_directions(problem, 2).response[:, active]
        if np.linalg.norm(waves @ unseen.conj()) < 0.3 * np.linalg.norm(waves):
            return None
    return (
        f"The looks span only {len(values) - unseen.shape[1]} of the array's {len(values)} "
        "dimensions, so a better beam could lie unseen. Vary both angles, or use random phases."
    )


def _featureless(readings: Readings, result: Estimate) -> str | None:
    sure = result.loss_bound_db is not None and result.loss_bound_db <= POOR_BOUND_DB
    if sure or result.held_out_error_db is None or len(readings) < 20 or len(result.beam) == 1:
        return None
    constant_error_db = np.sqrt(
        np.mean((10 * np.log10(readings.power / readings.power.mean())) ** 2)
    )
    if result.held_out_error_db < 0.99 * constant_error_db - 0.01:
        return None
    return (
        "The fit predicts left-out looks no better than a constant does. Check that the source is "
        "on and above the noise and that the array obeys, or average more readings in each look."
    )


def bound_warnings(result: Estimate) -> tuple[str, ...]:
    """A warning, if the bound is too wide for the beam to be relied on."""
    if result.loss_bound_db is None or result.loss_bound_db <= POOR_BOUND_DB:
        return ()
    return (
        "The looks so far leave the beam in doubt, by up to "
        f"{result.loss_bound_db:.1f} dB. Measure more, or search adaptively.",
    )


def _too_few(readings: Readings, result: Estimate) -> str | None:
    if warnings := bound_warnings(result):
        return warnings[0]
    needed = 4 * int(np.count_nonzero(readings.weights.any(axis=0))) - 4
    if result.chosen == "exact_ml" and len(readings) < needed:
        return (
            "So few looks cannot determine a channel without the array's geometry. "
            f"Measure at least {needed} with random phases, or give positions and a calibration."
        )
    return None


def _uncalibrated(problem: Problem, result: Estimate) -> str | None:
    """Steered looks see a channel that is no plane wave as power spread over many beams."""
    if not are_steered(problem.weights):
        return None
    values = np.linalg.eigvalsh(result.covariance)
    values -= values[0]
    least = 0.95 if result.chosen == "low_rank_ml" else 0.22
    refuted = problem.has_geometry and result.chosen == "exact_ml"
    if values[-1] >= least * values.sum() and not refuted:
        return None
    return (
        "The readings do not look like a few plane waves on an ideal array, and steered looks "
        "cannot show what else they are. Measure with random phases, or calibrate the array."
    )
