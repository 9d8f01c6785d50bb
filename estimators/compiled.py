"""Loops that Numba compiles on first use. Whatever goes wrong with that costs only time.

Every user waits for the compiler once, and tests/benchmarks/first_run.py shows for how long. So
only what NumPy does too slowly is a kernel, and kernels are written to compile quickly:

- They are short loops over numbers, and leave allocation and array expressions to their callers.
- They seldom call one another, since each caller compiles its callees' machine code again.
- They use nothing from another file, since Numba renews its cache only when their own file changes.
"""

import gc
import inspect
import logging
import threading
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial, wraps
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered so that they vectorise; infinities and NaN keep their meaning. The GIL is
# released, so that a sweep runs beside a kernel.
OPTIONS = {
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
    "error_model": "numpy",
    "nogil": True,
}
SHORTCUTS = {
    "no_cfunc_wrapper": True
}  # which Numba does not document, so a second try does without

NO_CACHE = (
    "The compiled solvers cannot be saved, so every start will compile them again. To avoid that, "
    "set the environment variable NUMBA_CACHE_DIR to a folder that you can write to."
)
NO_COMPILER = (
    "Numba cannot compile the solvers, so they run far more slowly. To mend that, run "
    "`pip install --upgrade numba beambench`."
)
_log, _compiling = logging.getLogger(__name__), threading.RLock()


def kernel(function: Function) -> Function:
    """Compile the function when it is first called. It takes no keywords."""
    versions: dict[tuple[Any, ...], Callable[..., Any]] = {}  # by types; as a rule there is one
    latest: Callable[..., Any] | None = None

    @wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal latest
        try:
            if latest is not None:
                return latest(*arguments)
        except TypeError:  # machine code refuses other types before it does anything
            pass
        with _compiling:
            latest = chosen = _best_version(function, arguments, versions)
        return chosen(*arguments)

    return cast(Function, call)


def _best_version(
    function: Callable[..., Any],
    arguments: tuple[Any, ...],
    versions: dict[tuple[Any, ...], Callable[..., Any]],
) -> Callable[..., Any]:
    """Machine code from the cache, or else from the compiler, or else the source as it stands."""
    try:
        with _no_garbage_collection():
            import numba

            types = tuple(map(numba.typeof, arguments))
            if types not in versions:
                versions[types] = _machine_code(function, types)
        return versions[types]
    except Exception:  # a broken installation can raise anything
        _log.debug("%s was not compiled", function.__name__, exc_info=True)
        _warn_once(NO_COMPILER)
        return np.errstate(all="ignore")(function)


def _machine_code(function: Callable[..., Any], types: tuple[Any, ...]) -> Any:
    try:
        compiled = _dispatcher(function, cache=True, **SHORTCUTS)
        with _checked_cache(function, Path(compiled.stats.cache_path)):
            compiled.compile(types)
    except Exception:
        _log.debug("%s was not cached", function.__name__, exc_info=True)
        compiled = _dispatcher(function)
        compiled.compile(types)
        _warn_once(NO_CACHE)
    compiled.disable_compile()
    return compiled


def _dispatcher(function: Any, cache: bool = False, **options: bool) -> Any:
    """Numba's form of a kernel, and within it of the kernels that it calls."""
    import numba

    names = dict(function.__globals__)
    for name in function.__code__.co_names:
        if isinstance(callee := names.get(name), FunctionType):
            inner = options and options | {"no_cpython_wrapper": True}
            names[name] = _dispatcher(inspect.unwrap(callee), **inner)
    return numba.njit(FunctionType(function.__code__, names), cache=cache, **OPTIONS, **options)


@contextmanager
def _checked_cache(function: Callable[..., Any], folder: Path) -> Iterator[None]:
    """Keep a checksum of a kernel's files: damaged machine code may crash or give wrong numbers."""
    stem = f"{Path(function.__code__.co_filename).stem}.{function.__name__}"
    files, seal = partial(folder.glob, f"{stem}-*.nb[ic]"), folder / f"{stem}.crc32"

    def is_sealed() -> bool:
        return seal.exists() and seal.read_bytes() == checksum()

    def checksum() -> bytes:
        return zlib.crc32(b"".join(file.read_bytes() for file in sorted(files()))).to_bytes(4)

    if not is_sealed():
        for file in files():
            file.unlink(missing_ok=True)
    yield
    if not is_sealed():
        seal.write_bytes(checksum())


@contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """Numba makes so many objects that collecting them would take a tenth of its time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@cache
def _warn_once(message: str) -> None:
    _log.warning(message)
