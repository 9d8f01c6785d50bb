"""One description of a result gives its line, its text and its table in a notebook."""

from collections.abc import Sequence
from html import escape
from typing import NamedTuple

MOST_ROWS = 32  # of a table; more would bury the next cell


class View(NamedTuple):
    """What a person is shown of a result."""

    headline: str  # the answer, in a few words
    lines: Sequence[tuple[str, str]] = ()  # each a label and its text
    table: Sequence[Sequence[str]] = ()  # the first row holds the headings
    warnings: Sequence[str] = ()


class Shown:
    """Gives a class a short `repr`, a readable `str` and a rich form, all from its `view`."""

    def view(self) -> View:
        """What a person is shown of it."""
        raise NotImplementedError

    def __repr__(self) -> str:
        view = self.view()
        count = len(view.warnings)
        warnings = f"; {count} warning{'s' if count > 1 else ''}" if count else ""
        return f"<{type(self).__name__}: {view.headline}{warnings}>"

    def __str__(self) -> str:
        view = self.view()
        lines = [*view.lines, *(("Warning", text) for text in view.warnings)]
        blocks = (_aligned(rows) for rows in (lines, _shortened(view.table)) if rows)
        return "\n\n".join(blocks) or view.headline

    def _repr_html_(self) -> str:
        view = self.view()
        parts = [f"<p><b>{type(self).__name__}</b>: {escape(view.headline)}</p>"]
        if view.lines:
            rows = (_cells("th", [label]) + _cells("td", [text]) for label, text in view.lines)
            parts.append(_table(list(rows)))
        if view.table:
            headings, *body = _shortened(view.table)
            parts.append(_table([_cells("th", headings), *(_cells("td", row) for row in body)]))
        style = "border-left: 4px solid #E69F00; padding-left: 0.6em"
        parts += [f'<p style="{style}">Warning: {escape(text)}</p>' for text in view.warnings]
        # The classes keep a notebook from reading a user's dollar signs as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _shortened(table: Sequence[Sequence[str]]) -> list[Sequence[str]]:
    if (more := len(table) - 1 - MOST_ROWS) <= 0:
        return list(table)
    return [*table[: MOST_ROWS + 1], [f"and {more:,} more", *[""] * (len(table[0]) - 1)]]


def _aligned(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _cells(tag: str, texts: Sequence[str]) -> str:
    return "".join(f'<{tag} style="text-align: left">{escape(text)}</{tag}>' for text in texts)


def _table(rows: Sequence[str]) -> str:
    return f"<table>{''.join(f'<tr>{row}</tr>' for row in rows)}</table>"
