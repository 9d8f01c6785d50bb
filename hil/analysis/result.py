"""The answer that a run or a re-estimate gives."""

import math
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...data.units import to_dbm
from ...estimators import Estimate
from ..notebook.forms import Shown, View
from .commanded_beam import Commanded

SETTLED_DB = 1.0  # a beam with a wider bound than this is still in doubt. Chosen by judgement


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
    """The unit of the fields that end in `_dbm`: dBm, or dB from a network analyser."""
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

    @property
    def looks(self) -> int:
        """The looks considered, failed ones included. `readings` is its earlier name."""
        return self.readings

    def view(self) -> View:
        """What a person is shown of it."""
        from .wording import describe  # which needs this module

        lines = [*describe(self), ("Log", str(self.log))]
        answer = lines[0][1] if self.estimate else self.outcome or "no estimate"
        return View(f"{answer}, from {self.looks:,} looks", lines, warnings=self.warnings)

    def summary(self) -> dict[str, Any]:
        """Plain values, fit for JSON."""
        facts: dict[str, Any] = {"log": "", "method": "", "looks": self.looks} | vars(self)
        facts |= {"log": str(self.log), "warnings": list(self.warnings)}
        del facts["estimate"], facts["commanded"]
        fit = self.estimate
        for name in ("chosen", "converged", "loss_bound_db", "held_out_error_db"):
            facts[name] = fit and getattr(fit, name)
        direction = fit and fit.direction
        for name in ("azimuth_error_deg", "elevation_error_deg"):
            facts[name] = direction and getattr(direction, name)
        facts["aliases"] = direction and [
            {"azimuth_deg": azimuth, "elevation_deg": elevation}
            for azimuth, elevation in direction.aliases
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
        return _finite(facts)

    def row(self) -> dict[str, Any]:
        """The summary as one row of a table."""
        facts = self.summary() | {"warnings": " ".join(self.warnings)}
        lists = ("beam", "paths", "aliases", "scores")
        return {name: value for name, value in facts.items() if name not in lists}


def _finite(facts: dict[str, Any]) -> dict[str, Any]:
    return {
        name: known(value) if isinstance(value, float | np.floating) else value
        for name, value in facts.items()
    }


def known(number: Any) -> float | None:
    """None in place of NaN and infinity, which JSON lacks."""
    return float(number) if math.isfinite(number) else None
