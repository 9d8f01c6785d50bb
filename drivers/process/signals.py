"""The signals that ask a process to end, and handlers for them that last for a `with` block."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from types import FrameType

# Each system has only some of them.
ENDING = tuple(
    getattr(signal, name)
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
    if hasattr(signal, name)
)


@contextmanager
def handling(
    handler: Callable[[int, FrameType | None], object], *, only_unhandled: bool = False
) -> Iterator[None]:
    """Give every ending signal this handler. Outside the main thread, Python cannot do that.

    With `only_unhandled`, take only those that would end the process on the spot.
    """
    with ExitStack() as restore:
        if threading.current_thread() is threading.main_thread():
            for number in ENDING:
                present = signal.getsignal(number)
                # `nohup` ignores a hang-up so that the run outlives its terminal.
                under_nohup = number.name == "SIGHUP" and present is signal.SIG_IGN
                if present is signal.SIG_DFL or not (only_unhandled or under_nohup):
                    restore.callback(signal.signal, number, signal.signal(number, handler))
        yield
