"""Fit several models, and answer with the one that the readings support."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from .doubts import assuming_the_cut, reviewed
from .geometry import POWER_DB_PER_NEPER, Complex, beam_power
from .likelihood.angular import AngularSolver
from .likelihood.direction import with_direction, within_field_of_view
from .likelihood.exact import exact_fit
from .likelihood.fits import as_estimate
from .likelihood.looks import are_diffuse, are_steered, measured_beam, sample, single_cut
from .likelihood.low_rank import Ranked, RankSolver, blended, rank_fits
from .likelihood.one_path import strong_and_random
from .likelihood.readings import Fit, Readings
from .likelihood.rivals import one_path, simple_answer
from .likelihood.scoring import (
    DECISIVE,
    FOLDS,
    OUTLIER_SCORE,
    STEADY_VARIANCE,
    HeldOut,
    Scored,
    held_out,
    rms_error_db,
    scored,
    without_outliers,
)
from .posterior.bayes import bayes
from .posterior.learnt import lone_path, with_real_looks
from .posterior.static_paths import coherent_fit
from .posterior.steady.fit import MOST_LOOKS, steady_fit
from .problem import Problem
from .result import Estimate, bound_warnings, top_beam

Mask = NDArray[np.bool_]

# Chosen by judgement. With more looks than the first, the posterior mean is no better than the
# likelihood's peak. With more than the second it gives only the bound, from a sample, to save time.
FEW_LOOKS, BOUND_LOOKS = 64, 256
# The posterior's share when it joins a likelihood fit. Tuned on `estimator_accuracy`: a half is
# better near the floor, and worse far above it, where the posterior's few rays are too coarse.
POSTERIOR_SHARE = 0.25
MOST_ELEMENTS = 1024  # for more, the richer models take minutes and gigabytes
MOST_STEADY_WORK = 2**25  # multiplications in a step of the steady fit: several seconds in all
# A free fit gains little from steered looks that fade, so it has this much more to prove there.
STEERED_HANDICAP = 3
# With no more fading looks an element than this, a free fit wins only by fitting their fades.
# Derived: a channel of rank one takes 4N − 4 exact readings.
FREE_LOOKS_PER_ELEMENT = 4
# Coherent paths are tried on up to so many looks an element. With more, a free fit does better.
COHERENT_LOOKS_PER_ELEMENT, MOST_COHERENT_LOOKS = 6, 1000
# A free fit's bound over its mean loss by the jackknife. Derived: a loss with two degrees of
# freedom passes 2.3 times its mean once in ten.
JACKKNIFE_MARGIN = 2.5
# The share of the signal that may hide in a fitted floor: that of errors of 21° rms. Chosen by
# judgement, after the `honesty` benchmark showed such bounds to fail; more only widens them.
MOST_SCATTERED = 0.15


@dataclass(frozen=True, eq=False)
class Choice:
    """A model's answer, and how to fit the same model to other readings."""

    name: str
    found: Scored
    solve: Callable[[Readings], Fit]
    beam: Complex | None = None
    loss_bound_db: float | None = None
    pencil_beams: bool = False  # whether the looks are such; only a model with geometry can tell


def auto(problem: Problem) -> Estimate:
    """The answer has a bound, or a warning that says why not."""
    if learnt := lone_path(problem):
        found = replace(learnt, chosen=learnt.method, warnings=bound_warnings(learnt))
        return with_direction(found, problem)
    if cut := single_cut(problem, problem.weights):
        return assuming_the_cut(problem, auto(replace(problem, field_of_view=cut)))
    problem = with_real_looks(problem)
    readings = Readings.of(problem)
    if problem.array.has_geometry and problem.weights.shape[1] > MOST_ELEMENTS:
        return reviewed(problem, readings, one_path(problem))
    paths = _fading_paths(problem, readings) if problem.array.has_geometry else None
    choice = _best_model(problem, readings, paths)
    kept = choice.found.kept
    if problem.scatter_db is not None and (steady := _steady(problem, readings, kept)):
        return steady
    tried = held_out(readings, kept, choice.solve)
    result = as_estimate(choice.name, problem, choice.found.fit, choice.beam)
    if paths and _has_rivals(problem, paths):
        simple = simple_answer(problem, readings, paths.found, result, tried.predicted)
        if simple:
            return reviewed(problem, readings, simple)
    if _needs_steady_model(problem, choice) and (steady := _steady(problem, readings, kept)):
        return steady
    result = _with_bound(problem, result, choice, tried)
    result = replace(result, held_out_error_db=rms_error_db(readings, tried.predicted))
    return _finished(problem, readings, result, kept)


def _has_rivals(problem: Problem, choice: Choice) -> bool:
    """Only pencil beams have simple rivals, and the posterior suits readings known to fade."""
    return choice.pencil_beams and problem.diversity is None


def _needs_steady_model(problem: Problem, choice: Choice) -> bool:
    if choice.name == "low_rank_ml":  # it cannot weigh a channel against its mirror image
        return are_steered(problem.weights)
    # The posterior over fading clusters would take such exact readings for a sign of a poor array.
    exact = problem.diversity is None and choice.found.scatter < STEADY_VARIANCE
    return choice.name == "angular_ml" and exact


def _finished(problem: Problem, readings: Readings, result: Estimate, kept: Mask) -> Estimate:
    result = reviewed(problem, readings, within_field_of_view(result, problem), kept)
    return with_direction(result, problem, readings)


