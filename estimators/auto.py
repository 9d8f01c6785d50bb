"""Fit each model that applies, and answer with the one that best predicts left-out looks."""

from dataclasses import replace

import numpy as np

from .geometry import POWER_DB_PER_NEPER, Real
from .likelihood.looks import single_cut
from .likelihood.outliers import far_off, typical_variance
from .likelihood.readings import FOLDS, Readings, folds_of, strong_and_random
from .models.base import Mask, Model
from .models.fading import Fading
from .models.free import Free
from .models.learnt_path import LearntPath
from .models.one_path import OnePath
from .models.static_paths import StaticPaths
from .models.steady import Steady
from .problem import Problem
from .result import POOR_STATES, Estimate, Score, is_sure
from .scatter import ScatterTest
from .threads import one_thread
from .warnings import assuming_the_cut, reviewed

# Each model, and the handicap that is added to its score: the more it can fit, the better it must
# predict. 8 is odds of about 50 to 1. Tuned on `pencil_sweeps`, `measured_data` and `honesty`, on
# other scenes than they report. With less, a richer model wins by chance on a few real looks.
# Beside each stands the benchmark that gets worse without it.
MODELS: dict[type[Model], float] = {
    LearntPath: 0,  # learning
    StaticPaths: 0,  # measured_data: UCLA
    OnePath: 8,  # pencil_sweeps
    Fading: 12,  # estimator_accuracy
    Steady: 20,  # steered_bounds
    Free: 24,  # measured_data: the surface
}
# On a steady scene a model errs alike on neighbouring looks, so more looks than this make a small
# lead no surer. Tuned on `pencil_sweeps`, whose longest sweep has 1,891.
MOST_STEADY_LOOKS = 48
# The models are compared on at most so many looks, or so many an element. More only cost time.
MOST_COMPARED, COMPARED_PER_ELEMENT = 512, 8
FEWEST_FOR_OUTLIERS = 16  # fewer looks do not show what a usual error is
STATE_LOOKS_PER_ELEMENT = 3  # two go to its own gain and phase, so fewer seldom show poor states


@one_thread()
def auto(problem: Problem) -> Estimate:
    """The answer has a bound, or a warning that says why not."""
    if cut := single_cut(problem, problem.weights):
        return assuming_the_cut(problem, auto(replace(problem, field_of_view=cut)))
    problem = _judged(problem)
    predictions = _held_out(problem)
    wild = _outliers(predictions)
    if wild.any():
        predictions = _held_out(problem.of_looks(~wild))
    model, found = _best(predictions)
    return model.pointed(reviewed(model.problem, model.readings, found, int(wild.sum())))


def _judged(problem: Problem) -> Problem:
    """If nothing says whether the scene is steady, the scatter about a fit of paths may."""
    if problem.steady is not None or LearntPath(problem).applies():
        return problem
    if not (paths := Fading(problem)).applies():
        return problem
    known = _compared(paths.readings)
    test = ScatterTest.about(paths.readings.power[known], paths.predict(known, known))
    return replace(problem, steady=test.steady)


def _held_out(problem: Problem) -> dict[Model, Real]:
    """Each model's prediction of each look from a fit without its fold; NaN if none can be made."""
    models: list[Model] = []
    for kind in MODELS:
        if (model := kind(problem)).applies():
            models.append(model)
            if model.answers_alone():
                break
    readings = models[0].readings
    compared, folds = _compared(readings), folds_of(len(readings))
    predictions = {model: np.full(len(readings), np.nan) for model in models}
    tried = FOLDS if models[0].is_small else 1  # a large array has one model, and each fit is slow
    for fold in range(tried if len(readings) >= FOLDS else 0):
        known, left_out = compared & (folds != fold), folds == fold
        if (problem.with_weak_looks()[1][known] > 0).any():
            for model, predicted in predictions.items():
                predicted[left_out] = model.predict(known, left_out)
    return predictions


