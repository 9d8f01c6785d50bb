"""How commands speak: results on standard output, everything else on standard error."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.console import Console
    from rich.progress import Progress


@cache  # messages go above a progress bar only if they share its console
def _console(error: bool) -> "Console":
    from rich.console import Console

    # No markup: users' text stays text.
    return Console(stderr=error, markup=False, emoji=False, highlight=False)


def say(text: str, style: str | None = None, error: bool = False) -> None:
    """Print a line as it is, on standard output or, with `error`, on standard error."""
    _console(error).print(text, style=style, soft_wrap=True)


def warn(text: str, error: bool = False, style: str = "yellow") -> None:
    """A warning is long, so a terminal gets it broken between words. A file gets one line."""
    console = _console(error)
    console.print(text, style=style, soft_wrap=not console.is_terminal)


def labelled(label: str, text: object) -> str:
    """One line of a result, with its text in line with that of the others."""
    return f"{label:<10} {text}"


def show_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Print a table, without ever cutting a cell short."""
    from rich import box
    from rich.columns import Columns
    from rich.table import Table

    table = Table(
        *headings, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True
    )
    for row in (rows := list(rows)):
        table.add_row(*row)
    console = _console(False)
    # A figure cut short is worse than a long line.
    table.width = console.measure(table, options=console.options.update_width(10_000)).maximum
    if table.width <= console.width or not console.is_terminal:
        console.print(table, crop=False)
        return
    names = [heading.replace(".\n", ".").replace("\n", " ") for heading in headings]
    for first, *others in rows:  # wrapped columns cannot be read, so each row is a paragraph
        say(f"{names[0]}: {first}", "bold")
        cells = (f"{name}: {cell}" for name, cell in zip(names[1:], others, strict=True) if cell)
        console.print(Columns(cells, padding=(0, 3)))


@contextmanager
def progress_bar(shown: bool = True) -> "Iterator[Progress]":
    """A bar with the time left. Its tasks have a `detail` field for what is happening now."""
    from rich import progress
    from rich.table import Column

    def whole() -> Column:  # in a narrow terminal, only the bar and the detail give way
        return Column(no_wrap=True)

    with progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(bar_width=12),
        progress.MofNCompleteColumn(table_column=whole()),
        progress.TimeRemainingColumn(elapsed_when_finished=True, table_column=whole()),
        progress.TextColumn("{task.fields[detail]}", markup=False),
        console=_console(True),
        redirect_stdout=False,
        disable=not shown,
    ) as bars:
        try:
            yield bars
        finally:
            for task in bars.tasks:
                task.visible = task.completed > 0


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        try:
            say(self.format(record), "yellow" if record.levelno >= logging.WARNING else "dim", True)
        except Exception:  # a message must not end the work that it is about
            self.handleError(record)


@contextmanager
def show_logging(logger: logging.Logger) -> Iterator[None]:
    """Print what is logged, above any progress bar."""
    logger.addHandler(handler := _Handler())
    try:
        yield
    finally:
        logger.removeHandler(handler)
