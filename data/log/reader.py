"""Reads a log: finished, live, killed or damaged. Never writes, and never leaves the file."""

import math
import os
import zlib
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
from numpy.typing import NDArray

from ..saving import expanded
from . import hdf5
from .journal import Ending, Journalled, parse_journal
from .layout import (
    CHECKS,
    END_FIELDS,
    END_TEXTS,
    ESTIMATES,
    FORMAT_VERSION,
    LOOKS,
    MAX_SWEEP_POINTS,
    NO_NUMBER,
    NUMBERS,
    REFERENCE,
    SWEEPS,
    TABLES,
    TEXTS,
    TRANSMIT,
    WIDE_FORMAT_VERSION,
    Header,
    Status,
    Table,
    check_limits,
    header_checksum,
)
from .scenes import NamedBeams, read_part

Rows = np.recarray[Any, np.dtype[Any]]
_ALL = slice(None)
MOST_COMPRESSION = 100  # of a repacked log


@dataclass(frozen=True, eq=False, repr=False)
class Log(Journalled):
    """A log's contents. Each table is a record array: `log.looks.power`, `log.looks[:10]`."""

    path: Path
    """The log's file."""
    header: Header
    """What was known before the first look."""
    looks: Rows
    """The looks, with the fields of `Look`."""
    reference: Rows
    """The repeats of the reference look."""
    checks: Rows
    """The final check: the strongest look and the best (`serving`) beam in turn."""
    estimates: Rows
    """The estimates made during the run, with the fields of `Snapshot`."""
    events: tuple[dict[str, Any], ...]
    """The journal, oldest event first."""
    capacity: int
    """How many looks the file has room for."""
    counts: dict[str, int]
    """The number of rows in each table, by its axis, even if only some were read."""
    warnings: tuple[str, ...]
    """What is damaged in the file."""
    codebook: NamedBeams | None = None
    """The user's own beams, if the log was imported with their numbers or names."""
    answer: str = ""
    """The JSON of the answer that the run gave as it ended. It is empty if there is none."""

    def __repr__(self) -> str:
        elements = " and ".join(str(len(end.positions)) for end in self.header.ends.values())
        size = f"{len(self.looks):,} looks of {elements} elements"
        return f"<Log {self.path}: {size}, {self.header.kind}, {self.outcome or 'not ended'}>"

    @property
    def positioner_deg(self) -> tuple[float, float] | None:
        """The source's azimuth and elevation as a positioner read them; None without one."""
        facts = self.latest("positioner")
        return (facts["azimuth_deg"], facts["elevation_deg"]) if facts else None

    @property
    def ends(self) -> "tuple[Log, ...]":
        """The log as it is for each array alone: the receiving one, then any transmitting one."""
        if self.header.transmit is None:
            return (self,)
        return tuple(self._one_end(*each) for each in self.header.ends.items())

    def _one_end(self, end: str, header: Header) -> "Log":
        header, tables = replace(header, transmit=None), dict[str, Any]()
        for table in ("looks", "reference", "checks"):
            both = getattr(self, table)
            tables[table] = rows = np.recarray(len(both), LOOKS.dtype(header))
            for name in rows.dtype.names or ():
                rows[name] = both[end + name if name in END_FIELDS else name]
        if end:  # the running estimates are those of the receiving end
            tables["estimates"] = np.recarray(0, ESTIMATES.dtype(header))
        return replace(self, header=header, answer="", **tables)


class Sweeps(NamedTuple):
    """S21 of each look, as the mean of its readings."""

    frequency_hz: NDArray[np.float64]
    """The (F,) frequencies at the array."""
    s21: NDArray[np.complex128]
    """(looks, F) complex. It is NaN for a look that is not good, or is damaged."""


def read_log(path: str | os.PathLike[str], looks: slice = _ALL) -> Log:
    """Read a log, with all of its looks or a run of them."""
    if looks.step not in (None, 1):
        raise ValueError("looks must be a run of rows; apply a step to the result")
    log = _read_log(expanded(path), looks)
    # A live writer may have been replacing a row or a line just then; damage stays.
    return _read_log(expanded(path), looks) if log.warnings else log


