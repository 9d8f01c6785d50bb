"""A campaign's results, and figures of how they vary from run to run."""

import csv
import os
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from io import StringIO
from pathlib import Path
from typing import Any, Self

import numpy as np

from ....data.log.manifest import read_manifest
from ....data.saving import expanded, read_bytes
from ....data.text import decode
from ....estimators.geometry import Real
from ...analysis.listing import results_table
from ...analysis.result import Result
from ...procedures.campaign import SUMMARY
from ...view import Line, View, first_of
from ...wording import clipped, direction, shown_key, shown_value
from ..drawing.sources import require_source
from ..runs.run import Run, newest_files

NOT_RUN, UNFINISHED = "not run", "unfinished"
LISTED_WARNINGS = 10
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

    @classmethod
    def of(cls, source: "CampaignSource") -> "Campaign":
        """That in a folder, or these results alone, which need not be a campaign's."""
        if isinstance(source, Campaign):
            return source
        if isinstance(source, str | os.PathLike):
            return cls.read(source)
        require_source(source, Iterable, "a campaign's folder or a list of results")
        results = list(source)
        if not results or not all(isinstance(result, Result) for result in results):
            raise ValueError("give a campaign's folder, or a list of one or more results")
        values: dict[Path, dict[str, Any]] = {}
        for folder in {result.log.parent for result in results}:
            with suppress(ValueError):  # the folder holds no campaign
                values |= {_run_of(folder / r["log"]): r["values"] for r in read_manifest(folder)}
        apart = [values.get(_run_of(result.log), {}) for result in results]
        return cls(results[0].log.parent, apart, [result.row() for result in results])

    @classmethod
    def read(cls, folder: str | os.PathLike[str]) -> Self:
        """From the campaign's summary, or from the log of any run that it lacks."""
        folder = expanded(folder)
        runs, summary = read_manifest(folder), _read_summary(folder / SUMMARY)
        names, present = [run["log"] for run in runs], {file.name for file in folder.iterdir()}
        results = [
            summary.get(name)
            or (_from_log(folder / name) if name in present else {"outcome": NOT_RUN})
            for name in names
        ]
        blank = dict.fromkeys(NUMBERS) | {"message": "", "warnings": ""}
        rows = [blank | result | {"log": name} for name, result in zip(names, results, strict=True)]
        return cls(folder, [run["values"] for run in runs], rows)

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

    def view(self, listed: slice = _ALL) -> View:
        """What a person is shown of it, with a table of some or all of the runs."""
        table, runs = (
            results_table("Runs", self.results[listed], self.values[listed]),
            len(self.results),
        )
        if len(table.rows) < runs:
            table = replace(
                table, note=f"{len(table.rows):,} of {runs:,} runs; {SUMMARY} has them all."
            )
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

    def _warnings(self) -> list[str]:
        """Failures first, and each text once, however many runs share it."""
        broken = [each for each in self.results if each["outcome"] in ("failed", "unreadable")]
        logs: dict[str, list[str]] = {}
        for results, field in ((broken, "message"), (self.results, "warnings")):
            for result in results:
                logs.setdefault(result[field], []).append(result["log"])
        return [
            f"{first}{f' and {len(others):,} more' if others else ''}: {text}"
            for text, (first, *others) in logs.items()
            if text
        ]

    def column(self, name: str) -> Real:
        """One of `NUMBERS` for every run; NaN where a run lacks it."""
        return np.array([result[name] for result in self.results], float)


CampaignSource = Campaign | Iterable[Result] | str | os.PathLike[str]


def _run_of(log: Path) -> Path:
    """What a run's files share: a tracking run goes on in run-001.002.h5."""
    return log.parent / log.name.partition(".")[0]


def _read_summary(path: Path) -> dict[str, dict[str, Any]]:
    """Empty if it is missing, or if a spreadsheet has saved it in a form of its own."""
    with suppress(OSError, KeyError, ValueError, csv.Error):
        return {
            row["log"]: {name: float(row[name]) if row[name] else None for name in NUMBERS}
            | {name: row[name] or "" for name in ("outcome", "message", "warnings")}
            | {"unit": row.get("unit")}
            for row in csv.DictReader(StringIO(decode(read_bytes(path))))
        }
    return {}


def _from_log(path: Path) -> dict[str, Any]:
    try:
        run = Run.latest(newest_files(path))
    except (ValueError, OSError) as error:
        return {"outcome": "unreadable", "message": str(error)}
    return run.result.row() | {"readings": run.count, "outcome": run.result.outcome or UNFINISHED}
