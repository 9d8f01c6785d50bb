"""One power from each of a folder's analyser traces."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import groupby
from pathlib import Path, PureWindowsPath
from typing import Any, NamedTuple

import numpy as np

from ...log.layout import MAX_TEXT_BYTES, Status
from ...text import check_size
from ..cells import HERTZ, POWER_UNITS, quantity, words
from ..complex_columns import mark_units, part_of
from ..layout import Layout
from ..powers import NO_DATA_DB, Powers, has_words, is_loss, read_powers
from ..sheet import Column, Real, Sheet, warnings_of_files
from .networks import is_network_file, read_network
from .rows import Row, read_rows
from .tables import columns_of, is_units_row, joined_labels


class _Trace(NamedTuple):
    name: str
    sheet: Sheet
    axis: Column
    level: Column


def powers_from_traces(sheet: Sheet, files: Column, folder: Path, layout: Layout) -> Powers:
    """A row that names no file is a look without a reading."""
    found: dict[int, Powers] = {}
    peaks_hz = []
    warnings: dict[str, list[str]] = {}
    for row, name in enumerate(files.texts()):
        if name:
            trace = _choose(_locate(sheet, row, folder, name), layout)
            found[row], peak_hz = _measure(trace, layout)
            peaks_hz += peak_hz
            warnings[name] = trace.sheet.warnings
            sheet.assumed += [text for text in trace.sheet.assumed if text not in sheet.assumed]
    sheet.warnings += warnings_of_files(warnings)
    if peaks_hz:
        sheet.assumed.append(
            f"each look's power is the peak of its trace, found at {min(peaks_hz) / 1e6:g} to "
            f"{max(peaks_hz) / 1e6:g} MHz (--frequency, --span)"
        )
    first = next(iter(found.values()), Powers(np.array(np.nan), np.array(0, np.int8)))
    shape, hertz = (len(sheet.lines), *first.watts.shape), first.frequencies_hz
    watts, phase = np.full(shape, np.nan), np.full(shape, np.nan)
    status = np.full(shape, Status.UNREADABLE, np.int8)
    for row, one in found.items():
        if not np.array_equal(one.frequencies_hz, hertz):  # type: ignore[arg-type]
            problem = f"{files.cells[row]} has other frequencies than the first trace"
            raise sheet.error(f"{problem}; choose one with --frequency", row)
        watts[row], status[row] = one.watts, one.status
        phase[row] = np.nan if one.phase_rad is None else one.phase_rad
    return Powers(watts, status, first.unit, None if first.phase_rad is None else phase, hertz)


def is_trace(path: Path) -> bool:
    """Whether a file holds levels at evenly spaced frequencies."""
    if is_network_file(path):
        return True
    with suppress(ValueError, OSError):
        check_size(path, MAX_TEXT_BYTES)
        for trace in _read_traces(path):
            steps_hz = np.diff(trace.sheet.scaled(trace.axis, HERTZ, "hz"))
            enough = len(steps_hz) > (0 if trace.axis.unit in HERTZ else 20)
            low, high = np.percentile(steps_hz, [10, 90]) if enough else (0, 0)
            return bool(low > max(100, 0.9 * high) and steps_hz.min() >= 0)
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


def _choose(path: Path, layout: Layout) -> _Trace:
    traces = _read_traces(path)
    if not traces:
        raise ValueError(f"{path} holds no trace: no rows of a frequency and a level")
    found = traces
    if layout.trace is not None:
        wanted = words(str(layout.trace))
        starts = (wanted, ("trace", *wanted))
        found = [t for t in traces if any(words(t.name)[: len(each)] == each for each in starts)]
        found = found or [trace for trace in traces if has_words(trace.name, layout.trace)]
        if len(traces) == 1 and wanted[:1] == ("s",) and not _parameters(traces[0].name):
            traces[0].sheet.assumed.append(f"each file's one trace is {layout.trace}")
            found = traces
    if len(found) != 1:
        names = [trace.name for trace in traces]
        transmissions = [s.upper() for s in _parameters(" ".join(names)) if s[1] != s[2]]
        raise traces[0].sheet.question(
            f"choose one trace with --trace; it has {', '.join(names)}",
            trace=min(transmissions, key=lambda name: name != "S21", default=names[0]),
        )
    return found[0]


def _parameters(text: str) -> list[str]:
    return re.findall(r"(?i)(?<![a-z])S\d\d(?!\d)", text)


def _read_traces(path: Path) -> list[_Trace]:
    if is_network_file(path):
        axis, *halves = (sheet := read_network(path)).columns
        return [_Trace(real.label.removesuffix(" real"), sheet, axis, real) for real in halves[::2]]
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
        axes = [c for c in columns if c.role == "frequency" or c.unit in HERTZ] or columns[:1]
        mark_units(columns)
        levels = [column for column in columns if column not in axes and _is_level(column)]
        levels = _without_second_half(sheet, levels)
        for level, name in zip(levels, _names(preamble, levels), strict=True):
            axis = next((a for a in reversed(axes) if a.number < level.number), axes[0])
            axis.unit = axis.unit or _stated_unit(preamble, HERTZ)
            level.unit = level.unit or _stated_unit(preamble, POWER_UNITS)
            yield _Trace(name, sheet, axis, level)


def _without_second_half(sheet: Sheet, levels: list[Column]) -> list[Column]:
    """Some analysers write two "Formatted Data" columns, and for a level the second is 0."""
    if len(levels) != 2 or levels[0].label != levels[1].label:
        return levels
    if levels[1].sample()[0].any():
        raise sheet.error(
            f"its two columns called {levels[0].label} do not say whether they are real and "
            "imaginary parts or a level and a phase; name them, or save Touchstone files"
        )
    return levels[:1]


def _names(preamble: list[Row], levels: list[Column]) -> list[str]:
    """From the columns' labels, or from the settings above where the labels say nothing."""
    labels = [level.label for level in levels]
    listings = (_parameters(" ".join(row.cells)) for row in reversed(preamble))
    listing = next((names for names in listings if len(names) == len(levels)), [])
    titles = [
        row.cells[0].rstrip(":") for row in preamble if re.match(r"(?i)trace ?\d", row.cells[0])
    ]
    if titles and len(levels) == 1:
        labels = titles[-1:]
    if listing and not any(map(_parameters, labels)):
        return [f"{label} {name}" for label, name in zip(labels, listing, strict=True)]
    return labels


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
    stated = (word for line in about_units for word in line if word in known)
    return next((word for word in stated if word != "amplitude"), "")