def _steady(problem: Problem, readings: Readings, kept: Mask) -> Estimate | None:
    """The steady model's answer. It leaves out another model's outliers only if that pays."""
    sizes = min(len(readings), MOST_LOOKS), 2 * problem.weights.shape[1]
    if min(sizes) ** 2 * max(sizes) > MOST_STEADY_WORK or not problem.power.max() > 0:
        return None
    scatter = None if problem.scatter_db is None else (problem.scatter_db / POWER_DB_PER_NEPER) ** 2
    found, rows = steady_fit(problem, scatter), kept[: len(problem.power)]
    if not rows.all() and problem.power[rows].max(initial=0) > 0:
        rest = replace(problem, weights=problem.weights[rows], power=problem.power[rows])
        other = steady_fit(rest, scatter)
        # Per look, since of very many looks each fit uses a sample.
        gain = other.log_evidence * rows.mean() / other.used - found.log_evidence / found.used
        if gain > OUTLIER_SCORE / 2 * (1 - rows.mean()):
            return _finished(problem, readings, other.estimate, kept)
    return _finished(problem, readings, found.estimate, np.ones_like(kept))


def _best_model(problem: Problem, readings: Readings, paths: Choice | None) -> Choice:
    """Geometry is kept unless a fit without it is decisively better."""
    geometric = paths and _standing_or_fading(problem, readings, paths)
    few = len(readings) <= max(FEW_LOOKS, FREE_LOOKS_PER_ELEMENT * problem.weights.shape[1])
    if geometric and problem.diversity is not None and few:
        return geometric
    ranks = rank_fits(readings, geometric.found.fit.covariance if geometric else None)
    if geometric and ranks:
        free = ranks[0].found
        gains_little = free.scatter > STEADY_VARIANCE and are_steered(readings.weights)
        needed = DECISIVE * (STEERED_HANDICAP if gains_little else 1)
        if free.score < geometric.found.score - needed:
            geometric = None
    return geometric or _geometry_free(readings, ranks)


def _with_bound(problem: Problem, result: Estimate, choice: Choice, tried: HeldOut) -> Estimate:
    """A posterior's bound where there is geometry, and otherwise the jackknife's."""
    if choice.name == "static_paths":
        return replace(result, loss_bound_db=choice.loss_bound_db)
    few = len(problem.power) + len(problem.below_floor) <= FEW_LOOKS
    # A fit that has beaten the simple rivals on left-out looks is not swapped for an untried one.
    if choice.name == "angular_ml" and few and not _has_rivals(problem, choice):
        return _posterior(problem)
    if problem.array.has_geometry and choice.name != "low_rank_ml":
        posterior = _posterior(_sampled(problem))
        if len(problem.power) <= BOUND_LOOKS:  # where the two differ, their mean errs less
            mean = result.covariance + POSTERIOR_SHARE * (posterior.covariance - result.covariance)
            noise = result.noise + POSTERIOR_SHARE * (posterior.noise - result.noise)
            result = replace(result, covariance=mean, beam=top_beam(mean), noise=noise)
            result = replace(result, beam_is_eigenvector=True, objective=None)
        apart_db = max(_shortfall_db(posterior.covariance, result.beam, posterior.beam), 0)
        return replace(result, loss_bound_db=(posterior.loss_bound_db or 0) + apart_db)
    if not tried.fits or are_steered(problem.weights):  # such looks leave a free fit undetermined
        return result
    # Leaving out a fold moves the beam by 1 / (folds − 1) of its own mean loss.
    beams = (top_beam(fit.covariance) for fit in tried.fits)
    moved_db = np.mean([_shortfall_db(result.covariance, beam, result.beam) for beam in beams])
    return replace(result, loss_bound_db=JACKKNIFE_MARGIN * (FOLDS - 1) * max(float(moved_db), 0))


def _posterior(problem: Problem) -> Estimate:
    """A floor that was fitted may in part be signal that the elements' errors scatter."""
    found = bayes(problem)
    signal = found.covariance.trace().real / len(found.beam)
    if problem.noise is not None or found.loss_bound_db is None or not signal > 0:
        return found
    scattered_db = 10 * np.log10(1 + min(found.noise / signal, MOST_SCATTERED))
    return replace(found, loss_bound_db=found.loss_bound_db + float(scattered_db))


def _shortfall_db(covariance: Complex, beam: Complex, reference: Complex) -> float:
    power, best = beam_power(covariance, np.array([beam, reference])) + 1e-30
    return float(10 * np.log10(best / power))


def _sampled(problem: Problem) -> Problem:
    """The strongest looks and a random share of the rest."""
    used = strong_and_random(problem.power, BOUND_LOOKS)
    weak = sample(problem.below_floor, len(problem.below_floor) * len(used) // len(problem.power))
    return replace(
        problem, weights=problem.weights[used], power=problem.power[used], below_floor=weak
    )


def _fading_paths(problem: Problem, readings: Readings) -> Choice:
    solve = AngularSolver(problem)
    pencil_beams = not are_diffuse(readings.weights, solve.grid.response)
    return Choice("angular_ml", without_outliers(readings, solve), solve, pencil_beams=pencil_beams)


def _standing_or_fading(problem: Problem, readings: Readings, fading: Choice) -> Choice:
    """Paths that stand still and interfere, if they fit better. Pencil beams hear one at a time."""
    most = min(COHERENT_LOOKS_PER_ELEMENT * problem.weights.shape[1], MOST_COHERENT_LOOKS)
    if fading.pencil_beams or not 3 <= len(readings) <= most:
        return fading
    grid, kept = problem.array.grid(problem.field_of_view), fading.found.kept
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
    rank, start = ranks[0].rank, ranks[0].found.fit.covariance
    return Choice("low_rank_ml", blended(ranks), lambda part: RankSolver(rank, start)(part))
