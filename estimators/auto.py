"""Fit several models, and answer with the one that the readings support."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .doubts import bound_warnings, fit_warnings
from .likelihood.angular import AngularSolver
from .likelihood.direction import with_direction
from .likelihood.exact import exact_fit
from .likelihood.fits import as_estimate
from .likelihood.looks import are_diffuse, are_steered, measured_beam
from .likelihood.low_rank import Ranked, RankSolver, blended, rank_fits, with_mirror_image
from .likelihood.readings import Fit, Readings
from .likelihood.scoring import (
    DECISIVE,
    OUTLIER_SCORE,
    STEADY_VARIANCE,
    Scored,
    held_out_power,
    rms_error_db,
    scored,
    without_outliers,
)
from .model.directions import candidate_directions
from .model.geometry import Complex
from .model.problem import Problem
from .model.result import Estimate
from .posterior.bayes import bayes
from .posterior.learnt import lone_path, with_real_looks
from .posterior.static_paths import coherent_fit

FEW_LOOKS = 64  # with more, the posterior mean is no better than the likelihood's peak


@dataclass(frozen=True, eq=False)
class Choice:
    """A model's answer, and how to fit the same model to other readings."""

    name: str
    found: Scored
    solve: Callable[[Readings], Fit]
    beam: Complex | None = None
    loss_bound_db: float | None = None


def auto(problem: Problem) -> Estimate:
    if learnt := lone_path(problem):
        found = replace(learnt, chosen=learnt.method, warnings=bound_warnings(learnt))
        return with_direction(found, problem)
    problem = with_real_looks(problem)
    readings = Readings.of(problem)
    geometric = _geometric(problem, readings) if problem.has_geometry else None
    ranks = rank_fits(readings, None if geometric is None else geometric.found.fit.covariance)
    if geometric is None or (ranks and _refutes(ranks[0].found, geometric.found, readings)):
        choice = _geometry_free(readings, ranks)
    else:
        choice = geometric
    if choice.name == "angular_ml" and len(readings) <= FEW_LOOKS:
        result = bayes(problem)
    else:
        result = as_estimate(choice.name, problem, choice.found.fit, choice.beam)
        result = replace(result, loss_bound_db=choice.loss_bound_db)
    error_db = rms_error_db(readings, held_out_power(readings, choice.found.kept, choice.solve))
    result = replace(result, chosen=result.method, held_out_error_db=error_db)
    warnings = fit_warnings(problem, readings, choice.found, result)
    return with_direction(replace(result, warnings=result.warnings + warnings), problem, readings)


def _refutes(free: Scored, geometric: Scored, readings: Readings) -> bool:
    # A free fit gains little from steered looks that fade, so it has more to prove there.
    gains_little = free.scatter > STEADY_VARIANCE and are_steered(readings.weights)
    return free.score < geometric.score - DECISIVE * (3 if gains_little else 1)


def _geometric(problem: Problem, readings: Readings) -> Choice:
    """Paths that fade, or paths that stand still and interfere."""
    solve = AngularSolver(problem)
    fading = Choice("angular_ml", without_outliers(readings, solve), solve)
    # Pencil beams hear one path at a time, and with many looks a free fit does better.
    many = len(readings) > min(6 * problem.weights.shape[1], 1000)
    if many or len(readings) < 3 or not are_diffuse(readings.weights, solve.grid.response):
        return fading
    grid, kept = candidate_directions(problem), fading.found.kept
    scene = coherent_fit(readings[kept], grid, problem.missing)
    found = Scored(scene.fit, kept, np.inf, scene.score + OUTLIER_SCORE * np.count_nonzero(~kept))
    said_to_fade = problem.diversity is not None and 1 / problem.diversity > STEADY_VARIANCE
    if found.score > fading.found.score + (-DECISIVE if said_to_fade else DECISIVE):
        return fading

    def quick_fit(part: Readings) -> Fit:
        return coherent_fit(part, grid, particles=150).fit

    return Choice("static_paths", found, quick_fit, loss_bound_db=scene.loss_bound_db)


def _geometry_free(readings: Readings, ranks: list[Ranked]) -> Choice:
    """A low rank if the readings are steady enough to show it, and otherwise any rank."""
    if not ranks or ranks[0].found.scatter > STEADY_VARIANCE:
        kept = ranks[0].found.kept if ranks else np.ones(len(readings), bool)
        fit = exact_fit(readings[kept])
        beam = measured_beam(fit.covariance, readings.weights)
        return Choice("exact_ml", scored(readings, fit, kept), exact_fit, beam)
    rank, best = ranks[0]
    steered = are_steered(readings.weights)
    found = with_mirror_image(readings, rank, best) if steered else blended(ranks)
    return Choice("low_rank_ml", found, lambda part: RankSolver(rank, best.fit.covariance)(part))
