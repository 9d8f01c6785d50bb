"""The answer that a run or a re-estimate gives."""

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ...data.units import to_dbm
from ...estimators import Estimate
from ..view import Line, Shown, Table, View
from ..wording import direction, label_lines, number
from .commanded_beam import Commanded
from .fitting import SEARCH

SETTLED_DB = 1.0  # a wider bound leaves over a fifth of the power in doubt
NEGLIGIBLE_DB = 0.005  # it would be printed as zero
_OF_EACH_END = ["beam", "beam_number", "azimuth_deg", "elevation_deg", "aliases"]
_OF_EACH_END += ["azimuth_error_deg", "elevation_error_deg"]


@dataclass(frozen=True, eq=False, repr=False)
class Result(Shown):
    """The answer of a run or a re-estimate. What is unknown, or was not measured, is None."""

    log: Path
    """The path of the log."""
    method: str
    """The estimator that was asked for."""
    readings: int
    """The earlier name of `looks`."""
    failed: int = 0
    """How many of the looks gave no power."""
    outcome: str | None = None
    """How the run ended. None while it goes on or after a kill; `error` for an unusable log."""
    message: str = ""
    """Why it ended in that way."""
    estimate: Estimate | None = None
    """The `Estimate`. None if no look was good, or if the estimator is off."""
    azimuth_deg: float | None = None
    """The beam's azimuth, if the readings support a direction."""
    elevation_deg: float | None = None
    """The beam's elevation, if the readings support a direction."""
    power_dbm: float | None = None
    """The predicted power of the best beam that the array can make."""
    measured_dbm: float | None = None
    """The final reading of the beam that the array was left on."""
    gain_db: float | None = None
    """The best beam's reading over the strongest look's, in the final check."""
    gain_error_db: float | None = None
    """The standard error of `gain_db`."""
    drift_db: float | None = None
    """The change of the reference look from the start to the end."""
    drift_error_db: float | None = None
    """The standard error of `drift_db`."""
    true_loss_db: float | None = None
    """In simulation, the loss against the best beam that the array can make."""
    warnings: tuple[str, ...] = ()
    """Anything that puts the answer in doubt, with what to do."""
    step_loss_db: float | None = None
    """What the array's phase steps cost, on top of any other loss."""
    on_strongest_look: bool = False
    """Whether the final check left the array on the strongest look."""
    advice: str = ""
    """What to run next, if the answer is not settled."""
    unit: str = "dBm"
    """The unit of the fields that end in `_dbm`: dBm, dB of S21, or dBFS from a radio."""
    positioner_azimuth_deg: float | None = None
    """The source's azimuth, as a positioner read it."""
    positioner_elevation_deg: float | None = None
    """The source's elevation, as a positioner read it."""
    scene: int | str | None = None
    """The scene's number or name, in a log of many scenes."""
    codebook_beam: int | str | None = None
    """The best beam of an imported codebook."""
    codebook_dbm: float | None = None
    """That beam's reading or, if it was not read, its predicted power."""
    signal_dbm: float | None = None
    """Against interference: the predicted signal, for the beam as the array makes it."""
    interference_dbm: float | None = None
    """The predicted interference, no lower than the null's uncertainty allows."""
    sinr_db: float | None = None
    """The predicted ratio of the signal to interference plus noise."""
    strongest_beam_sinr_db: float | None = None
    """The SINR that the beam with the most signal would give."""
    commanded: Commanded | None = None
    """The beam as the array makes it: `weights`, `phase_states` and `gain_states`. Not in JSON."""
    labels: dict[str, Any] = field(default_factory=dict)
    """The user's own values, such as a serial number."""
    beam_number: int | None = None
    """The best beam's number, on an array that is steered by number."""
    transmit: "Result | None" = None
    """With an array at each end, the same for the transmitting one: its beam and its direction."""

    @property
    def looks(self) -> int:
        """The looks considered, failed ones included. `readings` is its earlier name."""
        return self.readings

    def view(self) -> View:
        """What a person is shown of it."""
        lines = [*describe(self), *label_lines(self.labels), ("Log", str(self.log))]
        answer = lines[0][1] if self.estimate else self.outcome or "no estimate"
        tables = [_scores(self.estimate)] if self.estimate and self.estimate.scores else []
        return View(f"{answer}, from {self.looks:,} looks", lines, tables, self.warnings)

    def summary(self) -> dict[str, Any]:
        """Plain values, fit for JSON."""
        facts: dict[str, Any] = {"log": "", "method": "", "looks": self.looks} | vars(self)
        facts |= {"log": str(self.log), "warnings": list(self.warnings)}
        del facts["estimate"], facts["commanded"], facts["transmit"]
        fit = self.estimate
        for name in ("chosen", "converged", "loss_bound_db", "held_out_error_db"):
            facts[name] = fit and getattr(fit, name)
        aim = fit and fit.direction
        for name in ("azimuth_error_deg", "elevation_error_deg"):
            facts[name] = aim and getattr(aim, name)
        facts["aliases"] = aim and [
            {"azimuth_deg": azimuth, "elevation_deg": elevation}
            for azimuth, elevation in aim.aliases
        ]
        facts["noise_dbm"] = fit and float(to_dbm(fit.noise))
        facts["paths"] = fit and [
            {
                "azimuth_deg": float(path.azimuth_deg),
                "elevation_deg": float(path.elevation_deg),
                "power_dbm": known(to_dbm(path.power)),
            }
            for path in fit.paths
        ]
        facts["scores"] = fit and [_finite(asdict(score)) for score in fit.scores]
        facts["beam"] = fit and [[weight.real, weight.imag] for weight in fit.beam.tolist()]
        if self.transmit:
            far = self.transmit.summary()
            facts |= {f"transmit_{name}": far[name] for name in _OF_EACH_END}
        return _finite(facts)

    def row(self) -> dict[str, Any]:
        """The summary as one row of a table."""
        facts = self.summary() | {"warnings": " ".join(self.warnings)}
        facts |= {f"labels.{name}": value for name, value in self.labels.items()}
        lists = ("beam", "paths", "aliases", "scores", "labels")
        return {
            name: value
            for name, value in facts.items()
            if name.removeprefix("transmit_") not in lists
        }


