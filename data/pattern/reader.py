"""Reads a pattern file: finished, live, killed or damaged. Never writes."""

import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from ..log import hdf5
from ..log.journal import Journalled, parse_journal
from ..log.layout import Header, Status, header_checksum
from ..log.reader import MOST_COMPRESSION, Rows, checksums, read_header
from ..saving import expanded
from ..units import to_dbm
from .layout import (
    AXIS_COLUMNS,
    FORMAT_VERSION,
    REFERENCE,
    VERSION_ATTRIBUTE,
    PatternAxes,
    axes_checksum,
    check_pattern_size,
)

NOT_MEASURED = -1  # the status of a row that is still to come
_BLOCK_BYTES = 2**20  # read at once: more is no quicker, and takes memory


@dataclass(frozen=True, eq=False, repr=False)
class Pattern(Journalled):
    """A pattern file's contents, by angle, beam and frequency. What was not measured is NaN."""

    path: Path
    """The pattern's file."""
    header: Header
    """What was known before the first look."""
    events: tuple[dict[str, Any], ...]
    """The journal, oldest first."""
    axes: PatternAxes
    """The planned angles, the beams and the frequencies."""
    count: int
    """The number of committed rows."""
    frequencies_hz: NDArray[np.float64]
    """(F,) those frequencies of `axes` that were read from the file."""
    time: NDArray[np.float64]
    """(A, B) seconds since 1970, UTC."""
    status: NDArray[np.int8]
    """(A, B) a `Status`, or -1 where nothing was measured."""
    directions_deg: NDArray[np.float64]
    """(A, B, 2) the azimuth and elevation, as read back from the positioner."""
    power: NDArray[np.float64]
    """(A, B, F) in watts; from a network analyser, 1 mW × |S21|²."""
    s21: NDArray[np.complex128] | None
    """(A, B, F) complex S21; only from a network analyser."""
    warnings: tuple[str, ...]
    """Any damage that was found in reading."""
    reference: Rows | None = None
    """The reference look's repeats, with `time`, `status` and (repeats, F) `power`, if any."""

    def __repr__(self) -> str:
        angles, beams, frequencies = self.power.shape
        return f"<Pattern {self.path}: {angles} angles, {beams} beams, {frequencies} frequencies>"

    @property
    def limits(self) -> dict[str, Any]:
        """The keys of `[pattern.limits]` that it was last judged by."""
        return dict(self.latest("limits").get("limits", {}))

    @property
    def level_db(self) -> NDArray[np.float64]:
        """(A, B, F) in `axes.unit`."""
        return to_dbm(self.power)


def is_pattern(path: str | os.PathLike[str]) -> bool:
    """Whether there is a pattern file at the path, as opposed to a log or anything else."""
    if not ((path := expanded(path)).is_file() and h5py.is_hdf5(path)):
        return False
    with hdf5.open_file(path) as file:
        return VERSION_ATTRIBUTE in file.attrs


def read_axes(path: str | os.PathLike[str]) -> PatternAxes:
    """A pattern file's angles, beams and frequencies, without its readings."""
    with hdf5.open_file(path := expanded(path)) as file:
        return _read_axes(file, path.stat().st_size)[0]


def read_progress(path: Path) -> tuple[float, tuple[dict[str, Any], ...], int]:
    """When the file was created, its events, and its count: quick, to tell that it has changed."""
    with hdf5.open_file(path) as file:
        events, _ = parse_journal(hdf5.read_text(file.id, "events"))
        count = int(hdf5.read_array(file.id, "count", (), "<i8"))
        return hdf5.read_attribute(file, "created", float), events, count


def read_pattern(path: str | os.PathLike[str], frequencies: Sequence[int] | None = None) -> Pattern:
    """Read a pattern file, at all its frequencies or, to save memory, at those of these indices."""
    pattern = _read_pattern(path := expanded(path), frequencies)
    # A live writer may have been replacing a line of the journal just then; damage stays.
    return _read_pattern(path, frequencies) if pattern.warnings else pattern


def _read_pattern(path: Path, frequencies: Sequence[int] | None) -> Pattern:
    with hdf5.open_file(path) as file:
        axes, faults = _read_axes(file, path.stat().st_size)
        # Before the rows, so that a pattern which reads as ended is whole.
        events, lost = parse_journal(hdf5.read_text(file.id, "events"))
        claimed = int(hdf5.read_array(file.id, "count", (), "<i8"))
        count = claimed if 0 <= claimed <= axes.rows else axes.rows  # the checksums find the end
        chosen = np.arange(axes.shape[2]) if frequencies is None else np.array(frequencies, int)
        columns, sound = _read_rows(file, axes, count, chosen)
        reference = _read_reference(file, axes, chosen)
    kept = int(np.flatnonzero(sound).max(initial=-1)) + 1
    columns["status"].flat[np.flatnonzero(~sound[:kept])] = Status.DAMAGED
    if lost:
        faults.append(f"{lost} of its journal's lines cannot be used")
    if count != claimed:
        faults.append(f"its count of rows is impossible, but {sound.sum():,} are sound")
    elif bad := count - int(sound.sum()):
        faults.append(f"{bad:,} of {count:,} rows failed the checksum and are left out")
    return Pattern(
        path=path,
        header=axes.header,
        events=events,
        axes=axes,
        count=kept,
        frequencies_hz=axes.frequencies_hz[chosen],
        time=columns["time"],
        status=columns["status"],
        directions_deg=np.dstack([columns["azimuth_read_deg"], columns["elevation_read_deg"]]),
        power=columns["power"],
        s21=columns.get("s21"),
        warnings=tuple(f"{path.name} is damaged: {fault}." for fault in faults),
        reference=reference,
    )


