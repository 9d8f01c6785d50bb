"""NumPy and MATLAB files as tables: a vector is a column, and a matrix is many."""

import io
import math
import re
import warnings
import zipfile
from collections.abc import Collection, Iterator
from functools import lru_cache
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...log.layout import MAX_INPUT_BYTES, TRANSMIT
from ...saving import opened, read_bytes
from ...text import check_size
from ..cells import family_of, split_label
from ..export_metadata import is_pattern_export
from ..layout import Layout
from ..matrices import Matrix
from ..pattern_exports import pattern_sheet
from ..sheet import Column, Sheet
from .matlab import PASSED_OVER, as_npz
from .rows import check_cells, check_unpacked_size

ARRAY_SUFFIXES = (".npz", ".mat", ".npy")
RESULT_PREFIX = "result_"  # what an export adds to the readings
_NOT_COLUMNS: tuple[str, ...] = ("positions", "transmit_positions", "setup", PASSED_OVER)
_PER_LOOK = ("power", "azimuth", "steering", "beam")
_MAX_COLUMNS = 20_000
_WEIGHTS = re.compile(r"(?:beam |transmit )?weights?|w|u|awv|codebook")

Arrays = dict[str, NDArray[Any]]


class Variables(NamedTuple):
    """What such a file holds."""

    path: Path
    arrays: Arrays  # which may be columns
    extras: Arrays

    @property
    def numeric(self) -> Sheet:
        """Each array of numbers, whole, as a column."""
        found = [Column(name, a) for name, a in self.arrays.items() if a.dtype.kind in "iufc"]
        return Sheet(str(self.path), [each for each in found if each.cells.size], np.arange(1))


def as_table(file: Variables, names: Collection[str] = (), fewest: int = 1) -> Sheet:
    """The variables that have a value or a row for each look.

    Args:
        names: variables that the user has spoken of.
        fewest: where no name is known, how many vectors of one length make a table.
    """
    path, arrays, extras = file
    if len(arrays) == 1 and (cube := next(iter(arrays.values()))).ndim == 3 and fewest == 1:
        name = "phase_state" if np.isin(cube, (0, 1)).all() else "phase"  # beams × rows × columns
        arrays = {"weights" if cube.dtype.kind == "c" else name: cube.reshape(len(cube), -1)}
    looks = _count_looks(arrays, names, fewest)
    if not looks:
        raise _lacking(path, arrays, extras)
    columns, assumed = [], []
    for name, array in arrays.items():
        if is_per_element(name) and array.shape == (looks, looks) and "setup" not in extras:
            assumed.append(f"{name} is square, and has a row for each look")
        if (table := _by_look(name, array, looks)) is not None:
            columns += [Column(label, cells) for label, cells in flatten(name, table)]
        elif is_per_element(name) and array.ndim == 2:
            raise ValueError(
                f"{path}: there are {looks} looks, but {name} has the shape {array.shape}"
            )
    return Sheet(str(path), columns, np.arange(1, looks + 1), extras=extras, assumed=assumed)


def as_readings(file: Variables, layout: Layout) -> Sheet | Matrix:
    """As `as_table`, but the powers may be a matrix, such as scenes by beams."""
    path, arrays, extras = file
    if is_pattern_export(extras):
        return pattern_sheet(str(path), arrays, extras)
    chosen = file.numeric.match(layout.power or "")
    if chosen is None or (power := np.squeeze(arrays[name := chosen.label])).ndim < 2:
        return as_table(file, layout.roles.values(), fewest=1 if layout.codebook else 2)
    check_cells(path, power.size)
    axes = [Sheet(str(path), [], np.arange(1, size + 1), extras=extras) for size in power.shape]
    matrices = [Column(*pair) for pair in _halves(name, power)]
    has_weights = any(map(is_per_element, arrays.keys() - {name}))
    for other, array in arrays.items():
        if other == name:
            continue
        if not is_per_element(other) and (spread := _spread(array, power.shape)) is not None:
            matrices += [Column(*pair) for pair in _halves(other, spread)]
        elif axis := _axis_of(other, array, axes, has_weights):
            table = _by_look(other, array, len(axis.lines))
            axis.columns += [] if table is None else [Column(*c) for c in flatten(other, table)]
    if len(extras.get("positions", ())) in power.shape and not has_weights:
        del extras["positions"]  # those of the scenes, and not of the elements
    return Matrix(matrices, axes)


