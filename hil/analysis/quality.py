"""What a log shows apart from the estimate: its failures and its drift."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ...data import Log, Status
from ...data.log.journal import Journalled
from ...data.log.reader import Rows
from ...data.units import to_dbm
from ...estimators.geometry import Real
from ..bench.raster import logged_raster_warnings

# A change is reported when it passes both.
SIGNIFICANT = 4  # standard errors; with many repeats, noise passes that once in 16,000 runs
NOTICEABLE_DB = 0.5  # the loss that a search usually aims for; less changes no decision

_ADVICE = {
    Status.OVERLOAD: "overloaded the meter, and the best beam may be among them; "
    "lower the source level or add attenuation, then run again",
    Status.UNREADABLE: "could not be read and are left out; `beambench check` tests the links",
}


def single_readings(good: Rows) -> Real:
    """(looks, readings), with each one under the meter's floor at the value that its look took."""
    censored = np.isnan(good.readings)
    rest = good.readings.shape[1] * good.power - np.nansum(good.readings, axis=1)
    each = rest / np.maximum(censored.sum(axis=1), 1)
    return np.asarray(np.where(censored, each[:, None], good.readings))


def drift_db(power: Real) -> tuple[float | None, float | None]:
    """The change along a straight line through the reference looks, and its standard error."""
    good = power[power > 0]
    if len(good) < 2:
        return None, None
    when, level = np.linspace(-0.5, 0.5, len(good)), to_dbm(good)
    change = when @ level / (when @ when)
    residual = level - level.mean() - change * when
    if len(good) < 5:  # too few to judge the scatter
        return float(change), None
    return float(change), float(np.sqrt(residual @ residual / (len(good) - 2) / (when @ when)))


def file_warnings(log: Journalled) -> Iterator[str]:
    """What has happened to the file itself, perhaps since the run ended."""
    yield from log.warnings
    yield from log.moves


def log_warnings(log: Log, statuses: NDArray[np.int8], as_run: bool) -> Iterator[str]:
    """Warnings in plain words."""
    yield from file_warnings(log)
    yield from logged_raster_warnings(log.settings, log.header.positions)
    yield from log.imported.warnings if log.imported else ()
    imported = {Status.UNREADABLE: "have no reading and are left out"}
    for status, advice in (_ADVICE | imported if log.imported else _ADVICE).items():
        if count := int((statuses == status).sum()):
            yield f"{count} of {len(statuses)} looks {advice}."
    drift, error = drift_db(log.reference.power)
    if drift and error is not None and abs(drift) > max(NOTICEABLE_DB, SIGNIFICANT * error):
        yield f"The reference look drifted by {drift:+.1f} dB; let the bench warm up first."
    if as_run and (log.checks.status == Status.OVERLOAD).any():
        yield "The meter was overloaded in the final check; lower the source level."
