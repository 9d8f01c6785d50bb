"""One power from each of a folder's analyser traces."""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import groupby
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

import numpy as np

from ..log.layout import MAX_TEXT_BYTES, Status
from ..text import check_size
from .cells import DEGREES, HERTZ, POWER_UNITS, quantity, words
from .options import Choices
from .powers import NO_DATA_DB, Powers, read_powers
from .rows import Row, read_rows
from .sheet import Column, Real, Sheet
from .tables import columns_of, is_units_row, joined_labels


class _Trace(NamedTuple):
    name: str
    sheet: Sheet
    axis: Column
    level: Column


def powers_from_traces(sheet: Sheet, files: Column, folder: Path, choices: Choices) -> Powers:
    """A row that names no file is a look without a reading."""
    watts = np.full(len(sheet.lines), np.nan)
    status = np.full(len(watts), Status.UNREADABLE, np.int8)
    peaks_hz = []
    for row, name in enumerate(files.texts()):
        if name:
            trace = _choose(_locate(sheet, row, folder, name), choices)
            watts[row], status[row], peak_hz = _measure(trace, choices)
            peaks_hz += peak_hz
            sheet.assumed += trace.sheet.assumed
    if peaks_hz:
        sheet.assumed.append(
            f"each look's power is the peak of its trace, found at {min(peaks_hz) / 1e6:g} to "
            f"{max(peaks_hz) / 1e6:g} MHz (--frequency, --span)"
        )
    return watts, status


def is_trace(path: Path) -> bool:
    """Whether a file holds levels at evenly spaced frequencies."""
    with suppress(ValueError, OSError):
        check_size(path, MAX_TEXT_BYTES)
        for trace in _read_traces(path):
            steps_hz = np.diff(trace.sheet.scaled(trace.axis, HERTZ, "hz"))
            low, high = np.percentile(steps_hz, [10, 90]) if len(steps_hz) > 20 else (0, 0)
            return bool(low > max(100, 0.9 * high))
    return False


def _locate(sheet: Sheet, row: int, folder: Path, name: str) -> Path:
    """As Windows would find it, but never outside the folder."""
    wanted, path = PureWindowsPath(name), folder
    if wanted.anchor or ".." in wanted.parts:
        raise sheet.error(f"{name} is outside the folder; name files from --folder down", row)
    for part in wanted.parts:
        found = [path / part] if (path / part).exists() else []
        if not found and path.is_dir():
            found = [p for p in path.iterdir() if part.lower() in (p.name.lower(), p.stem.lower())]
        if len(found) != 1:
            raise sheet.error(f"there is no trace {name} in {folder}; see --folder", row)
        path = found[0]
    return path


def _choose(path: Path, choices: Choices) -> _Trace:
    traces = _read_traces(path)
    if not traces:
        raise ValueError(f"{path} holds no trace: no rows of a frequency and a level")
    found = traces
    if choices.trace is not None:
        wanted = words(str(choices.trace))
        starts = (wanted, ("trace", *wanted))
        found = [t for t in traces if any(words(t.name)[: len(each)] == each for each in starts)]
    if len(found) != 1:
        names = ", ".join(trace.name for trace in traces)
        raise ValueError(f"{path}: choose one trace with --trace; it has {names}")
    return found[0]


def _read_traces(path: Path) -> list[_Trace]:
    return [trace for rows in read_rows(path).values() for trace in _traces(path, rows)]


def _traces(path: Path, rows: list[Row]) -> Iterator[_Trace]:
    """Traces may stand side by side, and one below another."""
    runs = [(points, list(run)) for points, run in groupby(rows, _is_point)]
    shortest = min(2, max((len(run) for points, run in runs if points), default=0))
    preamble: list[Row] = []
    for points, run in runs:
        if not points or len(run) < shortest:
            preamble += run
            continue
        _check_length(path, preamble, len(run))
        columns = columns_of(_labels(preamble, len(run[0].cells)), run)
        sheet = Sheet(str(path), columns, np.array([row.line for row in run]))
        axis = next((column for column in columns if column.role == "frequency"), columns[0])
        axis.unit = axis.unit or _stated_unit(preamble, HERTZ)
        titles = [row.cells[0] for row in preamble if re.match(r"(?i)trace ?\d", row.cells[0])]
        levels = [column for column in columns if column is not axis and _is_level(column)]
        for level in levels:
            level.unit = level.unit or _stated_unit(preamble, POWER_UNITS)
            name = titles[-1].rstrip(":") if titles and len(levels) == 1 else level.label
            yield _Trace(name, sheet, axis, level)


