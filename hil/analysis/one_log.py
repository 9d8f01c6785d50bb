"""From a log to its answer. A run and a desk go the same way, so they agree exactly."""

import json
import math
import os
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ...data import Log, Status, read_log
from ...data.log.scenes import MANY_SCENES
from ...data.units import to_dbm, to_watts
from ...estimators import Estimate, FieldOfView, beam_power
from ...estimators.array.beams import step_loss_db
from ...estimators.geometry import Complex
from ..bench.calibration_file import Calibration, text_for_log
from .codebook_choice import with_best_of
from .commanded_beam import commanded
from .final_check import STRONGEST_LOOK, FinalCheck
from .fitting import estimator_settings, fit, has_signal, logged_method, remembered_looks
from .quality import drift_db, log_warnings
from .result import SETTLED_DB, Result, known
from .sinr import against_interference

LogSource = Log | str | os.PathLike[str]
EACH_SCENE = "`beambench estimate` and `analyse_many` give a result for each"
TRY_ADAPTIVE = (
    'This sweep did not settle the answer. Set kind = "adaptive" and target_loss_db = 0.5 under '
    "[sequence]: that search chooses its own looks, and needs no calibration."
)


def analyse(
    log: LogSource,
    method: str | None = None,
    *,
    looks: int | None = None,
    mu: float | None = None,
    calibration: str | os.PathLike[str] | None = None,
    interference: LogSource | None = None,
    field_of_view: FieldOfView | None = None,
    noise_dbm: float | None = None,
) -> Result:
    """Estimate from a log, which is never changed. Whatever is not given is as in the run.

    Args:
        looks: use only the first so many.
        calibration: a calibration file, in place of any in the log.
        interference: a sweep of the interference alone; the beam is then that of best SINR.
        field_of_view: where the source can be. An angle that the log fixes stays fixed,
            unless this limits it.
        noise_dbm: the floor, which is what the meter reads with the source off.
    """
    log = _told(_opened(log, calibration), field_of_view, noise_dbm)
    if looks is not None and not 1 <= looks <= len(log.looks):
        raise ValueError(
            f"{log.path} holds {len(log.looks)} looks, so its first {looks} cannot be used"
        )
    rows = log.looks[:looks].view(np.recarray)
    if not has_signal(used := remembered_looks(log, rows, method)):
        where = f"in its last {len(used)} looks" if len(used) < len(rows) else "to estimate from"
        problem = f"{log.path} holds no good reading above 0 W {where}."
        raise ValueError(" ".join([problem, *log_warnings(log, rows.status, as_run=False)]))
    found = fit(log, rows, method, mu)
    changes = (looks, mu, calibration, interference, field_of_view, noise_dbm)
    as_run = all(change is None for change in changes) and found.method == logged_method(log)
    result = conclude(log, rows.status, found, as_run)
    if log.header.kind == MANY_SCENES:
        result = replace(
            result, warnings=(f"This answer pools many scenes; {EACH_SCENE}.", *result.warnings)
        )
    if interference is None:
        return result
    result = replace(result, codebook_beam=None, codebook_dbm=None)  # which go by power alone
    other = _opened(interference, calibration)
    return against_interference(result, log, other, partial(fit, method=method, mu=mu))


def conclude(
    log: Log, statuses: NDArray[np.int8], found: Estimate | None, as_run: bool = True
) -> Result:
    """Put an estimate in a person's terms. With `as_run`, it is the one that the run commanded."""
    ended = log.latest("ended") if log.outcome else {}
    drift, drift_error = drift_db(log.reference)
    azimuth, elevation = log.positioner_deg or (None, None)
    result = Result(
        log.path,
        method=found.method if found else estimator_settings(log).method,
        readings=len(statuses),
        failed=int((statuses != Status.GOOD).sum()),
        outcome=log.outcome,
        message=ended.get("message", ""),
        drift_db=drift,
        drift_error_db=drift_error,
        warnings=tuple(log_warnings(log, statuses, as_run)),
        unit=log.header.unit,
        positioner_azimuth_deg=azimuth,
        positioner_elevation_deg=elevation,
    )
    if found is None:
        return result
    weights = commanded(log, found).weights
    if "array" in log.settings:
        result = replace(result, step_loss_db=step_loss_db(found, weights))
    if as_run:
        result = replace(result, true_loss_db=ended.get("true_loss_db"))
    if as_run and (check := FinalCheck.of(log)):
        left_on = check.strongest if ended.get("left_on") == STRONGEST_LOOK else None
        found = check.applied_to(found, switched=left_on is not None)
        weights = left_on.weights if left_on else weights
        result = replace(
            result,
            measured_dbm=known(to_dbm((left_on or check.beam).watts)),
            gain_db=known(check.gain_db),
            gain_error_db=known(check.gain_error_db) if known(check.gain_db) is not None else None,
            on_strongest_look=left_on is not None,
            step_loss_db=None if left_on else result.step_loss_db,
        )
    notes = (*found.warnings, *filter(None, [found.direction_note]))
    result = replace(result, warnings=(*result.warnings, *notes), advice=_advice(log, found))
    return with_best_of(log, _pointing(result, found, weights))


def _advice(log: Log, found: Estimate) -> str:
    """What to do next, after a fixed sweep that could not settle the answer."""
    if "array" not in log.settings or log.header.kind in ("adaptive", "track"):
        return ""
    if found.loss_bound_db is not None:
        return TRY_ADAPTIVE if found.loss_bound_db > SETTLED_DB else ""
    return TRY_ADAPTIVE if found.warnings or found.direction_note else ""


def _pointing(result: Result, found: Estimate, weights: Complex) -> Result:
    direction = found.direction
    return replace(
        result,
        estimate=found,
        azimuth_deg=direction.azimuth_deg if direction else None,
        elevation_deg=direction.elevation_deg if direction else None,
        power_dbm=known(to_dbm(beam_power(found.covariance, weights) + found.noise)),
    )


def _opened(source: LogSource, calibration: str | os.PathLike[str] | None) -> Log:
    log = source if isinstance(source, Log) else read_log(source)
    if log.header.kind == MANY_SCENES and not len(log.looks):
        raise ValueError(f"{log.path} holds many scenes; {EACH_SCENE}")
    if calibration is None:
        return log
    text = text_for_log(Path(calibration), log.header.frequency_hz)
    Calibration.parse(text).require_match(
        log.header, log.latest("instruments").get("identities", {})
    )
    return replace(log, header=replace(log.header, calibration=text))


def _told(log: Log, view: FieldOfView | None, noise_dbm: float | None) -> Log:
    """The log as it would be had the run known this field of view and this floor."""
    if view is not None:
        settings = log.settings
        sequence = settings.setdefault("sequence", {})
        for key, limits in vars(view).items():
            low, high = sequence.get(key, limits)
            # Looks in one plane cannot measure the angle off it, so it stays fixed unless limited.
            if low != high or limits != getattr(FieldOfView(), key):
                sequence[key] = limits
        log = replace(log, header=replace(log.header, settings=json.dumps(settings)))
    if noise_dbm is None:
        return log
    if not (math.isfinite(noise_dbm) and abs(noise_dbm) <= 300):
        raise ValueError(f"the floor must be a level in dBm, such as -90, not {noise_dbm}")
    return replace(log, events=(*log.events, {"event": "noise", "watts": to_watts(noise_dbm)}))
