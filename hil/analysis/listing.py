"""Many results at a glance: their table, and their warnings without repeats."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ..view import Table, View
from ..wording import clipped, listed, number, shown_key, shown_value
from .result import Result

Row = Mapping[str, Any]
KIND_LETTERS = 40  # warnings that start alike for so long, apart from figures, are of one kind
_COLUMNS = {  # field: heading, and the format of a number
    "spacing_wavelengths": ("Spacing (λ)", ".3g"),
    "method": ("Method", ""),
    "readings": ("Looks", ",.0f"),
    "failed": ("No reading", ",.0f"),
    "azimuth_deg": ("Azimuth (°)", "+z.1f"),
    "elevation_deg": ("Elevation (°)", "+z.1f"),
    "power_dbm": ("Predicted ({unit})", ".2f"),
    "measured_dbm": ("Measured ({unit})", ".2f"),
    "sinr_db": ("SINR (dB)", ".2f"),
    "true_loss_db": ("True loss (dB)", ".2f"),
    "codebook_beam": ("Codebook beam", ""),
    "codebook_dbm": ("Its power ({unit})", ".2f"),
    "outcome": ("Ended", ""),
}
_OF_SCENES = ("codebook_beam", "codebook_dbm", "azimuth_deg", "elevation_deg", "method", "readings")


def results_table(
    heading: str,
    rows: Sequence[Row],
    values: Sequence[Row] = (),
    name: str = "log",
    fields: Sequence[str] = tuple(_COLUMNS),
) -> Table:
    """A line for each `Result.row`: its `name`, the `values` that set it apart, and its fields."""
    keys = list(dict.fromkeys(key for each in values for key in each))
    unit = " or ".join(sorted({row["unit"] for row in rows if row.get("unit")})) or Result.unit
    shown = [field for field in fields if any(_says_something(row, field) for row in rows)]
    cells = [
        [str(row[name])]
        + [clipped(shown_value(key, values[at].get(key)), 80) for key in keys]
        + [_cell(row.get(field), _COLUMNS[field][1]) for field in shown]
        for at, row in enumerate(rows)
    ]
    columns = (_COLUMNS[field][0].format(unit=unit) for field in shown)
    return Table(heading, cells, [name.capitalize(), *map(shown_key, keys), *columns])


def _says_something(row: Row, field: str) -> bool:
    return bool(row.get(field)) if field == "failed" else row.get(field) is not None


def _cell(value: Any, form: str) -> str:
    return number(value, form) if form or value is None else str(value)


def logs_view(results: Sequence[Result]) -> View:
    """Of several logs, or of several methods."""
    table = results_table("", [result.row() for result in results])
    return View(f"{len(results):,} results", tables=[table], warnings=warnings_by_log(results))


def scenes_view(results: Sequence[Result]) -> View:
    """Of the scenes of one log."""
    heading = f"{results[0].log}: the codebook's best beam, its power, and the source's direction"
    rows = [result.row() | ({} if result.estimate else {"unit": ""}) for result in results]
    table = results_table(heading, rows, name="scene", fields=_OF_SCENES)
    return View(f"{len(results):,} results", tables=[table], warnings=warnings_by_kind(results))


def warnings_by_log(results: Sequence[Result]) -> list[str]:
    """Each warning once for each log and, where methods are compared, with those that gave it."""
    givers: dict[tuple[Path, str], list[Result]] = {}
    for result in results:
        for text in result.warnings:
            givers.setdefault((result.log, text), []).append(result)
    compared = _compares_methods(results)
    return [
        f"{log}{_methods(found) if compared else ''}: {text}"
        for (log, text), found in givers.items()
    ]


def warnings_by_kind(results: Sequence[Result]) -> list[str]:
    """Each warning once, however its figures differ, with the number of scenes that have it."""
    kinds: dict[str, tuple[str, list[Result]]] = {}
    for result in results:
        for text in result.warnings if result.estimate else [result.message]:
            kind = re.sub(r"[-+]?\d[\d.,]*", "", text)[:KIND_LETTERS]
            kinds.setdefault(kind, (text, []))[1].append(result)
    lines, compared = [], _compares_methods(results)
    for text, found in kinds.values():
        scenes = listed(list(dict.fromkeys(str(result.scene) for result in found)), 1)
        lines.append(f"scene {scenes}{_methods(found) if compared else ''}: {text}")
    return lines


def errors_of(results: Sequence[Result]) -> list[str]:
    """Why one log gave no estimate, with the methods if the reason does not hold for them all."""
    failed: dict[str, list[Result]] = {}
    for result in results:
        if not result.estimate:
            failed.setdefault(result.message, []).append(result)
    return [
        text if len(found) == len(results) else f"{found[0].log}{_methods(found)}: {text}"
        for text, found in failed.items()
    ]


def _compares_methods(results: Sequence[Result]) -> bool:
    return len({(result.log, result.scene) for result in results}) < len(results)


def _methods(results: Sequence[Result]) -> str:
    return f" ({', '.join(dict.fromkeys(result.method for result in results))})"
