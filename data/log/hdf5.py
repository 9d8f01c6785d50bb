"""Guarded reading of an HDF5 file that may be damaged, and that may not lead to other files.

h5py's low-level calls read a small log several times faster than its File interface.
"""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from io import FileIO
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from h5py import h5s
from h5py.h5d import DatasetID
from h5py.h5g import GroupID
from numpy.typing import NDArray

from ..saving import patiently
from .layout import MAX_LOG_BYTES, MAX_TEXT_BYTES

Type = str | np.dtype[Any]
_HANDLES = h5py.h5f.OBJ_FILE | h5py.h5f.OBJ_GROUP | h5py.h5f.OBJ_DATASET
_BLOCK_BYTES = 2**22  # read at once, which bounds the memory
_SMALL_BYTES = 2**16  # quicker to read whole than to select from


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
    # First, so that a file which another program holds is not taken for a damaged one.
    with patiently(lambda: _Padded(path), path) as padded:
        if not h5py.is_hdf5(path):
            raise ValueError(
                f"{path} is not a beambench log (it is not an HDF5 file); "
                "`beambench import` turns tables and traces into logs"
            )
        try:
            with _open_alone(path) or h5py.File(padded, "r") as file:
                yield file
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from error
        except (OSError, KeyError, TypeError, RuntimeError, OverflowError) as error:
            raise ValueError(
                f"{path} is damaged beyond reading; restore a copy ({error})"
            ) from error


def _open_alone(path: Path) -> h5py.File | None:
    """The file by the quick way, unless it is cut short or this process has it open already.

    HDF5 shares its caches among a process's handles of a file, so a second one may see old rows.
    """
    try:
        file = h5py.File(path, "r", locking=False)
    except OSError:
        return None
    if h5py.h5f.get_obj_count(file.id, _HANDLES) == 1:
        return file
    file.close()
    return None


def _own_link(parent: GroupID, name: str) -> bytes:
    links, link = parent.links, name.encode()
    if not links.exists(link):
        raise ValueError(f"{name} is missing, so this is not a whole beambench log")
    if links.get_info(link).type != h5py.h5l.TYPE_HARD:
        raise ValueError(f"{name} is a link, and a log's links are not followed")
    return link


def open_group(parent: GroupID, name: str) -> GroupID:
    """A group of this file; with no name, the parent itself."""
    return h5py.h5g.open(parent, _own_link(parent, name)) if name else parent


def open_dataset(group: GroupID, name: str) -> DatasetID:
    """A dataset whose bytes are in this file."""
    dataset = h5py.h5d.open(group, _own_link(group, name))
    if dataset.get_offset() is None:
        plan = dataset.get_create_plist()
        if plan.get_external_count() or plan.get_layout() == h5py.h5d.VIRTUAL:
            raise ValueError(f"{name} is in another file, and a log's links are not followed")
        if plan.get_nfilters() and dataset.dtype.itemsize * math.prod(plan.get_chunk()) > 2**28:
            raise ValueError(f"{name} is compressed in chunks over the limit of 256 MiB")
    return dataset


def open_column(group: GroupID, name: str, shape: tuple[int, ...], dtype: Type) -> DatasetID:
    """A dataset of this file, which must have that shape and type."""
    dataset = open_dataset(group, name)
    if dataset.shape != shape or not dataset.get_type().equal(_hdf5_type(dtype)):
        raise ValueError(f"{name} has the wrong shape or type: {dataset.shape} {dataset.dtype}")
    return dataset


@cache
def _hdf5_type(dtype: Type) -> Any:
    return h5py.h5t.py_create(np.dtype(dtype))


def read_array(group: GroupID, name: str, shape: tuple[int, ...], dtype: Type) -> NDArray[Any]:
    """A whole dataset, which must have that shape and type."""
    values = np.empty(shape, dtype)
    open_column(group, name, shape, dtype).read(h5s.ALL, h5s.ALL, values, _hdf5_type(dtype))
    return values


def read_text(group: GroupID, name: str) -> str:
    """A dataset that holds one text of fixed length."""
    dataset = open_dataset(group, name)
    stored = dataset.get_type()
    text = isinstance(stored, h5py.h5t.TypeStringID) and not stored.is_variable_str()
    if not text or dataset.shape != () or stored.get_size() > MAX_TEXT_BYTES + 1:
        raise ValueError(f"{name} is not a text of fixed length, within the size limit")
    dataset.read(h5s.ALL, h5s.ALL, raw := np.empty((), f"S{stored.get_size()}"), stored)
    return str(raw.item().decode(errors="replace"))


def read_attribute(file: h5py.File, name: str, kind: type = int) -> Any:
    """A root attribute that holds one `int` or `float`."""
    attribute = h5py.h5a.open(file.id, name.encode())
    if attribute.get_space().get_simple_extent_npoints() != 1:
        raise ValueError(f"the attribute {name} is not one number")
    dtype = "<i8" if kind is int else "<f8"
    attribute.read(value := np.empty(attribute.shape, dtype), _hdf5_type(dtype))
    return value.item()


def read_rows(
    group: GroupID, dtype: np.dtype[Any], capacity: int, start: int, count: int
) -> NDArray[Any]:
    """Some rows of a table that has a dataset for each field of `dtype`."""
    rows = np.empty(max(count, 0), dtype)
    for name in dtype.names or ():
        _read_column(group, name, capacity, start, rows[name])
    return rows


def _read_column(group: GroupID, name: str, capacity: int, start: int, into: NDArray[Any]) -> None:
    """A block at a time, so that a long log takes no more memory than its rows."""
    shape, row_bytes = (capacity, *into.shape[1:]), into.itemsize * math.prod(into.shape[1:])
    if capacity * row_bytes < _SMALL_BYTES:
        into[:] = read_array(group, name, shape, into.dtype)[start : start + len(into)]
        return
    column, step = open_column(group, name, shape, into.dtype), _BLOCK_BYTES // row_bytes
    for at in range(0, len(into), step):
        block = np.empty(into[at : at + step].shape, into.dtype)
        space = column.get_space()
        space.select_hyperslab((start + at, 0)[: block.ndim], block.shape)
        column.read(h5s.create_simple(block.shape), space, block, _hdf5_type(into.dtype))
        into[at : at + step] = block
