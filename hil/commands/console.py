"""How commands speak: results on standard output, everything else on standard error."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from rich.console import Console
    from rich.progress import Progress

BenchFile = Annotated[Path, typer.Argument(metavar="BENCH", help="The bench file.")]
Simulate = Annotated[bool, typer.Option("--simulate", help="Rehearse on emulated instruments.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON and nothing else.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Work on this Dask scheduler's cluster.")
]


def _console(error: bool = False) -> "Console":
    from rich.console import Console

    # No markup: users' text stays text.
    return Console(stderr=error, markup=False, emoji=False, highlight=False)


def say(text: str, style: str | None = None, error: bool = False) -> None:
    _console(error).print(text, style=style, soft_wrap=True)


def show_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    from rich import box
    from rich.table import Table

    table = Table(*headings, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for row in rows:
        table.add_row(*row)
    console = _console()
    console.width = 10_000  # a figure cut short is worse than a long line
    console.print(table)


def progress_bar(shown: bool = True) -> "Progress":
    """A bar with the time left. Its tasks have a `detail` field for what is happening now."""
    from rich import progress

    return progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(bar_width=20),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(elapsed_when_finished=True),
        progress.TextColumn("{task.fields[detail]}", markup=False),
        console=_console(error=True),
        redirect_stdout=False,
        disable=not shown,
    )


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(self.format(record), "yellow" if record.levelno >= logging.WARNING else "dim", True)


@contextmanager
def show_logging(logger: logging.Logger) -> Iterator[None]:
    logger.addHandler(handler := _Handler())
    try:
        yield
    finally:
        logger.removeHandler(handler)
