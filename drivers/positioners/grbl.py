"""A stepper table on GRBL 1.1, with one of its millimetres to a degree.

GRBL counts steps and measures nothing, and many boards restart, counting from zero again, when
their port is opened. So the count is believed only where something shows that it still holds.
"""

import os
import re
import sys
import time
from contextlib import suppress
from operator import add, sub
from typing import Literal, Self

from pydantic import model_validator

from ..errors import InstrumentError, NoAnswerError, UnsafeError
from ..links.link import Link, LinkDriver, SerialSettings
from ..links.ports import Port
from ..links.revision import since
from ..logs import get_logger
from ..process.stops import pause
from .base import PositionerSettings, apart
from .last_position import LastPosition, PositionFile
from .manual import ask_position, has_operator

logger = get_logger(__name__)

AxisLetter = Literal["X", "Y", "Z"]

MARK = "T77"  # a tool number, which does nothing. A restart clears it, as does G-code without it
HOLD, RESET = b"!", b"\x18"
REPORT = re.compile(r"<([\w:]+)\|([MW])Pos:([-\d.,]+)(?:\|[!-~]*?WCO:([-\d.,]+))?[!-~]*>")
REPORTS_PER_OFFSET = 30  # at most, from one that gives the work offset to the next
MM_PER_INCH = 25.4
LIMIT_ALARMS = {  # after these it answers nothing until it is reset
    "ALARM:1": "a limit switch was hit",
    "ALARM:2": "the goal is beyond its soft limits ($20)",
}
ALARMS = LIMIT_ALARMS | {
    "ALARM:9": "homing found no switch. The stock firmware homes Z first, and then X with Y: "
    "build it with only your table's axes in HOMING_CYCLE_0 and HOMING_CYCLE_1"
}
# The rest were chosen by judgement.
HOMING_S = 300.0  # the longest wait for a homing cycle
HOLD_POLL_S = 0.05
UNTOUCHED_S = 60.0  # between two runs of one program, nobody has turned the table by hand


class GrblSettings(PositionerSettings, SerialSettings):
    """A table driven by GRBL."""

    driver: Literal["grbl"] = "grbl"
    """steppers on GRBL 1.1"""
    azimuth_axis: AxisLetter = "X"
    """GRBL's name for the azimuth axis."""
    elevation_axis: AxisLetter = "Y"
    """GRBL's name for the elevation axis."""
    roll_axis: AxisLetter = "Z"
    """GRBL's name for the roll axis."""
    home: bool = False
    """Run the homing cycle ($H) whenever GRBL may have lost its position."""

    @model_validator(mode="after")
    def _check_letters(self) -> Self:
        if len(set(self.letters)) < len(self.axes):
            raise ValueError(f"{' and '.join(f'{a.name}_axis' for a in self.axes)} must differ")
        return self

    @property
    def letters(self) -> tuple[str, ...]:
        """GRBL's name for each axis."""
        return tuple(getattr(self, f"{axis.name}_axis") for axis in self.axes)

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
        return Grbl(self) if since(2) else FirstRevision(self)


