"""From a log's rows to an estimate, with all that the log knows about its bench."""

from dataclasses import replace

import numpy as np

from ...data import Log, Look, Status
from ...data.log.reader import Rows
from ...data.log.series import probe_share, recent_looks
from ...estimators import Estimate, FieldOfView
from ...estimators.likelihood.direction import evidence_of, with_direction
from ...estimators.likelihood.readings import Readings
from ...estimators.methods import estimate_with_direction
from ...estimators.problem import BenchModel
from ...estimators.result import STATE_WARNINGS, bound_warnings
from ...estimators.scatter import ScatterTest
from ...sequences import Sequence, Tracker
from ..bench.array_model import array_model
from ..bench.paired import BASELINES, PAIR_METHODS, Link, Paired, require_pair_method
from ..bench.sequence import build_sequence, logged_sequence
from ..bench.tables import EstimatorSettings
from .quality import single_readings

TRACKER, SEARCH = "tracker", "search"
SEARCH_LONGER = "Allow the search more looks, or raise the source's level."
TRACKED_LOOKS = 32  # in which a source moves little; they can vouch for a tracker's direction
FAR_SHORT_DB = 1.0  # over its target, at which a search warns: a fifth of the power is at stake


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
    if log.header.transmit or (log.header.is_wide and method in PAIR_METHODS):
        return _fit_link(log, rows, method, model, sequence)
    if method == TRACKER or (method == "auto" and was_searched(log)):
        fresh = _tracker if method == TRACKER else _own_sequence
        found = sequence.estimate() if sequence else _replayed(fresh(log, model), rows)
        return own_answer(log, rows, found, method)
    wanted = estimator_settings(log)
    return estimate_with_direction(
        rows.weights,
        rows.power,
        rows.status == Status.BELOW_FLOOR,
        method,
        model,
        mu=wanted.mu if mu is None else mu,
        start=start,
        scatter_db=None if model.diversity else _scatter_test(rows, model.noise).scatter_db,
    )


def _fit_link(
    log: Log, rows: Rows, method: str, model: BenchModel, sequence: Sequence | None
) -> Estimate:
    """Of two ends, or of one with numbered beams."""
    from ...sequences.pairs import estimate_pair  # late, as it loads the solvers

    require_pair_method(method)
    if sequence and sequence.has_estimate:
        return own_answer(log, rows, sequence.estimate())
    link = Link(log.header, model.field_of_view)
    rows = rows[rows.status != Status.DAMAGED].view(np.recarray)
    found = estimate_pair(
        link.ends,
        tuple(map(np.array, zip(*map(link.rows, rows), strict=True))),
        np.where(rows.status == Status.BELOW_FLOOR, 0, rows.power),
        noise=model.noise,
        diversity=model.diversity,
        scatter_db=None if model.diversity else _scatter_test(rows, model.noise).scatter_db,
        method=method,
    )
    answer = link.answer(found)
    return (
        answer if answer.method == method else replace(answer, method=method, chosen=answer.method)
    )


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
    of_states = tuple(each for each in found.warnings if each in STATE_WARNINGS)
    warnings = (
        bound_warnings(found, SEARCH_LONGER) if found.warnings == of_states else found.warnings
    )
    target_db, bound_db = log.settings["sequence"].get("target_loss_db"), found.loss_bound_db or 0
    if not warnings and target_db is not None and bound_db > target_db + FAR_SHORT_DB:
        warnings = (
            f"The search is still in doubt by {bound_db:.1f} dB, far from its target of "
            f"{target_db:g} dB. {SEARCH_LONGER}",
        )
    found = replace(found, method="auto", chosen=SEARCH, warnings=warnings + of_states)
    if log.header.is_wide:  # that search judges its own directions
        return found
    return with_direction(found, model, _readings(rows) if refit else None)


def bench_model(log: Log, rows: Rows) -> BenchModel:
    """What the log knows of the array, the floor and the fading."""
    wanted, sequence = estimator_settings(log), log.settings.get("sequence", {})
    view = {
        key: tuple(sequence[key]) for key in ("azimuth_deg", "elevation_deg") if key in sequence
    }
    array = array_model(log.header)
    if not array.is_calibrated and log.imported and np.isfinite(rows.azimuth_deg).all():
        # An array that was told angles steered itself, with a calibration of its own.
        array = replace(array, gains=np.ones(len(array.places), complex))
    noise = log.noise_watts or wanted.noise_watts
    return BenchModel(
        array=array,
        field_of_view=FieldOfView(**view) if view else None,
        noise=noise,
        diversity=wanted.diversity or _scatter_test(rows, noise).diversity,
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
    if isinstance(sequence, Paired):
        sequence.hear(look, power)
    else:
        sequence.observe(np.asarray(look.weights), power, np.asarray(look.readings))


def logged_method(log: Log) -> str:
    """The method that gave the run's own answer. A search answers for itself, through `auto`."""
    if log.is_tracking:
        return TRACKER
    method = estimator_settings(log).method
    if log.header.kind in BASELINES and method in ("auto", EstimatorSettings.OFF):
        return "strongest"
    return "auto" if method == EstimatorSettings.OFF or was_searched(log) else method


def estimator_settings(log: Log) -> EstimatorSettings:
    """The run's `[estimator]` table."""
    return EstimatorSettings.model_validate(log.settings.get("estimator", {}))


def was_searched(log: Log) -> bool:
    """Whether an adaptive search chose the looks."""
    return log.header.kind == "adaptive" and log.has_bench


def was_adaptive(log: Log) -> bool:
    """Whether a search or a tracker chose the looks, and so gave its own answer."""
    return was_searched(log) or log.is_tracking


def _tracker(log: Log, model: BenchModel) -> Sequence:
    """The run's own or, for any other log, one that takes every look as a probe."""
    if log.is_tracking and log.has_bench:
        return _own_sequence(log, model)
    return Tracker(**model.as_arguments(), probe_share=probe_share(log), seed=log.header.seed)


def _own_sequence(log: Log, model: BenchModel) -> Sequence:
    """The run's sequence, before its first look. It needs no codebook, as it will choose none."""
    wanted = logged_sequence(log.settings["sequence"])
    return build_sequence(wanted, model.array, model.noise, estimator_settings(log).diversity)


def _replayed(sequence: Sequence, rows: Rows) -> Estimate:
    for look in rows:
        tell(sequence, look)
    return sequence.estimate()


def _scatter_test(rows: Rows, noise: float | None) -> ScatterTest:
    good = rows[rows.power > 0].view(np.recarray)
    weights = np.hstack([good[name] for name in good.dtype.names or () if name.endswith("weights")])
    return ScatterTest.of(weights, single_readings(good), noise)


def _readings(rows: Rows) -> Readings | None:
    return evidence_of(rows.weights, rows.power, rows.status == Status.BELOW_FLOOR)
