"""Commits rows and journal lines so that no crash can lose or tear one.

h5py lays the file out once. Rows then go into their reserved bytes by plain writes, and a counter
follows them, so HDF5's own structures never change and the file is valid at every instant.
"""

import operator
import struct
import time
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any, TypeVar

import h5py
import numpy as np
from numpy.typing import NDArray

from ..saving import locked
from .guarding import GuardedFile, OpenFile
from .layout import journal_line
from .reader import checksums

SYNC_PERIOD_S = 2.0  # what a power cut can lose, against the time that syncing takes


def offset_of(dataset: h5py.Dataset) -> int:
    if (offset := dataset.id.get_offset()) is None:
        raise ValueError("this log was repacked or compressed; it can be read but not resumed")
    return int(offset)


def _counter(count: int) -> bytes:
    return count.to_bytes(8, "little")


class TableWriter:
    """Appends rows to the columns of one group, a dataset for each field of `dtype`.

    A row's last field is its checksum. Columns may have further axes in front, as a pattern's
    have: rows then fill them in C order.
    """

    def __init__(self, file: OpenFile, group: h5py.Group, dtype: np.dtype[Any]) -> None:
        self._file = file
        self._row = np.zeros(1, dtype)
        names = dtype.names or ()
        sizes = [dtype[name].itemsize for name in names]
        self._fields = struct.Struct("".join(f"{size}s" for size in sizes[:-1]))
        self._fields_of_row = self._row[list(names[:-1])]  # a view, without the checksum
        self._unchecked = self._row.view(np.uint8).data[: self._fields.size]
        # A row's blocks are its fields and then the counter, which stays where it is.
        self._starts = [offset_of(group[name]) for name in (*names, "count")]
        self._strides = [*sizes, 0]
        self.capacity: int = group["crc32"].size
        self.count: int = group["count"][()].item()
        self._offsets = self._offsets_of(self.count)  # of the next row
        if max(self._offsets_of(self.capacity)) > file.size:
            raise ValueError("this log is cut short; it can be read but not resumed")

    def append(self, values: tuple[Any, ...]) -> None:
        """Commit one row, given without its checksum."""
        if self.count == self.capacity:
            raise IndexError(f"{self._file.path} is full at {self.capacity} rows")
        self._fields_of_row[0] = values
        checksum = zlib.crc32(self._unchecked, self.count).to_bytes(4, "little")
        blocks = [*self._fields.unpack(self._unchecked), checksum, _counter(self.count + 1)]
        self._file.write(blocks, self._offsets)
        self.count += 1
        self._offsets = [*map(operator.add, self._offsets, self._strides)]

    def fill(self, rows: NDArray[Any]) -> None:
        """All of a table's rows at once."""
        rows["crc32"] = checksums(rows, 0)
        columns = (rows[name].tobytes() for name in rows.dtype.names or ())
        self._file.write([*columns, _counter(len(rows))], self._starts)
        self._go_to(len(rows))

    def append_or_replace_last(self, values: tuple[Any, ...]) -> None:
        """Commit one row; in a full table, the newest gives way."""
        self.commit(min(self.count, self.capacity - 1))
        self.append(values)

    def commit(self, count: int) -> None:
        """Set the counter, which forgets any later rows."""
        if count != self.count:
            self._file.write([_counter(count)], self._starts[-1:])
            self._go_to(count)

    def _go_to(self, count: int) -> None:
        self.count, self._offsets = count, self._offsets_of(count)

    def _offsets_of(self, row: int) -> list[int]:
        return [at + row * stride for at, stride in zip(self._starts, self._strides, strict=True)]


class JournalWriter:
    """What the writers of logs and of patterns share: the journal, and care of the file."""

    def __init__(self, file: OpenFile, layout: h5py.File, events: Iterable[dict[str, Any]]) -> None:
        self.file = file
        self._events_offset = offset_of(layout["events"])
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
        self.file.write([journal], [self._events_offset])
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


Writer = TypeVar("Writer", bound=JournalWriter)


@contextmanager
def writing(
    path: Path, writer_for: Callable[[OpenFile], Writer], draft: AbstractContextManager[Path] | None
) -> Iterator[Writer]:
    """The one writer of a file, which is first made from the `draft` if there is one."""
    with locked(path):
        with draft or nullcontext():
            pass
        with GuardedFile(path) as file:
            writer = writer_for(file)
            try:
                yield writer
            finally:
                if not file.closed:
                    writer.sync()
