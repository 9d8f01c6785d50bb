"""The command line: its commands, and what it says when one fails."""

import logging
import sys
from collections.abc import Callable
from functools import wraps
from inspect import Parameter, signature
from pathlib import Path
from typing import Annotated, Any

import typer

from ..measure.interrupts import interruptible
from . import (
    calibrating,
    checking,
    estimating,
    files,
    measuring,
    patterns,
    starting,
    steering,
    studying,
    viewing,
)
from .console import say, show_logging
from .statuses import BAD_INPUT, BENCH_FAILURE, INTERRUPTED

Debug = Annotated[bool, typer.Option("--debug", help="Show instrument traffic and tracebacks.")]

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,  # plain help starts twice as fast
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print("beambench", version("beambench"))
        raise typer.Exit


@app.callback()
def _root(
    debug: Debug = False,
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Find a phased array's best beam from power readings. Start with `beambench demo`."""
    logging.getLogger("beambench").setLevel(logging.DEBUG if debug else logging.INFO)


def _status_of(error: BaseException) -> tuple[int, str]:
    if isinstance(error, KeyboardInterrupt):  # first: it may have left NumPy half imported
        return INTERRUPTED, "Interrupted."
    from ...drivers import InstrumentError

    match error:
        case InstrumentError():
            return BENCH_FAILURE, f"Bench failure: {error}"
        case OSError(filename=name, strerror=reason) if name and reason:
            return BAD_INPUT, f"Error: {name}: {reason}"
        case ValueError() | OSError():
            return BAD_INPUT, f"Error: {error}"
    return BENCH_FAILURE, f"Unexpected {type(error).__name__}: {error} (--debug shows where)"


def _at_home(value: Any) -> Any:
    """Paths with `~` expanded, which no shell does after `--out=`, and Windows' shell never."""
    from ...data.saving import expanded

    if isinstance(value, list):
        return list(map(_at_home, value))
    return expanded(value) if isinstance(value, Path) else value


def _register(command: Callable[..., None]) -> None:
    """Add a command, with `--debug`, and with its failures turned into a message and a status."""

    @wraps(command)
    def guarded(debug: bool, **arguments: Any) -> None:
        logger = logging.getLogger("beambench")
        if debug:
            logger.setLevel(logging.DEBUG)
        try:
            with show_logging(logger), interruptible():
                command(**{name: _at_home(value) for name, value in arguments.items()})
        except typer.Exit:
            raise
        except (Exception, KeyboardInterrupt) as error:
            if logger.isEnabledFor(logging.DEBUG):
                sys.excepthook(type(error), error, error.__traceback__)
            status, message = _status_of(error)
            say(message, style="red", error=True)
            raise typer.Exit(status) from None

    own = signature(command)
    flag = Parameter("debug", Parameter.KEYWORD_ONLY, default=False, annotation=Debug)
    guarded.__signature__ = own.replace(parameters=[*own.parameters.values(), flag])  # type: ignore[attr-defined]
    guarded.__annotations__ = command.__annotations__ | {"debug": Debug}
    app.command(command.__name__.rstrip("_").replace("_", "-"))(guarded)


for _command in (
    starting.demo,
    starting.init,
    checking.check,
    calibrating.calibrate,
    measuring.run,
    patterns.calibrate_range,
    patterns.pattern,
    steering.steer,
    steering.codebook,
    estimating.estimate,
    files.import_,
    files.export,
    viewing.report,
    viewing.compare,
    viewing.watch,
    studying.study,
    starting.emulate,
):
    _register(_command)
