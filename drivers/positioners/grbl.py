"""A stepper table on GRBL 1.1, with one of its millimetres to a degree.

GRBL counts steps and measures nothing, and many boards restart, counting from zero again, when
their port is opened. So the count is believed only where something shows that it still holds.
"""

import math
import os
import re
import sys
import time
from contextlib import suppress
from operator import add, sub
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, model_validator

from ..errors import InstrumentError, UnsafeError
from ..links.link import Link, LinkDriver, SerialSettings
from ..links.ports import Port
from ..logs import get_logger
from .base import PositionerSettings, in_words
from .last_position import LastPosition, PositionFile, usual_path
from .manual import ask_position

logger = get_logger(__name__)

AxisLetter = Literal["X", "Y", "Z"]

MARK = "T77"  # a tool number, which does nothing. A restart clears it, as does G-code without it
HOLD, RESET = b"!", b"\x18"
REPORT = re.compile(r"<([\w:]+)\|([MW])Pos:([-\d.,]+)(?:\|[!-~]*?WCO:([-\d.,]+))?[!-~]*>")
REPORTS_PER_OFFSET = 30  # at most, from one that gives the work offset to the next
MM_PER_INCH = 25.4
# The rest were chosen by judgement.
HOMING_S = 300.0  # the longest wait for a homing cycle
HOLD_POLL_S = 0.05
UNTOUCHED_S = 60.0  # between two runs of one program, nobody has turned the table by hand


class GrblSettings(PositionerSettings, SerialSettings):
    """A table driven by GRBL."""

    driver: Literal["grbl"] = Field(default="grbl", description="steppers on GRBL 1.1")
    azimuth_axis: AxisLetter = Field(default="X", description="GRBL's name for the azimuth axis.")
    elevation_axis: AxisLetter = Field(
        default="Y", description="GRBL's name for the elevation axis."
    )
    home: bool = Field(
        default=False,
        description="Run the homing cycle ($H) whenever GRBL may have lost its position.",
    )
    position_file: str | None = Field(
        default=None,
        description=(
            'The full path of a file that records the last position, or "" for none. '
            "Default: in ~/.beambench."
        ),
        examples=["table.json"],
    )

    @model_validator(mode="after")
    def _check_letters(self) -> Self:
        if self.has_elevation and self.azimuth_axis == self.elevation_axis:
            raise ValueError("azimuth_axis and elevation_axis must differ")
        return self

    def open_port(self) -> Port:
        port = super().open_port()
        if sys.platform != "win32":
            import termios

            # If DTR stays high when the port closes, the next opening does not restart the board.
            with suppress(OSError, termios.error):
                line = os.open(self.resource, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK)
                try:
                    modes = termios.tcgetattr(line)
                    modes[2] &= ~termios.HUPCL
                    termios.tcsetattr(line, termios.TCSANOW, modes)
                finally:
                    os.close(line)
        return port

    def build(self, frequency_hz: float) -> "Grbl":
        return Grbl(self)


