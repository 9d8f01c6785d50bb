"""Builds an empty log, whole, and only then gives it its name."""

import errno
import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..saving import InUseError, drafted, patiently
from .layout import (
    END_TEXTS,
    EVENT_BYTES,
    FORMAT_VERSION,
    MAX_TEXT_BYTES,
    NUMBERS,
    TEXTS,
    WIDE_FORMAT_VERSION,
    Header,
    answer_bytes,
    capacities,
    check_limits,
    header_checksum,
    log_bytes,
    stored_channels,
    stored_text,
)

# The name by which netCDF readers, xarray among them, know an axis that has no values.
_BARE_AXIS = "This is a netCDF dimension but not a netCDF variable."
_FILL_BYTES = 2**20  # written at once, which bounds the memory


def check_space(folder: Path, needed_bytes: int) -> None:
    """Refuse now what would fill the disk later."""
    free = shutil.disk_usage(folder).free
    if needed_bytes > free:
        raise OSError(
            errno.ENOSPC,
            f"{needed_bytes / 1e6:,.1f} MB are needed but the disk has {free / 1e6:,.1f} MB free; "
            "free some space or write elsewhere",
            str(folder),
        )


def drafted_log(
    path: Path, header: Header, looks: int, references: int
) -> AbstractContextManager[Path]:
    """An empty log with every byte reserved, under a passing name. The caller holds the lock."""
    for end in header.ends.values():
        check_limits(len(end.positions), max(looks, references), header.readings_per_look)
    build = partial(_build, header=header, looks=looks, references=references)
    return drafted_hdf5(path, log_bytes(header, looks, references), build)


@contextmanager
def drafted_hdf5(path: Path, size: int, build: Callable[[h5py.File], None]) -> Iterator[Path]:
    """A file of about `size` bytes that `build` lays out, under a passing name."""
    if os.path.lexists(path):
        raise FileExistsError(
            f"{path} exists, and a log never replaces a file; choose another name, "
            "or resume the run that it holds"
        )
    check_space(path.parent, size)
    with drafted(path) as draft:
        try:
            _try_out(draft, size)
            with open_draft(draft, "w", path) as file:
                build(file)
        except InUseError:
            raise
        except (OSError, RuntimeError) as error:
            raise OSError(f"cannot create {path}; is the disk full? ({error})") from error
        yield draft


def open_draft(draft: Path, mode: str, path: Path) -> h5py.File:
    """The draft of `path`, to be written in a form that HDF5 1.8 reads."""
    return patiently(
        partial(h5py.File, draft, mode, libver=("earliest", "v108"), locking=False), path
    )


def _try_out(draft: Path, size: int) -> None:
    """Meet any quota here: when a write fails inside HDF5, it may crash the process."""
    with draft.open("xb") as file:
        file.truncate(size)
        if hasattr(os, "posix_fallocate"):
            try:
                os.posix_fallocate(file.fileno(), 0, size)
            except OSError as error:
                if error.errno in (errno.ENOSPC, errno.EDQUOT):  # some drives lack the call
                    raise


def add_header(file: h5py.File, header: Header) -> None:
    """The header, and an empty journal."""
    file.attrs.update({name: kind(getattr(header, name)) for name, kind in NUMBERS.items()})
    file.attrs["header_crc32"] = header_checksum(header)
    file["events"] = np.array(b"", f"S{EVENT_BYTES}")
    for end, own in header.ends.items():
        for name in END_TEXTS if end else TEXTS:
            text = stored_text(own, name)
            if len(text) > MAX_TEXT_BYTES:
                raise ValueError(f"a log holds at most {MAX_TEXT_BYTES // 2**20} MiB of {name}")
            file[end + name] = np.array(text, h5py.string_dtype(length=len(text) + 1))
        elements, axis = len(own.positions), f"{end}element"
        add_column(file, f"{end}positions", (elements, 2), "<f8", [axis, "xy"])[:] = own.positions
        add_column(file, f"{end}channels", (elements,), "<i4", [axis])[:] = stored_channels(own)


def add_column(
    file: h5py.File, name: str, shape: tuple[int, ...], dtype: Any, axes: list[str]
) -> h5py.Dataset:
    """A dataset with named axes. An axis that is not yet in the file is added, without values."""
    dataset = file.create_dataset(name, shape, dtype)
    for dimension, axis, size in zip(dataset.dims, axes, shape, strict=True):
        if axis not in file:
            file.create_dataset(axis, (size,), "<f4").make_scale(f"{_BARE_AXIS}{size:10}")
        dimension.attach_scale(file[axis])
    return dataset


def _build(file: h5py.File, header: Header, looks: int, references: int) -> None:
    file.attrs["format_version"] = WIDE_FORMAT_VERSION if header.is_wide else FORMAT_VERSION
    add_header(file, header)
    if room := answer_bytes(header):
        file["answer"] = np.array(b"", f"S{room}")
    if header.sweep_hz is not None:
        axis = file.create_dataset("frequency", data=header.sweep_hz, dtype="<f8")
        axis.make_scale("frequency")
        axis.attrs["units"] = np.bytes_("Hz")
    columns = []
    for table, capacity in capacities(header, looks, references).items():
        file[table.group + "count"] = np.array(0, "<i8")
        row = table.dtype(header)
        # With all metadata first and the widest column last, a copy cut short keeps early rows.
        for name in sorted(row.fields or (), key=lambda name: row[name].itemsize):
            names, unit = table.describe(name)
            shape = (capacity, *row[name].shape)
            columns.append(add_column(file, table.group + name, shape, row[name].base, names))
            if unit:
                columns[-1].attrs["units"] = np.bytes_(unit)
    for dataset in columns:
        fill_blank(dataset)


def fill_blank(dataset: h5py.Dataset) -> None:
    """Really write the blank rows: until then HDF5 reserves no space for them."""
    blank = {"f": np.nan, "c": np.nan, "i": -1, "u": 0}[dataset.dtype.kind]
    rows = min(len(dataset), max(1, _FILL_BYTES * len(dataset) // dataset.nbytes))
    block = np.full((rows, *dataset.shape[1:]), blank, dataset.dtype)
    for start in range(0, len(dataset), rows):
        dataset[start : start + rows] = block[: len(dataset) - start]
