"""Keeping the computer awake. Measuring does not count as using it, and sleep leaves the RF on."""

import ctypes
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

ES_CONTINUOUS, ES_SYSTEM_REQUIRED = 0x80000000, 0x1  # the screen may still go dark


@contextmanager
def kept_awake() -> Iterator[None]:
    """Ask the system not to sleep in this block. If it will not be asked, go on regardless."""
    with ExitStack() as undo:
        if sys.platform == "win32":
            prototype = ctypes.WINFUNCTYPE(ctypes.c_uint32, ctypes.c_uint32)
            ask = prototype(("SetThreadExecutionState", ctypes.windll.kernel32))
            undo.callback(ask, ask(ES_CONTINUOUS | ES_SYSTEM_REQUIRED) | ES_CONTINUOUS)
        elif inhibitor := _inhibitor():
            with suppress(OSError):
                # It lasts as long as `cat`, whose input closes however this process ends.
                child = subprocess.Popen(
                    [*inhibitor, "cat"],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                    start_new_session=True,  # no terminal, so no Ctrl-C and no password prompt
                )
                undo.enter_context(child)
                undo.callback(child.kill)  # it may still be waiting for the system's answer
        yield


def _inhibitor() -> list[str]:
    if sys.platform == "darwin":
        return ["caffeinate", "-i"]
    if Path("/run/systemd/system").is_dir():
        return ["systemd-inhibit", "--what=idle:sleep", "--who=beambench", "--why=Measuring"]
    return []
