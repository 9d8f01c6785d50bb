"""A run's record: opens or resumes its log, and says in it how the run ended."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...data import Log, LogWriter, read_log, write_log
from ...data.log.reader import Rows
from ...data.log.series import numbered_path, series
from ...data.saving import absolute, as_given
from ..analysis.fitting import remembered_looks
from ..bench.changes import require_same_bench, require_same_instruments
from ..bench.plan import Plan

_CARRIED_OVER = ("instruments", "noise", "positioner")
_PIECE = 5000  # rows read at once
_ALL = slice(None)


class Logbook:
    """The log being written. A tracking run goes on to a new file whenever one is full."""

    def __init__(self, plan: Plan, first: Path, resume: bool, files: ExitStack) -> None:
        self._given, first = first, absolute(first)
        self._plan, self._first, self._files = plan, first, files
        in_series = plan.looks_per_file is not None
        self._number = max(len(series(first)), 1) if resume and in_series else 1
        self.resumed = resume and first.exists()
        if self.resumed:
            self.writer = files.enter_context(write_log(numbered_path(first, self._number)))
            require_same_bench(self.writer.found, plan.header)
            for warning in self.writer.found.warnings:
                logging.getLogger(__name__).warning(warning)
        elif in_series and numbered_path(first, 2).exists() and not first.exists():
            raise FileExistsError(
                f"this run would go on in {numbered_path(first, 2)}, which exists already; "
                "choose another name for the log"
            )
        else:
            self.writer = files.enter_context(self._create(first_look=0))
        # From the first file: a kill may have come before a later one was given them.
        origin = self.writer.found if self._number == 1 else read_log(first, slice(0))
        self._facts = {event: origin.latest(event) for event in _CARRIED_OVER}
        self.measuring = False

    @property
    def count(self) -> int:
        """Looks in this file and the ones before it."""
        return self.writer.found.header.first_look + self.writer.count

    @property
    def history(self) -> Rows:
        """The earlier looks that bring a fresh sequence to where a resumed run stopped."""
        return remembered_looks(self.writer.found, self.writer.found.looks)

    def begin(
        self, identities: Mapping[str, str], direction_deg: tuple[float, float] | None = None
    ) -> None:
        """Note which instruments answered, and any positioner's angle. Neither may change."""
        if known := self.fact("instruments"):
            require_same_instruments(self.writer.path, known["identities"], identities)
        else:
            self.note("instruments", identities=dict(identities))
        if direction_deg:
            self._note_direction(*direction_deg)
        if self.resumed:
            self._carry_over()
            self.writer.record("resumed", looks=self.count)
        self.measuring = True

    def fact(self, event: str) -> dict[str, Any]:
        """What was noted for the whole run under this name; empty if nothing was."""
        return self._facts[event]

    def note(self, event: str, **facts: Any) -> None:
        """Record something that holds for every file of the run."""
        self._facts[event] = facts
        self.writer.record(event, **facts)

    def make_room(self) -> None:
        """Call before a look is measured, so that no reading waits on a new file."""
        if self.writer.count < self.writer.capacity:
            return
        full = self.writer
        with self._files.pop_all():
            self._number += 1
            self.writer = self._files.enter_context(self._create(first_look=self.count))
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
        return replace(log, path=as_given(log.path, self._given))

    def statuses(self) -> NDArray[np.int8]:
        """Those of this file's looks, read in pieces so that memory stays flat."""
        starts = range(0, self.writer.count + 1, _PIECE)
        pieces = (self.peek(slice(at, at + _PIECE)) for at in starts)
        return np.concatenate([piece.looks.status.copy() for piece in pieces])

    def _note_direction(self, azimuth_deg: float, elevation_deg: float) -> None:
        now, table = (
            {"azimuth_deg": azimuth_deg, "elevation_deg": elevation_deg},
            self._plan.bench.positioner,
        )
        if not (known := self.fact("positioner")):
            self.note("positioner", **now)
        # Each of the two readings may lie a tolerance from the target.
        elif table and any(abs(known[key] - now[key]) > 2 * table.tolerance_deg for key in now):
            raise ValueError(
                f"cannot resume {self.writer.path}: it was measured at azimuth "
                f"{known['azimuth_deg']:g}° and elevation {known['elevation_deg']:g}°, but the "
                f"positioner is at {azimuth_deg:g}° and {elevation_deg:g}°. Turn it back, or "
                "start a new log."
            )

    def _carry_over(self) -> None:
        """Give a later file of a tracking run the facts that it lacks."""
        for event, facts in self._facts.items():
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
        try:
            yield book
        except BaseException as error:
            if book.measuring:
                outcome = "failed" if isinstance(error, Exception) else "interrupted"
                book.writer.record("ended", outcome=outcome, message=str(error)[:1000])
            elif not book.resumed:  # nothing in it, so let the same command be tried again
                book.writer.file.remove()
            raise
