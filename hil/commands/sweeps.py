"""What the commands that measure into a file share: their flags, and the live page."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from .console import say

Resume = Annotated[bool, typer.Option("--resume", help="Go on with what is in --out.")]
DryRun = Annotated[
    bool, typer.Option("--dry-run", help="Print the plan, time and disk; touch nothing.")
]
Watch = Annotated[bool, typer.Option("--watch", help="Serve a live page.")]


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


def suggest_resuming(out: Path) -> None:
    """After an interruption."""
    say(f"To go on from here, run it again with --resume and --out {out}", error=True)
