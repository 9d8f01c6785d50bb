"""Each reading's beam as a row of a codebook: the user's, or one made of the table's beams."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..log.scenes import NamedBeams
from ..saving import expanded
from .beams import Beams, Steer, beams_of
from .cells import is_blank, plain, quantity
from .formats.tables import read_sheet
from .layout import Layout
from .matrices import BEAM_COUNTER
from .sheet import Column, Sheet, numbered_in_order

Key = str | float


class Lookup(NamedTuple):
    """Which beam each row of a table has."""

    codebook: NamedBeams
    rows: NDArray[np.int64]  # for each row of the table, one of the codebook
    named: bool  # whether the user has numbers or names for the beams
    steered: bool  # whether the beams are ideal ones, made from their angles


def read_codebook_table(layout: Layout) -> Sheet | None:
    """The table that --codebook names."""
    if layout.codebook is None:
        return None
    return read_sheet(expanded(layout.codebook), names=layout.roles.values())


def look_up(
    sheet: Sheet, book: Sheet | None, layout: Layout, elements: int, steer: Steer
) -> Lookup:
    """`book` is a codebook. Without one, the table describes its beams itself."""
    column = sheet.chosen(layout.beam, "--beam")
    if book is None:
        return _distinct(sheet, beams_of(sheet, layout, elements, steer), column, layout)
    column = column or in_order(sheet)
    wanted, rows = keys_of(sheet, column)
    numbers = book.chosen(layout.codebook_beam, "codebook_beam")
    beams = beams_of(book, layout, elements, steer)
    names, spelt = _names(book, numbers, layout.first_beam or 0)
    if column.counted and len(wanted) != len(names) and (not numbers or 0 in wanted):
        raise book.error(f"it has {len(names)} beams, but the matrix of powers has {len(wanted)}")
    by_order = column.label == BEAM_COUNTER or (column.counted and not set(wanted) <= set(names))
    if by_order and len(wanted) == len(names):
        found = np.arange(len(names))
    else:
        places = {key: row for row, key in enumerate(names)}
        found = np.array([places.get(key, -1) for key in wanted])
    sheet.refuse(column, found[rows] < 0, f"is not a beam of {book.source}")
    if book is sheet.book:
        taken = {each.label for each in book.columns if each.used}
        for each in sheet.columns:
            each.used |= each.label in taken
    if book.assumed is not sheet.assumed:
        sheet.assumed += book.assumed
    codebook = NamedBeams(spelt, beams.weights, beams.directions_deg)
    return Lookup(codebook, found[rows], True, layout.is_steered)


def in_order(sheet: Sheet) -> Column:
    """The beams of readings that follow the codebook row by row."""
    column = Column(BEAM_COUNTER, np.arange(len(sheet.lines)))
    column.counted = True
    return column


def keys_of(sheet: Sheet, column: Column) -> tuple[list[Key], NDArray[np.int64]]:
    """A column's different beams, and each row's."""
    cells, rows = numbered_in_order(column.texts())
    sheet.refuse(
        column,
        np.array([is_blank(cell) for cell in cells])[rows],
        "is empty; give the beam, or remove the row",
    )
    keys, merged = numbered_in_order([key_of(cell) for cell in cells])
    return keys, merged[rows]


def key_of(cell: str) -> Key:
    """What a cell is compared by. 07 and 7.0 are one number, but 1.1 and 1.10 are two names."""
    found = quantity(cell) if len(cell) < 16 else None  # longer ones are words of bits
    return found[0] if found and not found[1] and found[0].is_integer() else plain(cell)


def as_typed(column: Column, first: NDArray[np.int64]) -> list[str]:
    """The cells of these rows. Computed numbers get few digits, if those tell them apart."""
    column.used, cells = True, column.cells[first].tolist()
    if column.cells.dtype == object:
        return list(map(str, cells))
    short = [f"{cell:.6g}" for cell in cells]
    enough = len(set(short)) == len(set(cells)) and "e" not in "".join(short)
    return short if enough else [f"{cell:.15g}" for cell in cells]


def first_rows(numbers: NDArray[np.int64]) -> NDArray[np.int64]:
    """Where each of the numbers 0, 1 and so on first stands."""
    return np.unique(numbers, return_index=True)[1]


def _names(book: Sheet, numbers: Column | None, first: int) -> tuple[list[Key], NDArray[np.str_]]:
    """The number or name of each of a codebook's beams: to compare by, and to show."""
    if numbers is None:
        counted = np.arange(len(book.lines)) + first
        return counted.astype(float).tolist(), counted.astype(str)
    keys, rows = keys_of(book, numbers)
    book.refuse(
        numbers, np.bincount(rows)[rows] > 1, "appears twice; give each beam its own number"
    )
    return keys, np.array(as_typed(numbers, rows))


def _distinct(sheet: Sheet, beams: Beams, column: Column | None, layout: Layout) -> Lookup:
    """The table's different beams, under the names that it gives them or else counted from 0."""
    whole = np.column_stack([beams.weights, beams.directions_deg])
    _, rows = numbered_in_order([row.tobytes() for row in whole])
    names = None
    if column is not None and not any(map(is_blank, set(map(str, column.cells)))):
        keys, numbers = keys_of(sheet, column)
        if len(np.unique(numbers * (rows.max() + 1) + rows)) == len(keys):  # a name has one beam
            names, rows = np.array(as_typed(column, first_rows(numbers))), numbers
    first = first_rows(rows)
    counted = np.arange(len(first)).astype(str)
    codebook = NamedBeams(
        counted if names is None else names, beams.weights[first], beams.directions_deg[first]
    )
    return Lookup(codebook, rows, names is not None, layout.is_steered)
