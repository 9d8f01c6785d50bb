"""What the commands that measure into a file share: their flags, bar and live page."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from .console import say

if TYPE_CHECKING:
    from rich.progress import Progress as Bars

    from ..measure.looks import Progress
    from ..procedures.patterns.measuring import PatternProgress

News = TypeVar("News", bound="Progress | PatternProgress")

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


def look_bar(bars: "Bars", in_words: Callable[[News], str]) -> Callable[[News], None]:
    """An observer that draws the count of looks, and the latest one in words."""
    task, drawn = bars.add_task("Looks", total=None, detail=""), -1
    bars.speed_estimate_period = 600  # seconds; the usual 30 may hold not one move of a table

    def draw(progress: News) -> None:
        nonlocal drawn
        if progress.looks != drawn + 1:  # time each run from its first look, or from its resuming
            bars.reset(task, completed=progress.looks)
        drawn, detail = progress.looks, _WhenDrawn(partial(in_words, progress))
        bars.update(task, completed=drawn, total=progress.total, detail=detail)

    return draw


@dataclass
class _WhenDrawn:
    """Text that is made only if the bar is drawn before the next look."""

    text: Callable[[], str]

    def __str__(self) -> str:
        return self.text()


def target(out: Path | None, resume: bool, default: str) -> Path:
    """Where to measure into: `out`, or else a new name from the `strftime` format `default`."""
    if out is None and resume:
        raise ValueError("--resume needs --out, to name the measurement to continue")
    return out or Path(time.strftime(default))


def suggest_resuming(out: Path) -> None:
    """After an interruption."""
    say(f"To continue, run the command again with --resume and --out {out}", error=True)
