"""Results on the terminal."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from ..result import Result
from ..wording import describe, number
from .console import say, show_table

_COLUMNS = {
    "azimuth °": "azimuth_deg",
    "elevation °": "elevation_deg",
    "predicted dBm": "power_dbm",
    "measured dBm": "measured_dbm",
    "true loss dB": "true_loss_db",
}


def show_result(result: Result) -> None:
    for label, text in (*describe(result), ("Log", str(result.log))):
        say(f"{label:<10} {text}", "bold" if label == "Best beam" else None)
    for warning in result.warnings:
        say(f"{'Warning':<10} {warning}", "yellow")


def show_results(results: Sequence[Result], labels: Sequence[Mapping[str, Any]] = ()) -> None:
    """A row a result, each with its labels, if any, after the log's name."""
    labels = labels or [{}] * len(results)
    names = list(dict.fromkeys(name for row in labels for name in row))
    columns = {
        heading: field
        for heading, field in _COLUMNS.items()
        if any(getattr(result, field) is not None for result in results)
    }
    rows = (
        [str(result.log), *(_label(row.get(name, "")) for name in names)]
        + [result.method, str(result.readings)]
        + [number(getattr(result, field), ".2f") for field in columns.values()]
        + [result.outcome or ""]
        for result, row in zip(results, labels, strict=False)
    )
    show_table(["log", *names, "method", "looks", *columns, "ended"], rows)
    for log, warning in dict.fromkeys((r.log, text) for r in results for text in r.warnings):
        say(f"Warning: {log}: {warning}", "yellow")


def print_json(first: Result, *others: Result) -> None:
    """One line for one log, with any further methods inside it."""
    extra = {"other_methods": [other.summary() for other in others]} if others else {}
    print(json.dumps(first.summary() | extra), flush=True)
    for warning in first.warnings:
        say(f"Warning: {first.log}: {warning}", "yellow", error=True)


def _label(value: Any) -> str:
    return f"{value:.12g}" if isinstance(value, float) else str(value)
