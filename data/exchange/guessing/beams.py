"""How a table gives its beams: by angles, phases or words, or by numbers from a codebook."""

import math
import re
from dataclasses import replace
from typing import Any

from ..beams import phase_columns
from ..codebooks import Key, in_order, key_of, keys_of
from ..layout import ColumnName, Edits, Layout
from ..matrices import AIMS
from ..sheet import Column, Sheet, listed
from ..words import MARKED, bare_words
from .angles import aims, angle_unit
from .columns import is_angle

_ANGLES = ("azimuth", "elevation")
NUMBER_NAMES = ("id", "index", "idx", "no", "nr", "number", "name")
_WORD_NAMES = re.compile(r"\b(?:states?|words?|config|configuration|code|bits|hex|mask)\b")
_FEWEST_BARE_DIGITS = 4  # shorter cells, such as A1 and B2, are more often names
_MOST_BITS_OF_A_BEAM_NUMBER = 10  # few codebooks have over 1,024 beams


def beams(layout: Layout, sheet: Sheet, book: Sheet | None, elements: int) -> Edits:
    """With a codebook, the fields that describe beams are about the codebook."""
    if book is None:
        found = [column for column in sheet.columns if column.role == "beam"]
        column = sheet.match(layout.beam) if layout.beam else found[0] if len(found) == 1 else None
        return described(layout, sheet, elements) | sheet.edits(beam=column)
    column = _beam_column(sheet, book, layout)
    wanted = keys_of(sheet, column or in_order(sheet))[0]
    numbers = _number_column(book, layout, wanted)
    own = _for_codebook(sheet, book, layout, elements)
    edits = {name: getattr(own, name) for name in (*_ANGLES, "phases")}
    edits |= described(own, book, elements) | book.edits(codebook_beam=numbers)
    size, counted = len(book.lines), not column or column.counted
    if numbers is None and layout.first_beam is None and not (counted and len(wanted) != size):
        if (0 in wanted) == (size in wanted):
            raise book.error(
                "its beams could be numbered from 0 or from 1; add a column named beam"
            )
        edits["first_beam"] = int(size in wanted)
        book.assumed.append(f"the beams are numbered in order from {edits['first_beam']}")
    return edits | sheet.edits(beam=column)


def described(layout: Layout, sheet: Sheet, elements: int) -> Edits:
    """Where a table has both, its phases count and its angles only label them."""
    if not layout.is_steered:
        if layout.words is not None or (sheet.family("real") and layout.phases is None):
            return {}
        if columns := phase_columns(sheet, layout):
            are_states = layout.phase_bits or columns == sheet.family("phase state")
            return {} if are_states else angle_unit(layout, sheet, columns, phases=True)
        # Beside angles, a column of words may be anything, unless the user chose it.
        by_words = layout.beam is not None or not any(map(sheet.has_role, _ANGLES))
        if by_words and (found := _words(sheet, layout, elements)):
            return sheet.edits(words=found[0], word_base=found[1])
    azimuth, elevation = aims(layout, sheet)
    unit = angle_unit(layout, sheet, [column for column in (azimuth, elevation) if column])
    return unit | sheet.edits(azimuth=azimuth, elevation=elevation)


def _words(sheet: Sheet, layout: Layout, elements: int) -> tuple[Column, int] | None:
    """The column whose cells hold the states of all the elements, and the base of its digits."""
    chosen = sheet.match(layout.beam) if layout.beam is not None else None
    named = [c for c in sheet.columns if c is chosen or _WORD_NAMES.search(c.name)]
    for column in (c for c in sheet.columns if c in named or c.role == "beam"):
        if column.cells.dtype == object and (base := _base(bare_words(column), elements)):
            return column, base
    # Decimal words look like the numbers of beams, so they count only if nothing else can.
    if not any(column.role in AIMS or is_angle(column) for column in sheet.columns):
        for column in named:
            if not column.used and _are_decimal_words(sheet, column, layout, elements):
                sheet.assumed.append(f"the words in {column.label} are decimal, and not hex")
                return column, 10
    return None


def _base(cells: list[str], elements: int) -> int | None:
    marked = [found for cell in cells if (found := MARKED.fullmatch(cell))]
    joined, widths = "".join(cells), set(map(len, cells))
    if re.fullmatch("[01]+", joined) and len(widths) == 1 and max(widths) % elements == 0:
        return 2
    if len(marked) == len(cells) and all(found[2] for found in marked):
        return 2
    is_bare = re.fullmatch(r"\d*[a-f][0-9a-f]*", joined) and min(widths) >= _FEWEST_BARE_DIGITS
    return 16 if is_bare or len(marked) > len(cells) / 2 else None


