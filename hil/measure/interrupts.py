"""Ctrl-C and its kin."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def stop_on_signals(stop: threading.Event) -> Iterator[list[int]]:
    """Set `stop` on a first signal and give up waiting on a second. Yields the signals caught."""
    from ...drivers.process.signals import handling  # late, to keep `--help` quick

    caught: list[int] = []

    def handle(number: int, _frame: object) -> None:
        if caught and number == signal.SIGINT:
            raise KeyboardInterrupt
        caught.append(number)
        stop.set()

    with handling(handle):
        yield caught


@contextmanager
def interruptible() -> Iterator[None]:
    """Make every request to end a KeyboardInterrupt, and see that none is lost."""
    from ...drivers.process.signals import handling

    def retry(lost: "sys.UnraisableHookArgs") -> None:
        # Python drops one that lands in a callback from C, where Numba's compiler spends much time.
        if lost.exc_type is KeyboardInterrupt:
            threading.Timer(0.05, signal.raise_signal, [signal.SIGINT]).start()
        else:
            usual(lost)

    usual, sys.unraisablehook = sys.unraisablehook, retry
    try:
        with handling(signal.default_int_handler):
            yield
    finally:
        sys.unraisablehook = usual
