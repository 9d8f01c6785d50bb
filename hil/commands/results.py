"""Results on the terminal."""

import json
import textwrap
from typing import TYPE_CHECKING

from ..view import Table, View, aligned
from .console import labelled, say, show_table, warn

if TYPE_CHECKING:
    from ..analysis.result import Result

HEADING_LETTERS = 9  # on a line, above a column of numbers
MOST_RULED_ROWS = 300  # Rich takes seconds for thousands, so longer tables are plain
_STYLES = {"skipped": "dim", "warning": "yellow", "problem": "bold red"}  # of rows that start so


def show(view: View) -> None:
    """The answer follows its tables, so that a long one cannot push it off the screen."""
    for table in (each for each in view.tables if not each.is_detail):
        _show_table(table)
        if view.lines:
            say("")
    for number, (label, text) in enumerate(view.lines):
        say(labelled(label, text), None if number else "bold")
    for note in view.notes:
        say(labelled("Note", note))
    for table in (each for each in view.tables if each.is_detail):
        say("")
        _show_table(table)
    show_alerts(view, error=False)


def show_alerts(view: View, error: bool = True) -> None:
    """The failures and the warnings. Beside JSON they go to standard error."""
    for label, text in view.alerts:
        line = labelled(label, text) if view.lines and not error else f"{label}: {text}"
        warn(line, error, "red" if label == "Fail" else "yellow")


def _show_table(table: Table) -> None:
    if table.heading:
        say(table.heading, "bold")
    if not table.columns:
        for row, line in zip(table.rows, aligned(table.rows), strict=True):
            say(line, _STYLES.get(row[0]))
    elif len(table.rows) > MOST_RULED_ROWS:
        say("\n".join(aligned([table.columns, *table.rows])))
    else:
        widths = (max(HEADING_LETTERS, *map(len, cells)) for cells in zip(*table.rows, strict=True))
        headings = [
            textwrap.fill(heading, width, break_long_words=False)
            for heading, width in zip(table.columns, widths, strict=True)
        ]
        show_table(headings, table.rows)


def show_result(result: "Result", as_json: bool, *others: "Result") -> None:
    """One log's result. In JSON it is one line, with any further methods inside it."""
    from ..analysis.listing import warnings_by_log

    if not as_json:
        return show(result.view())
    extra = {"other_methods": [other.summary() for other in others]} if others else {}
    print(json.dumps(result.summary() | extra), flush=True)
    if result.scene is None:  # many scenes get a summary
        show_alerts(View("", warnings=warnings_by_log([result, *others])))
    return None
