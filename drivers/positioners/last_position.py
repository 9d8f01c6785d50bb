"""A note on disk of where a table was left, or that nobody knows, for the next run to read."""

import json
import math
import os
import re
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, TypeVar

from ..errors import UnsafeError
from ..links.visa import serial_port_of
from .base import AXIS_NAMES, PositionerSettings

Outcome = TypeVar("Outcome")

SERIAL_PORT = re.compile(r"/(?!dev/pts/).*|COM\d+", re.IGNORECASE)  # a pseudo-terminal has no plug
# On Windows, a virus scanner or a sync client lets go of a file within this time.
PATIENCE_S, RETRY_S = 5.0 if sys.platform == "win32" else 0.0, 0.05


class LastPosition(NamedTuple):
    """Angles are on the positioner's own scale, one for each axis."""

    origin: list[float]  # where the table is when the controller's count is zero
    rest: list[float] | None  # where it stands; None from the start of a move to its end
    process: int
    time: float
    lost: bool = False  # the count is not to be believed, whatever it reads
    port: str = ""

    def place(self, settings: PositionerSettings) -> str:
        """Where the table was, as a message gives it."""
        if self.rest:
            return f"at {settings.in_words(self.rest)}"
        return "in the middle of a move" if self.time else "noted in a file that cannot be read"


class PositionFile:
    """Keeps the last note in memory and, if it has a path, on disk."""

    def __init__(self, settings: PositionerSettings) -> None:
        named, address = settings.position_file, settings.address
        self.path = Path(named).expanduser() if named else None
        self._port, self._axes = "", len(settings.axes)
        # On disk each kind of axis has its own place, as bench files may use different ones.
        self._places = [AXIS_NAMES.index(axis.name) for axis in settings.axes]
        if named is None and address:
            self.path = _usual_path(address)
            port = re.sub(r"^(?=\d+$)", "COM", serial_port_of(address)) or address
            self._port = port if SERIAL_PORT.fullmatch(port) else ""
        self._last: LastPosition | None = None

    @property
    def cleared(self) -> bool:
        """Whether the operator has deleted the note of a lost count, and so has put it right."""
        return bool(self.path and _receipt(self.path).exists() and not self.path.exists())

    @property
    def remedy(self) -> str:
        """What the operator does after putting a lost count right."""
        return f"delete {self.path}" if self.path else "start again"

    def read(self) -> LastPosition | None:
        """The last note, or None. It may have been written under an earlier name of the port."""
        if self._last or not self.path or self.cleared:
            return self._last
        own = self._load(self.path)
        if not self._port:
            return own
        device, unplugged = os.path.realpath(self._port), []
        for path in set(self.path.parent.glob("position-*.json")) - {self.path}:
            if not (note := self._load(path)):
                continue
            port = note.port or _port_named_by(path)
            if path == _usual_path(device) or (port and os.path.realpath(port) == device):
                own = note if not own or note.time > own.time else own
            elif port and self._may_have_been(port):
                unplugged.append(note)
        if not (newer := [note for note in unplugged if not own or note.time > own.time]):
            return own
        # They may be of this table or of another, so they hold only as far as they all agree.
        last = max(newer, key=lambda note: note.time)
        doubt = any(note.lost or note[:2] != last[:2] for note in filter(None, [own, *newer]))
        return last._replace(process=0, lost=doubt)

    def write(
        self, origin: Sequence[float], rest: Sequence[float] | None, lost: bool = False
    ) -> None:
        """Replace the note in one step, so that a kill leaves the old one or the new one."""
        angles = list(rest) if rest else None
        note = LastPosition(list(origin), angles, os.getpid(), time.time(), lost, self._port)
        self._last = note
        if not (path := self.path):
            return

        stored = {"origin": self._stored(origin), "rest": angles and self._stored(angles)}

        def save() -> None:
            path.parent.mkdir(parents=True, exist_ok=True)
            with (draft := path.with_name(f"{path.name}.new")).open("w") as file:
                json.dump(note._asdict() | stored, file)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
            if lost:
                _receipt(path).touch()
            else:
                _receipt(path).unlink(missing_ok=True)

        try:
            _patiently(save)
        except OSError as error:
            raise UnsafeError(
                f"cannot note the table's position in {path} ({error}). Close any program that "
                "has it open, or set position_file"
            ) from error

    def write_lost(self, rest: Sequence[float] | None) -> None:
        """Note that the count is lost, and where the table stood then, if that is known."""
        self.write([0.0] * self._axes, rest, lost=True)

    def _load(self, path: Path) -> LastPosition | None:
        """A note that cannot be read says that the count is lost."""
        try:
            note = LastPosition(**json.loads(_patiently(path.read_bytes)))
            origin, rest = self._angles(note.origin), note.rest and self._angles(note.rest)
            written = int(note.process), float(note.time)
            return LastPosition(origin, rest, *written, bool(note.lost), str(note.port))
        except (OSError, ValueError, TypeError):
            spoilt = LastPosition([0.0] * self._axes, None, 0, 0.0, lost=True)
            return spoilt if os.path.exists(path) else None  # noqa: PTH110 (it never raises)

    def _angles(self, stored: list[float]) -> list[float]:
        if not (stored and all(map(math.isfinite, stored))):
            raise ValueError("not a position")
        return [float((*stored, 0.0, 0.0)[place]) for place in self._places]

    def _stored(self, angles: Sequence[float]) -> list[float]:
        by_place = dict(zip(self._places, angles, strict=False))
        return [by_place.get(place, 0.0) for place in range(self._places[-1] + 1)]

    def _may_have_been(self, port: str) -> bool:
        """Whether this other port has gone, and ours may be its controller plugged in again."""
        if sys.platform == "win32":
            from serial.tools.list_ports import comports

            return port.upper() not in {each.device.upper() for each in comports()}
        folders = Path(self._port).parent, Path(self._port).resolve().parent
        return Path(port).parent in folders and not Path(port).exists()


def _usual_path(address: str) -> Path:
    """One file for each address as it is typed, in the user's home folder."""
    name = address if address.startswith("/") else address.upper()
    if name.startswith("/dev/pts/"):
        with suppress(OSError):  # a pseudo-terminal's name is soon used again
            name += f" {Path(name).stat().st_ctime_ns}"
    return Path.home() / ".beambench" / f"position-{re.sub(r'[^A-Za-z0-9]+', '-', name)}.json"


def _port_named_by(path: Path) -> str:
    """The port of a note that does not state it; "" if it is not a serial port."""
    found = re.fullmatch(r"position-(-dev-tty\w+|COM\d+)", path.stem)
    return found[1].replace("-", "/") if found else ""


def _receipt(path: Path) -> Path:
    """Outlasts the note of a lost count, so that deleting that note differs from a first use."""
    return path.with_name(f"{path.name}.lost")


def _patiently(action: Callable[[], Outcome]) -> Outcome:
    deadline = time.monotonic() + PATIENCE_S
    while time.monotonic() < deadline:
        with suppress(PermissionError):
            return action()
        time.sleep(RETRY_S)
    return action()