def _is_level(column: Column) -> bool:
    """Not a phase, an index, a column of units or an unused trace. A real part stands for both."""
    if part_of(column)[0] in ("imaginary", "phase") or re.search(
        r"\b(?:index|point|pnt)", column.name
    ):
        return False
    return any(found and found[0] > NO_DATA_DB for found in map(quantity, column.cells))


def _measure(trace: _Trace, layout: Layout) -> tuple[Powers, list[float]]:
    """One reading or, for a pattern, one at each frequency; and where any peak was found."""
    sheet = trace.sheet
    hertz = sheet.scaled(trace.axis, HERTZ, "hz")
    layout = replace(layout, loss=layout.loss or is_loss(sheet, trace.level, layout.unit))
    watts, status, unit, phase, _ = read_powers(sheet, trace.level, layout)

    def at(points: Any, frequencies: Real | None = None) -> Powers:
        turn = None if phase is None else phase[points]
        return Powers(watts[points], status[points], unit, turn, frequencies)

    in_time = hertz[0] == 0 and hertz[-1] < 1e3 and not trace.axis.unit
    if len(hertz) > 1 and (in_time or not np.ptp(hertz)):
        sheet.assumed.append("the traces are in zero span, and each look's power is their mean")
        return Powers(np.asarray(watts.mean()), np.asarray(status.max()), unit), []
    points = _points(sheet, hertz, layout)
    is_network = trace.level.unit in ("db", "amplitude") or part_of(trace.level)[0] == "real"
    if is_network and layout.pattern:
        points = points[np.argsort(hertz[points])]
        return at(points, hertz[points]), []
    if is_network and layout.frequency_hz is None and len(hertz) > 1:
        raise sheet.question(
            "a network analyser's trace has many frequencies; choose one with --frequency",
            frequency_hz=float(hertz[len(hertz) // 2]),
        )
    best = points[
        np.argmax(np.where(status == Status.OVERLOAD, np.inf, np.nan_to_num(watts))[points])
    ]
    return at(best), [hertz[best]] if len(points) > 1 else []


def _points(sheet: Sheet, hertz: Real, layout: Layout) -> np.ndarray:
    """All of them, or the one nearest the frequency with any others in the span."""
    if layout.frequency_hz is None:
        return np.arange(len(hertz))
    away = np.abs(hertz - layout.frequency_hz)
    if away.min() > 0.501 * np.abs(np.diff(hertz)).max(initial=1e-5 * hertz[0]):
        raise sheet.error(
            f"the trace covers {hertz.min():g} to {hertz.max():g} Hz, and --frequency "
            f"{layout.frequency_hz:g} Hz is outside it"
        )
    return np.flatnonzero(away <= max(away.min(), layout.span_hz / 2))
