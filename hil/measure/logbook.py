"""A run's book: its log, which a tracking run continues in further files."""

import time
from collections import namedtuple
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from ...data import Log, LogWriter, Look, read_log, write_log
from ...data.log.layout import END_FIELDS, LOOKS, NO_NUMBER
from ...data.log.reader import Rows
from ...data.log.series import numbered_path, series
from ...data.saving import absolute, as_given
from ...drivers import Measurement, Rig
from ..analysis.fitting import remembered_looks
from ..bench.plan import Plan
from .book import STATUS_CODES, Book, Step, require_resumable

_PIECE = 5000  # rows read at once
_ALL = slice(None)


class Logbook(Book[Look]):
    """The log being written. A tracking run goes on to a new file whenever one is full."""

    writer: LogWriter

    def __init__(self, plan: Plan, first: Path, resume: bool, files: ExitStack) -> None:
        self._given, first = first, absolute(first)
        self._plan, self._first, self._files = plan, first, files
        in_series = plan.looks_per_file is not None
        self._number = max(len(series(first)), 1) if resume and in_series else 1
        self._channels = plan.bench.array.channels if plan.bench.array.wiring else slice(None)
        columns = LOOKS.columns(plan.header)
        self._wide: Any = namedtuple("Look", columns) if plan.header.is_wide else None
        if resumed := resume and first.exists():
            self.writer = files.enter_context(write_log(numbered_path(first, self._number)))
            require_resumable(self.writer.found, plan.header)
        elif in_series and numbered_path(first, 2).exists() and not first.exists():
            raise FileExistsError(
                f"this run would go on in {numbered_path(first, 2)}, which exists already; "
                "choose another name for the log"
            )
        else:
            self.writer = files.enter_context(self._create(first_look=0))
        # From the first file: a kill may have come before a later one was given them.
        origin = self.writer.found if self._number == 1 else read_log(first, slice(0))
        super().__init__(origin, resumed)
        self.count = self.writer.found.header.first_look + self.writer.count  # in all its files
        self._full_at = self.count - self.writer.count + self.writer.capacity

    @property
    def history(self) -> Rows:
        """The earlier looks that bring a fresh sequence to where a resumed run stopped."""
        return remembered_looks(self.writer.found, self.writer.found.looks)

    def row(self, step: Step, taken: Measurement) -> Look:
        """A look, with the very setting that it was read under."""
        setting = step.settings["array"]
        look = Look(
            time.time(),
            taken.power_watts,
            STATUS_CODES[taken.status],
            setting.weights,
            taken.readings_watts,
            *step.aim_deg,
            setting.phase_states[self._channels],
            setting.gain_states[self._channels],
            step.serving,
        )
        return self._widened(look, step) if self._wide else look

    def _widened(self, look: Look, step: Step) -> Look:
        """With the further columns of format 2. A numbered beam has the aim of its table."""
        columns: dict[str, Any] = look._asdict()
        aims = step.aim_deg, step.transmit_aim_deg
        for (role, end), aim in zip(self._plan.ends.items(), aims, strict=False):
            setting, channels = step.settings[role], end.steps.channels
            number = NO_NUMBER if setting.beam_number is None else setting.beam_number
            aim = end.beams.aims_deg[end.beams.rows[number]] if end.beams else aim
            states = setting.phase_states[channels], setting.gain_states[channels]
            own = zip(END_FIELDS, (setting.weights, *aim, *states, number), strict=True)
            columns |= {role.removesuffix("array") + name: value for name, value in own}
        return cast(Look, self._wide(**columns))

    def append(self, step: Step, taken: Measurement) -> Look:
        self.writer.append(look := self.row(step, taken), taken.s21)
        self.count += 1
        return look

    def append_reference(self, step: Step, taken: Measurement) -> None:
        self.writer.append_reference(self.row(step, taken))

    def begin(self, rig: Rig, simulated: bool) -> None:
        super().begin(rig, simulated)
        self._carry_over()

    def confirm_position(self, rig: Rig, simulated: bool) -> None:
        """A log is measured at one angle."""
        if not (rig.direction_deg and (table := self._plan.bench.positioner)):
            return
        now = dict(zip(("azimuth_deg", "elevation_deg"), rig.direction_deg, strict=True))
        if not (known := self.facts["positioner"]):
            self.note("positioner", **now)
        # Each of the two readings may lie a tolerance from the target.
        elif any(abs(known[key] - now[key]) > 2 * table.tolerance_deg for key in now):
            raise ValueError(
                f"cannot resume {self.writer.path}: it was measured at azimuth "
                f"{known['azimuth_deg']:g}° and elevation {known['elevation_deg']:g}°, but the "
                f"positioner is at {now['azimuth_deg']:g}° and {now['elevation_deg']:g}°. Turn it "
                "back, or start a new log."
            )

    def make_room(self) -> None:
        if self.count < self._full_at:
            return
        full = self.writer
        with self._files.pop_all():
            self._number += 1
            self.writer = self._files.enter_context(self._create(first_look=self.count))
            self._full_at += self.writer.capacity
            self._carry_over()
            full.record("ended", outcome="continued", message=f"in {self.writer.path.name}")

    def read(self, looks: slice = _ALL) -> Log:
        """What this run has committed to its current file, whatever has happened to its name."""
        self.writer.sync()
        return self.peek(looks)

    def peek(self, looks: slice = _ALL) -> Log:
        """The same for another thread, which gets an error until a moved file has been found."""
        log = read_log(self.writer.path, looks)
        if log.header.created != self.writer.found.header.created:
            raise OSError(f"another program has replaced {log.path}")
        return replace(log, path=as_given(log.path, numbered_path(self._given, self._number)))

    def statuses(self) -> NDArray[np.int8]:
        """Those of this file's looks, read in pieces so that memory stays flat."""
        starts = range(0, self.writer.count + 1, _PIECE)
        pieces = (self.peek(slice(at, at + _PIECE)) for at in starts)
        return np.concatenate([piece.looks.status.copy() for piece in pieces])

    def _carry_over(self) -> None:
        """Give a later file of a tracking run the facts that it lacks."""
        for event, facts in self.facts.items():
            if facts and self._number > 1 and not self.writer.found.latest(event):
                self.note(event, **{k: v for k, v in facts.items() if k not in ("event", "time")})

    def _create(self, first_look: int) -> AbstractContextManager[LogWriter]:
        header = replace(self._plan.header, first_look=first_look)
        path = numbered_path(self._first, self._number)
        return write_log(path, header, self._plan.capacity, self._plan.references)


@contextmanager
def open_logbook(plan: Plan, path: Path, resume: bool) -> Iterator[Logbook]:
    """Create or reopen the log. Whatever goes wrong while it is open is written in it."""
    with ExitStack() as files:
        book = Logbook(plan, path, resume, files)
        with book.noting_failure():
            yield book
