"""The one description of a result, which the terminal, a notebook and the pages all render."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from html import escape
from typing import Self

Line = tuple[str, str]  # a label and its text
MOST_ROWS = 32  # of a table in a notebook; more would bury the next cell
MOST_FAILURES = 10  # that are spelt out; a report has a table of them all


@dataclass(frozen=True)
class Table:
    """A table of text."""

    heading: str
    rows: Sequence[Sequence[str]]
    columns: Sequence[str] = ()  # without them, each row ends in a text, which may be long
    note: str = ""  # for a page, where there is room to explain, and under a detail
    is_detail: bool = False  # it follows the answer, where other tables are a part of it


@dataclass(frozen=True)
class View:
    """What a person is shown of a result."""

    headline: str  # the answer, in a few words
    lines: Sequence[Line] = ()  # the first is the most important
    tables: Sequence[Table] = ()
    warnings: Sequence[str] = ()
    notes: Sequence[str] = ()
    failures: Sequence[str] = ()  # the user's limits that were broken
    passed: bool | None = None  # the verdict on those limits, if there are any

    @property
    def table(self) -> list[Sequence[str]]:
        """The first table, with any headings as its first row."""
        return _grid(self.tables[0]) if self.tables else []

    @property
    def alerts(self) -> list[Line]:
        """The failures and the warnings, each under its label."""
        failures = first_of(self.failures, MOST_FAILURES, "which the report lists")
        return [*(("Fail", text) for text in failures), *(("Warning", w) for w in self.warnings)]

    def plus(self, *lines: Line) -> Self:
        """With further lines at the end."""
        return replace(self, lines=[*self.lines, *lines])

    def without(self, *labels: str) -> Self:
        """Without the lines that have these labels."""
        return replace(self, lines=[line for line in self.lines if line[0] not in labels])


class Shown:
    """Gives a class a short `repr`, a readable `str` and a rich form, all from its `view`."""

    def view(self) -> View:
        """What a person is shown of it."""
        raise NotImplementedError

    def __repr__(self) -> str:
        view = self.view()
        count = len(view.warnings) + len(view.failures)
        warnings = f"; {count} warning{'s' if count > 1 else ''}" if count else ""
        return f"<{type(self).__name__}: {view.headline}{warnings}>"

    def __str__(self) -> str:
        view = self.view()
        lines = [*view.lines, *(("Note", text) for text in view.notes), *view.alerts]
        blocks: list[Sequence[Sequence[str]]] = [lines, *(_grid(t, MOST_ROWS) for t in view.tables)]
        return "\n\n".join("\n".join(aligned(rows)) for rows in blocks if rows) or view.headline

    def _repr_html_(self) -> str:
        view = self.view()
        parts = [f"<p><b>{type(self).__name__}</b>: {escape(view.headline)}</p>"]
        lines = [*view.lines, *(("Note", text) for text in view.notes)]
        parts.append(_html([_cells("th", line[:1]) + _cells("td", line[1:]) for line in lines]))
        for table in view.tables:
            first, *others = _grid(table, MOST_ROWS)
            headings = _cells("th" if table.columns else "td", first)
            parts.append(_html([headings, *(_cells("td", row) for row in others)], table.heading))
        style = "border-left: 4px solid #E69F00; padding-left: 0.6em"
        parts += [f'<p style="{style}">{label}: {escape(text)}</p>' for label, text in view.alerts]
        # The classes keep a notebook from reading a user's dollar signs as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def first_of(texts: Sequence[str], most: int, where: str) -> list[str]:
    """So many of the texts and, if there are more, one that says where to find those."""
    more = len(texts) - most
    return [*texts[:most], f"And {more:,} more, {where}."] if more > 0 else list(texts)


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """Each row as text, in columns. Further lines of its last cell are indented to that cell."""
    widths = [max(map(len, column)) + 2 for column in zip(*rows, strict=True)][:-1]
    indent = "\n" + " " * sum(widths)
    return [
        ("".join(map(str.ljust, row, widths)) + row[-1].replace("\n", indent)).rstrip()
        for row in rows
    ]


def _grid(table: Table, most: int | None = None) -> list[Sequence[str]]:
    rows = list(table.rows[:most])
    if more := len(table.rows) - len(rows):
        rows.append([f"and {more:,} more", *[""] * (len(rows[0]) - 1)])
    return [table.columns, *rows] if table.columns else rows


def _cells(tag: str, texts: Sequence[str]) -> str:
    return "".join(f'<{tag} style="text-align: left">{escape(text)}</{tag}>' for text in texts)


def _html(rows: Sequence[str], heading: str = "") -> str:
    caption = heading and f"<caption>{escape(heading)}</caption>"
    return f"<table>{caption}{''.join(f'<tr>{row}</tr>' for row in rows)}</table>" if rows else ""
