"""Finds the table in a file: its header among the title rows, and its rows among the remarks."""

import re
from collections import Counter
from collections.abc import Collection
from itertools import dropwhile, groupby, zip_longest
from pathlib import Path

import numpy as np

from ..cells import UNITS, VOLTS, family_of, is_blank, quantity, role_of, split_label, words
from ..questions import MissingFlagsError
from ..sheet import Column, Sheet
from .arrays import ARRAY_SUFFIXES, as_table, read_variables
from .networks import is_network_file
from .rows import Row, check_cells, read_rows, tidy
from .tuple_cells import angle_roles, split_pairs

_TITLE_ROWS = 500  # more than any instrument writes above its table
_FEWEST_STEPS = 3  # fewer numbers could rise evenly by chance
_REMARK = re.compile(r"[#!%](?!0[xX])|//|```")


def read_sheet(
    path: Path,
    worksheet: str | None = None,
    names: Collection[str] = (),
    numbered_header: bool = False,
    cuts: bool = False,
) -> Sheet:
    """The table in a file of any format.

    Args:
        names: columns that the user has spoken of.
        numbered_header: whether a first row of rising numbers, as above a matrix, is a header.
        cuts: whether a short table of angles beside the main one is a second cut, and no note.
    """
    if path.suffix.lower() in ARRAY_SUFFIXES:
        return as_table(read_variables(path), names)
    if is_network_file(path):
        raise ValueError(f"{path} is a network analyser's trace, and not a table")
    spoken = {split_label(name)[0] for name in names}
    book = {title: rows for title, rows in read_rows(path).items() if rows}
    if not book:
        raise ValueError(f"{path} is empty")
    if worksheet is None:
        titles = [title for title in book if _best_header(book[title], spoken)[0] > 1] or [*book]
    else:
        titles = [title for title in book if title.casefold() == worksheet.casefold()]
    if len(titles) != 1:
        problem = f"{path}: choose a worksheet with --sheet; it has {', '.join(book)}"
        raise MissingFlagsError(problem, {"sheet": (titles or [*book])[0]})
    rows, strays = _without_strays(book[titles[0]], cuts)
    if turned := _lies_on_its_side(rows):
        rows = list(tidy(enumerate(zip_longest(*(row.cells for row in rows)), 1)))
    sheet = _frame(path, rows, spoken, numbered_header, is_text=not titles[0])
    if turned:
        sheet.assumed.append("the table has one column per look, so messages count columns as rows")
    if strays:
        sheet.assumed.append(
            f"{len(strays)} cell(s) beside the table are ignored, the first in row {strays[0]}"
        )
    if len(book) > 1 and worksheet is None:
        sheet.assumed.append(f"the looks are on the worksheet {titles[0]} (--sheet)")
    return sheet


def has_numbers(row: Row) -> bool:
    """Whether any cell is a number."""
    return any(map(quantity, row.cells))


def is_units_row(row: Row) -> bool:
    """Whether the row has units and no numbers."""
    units = {" ".join(words(cell)).removeprefix("in ") for cell in row.cells} - {""}
    # V may be a polarisation, so volts count only if there is nothing else in the row.
    is_plain = not units.isdisjoint({*UNITS, "s"}) or (units and units <= {*VOLTS, "counts"})
    return bool(is_plain) and not has_numbers(row)


def joined_labels(names: Row, units: Row) -> list[str]:
    """Each name with the unit that stands below it."""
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
    """The row that is most like a header: its counts of known names and cells, and its index."""

    def likeness(index: int) -> tuple[int, int, int]:
        cells = [cell for cell in rows[index].cells if cell]
        labels = [split_label(cell) for cell in cells if not quantity(cell)]
        known = sum(
            bool(name and (unit or name in spoken or role_of(name) or family_of(name)))
            for name, unit in set(labels)
        )
        numbers = len(cells) - len(labels)
        return (known, len(cells), index) if known > numbers or not numbers else (0, 0, index)

    return max(map(likeness, range(min(len(rows), _TITLE_ROWS))), key=lambda found: found[:2])


