"""Reads a log: finished, live, killed or damaged. Never writes, and never leaves the file."""

import json
import os
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from io import FileIO
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from .layout import (
    CHECKS,
    ESTIMATES,
    FORMAT_VERSION,
    LOOKS,
    MAX_LOG_BYTES,
    MAX_TEXT_BYTES,
    NUMBERS,
    REFERENCE,
    TABLES,
    TEXTS,
    Header,
    Status,
    Table,
    check_limits,
)

Rows = np.recarray[Any, np.dtype[Any]]
_ALL = slice(None)
_BLOCK_BYTES = 2**22


@dataclass(frozen=True, eq=False)
class Log:
    """A log's contents. Each table is a record array: `log.looks.power`, `log.looks[:10]`."""

    path: Path
    header: Header
    looks: Rows  # with the fields of `Look`
    reference: Rows  # the repeated reference look
    checks: Rows  # the commanded beam, then the strongest look; empty before the end
    estimates: Rows  # with the fields of `Snapshot`
    events: tuple[dict[str, Any], ...]
    capacity: int  # looks that the file has room for
    counts: dict[str, int]  # rows in each table, by axis, even where only some were read
    warnings: tuple[str, ...]

    def latest(self, event: str) -> dict[str, Any]:
        """The facts of the newest such event; empty if there was none."""
        return next((facts for facts in reversed(self.events) if facts["event"] == event), {})

    @property
    def settings(self) -> dict[str, Any]:
        return dict(json.loads(self.header.settings))

    @property
    def outcome(self) -> str | None:
        """How the run ended; None while it goes on, and after a kill."""
        turns = [facts for facts in self.events if facts["event"] in ("resumed", "ended")]
        return turns[-1].get("outcome") if turns else None


def read_log(path: str | os.PathLike[str], looks: slice = _ALL) -> Log:
    """Read a log, with all of its looks or a run of them."""
    path = Path(path)
    with open_file(path) as file:
        header = _read_header(file)
        tables, counts, warnings = {}, {}, []
        for table in TABLES:
            wanted = looks if table is LOOKS else _ALL
            tables[table], counts[table.axis], bad = _read_table(file, table, header, wanted)
            if bad:
                warnings.append(
                    f"{path.name} is damaged: {bad} {table.axis} row{'s' * (bad > 1)} failed the "
                    "checksum and cannot be used. The other rows are sound."
                )
        return Log(
            path,
            header,
            looks=tables[LOOKS],
            reference=tables[REFERENCE],
            checks=tables[CHECKS],
            estimates=tables[ESTIMATES],
            events=_parse_events(_read_text(file, "events")),
            capacity=len(file["crc32"]),
            counts=counts,
            warnings=tuple(warnings),
        )


class _Padded(FileIO):
    """A file that was cut short, continued with zeros so that HDF5 will open it."""

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        return super().seek(2 * MAX_LOG_BYTES if whence == os.SEEK_END else offset)

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        read = super().readinto(view) or 0
        view[read:] = bytes(len(view) - read)
        return len(view)


@contextmanager
def open_file(path: Path) -> Iterator[h5py.File]:
    """Open a log for reading. Whatever is wrong inside it becomes one clear error."""
    if not path.is_file():
        raise FileNotFoundError(f"there is no file {path}; give the path of a log (.h5)")
    if not h5py.is_hdf5(path):
        raise ValueError(
            f"{path} is not a beambench log (it is no HDF5 file); "
            "`beambench import` turns tables and traces into logs"
        )
    try:
        with ExitStack() as stack:
            try:
                file = h5py.File(path, "r", locking=False)
            except OSError:  # cut short, or open in this process with other locking flags
                file = h5py.File(stack.enter_context(_Padded(path)), "r")
            yield stack.enter_context(file)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error
    except (OSError, KeyError, TypeError, RuntimeError, OverflowError) as error:
        raise ValueError(f"{path} is damaged beyond reading; restore a copy ({error})") from error


def _dataset(file: h5py.File, name: str) -> h5py.Dataset:
    """A dataset whose bytes are in this file."""
    node = file.id
    for part in name.encode().split(b"/"):
        if not node.links.exists(part):
            raise ValueError(f"/{name} is missing, so this is not a whole beambench log")
        if node.links.get_info(part).type != h5py.h5l.TYPE_HARD:
            raise ValueError(f"/{name} is a link, and a log's links are not followed")
        node = h5py.h5o.open(node, part)
    dataset = h5py.Dataset(node, readonly=True)
    if node.get_offset() is None and (dataset.external or dataset.is_virtual):
        raise ValueError(f"/{name} is stored in another file, and a log's links are not followed")
    return dataset


