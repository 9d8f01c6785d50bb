"""When a table's position counts as known. `Mount` puts every reading to these rules.

| State | The table | A reading is believed |
|---|---|---|
| UNKNOWN | has not been read, or has just been homed | as it is |
| AT_REST | stands | if it could have turned so far, and has not fallen to zero |
| MOVING | turns to a goal | if it could have turned so far, and is not a zero off its path |
| HALTED | was stopped on its way | if it could have turned so far, on its path, and not to zero |
| LOST | gave a reading that was not believed | never |

Zero is what a controller reads after a restart, wherever its table is.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from enum import Enum, auto

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import UnsafeError
from .base import SAME_DEG, Position, PositionerSettings, apart

# Chosen by judgement. tests/drivers/positioners/test_mishaps.py notices a rule that is too lax,
# and the `positioner_kills` benchmark one that is too strict.
SLIP_DEG = 5.0  # so far may a table spring back or overshoot, in no time at all
SPEED_MARGIN = 4.0  # a table that gathers speed evenly goes up to three times as far as just before


class State(Enum):
    """What is known of the table."""

    UNKNOWN = auto()
    AT_REST = auto()
    MOVING = auto()
    HALTED = auto()
    LOST = auto()


class LostCountError(UnsafeError):
    """The controller's reading cannot be where the table is."""


