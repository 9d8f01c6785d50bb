"""The ways out of a process that pass no `finally`, and how open rigs are shut down on each.

A `with` block sees exceptions, and in the main thread a signal can be made into one. That leaves
a signal while another thread has the rig, the interpreter's exit under a daemon thread, and the
closing of a Windows console.
"""

import atexit
import faulthandler
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache

from ..errors import InstrumentError
from ..logs import get_logger
from .signals import ENDING, handling

logger = get_logger(__name__)

CTRL_C_EVENT, CTRL_BREAK_EVENT = 0, 1  # the other events of a Windows console end the process

# Signals belong to the process, so these do too.
_rescues: list[Callable[[], None]] = []
_pipes: dict[int, int] = {}  # by signal: where its handler writes
_watched: set[int] = set()
_changing, _ending = threading.Lock(), threading.Event()


@contextmanager
def unwinding_on_signals() -> Iterator[None]:
    """In the main thread, raise SystemExit for a signal that would end the process on the spot."""

    def leave(number: int, _frame: object) -> None:
        raise SystemExit(128 + number)

    with handling(leave, only_unhandled=True):
        yield


@contextmanager
def before_the_process_ends(rescue: Callable[[], None]) -> Iterator[None]:
    """Call `rescue`, perhaps from another thread, if the process is about to end in this block."""
    with _changing:
        _rescues.append(rescue)
        # Anew each time, so that it runs before PyVISA's own handler closes the sessions.
        atexit.unregister(_rescue_all)
        atexit.register(_rescue_all)
        try:
            _watch()
        except (OSError, RuntimeError) as error:
            logger.warning(
                "If this process is told to end, the RF may stay on and a motor may go on moving "
                "(%s). Start the run from the main thread to avoid that",
                error,
            )
    try:
        yield
    finally:
        with _changing:
            with suppress(ValueError):  # a forked child has forgotten it
                _rescues.remove(rescue)
            if not (_rescues or _ending.is_set()):
                _unwatch()


def pause(seconds: float) -> None:
    """Sleep, but raise SystemExit as soon as the process is ending. For long waits in a driver."""
    if _ending.wait(seconds):
        raise SystemExit("the process is ending")


def _rescue_all() -> None:
    def attempt(rescue: Callable[[], None]) -> None:
        try:
            rescue()
        except InstrumentError as error:  # there is nobody left to raise it to
            logger.error("%s", error)

    with ExitStack() as steps:
        _ending.set()
        steps.callback(_ending.clear)
        for rescue in list(_rescues):
            steps.callback(attempt, rescue)


def _watch() -> None:
    if sys.platform == "win32":
        _watch_console()
        return
    # Only the main thread may call signal.signal, but any thread may ask faulthandler to write to
    # a pipe on a signal. That works even while the main thread sits in a GUI's event loop.
    for number in ENDING:
        if number not in _watched and signal.getsignal(number) is signal.SIG_DFL:
            if number not in _pipes:
                heard, _pipes[number] = os.pipe()
                threading.Thread(target=_await_signal, args=(number, heard), daemon=True).start()
            faulthandler.register(number, _pipes[number], all_threads=False)
            _watched.add(number)


def _unwatch() -> None:
    if sys.platform == "win32":
        return
    while _watched:
        number = _watched.pop()
        if signal.getsignal(number) is signal.SIG_DFL:  # else the program has its own handler now
            faulthandler.unregister(number)


def _await_signal(number: int, pipe: int) -> None:
    os.read(pipe, 1)
    try:
        _rescue_all()
    finally:
        with _changing:
            _unwatch()
        os.kill(os.getpid(), number)


def _forget() -> None:
    """A signal to a forked child must not reach the parent's rigs."""
    _unwatch()
    _rescues.clear()
    _pipes.clear()


if sys.platform == "win32":

    @cache  # also keeps the handler alive
    def _watch_console() -> object:
        import ctypes

        def on_event(event: int) -> bool:
            handled = event == CTRL_BREAK_EVENT and callable(signal.getsignal(signal.SIGBREAK))
            if not (event == CTRL_C_EVENT or handled):
                _rescue_all()
            return False  # go on to the usual handler

        handler = ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_ulong)(on_event)
        if not ctypes.windll.kernel32.SetConsoleCtrlHandler(handler, True):
            raise ctypes.WinError()
        return handler

else:
    os.register_at_fork(after_in_child=_forget)
