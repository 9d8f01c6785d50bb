"""The rules of a safe move, which are the same for every positioner.

`tracking.py` says when the position is known. Here, nothing is sent unless it is.
"""

import math
import signal
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from types import FrameType
from typing import Any

import numpy as np

from ..errors import InstrumentError, UnsafeError
from ..logs import get_logger
from ..process.signals import ENDING, handling
from ..process.stops import at_once, pause, refuse_after_stop
from .base import SAME_DEG, Direction, Position, PositionerSettings, apart
from .last_position import PositionFile
from .manual import ask_position, has_operator
from .tracking import SLIP_DEG, LostCountError, State, gaps, reads_zero, track_of

logger = get_logger(__name__)

# All chosen by judgement; no hardware was at hand.
POLL_S = (0.005, 0.2)  # the shorter ends a move promptly; GRBL asks for at most five polls a second
STILL_DEG = 0.02  # less than this is no motion, and no error
FLICKER = 0.1  # of the tolerance: so much may the reading of a table at rest change
START_S = 1.0  # a controller may still say that it is idle this long after a command


class Mount:
    """A positioner's driver, under the limits and the checks of its table."""

    def __init__(self, settings: PositionerSettings, driver: Any) -> None:
        for method in ("position", "stop"):
            if not callable(getattr(driver, method, None)):
                raise InstrumentError(f"a positioner needs a method {method}()")
        self._settings, self._driver, self._axes = settings, driver, settings.axes
        self._words = settings.in_words
        self._flicker_deg = FLICKER * settings.tolerance_deg
        self._track, self._file = track_of(settings), PositionFile(settings)
        self._counts = hasattr(driver, "count_holds")  # its steps, and keeps the position file
        self._keeps_note = settings.reads_position and not self._counts
        self._held: Position = ()  # where it has to be during a look
        self._sent = False  # whether it was sent there, and not just found there
        self._taut = False  # whether the play in its gears has been taken up from the usual side

    @property
    def direction_deg(self) -> Direction | None:
        """The source's direction, as last read; None while that is unknown."""
        known = self._sent or self._settings.reads_position
        known &= self._track.state is not State.LOST
        return self._settings.direction(self._position) if known else None

    def connect(self) -> Any:
        """Get in step, and end any move that a killed run or a fault left going."""
        queued = self._optional("connect")
        self._driver.stop()
        return queued

    def identify(self) -> str:
        """Model and serial number."""
        return str(self._optional("identify") or type(self._driver).__name__)

    def errors(self) -> list[str]:
        """Empty its error queue, if it has one."""
        return list(self._optional("errors") or ())

    def begin(self) -> None:
        """Learn where the table is and how far its controller lets it go."""
        settings = self._settings
        with self._noting_loss(), self._guarded():
            self._find_origin()
            if limits := self._optional("limits"):
                self._axes = tuple(
                    axis._replace(low=max(axis.low, low), high=min(axis.high, high))
                    for axis, (low, high) in zip(self._axes, limits, strict=False)
                )
            self._held = self._await_rest()
        self._heed_note()
        inside = [axis.clip(at) for axis, at in zip(settings.axes, self._held, strict=True)]
        if settings.reads_position and apart(inside, self._held) > settings.tolerance_deg:
            logger.warning(
                "The positioner reads %s, which is outside its limits. Check its zero and its "
                "cables.",
                self._words(self._held),
            )

    def targets(self, *pose: float | None) -> Position:
        """Each axis's position for an azimuth, elevation and roll; None leaves one where it is."""
        self._settings.check_reach([pose])
        direction, targets = self._settings.of_axes(pose), []
        for asked, own, angle, held in zip(
            self._settings.axes, self._axes, direction, self._held, strict=False
        ):
            angle = asked.from_scale(held) if angle is None else angle
            asked.target(angle)
            targets.append(own.target(angle, "the limits set in the controller"))
        return tuple(targets)

    def move(self, targets: Position) -> Direction:
        """Go to these `targets` from the usual side, settle, and give the direction read there."""
        self._sent &= targets == self._held
        self._go(targets)
        self._held, self._sent = targets, True
        return self._settings.direction(self._position)

    def verify(self) -> None:
        """After a look: read the position again. If it has slipped, go back and refuse the look."""
        self._optional("verify")
        with self._noting_loss():
            homed = self._find_origin()
            slip_deg = apart(self._read(), self._held)
        at_rest = self._track.state is State.AT_REST
        if at_rest and self._near(self._held):
            return
        problem = f"it moved from {self._words(self._held)} to {self._words(self._position)}"
        if not self._sent:
            raise UnsafeError(f"{problem}, where this run did not send it")
        if at_rest and slip_deg > SLIP_DEG and not homed:
            raise UnsafeError(f"{problem} during a look, which is too far for a slip")
        self._go(self._held)
        raise InstrumentError(f"{problem} during a look, and has been turned back")

    def stop(self) -> None:
        """Halt the motor where it is."""
        self._driver.stop()

    @property
    def _position(self) -> Position:
        return self._track.position

    def _find_origin(self) -> bool:
        """Let a driver that counts steps prove its count; True if it had to home or to ask."""
        if not self._counts or self._track.state is State.LOST or self._driver.count_holds():
            return False
        with self._guarded():  # homing is a move
            if afresh := bool(self._driver.find_origin()):
                self._track.state, self._taut = State.UNKNOWN, False
        return afresh

    def _heed_note(self) -> None:
        """A count that was lost, or has fallen to zero since the last run, must be put right."""
        note = self._file.read() if self._keeps_note else None
        doubted = note and (note.lost or reads_zero(self._held))
        if note and doubted and not (note.rest and self._near(note.rest)):
            cause = "lost its count in an earlier run" if note.lost else "may have lost its count"
            place, reading = note.place(self._settings), self._words(self._held)
            problem = f"it {cause}. The table was last {place}, and it reads {reading}."
            request = f"Check the positioner: {problem} See where the table really is."
            if not (has_operator() and self._near(ask_position(request, note.rest or self._held))):
                self._track.state = State.LOST
                self._file.write_lost(note.rest)
                raise LostCountError(f"{problem} {self._advice}")
        self._note()

    def _note(self) -> None:
        """Leave the next run what it needs to see a restart, even if this one is killed."""
        if self._keeps_note and self._track.state is not State.LOST:
            try:
                self._file.write([0.0] * len(self._axes), self._track.rest)
            except UnsafeError as error:
                self._keeps_note = False
                logger.warning("The next run may not see a restart of the positioner: %s", error)

    def _go(self, targets: Position) -> None:
        try:
            with self._noting_loss(), self._guarded():
                self._approach(targets)
        finally:
            self._note()

    def _approach(self, targets: Position) -> None:
        self._find_origin()
        start = self._read()
        taut = self._taut and self._near(self._held)
        if taut and targets == self._held:
            return
        self._refuse_the_long_way(targets)
        run_ups = [
            self._settings.run_up(*each, taut)
            for each in zip(self._axes, self._held if taut else start, targets, strict=True)
        ]
        self._taut = False
        if any(turn is not None for turn in run_ups):
            pairs = zip(run_ups, targets, strict=True)
            self._reach(tuple(end if turn is None else turn for turn, end in pairs), 0)
        self._reach(targets, self._settings.settle_s)
        self._taut = True

    def _refuse_the_long_way(self, targets: Position) -> None:
        """A table that reads 350° and has limits of ±90° is probably at -10°."""
        for axis, at, target in zip(self._settings.axes, self._position, targets, strict=True):
            if abs(at - axis.clip(at)) > SLIP_DEG and abs(target - at) > 180:
                raise UnsafeError(
                    f"it reads {axis.name} {at:g}°, outside its limits, and would go the long way "
                    f"round to {target:g}°. Nothing was moved. Check that the limits and "
                    f"{axis.name}_zero_deg are on its own scale, or turn it from its own controls"
                )

    def _reach(self, goal: Position, settle_s: float) -> None:
        """A restart on the way to zero would pass for the arrival, so that step is kept short."""
        tolerance = self._settings.tolerance_deg
        short = math.ceil(2 * tolerance)  # in whole degrees, which every controller takes
        far = max(map(abs, self._position)) > short + tolerance
        watched = self._settings.reads_position and self._track.can_be_watched
        if far and watched and self._track.near_zero(goal):
            pairs = zip(self._axes, self._position, strict=True)
            beside = tuple(axis.clip(min(max(at, -short), short)) for axis, at in pairs)
            self._travel(beside, 0, short / 2)
        self._travel(goal, settle_s, tolerance)

    def _travel(self, goal: Position, settle_s: float, tolerance_deg: float) -> None:
        self._track.set_off(goal)
        self._note()
        refuse_after_stop()
        self._driver.move_to(*goal)
        try:
            problem = self._watch(goal, settle_s, tolerance_deg)
        except Exception as error:
            self._track.halt(unwatched=not isinstance(error, UnsafeError))
            raise
        if problem:
            self._track.halt()
            self._read()  # a lost count would be the true cause
            raise UnsafeError(problem)
        self._track.state = State.AT_REST

    def _watch(self, goal: Position, settle_s: float, tolerance_deg: float) -> str:
        """Follow a move to its end, and say what went wrong; "" if nothing did."""
        start, began = self._position, time.monotonic()
        nearest, gained_at = gaps(start, goal), began
        while True:
            idle = not self._optional("moving")
            left, now = gaps(self._read(), goal), time.monotonic()
            covered = apart(self._position, start)
            started = covered > STILL_DEG or left.max() <= STILL_DEG or now - began > START_S
            arrived = idle and started and left.max() <= tolerance_deg
            if arrived and self._stays(goal, settle_s, tolerance_deg):
                return ""
            where = f"at {self._words(self._position)} on its way to {self._words(goal)}"
            if (left > nearest + SLIP_DEG).any():
                return f"it was turning the wrong way {where}, and has been stopped"
            if (gains := left < nearest - STILL_DEG).any():
                nearest, gained_at = np.where(gains, left, nearest), now
            elif now - gained_at > self._settings.stall_s + (0 if started else START_S):
                return (
                    f"it stalled {where}, and has been stopped. Look for a taut cable or a limit "
                    "switch; if it cannot come nearer than this, raise tolerance_deg"
                )
            left_s = (now - began) * (left.max() / covered if covered else 1)
            pause(min(max(left_s, POLL_S[0]), POLL_S[1]))

    def _stays(self, targets: Position, settle_s: float, tolerance_deg: float) -> bool:
        """Whether a table that is near its targets has come to rest there."""
        reached = self._position
        # Anywhere but on its targets it may still be on its way, with its busy flag late.
        if (short_deg := apart(reached, targets)) > SAME_DEG:
            settle_s = max(settle_s, POLL_S[1] if short_deg > STILL_DEG else POLL_S[0])
        if settle_s:
            pause(settle_s)
            self._read()
        near = apart(self._position, targets) <= tolerance_deg
        return near and apart(self._position, reached) <= self._flicker_deg

    def _await_rest(self) -> Position:
        """A table that was stopped in the middle of a move may still be slowing down."""
        deadline = time.monotonic() + self._settings.stall_s
        wait_s, before = POLL_S[0], self._read()
        while True:
            pause(wait_s)
            idle, self._track.state = not self._optional("moving"), State.UNKNOWN
            if apart(self._read(), before) <= self._flicker_deg and idle:
                return self._position
            if time.monotonic() > deadline:
                raise UnsafeError("it keeps moving after being told to stop: stop it by hand")
            wait_s, before = POLL_S[1], self._position

    def _read(self) -> Position:
        asked_at = time.monotonic()
        read = np.atleast_1d(np.asarray(self._driver.position(), float)).tolist()
        position = tuple(read[: len(self._axes)])
        if len(position) < len(self._axes) or not all(map(math.isfinite, position)):
            raise InstrumentError(f"its position must be one angle for each axis, not {read}")
        self._track.take(position, asked_at)
        return position

    def _near(self, position: Sequence[float]) -> bool:
        return apart(self._position, position) <= self._settings.tolerance_deg

    def _optional(self, method: str) -> Any:
        return getattr(self._driver, method)() if hasattr(self._driver, method) else None

    @property
    def _advice(self) -> str:
        mend = "Make the controller read the angle at which the table really is"
        if self._counts:  # its driver starts again from zero
            mend = "Turn the table to zero by hand"
        return f"Nothing moves until that is put right. {mend}, and {self._file.remedy}"

    @contextmanager
    def _noting_loss(self) -> Iterator[None]:
        """A lost count is noted on disk, so that the next run does not start from it."""
        try:
            yield
        except LostCountError as error:
            if self._track.state is not State.LOST:
                rest = self._position if self._track.state is State.AT_REST else None
                self._track.state = State.LOST
                self._file.write_lost(rest)
            raise LostCountError(f"{error}. {self._advice}") from None

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        """Stop the motor on any way out. A signal, which elsewhere can wait, is one at once."""
        usual = {int(number): signal.getsignal(number) for number in ENDING}

        def interrupt(number: int, frame: FrameType | None) -> None:
            if callable(handler := usual[number]):
                handler(number, frame)
            raise KeyboardInterrupt

        try:
            with handling(interrupt), at_once():
                yield
        except BaseException:
            self._track.halt()
            with suppress(Exception):  # the rig stops it again, and says so if that fails too
                self._driver.stop()
            raise
