"""From a log to its answer: the one that it holds, or a fresh estimate."""

import json
import math
import os
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ...data import Log, read_log
from ...data.units import to_watts
from ...estimators import FieldOfView
from ..bench.array_model import with_header
from ..bench.calibration_file import Calibration, text_for_log
from .conclusion import conclude
from .fitting import fit, has_signal, logged_method, remembered_looks, was_adaptive
from .quality import log_warnings
from .result import Result
from .sinr import against_interference
from .stored import final_estimate, stored_answer

LogSource = Log | str | os.PathLike[str]
EACH_SCENE = "`beambench estimate` and `analyse_many` give a result for each"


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

    A search or a tracker gives the answer that it stored, unless an argument other than
    `interference` asks for a fresh estimate. A sweep is always estimated afresh.

    Args:
        looks: use only the first so many.
        calibration: a calibration file, in place of any in the log.
        interference: a sweep of the interference alone; the beam is then that of best SINR.
        field_of_view: where the source can be. An angle that the log fixes stays fixed,
            unless this limits it.
        noise_dbm: the floor, which is what the meter reads with the source off.
    """
    log = _with_overrides(_opened(log, calibration), field_of_view, noise_dbm)
    if looks is not None and not 1 <= looks <= len(log.looks):
        raise ValueError(
            f"{log.path} holds {len(log.looks)} looks, so its first {looks} cannot be used"
        )
    rows = log.looks[:looks].view(np.recarray)
    if not has_signal(used := remembered_looks(log, rows, method)):
        where = f"in its last {len(used)} looks" if len(used) < len(rows) else "to estimate from"
        problem = f"{log.path} holds no good reading above 0 W {where}."
        raise ValueError(" ".join([problem, *log_warnings(log, rows.status, as_run=False)]))
    changed = len(rows) < len(log.looks) or any(
        change is not None for change in (mu, calibration, field_of_view, noise_dbm)
    )
    own = None if changed or method else _own_result(log)
    if own and interference is None:
        return own
    found = (own and own.estimate) or fit(log, rows, method, mu)
    as_run = not changed and interference is None and found.method == logged_method(log)
    result = conclude(log, rows.status, found, as_run)
    if log.has_scenes:
        result = replace(
            result, warnings=(f"This answer pools many scenes; {EACH_SCENE}.", *result.warnings)
        )
    if interference is None:
        return result
    result = replace(result, codebook_beam=None, codebook_dbm=None)  # which go by power alone
    other = _opened(interference, calibration)
    return against_interference(result, log, other, partial(fit, method=method, mu=mu))


def _own_result(log: Log) -> Result | None:
    """What a search or a tracker stored, since a replay depends on the computer's arithmetic."""
    if not was_adaptive(log) or len(log.looks) < log.counts["look"]:
        return None
    return stored_answer(log) or final_estimate(log)


def _opened(source: LogSource, calibration: str | os.PathLike[str] | None) -> Log:
    log = source if isinstance(source, Log) else read_log(source)
    if log.has_scenes and not len(log.looks):
        raise ValueError(f"{log.path} holds many scenes; {EACH_SCENE}")
    if calibration is None:
        return log
    text = text_for_log(Path(calibration), log.header.frequency_hz)
    Calibration.parse(text).require_match(log.header, log.identities)
    return with_header(log, replace(log.header, calibration=text))


def _with_overrides(log: Log, view: FieldOfView | None, noise_dbm: float | None) -> Log:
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
