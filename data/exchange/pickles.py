"""Reads numbers from a pickle, without importing or calling anything that the file names."""

import io
import pickle
import pickletools
import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..saving import read_bytes
from ..text import check_size

MAX_BYTES = 1 << 14
# No list of numbers needs these, and some let a few bytes claim any amount of time or memory.
NEEDLESS = re.compile(r"DICT|SET|EXT|PERSID|OBJ|INST|BUFFER|DUP")


class _Dtype:
    def __init__(self, code: str, *_: object) -> None:
        if not re.fullmatch(r"f[248]|[iu][1248]", code):
            raise ValueError("it holds a NumPy type that is not a real number")
        self.code = code

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self.code = (">" if state[1] == ">" else "<") + self.code[-2:]


class _Array:
    def __init__(self, *_: object) -> None:
        self.values: list[float] = []

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self.values = _decoded(state[-1], state[-3])


def _decoded(data: bytes | str, dtype: _Dtype, *_: object) -> list[float]:
    values: list[float] = np.frombuffer(_encoded(data), dtype.code).tolist()
    return values


def _encoded(data: bytes | str, *_: object) -> bytes:
    return data.encode("latin-1") if isinstance(data, str) else data


# What stands in for each name that NumPy writes, in any version and with any protocol.
STAND_INS = {
    "dtype": _Dtype,
    "ndarray": _Array,
    "_reconstruct": _Array,
    "_frombuffer": _decoded,
    "scalar": lambda dtype, data: _decoded(data, dtype)[0],
    "encode": _encoded,
}


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if module.split(".")[0] not in ("numpy", "_codecs") or name not in STAND_INS:
            raise ValueError(f"it names {f'{module}.{name}'!r:.60}, which is not run")
        return STAND_INS[name]


def read_numbers(path: Path, count: int) -> NDArray[np.float64]:
    """So many finite numbers, from one number or from a list, tuple or array of them."""
    check_size(path, MAX_BYTES)
    data = read_bytes(path)
    try:
        for code, argument, _ in pickletools.genops(data):
            if NEEDLESS.search(code.name) or (
                "PUT" in code.name and int(argument or 0) > MAX_BYTES
            ):
                raise ValueError("it holds more than numbers")
        found = _Unpickler(io.BytesIO(data), encoding="latin-1").load()
        found = found.values if isinstance(found, _Array) else found
        items = found if isinstance(found, list | tuple) else [found]
        if not all(type(item) in (int, float) for item in items):
            raise ValueError("it holds more than numbers")
        numbers = np.array(items, np.float64)
    except Exception as error:  # a damaged pickle can raise nearly anything
        raise ValueError(f"{path} is not a pickle of plain numbers: {error}") from None
    if len(numbers) != count:
        raise ValueError(f"{path} holds {len(numbers)} numbers, where {count} are expected")
    if not np.isfinite(numbers).all():
        raise ValueError(f"{path} holds a number that is not finite")
    return numbers