def flatten(name: str, array: NDArray[Any]) -> Iterator[tuple[str, NDArray[Any]]]:
    """The labelled columns of a vector or a matrix."""
    if array.ndim == 1:
        yield from _halves(name, array)
    elif _WEIGHTS.fullmatch(split_label(name)[0] or name.lower()):
        stem = f"{TRANSMIT * name.startswith(TRANSMIT)}weight"
        for k, column in enumerate(array.T):
            yield from ((f"{stem}_{k}_re", column.real), (f"{stem}_{k}_im", column.imag))
    else:
        yield from ((f"{name}_{k}", column) for k, column in enumerate(array.T))


def _halves(name: str, array: NDArray[Any]) -> list[tuple[str, NDArray[Any]]]:
    if array.dtype.kind == "c":
        return [(f"{name} real", array.real), (f"{name} imag", array.imag)]
    return [(name, array)]


def is_per_element(name: str) -> bool:
    """Whether a variable of that name has a value for each element."""
    stem = split_label(name)[0] or name.lower()
    return bool(_WEIGHTS.fullmatch(stem) or family_of(f"{stem} 0"))


def _spread(array: NDArray[Any], shape: tuple[int, ...]) -> NDArray[Any] | None:
    """A matrix that has the powers' first or last axes, repeated along their others."""
    array = np.squeeze(array)
    if array.ndim > 1 and array.shape == shape[: array.ndim]:
        return np.broadcast_to(array.T, shape[::-1]).T
    fits = array.ndim > 1 and array.shape == shape[-array.ndim :]
    return np.broadcast_to(array, shape) if fits else None


def _axis_of(name: str, array: NDArray[Any], axes: list[Sheet], has_weights: bool) -> Sheet | None:
    """The axis of the powers that a variable runs along. Beams come last if two are as long."""
    role = Column(name, array).role
    of_beams = is_per_element(name) or role in ("azimuth", "steering", "beam")
    of_beams |= role == "elevation" and has_weights  # without them, it may be a grid's first axis
    if array.size == 1:
        return axes[0] if role in ("frequency", "elevation") else None
    if is_per_element(name) and array.ndim == 2:
        # The beams are along the last axis if they can be, whichever way the matrix lies.
        found = [axis for axis in axes if len(axis.lines) in array.shape]
        if not found:
            shape = tuple(len(axis.lines) for axis in axes)
            raise axes[0].error(f"the powers have the shape {shape}, but {name} has {array.shape}")
        rows = [axis for axis in found if len(axis.lines) == len(array)]
        return (rows or found)[-1]
    found = [axis for axis in axes if len(axis.lines) == array.size]
    if len(found) > 1 and of_beams:
        axes[0].assumed.append(f"{name} runs along the last axis of the powers that is as long")
    return found[-1 if of_beams else 0] if found else None


def _count_looks(arrays: Arrays, names: Collection[str], fewest: int) -> int:
    """The length of the powers or else of the beams, which settles how each matrix lies."""
    vectors = [Column(name, array) for name, array in arrays.items() if array.size in array.shape]
    known = [c for c in vectors if c.role in _PER_LOOK or any(map(c.is_called, names))]
    if longest := max((column.cells.size for column in known), default=0):
        return longest
    for name, array in arrays.items():
        if is_per_element(name) and array.ndim == 2 and array.size:
            return len(array)
    sizes = [column.cells.size for column in vectors]
    return max((size for size in sizes if sizes.count(size) >= fewest), default=0)


