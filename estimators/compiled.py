"""Numba, set up one way for all kernels. Import this late: loading Numba takes a moment."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first use and cache on disk. The GIL is released, so a sweep runs beside it."""
    # Sums may be reordered so that they vectorise; infinities and NaN keep their meaning.
    fastmath = {"reassoc", "contract", "arcp", "nsz"}
    compile_ = numba.njit(cache=True, nogil=True, fastmath=fastmath, error_model="numpy")
    return cast(Function, compile_(function))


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
