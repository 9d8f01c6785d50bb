"""The ways out of a process that pass no `finally`, and how open rigs are shut down on each.

A `with` block sees exceptions, and in the main thread a signal can be made into one. That leaves
a signal while another thread has the rig, the interpreter's exit under a daemon thread, and on
Windows the closing of the console or of the session.
"""

import atexit
import faulthandler
import os
import selectors
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress

from ..errors import InstrumentError
from ..logs import get_logger
from .signals import ENDING, handling, is_unhandled
from .stops import process_ending

logger = get_logger(__name__)

# Signals belong to the process, so these do too.
_rescues: list[Callable[[], None]] = []
_pipes: dict[int, int] = {}  # by signal: where its handler writes
_watched: set[int] = set()
_changing = threading.Lock()
_signalled = threading.Lock()  # held from a signal until it has been sent again


@contextmanager
def unwinding_on_signals() -> Iterator[None]:
    """In the main thread, raise SystemExit for a signal that would end the process on the spot."""

    def leave(number: int, _frame: object) -> None:
        if not isinstance(sys.exception(), SystemExit):  # timers and limits send theirs again
            raise SystemExit(128 + number)

    with handling(leave, only_unhandled=True):
        yield


@contextmanager
def before_the_process_ends(rescue: Callable[[], None]) -> Iterator[None]:
    """Call `rescue`, perhaps from another thread, if the process is about to end in this block."""
    with _changing:
        _rescues.append(rescue)
        # Anew each time, so that it runs before PyVISA's own handler closes the sessions.
        atexit.unregister(_rescue_at_exit)
        atexit.register(_rescue_at_exit)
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
            if not (_rescues or process_ending.is_set()):
                _unwatch()


def _rescue_all() -> None:
    def attempt(rescue: Callable[[], None]) -> None:
        try:
            rescue()
        except InstrumentError as error:  # there is nobody left to raise it to
            logger.error("%s", error)

    process_ending.set()
    with ExitStack() as steps:
        for rescue in list(_rescues):
            steps.callback(attempt, rescue)


def _rescue_at_exit() -> None:
    try:
        with _signalled:  # or a process whose worker was stopped by a signal could exit with 0
            _rescue_all()
    finally:
        process_ending.clear()  # the program's own exit handlers may yet open a rig


if sys.platform == "win32":

    def _watch() -> None:
        from .windows import call_before_the_end

        call_before_the_end(_rescue_all)

    def _unwatch() -> None:
        """The handlers stay, so that no further run begins while the process is ending."""

else:

    def _watch() -> None:
        # Only the main thread may call signal.signal, but any thread may ask faulthandler to write
        # to a pipe on a signal. That works even while the main thread sits in a GUI's event loop.
        # It refuses SIGABRT, and does not say which signal it met.
        numbers = [each for each in ENDING if is_unhandled(each) and each != signal.SIGABRT]
        if new := set(numbers) - _pipes.keys():
            listening = selectors.DefaultSelector()
            for number in new:
                heard, _pipes[number] = os.pipe()
                listening.register(heard, selectors.EVENT_READ, number)
            threading.Thread(target=_await_signal, args=[listening], daemon=True).start()
        for number in numbers:
            faulthandler.register(number, _pipes[number], all_threads=False)
            _watched.add(number)

    def _unwatch() -> None:
        while _watched:
            number = _watched.pop()
            if signal.getsignal(number) is signal.SIG_DFL:  # else the program has its own handler
                faulthandler.unregister(number)

    def _await_signal(listening: selectors.BaseSelector) -> None:
        heard, _ = listening.select()[0]
        with _signalled:
            try:
                _rescue_all()
            finally:
                with _changing:
                    _unwatch()
                os.kill(os.getpid(), heard.data)

    def _forget() -> None:
        """A signal to a forked child must not reach the parent's rigs."""
        _unwatch()
        _rescues.clear()
        _pipes.clear()

    os.register_at_fork(after_in_child=_forget)