def _read_axes(file: h5py.File, file_bytes: int) -> tuple[PatternAxes, list[str]]:
    """The axes, and what is wrong with them."""
    if VERSION_ATTRIBUTE not in file.attrs:
        raise ValueError("this is not a pattern file; `beambench pattern` and `import` write those")
    if (found := hdf5.read_attribute(file, VERSION_ATTRIBUTE, float)) != FORMAT_VERSION:
        raise ValueError(
            f"this pattern file has format {found:g}, but this version of beambench reads format "
            f"{FORMAT_VERSION}; upgrade beambench to open a newer one"
        )
    header, shape = read_header(file), hdf5.open_dataset(file.id, "power").shape
    if len(shape) != 3:
        raise ValueError(f"power has the wrong shape: {shape}")
    sizes = dict(zip(("angle", "beam", "frequency"), shape, strict=True))
    sizes["element"] = len(header.positions)
    check_pattern_size(*sizes.values())
    if 8 * math.prod(shape) > MOST_COMPRESSION * file_bytes:
        raise ValueError(f"it claims {shape} readings, which {file_bytes:,} bytes cannot hold")
    columns = {
        name: hdf5.read_array(file.id, name, tuple(sizes[axis] for axis in axes), kind)
        for name, (kind, axes, _) in AXIS_COLUMNS.items()
    }
    axes = PatternAxes(
        header,
        angles_deg=np.column_stack([columns["azimuth_deg"], columns["elevation_deg"]]),
        frequencies_hz=columns["frequency"],
        names=tuple(name.decode(errors="ignore") for name in columns["beam_name"]),
        aims_deg=np.column_stack([columns["beam_azimuth_deg"], columns["beam_elevation_deg"]]),
        weights=columns["weights"],
        phase_states=columns["phase_states"],
        gain_states=columns["gain_states"],
        probes=int(np.count_nonzero(columns["probe"])),
        has_s21=file.id.links.exists(b"s21"),
        unit="dB" if hdf5.read_attribute(file, "levels_are_ratios") else header.unit,
    )
    stored = [hdf5.read_attribute(file, name) for name in ("header_crc32", "axes_crc32")]
    if stored == [header_checksum(header), axes_checksum(columns)]:
        return axes, []
    return axes, ["its angles, beams or settings fail their checksum and may be wrong"]


def _read_rows(
    file: h5py.File, axes: PatternAxes, count: int, chosen: NDArray[np.int64]
) -> tuple[dict[str, NDArray[Any]], NDArray[np.bool_]]:
    """Each column at the chosen frequencies, blank where no sound row is, and which rows are."""
    row, beams = axes.row_dtype(), axes.shape[1]
    columns = {
        name: np.full(
            (*axes.shape[:2], len(chosen)) if row[name].shape else axes.shape[:2],
            NOT_MEASURED if name == "status" else np.nan,
            row[name].base,
        )
        for name in row.names or ()
        if name not in ("level_db", "crc32")
    }
    sound = np.zeros(count, bool)
    for first, rows in _blocks(file, axes, count):
        good = np.flatnonzero(checksums(rows, first) == rows["crc32"])
        sound[first + good] = True
        for name, column in columns.items():
            values = rows[name][:, chosen] if row[name].shape else rows[name]
            column[np.divmod(first + good, beams)] = values[good]
    return columns, sound


def _read_reference(file: h5py.File, axes: PatternAxes, chosen: NDArray[np.int64]) -> Rows | None:
    """The sound repeats of the reference look, at the chosen frequencies."""
    if not file.id.links.exists(REFERENCE.encode()):
        return None
    group = hdf5.open_group(file.id, REFERENCE)
    room = math.prod(hdf5.open_dataset(group, "crc32").shape)
    count = int(hdf5.read_array(group, "count", (), "<i8"))
    count = min(count, room, len(axes.angles_deg) + 1)
    rows = hdf5.read_rows(group, axes.row_dtype(), room, 0, count)
    rows = rows[checksums(rows, 0) == rows["crc32"]]
    kept = np.recarray(
        len(rows), [("time", float), ("status", "i1"), ("power", float, chosen.shape)]
    )
    kept.time, kept.status, kept.power = rows["time"], rows["status"], rows["power"][:, chosen]
    return kept


def _blocks(file: h5py.File, axes: PatternAxes, count: int) -> Iterator[tuple[int, NDArray[Any]]]:
    """The first `count` rows, a few angles at a time, each block with its first row's number."""
    row, (angles, beams, _) = axes.row_dtype(), axes.shape
    datasets = {
        name: h5py.Dataset(
            hdf5.open_column(file.id, name, (angles, beams, *row[name].shape), row[name].base)
        )
        for name in row.names or ()
    }
    step = max(1, _BLOCK_BYTES // (beams * row.itemsize))
    for start in range(0, math.ceil(count / beams), step):
        block = np.empty((min(step, angles - start), beams), row)
        for name, dataset in datasets.items():
            block[name] = dataset[start : start + step]
        yield start * beams, block.ravel()[: count - start * beams]