def _read_array(file: h5py.File, name: str, shape: tuple[int, ...]) -> Any:
    dataset = _dataset(file, name)
    if dataset.shape != shape or dataset.dtype.kind == "O" or dataset.nbytes > MAX_TEXT_BYTES + 1:
        raise ValueError(
            f"/{name} has an impossible shape or type: {dataset.shape} {dataset.dtype}"
        )
    return dataset[()]


def _read_text(file: h5py.File, name: str) -> str:
    return str(np.bytes_(_read_array(file, name, ())).decode(errors="replace"))


def _read_header(file: h5py.File) -> Header:
    found = file.attrs.get("format_version")
    if found is None:
        raise ValueError("this HDF5 file is not a beambench log (it has no format_version)")
    if int(found) != FORMAT_VERSION:
        raise ValueError(
            f"this log has format {found}, but this version of beambench reads format "
            f"{FORMAT_VERSION}; upgrade beambench to open a newer log"
        )
    rows, elements = _dataset(file, "weights").shape
    check_limits(elements, rows)
    numbers: dict[str, Any] = {name: kind(file.attrs[name]) for name, kind in NUMBERS.items()}
    texts: dict[str, Any] = {name: _read_text(file, name) for name in TEXTS}
    return Header(
        positions=_read_array(file, "positions", (elements, 2)),
        channels=_read_array(file, "channels", (elements,)),
        **numbers,
        **texts,
    )


def _read_table(
    file: h5py.File, table: Table, header: Header, wanted: slice
) -> tuple[Rows, int, int]:
    """The rows, the table's length without any torn tail, and the number of bad rows."""
    count = int(_read_array(file, table.group + "count", ()))  # first: a live run moves on
    capacity = len(_dataset(file, table.group + "crc32"))
    check_limits(len(header.positions), capacity, header.readings_per_look)
    dtype = table.dtype(header)
    count = count if 0 <= count <= capacity else capacity  # the checksums will find the true end
    start, stop, _ = wanted.indices(count)
    columns = {name: _dataset(file, table.group + name) for name in dtype.fields or () if count}
    for name, column in columns.items():
        if (column.shape, column.dtype) != ((capacity, *dtype[name].shape), dtype[name].base):
            raise ValueError(f"{column.name} has the wrong shape or type: {column.shape}")
        if not column.id.get_storage_size():
            raise ValueError(f"{column.name} claims {capacity:,} rows but holds none")
    rows = np.empty(max(stop - start, 0), dtype)
    step = max(_BLOCK_BYTES // dtype.itemsize, 1)
    for at in range(0, len(rows), step):
        block = rows[at : at + step]
        for name, column in columns.items():
            block[name] = column[start + at : start + at + len(block)]
    sound = _checksums(rows, start) == rows["crc32"]
    bad = int((~sound).sum())
    if bad and stop == count:
        kept = int(np.flatnonzero(sound).max(initial=-1)) + 1
        rows, sound, count = rows[:kept], sound[:kept], start + kept
    return _blank_out(rows, sound).view(np.recarray), count, bad


def _checksums(rows: NDArray[Any], first: int) -> NDArray[np.uint32]:
    """Each starts from its row's number, so a sound row in the wrong place fails too."""
    data, size = rows.view(np.uint8).data, rows.itemsize
    sums = (zlib.crc32(data[k * size : (k + 1) * size - 4], first + k) for k in range(len(rows)))
    return np.fromiter(sums, np.uint32, len(rows))


def _blank_out(rows: NDArray[Any], sound: NDArray[np.bool_]) -> NDArray[Any]:
    """Damaged looks keep their places, marked and emptied; damaged estimates just go."""
    if "status" not in (rows.dtype.names or ()):
        return rows[sound]
    blank = np.zeros((), rows.dtype)
    for name in ("time", "power", "readings", "azimuth_deg", "elevation_deg"):
        blank[name] = np.nan
    blank["status"] = Status.DAMAGED
    rows[~sound] = blank
    return rows


def _parse_events(journal: str) -> tuple[dict[str, Any], ...]:
    events = []
    for line in journal.split("\n")[:-1]:
        with suppress(ValueError, RecursionError):  # a line torn by a crash
            if isinstance(facts := json.loads(line), dict) and "event" in facts:
                events.append(facts)
    return tuple(events)