class Grbl(LinkDriver):
    """Works in machine coordinates, which no offset left by another program can shift."""

    def __init__(self, settings: GrblSettings) -> None:
        self._settings, self._link = settings, Link(settings)
        self._letters = settings.letters
        self._file, self._words = PositionFile(settings), settings.in_words
        self._feed = f"F{60 * settings.speed_deg_per_s:.1f}"
        self._zero = [0.0] * len(self._letters)
        self._unit, self._shows_mark = 1.0, False
        self._travel: list[tuple[float, float]] = []  # of each axis's count, under soft limits
        self._origin: list[float] | None = None  # None while the count is in doubt
        self._work_offset: list[float] | None = None
        self._goal: list[float] | None = None  # the count at the end of a move that is under way
        self._homing, self._unanswered_stops = False, 0

    def connect(self) -> None:
        """Get in step, bring it to rest, and read the settings that matter. None is written."""
        self._link.open()
        self._origin = self._work_offset = None
        self.stop()
        build = dict(line.strip("[]").partition(":")[::2] for line in self._command("$I"))
        if "VER" not in build:
            raise self._link.fault("expected the version of GRBL 1.1")
        stored = dict(line.partition("=")[::2] for line in self._command("$$"))
        self._unit = MM_PER_INCH if stored.get("$13") == "1" else 1.0
        self._travel = _soft_limits(stored, build.get("OPT", ""), self._letters)
        if stored.get("$1", "255") != "255" and not self._identity:
            logger.warning(
                "GRBL releases its motors between moves, so a cable can turn the table unseen. "
                "Set $1=255 to hold them."
            )
        self._identity = f"GRBL {build['VER'].strip(':')}"

    def count_holds(self) -> bool:
        """Whether it is proved not to have restarted since `find_origin`."""
        return bool(self._origin) and (not self._shows_mark or self._marked())

    def find_origin(self) -> bool:
        """Decide where the table is. True if the count was lost, so that it homed or was told."""
        self._origin = None
        (state, count), note = self._status(), self._file.read()
        origin = None if state == "Alarm" else self._origin_if_held(note, count)
        if origin:
            afresh = False
        elif self._settings.home:
            self._file.write_lost(None)
            self._homing = True
            self._command("$H", HOMING_S)
            self._homing, origin, count, afresh = False, self._zero, self._status()[1], True
        elif state == "Alarm":
            raise UnsafeError(
                "GRBL is locked by an alarm, so its position is in doubt. Set home = true if it "
                "has homing switches; else turn the table to zero by hand and restart GRBL"
            )
        else:
            origin, afresh = list(map(sub, self._recall(note), count)), True
        self._file.write(origin, list(map(add, origin, count)))
        self._set_feed()
        self._command(MARK, optional=True)
        self._shows_mark = self._marked()
        if self._status()[1] != count:
            raise InstrumentError("GRBL has restarted")
        self._origin = origin
        return afresh

    def move_to(self, *angles_deg: float) -> None:
        """Start a move, having noted on disk that one is under way."""
        origin = self._known_origin()
        self._file.write(origin, None)
        self._goal = list(map(sub, angles_deg, origin))
        words = " ".join(map("{}{:.3f}".format, self._letters, self._goal))
        self._send_move(f"G21 G90 G94 G53 G1 {words}")

    def moving(self) -> bool:
        """Whether a move is under way. An alarm or a hold is raised here."""
        state, count = self._status()
        if state.startswith(("Alarm", "Hold", "Door")):
            self._origin = None if state == "Alarm" else self._origin
            raise UnsafeError(f"GRBL has halted in the state {state}; look at its switches")
        # Just after a command it may still be idle, so the count must have arrived too.
        if self._goal and state == "Idle" and self._near(count, self._goal):
            self._note_rest(state, count)
        return state != "Idle"

    def position(self) -> list[float]:
        """Each axis's angle."""
        return list(map(add, self._known_origin(), self._status()[1]))

    def limits(self) -> list[tuple[float, float]]:
        """Its soft limits, if they are on."""
        spans = zip(self._known_origin(), self._travel, strict=False)
        return [(origin + low, origin + high) for origin, (low, high) in spans]

    def stop(self) -> None:
        """Slow down, and only then reset: that drops the queued move and keeps the count."""
        if self._homing or self._unanswered_stops > 1:  # homing and a limit alarm ignore a hold
            self._reset()
        elif self._unanswered_stops or (self._goal and self._origin):
            self._link.send(HOLD)
        try:
            state, count = self._status()
        except NoAnswerError:
            self._unanswered_stops += 1
            raise
        self._unanswered_stops, deadline = 0, time.monotonic() + self._settings.stall_s
        while state.startswith(("Run", "Jog", "Hold:1")) and time.monotonic() < deadline:
            self._link.send(HOLD)
            pause(HOLD_POLL_S)
            state, count = self._status()
        if self._goal and state in ("Idle", "Hold:0"):
            self._note_rest(state, count)
        if state not in ("Idle", "Alarm"):
            self._reset()
        self._origin, self._goal = self._origin if state == "Idle" else None, None

    def _send_move(self, line: str) -> None:
        self._command(line + f" {MARK}" * self._shows_mark)

    def _set_feed(self) -> None:
        """Moves name no feed rate, so a controller that has restarted since refuses them."""
        self._command(f"G21 G94 {self._feed}")

    def _known_origin(self) -> list[float]:
        if not self._origin:
            raise InstrumentError("GRBL may have restarted")
        return self._origin

    def _note_rest(self, state: str, count: list[float]) -> None:
        """A move is over. A count of zero could also be that of a restart."""
        goal, self._goal = self._goal, None
        if not any(count):
            can_ask = self._shows_mark and state == "Idle"
            if not (self._marked() if can_ask else goal and self._near(count, goal)):
                self._origin = None
        if self._origin:
            self._file.write(self._origin, list(map(add, self._origin, count)))

    def _reset(self) -> None:
        """This clears the mark, but not the count."""
        self._link.send(RESET)
        self._origin = self._work_offset = None
        self._homing = False
        while not self._link.read_line().startswith("Grbl"):
            pass

    def _marked(self) -> bool:
        """A restart's banner can be lost, but the mark cannot survive it."""
        return any(MARK in line.strip("[]").split() for line in self._command("$G", optional=True))

    def _origin_if_held(self, note: LastPosition | None, count: list[float]) -> list[float] | None:
        """Where the count starts from, if something shows that it still holds."""
        marked = self._marked()
        if not note:
            if self._settings.home:
                return self._zero if marked and not self._file.cleared else None
            return list(map(sub, self._zero, count)) if self._file.cleared else self._zero
        if note.lost:
            return None
        if not note.rest:  # a restart in that move would have left neither a mark nor a count
            return note.origin if marked or any(count) else None
        if marked and any(count):
            return note.origin
        origin = list(map(sub, note.rest, count))
        return origin if self._near(origin, note.origin) else None

    def _near(self, count: list[float], other: list[float]) -> bool:
        return apart(count, other) <= self._settings.tolerance_deg

    def _recall(self, note: LastPosition | None) -> list[float]:
        """Where the table is, after the count has been lost."""
        assert note is not None
        recent = self._shows_mark or time.time() - note.time < UNTOUCHED_S
        if note.rest and note.process == os.getpid() and recent and not note.lost:
            return note.rest
        place = note.place(self._settings)
        problem = f"GRBL has lost its count, as after a restart; the table was last {place}."
        if has_operator():
            expected = note.rest or self._zero
            return list(
                ask_position(f"{problem} It should be at {self._words(expected)}.", expected)
            )
        self._file.write_lost(note.rest)
        raise UnsafeError(
            f"{problem} Nothing was moved. Turn it to zero by hand and {self._file.remedy}, or run "
            "this from a terminal and type its angle, or set home = true if it has homing switches"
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
            state = "Alarm" if state.startswith("Alarm") else state  # grblHAL may add its number
            self._work_offset = self._chosen(offset) if offset else self._work_offset
            if shift := self._zero if frame == "M" else self._work_offset:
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
            if line.startswith("error"):
                if optional:
                    break
                self._goal = None
                raise self._link.fault("GRBL refused")
            lines.append(line)
        return lines

    def _line(self) -> str:
        """The next line. An alarm or a restart, which it announces unasked, is raised here."""
        line = self._link.read_line()
        if line.startswith("ALARM"):
            cause = ALARMS.get(line, "look at its switches")
            error = self._link.fault(f"GRBL is in the state Alarm: {cause}", UnsafeError)
            if line in LIMIT_ALARMS:
                with suppress(InstrumentError):  # the next stop tries again
                    self._link.read_line()  # it ignores a reset until it has asked for one
                    self._reset()
        elif line.startswith("Grbl") and self._origin:
            error = InstrumentError("GRBL has restarted")
        else:
            return line
        if self._goal:
            self._file.write_lost(None)
        self._origin, self._homing = None, False
        raise error


class FirstRevision(Grbl):
    """Sends what recordings of revision 1 hold. Only a replay builds it."""

    def position(self) -> list[float]:
        if not self._origin:
            self.find_origin()
        return super().position()

    def move_to(self, *angles_deg: float) -> None:
        if not self.count_holds():
            self.find_origin()
        super().move_to(*angles_deg)

    def stop(self) -> None:
        self._goal = None
        super().stop()
        self._note_rest("Idle", self._zero)

    def _send_move(self, line: str) -> None:
        self._command(f"{line} {self._feed}")

    def _set_feed(self) -> None:
        pass

    def _note_rest(self, state: str, count: list[float]) -> None:
        self._goal, self._origin = None, self._origin if self.count_holds() else None
        if self._origin:
            self._file.write(self._origin, self.position())


def _soft_limits(
    stored: dict[str, str], options: str, letters: tuple[str, ...]
) -> list[tuple[float, float]]:
    """An axis's travel ends at zero, unless the firmware was built to put zero at the switch."""
    if stored.get("$20") != "1":
        return []
    zero_at_switch = "Z" in options.partition(",")[0]
    limits = []
    for axis in map("XYZ".index, letters):
        travel = float(stored.get(f"$13{axis}", "inf"))
        upwards = zero_at_switch and int(stored.get("$23", "0")) >> axis & 1
        limits.append((0.0, travel) if upwards else (-travel, 0.0))
    return limits
