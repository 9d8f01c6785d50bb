"""The answer that a run keeps in its log, so that it is the same on every computer and release."""

import json
import logging
from dataclasses import fields, is_dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import ConfigDict, TypeAdapter

from ...data import Log, LogWriter
from ...data.log.layout import ANSWER_MODES, WHOLE_COVARIANCE
from ...data.log.reader import Rows
from ...estimators import Estimate
from ...estimators.geometry import Complex
from ...estimators.likelihood.direction import with_direction
from ...estimators.result import Direction, leading_modes
from .conclusion import conclude
from .final_check import FinalCheck
from .fitting import bench_model, logged_method, own_answer, remembered_looks, was_adaptive
from .quality import file_warnings
from .result import Result, known

# A solver's trace has no limit to its length, and a log's path is wherever it has been copied.
# The labels are in the header.
_NOT_STORED: dict[str, object] = {"objective_trace": None, "log": "", "labels": {}}
NO_STORED_DIRECTION = "No direction is given, because the run stored none with its beam."


def end_with_answer(
    writer: LogWriter, log: Log, statuses: NDArray[np.int8], found: Estimate | None, **ended: Any
) -> Result:
    """Conclude a run, and store its answer with its `ended` event, which has these facts."""
    log = replace(log, events=(*log.events, {"event": "ended", **ended}))
    result = conclude(log, statuses, found)
    writer.end(json.dumps(result, default=_plain, separators=(",", ":")) if found else "", **ended)
    return result


def stored_answer(log: Log) -> Result | None:
    """The whole answer that the run gave as it ended, if the log holds it and has not grown."""
    if not log.answer:
        return None
    try:
        result = _reader().validate_python(json.loads(log.answer, object_hook=_array))
    except (ValueError, TypeError) as error:
        logging.getLogger(__name__).warning("The answer in %s cannot be read: %s", log.path, error)
        return None
    if log.counts["look"] > result.looks:
        return None
    warnings = dict.fromkeys((*file_warnings(log), *result.warnings))
    return replace(result, log=log.path, warnings=tuple(warnings), labels=log.labels)


def final_estimate(log: Log) -> Result | None:
    """Short of a whole answer: the last row of `estimates`, if that is from every look."""
    if log.header.is_wide and not log.is_tracking:  # the row has no number, and only one end
        return None
    if len(log.estimates) and log.estimates.looks[-1] == log.counts["look"]:
        return newest_estimate(log, remembered_looks(log, log.looks), log.looks.status)
    return None


def newest_estimate(log: Log, looks: Rows, statuses: NDArray[np.int8]) -> Result:
    """The last row of `estimates` as a result, on a channel that holds nothing but its beam."""
    if not len(log.estimates):
        return conclude(log, statuses, None)
    row, method = log.estimates[-1], logged_method(log)
    model = bench_model(log, looks)
    noise = model.noise or 0.0
    covariance = max(row.power - noise, 0) * np.outer(row.beam, row.beam.conj())
    found = Estimate(covariance, row.beam, method, noise, loss_bound_db=known(row.loss_bound_db))
    if was_adaptive(log):
        # The row does not keep a leak, beside which a beam of one bit must not be inverted.
        found = replace(found, beam_is_on_steps=model.array.states.is_one_bit)
        # While a run goes on, its own directions are made without a fit to the readings.
        found = own_answer(log, looks, found, refit=bool(log.outcome))
    else:
        method = f"the run's own estimate after {row.looks:,} looks"
        found = with_direction(replace(found, method=method), model)
    check = FinalCheck.of(log) if log.outcome else None
    found = _pointed(found, float(row.azimuth_deg), float(row.elevation_deg))
    return conclude(log, statuses, found, beam=check.beam.setting if check else None)


def _pointed(found: Estimate, azimuth_deg: float, elevation_deg: float) -> Estimate:
    """The stored angles stand. Their uncertainty and aliases follow from the beam and its bound."""
    if not np.isfinite([azimuth_deg, elevation_deg]).all():
        note = NO_STORED_DIRECTION if found.direction else found.direction_note
        return replace(found, direction=None, direction_note=note)
    if found.direction is None:
        return replace(found, direction=Direction(azimuth_deg, elevation_deg), direction_note="")
    aim = replace(found.direction, azimuth_deg=azimuth_deg, elevation_deg=elevation_deg)
    return replace(found, direction=aim)


def _plain(value: Any) -> Any:
    """What JSON lacks. Every field of a dataclass is stored, so a new one needs no code here."""
    if is_dataclass(value):
        facts = {field.name: getattr(value, field.name) for field in fields(value)}
        return facts | {name: blank for name, blank in _NOT_STORED.items() if name in facts}
    if not isinstance(value, np.ndarray):
        return value.item()  # one of NumPy's numbers
    if value.ndim == 2 and len(value) > WHOLE_COVARIANCE:
        return _leading_part(value)
    return {"real": value.real.tolist()} | (
        {"imag": value.imag.tolist()} if np.iscomplexobj(value) else {}
    )


def _leading_part(covariance: Complex) -> dict[str, Any]:
    """A large covariance as its strongest modes, over a level rest that keeps its trace."""
    powers, modes = leading_modes(covariance, ANSWER_MODES)
    rest = max(covariance.trace().real - powers.sum(), 0) / (len(covariance) - ANSWER_MODES)
    return {"modes": (modes * np.sqrt(np.maximum(powers - rest, 0))).T, "rest": rest}


def _array(facts: dict[str, Any]) -> Any:
    if facts.keys() == {"modes", "rest"}:
        covariance = facts["modes"].T @ facts["modes"].conj()
        covariance[np.diag_indices_from(covariance)] += facts["rest"]
        return covariance
    if facts.keys() == {"real", "imag"}:
        return np.array(facts["real"]) + 1j * np.array(facts["imag"])
    return np.array(facts["real"]) if facts.keys() == {"real"} else facts


@cache
def _reader() -> TypeAdapter[Result]:
    """It ignores the fields of later releases, and gives defaults to those of earlier ones."""
    kind: Any = Result | None  # a bare dataclass takes no configuration
    return TypeAdapter(kind, config=ConfigDict(arbitrary_types_allowed=True))
