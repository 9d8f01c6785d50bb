"""From a log's rows to an estimate, with all that the log knows about its bench."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...data import Log, Look, Status
from ...data.log.reader import Rows
from ...data.log.series import probe_share, recent_looks
from ...estimators import Estimate, FieldOfView, estimate
from ...estimators.likelihood.direction import NO_PLANE_WAVE, with_direction
from ...estimators.likelihood.readings import Readings
from ...estimators.problem import BenchModel, Problem
from ...estimators.result import bound_warnings
from ...sequences import Sequence, Tracker
from ..bench.array_model import array_model
from ..bench.sequence import build_sequence, logged_sequence
from ..bench.tables import EstimatorSettings
from .fading import diversity_of, steady_scatter_db

TRACKER, SEARCH = "tracker", "search"
TRACKED_LOOKS = 32  # in which a source moves little; they can vouch for a tracker's direction
FAR_SHORT_DB = 1.0  # a search that ends so far from its target warns. Chosen by judgement


def fit(
    log: Log,
    rows: Rows,
    method: str | None = None,
    mu: float | None = None,
    start: Estimate | None = None,
    sequence: Sequence | None = None,
) -> Estimate:
    """Estimate as the run did, or by another method.

    A search or a tracker hears the rows again, which on another computer may give another answer.
    A run passes its own `sequence`, which has heard them already.
    """
    method = method or logged_method(log)
    rows = remembered_looks(log, rows, method)
    model = bench_model(log, rows)
    if method == TRACKER or (method == "auto" and was_searched(log)):
        fresh = _tracker if method == TRACKER else _own_sequence
        found = sequence.estimate() if sequence else _replayed(fresh(log, model), rows)
        return own_answer(log, rows, found, method)
    wanted = estimator_settings(log)
    mu = wanted.mu if mu is None else mu
    weak = rows.status == Status.BELOW_FLOOR
    known: dict[str, Any] = _arguments(model) | {"mu": mu, "below_floor": weak}
    may_be_steady = method == "auto" and wanted.diversity is None
    if may_be_steady and (scatter_db := steady_scatter_db(rows, model.noise)):
        known |= {"diversity": None, "scatter_db": scatter_db}
    found = estimate(rows.weights, rows.power, method, start=start, **known)
    if method in ("auto", "one_path"):  # which find their own directions
        return found
    readings = _readings(rows)
    pointed = with_direction(found, model, readings)
    if method == "strongest" or (pointed.direction_note == NO_PLANE_WAVE and not found.paths):
        # One look says nothing of the scene, and a free fit to few looks invents stray power.
        scene = estimate(rows.weights, rows.power, "angular_ml", **known)
        return with_direction(found, model, readings, scene.covariance)
    return pointed


def own_answer(
    log: Log, rows: Rows, found: Estimate, method: str | None = None, refit: bool = True
) -> Estimate:
    """A search's or a tracker's own estimate, with its direction and warnings.

    With `refit`, a plane wave that is fitted to the rows may vouch for the direction.
    """
    model = bench_model(log, rows)
    if (method or logged_method(log)) == TRACKER:
        readings = _readings(rows[-TRACKED_LOOKS:].view(np.recarray)) if refit else None
        return with_direction(replace(found, method=TRACKER), model, readings)
    warnings = found.warnings or bound_warnings(found)
    target_db, bound_db = log.settings["sequence"].get("target_loss_db"), found.loss_bound_db or 0
    if not warnings and target_db is not None and bound_db > target_db + FAR_SHORT_DB:
        warnings = (
            f"The search is still in doubt by {bound_db:.1f} dB, far from its target of "
            f"{target_db:g} dB. Allow it more looks, or raise the source's level.",
        )
    found = replace(found, method="auto", chosen=SEARCH, warnings=warnings)
    return with_direction(found, model, _readings(rows) if refit else None)


def bench_model(log: Log, rows: Rows) -> BenchModel:
    """What the log knows of the array, the floor and the fading."""
    wanted, sequence = estimator_settings(log), log.settings.get("sequence", {})
    view = {
        key: tuple(sequence[key]) for key in ("azimuth_deg", "elevation_deg") if key in sequence
    }
    array = array_model(log.header)
    if not array.is_calibrated and log.latest("imported") and np.isfinite(rows.azimuth_deg).all():
        # An array that was told angles steered itself, with a calibration of its own.
        array = replace(array, gains=np.ones(len(array.places), complex))
    return BenchModel(
        array=array,
        field_of_view=FieldOfView(**view) if view else None,
        noise=log.latest("noise").get("watts", wanted.noise_watts),
        diversity=wanted.diversity or diversity_of(rows),
    )


def remembered_looks(log: Log, rows: Rows, method: str | None = None) -> Rows:
    """The looks that a method goes by: all, or a tracker's last few, from whichever files."""
    return recent_looks(log, rows) if (method or logged_method(log)) == TRACKER else rows


def has_signal(rows: Rows) -> bool:
    """Whether there is anything to estimate from. A dead meter may read zero, or just under."""
    return bool((rows.power > 0).any())


def tell(sequence: Sequence, look: Look) -> None:
    """A look too weak to read is news, and is told as no power at all."""
    power = 0.0 if look.status == Status.BELOW_FLOOR else look.power
    sequence.observe(np.asarray(look.weights), power, np.asarray(look.readings))


def logged_method(log: Log) -> str:
    """The method that gave the run's own answer. A search answers for itself, through `auto`."""
    if was_tracked(log):
        return TRACKER
    method = estimator_settings(log).method
    return "auto" if method == EstimatorSettings.OFF or was_searched(log) else method


def estimator_settings(log: Log) -> EstimatorSettings:
    """The run's `[estimator]` table."""
    return EstimatorSettings.model_validate(log.settings.get("estimator", {}))


def was_searched(log: Log) -> bool:
    """Whether an adaptive search chose the looks."""
    return log.header.kind == "adaptive" and "array" in log.settings


def was_tracked(log: Log) -> bool:
    """Whether the run followed a moving source."""
    return log.header.kind == "track"


def was_adaptive(log: Log) -> bool:
    """Whether a search or a tracker chose the looks, and so gave its own answer."""
    return was_searched(log) or was_tracked(log)


def _arguments(model: BenchModel) -> dict[str, Any]:
    """The model, as `estimate` and the searches take it."""
    known = vars(model) | {"positions": model.array.positions, "response": model.array}
    del known["array"]
    return known


def _tracker(log: Log, model: BenchModel) -> Sequence:
    """The run's own or, for any other log, one that takes every look as a probe."""
    if was_tracked(log) and "array" in log.settings:
        return _own_sequence(log, model)
    return Tracker(**_arguments(model), probe_share=probe_share(log), seed=log.header.seed)


def _own_sequence(log: Log, model: BenchModel) -> Sequence:
    """The run's sequence, before its first look. It needs no codebook, as it will choose none."""
    wanted = logged_sequence(log.settings["sequence"])
    return build_sequence(wanted, model.array, model.noise, estimator_settings(log).diversity)


def _replayed(sequence: Sequence, rows: Rows) -> Estimate:
    for look in rows:
        tell(sequence, look)
    return sequence.estimate()


def _readings(rows: Rows) -> Readings | None:
    if not has_signal(rows):
        return None
    read, weak = np.isfinite(rows.power), rows.status == Status.BELOW_FLOOR
    power = rows.power[read] / rows.power[read].max()
    return Readings.of(Problem(rows.weights[read], power, rows.weights[weak]))