def read_sweeps(path: str | os.PathLike[str], looks: slice = _ALL) -> Sweeps:
    """The S21 of all of a log's looks, or of a run of them, row for row with `read_log`'s."""
    log = read_log(path, looks)
    if log.header.sweep_hz is None:
        raise ValueError(f"{path} holds powers alone; only a network analyser's log has S21")
    dtype, start = SWEEPS.dtype(log.header), looks.indices(log.counts["look"])[0]
    if len(log.looks) * dtype.itemsize > MOST_COMPRESSION * log.path.stat().st_size:
        raise ValueError(f"{path} claims more sweeps than its size can hold")
    with hdf5.open_file(log.path) as file:
        group = hdf5.open_group(file.id, SWEEPS.group.rstrip("/"))
        rows = hdf5.read_rows(group, dtype, log.capacity, start, len(log.looks))
    # The time ties a sweep to its look, should a power cut have kept one and not the other.
    sound = (checksums(rows, start) == rows["crc32"]) & (rows["time"] == log.looks.time)
    return Sweeps(log.header.sweep_hz, np.where(sound[:, None], rows["s21"], np.nan))


def _read_log(path: Path, looks: slice) -> Log:
    with hdf5.open_file(path) as file:
        header, weights = _log_header(file), hdf5.open_dataset(file.id, "weights")
        # Before the rows, so that a run which reads as ended is whole.
        events, lost = parse_journal(hdf5.read_text(file.id, "events"))
        size, faults = path.stat().st_size, []
        if (weights.get_offset() or 0) + weights.get_storage_size() > size:
            faults.append("it is cut short")
        if hdf5.read_attribute(file, "header_crc32") != header_checksum(header):
            faults.append("its positions or settings fail their checksum and may be wrong")
        if lost:
            faults.append(f"{lost} of its journal's lines cannot be used")
        tables, counts = {}, {}
        for table in TABLES:
            wanted = looks if table is LOOKS else _ALL
            tables[table], counts[table.axis], fault = _read_table(
                file, table, header, wanted, size
            )
            faults += fault
        try:
            codebook = read_part(file, NamedBeams)
        except ValueError as error:  # the looks have their own weights, and are still of use
            codebook, faults = None, [*faults, str(error)]
        answer, checksum = "", Ending.of(events).answer_crc32
        if checksum is not None:
            with suppress(ValueError):
                answer = hdf5.read_text(file.id, "answer")
            if zlib.crc32(answer.encode()) != checksum:
                answer, faults = "", [*faults, "its stored answer fails its checksum"]
        return Log(
            path,
            header,
            looks=tables[LOOKS],
            reference=tables[REFERENCE],
            checks=tables[CHECKS],
            estimates=tables[ESTIMATES],
            events=events,
            capacity=weights.shape[0],
            counts=counts,
            warnings=tuple(f"{path.name} is damaged: {fault}." for fault in faults),
            codebook=codebook,
            answer=answer,
        )


def _log_header(file: h5py.File) -> Header:
    if h5py.h5a.exists(file.id, b"pattern_format_version"):
        raise ValueError("this is a pattern, not a log; `report`, `watch` and `export` take it")
    if not h5py.h5a.exists(file.id, b"format_version"):
        raise ValueError("this HDF5 file is not a beambench log (it has no format_version)")
    found = hdf5.read_attribute(file, "format_version", float)
    if found not in (FORMAT_VERSION, WIDE_FORMAT_VERSION):
        raise ValueError(
            f"this log has format {found:g}, but this version of beambench reads formats "
            f"{FORMAT_VERSION} and {WIDE_FORMAT_VERSION}; upgrade beambench to open a newer log"
        )
    header = read_header(file)
    if file.id.links.exists(b"frequency"):
        points = math.prod(hdf5.open_dataset(file.id, "frequency").shape)
        if not 1 <= points <= MAX_SWEEP_POINTS:
            raise ValueError(f"a log holds 1 to {MAX_SWEEP_POINTS:,} frequencies, not {points:,}")
        header = replace(header, sweep_hz=hdf5.read_array(file.id, "frequency", (points,), "<f8"))
    if file.id.links.exists(f"{TRANSMIT}weights".encode()):
        far = _of_end(file, TRANSMIT, END_TEXTS, header.readings_per_look)
        header = replace(header, transmit=replace(header, **far))
    return header


