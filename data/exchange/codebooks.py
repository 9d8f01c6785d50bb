"""Each reading's beam as a row of a codebook: the user's, or one made of the table's beams."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..log.scenes import NamedBeams
from ..saving import expanded
from .beams import Beams, Steer, beams_of
from .cells import is_blank, plain, quantity
from .matrices import is_angle
from .options import Choices, ColumnName
from .sheet import Column, Sheet, listed, numbered_in_order
from .tables import read_sheet

Key = str | float

_NUMBER_NAMES = ("id", "index", "idx", "no", "nr", "number", "name")
_ANGLES = ("azimuth", "elevation")


class Lookup(NamedTuple):
    """Which beam each row of a table has."""

    codebook: NamedBeams
    rows: NDArray[np.int64]  # for each row of the table, one of the codebook
    named: bool  # whether the user has numbers or names for the beams
    steered: bool  # whether the beams are ideal ones, made from their angles


def read_codebook_table(choices: Choices) -> Sheet | None:
    """The table that --codebook names."""
    if choices.codebook is None:
        return None
    return read_sheet(expanded(choices.codebook), names=choices.roles.values())


def look_up(
    sheet: Sheet, book: Sheet | None, choices: Choices, elements: int, steer: Steer
) -> Lookup:
    """`book` is the user's codebook. Without one, the table describes its beams itself."""
    if book is None and sheet.book is None:
        return _distinct(sheet, beams_of(sheet, choices, elements, steer), choices)
    book = book or sheet.book
    assert book is not None
    column = beam_column(sheet, book, choices)
    wanted, rows = keys_of(sheet, column)
    numbers = _number_column(book, choices, wanted)
    beams = beams_of(book, _for_codebook(sheet, book, choices, elements), elements, steer)
    names = _names(book, numbers, wanted, column.counted)
    by_order = column.counted and len(wanted) == len(names) and not set(wanted) <= set(names)
    if by_order or (column.counted and column.label == "beam" and len(wanted) == len(names)):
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
    spelt = spelt_keys(names) if numbers is None else _spelt(numbers, names)
    codebook = NamedBeams(spelt, beams.weights, beams.directions_deg)
    return Lookup(codebook, found[rows], True, not book.has_weights)


def beam_column(sheet: Sheet, book: Sheet, choices: Choices) -> Column:
    """The column of the readings that has their beams' numbers."""
    in_book_only = choices.beam is not None and book.match(choices.beam)
    chosen = None if in_book_only and not sheet.match(choices.beam or "") else choices.beam
    if column := sheet.find("beam", chosen):
        return column
    whole = [c for c in sheet.columns if not c.used and _are_whole(c) and len(set(c.cells)) > 1]
    if not whole and len(sheet.lines) == len(book.lines):
        sheet.assumed.append("the readings are in the order of the codebook's beams (--beam)")
        column = Column("beam", np.arange(len(book.lines)))
        column.counted = True
        return column
    raise sheet.question(
        f"choose the beam numbers among {listed(sheet.columns)} with --beam",
        beam=min(whole, key=lambda c: abs(len(set(c.cells)) - len(book.lines)), default=None),
    )


def keys_of(sheet: Sheet, column: Column) -> tuple[list[Key], NDArray[np.int64]]:
    """A column's different beams, and each row's. As numbers, 07 and 7.0 are the same beam."""
    cells, rows = numbered_in_order(column.texts())
    sheet.refuse(
        column,
        np.array([is_blank(cell) for cell in cells])[rows],
        "is empty; give the beam, or remove the row",
    )
    keys, merged = numbered_in_order([key_of(cell) for cell in cells])
    return keys, merged[rows]


def spelt_keys(keys: list[Key]) -> NDArray[np.str_]:
    """Numbers without needless decimals, and names as they are."""
    return np.array([key if isinstance(key, str) else f"{key:.15g}" for key in keys])


def key_of(cell: str) -> Key:
    """What a cell is compared by: its number, or else its text in plain letters."""
    found = quantity(cell) if len(cell) < 16 else None  # longer ones are words of bits
    return found[0] if found and not found[1] and np.isfinite(found[0]) else plain(cell)


def _spelt(column: Column, keys: list[Key]) -> NDArray[np.str_]:
    """Names in the user's own capitals."""
    cells = {key_of(cell): cell for cell in dict.fromkeys(column.texts())}
    return spelt_keys([cells[key] if isinstance(key, str) else key for key in keys])


