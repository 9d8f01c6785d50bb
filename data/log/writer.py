"""Commits rows to a log so that no crash can lose or tear one.

h5py lays the file out once. Rows then go into their reserved bytes by plain writes, and a counter
follows them, so HDF5's own structures never change and the file is valid at every instant.
"""

import logging
import os
import time
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from io import FileIO
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from ..saving import locked
from .creation import drafted_log
from .hdf5 import open_file
from .layout import (
    CHECKS,
    ESTIMATES,
    LOOKS,
    REFERENCE,
    TABLES,
    Header,
    Look,
    Snapshot,
    Table,
    journal_line,
)
from .reader import Log, checksums, read_log

SYNC_PERIOD_S = 2.0
VIEWER_PATIENCE_S = 600.0

_logger = logging.getLogger(__name__)


def _seek_and_write(descriptor: int, data: bytes, offset: int) -> int:
    os.lseek(descriptor, offset, os.SEEK_SET)
    return os.write(descriptor, data)


_pwrite = getattr(os, "pwrite", _seek_and_write)  # Windows has none


def _write(file: FileIO, pieces: Iterable[tuple[bytes, int]]) -> None:
    """Put each piece at its offset, whole and in order."""
    descriptor, refused_at = file.fileno(), None
    for data, offset in pieces:
        while True:
            try:
                if (written := _pwrite(descriptor, data, offset)) == len(data):
                    break
                data, offset = data[written:], offset + written
            except PermissionError:  # on Windows, a viewer's lock on the file bars our writes
                if refused_at is None:
                    refused_at = time.monotonic()
                    _logger.warning("Close the program that holds %s.", file.name)
                elif time.monotonic() - refused_at > VIEWER_PATIENCE_S:
                    raise
                time.sleep(0.05)


def _offset(dataset: h5py.Dataset) -> int:
    if (offset := dataset.id.get_offset()) is None:
        raise ValueError("this log was repacked; it can be read but not resumed")
    return int(offset)


class _TableWriter:
    def __init__(self, file: FileIO, layout: h5py.File, table: Table, log: Log) -> None:
        self._file = file
        self._row = np.zeros(1, table.dtype(log.header))
        self._columns = [
            (_offset(layout[table.group + name]), start, dtype.itemsize)
            for name, (dtype, start, *_) in (self._row.dtype.fields or {}).items()
        ]
        self._counter = _offset(layout[table.group + "count"])
        self.capacity = len(layout[table.group + "crc32"])
        self.count = log.counts[table.axis]

    def append(self, values: tuple[Any, ...]) -> None:
        if self.count == self.capacity:
            raise IndexError(f"{self._file.name} is full at {self.capacity} rows")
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
        self.commit(len(rows), ((rows[name].tobytes(), to) for name, (to, _, _) in columns))

    def append_or_replace_last(self, values: tuple[Any, ...]) -> None:
        self.commit(min(self.count, self.capacity - 1))
        self.append(values)

    def commit(self, count: int, pieces: Iterable[tuple[bytes, int]] = ()) -> None:
        """Write the pieces of any new rows, and only then the counter."""
        _write(self._file, [*pieces, (count.to_bytes(8, "little"), self._counter)])
        self.count = count


class LogWriter:
    """The one writer of a log. What a method has written survives any crash once it returns."""

    def __init__(self, path: Path, file: FileIO) -> None:
        self.path, self._file = path, file
        self.found = read_log(path)  # as it was when opened
        with open_file(path) as layout:
            self._tables = {
                table: _TableWriter(file, layout, table, self.found) for table in TABLES
            }
            self._events_offset = _offset(layout["events"])
            self._events_size = layout["events"].nbytes
            self._opened = os.fstat(file.fileno())
            if _offset(layout["weights"]) + layout["weights"].nbytes > self._opened.st_size:
                raise ValueError("this log is cut short; it can be read but not resumed")
        for table in self._tables.values():
            table.commit(table.count)  # forgets a torn tail
        self._looks = self._tables[LOOKS]
        self._events = [journal_line(event) for event in self.found.events]
        self._synced_at = time.monotonic()

    @property
    def count(self) -> int:
        return self._looks.count

    @property
    def capacity(self) -> int:
        return self._looks.capacity

    def append(self, look: Look) -> None:
        self._looks.append(look)
        if time.monotonic() - self._synced_at > SYNC_PERIOD_S:
            self._require_file()
            self.sync()

    def append_reference(self, look: Look) -> None:
        self._tables[REFERENCE].append_or_replace_last(look)

    def append_estimate(self, snapshot: Snapshot) -> None:
        self._tables[ESTIMATES].append_or_replace_last(snapshot)

    def record_checks(self, *looks: Look) -> None:
        """The strongest look and the commanded beam, as measured in turn at the end."""
        self._tables[CHECKS].commit(0)
        for look in looks:
            self._tables[CHECKS].append(look)

    def record(self, event: str, /, **facts: Any) -> None:
        """Add a line to the run's journal. When that is full, the newest line gives way."""
        line = journal_line({"event": event, "time": time.time(), **facts})
        if len(line) > self._events_size // 4:
            raise ValueError(f"the {event} record is too long for the log: {len(line)} bytes")
        while sum(map(len, self._events)) + len(line) > self._events_size:
            self._events.pop()
        self._events.append(line)
        journal = b"".join(self._events).ljust(self._events_size, b"\0")
        _write(self._file, [(journal, self._events_offset)])
        self.sync()

    def sync(self) -> None:
        """Push everything to the disk, against a power cut."""
        os.fsync(self._file.fileno())
        self._synced_at = time.monotonic()

    def _require_file(self) -> None:
        """Writes to a deleted or emptied file succeed, and would lose the rest of the night."""
        now = os.fstat(self._file.fileno())
        if now.st_size < self._opened.st_size or now.st_nlink == 0 < self._opened.st_nlink:
            raise OSError(f"another program deleted or overwrote {self.path} during the run")


@contextmanager
def write_log(
    path: str | os.PathLike[str], header: Header | None = None, looks: int = 0, references: int = 0
) -> Iterator[LogWriter]:
    """Create a log with room for so many rows or, with no header, go on with an existing one."""
    path = Path(path)
    if header is None and not path.is_file():
        raise FileNotFoundError(f"there is no log {path} to go on with")
    with locked(path):
        if header is not None:
            with drafted_log(path, header, looks, references):
                pass
        with FileIO(path, "r+") as file:
            writer = LogWriter(path, file)
            try:
                yield writer
            finally:
                writer.sync()


def save_log(
    path: Path, header: Header, looks: NDArray[Any], events: Mapping[str, Mapping[str, Any]]
) -> None:
    """Write a finished log, which appears whole or not at all."""
    with (
        locked(path),
        drafted_log(path, header, len(looks), 0) as draft,
        FileIO(draft, "r+") as file,
    ):
        writer = LogWriter(draft, file)
        writer._looks.fill(looks)
        for event, facts in events.items():
            writer.record(event, **facts)
