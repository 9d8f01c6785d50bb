"""From a log to its answer. A run and a desk go the same way, so they agree exactly."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...data import Log, Look, Status, read_log
from ...data.log.reader import Rows
from ...data.log.series import probe_share, recent_looks
from ...data.units import to_dbm
from ...drivers import ARRAYS
from ...estimators import (
    Estimate,
    FieldOfView,
    MeasuredResponse,
    beam_direction,
    beam_power,
    best_phases,
    best_sinr_beam,
    estimate,
)
from ...estimators.model.geometry import Complex
from ...sequences import Sequence, Tracker
from ..bench.calibration_file import Calibration, calibration_of, text_for_log
from ..bench.tables import EstimatorSettings
from .quality import check_result, drift_db, log_warnings
from .result import Result, known

LogSource = Log | str | os.PathLike[str]
TRACKER = "tracker"
# Single readings count as independent fades if their variance is within this factor of a fade's.
# Chosen by judgement: a wider one takes noisy steady readings for fading, a narrower the reverse.
FADING_TOLERANCE = 2


def analyse(
    log: LogSource,
    method: str | None = None,
    *,
    looks: int | None = None,
    mu: float | None = None,
    calibration: str | os.PathLike[str] | None = None,
    interference: LogSource | None = None,
) -> Result:
    """Estimate from a log, which is never changed. Whatever is not given is as in the run.

    Args:
        looks: use only the first so many.
        calibration: a calibration file, in place of any in the log.
        interference: a sweep of the interference alone; the beam is then that of best SINR.
    """
    log = _opened(log, calibration)
    if looks is not None and not 1 <= looks <= len(log.looks):
        raise ValueError(f"{log.path} holds {len(log.looks)} looks, so {looks} cannot be used")
    rows = log.looks[:looks].view(np.recarray)
    if not has_signal(rows):
        problem = f"{log.path} holds no good reading above 0 W to estimate from."
        raise ValueError(" ".join([problem, *log_warnings(log, rows.status, as_run=False)]))
    found = fit(log, rows, method, mu)
    as_run = all(option is None for option in (looks, mu, calibration, interference))
    result = conclude(log, rows.status, found, as_run and found.method == _logged_method(log))
    if interference is None:
        return result
    other = _opened(interference, calibration)
    if other.header.positions.shape != log.header.positions.shape:
        raise ValueError(f"{other.path} and {log.path} are sweeps of different arrays")
    beam = best_sinr_beam(found, fit(other, other.looks, method, mu))
    return _pointing(
        result, log, replace(found, beam=beam, loss_bound_db=None, beam_is_eigenvector=False), beam
    )


def fit(
    log: Log,
    rows: Rows,
    method: str | None = None,
    mu: float | None = None,
    start: Estimate | None = None,
) -> Estimate:
    """Hand the rows to an estimator, with all that the log knows about the bench."""
    wanted, sequence = _estimator(log), log.settings.get("sequence", {})
    method = method or _logged_method(log)
    if method == TRACKER:
        rows = recent_looks(log, rows)
    view = [tuple(sequence[key]) for key in ("azimuth_deg", "elevation_deg") if key in sequence]
    bench: dict[str, Any] = {
        "positions": log.header.positions,
        "noise": log.latest("noise").get("watts", wanted.noise_watts),
        "diversity": wanted.diversity or _diversity(rows),
        "response": response_of(log),
        "field_of_view": FieldOfView(*view) if view else None,
    }
    if method == TRACKER:
        tracker = Tracker(**bench, probe_share=probe_share(log), seed=log.header.seed)
        for look in rows:
            tell(tracker, look)
        return replace(tracker.estimate(), method=TRACKER)
    mu = wanted.mu if mu is None else mu
    weak = rows.status == Status.BELOW_FLOOR
    return estimate(rows.weights, rows.power, method, mu=mu, below_floor=weak, start=start, **bench)


def conclude(
    log: Log, statuses: NDArray[np.int8], found: Estimate | None, as_run: bool = True
) -> Result:
    """Put an estimate in a person's terms. With `as_run`, it is the one that the run commanded."""
    ended = log.latest("ended") if log.outcome else {}
    drift, drift_error = drift_db(log.reference)
    result = Result(
        log.path,
        method=found.method if found else _estimator(log).method,
        readings=len(statuses),
        failed=int((statuses != Status.GOOD).sum()),
        outcome=log.outcome,
        message=ended.get("message", ""),
        drift_db=drift,
        drift_error_db=drift_error,
        warnings=(*log_warnings(log, statuses, as_run), *(found.warnings if found else ())),
    )
    if found is None:
        return result
    result = _pointing(result, log, found, commanded(log, found).weights)
    if not as_run:
        return result
    return replace(result, true_loss_db=ended.get("true_loss_db"), **check_result(log.checks))


