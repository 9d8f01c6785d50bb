"""Commits rows to a log so that no crash can lose or tear one.

h5py lays the file out once. Rows then go into their reserved bytes by plain writes, and a counter
follows them, so HDF5's own structures never change and the file is valid at every instant.
"""

import json
import logging
import os
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from io import FileIO
from pathlib import Path
from typing import Any

import filelock
import h5py
import numpy as np

from .creation import create_log
from .layout import CHECKS, ESTIMATES, LOOKS, REFERENCE, TABLES, Header, Look, Snapshot, Table
from .reader import Log, open_file, read_log

SYNC_PERIOD_S = 2.0
VIEWER_PATIENCE_S = 600.0


def _seek_and_write(descriptor: int, data: bytes, offset: int) -> int:
    os.lseek(descriptor, offset, os.SEEK_SET)
    return os.write(descriptor, data)


_pwrite = getattr(os, "pwrite", _seek_and_write)  # Windows has none


def _write(file: FileIO, data: bytes, offset: int) -> None:
    refused_at = None
    while data:
        try:
            written = _pwrite(file.fileno(), data, offset)
            data, offset = data[written:], offset + written
        except PermissionError:  # on Windows, a viewer's lock on the file bars our writes
            if refused_at is None:
                refused_at = time.monotonic()
                logging.getLogger(__name__).warning("Close the program that holds %s.", file.name)
            elif time.monotonic() - refused_at > VIEWER_PATIENCE_S:
                raise
            time.sleep(0.05)


def _offset(dataset: h5py.Dataset) -> int:
    if (offset := dataset.id.get_offset()) is None:
        raise ValueError(f"{dataset.file.filename} was repacked; it can be read but not resumed")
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
        self.commit(log.counts[table.axis])  # forgets a torn tail

    def append(self, values: tuple[Any, ...]) -> None:
        if self.count == self.capacity:
            raise IndexError(f"{self._file.name} is full at {self.capacity} rows")
        self._row[0] = (*values, 0)
        row = self._row.tobytes()[:-4]
        row += zlib.crc32(row, self.count).to_bytes(4, "little")
        for offset, start, size in self._columns:
            _write(self._file, row[start : start + size], offset + self.count * size)
        self.commit(self.count + 1)

    def append_or_replace_last(self, values: tuple[Any, ...]) -> None:
        self.commit(min(self.count, self.capacity - 1))
        self.append(values)

    def commit(self, count: int) -> None:
        _write(self._file, count.to_bytes(8, "little"), self._counter)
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
            self._events_offset, self._events_size = (
                _offset(layout["events"]),
                layout["events"].nbytes,
            )
            if _offset(layout["weights"]) + layout["weights"].nbytes > path.stat().st_size:
                raise ValueError(f"{path} is cut short; it can be read but not resumed")
        self._looks = self._tables[LOOKS]
        self._events = [json.dumps(event).encode() + b"\n" for event in self.found.events]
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
            self.sync()

    def append_reference(self, look: Look) -> None:
        self._tables[REFERENCE].append_or_replace_last(look)

    def append_estimate(self, snapshot: Snapshot) -> None:
        self._tables[ESTIMATES].append_or_replace_last(snapshot)

    def record_checks(self, *looks: Look) -> None:
        """The commanded beam and the strongest look, as measured at the end."""
        self._tables[CHECKS].commit(0)
        for look in looks:
            self._tables[CHECKS].append(look)

    def record(self, event: str, **facts: Any) -> None:
        """Add a line to the run's journal. When that is full, the newest line gives way."""
        line = json.dumps({"event": event, "time": time.time(), **facts}).encode() + b"\n"
        if len(line) > self._events_size // 4:
            raise ValueError(f"the {event} record is too long for the log: {len(line)} bytes")
        while sum(map(len, self._events)) + len(line) > self._events_size:
            self._events.pop()
        self._events.append(line)
        journal = b"".join(self._events).ljust(self._events_size, b"\0")
        _write(self._file, journal, self._events_offset)
        self.sync()

    def sync(self) -> None:
        """Push everything to the disk, against a power cut."""
        os.fsync(self._file.fileno())
        self._synced_at = time.monotonic()


@contextmanager
def write_log(
    path: str | os.PathLike[str], header: Header | None = None, looks: int = 0, references: int = 0
) -> Iterator[LogWriter]:
    """Create a log with room for so many rows or, with no header, go on with an existing one."""
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    real = path.resolve()
    # A lock on the log itself would keep readers out too.
    lock = filelock.FileLock(real.with_name(f".{real.name}.lock"), timeout=0)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise FileExistsError(
            f"another run is writing {path}; let it finish, or choose another name"
        ) from None
    try:
        if header is not None:
            create_log(path, header, looks, references)
        with FileIO(path, "r+") as file:
            writer = LogWriter(path, file)
            try:
                yield writer
            finally:
                writer.sync()
    finally:
        lock.release()
