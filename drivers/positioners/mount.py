"""The rules of a safe move, which are the same for every positioner."""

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
from ..process.stops import at_once, pause
from .base import Direction, PositionerSettings, in_words

logger = get_logger(__name__)

Position = tuple[float, ...]  # of each axis, on the positioner's own scale

# All chosen by judgement; no hardware was at hand.
POLL_S = (0.005, 0.2)  # the shorter ends a move promptly; GRBL asks for at most five polls a second
STILL_DEG = 0.02  # less than this is no motion, and no error
FLICKER = 0.1  # of the tolerance: so much may the reading of a table at rest change
START_S = 1.0  # a controller may still say that it is idle this long after a command
RUNAWAY_DEG = 5.0  # of ground lost, beyond any overshoot, at which the motor is stopped


class Mount:
    """A positioner's driver, under the limits and the checks of its table."""

    def __init__(self, settings: PositionerSettings, driver: Any) -> None:
        for method in ("position", "stop"):
            if not callable(getattr(driver, method, None)):
                raise InstrumentError(f"a positioner needs a method {method}()")
        self._settings, self._driver, self._axes = settings, driver, settings.axes
        self._flicker_deg = FLICKER * settings.tolerance_deg
        self._position: Position = ()  # as last read
        self._held: Position = ()  # where it has to be during a look
        self._sent = False  # whether it was sent there, and not just found there

    @property
    def direction_deg(self) -> Direction | None:
        """The source's direction, as last read; None while that is unknown."""
        known = self._sent or self._settings.reads_position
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
        with self._guarded():
            if limits := self._optional("limits"):
                self._axes = tuple(
                    axis._replace(low=max(axis.low, low), high=min(axis.high, high))
                    for axis, (low, high) in zip(self._axes, limits, strict=False)
                )
            self._held = self._await_rest()
        inside = [axis.clip(at) for axis, at in zip(settings.axes, self._held, strict=True)]
        if settings.reads_position and _apart(inside, self._held) > settings.tolerance_deg:
            logger.warning(
                "The positioner reads %s, which is outside its limits. Check its zero and its "
                "cables.",
                in_words(self._held),
            )

    def targets(self, azimuth_deg: float | None, elevation_deg: float | None) -> Position:
        """Each axis's position for a direction; None leaves an axis where it is."""
        self._settings.require_axis(elevation_deg)
        direction, targets = (azimuth_deg, elevation_deg), []
        for asked, own, angle, held in zip(
            self._settings.axes, self._axes, direction, self._held, strict=False
        ):
            angle = asked.from_scale(held) if angle is None else angle
            asked.target(angle)
            targets.append(own.target(angle, "the limits set in the controller"))
        return tuple(targets)

    def move(self, targets: Position) -> Direction:
        """Go to these `targets` from the usual side, settle, and give the direction read there."""
        settings = self._settings
        with self._guarded():
            start = self._read()
            taut = self._sent and _apart(start, self._held) <= settings.tolerance_deg
            if taut and targets == self._held:
                return settings.direction(start)
            starts = self._held if taut else start
            run_ups = [
                settings.run_up(*each, taut)
                for each in zip(self._axes, starts, targets, strict=True)
            ]
            self._sent = False
            if any(turn is not None for turn in run_ups):
                pairs = zip(run_ups, targets, strict=True)
                self._travel(tuple(end if turn is None else turn for turn, end in pairs), 0)
            self._travel(targets, settings.settle_s)
            self._held, self._sent = targets, True
        return settings.direction(self._position)

    def verify(self) -> None:
        """After a look: read the position again. If it has slipped, go back and refuse the look."""
        self._optional("verify")
        if _apart(self._read(), self._held) <= self._settings.tolerance_deg:
            return
        problem = f"it moved from {in_words(self._held)} to {in_words(self._position)}"
        if not self._sent:
            raise UnsafeError(f"{problem}, where this run did not send it")
        self.move(self._held)
        raise InstrumentError(f"{problem} during a look, and has been turned back")

    def stop(self) -> None:
        """Halt the motor where it is."""
        self._driver.stop()

    def _travel(self, targets: Position, settle_s: float) -> None:
        settings, start = self._settings, self._position
        self._driver.move_to(*targets)
        began = gained_at = time.monotonic()
        nearest = _gaps(start, targets)
        while True:
            idle = not self._optional("moving")
            gaps, now = _gaps(self._read(), targets), time.monotonic()
            covered = _apart(self._position, start)
            started = covered > STILL_DEG or gaps.max() <= STILL_DEG or now - began > START_S
            arrived = idle and started and gaps.max() <= settings.tolerance_deg
            if arrived and self._stays(targets, settle_s):
                return
            where = f"at {in_words(self._position)} on its way to {in_words(targets)}"
            if (gaps > nearest + RUNAWAY_DEG).any():
                raise UnsafeError(f"it was turning the wrong way {where}, and has been stopped")
            if (gains := gaps < nearest - STILL_DEG).any():
                nearest, gained_at = np.where(gains, gaps, nearest), now
            elif now - gained_at > settings.stall_s + (0 if started else START_S):
                raise UnsafeError(
                    f"it stalled {where}, and has been stopped. Look for a taut cable or a limit "
                    "switch; if it cannot come nearer than this, raise tolerance_deg"
                )
            left_s = (now - began) * (gaps.max() / covered if covered else 1)
            pause(min(max(left_s, POLL_S[0]), POLL_S[1]))

    def _stays(self, targets: Position, settle_s: float) -> bool:
        """Whether a table that is near its targets has come to rest there."""
        reached = self._position
        if _apart(reached, targets) > STILL_DEG:  # it may only be slow, or its busy flag late
            settle_s = max(settle_s, POLL_S[1])
        if settle_s:
            pause(settle_s)
            self._read()
        near = _apart(self._position, targets) <= self._settings.tolerance_deg
        return near and _apart(self._position, reached) <= self._flicker_deg

    def _await_rest(self) -> Position:
        """A table that was stopped in the middle of a move may still be slowing down."""
        deadline = time.monotonic() + self._settings.stall_s
        wait_s, before = POLL_S[0], self._read()
        while True:
            pause(wait_s)
            idle = not self._optional("moving")
            if _apart(self._read(), before) <= self._flicker_deg and idle:
                return self._position
            if time.monotonic() > deadline:
                raise UnsafeError("it keeps moving after being told to stop: stop it by hand")
            wait_s, before = POLL_S[1], self._position

    def _read(self) -> Position:
        read = np.atleast_1d(np.asarray(self._driver.position(), float)).tolist()
        position = tuple(read[: len(self._axes)])
        if len(position) < len(self._axes) or not all(map(math.isfinite, position)):
            raise InstrumentError(f"its position must be one angle for each axis, not {read}")
        self._position = position
        return position

    def _optional(self, method: str) -> Any:
        return getattr(self._driver, method)() if hasattr(self._driver, method) else None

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
            with suppress(Exception):  # the rig stops it again, and says so if that fails too
                self._driver.stop()
            raise


def _gaps(position: Sequence[float], other: Sequence[float]) -> np.ndarray[Any, Any]:
    return np.abs(np.subtract(position, other))


def _apart(position: Sequence[float], other: Sequence[float]) -> float:
    return max(abs(a - b) for a, b in zip(position, other, strict=True))
