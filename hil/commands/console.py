"""How commands speak: results on standard output, everything else on standard error."""

import json
import logging
import textwrap
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from typing import TYPE_CHECKING, Any

from ..view import Table, View, aligned

if TYPE_CHECKING:
    from rich.console import Console
    from rich.progress import Progress

    from ..analysis.result import Result

HEADING_LETTERS = 9  # on a line, above a column of numbers
MOST_RULED_ROWS = 300  # Rich takes seconds for thousands, so longer tables are plain
_STYLES = {"skipped": "dim", "warning": "yellow", "problem": "bold red"}  # of rows that start so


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


def show(view: View, facts: Mapping[str, Any] | None = None) -> None:
    """A result. With `facts`, those are printed as JSON, and only its alerts beside them."""
    if facts is not None:
        print(json.dumps(facts), flush=True)
        show_alerts(view)
        return
    # The answer follows its tables, so that a long one cannot push it off the screen.
    for table in (each for each in view.tables if not each.is_detail):
        show_table(table)
        if view.lines:
            say("")
    for number, (label, text) in enumerate(view.lines):
        say(labelled(label, text), None if number else "bold")
    for note in view.notes:
        say(labelled("Note", note))
    show_alerts(view, error=False)
    for table in (each for each in view.tables if each.is_detail):
        say("")
        show_table(table)
        warn(table.note, style="dim")


def show_alerts(view: View, error: bool = True) -> None:
    """The failures and the warnings. Beside JSON they go to standard error."""
    for label, text in view.alerts:
        line = labelled(label, text) if view.lines and not error else f"{label}: {text}"
        warn(line, error, "red" if label == "Fail" else "yellow")


def show_result(result: "Result", as_json: bool, *others: "Result") -> None:
    """One log's result. In JSON it is one line, with any further methods inside it."""
    from ..analysis.listing import warnings_by_log

    if as_json:
        extra = {"other_methods": [other.summary() for other in others]} if others else {}
        # Many scenes get one summary of their warnings, at the end.
        warnings = warnings_by_log([result, *others]) if result.scene is None else []
        show(View("", warnings=warnings), result.summary() | extra)
    else:
        show(result.view())


def show_table(table: Table) -> None:
    """Print a table, without ever cutting a cell short."""
    if table.heading:
        say(table.heading, "bold")
    if not table.columns:
        for row, line in zip(table.rows, aligned(table.rows), strict=True):
            say(line, _STYLES.get(row[0]))
    elif len(table.rows) > MOST_RULED_ROWS:
        say("\n".join(aligned([table.columns, *table.rows])))
    else:
        _show_ruled(table)


def _show_ruled(table: Table) -> None:
    import rich.table
    from rich import box
    from rich.columns import Columns

    ruled = rich.table.Table(
        box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True
    )
    for heading, *cells in zip(table.columns, *table.rows, strict=True):
        width = max(HEADING_LETTERS, *map(len, [*cells, *heading.split()]))
        ruled.add_column(textwrap.fill(heading, width))
    for row in table.rows:
        ruled.add_row(*row)
    console = _console(False)
    # A figure cut short is worse than a long line.
    ruled.width = console.measure(ruled, options=console.options.update_width(10_000)).maximum
    if ruled.width <= console.width or not console.is_terminal:
        console.print(ruled, crop=False)
        return
    for row in table.rows:  # wrapped columns cannot be read, so each row is a paragraph
        first, *others = zip(table.columns, row, strict=True)
        say(": ".join(first), "bold")
        console.print(Columns((f"{name}: {cell}" for name, cell in others if cell), padding=(0, 3)))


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