def read_header(file: h5py.File) -> Header:
    """The header of a log or of a pattern file."""
    numbers = {name: hdf5.read_attribute(file, name, kind) for name, kind in NUMBERS.items()}
    return Header(**numbers, **_of_end(file, "", TEXTS, numbers["readings_per_look"]))


def _of_end(file: h5py.File, end: str, texts: tuple[str, ...], readings: int) -> dict[str, Any]:
    """The fields of the header that belong to one array."""
    shape = hdf5.open_dataset(file.id, f"{end}weights").shape
    if len(shape) != 2:
        raise ValueError(f"{end}weights has the wrong shape: {shape}")
    rows, elements = shape
    check_limits(elements, rows, readings)
    return {name: hdf5.read_text(file.id, end + name) for name in texts} | {
        "positions": hdf5.read_array(file.id, f"{end}positions", (elements, 2), "<f8"),
        "channels": hdf5.read_array(file.id, f"{end}channels", (elements,), "<i4"),
    }


def _read_table(
    file: h5py.File, table: Table, header: Header, wanted: slice, file_bytes: int
) -> tuple[Rows, int, list[str]]:
    """The rows, the table's length without any torn tail, and what is wrong with it."""
    group = hdf5.open_group(file.id, table.group.rstrip("/"))
    claimed = int(hdf5.read_array(group, "count", (), "<i8"))  # first: a live run moves on
    dtype = table.dtype(header)
    if not claimed:
        return np.empty(0, dtype).view(np.recarray), 0, []
    capacity = math.prod(hdf5.open_dataset(group, "crc32").shape)
    check_limits(len(header.positions), capacity, header.readings_per_look)
    count = claimed if 0 < claimed <= capacity else capacity  # the checksums will find the end
    if count * dtype.itemsize > MOST_COMPRESSION * file_bytes:
        raise ValueError(f"it claims {count:,} rows, which {file_bytes:,} bytes cannot hold")
    start, stop, _ = wanted.indices(count)
    rows = hdf5.read_rows(group, dtype, capacity, start, stop - start)
    sound = checksums(rows, start) == rows["crc32"]
    if sound.all() and count == claimed:
        return rows.view(np.recarray), count, []
    kept = int(np.flatnonzero(sound).max(initial=-1)) + 1 if stop == count else len(rows)
    fault = (
        f"{(~sound).sum():,} of {len(rows):,} {table.axis} rows failed the checksum and are left "
        "out; the others are sound"
        if count == claimed
        else f"its count of {table.axis} rows is impossible, but {sound.sum():,} are sound"
    )
    count -= len(rows) - kept
    return _blank_out(rows[:kept], sound[:kept]).view(np.recarray), count, [fault]


def checksums(rows: NDArray[Any], first: int) -> NDArray[np.uint32]:
    """Each starts from its row's number, so a sound row in the wrong place fails too."""
    data, size = rows.view(np.uint8).data, rows.itemsize
    sums = (zlib.crc32(data[k * size : (k + 1) * size - 4], first + k) for k in range(len(rows)))
    return np.fromiter(sums, np.uint32, len(rows))


def _blank_out(rows: NDArray[Any], sound: NDArray[np.bool_]) -> NDArray[Any]:
    """Damaged looks keep their places, marked and emptied; damaged estimates just go."""
    if "status" not in (rows.dtype.names or ()):
        return rows[sound]
    blank = np.zeros((), rows.dtype)
    for name in rows.dtype.names or ():
        if rows.dtype[name].base.kind == "f" or name.endswith("beam_number"):
            blank[name] = NO_NUMBER if name.endswith("beam_number") else np.nan
    blank["status"] = Status.DAMAGED
    rows[~sound] = blank
    return rows