@dataclass(frozen=True, eq=False)
class Commanded:
    """A beam as the array takes it, in element order. An imported log has no hardware states."""

    weights: Complex
    phase_states: NDArray[np.integer[Any]] | None = None
    gain_states: NDArray[np.integer[Any]] | None = None


def commanded(log: Log, found: Estimate) -> Commanded:
    """The best beam that the log's array can realise."""
    table = log.settings.get("array")
    array = table and ARRAYS[table["driver"]].model_validate(table)
    steps, active = (array.phase_steps, array.active) if array else (None, None)
    weights = best_phases(found.target_covariance, steps, active)
    if not array:
        return Commanded(weights)
    setting = array.realise(weights)
    return Commanded(
        setting.weights, setting.phase_states[array.channels], setting.gain_states[array.channels]
    )


def has_signal(rows: Rows) -> bool:
    """Whether there is anything to estimate from. A dead meter may read zero, or just under."""
    return bool((rows.power > 0).any())


def tell(sequence: Sequence, look: Look) -> None:
    """A look too weak to read is news, and is told as no power at all."""
    power = 0.0 if look.status == Status.BELOW_FLOOR else look.power
    sequence.tell(np.asarray(look.weights), power)


def gains_of(log: Log) -> Complex | None:
    """The element gains of the log's calibration."""
    return found.gains if (found := calibration_of(log.header)) else None


def response_of(log: Log) -> Complex | MeasuredResponse | None:
    """All that the log's calibration knows of the array: a whole response, or element gains."""
    return found.response if (found := calibration_of(log.header)) else None


def _pointing(result: Result, log: Log, found: Estimate, weights: Complex) -> Result:
    azimuth, elevation = beam_direction(found.beam, log.header.positions, gains_of(log))
    dbm = known(to_dbm(beam_power(found.covariance, weights) + found.noise))
    return replace(
        result, estimate=found, azimuth_deg=azimuth, elevation_deg=elevation, power_dbm=dbm
    )


def _opened(source: LogSource, calibration: str | os.PathLike[str] | None) -> Log:
    log = source if isinstance(source, Log) else read_log(source)
    if calibration is None:
        return log
    text = text_for_log(Path(calibration), log.header.frequency_hz)
    Calibration.parse(text).require_match(
        log.header, log.latest("instruments").get("identities", {})
    )
    return replace(log, header=replace(log.header, calibration=text))


def _logged_method(log: Log) -> str:
    if log.header.kind == "track":
        return TRACKER
    method = _estimator(log).method
    return "auto" if method == EstimatorSettings.OFF else method


def _estimator(log: Log) -> EstimatorSettings:
    return EstimatorSettings.model_validate(log.settings.get("estimator", {}))


def _diversity(rows: Rows) -> int | None:
    """The number of readings in a look, if they scatter as independent fades do."""
    good = rows[rows.power > 0][:1000]
    count = rows.readings.shape[1]
    strong = good[good.power >= np.median(good.power)] if len(good) else good
    if count < 2 or len(strong) * (count - 1) < 8:
        return None
    # Exponential readings have a variance, over their mean squared, of count / (count + 1).
    scatter = np.mean(strong.readings.var(axis=1, ddof=1) / strong.power**2) * (count + 1) / count
    return count if 1 / FADING_TOLERANCE < scatter < FADING_TOLERANCE else None
