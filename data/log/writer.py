"""Writes a log, a row at a time or whole."""

import math
import os
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from io import FileIO
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike, NDArray

from ..saving import absolute, locked
from .committing import JournalWriter, TableWriter, offset_of, writing
from .creation import drafted_log
from .guarding import OpenFile
from .hdf5 import open_file
from .layout import CHECKS, ESTIMATES, LOOKS, REFERENCE, SWEEPS, Header, Look, Snapshot, capacities
from .reader import read_log
from .scenes import NamedBeams, Scenes, add_part


class LogWriter(JournalWriter):
    """The one writer of a log. What a method has written survives any crash once it returns."""

    def __init__(self, path: Path, file: FileIO | OpenFile) -> None:
        file = file if isinstance(file, OpenFile) else OpenFile(path, file)
        self.found = found = read_log(file.path)  # as it was when opened
        tables = capacities(found.header, found.capacity)
        with open_file(file.path) as layout:
            super().__init__(file, layout, found.events)
            self._tables = {
                table: TableWriter(file, layout[f"/{table.group}"], table.dtype(found.header))
                for table in tables
            }
            room = layout.get("answer")  # which the logs of earlier releases lack
            self._answer = (offset_of(room), room.nbytes) if room else (0, 0)
        for table, rows in self._tables.items():
            rows.commit(found.counts[table.axis])  # forgets a torn tail
        self._looks, self._sweeps = self._tables[LOOKS], self._tables.get(SWEEPS)

    @property
    def count(self) -> int:
        """Looks committed."""
        return self._looks.count

    @property
    def capacity(self) -> int:
        """Looks that the file has room for."""
        return self._looks.capacity

    def append(self, look: Look, s21: ArrayLike | None = None) -> None:
        """Commit the next look, with its S21 at each frequency if the header has a sweep."""
        if sweeps := self._sweeps:
            sweeps.commit(self.count)  # first, so that no look is committed without its sweep
            sweeps.append((look.time, math.nan if s21 is None else s21))
        self._looks.append(look)
        self._sync_when_due()

    def append_reference(self, look: Look) -> None:
        """Commit a repeat of the reference look."""
        self._tables[REFERENCE].append_or_replace_last(look)

    def append_estimate(self, snapshot: Snapshot) -> None:
        """Commit an online estimate."""
        self._tables[ESTIMATES].append_or_replace_last(snapshot)

    def record_checks(self, *looks: Look) -> None:
        """The strongest look and the commanded beam, as measured in turn at the end."""
        self._tables[CHECKS].commit(0)
        for look in looks:
            self._tables[CHECKS].append(look)

    def end(self, answer: str, /, **facts: Any) -> None:
        """Record the `ended` event, after the text of the run's answer if there is room for it.

        The event holds the answer's checksum, so no torn or outdated answer is ever believed.
        """
        (offset, room), text = self._answer, answer.encode()
        if 0 < len(text) <= room:
            self.file.write([text.ljust(room, b"\0")], [offset])
            self.sync()
            facts["answer_crc32"] = zlib.crc32(text)
        self.record("ended", **facts)


@contextmanager
def write_log(
    path: str | os.PathLike[str], header: Header | None = None, looks: int = 0, references: int = 0
) -> Iterator[LogWriter]:
    """Create a log with room for so many rows or, with no header, go on with an existing one."""
    path = absolute(path)
    if header is None and not path.is_file():
        raise FileNotFoundError(f"there is no log {path} to go on with")
    draft = None if header is None else drafted_log(path, header, looks, references)
    with writing(path, partial(LogWriter, path), draft) as writer:
        yield writer


def save_log(
    path: Path,
    header: Header,
    looks: NDArray[Any],
    events: Mapping[str, Mapping[str, Any]],
    parts: Iterable[NamedBeams | Scenes] = (),
) -> None:
    """Write a finished log with any codebook and scenes. It appears whole or not at all."""
    path = absolute(path)
    with locked(path), drafted_log(path, header, max(len(looks), 1), 0) as draft:
        with OpenFile(draft) as file:
            writer = LogWriter(draft, file)
            writer._looks.fill(looks)
            for event, facts in events.items():
                writer.record(event, **facts)
        for part in parts:
            add_part(draft, part)
