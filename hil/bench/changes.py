"""What has changed on a bench since a log was begun, and so whether the log can be resumed."""

import json
from collections.abc import Container, Mapping
from pathlib import Path
from typing import Any

from ...data import Header
from ...data.log.journal import Journalled
from ...data.log.layout import BEAM_TABLE, LEVEL_UNIT
from ...drivers.hardware import ROLES
from .array_model import STATE_TABLE, STATES
from .calibration_file import calibration_of
from .ends import HELD, HELD_BEAM
from .file import ENDS, Bench

# Every key counts as changing what a reading means, unless it is named here in full.
_FILE_NAMES = {"calibration", "transmit_calibration", "sequence.beams"}  # contents are compared
_FILE_NAMES |= {
    f"{role}.{key}" for role in (*ENDS.values(), HELD) for key in ("state_table", "beams", "hold")
}
_REMARKS = {"notes", STATES, LEVEL_UNIT}  # those two follow from keys, and older logs lack them
_NOT_KEYS = {  # what a log notes beside the bench file's keys, and what a change of it means
    "beams_sha256": "the table of beams differs",
    BEAM_TABLE: "the table of numbered beams differs",
    STATE_TABLE: "the table of states differs",
    HELD_BEAM: "the other end holds another beam",
    "emulated": "--simulate was given for only one of the two runs",
}
# Of the positioner: what may have to change to get past a stall. The angle that it reads is logged.
_MOVE_KEYS = {"azimuth_limits_deg", "tolerance_deg", "stall_s", "speed_deg_per_s", "position_file"}
_LINK_KEYS = {  # of an instrument's table: how it is reached
    "resource",
    "options.resource",
    "visa_library",
    "working_root",
    "timeout_s",
    "recovery_s",
    "baud",
    "data_bits",
    "parity",
    "stop_bits",
    "burst_frames",
    "harmless_errors",
    "setting_queries",
}
# Version 0.1 logged these for `[array]` keys that were left out, which now mean "as found".
_FORMER_DEFAULTS = {"switch_control": 0x20, "pa_bias_v": -2.5}


def require_same_bench(log: Journalled, header: Header) -> None:
    """Refuse to add rows that would not belong with the ones in the log."""
    if log.imported:
        raise ValueError(f"{log.path} was imported, so there is no run to resume")
    if log.header.kind == "own" != header.kind:
        name = log.settings["sequence"]["name"]
        raise ValueError(
            f"{log.path} was begun with your own sequence, {name}; resume it in Python, with "
            "run(bench, out, sequence=..., resume=True)"
        )
    changes = changed_settings(log.settings, json.loads(header.settings))
    changes += _changed_calibration(log.header, header)
    if (far := log.header.transmit) and (now := header.transmit):
        files = _changed_copies(json.loads(far.settings), json.loads(now.settings))
        changes += [f"{text} at the transmitter" for text in files if text not in changes]
        changes += [f"{text} at the transmitter" for text in _changed_calibration(far, now)]
    if changes:
        raise ValueError(
            f"cannot resume {log.path}, as the bench has changed: {'; '.join(changes)}. "
            "Undo that, or start a new log."
        )


def _changed_calibration(before: Header, now: Header) -> list[str]:
    # A part of a calibration is written out anew, and a later release may add keys to it.
    same = before.calibration == now.calibration or calibration_of(before) == calibration_of(now)
    return [] if same else ["the calibration differs"]


def _changed_copies(before: Mapping[str, Any], now: Mapping[str, Any]) -> list[str]:
    return [text for name, text in _NOT_KEYS.items() if before.get(name) != now.get(name)]


def require_same_instruments(path: Path, before: Mapping[str, str], now: Mapping[str, str]) -> None:
    """Refuse to go on with a file on instruments whose identities are not those that began it."""
    if changes := differences(before, now):
        raise ValueError(
            f"cannot resume {path} on another instrument: {'; '.join(changes)}. "
            "Connect the same one, or start a new log."
        )


def changed_settings(before: Mapping[str, Any], now: Mapping[str, Any]) -> list[str]:
    """The differences that matter between two logs' settings, each in words."""
    if all(_driver(before, role) == _driver(now, role) for role in ROLES):
        before = _completed(before)  # so a log alone never has a plug-in loaded
    now = _completed(now)
    free = (
        _REMARKS | _FILE_NAMES | {f"{role}.{key}" for role in (*ROLES, HELD) for key in _LINK_KEYS}
    )
    free |= {f"positioner.{key}" for key in _MOVE_KEYS}
    for key, former in _FORMER_DEFAULTS.items():
        if [tables.get("array", {}).get(key) for tables in (before, now)] == [former, None]:
            free.add(f"array.{key}")
    return differences(before, now, free | set(_NOT_KEYS)) + _changed_copies(before, now)


def differences(
    before: Mapping[str, Any], now: Mapping[str, Any], free: Container[str] = (), prefix: str = ""
) -> list[str]:
    """Each value that differs, in words, unless its dotted key is among the `free` ones."""
    changes = []
    for key in {**before, **now}:
        old, new = before.get(key), now.get(key)
        if isinstance(old, Mapping) and isinstance(new, Mapping) and key not in _NOT_KEYS:
            changes += differences(old, new, free, f"{prefix}{key}.")
        elif old != new and prefix + key not in free:
            changes.append(f"{prefix}{key} was {old!r:.200} and is now {new!r:.200}")
    return changes


def _driver(settings: Mapping[str, Any], role: str) -> str | None:
    return (settings.get(role) or {}).get("driver")


def _completed(settings: Mapping[str, Any]) -> Mapping[str, Any]:
    """An older log lacks the keys added since; reading it as a bench gives them their defaults."""
    tables = {name: table for name, table in settings.items() if name in Bench.model_fields}
    try:
        return {**settings, **Bench.model_validate(tables).model_dump(mode="json")}
    except ValueError:
        return settings
