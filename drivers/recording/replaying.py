"""Plays the instruments' side of a recording to today's drivers. It opens no port."""

import json
import math
import os
import time
from collections import deque
from pathlib import Path
from typing import Any

import numpy as np

from ..hardware import ROLES
from ..links.link import LinkSettings, port_opener
from ..links.ports import Port
from ..links.revision import revision
from ..protocols import Setting
from .iio import LEFT_OUT, restored
from .recorder import BYTES_AS_TEXT, FORMAT, outcome
from .traffic import FAILED, OPENED, RECEIVED, SENT, SILENCE
from .vocabulary import blank

AGREEMENT = 1e-9  # relative: another computer's mathematics may differ in the last digits


class ReplayError(AssertionError):
    """A driver no longer does what it did in the recording."""


class _Diverged(BaseException):
    """Passes the drivers' own handling of a port's failures."""


def replay(path: str | os.PathLike[str]) -> int:
    """Repeat each recorded call, and give their number. Plug-ins and drivers with no wire are not.

    Raises:
        ReplayError: if a driver sends other bytes than it did, or gives another result.
        ValueError: if the file is no recording.
    """
    latest = revision.get()
    try:
        recording = json.loads(Path(path).read_bytes())
        if recording["format"] != FORMAT:
            raise ValueError(f"its format is {recording['format']}, and not {FORMAT}")
        revision.set(recording.get("revision", 1))
        if revision.get() > latest:
            raise ValueError("it is from a later release of beambench")
        wired = {call["role"] for call in recording["calls"] if call["traffic"]}
        players = {
            role: player
            for role, instrument in recording["instruments"].items()
            if role in wired and (player := _player(role, instrument))
        }
        repeated = 0
        for number, call in enumerate(recording["calls"], 1):
            if call.get("error", [""])[0] in ("KeyboardInterrupt", "SystemExit"):
                break  # there is no telling where in the call it struck
            if call["role"] in players:
                if problem := players[call["role"]].repeat(call):
                    place = f"{path}, call {number} ({call['role']}.{call['call']})"
                    raise ReplayError(f"{place}: {problem}")
                repeated += 1
    except (KeyError, TypeError, AttributeError, ValueError) as error:
        raise ValueError(
            f"{path} is not a recording from `beambench check --record` "
            f"({type(error).__name__}: {error})"
        ) from error
    finally:
        revision.set(latest)
    return repeated


def _player(role: str, instrument: dict[str, Any]) -> "_Player | None":
    drivers, table = ROLES[role].drivers, instrument["table"]
    # A recording may come from anyone, so nothing that it names is imported or written to.
    if table["driver"] not in drivers.built_in or table.get("spi_factory"):
        return None
    if not issubclass(kind := drivers[table["driver"]], LinkSettings):
        return None
    if "position_file" in kind.model_fields:
        table = table | {"position_file": ""}
    return _Player(kind.model_validate(table), instrument["frequency_hz"])


class _Player:
    """One driver, and the port under it."""

    streams = True

    def __init__(self, settings: LinkSettings, frequency_hz: float) -> None:
        self._events: deque[tuple[str, str]] = deque()
        self._unread = b""  # what came earlier in the recording than this replay read it
        token = port_opener.set(self._open)
        try:
            self._driver = settings.build(frequency_hz)
        finally:
            port_opener.reset(token)

    def repeat(self, call: dict[str, Any]) -> str:
        """Make the call; say how it differed, or "" if it did not."""
        if call["call"].startswith("_"):
            raise ValueError(f"{call['call']} is not a method of a driver")
        failure = call.get("error", [None])[0]
        self._events = deque(restored(kind, text) for _, kind, text in call["traffic"])
        whole = all(kind != LEFT_OUT for _, kind, _ in call["traffic"])
        method = getattr(self._driver, call["call"])
        arguments = [_argument(each) for each in call["arguments"]]
        try:
            result = outcome(call["call"], method(*arguments))
        except _Diverged as divergence:
            return str(divergence)
        except Exception as error:
            if type(error).__name__ != failure:
                return f"it raised {type(error).__name__}: {error}"
        else:
            if failure or (whole and not _same(result, call["result"])):
                return f"it gave {result!r}, and not {call.get('error') or call['result']!r}"
        unsent = [text for kind, text in self._events if kind == SENT]
        return f"it did not send {unsent[0]!r}" if unsent else ""

    def write(self, data: bytes, timeout_s: float) -> None:
        kind, text = self._skip_input()
        if (kind, text) != (SENT, data.decode(BYTES_AS_TEXT)):
            raise _Diverged(f"it sent {data!r}, where the recording has {kind} {text!r}")
        self._fail_as_recorded("write")

    def read(self, timeout_s: float) -> bytes:
        data, self._unread = self._unread, b""
        if not data:
            self._fail_as_recorded("read")
            if self._events and self._events[0][0] in (RECEIVED, SILENCE):
                data = self._events.popleft()[1].encode(BYTES_AS_TEXT)
        if not data:
            time.sleep(timeout_s)
        return data

    def close(self) -> None:
        self._unread = b""

    def _open(self, settings: LinkSettings) -> Port:
        self._fail_as_recorded("open")
        kind, text = self._skip_input()
        if kind != OPENED:
            raise _Diverged(f"it opened its port, where the recording has {kind} {text!r}")
        self.streams = text == "stream"
        return self

    def _skip_input(self) -> tuple[str, str]:
        while self._events and self._events[0][0] in (RECEIVED, SILENCE):
            self._unread += self._events.popleft()[1].encode(BYTES_AS_TEXT)
        return self._events.popleft() if self._events else ("nothing more:", "")

    def _fail_as_recorded(self, action: str) -> None:
        if self._events and self._events[0][0] == FAILED and self._events[0][1].startswith(action):
            raise OSError(self._events.popleft()[1])


def _argument(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    phases, gains = np.array(value["phase_states"]), np.array(value["gain_states"])
    weights = np.zeros(len(phases), complex)  # which no wire carries
    return Setting(weights, phases, gains, value.get("beam_number"))


def _same(found: Any, recorded: Any) -> bool:
    if isinstance(found, list) and isinstance(recorded, list):
        return len(found) == len(recorded) and all(map(_same, found, recorded))
    if isinstance(found, float) and isinstance(recorded, float):
        return math.isclose(found, recorded, rel_tol=AGREEMENT)
    if isinstance(found, str) and isinstance(recorded, str) and revision.get() > 1:
        return blank(found) == blank(recorded)  # a result and its bytes are masked separately
    return bool(found == recorded)
