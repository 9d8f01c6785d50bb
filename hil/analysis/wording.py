"""A result in a person's words, the same in a terminal and in a report."""

import math
from collections.abc import Iterator

from ...estimators import Estimate
from .fitting import SEARCH
from .result import SETTLED_DB, Result

NEGLIGIBLE_DB = 0.005  # it would be printed as zero


def number(value: float | None, form: str = ".1f") -> str:
    """A dash stands for what is unknown."""
    return "-" if value is None or value != value else format(value, form)


def direction(azimuth_deg: float | None, elevation_deg: float | None) -> str:
    """Both angles, or that they are unknown."""
    if azimuth_deg is None or math.isnan(azimuth_deg):
        return "direction unknown"
    return f"azimuth {number(azimuth_deg, '+z.1f')}°, elevation {number(elevation_deg, '+z.1f')}°"


def duration(seconds: float) -> str:
    """In seconds, minutes or hours, whichever reads best."""
    unit, size = ("h", 3600) if seconds >= 5400 else ("min", 60) if seconds >= 90 else ("s", 1)
    return f"{seconds / size:.1f} {unit}"


def describe(result: Result) -> Iterator[tuple[str, str]]:
    """Labelled lines, the answer first. Warnings are not among them."""
    if found := result.estimate:
        yield "Best beam", _beam(result, found)
        if result.codebook_beam is not None:
            level = number(result.codebook_dbm)
            yield "Codebook", f"beam {result.codebook_beam} is its best, at {level} {result.unit}"
        yield from _power(result)
        yield from _how_sure(found) if result.sinr_db is None else _sinr(result)
    if result.true_loss_db is not None:
        yield "True loss", f"{result.true_loss_db:.2f} dB (simulated)"
    if result.step_loss_db is not None and result.step_loss_db >= NEGLIGIBLE_DB:
        yield "Steps", f"the phase steps cost a further {result.step_loss_db:.2f} dB"
    if result.drift_db is not None:
        yield "Drift", f"{_change(result.drift_db, result.drift_error_db)} in the reference look"
    if result.positioner_azimuth_deg is not None:
        yield (
            "Positioner",
            direction(result.positioner_azimuth_deg, result.positioner_elevation_deg),
        )
    failed = f", {result.failed} of them without a reading" if result.failed else ""
    yield "Looks", f"{result.looks:,}{failed}"
    yield "Method", _method(result)
    if result.outcome not in ("done", None) or result.message:
        yield "Ended", ": ".join(filter(None, (result.outcome, result.message)))
    if result.advice:
        yield "Next", result.advice


def _beam(result: Result, found: Estimate) -> str:
    is_a_look = result.on_strongest_look or found.chosen == "strongest"
    if aim := found.direction:
        errors = {"azimuth": aim.azimuth_error_deg, "elevation": aim.elevation_error_deg}
        sizes = [f"±{max(size, 0.1):.1f}° in {name}" for name, size in errors.items() if size]
        where = direction(result.azimuth_deg, result.elevation_deg)
        where += f" ({', '.join(sizes)})" if sizes else ""
        return f"the strongest look; the source is at {where}" if is_a_look else where
    # A beam can be good without a direction, as on an uncalibrated array.
    settled = found.loss_bound_db is not None and found.loss_bound_db <= SETTLED_DB
    beam = "the strongest look" if is_a_look else "phases found" if settled else "phases estimated"
    return f"{beam}; the source's direction is unknown"


def _power(result: Result) -> Iterator[tuple[str, str]]:
    predicted = f"{number(result.power_dbm)} {result.unit} predicted"
    if result.measured_dbm is None:
        yield "Power", predicted
        return
    yield "Power", f"{result.measured_dbm:.1f} {result.unit} measured, {predicted}"
    if result.gain_db is not None:
        beam = "the estimated beam" if result.on_strongest_look else "the beam"
        change = _change(result.gain_db, result.gain_error_db)
        yield "Check", f"{beam} reads {change} over the strongest look"


def _how_sure(found: Estimate) -> Iterator[tuple[str, str]]:
    if found.loss_bound_db is not None:
        within = f"within {max(found.loss_bound_db, 0.01):.2f} dB"
        yield "How sure", f"{within} of the best beam that the array can make, 9 times in 10"
    elif found.method == "auto":
        yield "How sure", "no bound can be given; the warning says why"


def _sinr(result: Result) -> Iterator[tuple[str, str]]:
    signal, unwanted = number(result.signal_dbm), number(result.interference_dbm)
    levels = f"signal {signal} {result.unit} and interference {unwanted} {result.unit}"
    yield "Levels", f"{levels}, predicted"
    plain = f"the beam with the most signal gives {number(result.strongest_beam_sinr_db)} dB"
    yield "SINR", f"{number(result.sinr_db)} dB predicted; {plain}"


def _change(size_db: float | None, error_db: float | None) -> str:
    error = "" if error_db is None else f" ± {max(error_db, 0.1):.1f}"
    return f"{number(size_db, '+z.1f')}{error} dB"


def _method(result: Result) -> str:
    if (found := result.estimate) is None:
        return "no estimate"
    if found.chosen == SEARCH:
        return "the adaptive search's own estimate"
    text = f"{result.method}, which chose {found.chosen}" if found.chosen else result.method
    if found.held_out_error_db is not None:
        text += f"; predicts left-out looks within {found.held_out_error_db:.1f} dB rms"
    return text if found.converged else f"{text}; not converged"
