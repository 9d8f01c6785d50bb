"""Numba, set up one way for all kernels. Import this late: loading Numba takes a moment."""

import logging
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, event

Function = TypeVar("Function", bound=Callable[..., Any])

_CHECKSUM_MARK = b"crc32"


def kernel(function: Function) -> Function:
    """Compile on first use and cache on disk. The GIL is released, so a sweep runs beside it."""
    # Sums may be reordered so that they vectorise; infinities and NaN keep their meaning.
    fastmath = {"reassoc", "contract", "arcp", "nsz"}
    compiled = numba.njit(nogil=True, fastmath=fastmath, error_model="numpy")(function)
    try:
        compiled._cache = _OptionalCache(function)  # what `cache=True` does, with Numba's own class
    except (RuntimeError, OSError):
        _warn_of_no_cache()
    return cast(Function, compiled)


class _OptionalCache(caching.FunctionCache):  # type: ignore[misc]
    """A cache whose failure costs a compilation, and nothing more."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file.__class__ = _CheckedFiles

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # a damaged pickle can raise anything
            with suppress(OSError):
                self.flush()  # an empty index, so that the new code can be saved
            return None

    def save_overload(self, signature: Any, code: Any) -> None:
        try:
            super().save_overload(signature, code)
        except Exception:
            with suppress(OSError):
                self.flush()  # the index is written first, and may now name a file of old code
            _warn_of_no_cache()


class _CheckedFiles(caching.IndexDataCacheFile):  # type: ignore[misc]
    """Ends each file with a checksum, as damaged machine code would crash or give wrong numbers."""

    def _dump(self, content: Any) -> bytes:
        data: bytes = super()._dump(content)
        return data + _CHECKSUM_MARK + zlib.crc32(data).to_bytes(4)

    def _load_data(self, name: str) -> Any:
        data, mark, checksum = Path(self._data_path(name)).read_bytes().rpartition(_CHECKSUM_MARK)
        # A file that has lost its end, mark and all, fails to unpickle.
        if mark and len(checksum) == 4 and zlib.crc32(data) != int.from_bytes(checksum):
            raise ValueError(f"{name} is damaged")
        return super()._load_data(name)


@cache  # once is enough
def _warn_of_no_cache() -> None:
    logging.getLogger(__name__).warning(
        "The compiled solvers cannot be saved, so every start will compile them again. To avoid "
        "that, set the environment variable NUMBA_CACHE_DIR to a folder that you can write to."
    )


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """Explains the pause, once. Numba sends no event for a kernel found in its cache."""

    told = False

    def on_start(self, compilation: Any) -> None:
        if not self.told and compilation.data["dispatcher"].__module__.startswith("beambench."):
            self.told = True
            logging.getLogger(__name__).warning("Compiling the solvers; later runs skip this.")

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())
