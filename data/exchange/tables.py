"""Finds the table in a file: its header among the title rows, and its rows among the remarks."""

import re
from collections.abc import Collection
from pathlib import Path

import numpy as np

from .arrays import ARRAY_SUFFIXES, read_arrays
from .cells import UNITS, family_of, is_blank, quantity, role_of, split_label, words
from .rows import Row, check_cells, read_rows
from .sheet import Column, Sheet

_TITLE_ROWS = 500
_REMARK = re.compile(r"[#!%]|//|```")


def read_sheet(path: Path, worksheet: str | None = None, names: Collection[str] = ()) -> Sheet:
    """The table in a file of any format. `names` are columns that the user has spoken of."""
    if path.suffix.lower() in ARRAY_SUFFIXES:
        return read_arrays(path)
    spoken = {split_label(name)[0] for name in names}
    book = {title: rows for title, rows in read_rows(path).items() if rows}
    if not book:
        raise ValueError(f"{path} is empty")
    if worksheet is None:
        titles = [title for title in book if _best_header(book[title], spoken)[0] > 1] or [*book]
    else:
        titles = [title for title in book if title.casefold() == worksheet.casefold()]
    if len(titles) != 1:
        raise ValueError(f"{path}: choose a worksheet with --sheet; it has {', '.join(book)}")
    sheet = _frame(path, book[titles[0]], spoken)
    if len(book) > 1 and worksheet is None:
        sheet.assumed.append(f"the looks are on the worksheet {titles[0]} (--sheet)")
    return sheet


def has_numbers(row: Row) -> bool:
    return any(map(quantity, row.cells))


def is_units_row(row: Row) -> bool:
    units = {" ".join(words(cell)) for cell in row.cells}
    return not has_numbers(row) and not units.isdisjoint({*UNITS, "s"})


def joined_labels(names: Row, units: Row) -> list[str]:
    width = max(len(names.cells), len(units.cells))
    pairs = zip(_padded(names, width), _padded(units, width), strict=True)
    return [f"{name} {unit}".strip() for name, unit in pairs]


def columns_of(labels: list[str], body: list[Row]) -> list[Column]:
    """Columns without a label are known by their numbers."""
    width = max(len(labels), *(len(row.cells) for row in body))
    cells = np.array([_padded(row, width) for row in body], object)
    labels = labels + [""] * (width - len(labels))
    return [Column(label or f"column {k + 1}", cells[:, k]) for k, label in enumerate(labels)]


def _padded(row: Row, width: int) -> list[str]:
    return row.cells + [""] * (width - len(row.cells))


def _best_header(rows: list[Row], spoken: set[str]) -> tuple[int, int, int]:
    """Of the row that is most like a header: its known names, its filled cells and its index."""

    def likeness(index: int) -> tuple[int, int, int]:
        cells = [cell for cell in rows[index].cells if cell]
        labels = [split_label(cell) for cell in cells if not quantity(cell)]
        known = sum(
            bool(name and (unit or name in spoken or role_of(name) or family_of(name)))
            for name, unit in labels
        )
        numbers = len(cells) - len(labels)
        return (known, len(cells), index) if known > numbers or not numbers else (0, 0, index)

    return max(map(likeness, range(min(len(rows), _TITLE_ROWS))), key=lambda found: found[:2])


def _frame(path: Path, rows: list[Row], spoken: set[str]) -> Sheet:
    known, filled, index = _best_header(rows, spoken)
    if not known > 1 and filled < np.median([len(row.cells) for row in rows[index:]]):
        labels, header = [], []
        body = rows[next((k for k, row in enumerate(rows) if has_numbers(row)), len(rows)) :]
    else:
        header, body = [rows[index]], rows[index + 1 :]
        _check_titles(path, rows[:index], filled)
        labels = header[0].cells
        if body and is_units_row(body[0]):
            labels = joined_labels(header[0], body[0])
            header.append(body.pop(0))
    repeats = [row.cells for row in header]
    body = [row for row in body if row.cells not in repeats]
    # If every row looks like a comment, they are merely numbered #1, #2 and so on.
    kept = [row for row in body if not _is_remark(row, labels)] or list(filter(has_numbers, body))
    if not kept:
        raise ValueError(f"{path} has no rows of numbers; it needs a header and a row a look")
    check_cells(path, len(kept) * max(len(labels), *(len(row.cells) for row in kept)))
    lines = np.array([row.line for row in kept])
    sheet = Sheet(str(path), columns_of(labels, kept), lines, has_header=bool(labels))
    for k, row in enumerate(kept if labels else ()):
        if any(map(quantity, row.cells[len(labels) :])):
            raise sheet.error(
                f"this row has {len(row.cells)} cells but the header has {len(labels)}; name every "
                "column, and with decimal commas put semicolons between the columns",
                k,
            )
        if row.spaced and len(row.cells) < len(labels):
            raise sheet.error("a cell is missing, and spaces do not show which; write nan", k)
    if skipped := sorted({row.line for row in body} - set(lines)):
        sheet.assumed.append(f"{len(skipped)} row(s) of text are remarks, first row {skipped[0]}")
    return sheet


def _check_titles(path: Path, titles: list[Row], width: int) -> None:
    for row in titles:
        if len(row.cells) == width and all(map(quantity, row.cells)):
            raise ValueError(
                f"{path}, row {row.line}: numbers stand above the header; move it to the top"
            )


def _is_remark(row: Row, labels: list[str]) -> bool:
    """A comment, a row of dashes, or a lone piece of text that is no file's name."""
    first = row.cells[0]
    if all(map(is_blank, row.cells)) or (_REMARK.match(first) and not is_blank(first)):
        return True
    alone = sum(map(bool, row.cells)) == 1 and len(labels) != 1
    return alone and not has_numbers(row) and not re.search(r"\.\w{1,4}$", first)
