"""A campaign's results side by side, for the terminal, the report and the live page."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ...data.log.manifest import SUMMARY
from ...estimators.geometry import Real
from ..view import Line, View, first_of
from ..wording import clipped, direction, listed, shown_key, shown_value
from .listing import results_table

NOT_RUN, UNFINISHED = "not run", "unfinished"
LISTED_WARNINGS, LISTED_LOGS = 10, 3
_ALL = slice(None)
NUMBERS = (
    "readings",
    "failed",
    "azimuth_deg",
    "elevation_deg",
    "power_dbm",
    "measured_dbm",
    "true_loss_db",
)


@dataclass(frozen=True, eq=False)
class Campaign:
    """A campaign's runs as its figures and tables need them."""

    folder: Path
    values: list[dict[str, Any]]  # what sets each run apart
    results: list[dict[str, Any]]  # each run's log, outcome, message, warnings and `NUMBERS`

    @property
    def keys(self) -> list[str]:
        """The keys that any run sets."""
        return list({key: None for values in self.values for key in values})

    @property
    def swept(self) -> list[str]:
        """The keys that vary, those with the most values first."""
        counts = {key: len({str(values.get(key)) for values in self.values}) for key in self.keys}
        varying = [key for key in counts if counts[key] > 1 and key != "repeat"]
        return sorted(varying, key=lambda key: -counts[key])

    @cached_property
    def logs(self) -> list[Path]:
        """Those that exist, in order."""
        present = {file.name for file in self.folder.iterdir()}
        return [self.folder / each["log"] for each in self.results if each["log"] in present]

    @property
    def power(self) -> tuple[str, str]:
        """The best column of powers that there is, and how they were come by."""
        measured = np.isfinite(self.column("measured_dbm")).any()
        return ("measured_dbm", "measured") if measured else ("power_dbm", "predicted")

    @property
    def unit(self) -> str:
        """Of the powers: dB for a network analyser."""
        return next((each["unit"] for each in self.results if each.get("unit")), "dBm")

    def view(self, shown: slice = _ALL) -> View:
        """What a person is shown of it, with a table of some or all of the runs."""
        table = results_table("Runs", self.results[shown], self.values[shown])
        if len(table.rows) < (runs := len(self.results)):
            note = f"{len(table.rows):,} of {runs:,} runs; {SUMMARY} has them all."
            table = replace(table, note=note)
        warnings = first_of(self._warnings(), LISTED_WARNINGS, f"in {SUMMARY}")
        return View(f"Campaign of {runs:,} runs", list(self._lines()), [table], warnings)

    def _lines(self) -> Iterator[Line]:
        outcomes = Counter(result["outcome"] for result in self.results)
        yield "Runs", ", ".join(f"{count:,} {outcome}" for outcome, count in outcomes.items())
        if swept := self.swept:
            yield "Swept", ", ".join(swept)
        name, how = self.power
        if not np.isfinite(power := self.column(name)).any():
            return
        for label, run in (("Strongest", np.nanargmax(power)), ("Weakest", np.nanargmin(power))):
            result, values = self.results[run], self.values[run]
            where = direction(result["azimuth_deg"], result["elevation_deg"])
            apart = (
                f"{shown_key(k)} = {clipped(shown_value(k, values.get(k)), 40)}" for k in swept
            )
            which = ", ".join([result["log"], *apart])
            yield label, f"{power[run]:.1f} {self.unit} {how} ({where}), in {which}"
        if len(lacking := np.flatnonzero(np.isnan(power) & np.isfinite(self.column("power_dbm")))):
            logs = listed([self.results[run]["log"] for run in lacking], LISTED_LOGS)
            most = f"{self.column('power_dbm')[lacking].max():.1f} {self.unit}"
            yield "Left out", f"{logs}: no power from a final check, but up to {most} predicted"

    def _warnings(self) -> list[str]:
        """Failures first, and each text once, however many runs share it."""
        broken = [each for each in self.results if each["outcome"] in ("failed", "unreadable")]
        logs: dict[str, list[str]] = {}
        for results, field in ((broken, "message"), (self.results, "warnings")):
            for result in results:
                logs.setdefault(result[field], []).append(result["log"])
        return [f"{listed(names, 1)}: {text}" for text, names in logs.items() if text]

    def column(self, name: str) -> Real:
        """One of `NUMBERS` for every run; NaN where a run lacks it."""
        return np.array([result[name] for result in self.results], float)