def _are_decimal_words(sheet: Sheet, column: Column, layout: Layout, elements: int) -> bool:
    """Whether its numbers reach into the upper half of a word."""
    cells = bare_words(column)
    if not all(re.fullmatch(r"0|[1-9][0-9]{0,999}", cell) for cell in cells):
        return False
    width = max(map(int, cells)).bit_length()
    if 2 * width <= elements * (layout.phase_bits or 1):
        return False
    if (
        layout.phase_bits is None
        and _WORD_NAMES.search(column.name)
        and width > _MOST_BITS_OF_A_BEAM_NUMBER
    ):
        raise sheet.question(
            f"the numbers in {column.label} may be decimal words that hold the states of all "
            "the elements. If so, give each element's bits with --phase-bits; if they are the "
            "numbers of beams, give --beam and --codebook",
            phase_bits=min(math.ceil(width / elements), 16),
        )
    return layout.phase_bits is not None


def _beam_column(sheet: Sheet, book: Sheet, layout: Layout) -> Column | None:
    """The readings' column of beam numbers; None if they follow the codebook row by row."""
    in_book_only = layout.beam is not None and book.match(layout.beam)
    chosen = None if in_book_only and not sheet.match(layout.beam or "") else layout.beam
    if column := sheet.find("beam", chosen):
        return column
    whole = [c for c in sheet.columns if not c.used and _are_whole(c) and c.varies]
    if not whole and len(sheet.lines) == len(book.lines):
        sheet.assumed.append("the readings are in the order of the codebook's beams (--beam)")
        return None
    raise sheet.question(
        f"choose the beam numbers among {listed(sheet.columns)} with --beam",
        beam=min(whole, key=lambda c: abs(len(set(c.cells)) - len(book.lines)), default=None),
    )


def _are_whole(column: Column) -> bool:
    numbers, unit = column.sample()
    return not unit and numbers.size > 0 and bool(((numbers >= 0) & (numbers % 1 == 0)).all())


def _for_codebook(sheet: Sheet, book: Sheet, layout: Layout, elements: int) -> Layout:
    """The flags that describe beams apply to the codebook, where it has what they name."""

    def of_book(name: ColumnName) -> ColumnName:
        of_readings = name is not None and sheet.match(name) and not book.match(name)
        return None if of_readings or book is sheet.book else name

    angles = of_book(layout.azimuth), of_book(layout.elevation)
    own = replace(layout, azimuth=angles[0], elevation=angles[1], beam=of_book(layout.beam))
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


def _number_column(book: Sheet, layout: Layout, wanted: list[Key]) -> Column | None:
    """The codebook's column of beam numbers, if it has one."""
    if layout.codebook_beam is not None:
        return book.named(layout.codebook_beam, "codebook_beam")
    by_name = layout.beam is not None and not str(layout.beam).isdecimal()
    chosen = book.match(layout.beam) if layout.beam and by_name else None
    named = [c for c in book.columns if c is chosen or c.role == "beam" or c.name in NUMBER_NAMES]
    # A first column with any name will do, if it has every number and no other job.
    first, taken = book.columns[0], [book.match(layout.roles.get(role, "")) for role in _ANGLES]
    taken += book.between(layout.phases, "--phases") if layout.phases else []
    is_free = first not in taken and not (first.role or first.family or is_angle(first))
    named.sort(key=lambda column: column is not chosen)
    for column in [*named, first] if is_free else named:
        if len(book.columns) > 1 and set(wanted) <= set(map(key_of, map(str, column.cells))):
            column.used = True
            return column
    return next(iter(named), None)


def both_ends(layout: Layout, sheet: Sheet) -> Edits:
    """Beams or angles that change at the transmitter and at the receiver alike."""

    def varying(end: str, role: str) -> Column | None:
        found = [c for c in sheet.columns if c.role == role and re.match(end, c.name) and c.varies]
        return found[0] if len(found) == 1 else None

    roles = ("beam",) if layout.codebook else ("beam", *_ANGLES)
    near, far = ({role: varying(end, role) for role in roles} for end in ("rx|rec", "tx|trans"))
    stated = any(getattr(layout, f"transmit_{role}") for role in roles)
    if stated or layout.roles.keys() & roles or not (any(near.values()) and any(far.values())):
        return {}
    sheet.assumed.append(
        f"{listed([c for c in far.values() if c])} is of a second array, at the transmitter, which "
        "is like the first (--transmit-rows, --transmit-columns, --transmit-codebook)"
    )
    unit = angle_unit(layout, sheet, [c for role, c in far.items() if c and role != "beam"])
    return unit | sheet.edits(**{f"transmit_{role}": column for role, column in far.items()})
