"""What an export carries beside its readings, so that importing it gives the same estimate."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..log.layout import END_TEXTS, RATIOS, Header
from ..log.reader import Log
from ..pattern.layout import PatternAxes
from ..pattern.reader import Pattern
from .sheet import Sheet

_FIELDS = {"kind": str, "seed": int, "notes": str, "settings": str, "calibration": str}
_EVENTS = ("instruments", "noise", "positioner")
_PER_LOOK = {"unix time s": "time", "serving": "serving"}
_CELL_LENGTH = 30_000  # a spreadsheet cuts longer cells short
_PATTERN_START = '{"pattern":'


class Setup(NamedTuple):
    """What an export says of the file that it was made from."""

    header: Header
    events: dict[str, dict[str, Any]]
    axes: PatternAxes | None = None  # if that was a pattern file


def setup_text(found: Log | Pattern) -> str:
    """The positions, settings, noise floor and calibration as JSON, and a pattern's axes."""
    header = found.header
    if header.sweep_hz is not None:  # an export drops the sweep, so it must say the unit
        header = replace(header, settings=json.dumps(found.settings | {RATIOS: True}))
    setup: dict[str, Any] = (
        {"pattern": _axes_facts(found.axes)} if isinstance(found, Pattern) else {}
    )
    setup |= {name: getattr(header, name) for name in _FIELDS} | {
        "frequency_hz": header.frequency_hz if np.isfinite(header.frequency_hz) else None,
        **_array_facts(header),
        "events": [found.latest(event) for event in _EVENTS if found.latest(event)],
    }
    if far := header.transmit:
        setup["transmit"] = {name: getattr(far, name) for name in END_TEXTS} | _array_facts(far)
    # Where Excel splits rows at semicolons, one in the notes could start a formula.
    return json.dumps(setup, separators=(",", ":")).replace(";", "\\u003b")


def setup_columns(found: Log | Pattern) -> dict[str, list[str]]:
    """The setup as cells of one row. Brackets keep each piece from being trimmed or evaluated."""
    text = setup_text(found)
    pieces = [text[at : at + _CELL_LENGTH] for at in range(0, len(text), _CELL_LENGTH)]
    return {f"setup_{k}" if k else "setup": [f"[{piece}]"] for k, piece in enumerate(pieces)}


def is_pattern_export(extras: Mapping[str, Any]) -> bool:
    """Whether these variables of an .npz or .mat file are those of an exported pattern."""
    return _text_in(extras).startswith(_PATTERN_START)


def read_setup(sheet: Sheet) -> Setup | None:
    """None if the table is no export."""
    text = _text_in(sheet.extras) or _text_in_cells(sheet)
    if not text.startswith(('{"kind":', _PATTERN_START)):
        return None
    try:
        setup = json.loads(text)
        fields: dict[str, Any] = {name: kind(setup[name]) for name, kind in _FIELDS.items()}
        dict(json.loads(fields["settings"]))
        frequency_hz = float(setup["frequency_hz"] or np.nan)
        events = {e.pop("event"): e for e in setup["events"] if e["event"] in _EVENTS}
        header = Header(frequency_hz=frequency_hz, **_array(setup), **fields)
        if far := setup.get("transmit"):
            texts: dict[str, Any] = {name: str(far[name]) for name in END_TEXTS}
            header = replace(header, transmit=replace(header, **_array(far), **texts))
        return Setup(
            header, events, _axes(header, setup["pattern"]) if "pattern" in setup else None
        )
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError) as error:
        raise sheet.error(
            f"its setup is damaged ({error}); export the file again, or delete the setup"
        ) from error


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


def _array_facts(header: Header) -> dict[str, Any]:
    return {
        "positions": header.positions.tolist(),
        "channels": np.asarray(header.channels).tolist(),
    }


def _array(facts: Mapping[str, Any]) -> dict[str, Any]:
    positions = np.array(facts["positions"], float).reshape(-1, 2)
    channels = np.array(facts["channels"], np.int64).reshape(len(positions))
    return {"positions": positions, "channels": channels}


def _axes_facts(axes: PatternAxes) -> dict[str, Any]:
    arrays = {name: getattr(axes, name) for name in ("angles_deg", "aims_deg")}
    arrays |= {"phase_states": axes.phase_states, "gain_states": axes.gain_states}
    arrays |= {"real": axes.weights.real, "imaginary": axes.weights.imag}
    lists = {
        name: np.where(np.isnan(each), np.array(None), each).tolist()
        for name, each in arrays.items()
    }
    return lists | {"names": axes.names, "probes": axes.probes, "unit": axes.unit}


def _axes(header: Header, facts: dict[str, Any]) -> PatternAxes:
    def array(name: str, *shape: int, kind: type = float) -> NDArray[Any]:
        return np.array(facts[name], kind).reshape(shape)

    beams, elements = len(facts["names"]), len(header.positions)
    return PatternAxes(
        header,
        array("angles_deg", -1, 2),
        np.array([header.frequency_hz]),  # a stand-in: the table's rows give the frequencies
        tuple(map(str, facts["names"])),
        array("aims_deg", beams, 2),
        array("real", beams, elements) + 1j * array("imaginary", beams, elements),
        array("phase_states", beams, elements, kind=int),
        array("gain_states", beams, elements, kind=int),
        probes=int(facts["probes"]),
        unit=str(facts["unit"]),
    )


def _text_in(extras: Mapping[str, Any]) -> str:
    return "".join(map(str, np.ravel(extras.get("setup", ()))))


def _text_in_cells(sheet: Sheet) -> str:
    pieces = {}
    for column in sheet.columns:
        name, _, number = column.name.partition(" ")
        if name == "setup" and (number or "0").isdecimal():
            pieces[int(number or 0)] = max(map(str, column.cells), key=len)[1:-1]
            column.used = bool(pieces[int(number or 0)])
    return "".join(pieces[number] for number in sorted(pieces))