class Track:
    """The readings of one table, in order."""

    def __init__(self, settings: PositionerSettings) -> None:
        self.state = State.UNKNOWN
        self.position: Position = ()  # the last reading that was believed
        self._settings, self._words = settings, settings.in_words
        self._has_moved = self._seen_midway = False
        self._start: Position = ()  # of the last move
        self._goal: Position = ()
        self._off_zero = False  # whether this move has taken, or must have taken, it from zero
        self._asked_at = self._answered_at = 0.0  # of the last reading
        axes = len(settings.axes)
        self._changed_at = np.zeros(axes)  # some controllers renew their reading only now and then
        self._speed = np.full(axes, settings.speed_deg_per_s)  # or the fastest seen, if more
        self._timed_deg = np.zeros(axes)  # how far it has been watched turning
        self._leap_speed = np.zeros(axes)  # what the last reading took, if not a restart

    @property
    def can_be_watched(self) -> bool:
        """False while every move has been over by its first reading, as when `move_to` waits."""
        return self._seen_midway or not self._has_moved

    @property
    def rest(self) -> Position | None:
        """Where the next run should find the table; None if it may be anywhere on its way."""
        if self.state is State.AT_REST or (self.state is State.HALTED and not self._off_zero):
            return self.position
        return self._goal if self.near_zero(self._goal) else None

    def set_off(self, goal: Position) -> None:
        """A move is about to be sent."""
        self.state, self._goal, self._start = State.MOVING, goal, self.position
        self._off_zero = not self.near_zero(self.position)
        self._changed_at[:] = time.monotonic()

    def halt(self, unwatched: bool = False) -> None:
        """A move has been cut short; `unwatched`, if it ran on while the link had failed."""
        if self.state is State.MOVING:
            self.state, self._off_zero = State.HALTED, self._off_zero or unwatched

    def near_zero(self, position: Position) -> bool:
        """Whether a restart here would change the reading by no more than the tolerance."""
        return max(map(abs, position)) <= self._settings.tolerance_deg

    def take(self, reading: Position, asked_at: float) -> None:
        """Believe a reading, or raise."""
        if self.state is State.LOST:
            raise LostCountError("it has lost its count")
        now, needed, self._leap_speed = time.monotonic(), self._leap_speed, 0 * self._leap_speed
        if self.state is State.UNKNOWN:
            self.state = State.AT_REST
        elif self._settings.reads_position and (problem := self._doubt(reading, now)):
            raise LostCountError(
                f"it has lost its count: it read {self._words(self.position)} and then "
                f"{self._words(reading)}, {problem}"
            )
        if self.state is State.MOVING:
            self._time(reading, asked_at)
        if (needed > SPEED_MARGIN * self._speed).any():
            raise LostCountError(
                f"it has lost its count: it read {self._words(self._start)} and then "
                f"{self._words(self.position)}, as it would after a restart"
            )
        self.position, self._asked_at, self._answered_at = reading, asked_at, now

    def _doubt(self, reading: Position, now: float) -> str:
        """Why this reading cannot follow the last one; "" if it can."""
        last, goal, tolerance = self.position, self._goal, self._settings.tolerance_deg
        if reads_zero(reading) and self._zero_is_false(reading):
            return "as it would after a restart"
        if apart(reading, last) <= tolerance:
            return ""
        steps, too_far = gaps(reading, last), "which is further than it could have turned"
        if self.state is State.AT_REST:
            reach_deg = self._settings.speed_deg_per_s * (now - self._asked_at)
            return too_far if steps.max() > SLIP_DEG + reach_deg else ""
        # `speed_deg_per_s` is only an estimate, so a move is judged once one has been timed.
        elapsed_s, timed = now - self._changed_at, self._timed_deg >= SLIP_DEG
        excess = steps - SPEED_MARGIN * self._speed * elapsed_s
        if (timed & (excess > SLIP_DEG)).any():
            return too_far
        # A restart just before the command shows as a move that has set off from zero.
        just_begun = last == self._start and apart(reading, goal) > tolerance
        leapt = (timed | just_begun) & (excess > tolerance)
        fell_back = just_begun & (gaps(reading, goal) > gaps(last, goal) + tolerance)
        from_zero = (np.abs(reading) <= self._speed * elapsed_s) & (np.multiply(reading, goal) >= 0)
        if from_zero.all() and (leapt | fell_back).any():
            untimed = self.state is State.MOVING and just_begun and not timed.any()
            if not (untimed and between(reading, [last, goal], tolerance)):
                return "as it would after a restart"
            # A fast table that crosses zero reads so too. Its next reading shows its speed.
            self._leap_speed = (steps - tolerance) / np.maximum(elapsed_s, 1e-6)
        if self.state is State.HALTED and not between(reading, [last, goal], SLIP_DEG):
            return f"which is not on its way to {self._words(goal)}"
        return ""

    def _zero_is_false(self, reading: Position) -> bool:
        if self.state is State.AT_REST:
            return not self.near_zero(self.position)
        if self.near_zero(self._goal) or not self._off_zero:
            return False
        path = [self.position, self._goal]
        return self.state is State.HALTED or not between(
            reading, path, self._settings.tolerance_deg
        )

    def _time(self, reading: Position, asked_at: float) -> None:
        """Learn each axis's speed. A slow link or a busy computer can only make it seem higher."""
        tolerance, steps = self._settings.tolerance_deg, gaps(reading, self.position)
        turned = np.maximum(steps - tolerance, 0)  # a reading may be rounded
        if not self._leap_speed.any():  # a leap cannot vouch for itself
            self._speed = np.maximum(self._speed, turned / max(asked_at - self._answered_at, 1e-6))
        midway = (gaps(self.position, self._start) > 0) & (gaps(reading, self._goal) > tolerance)
        self._timed_deg += turned * midway
        self._has_moved |= bool(turned.any())
        self._seen_midway |= apart(reading, self._goal) > tolerance
        self._changed_at[steps > 0] = asked_at
        self._off_zero |= apart(reading, self._start) > 0 and not reads_zero(reading)


_kept: ContextVar[dict[tuple[str, ...], Track] | None] = ContextVar("tracks", default=None)


@contextmanager
def across_runs() -> Iterator[None]:
    """In this block, a run's first reading of a table must follow from the previous run's last."""
    token = _kept.set({})
    try:
        yield
    finally:
        _kept.reset(token)


def track_of(settings: PositionerSettings) -> Track:
    """A new track, or within `across_runs` the one that this table has."""
    kept, new = _kept.get(), Track(settings)
    names = (axis.name for axis in settings.axes)
    return new if kept is None else kept.setdefault((settings.address, *names), new)


def reads_zero(position: Position) -> bool:
    """Whether every axis reads what it would after a restart."""
    return max(map(abs, position)) <= SAME_DEG


def between(position: Position, ends: list[Position], margin_deg: float) -> bool:
    """Whether each axis lies within the span of these positions, or this near to it."""
    return bool(
        np.all(gaps(position, np.clip(position, np.min(ends, 0), np.max(ends, 0))) <= margin_deg)
    )


def gaps(position: ArrayLike, other: ArrayLike) -> NDArray[np.float64]:
    """How far apart two positions are on each axis."""
    return np.asarray(np.abs(np.subtract(position, other)), float)
