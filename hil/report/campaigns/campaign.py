"""A campaign's results, and figures of how they vary from run to run."""

import csv
import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from io import StringIO
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ....data.log.manifest import read_manifest
from ....data.saving import expanded, read_bytes
from ....data.text import decode
from ....estimators.geometry import Real
from ...analysis.result import Result
from ...procedures.campaign import SUMMARY
from ..drawing.sources import require_source
from ..drawing.style import (
    COLOURS,
    MARKERS,
    RED,
    NothingToDrawError,
    add_legend,
    literal,
    new_figure,
    span_at_least,
)
from ..runs.run import Run, newest_files

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

NOT_RUN, UNFINISHED = "not run", "unfinished"
NUMBERS = (
    "readings",
    "failed",
    "azimuth_deg",
    "elevation_deg",
    "power_dbm",
    "measured_dbm",
    "true_loss_db",
)
_UNITS = {"hz": "GHz", "deg": "°", "dbm": "dBm", "db": "dB", "s": "s", "wavelengths": "wavelengths"}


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


def campaign_power(campaign: CampaignSource, key: str | None = None) -> "Figure":
    """The best beam's power against a swept key: by default, the one with the most values."""
    campaign = Campaign.of(campaign)
    name, how = campaign.power
    labels = {name: f"{how.capitalize()} ({campaign.unit})", "true_loss_db": "True loss (dB)"}
    return _trends(campaign, key, labels, span=1)


def campaign_direction(campaign: CampaignSource, key: str | None = None) -> "Figure":
    """The best beam's direction against a swept key: by default, the one with the most values."""
    campaign = Campaign.of(campaign)
    angles = {"azimuth_deg": "Azimuth (°)", "elevation_deg": "Elevation (°)"}
    return _trends(campaign, key, angles, span=10)


def _trends(campaign: Campaign, key: str | None, labels: dict[str, str], span: float) -> "Figure":
    if key is not None and key not in campaign.keys:
        raise ValueError(f"this campaign sweeps {', '.join(campaign.keys) or 'nothing'}, not {key}")
    key = key or next(iter(campaign.swept), None)
    columns = {label: campaign.column(name) for name, label in labels.items()}
    columns = {label: column for label, column in columns.items() if np.isfinite(column).any()}
    if not columns:
        wanted = " or ".join(labels)
        raise NothingToDrawError(f"no run in {campaign.folder} has a value of {wanted}")
    figure, panels = new_figure(len(columns))
    x, ordered = _abscissa(panels[-1], campaign, key)
    title, groups = _groups(campaign, key)
    failed = np.array([result["outcome"] == "failed" for result in campaign.results])
    for axes, (label, y) in zip(panels, columns.items(), strict=True):
        for (name, runs), colour, marker in zip(groups.items(), COLOURS, MARKERS, strict=False):
            runs = runs & np.isfinite(y)
            many = runs.sum() > 500
            axes.plot(
                x[runs], y[runs], marker, c=colour, ms=2 if many else 4, rasterized=many, label=name
            )
            if ordered:
                places, place = np.unique(x[runs], return_inverse=True)
                axes.plot(places, np.bincount(place, y[runs]) / np.bincount(place), c=colour, lw=1)
        axes.set_ylabel(label)
        span_at_least(axes, span)
        if label.startswith("True loss"):
            axes.set_ylim(bottom=0)
    if failed.any():
        edge = panels[0].get_xaxis_transform()
        panels[0].plot(
            x[failed], np.full(failed.sum(), 0.04), "x", c=RED, transform=edge, label="Failed"
        )
    add_legend(panels[0], title)
    return figure


def _abscissa(axes: "Axes", campaign: Campaign, key: str | None) -> tuple[Real, bool]:
    """Each run's place along the axis, and whether a line may join the places."""
    if key is None:
        axes.set_xlabel("Run")
        axes.locator_params(axis="x", integer=True)
        return np.arange(1.0, len(campaign.values) + 1), True
    values = [shown_value(key, each.get(key)) for each in campaign.values]
    axes.set_xlabel(literal(shown_key(key), 60))
    if all(type(value) in (int, float) for value in values):
        axes.locator_params(axis="x", integer=all(type(value) is int for value in values))
        ticks = np.unique(values)
        if (np.diff(ticks) > np.ptp(ticks) / 9).all():
            axes.set_xticks(ticks)
        return np.array(values, float), True
    places = {name: place for place, name in enumerate(dict.fromkeys(map(str, values)))}
    names = list(places)[:: 1 + len(places) // 13]
    tilt: dict[str, Any] = (
        {"rotation": 30, "ha": "right"} if len(names) * max(map(len, names)) > 50 else {}
    )
    axes.set_xticks([places[name] for name in names], [literal(name, 20) for name in names], **tilt)
    axes.set_xlim(-0.5, len(places) - 0.5)
    return np.array([places[str(value)] for value in values], float), False


def _groups(campaign: Campaign, key: str | None) -> tuple[str | None, dict[str, Any]]:
    """A legend's title and, for each setting of the other keys, which runs had it."""
    others = [other for other in campaign.swept if other != key]
    names = np.array(
        [", ".join(str(shown_value(k, each.get(k))) for k in others) for each in campaign.values]
    )
    distinct = list(dict.fromkeys(names))
    if not 1 < len(distinct) <= min(len(COLOURS), len(names) - 1):
        return None, {"": np.ones(len(names), bool)}
    title = literal(", ".join(map(shown_key, others)), 60)
    # The space keeps a name that starts with _ in the legend.
    return title, {f" {literal(name, 24)}": names == name for name in distinct}


def shown_key(key: str) -> str:
    """`labels.table_deg` as `Table (°)`."""
    name = key.removeprefix("labels.")
    stem, _, suffix = name.rpartition("_")
    name = f"{stem} ({_UNITS[suffix]})" if stem and suffix in _UNITS else name
    return name if "." in name else name[:1].upper() + name[1:].replace("_", " ")


def shown_value(key: str, value: Any) -> Any:
    """In the unit that `shown_key` names."""
    if value is None:
        return "default"
    if key.endswith("_hz") and type(value) in (int, float):
        value = round(value / 1e9, 12)
    return int(value) if isinstance(value, float) and value.is_integer() else value
