"""Writes a pattern's readings or figures for spreadsheets, NumPy and MATLAB."""

import csv
import logging
from pathlib import Path
from typing import Any

import numpy as np

from ....data import Pattern, Status, read_pattern
from ....data.exchange.export_metadata import setup_columns, setup_text
from ....data.exchange.exporting import export_table
from ....data.exchange.pattern_exports import LEVEL_NAMES, cross_names
from ....data.saving import drafted, locked, spreadsheet_cell
from ....estimators.geometry import Real
from .beams import offsets_db
from .cuts import FIGURES
from .result import PatternResult, analyse_pattern

_WHOLE_BEAM = {key: key for key in ("gain_dbi", "eirp_dbm", "directivity_dbi", "cross_polar_db")}
_WHOLE_BEAM |= {"side_lobe_db": "beam_side_lobe_db", "mask_margin_db": "mask_margin_db"}


def export_pattern(source: Path, path: Path, table: str, force: bool) -> None:
    """Write the readings ("looks") or the figures ("result").

    In .npz and .mat the readings are arrays by angle, beam and frequency, beside the figures.
    """
    if table not in ("looks", "result"):
        raise ValueError(f"for a pattern, --table must be looks or result, not {table!r}")
    result = analyse_pattern(source, elements=False)
    for warning in result.pattern.warnings:
        logging.getLogger(__name__).warning(warning)
    if table == "result":
        export_table(path, _figures(result), force)
    elif path.suffix.lower() == ".csv":
        with locked(path), drafted(path, force) as draft:
            _write_readings(draft, pattern := read_pattern(source), _derived(result, pattern))
    else:
        figures = {f"result_{name}": column for name, column in _figures(result).items()}
        pattern = read_pattern(source)
        export_table(path, _arrays(pattern) | _derived(result, pattern) | figures, force)


def _figures(result: PatternResult) -> dict[str, Any]:
    """A row for each cut."""
    rows = [cut.summary() | {"failures": "; ".join(cut.failures)} for cut in result.all_cuts]
    numbers = ("held_deg", "aim_deg", *FIGURES)
    columns: dict[str, Any] = {
        name: [row[name] for row in rows]
        for name in ("beam", "name", "axis", *numbers, "beside_peak", "failures")
    }
    columns |= {name: np.array(columns[name], float) for name in numbers}
    for key, name in _WHOLE_BEAM.items():
        values = np.array([getattr(result.beams[c.beam], key) for c in result.all_cuts], float)
        columns |= {name: values} if np.isfinite(values).any() else {}
    return columns


def _derived(result: PatternResult, pattern: Pattern) -> dict[str, Real]:
    """(A, B, F) the cross-polar readings, and gain and EIRP without the drift, if there are any."""
    found, steady = {}, result.signal.steadied(pattern)
    if cross := pattern.cross_readings():
        level, status, phase = cross_names(pattern.axes.unit)
        found[level] = cross["level_db"]
        found[status] = np.broadcast_to(cross["status"][..., None], pattern.power.shape) * 1.0
        found |= {phase: np.angle(cross["s21"], deg=True)} if "s21" in cross else {}
    for name, offset in zip(("gain_dbi", "eirp_dbm"), offsets_db(pattern), strict=True):
        for prefix, each in (("", steady), ("cross_", steady.cross)):
            if each and np.isfinite(offset).all():
                found[prefix + name] = each.level_db + offset
    beams = len(pattern.axes.names)  # the probes have no cross-polar readings
    return {
        name: np.pad(each, [(0, 0), (0, beams - each.shape[1]), (0, 0)], constant_values=np.nan)
        for name, each in found.items()
        if name != LEVEL_NAMES[pattern.axes.unit]
    }


def _arrays(pattern: Pattern) -> dict[str, Any]:
    axes = pattern.axes
    columns = axes.columns() | {"beam_name": np.array(axes.names)}
    columns["frequency_hz"] = columns.pop("frequency")
    return columns | {
        "positions": axes.header.positions,
        "azimuth_read_deg": pattern.directions_deg[..., 0],
        "elevation_read_deg": pattern.directions_deg[..., 1],
        "status": pattern.status,
        LEVEL_NAMES[axes.unit]: pattern.level_db,
        "s21": pattern.s21,
        "setup": setup_text(pattern),
    }


def _write_readings(path: Path, pattern: Pattern, derived: dict[str, Real]) -> None:
    """A line for each angle, beam and frequency, with the source's angles as they were read."""
    axes, levels = pattern.axes, pattern.level_db
    header = ["source_azimuth_deg", "source_elevation_deg", "beam", "beam_azimuth_deg"]
    header += ["beam_elevation_deg", "status", "frequency_hz", LEVEL_NAMES[axes.unit]]
    header += [] if pattern.s21 is None else ["phase_deg"]
    setup = setup_columns(pattern)
    header += [*derived, "row", *setup]
    # Excel needs a byte-order mark to read UTF-8, but many scripts trip over one.
    encoding = "ascii" if "".join(axes.names).isascii() else "utf-8-sig"
    with path.open("w", encoding=encoding, newline="") as file:
        writer = csv.writer(file)
        writer.writerow(header)
        for row in range(pattern.count):
            _, beam = at = divmod(row, len(axes.names))
            status = Status(pattern.status[at]).name.lower()
            first = *pattern.directions_deg[at], axes.names[beam], *axes.aims_deg[beam], status
            sweep = [pattern.frequencies_hz, levels[at].round(6)]
            sweep += [] if pattern.s21 is None else [np.angle(pattern.s21[at], deg=True).round(5)]
            sweep += [each[at].round(6) for each in derived.values()]
            cells = np.where(np.isnan(sweep), np.array(None), sweep).T.tolist()
            start = list(map(spreadsheet_cell, first))
            lines = [[*start, *each, row] for each in cells]
            lines[0] += [] if row else [piece for (piece,) in setup.values()]
            writer.writerows(lines)
