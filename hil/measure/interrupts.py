"""Ctrl-C and its kin."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def stop_on_signals(stop: threading.Event) -> Iterator[list[int]]:
    """Make `stop` a stop, and set it on a signal. Yields the signals caught.

    The drivers then raise `Stopped` wherever they would wait, move, switch on or recover. A second
    Ctrl-C raises KeyboardInterrupt anywhere.
    """
    from ...drivers.process import signals, stops  # late, to keep `--help` quick

    caught: list[int] = []

    def handle(number: int, _frame: object) -> None:
        if caught and number == signal.SIGINT:
            stops.unwind(KeyboardInterrupt())
        caught.append(number)
        if len(caught) == 1:  # an event's lock must not be taken again from within `set`
            stop.set()
            stops.heed_signal()

    with stops.obeying(stop), signals.handling(handle):
        yield caught


@contextmanager
def interruptible() -> Iterator[None]:
    """Make every signal that would end the process a KeyboardInterrupt, and lose none."""
    from ...drivers.process import signals, stops

    stop = threading.Event()  # holds even if a lab's driver swallows the exception

    def handle(number: int, _frame: object) -> None:
        if not stop.is_set():
            stop.set()
        elif number != signal.SIGINT:  # timers and limits send theirs again and again
            return
        stops.unwind(KeyboardInterrupt())

    def retry(lost: "sys.UnraisableHookArgs") -> None:
        # Python drops one that lands in a callback from C, where Numba's compiler spends much time.
        if lost.exc_type is KeyboardInterrupt:
            threading.Timer(0.05, signal.raise_signal, [signal.SIGINT]).start()
        else:
            usual(lost)

    usual, sys.unraisablehook = sys.unraisablehook, retry
    try:
        with stops.obeying(stop), signals.handling(handle):
            yield
    finally:
        sys.unraisablehook = usual
