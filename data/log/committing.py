"""Commits rows and journal lines so that no crash can lose or tear one.

h5py lays the file out once. Rows then go into their reserved bytes by plain writes, and a counter
follows them, so HDF5's own structures never change and the file is valid at every instant.
"""

import time
import zlib
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from .guarding import OpenFile, Piece
from .layout import journal_line
from .reader import checksums

SYNC_PERIOD_S = 2.0  # what a power cut can lose, against the time that syncing takes


def _offset(dataset: h5py.Dataset) -> int:
    if (offset := dataset.id.get_offset()) is None:
        raise ValueError("this log was repacked; it can be read but not resumed")
    return int(offset)


class TableWriter:
    """Appends rows to the columns of one group, a dataset for each field of `dtype`.

    A row's last field is its checksum. Columns may have further axes in front, as a pattern's
    have: rows then fill them in C order.
    """

    def __init__(self, file: OpenFile, group: h5py.Group, dtype: np.dtype[Any]) -> None:
        self._file = file
        self._row = np.zeros(1, dtype)
        self._columns = [
            (_offset(group[name]), start, field.itemsize)
            for name, (field, start, *_) in (dtype.fields or {}).items()
        ]
        self._counter = _offset(group["count"])
        self.capacity: int = group["crc32"].size
        self.count: int = group["count"][()].item()
        end = max(offset + self.capacity * size for offset, _, size in self._columns)
        if end > file.size:
            raise ValueError("this log is cut short; it can be read but not resumed")

    def append(self, values: tuple[Any, ...]) -> None:
        """Commit one row, given without its checksum."""
        if self.count == self.capacity:
            raise IndexError(f"{self._file.path} is full at {self.capacity} rows")
        self._row[0] = (*values, 0)
        row = self._row.tobytes()[:-4]
        row += zlib.crc32(row, self.count).to_bytes(4, "little")
        at = self.count
        pieces = [(row[start : start + size], to + at * size) for to, start, size in self._columns]
        self.commit(at + 1, pieces)

    def fill(self, rows: NDArray[Any]) -> None:
        """All of a table's rows at once."""
        rows["crc32"] = checksums(rows, 0)
        columns = zip(rows.dtype.names or (), self._columns, strict=True)
        self.commit(len(rows), [(rows[name].tobytes(), to) for name, (to, _, _) in columns])

    def append_or_replace_last(self, values: tuple[Any, ...]) -> None:
        """Commit one row; in a full table, the newest gives way."""
        self.commit(min(self.count, self.capacity - 1))
        self.append(values)

    def commit(self, count: int, pieces: Sequence[Piece] = ()) -> None:
        """Write the pieces of any new rows, and only then the counter."""
        if pieces or count != self.count:
            self._file.write([*pieces, (count.to_bytes(8, "little"), self._counter)])
        self.count = count


class JournalWriter:
    """What the writers of logs and of patterns share: the journal, and care of the file."""

    def __init__(self, file: OpenFile, layout: h5py.File, events: Iterable[dict[str, Any]]) -> None:
        self.file = file
        self._events_offset = _offset(layout["events"])
        self._events_size = layout["events"].nbytes
        self._events = [journal_line(event) for event in events]
        self._synced_at = time.monotonic()

    @property
    def path(self) -> Path:
        """Where the file is. That changes if another program moves or replaces it."""
        return self.file.path

    def record(self, event: str, /, **facts: Any) -> None:
        """Add a line to the run's journal. When that is full, the newest line gives way."""
        line = journal_line({"event": event, "time": time.time(), **facts})
        if len(line) > self._events_size // 4:
            raise ValueError(f"the {event} record is too long for the log: {len(line)} bytes")
        while sum(map(len, self._events)) + len(line) > self._events_size:
            self._events.pop()
        self._events.append(line)
        journal = b"".join(self._events).ljust(self._events_size, b"\0")
        self.file.write([(journal, self._events_offset)])
        self.sync()

    def sync(self) -> None:
        """Push everything to the disk, and see that `path` still leads to it."""
        self.file.sync()
        self._synced_at = time.monotonic()
        if self.file.news:
            self.record("moved", message=self.file.news.pop(0))

    def _sync_when_due(self) -> None:
        if time.monotonic() - self._synced_at > SYNC_PERIOD_S:
            self.sync()
