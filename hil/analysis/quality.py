"""What a log shows apart from the estimate: failures, drift and the final check."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...data import Log, Status
from ...data.log.reader import Rows
from ...data.units import to_dbm
from .result import known

POWER_DB_PER_NEPER = 10 / np.log(10)
DB_PER_NEPER = POWER_DB_PER_NEPER
# A change is reported when it passes both. Chosen by judgement: lower values warn of more real
# faults, and of more sound benches.
SIGNIFICANT = 4  # standard errors
NOTICEABLE_DB = 0.5

_ADVICE = {
    Status.OVERLOAD: "overloaded the meter, and the best beam may be among them; "
    "lower the source level or add attenuation, then run again",
    Status.UNREADABLE: "could not be read and are left out; `beambench check` tests the links",
}


def check_result(checks: Rows) -> dict[str, Any]:
    """The commanded beam's measured power, and its gain over the strongest look."""
    good = checks[checks.status == Status.GOOD]
    best, strongest = (good.readings[good.serving == flag].ravel() for flag in (1, 0))
    if not (best.size and strongest.size and best.mean() > 0 and strongest.mean() > 0):
        return {}
    variances = [
        x.var(ddof=1) / x.size / x.mean() ** 2 if x.size > 1 else np.nan for x in (best, strongest)
    ]
    return {
        "measured_dbm": known(to_dbm(best.mean())),
        "gain_db": known(POWER_DB_PER_NEPER * np.log(best.mean() / strongest.mean())),
        "gain_error_db": known(POWER_DB_PER_NEPER * np.sqrt(sum(variances))),
    }


def drift_db(reference: Rows) -> tuple[float | None, float | None]:
    """The change along a straight line through the reference looks, and its standard error."""
    good = reference[reference.power > 0]
    if len(good) < 2:
        return None, None
    when, level = np.linspace(-0.5, 0.5, len(good)), to_dbm(good.power)
    change = when @ level / (when @ when)
    residual = level - level.mean() - change * when
    if len(good) < 5:  # too few to judge the scatter
        return float(change), None
    return float(change), float(np.sqrt(residual @ residual / (len(good) - 2) / (when @ when)))


def log_warnings(log: Log, statuses: NDArray[np.int8], as_run: bool) -> Iterator[str]:
    """Warnings in plain words."""
    yield from log.warnings
    for status, advice in _ADVICE.items():
        if count := int((statuses == status).sum()):
            yield f"{count} of {len(statuses)} looks {advice}."
    drift, error = drift_db(log.reference)
    if drift and error is not None and abs(drift) > max(NOTICEABLE_DB, SIGNIFICANT * error):
        yield f"The reference look drifted by {drift:+.1f} dB; let the bench warm up first."
    if not as_run:
        return
    if (log.checks.status == Status.OVERLOAD).any():
        yield "The meter was overloaded in the final check; lower the source level."
    check = check_result(log.checks)
    gain, error = check.get("gain_db"), check.get("gain_error_db")
    if gain and error is not None and -gain > max(NOTICEABLE_DB, SIGNIFICANT * error):
        yield (
            f"The commanded beam read {-gain:.1f} dB under the strongest look, so the estimate is "
            "off; take more looks, or calibrate the array."
        )
