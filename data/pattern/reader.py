"""Reads a pattern file: finished, live, killed or damaged. Never writes."""

import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from h5py.h5g import GroupID
from numpy.typing import NDArray

from ..log import hdf5
from ..log.journal import Journalled, parse_journal
from ..log.layout import Header, Status, header_checksum
from ..log.reader import MOST_COMPRESSION, Rows, checksums, read_header
from ..saving import expanded
from ..units import to_dbm
from .layout import (
    AXIS_COLUMNS,
    CROSS,
    DIP_DTYPE,
    DIPS,
    FORMAT_VERSION,
    GAINS_ATTRIBUTE,
    RANGE,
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
    """The number of committed rows, without those of `cross`."""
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
    """The reference look's repeats, if any: `time`, `status`, the `looks` before each, its standard
    `error_db`, and (repeats, F) `power`."""
    range: Rows | None = None
    """One row if the range is known, in dB at each frequency: `gain_db` and `eirp_db` turn a level
    into dBi and into dBm of EIRP, and `cross_db` is added to cross-polar levels. NaN is unknown."""
    cross: "Pattern | None" = None
    """The cross-polar readings of the beams, if they were measured. The others are co-polar."""
    dips: Rows | None = None
    """The looks that were read again, if any: `row`, and the carrier's `power` and `noise` in W."""

    def __repr__(self) -> str:
        angles, beams, frequencies = self.power.shape
        return f"<Pattern {self.path}: {angles} angles, {beams} beams, {frequencies} frequencies>"

    @property
    def looks(self) -> int:
        """The committed rows of both polarisations. A finished pattern has `axes.looks`."""
        return self.count + (self.cross.count if self.cross else 0)

    @property
    def is_whole(self) -> bool:
        """Whether it has all its looks, and any reference look that must follow the last."""
        repeats, looks = self.reference, self.axes.looks
        return self.looks == looks and (repeats is None or looks in repeats.looks)

    @property
    def limits(self) -> dict[str, Any]:
        """The keys of `[pattern.limits]` that it was last judged by."""
        return dict(self.latest("limits").get("limits", {}))

    @property
    def level_db(self) -> NDArray[np.float64]:
        """(A, B, F) in `axes.unit`."""
        return to_dbm(self.power)

    def cross_readings(self) -> dict[str, NDArray[Any]]:
        """The `level_db`, `power`, `status` and any `s21` of `cross`, shaped as the co-polar ones.

        They are on the same scale too: a second port's known loss is taken out.
        """
        if not (cross := self.cross):
            return {}
        offset_db = np.zeros(0) if self.range is None else np.nan_to_num(self.range.cross_db)
        gain, probes = 10 ** (offset_db.sum(axis=0) / 10), [(0, 0), (0, self.axes.probes), (0, 0)]
        power = np.pad(cross.power * gain, probes, constant_values=np.nan)
        found = {"level_db": to_dbm(power), "power": power}
        if cross.s21 is not None:
            found["s21"] = np.pad(cross.s21 * np.sqrt(gain), probes, constant_values=np.nan)
        return found | {"status": np.pad(cross.status, probes[:2], constant_values=NOT_MEASURED)}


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
    """When the file was created, its events, and its looks: quick, to tell that it has changed."""
    with hdf5.open_file(path) as file:
        events, _ = parse_journal(hdf5.read_text(file.id, "events"))
        names = ["count", f"{CROSS}/count"][: 1 + file.id.links.exists(CROSS.encode())]
        count = sum(int(hdf5.read_array(file.id, name, (), "<i8")) for name in names)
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
        if lost:
            faults.append(f"{lost} of its journal's lines cannot be used")
        chosen = np.arange(axes.shape[2]) if frequencies is None else np.array(frequencies, int)
        shared: dict[str, Any] = {"path": path, "header": axes.header, "events": events}
        shared["frequencies_hz"] = axes.frequencies_hz[chosen]
        repeats = _read_table(file, REFERENCE, axes.reference_dtype(), chosen)
        scales = _read_table(file, RANGE, axes.range_dtype(), chosen)
        shared |= {"reference": repeats, "range": scales}
        co, cross = _read_rows(file.id, axes, chosen, faults), None
        co["dips"] = _read_table(file, DIPS, DIP_DTYPE, chosen)
        if axes.has_cross:
            rows = _read_rows(hdf5.open_group(file.id, CROSS), axes.cross, chosen, faults)
            cross = Pattern(**shared, **rows, warnings=())
    warnings = tuple(f"{path.name} is damaged: {fault}." for fault in faults)
    return Pattern(**shared, **co, warnings=warnings, cross=cross)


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
    unit = "dB" if hdf5.read_attribute(file, "levels_are_ratios") else header.unit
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
        has_cross=file.id.links.exists(CROSS.encode()),
        unit="dBi" if GAINS_ATTRIBUTE in file.attrs else unit,
    )
    stored = [hdf5.read_attribute(file, name) for name in ("header_crc32", "axes_crc32")]
    if stored == [header_checksum(header), axes_checksum(columns)]:
        return axes, []
    return axes, ["its angles, beams or settings fail their checksum and may be wrong"]