def _finite(facts: dict[str, Any]) -> dict[str, Any]:
    return {
        name: known(value) if isinstance(value, float | np.floating) else value
        for name, value in facts.items()
    }


def known(value: Any) -> float | None:
    """None in place of NaN and infinity, which JSON lacks."""
    return float(value) if value is not None and math.isfinite(value) else None


def describe(result: Result) -> Iterator[Line]:
    """Labelled lines, the answer first. Warnings are not among them."""
    if found := result.estimate:
        yield "Receive" if result.transmit else "Best beam", _numbered(result, found)
        if (far := result.transmit) and far.estimate:
            yield "Transmit", _numbered(far, far.estimate).replace("the source", "the receiver")
        if result.codebook_beam is not None:
            level = number(result.codebook_dbm)
            yield "Codebook", f"beam {result.codebook_beam} is its best, at {level} {result.unit}"
        yield from _power(result)
        yield from _how_sure(result, found) if result.sinr_db is None else _sinr(result)
    if result.true_loss_db is not None:
        yield "True loss", f"{result.true_loss_db:.2f} dB (simulated)"
    if result.step_loss_db is not None and result.step_loss_db >= NEGLIGIBLE_DB:
        yield "Steps", f"the phase steps cost a further {result.step_loss_db:.2f} dB"
    if result.drift_db is not None:
        yield "Drift", f"{_change(result.drift_db, result.drift_error_db)} in the reference look"
    if result.positioner_azimuth_deg is not None:
        angles = result.positioner_azimuth_deg, result.positioner_elevation_deg
        yield "Positioner", direction(*angles)
    failed = f", {result.failed} of them without a reading" if result.failed else ""
    yield "Looks", f"{result.looks:,}{failed}"
    yield "Method", _method(result)
    if result.outcome not in ("done", None) or result.message:
        yield "Ended", ": ".join(filter(None, (result.outcome, result.message)))
    if result.advice:
        yield "Next", result.advice


def _numbered(result: Result, found: Estimate) -> str:
    if result.beam_number is None:
        return _beam(result, found)
    return f"number {result.beam_number}" + (f", {_beam(result, found)}" if found.direction else "")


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


def _power(result: Result) -> Iterator[Line]:
    predicted = f"{number(result.power_dbm)} {result.unit} predicted"
    if result.measured_dbm is None:
        yield "Power", predicted
        return
    yield "Power", f"{result.measured_dbm:.1f} {result.unit} measured, {predicted}"
    if result.gain_db is not None:
        beam = "the estimated beam" if result.on_strongest_look else "the beam"
        change = _change(result.gain_db, result.gain_error_db)
        yield "Check", f"{beam} reads {change} over the strongest look"


def _how_sure(result: Result, found: Estimate) -> Iterator[Line]:
    if found.loss_bound_db is not None:
        within = f"within {max(found.loss_bound_db, 0.01):.2f} dB"
        best = "pair that the arrays" if result.transmit else "beam that the array"
        yield "How sure", f"{within} of the best {best} can make, 9 times in 10"
    elif found.method == "auto":
        yield "How sure", "no bound can be given; the warning says why"


def _sinr(result: Result) -> Iterator[Line]:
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


def _scores(found: Estimate) -> Table:
    rows = [
        (
            each.model,
            number(known(each.held_out_error_db), ".2f"),
            number(known(each.score), ".1f"),
            "chosen" if each.model == found.chosen else each.note,
        )
        for each in found.scores
    ]
    note = "The score is how far a model is behind the best one. 8 is odds of about 50 to 1."
    columns = ("Model", "Held-out error (dB)", "Score", "Note")
    return Table("Models compared", rows, columns, note, is_detail=True)