def _lacking(path: Path, arrays: Arrays, extras: Arrays) -> ValueError:
    has = ", ".join(f"{name} {array.shape}" for name, array in arrays.items()) or "none"
    problem = f"{path} needs arrays named weights or azimuth_deg, and power_dbm; it has {has}"
    if objects := ", ".join(extras.get(PASSED_OVER, ())):
        problem += (
            f". It also has {objects}, of a kind that cannot be read; in MATLAB, save plain "
            "arrays, or write a table with writetable"
        )
    return ValueError(problem)


def _by_look(name: str, array: NDArray[Any], looks: int) -> NDArray[Any] | None:
    """The array with a row a look, or None if it is about something else."""
    if array.dtype.kind in "US":
        array = np.char.strip(np.atleast_1d(array).astype(str)).astype(object)
    elif array.dtype.kind not in "biufc" or (array.dtype.kind == "c" and _has_unit(name)):
        return None
    if array.ndim == 2 and looks in array.shape and array.size <= looks * _MAX_COLUMNS:
        array = array if len(array) == looks else array.T
        if array.shape[1] == 1 and not is_per_element(name):
            return array[:, 0]
        return array if array.dtype.kind != "c" or is_per_element(name) else None
    if array.size == 1 and (looks == 1 or Column(name, array).role not in ("power", None)):
        return np.repeat(array.ravel(), looks)
    return array if array.shape == (looks,) else None


def _has_unit(name: str) -> bool:
    return bool(split_label(name)[1]) and not is_per_element(name)


def read_variables(path: Path) -> Variables:
    """Pickled objects are left out."""
    check_size(path, MAX_INPUT_BYTES)
    try:
        with warnings.catch_warnings(action="ignore"):
            arrays = _variables(path)
    except Exception as error:  # NumPy and zipfile raise whatever their parsers do
        raise ValueError(f"cannot read {path}: {error}") from error
    arrays = {name: array for name, array in arrays.items() if not name.startswith(RESULT_PREFIX)}
    extras = {name: arrays.pop(name) for name in _NOT_COLUMNS if name in arrays}
    return Variables(path, arrays, extras)


def _variables(path: Path) -> Arrays:
    if path.suffix.lower() == ".npy":
        with opened(path) as file:
            return dict(_member(path.stem, file, MAX_INPUT_BYTES))
    is_matlab, arrays = path.suffix.lower() == ".mat", dict[str, NDArray[Any]]()
    with (
        io.BytesIO(_converted(read_bytes(path))) if is_matlab else opened(path) as packed,
        zipfile.ZipFile(packed) as archive,
    ):
        check_unpacked_size(path, archive)
        for name in archive.namelist():
            room = MAX_INPUT_BYTES - sum(array.nbytes for array in arrays.values())
            with archive.open(name) as file:
                arrays.update(_member(name.removesuffix(".npy"), file, room))
    return arrays


@lru_cache(maxsize=2)  # a file and its codebook are read again for each missing flag
def _converted(content: bytes) -> bytes:
    return as_npz(content, MAX_INPUT_BYTES)


def _member(name: str, file: IO[bytes], room_bytes: int) -> Iterator[tuple[str, NDArray[Any]]]:
    old = np.lib.format.read_magic(file) == (1, 0)
    shape, _, dtype = getattr(np.lib.format, f"read_array_header_{1 if old else 2}_0")(file)
    if math.prod(shape) * max(dtype.itemsize, 4) > room_bytes:
        raise ValueError(f"its arrays are over the limit of {MAX_INPUT_BYTES // 2**20} MiB")
    if dtype.hasobject:  # unpickling would run the file's code
        return
    file.seek(0)
    array = np.lib.format.read_array(file)
    yield from ((field, array[field]) for field in dtype.names) if dtype.names else [(name, array)]