def _is_point(row: Row) -> bool:
    return any(map(quantity, row.cells[:1] if row.cells[0] else row.cells[1:2]))


def _check_length(path: Path, preamble: list[Row], points: int) -> None:
    """A trace that was cut short may lack its peak."""
    pattern = r"(?i)values|(?:num|number of) points:?"
    stated = [
        row.cells[1] for row in preamble if row.cells[1:] and re.fullmatch(pattern, row.cells[0])
    ]
    if stated and stated[-1].isdecimal() and int(stated[-1]) > points:
        raise ValueError(f"{path} is cut short: it has {points} of its {int(stated[-1])} points")


def _labels(preamble: list[Row], width: int) -> list[str]:
    if len(preamble) > 1 and all(
        " ".join(words(c)) in ("", *HERTZ, *POWER_UNITS) for c in preamble[-1].cells
    ):
        return joined_labels(*preamble[-2:])
    if preamble and is_units_row(preamble[-1]):
        return preamble[-1].cells
    names = (row.cells for row in preamble[:-6:-1] if not any(map(quantity, row.cells)))
    return next((cells for cells in names if len(cells) > max(width - 2, 1)), [])


def _stated_unit(preamble: list[Row], known: dict[str, float]) -> str:
    """From the last line such as "y-Unit;dBm" or "Trace Data:(Unit:dBm)"."""
    lines = (words(" ".join(row.cells)) for row in reversed(preamble))
    about_units = (line for line in lines if {"unit", "units"} & set(line))
    return next((word for line in about_units for word in line if word in known), "")


def _is_level(column: Column) -> bool:
    """Not a phase, an index, half of a complex number, a column of units or an unused trace."""
    if column.unit in DEGREES | HERTZ or re.search(
        r"\b(?:real|imag|phase|index|point)", column.name
    ):
        return False
    return any(found and found[0] > NO_DATA_DB for found in map(quantity, column.cells))


def _measure(trace: _Trace, choices: Choices) -> tuple[float, int, list[float]]:
    """The watts, the status and, if a peak was sought, its frequency."""
    sheet = trace.sheet
    hertz = sheet.scaled(trace.axis, HERTZ, "hz")
    watts, status = read_powers(sheet, trace.level, choices.unit)
    zero_span = not np.ptp(hertz) or (hertz[0] == 0 and hertz[-1] < 1e3 and not trace.axis.unit)
    if zero_span:
        sheet.assumed.append("the traces are in zero span, and each look's power is their mean")
        return float(watts.mean()), int(status.max()), []
    if choices.frequency_hz is None and trace.level.unit == "db":
        raise sheet.error("a network analyser's trace has no one peak; give --frequency")
    points = _points(sheet, hertz, choices)
    best = points[
        np.argmax(np.where(status == Status.OVERLOAD, np.inf, np.nan_to_num(watts))[points])
    ]
    return watts[best], status[best], [hertz[best]] if len(points) > 1 else []


def _points(sheet: Sheet, hertz: Real, choices: Choices) -> np.ndarray:
    """All of them, or the one nearest the frequency with any others in the span."""
    if choices.frequency_hz is None:
        return np.arange(len(hertz))
    away = np.abs(hertz - choices.frequency_hz)
    if away.min() > 0.501 * np.abs(np.diff(hertz)).max():
        raise sheet.error(
            f"the trace covers {hertz.min():g} to {hertz.max():g} Hz, and --frequency "
            f"{choices.frequency_hz:g} Hz is outside it"
        )
    return np.flatnonzero(away <= max(away.min(), choices.span_hz / 2))
