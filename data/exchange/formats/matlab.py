"""The arrays in a MATLAB file of any version, read in a process of their own.

A damaged file can crash SciPy's reader or HDF5, or keep them busy for ever. The process runs this
file as a script, which therefore imports nothing else of the project.
"""

import io
import math
import subprocess
import sys
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

PASSED_OVER = "passed over"  # the array that names what could not be read; no variable has a space
PATIENCE_S = 120  # chosen: several times what the largest file allowed takes

_REFUSED = 3  # the script's exit status when it has printed a reason
Variables = Iterator[tuple[str, NDArray[Any] | None]]


def as_npz(content: bytes, limit_bytes: int) -> bytes:
    """A file's variables, and the fields of its structs, as the contents of an .npz file."""
    command = [sys.executable, "-P", __file__, str(limit_bytes)]
    try:
        done = subprocess.run(command, input=content, capture_output=True, timeout=PATIENCE_S)
    except subprocess.TimeoutExpired:
        raise ValueError("it is damaged, and reading it takes too long") from None
    if done.returncode == _REFUSED:
        raise ValueError(done.stdout.decode(errors="replace"))
    if done.returncode:
        raise ValueError("it is damaged; save it again from MATLAB")
    return done.stdout


def _classic(content: bytes) -> Variables:
    from scipy.io import loadmat

    for name, value in loadmat(io.BytesIO(content)).items():
        if not name.startswith("__"):
            yield from _unpacked(name, value)


def _unpacked(name: str, value: Any) -> Variables:
    """A struct gives its fields. Cells and arrays of structs are stacked if their parts match."""
    if type(value) is not np.ndarray:  # an object, a function or a sparse matrix
        yield (value["s0"][0].decode() if name == "None" else name), None
    elif value.dtype.names:
        for field in value.dtype.names:
            yield from _unpacked(f"{name}.{field}", value[field])
    elif value.dtype.hasobject and value.size == 1:
        yield from _unpacked(name, value.item())
    else:
        yield name, _stacked(list(value.flat)) if value.dtype.hasobject else value


def _stacked(parts: list[Any]) -> NDArray[Any] | None:
    if not all(type(part) is np.ndarray and not part.dtype.hasobject for part in parts):
        return None
    parts = [np.squeeze(part) for part in parts]
    return np.stack(parts) if len({part.shape for part in parts}) == 1 else None


class _Version73:
    """Such a file is HDF5, with MATLAB's types in attributes."""

    def __init__(self, limit_bytes: int) -> None:
        self._room_bytes = limit_bytes

    def members(self, group: Any, prefix: str = "") -> Variables:
        import h5py

        for name in group:
            if name.startswith("#") or not isinstance(group.get(name, getlink=True), h5py.HardLink):
                continue  # MATLAB's own stores, and links that could lead to other files
            node = group[name]
            if isinstance(node, h5py.Group) and "MATLAB_sparse" not in node.attrs:
                yield from self.members(node, f"{prefix}{name}.")
            else:
                yield prefix + name, self._values(node)

    def _values(self, node: Any) -> NDArray[Any] | None:
        import h5py

        if not isinstance(node, h5py.Dataset) or node.external or node.is_virtual:
            return None
        if "MATLAB_empty" in node.attrs or "MATLAB_object_decode" in node.attrs:
            return None
        self._room_bytes -= math.prod(node.shape) * max(node.dtype.itemsize, 4)
        _check_room(self._room_bytes)
        array = np.asarray(node[()]).T  # MATLAB stores columns first
        if h5py.check_ref_dtype(node.dtype):
            return _stacked([self._values(node.file[reference]) for reference in array.flat])
        if node.attrs.get("MATLAB_class") in (b"char", "char"):
            if array.ndim > 2:
                return None
            return np.array(["".join(map(chr, row)) for row in np.atleast_2d(array)])
        if array.dtype.names:
            return np.asarray(array["real"] + 1j * array["imag"])
        return None if array.dtype.hasobject else array


def _variables(content: bytes, limit_bytes: int) -> Variables:
    if b"\x89HDF" not in (content[:4], content[512:516]) and content[:10] != b"MATLAB 7.3":
        yield from _classic(content)
        return
    import h5py

    with h5py.File(io.BytesIO(content), "r") as file:
        yield from _Version73(limit_bytes).members(file)


def _check_room(bytes_left: int) -> None:
    if bytes_left < 0:
        raise MemoryError


def _convert(content: bytes, limit_bytes: int) -> bytes:
    found = dict(_variables(content, limit_bytes))
    arrays = {name: array for name, array in found.items() if array is not None}
    _check_room(limit_bytes - sum(array.nbytes for array in arrays.values()))
    # A field goes by its own name, unless another variable has it.
    uses = Counter(name.rpartition(".")[2] for name in arrays)
    named: dict[str, Any] = {
        short if uses[short := name.rpartition(".")[2]] == 1 else name: array
        for name, array in arrays.items()
    }
    named[PASSED_OVER] = np.array([name for name in found if name not in arrays], str)
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, array in named.items():
            with archive.open(f"{name}.npy", "w") as member:
                np.save(member, array, allow_pickle=False)
    return buffer.getvalue()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    try:
        sys.stdout.buffer.write(_convert(sys.stdin.buffer.read(), int(sys.argv[1])))
    except MemoryError:
        print(f"its arrays are over the limit of {int(sys.argv[1]) // 2**20} MiB", end="")
        sys.exit(_REFUSED)
    except Exception as error:  # both readers raise whatever their parsers do
        sys.stdout.buffer.write(f"it is damaged, or it is not a MATLAB file ({error})".encode())
        sys.exit(_REFUSED)
