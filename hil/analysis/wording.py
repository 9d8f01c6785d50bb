"""A result in a person's words, the same in a terminal and in a report."""

from collections.abc import Iterator

from .result import Result


def number(value: float | None, form: str = ".1f") -> str:
    return "-" if value is None or value != value else format(value, form)


def direction(azimuth_deg: float | None, elevation_deg: float | None) -> str:
    return f"azimuth {number(azimuth_deg, '+.1f')}°, elevation {number(elevation_deg, '+.1f')}°"


def duration(seconds: float) -> str:
    unit, size = ("h", 3600) if seconds >= 5400 else ("min", 60) if seconds >= 90 else ("s", 1)
    return f"{seconds / size:.1f} {unit}"


def describe(result: Result) -> Iterator[tuple[str, str]]:
    """Labelled lines, the answer first. Warnings are not among them."""
    if result.estimate:
        yield "Best beam", direction(result.azimuth_deg, result.elevation_deg)
        yield from _power(result)
        if (bound := result.estimate.loss_bound_db) is not None:
            yield "How sure", f"within {bound:.2f} dB of the best possible beam, 9 times in 10"
    if result.true_loss_db is not None:
        yield "True loss", f"{result.true_loss_db:.2f} dB (simulated)"
    if result.drift_db is not None:
        yield "Drift", f"{_change(result.drift_db, result.drift_error_db)} in the reference look"
    failed = f", {result.failed} of them without a reading" if result.failed else ""
    yield "Looks", f"{result.looks:,}{failed}"
    yield "Method", _method(result)
    if result.outcome not in ("done", None) or result.message:
        yield "Ended", ": ".join(filter(None, (result.outcome, result.message)))


def _power(result: Result) -> Iterator[tuple[str, str]]:
    predicted = f"{number(result.power_dbm)} dBm predicted"
    if result.measured_dbm is None:
        yield "Power", predicted
        return
    yield "Power", f"{result.measured_dbm:.1f} dBm measured, {predicted}"
    yield "Gain", f"{_change(result.gain_db, result.gain_error_db)} over the strongest look"


def _change(size_db: float | None, error_db: float | None) -> str:
    return number(size_db, "+.1f") + ("" if error_db is None else f" ± {error_db:.1f}") + " dB"


def _method(result: Result) -> str:
    if (found := result.estimate) is None:
        return "no estimate"
    text = f"{result.method}, which chose {found.chosen}" if found.chosen else result.method
    if found.held_out_error_db is not None:
        text += f"; predicts left-out looks within {found.held_out_error_db:.1f} dB rms"
    return text if found.converged else f"{text}; not converged"
