"""NumPy and MATLAB files as tables: a vector is a column, and a matrix is many."""

import math
import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..log.layout import MAX_INPUT_BYTES
from ..text import check_size
from .cells import family_of, split_label
from .rows import check_unpacked_size
from .sheet import Column, Sheet

ARRAY_SUFFIXES = (".npz", ".mat")
RESULT_PREFIX = "result_"  # what an export adds to the readings
_NOT_COLUMNS: tuple[str, ...] = ("positions", "setup")
_PER_LOOK = ("power", "azimuth", "beam")
_MAX_COLUMNS = 20_000
_WEIGHTS = re.compile(r"(?:beam )?weights?|w|u|awv|codebook")
_NOT_ARRAYS = ("struct", "cell", "object", "sparse", "function", "opaque", "unknown")


def read_arrays(path: Path) -> Sheet:
    check_size(path, MAX_INPUT_BYTES)
    try:
        with warnings.catch_warnings(action="ignore"):
            arrays = _load_npz(path) if path.suffix.lower() == ".npz" else _load_mat(path)
    except NotImplementedError:
        raise ValueError(f"{path} is a version 7.3 file; in MATLAB, save it with -v7") from None
    except Exception as error:  # both loaders raise whatever their parsers do
        raise ValueError(f"cannot read {path}: {error}") from error
    arrays = {name: array for name, array in arrays.items() if not name.startswith(RESULT_PREFIX)}
    extras = {name: arrays.pop(name) for name in _NOT_COLUMNS if name in arrays}
    looks = _count_looks(path, arrays)
    sheet = Sheet(str(path), [], np.arange(1, looks + 1), extras=extras)
    for name, array in arrays.items():
        if _is_per_element(name) and array.shape == (looks, looks) and "setup" not in extras:
            sheet.assumed.append(f"{name} is square, and has a row a look")
        if (table := _by_look(name, array, looks)) is not None:
            sheet.columns += [Column(label, cells) for label, cells in flatten(name, table)]
        elif _is_per_element(name) and array.ndim == 2:
            raise sheet.error(f"there are {looks} looks, but {name} has the shape {array.shape}")
    return sheet


def flatten(name: str, array: NDArray[Any]) -> Iterator[tuple[str, NDArray[Any]]]:
    """The labelled columns of a vector or a matrix."""
    if array.ndim == 1:
        yield name, array
    elif _WEIGHTS.fullmatch(split_label(name)[0] or name.lower()):
        for k, column in enumerate(array.T):
            yield from ((f"weight_{k}_re", column.real), (f"weight_{k}_im", column.imag))
    else:
        yield from ((f"{name}_{k}", column) for k, column in enumerate(array.T))


def _is_per_element(name: str) -> bool:
    stem = split_label(name)[0] or name.lower()
    return bool(_WEIGHTS.fullmatch(stem) or family_of(f"{stem} 0"))


def _count_looks(path: Path, arrays: dict[str, NDArray[Any]]) -> int:
    """The length of the powers or else of the beams, which settles how each matrix lies."""
    columns = (Column(name, array) for name, array in arrays.items() if array.size in array.shape)
    if longest := max((c.cells.size for c in columns if c.role in _PER_LOOK), default=0):
        return longest
    for name, array in arrays.items():
        if _is_per_element(name) and array.ndim == 2 and array.size:
            return len(array)
    raise ValueError(
        f"{path} needs arrays named weights (a row a look) and power_dbm or power_w, outside any "
        f"struct or cell; it has {', '.join(arrays) or 'none'}"
    )


def _by_look(name: str, array: NDArray[Any], looks: int) -> NDArray[Any] | None:
    """The array with a row a look, or None if it is about something else."""
    if array.dtype.kind in "US":
        array = np.char.strip(np.atleast_1d(array).astype(str)).astype(object)
    elif array.dtype.kind not in "biuf" and not (array.dtype.kind == "c" and _is_per_element(name)):
        return None
    if array.ndim == 2 and looks in array.shape and array.size <= looks * _MAX_COLUMNS:
        array = array if len(array) == looks else array.T
        return array if array.shape[1] > 1 or _is_per_element(name) else array[:, 0]
    if array.size == 1 and (looks == 1 or Column(name, array).role not in ("power", None)):
        return np.repeat(array.ravel(), looks)
    return array if array.shape == (looks,) else None


def _check_bytes(size: int) -> None:
    if size > MAX_INPUT_BYTES:
        raise ValueError(f"its arrays are over the limit of {MAX_INPUT_BYTES // 2**20} MiB")


def _load_npz(path: Path) -> dict[str, NDArray[Any]]:
    arrays, size = {}, 0
    with zipfile.ZipFile(path) as archive:
        check_unpacked_size(path, archive)
        for member in archive.namelist():
            with archive.open(member) as file:
                old = np.lib.format.read_magic(file) == (1, 0)
                read = getattr(np.lib.format, f"read_array_header_{1 if old else 2}_0")
                shape, _, dtype = read(file)
                _check_bytes(size := size + math.prod(shape) * max(dtype.itemsize, 4))
                if not dtype.hasobject:  # unpickling would run the file's code
                    file.seek(0)
                    arrays[member.removesuffix(".npy")] = np.lib.format.read_array(file)
    return arrays


def _load_mat(path: Path) -> dict[str, NDArray[Any]]:
    from scipy.io import loadmat, whosmat

    with path.open("rb") as file:
        listing = whosmat(file, chars_as_strings=False)
        shapes = {name: shape for name, shape, kind in listing if kind not in _NOT_ARRAYS}
        _check_bytes(8 * sum(map(math.prod, shapes.values())))
        loaded = loadmat(file, variable_names=list(shapes)) if shapes else {}
    return {name: loaded[name] for name in shapes}