def _are_whole(column: Column) -> bool:
    numbers, unit = column.sample()
    return not unit and numbers.size > 0 and bool(((numbers >= 0) & (numbers % 1 == 0)).all())


def _for_codebook(sheet: Sheet, book: Sheet, choices: Choices, elements: int) -> Choices:
    """The flags that describe beams apply to the codebook, where it has what they name."""

    def of_book(name: ColumnName) -> ColumnName:
        of_readings = name is not None and sheet.match(name) and not book.match(name)
        return None if of_readings or book is sheet.book else name

    angles = of_book(choices.azimuth), of_book(choices.elevation)
    own = replace(choices, azimuth=angles[0], elevation=angles[1], beam=of_book(choices.beam))
    if book.has_header or own.phases or own.azimuth or own.elevation:
        return own
    free = [column for column in book.columns if not column.used]
    if len(free) == elements:
        book.assumed.append("the codebook, which has no header, has one phase per element")
        return replace(own, phases=f"{free[0].number}-{free[-1].number}")
    guesses: dict[str, Any] = dict(zip(_ANGLES, free, strict=False))
    if len(free) > len(guesses):
        guesses = {"phases": f"{free[0].number}-{free[-1].number}"}
    raise book.question(
        "add a header: beam, then phase_0_deg and so on, or the beam's angles; or give the "
        "columns' numbers with --azimuth and --elevation, or --phases",
        **guesses,
    )


def _number_column(book: Sheet, choices: Choices, wanted: list[Key]) -> Column | None:
    """The codebook's column of beam numbers, if it has one."""
    by_name = choices.beam is not None and not str(choices.beam).isdecimal()
    chosen = book.match(choices.beam) if choices.beam and by_name else None
    named = [c for c in book.columns if c is chosen or c.role == "beam" or c.name in _NUMBER_NAMES]
    # A first column with any name will do, if it has every number and no other job.
    first, taken = book.columns[0], [book.match(choices.roles.get(role, "")) for role in _ANGLES]
    taken += book.between(choices.phases, "--phases") if choices.phases else []
    is_free = first not in taken and not (first.role or first.family or is_angle(first))
    named.sort(key=lambda column: column is not chosen)
    for column in [*named, first] if is_free else named:
        if len(book.columns) > 1 and set(wanted) <= set(map(key_of, map(str, column.cells))):
            column.used = True
            return column
    return next(iter(named), None)


def _names(book: Sheet, numbers: Column | None, wanted: list[Key], counted: bool) -> list[Key]:
    """The number or name of each of a codebook's beams."""
    size = len(book.lines)
    if counted and len(wanted) != size and (numbers is None or min(map(float, wanted)) == 0):
        raise book.error(f"it has {size} beams, but the matrix of powers has {len(wanted)}")
    if numbers is not None:
        keys, rows = keys_of(book, numbers)
        book.refuse(
            numbers, np.bincount(rows)[rows] > 1, "appears twice; give each beam its own number"
        )
        return keys
    if (0 in wanted) == (size in wanted):
        raise book.error("its beams could be numbered from 0 or from 1; add a column named beam")
    first = int(size in wanted)
    book.assumed.append(f"the beams are numbered in order from {first}")
    return [float(first + row) for row in range(size)]


def _distinct(sheet: Sheet, beams: Beams, choices: Choices) -> Lookup:
    """The table's different beams, under the names that it gives them or else counted from 0."""
    found = [c for c in sheet.columns if c.role == "beam"]
    column = sheet.match(choices.beam) if choices.beam else found[0] if len(found) == 1 else None
    whole = np.column_stack([beams.weights, beams.directions_deg])
    _, rows = numbered_in_order([row.tobytes() for row in whole])
    names = None
    if column is not None and not any(map(is_blank, set(map(str, column.cells)))):
        keys, numbers = keys_of(sheet, column)
        if len(np.unique(numbers * (rows.max() + 1) + rows)) == len(keys):  # a name has one beam
            names, rows = _spelt(column, keys), numbers
    first = np.unique(rows, return_index=True)[1]
    counted = np.arange(len(first)).astype(str)
    codebook = NamedBeams(
        counted if names is None else names, beams.weights[first], beams.directions_deg[first]
    )
    return Lookup(codebook, rows, names is not None, not sheet.has_weights)
