"""Writes a pattern file, with the log's promises: a row at a time, or whole."""

import os
from collections.abc import Mapping
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from ..log.committing import JournalWriter, TableWriter, writing
from ..log.creation import add_column, add_header, drafted_hdf5, fill_blank
from ..log.guarding import OpenFile
from ..log.hdf5 import open_file
from ..log.layout import Status
from ..saving import absolute, locked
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
    ROW_UNITS,
    VERSION_ATTRIBUTE,
    PatternAxes,
    PatternRow,
    axes_checksum,
    check_pattern_size,
)
from .reader import read_pattern

CO = "/"  # the group of the co-polar rows
# xarray shows these beside the readings, and can select by them.
_COORDINATES = "azimuth_deg elevation_deg beam_name beam_azimuth_deg beam_elevation_deg probe"


class PatternWriter(JournalWriter):
    """The one writer of a pattern file. A row survives any crash once `append` has returned."""

    def __init__(self, file: OpenFile) -> None:
        self.found = found = read_pattern(file.path, frequencies=[])  # as it was when opened
        with open_file(file.path) as layout:
            super().__init__(file, layout, found.events)
            kinds = dict.fromkeys((CO, CROSS), found.axes.row_dtype()) | {DIPS: DIP_DTYPE}
            kinds |= {REFERENCE: found.axes.reference_dtype(), RANGE: found.axes.range_dtype()}
            self._tables = {
                name: TableWriter(file, layout[name], kind)
                for name, kind in kinds.items()
                if name in layout
            }
        self._tables[CO].commit(found.count)  # forgets a torn tail
        if found.cross:
            self._tables[CROSS].commit(found.cross.count)

    @property
    def count(self) -> int:
        """Co-polar rows committed. The next is for `divmod(count, beams)`: an angle and a beam."""
        return self._tables[CO].count

    @property
    def cross_count(self) -> int:
        """The same for the cross polarisation, whose beams have no probes among them."""
        return self._tables[CROSS].count if CROSS in self._tables else 0

    def append(self, row: PatternRow, cross: bool = False) -> None:
        """Commit the next row of one polarisation."""
        values = row.time, row.status, *row.direction_deg, to_dbm(row.power), row.power
        table = self._tables[CROSS if cross else CO]
        table.append((*values, row.s21) if self.found.axes.has_s21 else values)
        self._sync_when_due()

    def keeps(self, group: str) -> bool:
        """Whether the file was made with room for that group."""
        return group in self._tables

    def append_reference(self, row: PatternRow, error_db: float) -> None:
        """Commit a repeat of the reference look, with the standard error of its level."""
        values = row.time, row.status, self.count + self.cross_count, error_db, row.power
        self._tables[REFERENCE].append_or_replace_last(values)

    def append_dip(self, number: int, row: PatternRow, noise: float) -> None:
        """Commit the second reading of the co-polar row with that number, and its noise in W."""
        power = np.ravel(row.power)[self.found.axes.carrier]
        self._tables[DIPS].append_or_replace_last((number, power, noise))

    def set_range(self, offsets_db: NDArray[np.float64]) -> None:
        """Store the (3, F) values of `RANGE_FIELDS`, in place of any earlier ones."""
        self._tables[RANGE].append_or_replace_last(tuple(offsets_db))


def write_pattern(
    path: str | os.PathLike[str], axes: PatternAxes | None = None, references: int = 0
) -> AbstractContextManager[PatternWriter]:
    """Create a file with room for so many reference looks or, with no axes, go on with one."""
    path = absolute(path)
    if axes is None and not path.is_file():
        raise FileNotFoundError(f"there is no pattern file {path} to go on with")
    return writing(path, PatternWriter, None if axes is None else _drafted(path, axes, references))


