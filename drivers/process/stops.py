"""A stop is final: it ends every wait, and after it nothing is moved or switched on.

A stop is an event, which a signal's handler or another thread sets. Every wait is made in slices
and looks at it in between. Slices also let Python handle Ctrl-C on Windows, where a signal
interrupts no wait for a socket, a port or a lock.
"""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import NoReturn

SLICE_S = 0.05  # too short for a person to notice, and long enough to cost no CPU
GRACE_S = 0.25  # to finish the look in hand; a healthy bench then keeps it, and stays in step
TIDY_S = 1.5  # for the `except` and `finally` blocks on the way out, such as a motor's braking

process_ending = threading.Event()


class Stopped(KeyboardInterrupt):
    """A stop has cut a wait short, or has refused an action."""


class _ThisThread(threading.local):
    stops: tuple[threading.Event, ...] = (process_ending,)
    at_once = tidying = False
    deadline: float | None = None  # of the present action, once it has met the stop


_thread = _ThisThread()


def obeying(stop: threading.Event) -> AbstractContextManager[None]:
    """In this block and this thread, `stop` is a stop."""
    return _with("stops", (*_thread.stops, stop))


def insisting() -> AbstractContextManager[None]:
    """Ignore every stop, in order to make the bench safe."""
    return _with("stops", ())


@contextmanager
def at_once() -> Iterator[None]:
    """For what moves or switches on: a stop refuses the block, or ends it without any grace."""
    refuse_after_stop()
    begin_action()
    with _with("at_once", True):
        yield


def stopped() -> bool:
    """Whether this thread has been asked to stop."""
    for stop in _thread.stops:  # noqa: SIM110 (`any` is slower, and every exchange asks)
        if stop.is_set():
            return True
    return False


def refuse_after_stop() -> None:
    """Raise if this thread has been asked to stop."""
    if stopped():
        unwind()


def begin_action() -> None:
    """Give the next action a grace of its own."""
    _thread.deadline, _thread.tidying = None, False


def heed() -> None:
    """Raise if there is a stop, and the present action has had its grace."""
    if not stopped():
        return
    if _thread.deadline is None:
        _thread.deadline = time.perf_counter() + GRACE_S
    if (_thread.at_once and not _thread.tidying) or time.perf_counter() >= _thread.deadline:
        unwind()


def heed_signal() -> None:
    """For a signal's handler that has set a stop: it may raise only within `at_once`."""
    if _thread.at_once and not _thread.tidying:
        refuse_after_stop()


def unwind(error: BaseException | None = None) -> NoReturn:
    """Raise this error or a stop, and leave the blocks on the way out some time to tidy up."""
    _thread.deadline, _thread.tidying = time.perf_counter() + TIDY_S, True
    if error is None and process_ending.is_set():
        raise SystemExit("the process is ending")  # which ends a thread quietly
    raise error or Stopped


def slices(seconds: float, each_s: float = SLICE_S) -> Iterator[float]:
    """The parts of a wait: at least one, and then more until the clock says that it is over."""
    deadline = time.perf_counter() + seconds  # on Windows, `monotonic` ticks only every 16 ms
    yield min(seconds, each_s)
    while (left_s := deadline - time.perf_counter()) > 0:
        heed()
        yield min(left_s, each_s)


def pause(seconds: float) -> None:
    """Sleep, unless a stop ends that. Drivers use this for every wait."""
    for slice_s in slices(seconds):
        time.sleep(slice_s)
    heed()


def wait_for(attempt: Callable[[float], bool], seconds: float) -> bool:
    """Whether `attempt`, which is given each slice as its timeout, succeeds within this time."""
    return any(map(attempt, slices(seconds)))


class Turns:
    """A re-entrant lock whose wait a stop ends."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self.acquire, self.release = self._lock.acquire, self._lock.release

    def __enter__(self) -> None:
        while not self.acquire(True, SLICE_S):
            heed()

    def __exit__(self, *_: object) -> None:
        self.release()


@contextmanager
def _with(name: str, value: object) -> Iterator[None]:
    usual = getattr(_thread, name)
    try:
        setattr(_thread, name, value)
        yield
    finally:
        setattr(_thread, name, usual)