class Grbl(LinkDriver):
    """Works in machine coordinates, which no offset left by another program can shift."""

    def __init__(self, settings: GrblSettings) -> None:
        self._settings, self._link = settings, Link(settings)
        self._letters = (settings.azimuth_axis, settings.elevation_axis)[: len(settings.axes)]
        named = settings.position_file
        path = Path(named).expanduser() if named else usual_path(settings.resource)
        self._file = PositionFile(None if named == "" else path, len(self._letters))
        self._unit, self._shows_mark = 1.0, False
        self._origin: list[float] | None = None  # None while the count is in doubt
        self._work_offset: list[float] | None = None
        self._under_way = self._homing = False
        self._goal = [0.0] * len(self._letters)

    def connect(self) -> None:
        """Get in step, bring it to rest, and read the settings that matter. None is written."""
        self._link.open()
        self._origin = self._work_offset = None
        self.stop()
        version = next((line for line in self._command("$I") if line.startswith("[VER:")), "")
        if not version:
            raise self._link.fault("expected the version of GRBL 1.1")
        stored = dict(line.partition("=")[::2] for line in self._command("$$"))
        self._unit = MM_PER_INCH if stored.get("$13") == "1" else 1.0
        if stored.get("$1", "255") != "255" and not self._identity:
            logger.warning(
                "GRBL releases its motors between moves, so a cable can turn the table unseen. "
                "Set $1=255 to hold them."
            )
        self._identity = f"GRBL {version[5:].strip(':]')}"

    def move_to(self, *angles_deg: float) -> None:
        """Start a move, having noted on disk that one is under way."""
        self._check_mark()
        origin = self._origin or self._find_origin()
        self._file.write(origin, None)
        self._under_way, self._goal = True, list(map(sub, angles_deg, origin))
        words = " ".join(map("{}{:.3f}".format, self._letters, self._goal))
        feed, mark = 60 * self._settings.speed_deg_per_s, f" {MARK}" * self._shows_mark
        self._command(f"G21 G90 G94 G53 G1 {words} F{feed:.1f}{mark}")

    def moving(self) -> bool:
        """Whether a move is under way. An alarm or a hold is raised here."""
        state, count = self._status()
        if state.startswith(("Alarm", "Hold", "Door")):
            self._origin = None if state == "Alarm" else self._origin
            raise UnsafeError(f"GRBL has halted in the state {state}; look at its switches")
        # Just after a command it may still be idle, so the count must have arrived too.
        if self._under_way and state == "Idle" and self._near(count, self._goal):
            self._note_rest()
        return state != "Idle"

    def position(self) -> list[float]:
        """Each axis's angle. Where the count is in doubt, this homes, asks or refuses."""
        origin = self._origin or self._find_origin()
        return list(map(add, origin, self._status()[1]))

    def stop(self) -> None:
        """Slow down, and only then reset: that drops the queued move and keeps the count."""
        if self._homing:  # which ignores a hold
            self._link.send(RESET)
            self._homing = False
        elif self._under_way and self._origin:
            self._link.send(HOLD)
        deadline = time.monotonic() + self._settings.stall_s
        while (state := self._status()[0]) not in ("Idle", "Alarm", "Hold:0"):
            late = time.monotonic() > deadline
            if late or not state.startswith(("Run", "Jog", "Hold")):
                self._origin = None
                break
            self._link.send(HOLD)
            time.sleep(HOLD_POLL_S)
        if state not in ("Idle", "Alarm"):
            self._reset(ours=state == "Hold:0")
        self._origin = None if state == "Alarm" else self._origin
        self._note_rest()

    def _note_rest(self) -> None:
        self._under_way = False
        self._check_mark()
        if self._origin:
            self._file.write(self._origin, self.position())

    def _reset(self, ours: bool) -> None:
        self._link.send(RESET)
        while not self._link.read_line().startswith("Grbl"):
            pass
        self._work_offset = None
        if ours and self._origin:  # the reset has cleared the mark, but not the count
            self._command(MARK, optional=True)

    def _marked(self) -> bool:
        return any(MARK in line.strip("[]").split() for line in self._command("$G", optional=True))

    def _check_mark(self) -> None:
        """A restart's banner can be lost, but the mark cannot survive it."""
        if self._origin and self._shows_mark and not self._marked():
            self._origin = None

    def _find_origin(self) -> list[float]:
        """Decide where the table is, and mark the controller as knowing it."""
        (state, count), note = self._status(), self._file.read()
        origin = note.origin if note else [0.0] * len(count)
        if state == "Alarm" or not (self._marked() or self._agrees(note, count)):
            if self._settings.home:
                self._file.write(origin, None)
                self._homing = True
                self._command("$H", HOMING_S)
                self._homing, origin = False, [0.0] * len(count)
            elif state == "Alarm":
                raise UnsafeError(
                    "GRBL is locked by an alarm, so its position is in doubt. Set home = true if "
                    "it has homing switches; else turn the table to zero by hand and restart GRBL"
                )
            else:
                origin = list(map(sub, self._recall(note), count))
        self._command(MARK, optional=True)
        self._origin, self._shows_mark = origin, self._marked()
        self._file.write(origin, self.position())
        return origin

    def _agrees(self, note: LastPosition | None, count: list[float]) -> bool:
        """Whether an unmarked controller's count fits the note."""
        if not note:
            return not self._settings.home
        if not note.rest:
            return any(count)
        return self._near(count, list(map(sub, note.rest, note.origin)))

    def _near(self, count: list[float], other: list[float]) -> bool:
        return math.dist(count, other) <= self._settings.tolerance_deg

    def _recall(self, note: LastPosition | None) -> list[float]:
        """Where the table is, after the count has been lost."""
        assert note is not None
        recent = self._shows_mark or time.time() - note.time < UNTOUCHED_S
        if note.rest and note.process == os.getpid() and recent:
            return note.rest
        last = f"at {in_words(note.rest)}" if note.rest else "in the middle of a move"
        problem = f"GRBL has restarted and lost its count; the table was last {last}."
        if sys.stdin and sys.stdin.isatty():
            expected = note.rest or [0.0] * len(self._letters)
            return list(ask_position(f"{problem} It should be at {in_words(expected)}.", expected))
        remedy = f"delete {self._file.path}" if self._file.path else "start again"
        raise UnsafeError(
            f"{problem} Nothing was moved. Turn it to zero by hand and {remedy}, or run this from "
            "a terminal and type its angle, or set home = true if it has homing switches"
        )

    def _status(self) -> tuple[str, list[float]]:
        """The state, and each axis's count in machine coordinates."""
        for _ in range(REPORTS_PER_OFFSET + 1):
            self._link.send(b"?")
            while not (line := self._line()).startswith("<"):
                pass
            if not (report := REPORT.fullmatch(line)):
                raise self._link.fault("expected a status report of GRBL 1.1")
            state, frame, place, offset = report.groups()
            self._work_offset = self._chosen(offset) if offset else self._work_offset
            if shift := [0.0] * len(self._letters) if frame == "M" else self._work_offset:
                counts = zip(self._chosen(place), shift, strict=True)
                return state, [self._unit * (at + by) for at, by in counts]
        raise self._link.fault("it never gives its work offset; set $10=1")

    def _chosen(self, numbers: str) -> list[float]:
        return [float(numbers.split(",")["XYZ".index(letter)]) for letter in self._letters]

    def _command(self, command: str, extra_s: float = 0.0, optional: bool = False) -> list[str]:
        """The lines that come before its `ok`."""
        self._link.send(f"{command}\n".encode(), extra_s)
        lines = []
        while (line := self._line()) != "ok":
            if line.startswith("ALARM"):
                raise self._link.fault("GRBL raised an alarm; look at its switches", UnsafeError)
            if line.startswith("error"):
                if optional:
                    break
                raise self._link.fault("GRBL refused")
            lines.append(line)
        return lines

    def _line(self) -> str:
        line = self._link.read_line()
        if line.startswith("Grbl") and self._origin:
            self._origin = None
            raise InstrumentError("GRBL has restarted")
        return line
