"""Where the command line starts. It imports next to nothing, so that Ctrl-C is met at once."""

import os
import signal
from contextlib import suppress
from typing import Any

from .commands.statuses import INTERRUPTED


def main() -> None:
    """Run the command that `sys.argv` names."""
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _quit)
    # Figures go to files. A notebook's shell names a backend that may not be installed here.
    os.environ.pop("MPLBACKEND", None)
    from .commands.app import app
    from .commands.streams import patient_streams

    with patient_streams():
        # Typer would take "a[1].h5" for a pattern, and read or replace a1.h5.
        app(prog_name="beambench", windows_expand_args=False)


def _quit(*_: object) -> None:
    """Before and after a command nothing is open, and an exception would print a traceback."""
    with suppress(OSError):
        os.write(2, b"Interrupted.\n")
    os._exit(INTERRUPTED)


def __getattr__(name: str) -> Any:
    """`app`, the Typer application, which is imported only when it is asked for."""
    if name != "app":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from .commands.app import app

    return app
