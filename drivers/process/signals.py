"""The signals that end a process, and handlers for them that last for a `with` block."""

import ctypes
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from types import FrameType


def _named(names: str) -> set[int]:
    """Each system has only some of them."""
    return {
        getattr(signal, f"SIG{name}") for name in names.split() if hasattr(signal, f"SIG{name}")
    }


_UNCATCHABLE = _named("KILL STOP")
_HARMLESS = _named("CHLD CONT INFO TSTP TTIN TTOU URG WINCH" + " IO" * (sys.platform != "linux"))
_CRASHES = _named("BUS FPE ILL SEGV")  # after a handler, the same instruction would fail again
ENDING = tuple(sorted(signal.valid_signals() - _UNCATCHABLE - _HARMLESS - _CRASHES))
REQUESTS = _named("INT TERM HUP BREAK")  # these mean "stop", whoever handles them

_system_handler = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int)(
    ("PyOS_getsig", ctypes.pythonapi)
)


def is_unhandled(number: int) -> bool:
    """Whether a signal would end the process on the spot.

    `signal.getsignal` does not know the handlers of faulthandler, or of a vendor's library.
    """
    return not _system_handler(number)


@contextmanager
def handling(
    handler: Callable[[int, FrameType | None], object], *, only_unhandled: bool = False
) -> Iterator[None]:
    """Give this handler the `REQUESTS`, and every other signal that would end the process.

    With `only_unhandled`, leave the program its handlers of the requests too. Outside the main
    thread, Python can set no handler.
    """
    with ExitStack() as restore:
        if threading.current_thread() is threading.main_thread():
            for number in ENDING:
                if is_unhandled(number) or (not only_unhandled and _is_request(number)):
                    usual = signal.signal(number, handler)
                    restore.callback(signal.signal, number, usual or signal.SIG_DFL)
        yield


def _is_request(number: int) -> bool:
    if number not in REQUESTS:
        return False
    # `nohup` ignores a hang-up so that the run outlives its terminal.
    return not (number in _named("HUP") and signal.getsignal(number) is signal.SIG_IGN)