def _compared(readings: Readings) -> Mask:
    most = max(MOST_COMPARED, COMPARED_PER_ELEMENT * readings.weights.shape[1])
    return np.isin(np.arange(len(readings)), strong_and_random(readings.power, most))


def _outliers(predictions: dict[Model, Real]) -> Mask:
    """The readings that every model misses by far, even when it is fitted to them."""
    readings = next(iter(predictions)).readings
    wild = np.full(len(readings), len(readings) >= FEWEST_FOR_OUTLIERS)
    variance = min(typical_variance(readings, each) for each in predictions.values())
    for predicted in predictions.values():
        wild &= far_off(readings, predicted, variance)
    every = np.ones_like(wild)
    for model in predictions:
        if wild.any():
            wild &= far_off(readings, model.predict(every, every), variance)
    return wild


def _best(predictions: dict[Model, Real]) -> tuple[Model, Estimate]:
    """The model with the lowest score, and its answer with everyone's scores."""
    scores = {model: _score(model, predicted) for model, predicted in predictions.items()}
    ranked = sorted(scores, key=lambda model: scores[model].score)
    has_plane_wave = any(isinstance(model, OnePath) for model in ranked)
    for model in ranked:
        found = model.answer()
        # Of the plane wave and the detailed models, the kind that suits the scene has the last
        # word: on a steady one, the detailed can fit real side lobes with a beam anywhere.
        is_plane_wave, fades = isinstance(model, OnePath), model.problem.steady is False
        may_yield = has_plane_wave and is_plane_wave == fades and model is not ranked[-1]
        if is_sure(found) or not may_yield:
            break
        scores[model] = replace(scores[model], note="unsure of its beam")
    closest = min(ranked, key=lambda each: scores[each].held_out_error_db or np.inf)
    if ranked.index(closest) > ranked.index(model):
        found = _vouched(found, closest)
    if steady := _finds_poor_states(model, ranked):
        if isinstance(model, Free):  # which has nothing over it
            scores[model] = replace(scores[model], note="blind to the poor states")
            model, found = steady, steady.answer()
        elif (vouched := _vouched(found, steady)).loss_bound_db != found.loss_bound_db:
            found = replace(vouched, warnings=(*found.warnings, POOR_STATES))
    least = scores[ranked[0]].score
    table = tuple(replace(scores[each], score=scores[each].score - least) for each in ranked)
    return model, replace(found, held_out_error_db=scores[model].held_out_error_db, scores=table)


def _finds_poor_states(chosen: Model, models: list[Model]) -> Model | None:
    """Only the steady model can, and only by its whole fit: those of the folds are too quick."""
    steady = next((each for each in models if isinstance(each, Steady)), chosen)
    if steady is chosen or len(chosen.readings) < STATE_LOOKS_PER_ELEMENT * chosen.elements:
        return None
    return steady if (found := steady.answer()).beam_is_on_steps and is_sure(found) else None


def _vouched(found: Estimate, rival: Model) -> Estimate:
    """The bound must also hold under a model that predicts better, and lost by its handicap."""
    draws = rival.draw()
    if found.loss_bound_db is None or not (draws and is_sure(rival.answer())):
        return found
    return replace(found, loss_bound_db=max(found.loss_bound_db, draws.loss_bound_db(found.beam)))


def _score(model: Model, predicted: Real) -> Score:
    """−2 log likelihood of the left-out looks, for errors that are normal in dB."""
    errors = np.log(model.readings.power / predicted)[np.isfinite(predicted)]
    if len(errors) < FOLDS:
        return Score(model.name, None, MODELS[type(model)])
    variance = float(np.mean(errors**2)) + 1e-12
    count = min(len(errors), MOST_STEADY_LOOKS) if model.problem.steady else len(errors)
    score = count * float(np.log(variance)) + MODELS[type(model)]
    return Score(model.name, POWER_DB_PER_NEPER * variance**0.5, score)
