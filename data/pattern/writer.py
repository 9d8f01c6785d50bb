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
    FORMAT_VERSION,
    REFERENCE,
    ROW_UNITS,
    VERSION_ATTRIBUTE,
    PatternAxes,
    PatternRow,
    axes_checksum,
    check_pattern_size,
)
from .reader import read_pattern

# xarray shows these beside the readings, and can select by them.
_COORDINATES = "azimuth_deg elevation_deg beam_name beam_azimuth_deg beam_elevation_deg probe"


class PatternWriter(JournalWriter):
    """The one writer of a pattern file. A row survives any crash once `append` has returned."""

    def __init__(self, file: OpenFile) -> None:
        self.found = found = read_pattern(file.path, frequencies=[])  # as it was when opened
        with open_file(file.path) as layout:
            super().__init__(file, layout, found.events)
            row, group = found.axes.row_dtype(), layout.get(REFERENCE)
            self._rows = TableWriter(file, layout, row)
            self._repeats = None if group is None else TableWriter(file, group, row)
        self._rows.commit(found.count)  # forgets a torn tail

    @property
    def count(self) -> int:
        """Rows committed. The next is for `divmod(count, beams)`: that angle, and that beam."""
        return self._rows.count

    def append(self, row: PatternRow) -> None:
        """Commit the next row."""
        self._rows.append(self._values(row))
        self._sync_when_due()

    @property
    def keeps_references(self) -> bool:
        """Whether the file was made with room for them."""
        return self._repeats is not None

    def append_reference(self, row: PatternRow) -> None:
        """Commit a repeat of the reference look."""
        assert self._repeats
        self._repeats.append_or_replace_last(self._values(row))

    def _values(self, row: PatternRow) -> tuple[Any, ...]:
        values = row.time, row.status, *row.direction_deg, to_dbm(row.power), row.power
        return (*values, row.s21) if self.found.axes.has_s21 else values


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
) -> None:
    """Write a finished pattern, which appears whole or not at all.

    Args:
        power: (A, B, F) in watts, NaN where there is no reading.
        events: the journal, such as `{"imported": {...}, "ended": {"outcome": "done"}}`.
        s21: (A, B, F), if `axes.has_s21`.
        status: (A, B). By default, a row without any reading is unreadable.
        read_deg: (A, B, 2) angles as read back from the positioner. By default, those planned.
    """
    if status is None:
        status = np.where(np.isnan(power).all(axis=2), Status.UNREADABLE, Status.GOOD)
    with locked(path), _drafted(path, axes) as draft, OpenFile(draft) as file:
        writer = PatternWriter(file)
        rows = np.zeros(axes.shape[:2], axes.row_dtype())
        rows["time"], rows["status"] = np.nan, status
        angles = axes.angles_deg[:, None] if read_deg is None else read_deg
        rows["azimuth_read_deg"], rows["elevation_read_deg"] = angles[..., 0], angles[..., 1]
        rows["level_db"], rows["power"] = to_dbm(power), power
        if axes.has_s21:
            rows["s21"] = s21
        writer._rows.fill(rows.ravel())
        for event, facts in events.items():
            writer.record(event, **facts)


def _drafted(path: Path, axes: PatternAxes, references: int = 0) -> AbstractContextManager[Path]:
    check_pattern_size(*axes.shape, len(axes.header.positions))
    size = axes.disk_bytes + references * axes.row_dtype().itemsize
    return drafted_hdf5(path, size, partial(_build, axes=axes, references=references))


def _build(file: h5py.File, axes: PatternAxes, references: int) -> None:
    columns = axes.columns()
    file.attrs[VERSION_ATTRIBUTE] = FORMAT_VERSION
    file.attrs["axes_crc32"] = axes_checksum(columns)
    file.attrs["levels_are_ratios"] = int(axes.unit == "dB")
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
    if references:
        file[f"{REFERENCE}/count"] = np.array(0, "<i8")
        for name in row.names or ():
            shape = references, *row[name].shape
            names = ["repeat", "frequency"][: len(shape)]
            readings.append(add_column(file, f"{REFERENCE}/{name}", shape, row[name].base, names))
    for dataset in readings:
        fill_blank(dataset)
