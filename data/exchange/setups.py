"""What an export carries beside its readings, so that importing it gives the same estimate."""

import json
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..log.layout import Header
from ..log.reader import Log
from .sheet import Sheet

_FIELDS = {"kind": str, "seed": int, "notes": str, "settings": str, "calibration": str}
_EVENTS = ("instruments", "noise")
_PER_LOOK = {"unix time s": "time", "serving": "serving"}
_CELL_LENGTH = 30_000  # a spreadsheet cuts longer cells short


def setup_text(log: Log) -> str:
    """The positions, settings, noise floor and calibration as JSON."""
    header = log.header
    setup = {name: getattr(header, name) for name in _FIELDS} | {
        "frequency_hz": header.frequency_hz if np.isfinite(header.frequency_hz) else None,
        "positions": header.positions.tolist(),
        "channels": np.asarray(header.channels).tolist(),
        "events": [log.latest(event) for event in _EVENTS if log.latest(event)],
    }
    # Where Excel splits rows at semicolons, one in the notes could start a formula.
    return json.dumps(setup, separators=(",", ":")).replace(";", "\\u003b")


def setup_columns(log: Log) -> dict[str, list[str]]:
    """The setup as cells of one row. Brackets keep each piece from being trimmed or evaluated."""
    text = setup_text(log)
    pieces = [text[at : at + _CELL_LENGTH] for at in range(0, len(text), _CELL_LENGTH)]
    return {f"setup_{k}" if k else "setup": [f"[{piece}]"] for k, piece in enumerate(pieces)}


def read_setup(sheet: Sheet) -> tuple[Header, dict[str, dict[str, Any]]] | None:
    """The header and events of the exported log; None if the table is no export."""
    text = _find(sheet)
    if not text.startswith('{"kind":'):
        return None
    try:
        setup = json.loads(text)
        fields: dict[str, Any] = {name: kind(setup[name]) for name, kind in _FIELDS.items()}
        dict(json.loads(fields["settings"]))
        positions = np.array(setup["positions"], float).reshape(-1, 2)
        channels = np.array(setup["channels"], np.int64).reshape(len(positions))
        frequency_hz = float(setup["frequency_hz"] or np.nan)
        events = {e.pop("event"): e for e in setup["events"] if e["event"] in _EVENTS}
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError) as error:
        raise sheet.error(
            f"its setup is spoilt ({error}); export the log again, or delete the setup"
        ) from error
    return Header(positions, frequency_hz=frequency_hz, channels=channels, **fields), events


def exported_columns(sheet: Sheet) -> dict[str, NDArray[Any]]:
    """The fields of a look that only an export has."""
    fields = {
        _PER_LOOK[column.name]: sheet.quantities(column)[0]
        for column in sheet.columns
        if column.name in _PER_LOOK
    }
    for family in ("reading", "phase state", "gain state"):
        if columns := sheet.family(family):
            values = [sheet.quantities(column, ["w"])[0] for column in columns]
            fields[family.replace(" ", "_") + "s"] = np.column_stack(values)
    return fields


def _find(sheet: Sheet) -> str:
    if "setup" in sheet.extras:
        return "".join(map(str, np.ravel(sheet.extras["setup"])))
    pieces = {}
    for column in sheet.columns:
        name, _, number = column.name.partition(" ")
        if name == "setup" and (number or "0").isdecimal():
            pieces[int(number or 0)] = max(map(str, column.cells), key=len)[1:-1]
            column.used = bool(pieces[int(number or 0)])
    return "".join(pieces[number] for number in sorted(pieces))