def save_pattern(
    path: Path,
    axes: PatternAxes,
    power: NDArray[np.float64],
    events: Mapping[str, Mapping[str, Any]],
    s21: NDArray[np.complex128] | None = None,
    status: NDArray[np.int8] | None = None,
    read_deg: NDArray[np.float64] | None = None,
    cross: tuple[Any, ...] | None = None,
) -> None:
    """Write a finished pattern, which appears whole or not at all.

    Args:
        power: (A, B, F) in watts, NaN where there is no reading.
        events: the journal, such as `{"imported": {...}, "ended": {"outcome": "done"}}`.
        s21: (A, B, F), if `axes.has_s21`.
        status: (A, B). By default, a row without any reading is unreadable.
        read_deg: (A, B, 2) angles as read back from the positioner. By default, those planned.
        cross: the cross-polar `power`, `s21` and any `status` of the beams, if `axes.has_cross`.
    """
    with locked(path), _drafted(path, axes) as draft, OpenFile(draft) as file:
        writer = PatternWriter(file)
        writer._tables[CO].fill(_rows(axes, power, s21, status, read_deg))
        if cross:
            writer._tables[CROSS].fill(_rows(axes.cross, *cross))
        for event, facts in events.items():
            writer.record(event, **facts)


def _rows(
    axes: PatternAxes,
    power: NDArray[np.float64],
    s21: NDArray[np.complex128] | None,
    status: NDArray[np.int8] | None = None,
    read_deg: NDArray[np.float64] | None = None,
) -> NDArray[Any]:
    if status is None:
        status = np.where(np.isnan(power).all(axis=2), Status.UNREADABLE, Status.GOOD)
    rows = np.zeros(axes.shape[:2], axes.row_dtype())
    rows["time"], rows["status"] = np.nan, status
    angles = axes.angles_deg[:, None] if read_deg is None else read_deg
    rows["azimuth_read_deg"], rows["elevation_read_deg"] = angles[..., 0], angles[..., 1]
    rows["level_db"], rows["power"] = to_dbm(power), power
    if axes.has_s21:
        rows["s21"] = s21
    return rows.ravel()


def _drafted(path: Path, axes: PatternAxes, references: int = 0) -> AbstractContextManager[Path]:
    check_pattern_size(*axes.shape, len(axes.header.positions))
    size = axes.disk_bytes + (references + 2) * axes.row_dtype().itemsize
    return drafted_hdf5(path, size, partial(_build, axes=axes, references=references))


def _build(file: h5py.File, axes: PatternAxes, references: int) -> None:
    columns = axes.columns()
    file.attrs[VERSION_ATTRIBUTE] = FORMAT_VERSION
    file.attrs["axes_crc32"] = axes_checksum(columns)
    file.attrs["levels_are_ratios"] = int(axes.unit == "dB")
    if axes.unit == "dBi":
        file.attrs[GAINS_ATTRIBUTE] = 1
    add_header(file, axes.header)
    azimuth, elevation = axes.angles_deg.T
    scales = {
        "angle": azimuth if np.ptp(azimuth) or not np.ptp(elevation) else elevation,
        "beam": np.arange(len(axes.names)),
        "frequency": columns.pop("frequency"),
    }
    for name, values in scales.items():
        file.create_dataset(name, data=values).make_scale(name)
    for name, values in columns.items():
        add_column(file, name, values.shape, values.dtype, list(AXIS_COLUMNS[name][1]))[:] = values
    file["count"] = np.array(0, "<i8")
    row, readings = axes.row_dtype(), []
    for name in sorted(row.names or (), key=lambda name: row[name].itemsize):
        shape = (*axes.shape[:2], *row[name].shape)
        readings.append(add_column(file, name, shape, row[name].base, [*scales][: len(shape)]))
        readings[-1].attrs["coordinates"] = np.bytes_(_COORDINATES)
    units = {name: unit for name, (*_, unit) in AXIS_COLUMNS.items() if unit}
    for name, unit in (units | ROW_UNITS | {"angle": "degree", "level_db": axes.unit}).items():
        file[name].attrs["units"] = np.bytes_(unit)
    groups = {
        REFERENCE: (axes.reference_dtype(), {"repeat": references}),
        DIPS: (DIP_DTYPE, {"dip": bool(references) * len(azimuth) * axes.beams}),
        CROSS: (row, {"angle": len(azimuth), "cross_beam": axes.has_cross * axes.beams}),
        RANGE: (axes.range_dtype(), {"range_row": 1}),
    }
    for group, (kind, sizes) in groups.items():
        if all(sizes.values()):
            file[f"{group}/count"] = np.array(0, "<i8")
            for name in kind.names or ():
                shape = *sizes.values(), *kind[name].shape
                names = [*sizes, "frequency"][: len(shape)]
                readings.append(add_column(file, f"{group}/{name}", shape, kind[name].base, names))
    for dataset in readings:
        fill_blank(dataset)