def _without_strays(rows: list[Row], cuts: bool) -> tuple[list[Row], list[int]]:
    """Blank the notes that an empty column parts from the table. Also gives their lines."""
    first = next((k for k, row in enumerate(rows) if has_numbers(row)), 0)
    body = rows[max(first - 1, 0) :]
    if all(len(row.cells) < 3 or "" not in row.cells for row in body):
        return rows, []
    filled = Counter(k for row in body for k, cell in enumerate(row.cells) if cell)
    most, stray = max(filled.values()), set[int]()
    for _, run in groupby(enumerate(sorted(filled)), lambda pair: pair[1] - pair[0]):
        block = [k for _, k in run]
        labels = " ".join(body[0].cells[block[0] : block[-1] + 1])
        if max(filled[k] for k in block) <= most / 2 and not (cuts and angle_roles(labels)):
            stray.update(block)
    lines = [row.line for row in body for k, cell in enumerate(row.cells) if cell and k in stray]
    cells = ((r.line, ["" if k in stray else c for k, c in enumerate(r.cells)]) for r in rows)
    return (list(tidy(cells)), lines) if lines else (rows, [])


def _lies_on_its_side(rows: list[Row]) -> bool:
    """Whether each row is the name of a column, and then its numbers."""

    def is_column(row: Row) -> bool:
        name, cells = split_label(row.cells[0])[0], row.cells[1:]
        known = role_of(name) or family_of(name)
        return bool(known) and len(cells) > 2 and all(quantity(c) or is_blank(c) for c in cells)

    return all(map(is_column, rows)) and len({row.cells[0] for row in rows}) == len(rows) > 1


def _numbered_header(rows: list[Row]) -> int | None:
    """The first row of numbers, if they rise or fall steadily as a matrix's headings do."""
    width = np.median([len(row.cells) for row in rows])
    index = next((k for k, row in enumerate(rows) if len(row.cells) >= width), 0)
    found = [quantity(cell) for cell in rows[index].cells]
    numbers = [each[0] for each in dropwhile(lambda each: each is None, found) if each]
    steps = np.diff(numbers)
    if (
        len(steps) + (found[0] is None) < _FEWEST_STEPS
        or None in found[-len(numbers) :]
        or index + 1 == len(rows)
    ):
        return None
    steady = abs(np.sign(steps).sum()) == len(steps)
    # Readings can rise too, so a header also needs even steps, or a title in its first cell.
    titled = found[0] is None and any(map(quantity, rows[index + 1].cells[:1]))
    return index if steady and (titled or np.allclose(steps, steps[0], rtol=0.02)) else None


def _frame(
    path: Path, rows: list[Row], spoken: set[str], numbered_header: bool, is_text: bool
) -> Sheet:
    known, filled, index = _best_header(rows, spoken)
    narrow = filled < np.median([len(row.cells) for row in rows[index:]])
    if narrow and numbered_header and (numbered := _numbered_header(rows)) is not None:
        index, filled, narrow = numbered, len(rows[numbered].cells), False
    if not known > 1 and narrow:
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
    kept = _inside_table(kept)
    if not kept:
        raise ValueError(
            f"{path} has no rows of numbers; it needs a header and a row for each look"
        )
    check_cells(path, len(kept) * max(len(labels), *(len(row.cells) for row in kept)))
    lines = np.array([row.line for row in kept])
    sheet = Sheet(str(path), split_pairs(columns_of(labels, kept)), lines, has_header=bool(labels))
    for k, row in enumerate(kept if labels else ()):
        if is_text and any(map(quantity, row.cells[len(labels) : len(labels) + 1])):
            commas = ", and with decimal commas put semicolons between the columns"
            raise sheet.error(
                f"this row has {len(row.cells)} cells but the header has {len(labels)}; remove "
                f"{row.cells[len(labels)]!r} or name its column"
                + ("" if "." in "".join(row.cells) else commas),
                k,
            )
        if row.spaced and len(row.cells) < len(labels):
            raise sheet.error("a cell is missing, and spaces do not show which; write nan", k)
    if skipped := sorted({row.line for row in body} - set(lines)):
        sheet.assumed.append(f"{len(skipped)} row(s) are comments; the first is row {skipped[0]}")
    return sheet


def _inside_table(rows: list[Row]) -> list[Row]:
    """Without the rows that have nothing in any column that most rows fill."""
    if all(row.cells[0] for row in rows):
        return rows
    filled = Counter(k for row in rows for k, cell in enumerate(row.cells) if cell)
    main = {k for k, count in filled.items() if count > max(filled.values()) / 2}
    return [row for row in rows if any(cell and k in main for k, cell in enumerate(row.cells))]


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
