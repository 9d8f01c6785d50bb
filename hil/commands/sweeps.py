"""What the commands that measure into a file share: their flags, and the live page."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from .console import say

Resume = Annotated[
    bool, typer.Option("--resume", help="Continue the unfinished measurement in --out.")
]
DryRun = Annotated[
    bool,
    typer.Option("--dry-run", help="Print the plan, its time and its disk space. Measure nothing."),
]
Watch = Annotated[bool, typer.Option("--watch", help="Serve a live web page of the measurement.")]


@contextmanager
def live_page(out: Path, wanted: bool) -> Iterator[None]:
    """Serve the page of this file for as long as the block lasts, if it is wanted."""
    if not wanted:
        yield
        return
    from ..report import watching

    with watching(out) as address:
        say(f"Live page: {address}", error=True)
        yield


def target(out: Path | None, resume: bool, default: str) -> Path:
    """Where to measure into: `out`, or else a new name from the `strftime` format `default`."""
    if out is None and resume:
        raise ValueError("--resume needs --out, to name the measurement to continue")
    return out or Path(time.strftime(default))


def suggest_resuming(out: Path) -> None:
    """After an interruption."""
    say(f"To continue, run the command again with --resume and --out {out}", error=True)
