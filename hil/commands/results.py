"""Results on the terminal."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from ..analysis.many_logs import warnings_by_log
from ..analysis.result import Result
from ..analysis.wording import describe, number
from .console import labelled, say, show_table, warn

_COLUMNS = {
    "az °": "azimuth_deg",
    "el °": "elevation_deg",
    "predicted\n{unit}": "power_dbm",
    "measured\n{unit}": "measured_dbm",
    "SINR\ndB": "sinr_db",
    "true loss\ndB": "true_loss_db",
    "codebook\nbeam": "codebook_beam",
}


def show_result(result: Result) -> None:
    """Labelled lines, then the warnings."""
    for name, text in (*describe(result), ("Log", str(result.log))):
        say(labelled(name, text), "bold" if name == "Best beam" else None)
    for warning in result.warnings:
        warn(labelled("Warning", warning))


def show_results(results: Sequence[Result], labels: Sequence[Mapping[str, Any]] = ()) -> None:
    """A table of results. `labels` set apart the runs of a campaign, whose logs share a folder."""
    logs = [result.log.name if labels else str(result.log) for result in results]
    labels = labels or [{}] * len(results)
    names = list(dict.fromkeys(name for row in labels for name in row))
    unit = " or ".join(sorted({result.unit for result in results}))
    columns = {
        heading.format(unit=unit): field
        for heading, field in _COLUMNS.items()
        if any(getattr(result, field) is not None for result in results)
    }
    rows = (
        [log, *(label(name, row.get(name, "")) for name in names)]
        + [result.method, str(result.looks)]
        + [_cell(getattr(result, field)) for field in columns.values()]
        + [result.outcome or ""]
        for log, result, row in zip(logs, results, labels, strict=False)
    )
    headings = (name.replace(".", ".\n") for name in names)
    show_table(["log", *headings, "method", "looks", *columns, "ended"], rows)
    for warning in warnings_by_log(results):
        warn(f"Warning: {warning}")


def _cell(value: float | int | str | None) -> str:
    return str(value) if isinstance(value, int | str) else number(value, ".2f")


def print_json(first: Result, *others: Result) -> None:
    """One line for one log, with any further methods inside it."""
    extra = {"other_methods": [other.summary() for other in others]} if others else {}
    print(json.dumps(first.summary() | extra), flush=True)
    if first.scene is None:  # many scenes get a summary
        for warning in warnings_by_log([first, *others]):
            warn(f"Warning: {warning}", error=True)


def label(key: str, value: Any) -> str:
    """The value of a bench file's key, as one would type it."""
    if not isinstance(value, float):
        return str(value)
    return f"{value / 1e9:.12g} GHz" if key.endswith("frequency_hz") else f"{value:.12g}"
