"""The answer that a run or a re-estimate gives."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...data.units import to_dbm
from ...estimators import Estimate
from ..notebook.forms import Shown, View


@dataclass(frozen=True, eq=False, repr=False)
class Result(Shown):
    """What is unknown, or was not measured, is None."""

    log: Path
    method: str
    readings: int  # the same as `looks`
    failed: int = 0
    outcome: str | None = None  # how the run ended; None while it goes on, or after a kill
    message: str = ""  # why it ended so
    estimate: Estimate | None = None  # None with no good look, or with the estimator off
    azimuth_deg: float | None = None  # None where the readings support no direction
    elevation_deg: float | None = None
    power_dbm: float | None = None  # predicted, for the best beam that the array can realise
    measured_dbm: float | None = None  # the beam that the array was left on, as read at the end
    gain_db: float | None = None  # of the best beam, over the strongest look read beside it
    gain_error_db: float | None = None  # its standard error
    drift_db: float | None = None  # of the reference look, from start to end
    drift_error_db: float | None = None  # its standard error
    true_loss_db: float | None = None  # simulated, against the best beam that the array can make
    warnings: tuple[str, ...] = ()
    step_loss_db: float | None = None  # what the phase steps cost, on top of any other loss
    on_strongest_look: bool = False  # the final check found that look better than the best beam
    advice: str = ""  # what to run next, if the answer is not settled
    unit: str = "dBm"  # of every field that ends in _dbm; "dB" for a network analyser
    positioner_azimuth_deg: float | None = None  # the source's direction as a positioner read it
    positioner_elevation_deg: float | None = None
    scene: int | str | None = None  # its number or name, in a log of many scenes
    codebook_beam: int | str | None = None  # the best beam of an imported codebook
    codebook_dbm: float | None = None  # its reading or, if it was not read, its predicted power
    # Only against interference. All are predicted, for the beam as the array realises it.
    signal_dbm: float | None = None
    interference_dbm: float | None = None  # no lower than the null's own uncertainty allows
    sinr_db: float | None = None
    strongest_beam_sinr_db: float | None = None  # what the beam of most signal would give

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
        del facts["estimate"]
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
        facts["beam"] = fit and [[weight.real, weight.imag] for weight in fit.beam.tolist()]
        return {
            name: known(value) if isinstance(value, float | np.floating) else value
            for name, value in facts.items()
        }

    def row(self) -> dict[str, Any]:
        """The summary as one row of a table."""
        facts = self.summary() | {"warnings": " ".join(self.warnings)}
        lists = ("beam", "paths", "aliases")
        return {name: value for name, value in facts.items() if name not in lists}


def known(number: Any) -> float | None:
    """None in place of NaN and infinity, which JSON lacks."""
    return float(number) if math.isfinite(number) else None