def _read_rows(
    group: GroupID, axes: PatternAxes, chosen: NDArray[np.int64], faults: list[str]
) -> dict[str, Any]:
    """One polarisation's fields of a `Pattern`, blank where no sound row is. Adds to `faults`."""
    claimed = int(hdf5.read_array(group, "count", (), "<i8"))
    count = claimed if 0 <= claimed <= axes.rows else axes.rows  # the checksums find the end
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
    for first, rows in _blocks(group, axes, count):
        good = np.flatnonzero(checksums(rows, first) == rows["crc32"])
        sound[first + good] = True
        for name, column in columns.items():
            values = rows[name][:, chosen] if row[name].shape else rows[name]
            column[np.divmod(first + good, beams)] = values[good]
    kept = int(np.flatnonzero(sound).max(initial=-1)) + 1
    columns["status"].flat[np.flatnonzero(~sound[:kept])] = Status.DAMAGED
    if count != claimed:
        faults.append(f"its count of rows is impossible, but {sound.sum():,} are sound")
    elif bad := count - int(sound.sum()):
        faults.append(f"{bad:,} of {count:,} rows failed the checksum and are left out")
    directions = np.dstack([columns.pop("azimuth_read_deg"), columns.pop("elevation_read_deg")])
    return {"s21": None, **columns, "directions_deg": directions, "axes": axes, "count": kept}


def _read_table(
    file: h5py.File, name: str, row: np.dtype[Any], chosen: NDArray[np.int64]
) -> Rows | None:
    """The sound rows of a small group, at the chosen frequencies; None if there is no group."""
    if not file.id.links.exists(name.encode()):
        return None
    group = hdf5.open_group(file.id, name)
    room = math.prod(hdf5.open_dataset(group, "crc32").shape)
    count = min(int(hdf5.read_array(group, "count", (), "<i8")), room)
    if count * row.itemsize > MOST_COMPRESSION * file.id.get_filesize():
        raise ValueError(f"it claims {count:,} rows in {name}, which the file cannot hold")
    rows = hdf5.read_rows(group, row, room, 0, count)
    rows = rows[checksums(rows, 0) == rows["crc32"]]
    names = [each for each in row.names or () if each != "crc32"]
    kept = np.recarray(len(rows), [(n, row[n].base, chosen.shape * row[n].ndim) for n in names])
    for each in names:
        kept[each] = rows[each][:, chosen] if row[each].shape else rows[each]
    return kept


def _blocks(group: GroupID, axes: PatternAxes, count: int) -> Iterator[tuple[int, NDArray[Any]]]:
    """The first `count` rows, a few angles at a time, each block with its first row's number."""
    row, (angles, beams, _) = axes.row_dtype(), axes.shape
    datasets = {
        name: h5py.Dataset(
            hdf5.open_column(group, name, (angles, beams, *row[name].shape), row[name].base)
        )
        for name in row.names or ()
    }
    step = max(1, _BLOCK_BYTES // (beams * row.itemsize))
    for start in range(0, math.ceil(count / beams), step):
        block = np.empty((min(step, angles - start), beams), row)
        for name, dataset in datasets.items():
            block[name] = dataset[start : start + step]
        yield start * beams, block.ravel()[: count - start * beams]
