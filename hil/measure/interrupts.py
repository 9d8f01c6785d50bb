"""Ctrl-C and its kin."""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from types import FrameType

_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")  # each system has only some


@contextmanager
def stop_on_signals(stop: threading.Event) -> Iterator[list[int]]:
    """Set `stop` on a first signal and give up waiting on a second. Yields the signals caught."""
    caught: list[int] = []

    def handle(number: int, _frame: object) -> None:
        if caught and number == signal.SIGINT:
            raise KeyboardInterrupt
        caught.append(number)
        stop.set()

    with _on_signals(handle):
        yield caught


@contextmanager
def interruptible() -> Iterator[None]:
    """Make every request to end a KeyboardInterrupt, and see that none is lost."""

    def retry(lost: "sys.UnraisableHookArgs") -> None:
        # Python drops one that lands in a callback from C, where Numba's compiler spends much time.
        if lost.exc_type is KeyboardInterrupt:
            threading.Timer(0.05, signal.raise_signal, [signal.SIGINT]).start()
        else:
            usual(lost)

    usual, sys.unraisablehook = sys.unraisablehook, retry
    try:
        with _on_signals(signal.default_int_handler):
            yield
    finally:
        sys.unraisablehook = usual


@contextmanager
def _on_signals(handle: Callable[[int, FrameType | None], object]) -> Iterator[None]:
    """Treat all requests to end alike. Only the main thread can; in another this does nothing."""
    with ExitStack() as restore:
        if threading.current_thread() is threading.main_thread():
            for number in (getattr(signal, name) for name in _SIGNALS if hasattr(signal, name)):
                # `nohup` ignores a hang-up so that the run outlives its terminal.
                if number.name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN:
                    restore.callback(signal.signal, number, signal.signal(number, handle))
        yield
