"""From an estimate to a result, with all else that the log shows."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ...data import Log, Status
from ...data.log.journal import STRONGEST_LOOK
from ...data.log.scenes import beam_keys
from ...data.units import to_dbm
from ...estimators import Estimate
from ...estimators.array.beams import step_loss_db
from .commanded_beam import Commanded, commanded
from .final_check import FinalCheck
from .fitting import estimator_settings, was_adaptive
from .quality import drift_db, log_warnings
from .result import SETTLED_DB, Result, known

TRY_ADAPTIVE = (
    'This sweep did not settle the answer. Set kind = "adaptive" and target_loss_db = 0.5 under '
    "[sequence]: that search chooses its own looks, and needs no calibration."
)


def conclude(
    log: Log,
    statuses: NDArray[np.int8],
    found: Estimate | None,
    as_run: bool = True,
    beam: Commanded | None = None,
) -> Result:
    """Put an estimate in a person's terms.

    Args:
        as_run: whether it is the run's own estimate, of which the final check speaks.
        beam: what the array was given for it, if that is known.
    """
    if found and found.transmit:
        return _of_both_ends(log, statuses, replace(found, transmit=None), found.transmit, as_run)
    ended = log.ending
    drift, drift_error = drift_db(log.reference.power)
    azimuth, elevation = log.positioner_deg or (None, None)
    result = Result(
        log.path,
        method=found.method if found else estimator_settings(log).method,
        readings=len(statuses),
        failed=int((statuses != Status.GOOD).sum()),
        outcome=log.outcome,
        message=ended.message,
        drift_db=drift,
        drift_error_db=drift_error,
        warnings=tuple(log_warnings(log, statuses, as_run)),
        unit=log.header.unit,
        positioner_azimuth_deg=azimuth,
        positioner_elevation_deg=elevation,
        labels=log.labels,
    )
    if found is None:
        return result
    beam = beam or commanded(log, found)
    if log.has_bench and beam.beam_number is None:
        result = replace(result, step_loss_db=step_loss_db(found, beam.weights))
    if as_run:
        result = replace(result, true_loss_db=ended.true_loss_db)
    if as_run and (check := FinalCheck.of(log)):
        left_on = check.strongest if ended.left_on == STRONGEST_LOOK else None
        found = check.applied_to(found, switched=left_on is not None)
        beam = left_on.setting if left_on else beam
        result = replace(
            result,
            measured_dbm=known(to_dbm((left_on or check.beam).watts)),
            gain_db=known(check.gain_db),
            gain_error_db=known(check.gain_error_db) if known(check.gain_db) is not None else None,
            on_strongest_look=left_on is not None,
            step_loss_db=None if left_on else result.step_loss_db,
        )
    notes = (*found.warnings, *filter(None, [found.direction_note]))
    result = replace(
        result,
        estimate=found,
        commanded=beam,
        beam_number=beam.beam_number,
        azimuth_deg=found.direction.azimuth_deg if found.direction else None,
        elevation_deg=found.direction.elevation_deg if found.direction else None,
        power_dbm=known(to_dbm(found.signal(beam.weights) + found.noise)),
        warnings=(*result.warnings, *notes),
        advice=_advice(log, found),
    )
    return _with_best_of(log, result)


def _of_both_ends(
    log: Log, statuses: NDArray[np.int8], near: Estimate, far: Estimate, as_run: bool
) -> Result:
    ends = zip(log.ends, (near, far), strict=True)
    result, other = (conclude(end, statuses, found, as_run) for end, found in ends)
    own = (f"At the transmitter: {text}" for text in other.warnings if text not in result.warnings)
    steps_db = [each.step_loss_db for each in (result, other) if each.step_loss_db is not None]
    return replace(
        result,
        transmit=other,
        warnings=(*result.warnings, *own),
        step_loss_db=sum(steps_db) if steps_db else None,
    )


def _advice(log: Log, found: Estimate) -> str:
    """What to do next, after a fixed sweep that could not settle the answer."""
    if not log.has_bench or was_adaptive(log):
        return ""
    if found.loss_bound_db is not None:
        return TRY_ADAPTIVE if found.loss_bound_db > SETTLED_DB else ""
    return TRY_ADAPTIVE if found.warnings or found.direction_note else ""


def _with_best_of(log: Log, result: Result) -> Result:
    """Add the codebook's best beam to the result of a log that has a codebook.

    That is the beam that read strongest, as a reading of the real beam is surer than a model of it.
    A beam that was not read wins if it is the best by the estimate and is predicted to be stronger.
    """
    if (found := result.estimate) is None or (codebook := log.codebook) is None:
        return result
    looks, size = log.looks[: result.looks].view(np.recarray), len(codebook.names)
    rows = np.array([codebook.rows.get(key, size) for key in beam_keys(looks.weights)])
    good = looks.status == Status.GOOD
    counts = np.bincount(rows[good], minlength=size + 1)[:size]
    power = np.bincount(rows[good], looks.power[good], size + 1)[:size] / np.maximum(counts, 1)
    predicted = found.signal(codebook.weights) + found.noise
    favourite = predicted.argmax()
    if favourite not in rows[good | (looks.status == Status.BELOW_FLOOR)]:
        power[favourite] = predicted[favourite]
    best = power.argmax()
    name = number_or_name(codebook.names[best])
    return replace(result, codebook_beam=name, codebook_dbm=known(to_dbm(power[best])))


def number_or_name(name: str) -> int | str:
    """A whole number as a number, so that a script can index by it."""
    is_number = name.removeprefix("-").isdecimal() and str(int(name)) == name
    return int(name) if is_number else str(name)
