"""Words such as 0xF0F0, whose bits are the states of all the elements."""

import math
import re

import numpy as np

from .matrices import is_angle
from .options import Choices
from .sheet import Column, Real, Sheet

_MARKED = re.compile(r"[!#]?0x([0-9a-f]+)|0b([01]+)|([0-9a-f]+)h")
_NAMED = re.compile(r"\b(?:states?|words?|config|configuration|code|bits|hex|mask)\b")
_FEWEST_BARE_DIGITS = 4  # shorter cells, such as A1 and B2, are more often names
_MOST_BITS_OF_A_BEAM_NUMBER = 10  # few codebooks have over 1,024 beams
_SPREADSHEET_DIGITS = 15  # Excel turns any further digits of a number into zeros


def word_phases_deg(sheet: Sheet, choices: Choices, elements: int) -> Real | None:
    """(L, N) phases, if the table has a column of such words."""
    chosen = sheet.match(choices.beam) if choices.beam is not None else None
    named = [c for c in sheet.columns if c is chosen or _NAMED.search(c.name)]
    for column in (c for c in sheet.columns if c in named or c.role == "beam"):
        if rows := _bits(column, elements):
            return _phases_deg(sheet, column, rows, choices, elements)
        marked = np.array([bool(_MARKED.fullmatch(str(cell).lower())) for cell in column.cells])
        if marked.mean() > 1 / 2:
            sheet.refuse(column, ~marked, "is not a hex word, as the other cells are")
    # Decimal words look like the numbers of beams, so they count only if nothing else can.
    if not any(
        c.role in ("azimuth", "elevation", "steering") or is_angle(c) for c in sheet.columns
    ):
        for column in named:
            if not column.used and (rows := _decimal_bits(sheet, column, choices, elements)):
                return _phases_deg(sheet, column, rows, choices, elements)
    return None


def _phases_deg(
    sheet: Sheet, column: Column, rows: list[str], choices: Choices, elements: int
) -> Real:
    """A word holds the same number of bits for each element, in element order."""
    width, column.used = len(rows[0]), True
    size = choices.phase_bits or max(width // elements, 1)
    needed = size * elements
    if width > needed and width % elements == 0:  # perhaps a byte or a digit for each element
        slots = np.array([list(row) for row in rows]).reshape(len(rows), elements, -1)
        if (slots[:, :, :-size] == "0").all() and choices.phase_bits:
            rows, width = ["".join(row.ravel()) for row in slots[:, :, -size:]], needed
    fits = needed >= width or not any("1" in row[:-needed] for row in rows)
    if not fits or (choices.phase_bits is None and (size > 1 or needed - width > 3)):
        count = width // (choices.phase_bits or 1)
        side = math.isqrt(count)
        shape = (
            {"rows": side, "columns": side} if side**2 == count else {"rows": 1, "columns": count}
        )
        plausible = fits and needed == width and size <= 8
        raise sheet.question(
            f"the words in {column.label} have {width} bits, and the array has {elements} "
            "elements; give its size with --rows and --columns, and each element's bits with "
            "--phase-bits",
            **{"phase_bits": size} if plausible else shape,
        )
    bits = np.array([list(row.zfill(needed)[-needed:]) for row in rows]) == "1"
    states = bits.reshape(len(rows), elements, size) @ 2 ** np.arange(size)[::-1]
    end, other = ("lowest", "") if choices.lsb_first else ("highest", " (--lsb-first)")
    sheet.assumed.append(
        f"each word in {column.label} has {size} bit(s) per element, a step is {360 / 2**size:g}°, "
        f"and element 0 has the {end} bits{other}"
    )
    return np.asarray((states[:, ::-1] if choices.lsb_first else states) * 360 / 2**size)


def _decimal_bits(sheet: Sheet, column: Column, choices: Choices, elements: int) -> list[str]:
    """As `_bits`, for decimal numbers that reach into the upper half of a word."""
    cells = [str(cell).removesuffix(".0") for cell in column.cells.tolist()]
    if not all(re.fullmatch(r"0|[1-9][0-9]{0,999}", cell) for cell in cells):
        return []
    width = max(map(int, cells)).bit_length()
    if 2 * width <= elements * (choices.phase_bits or 1):
        return []
    if choices.phase_bits is None:
        if not _NAMED.search(column.name) or width <= _MOST_BITS_OF_A_BEAM_NUMBER:
            return []
        raise sheet.question(
            f"the numbers in {column.label} may be decimal words that hold the states of all the "
            "elements. If so, give each element's bits with --phase-bits; if they are the numbers "
            "of beams, give --beam and --codebook",
            phase_bits=min(math.ceil(width / elements), 16),
        )
    tails = "".join(cell[_SPREADSHEET_DIGITS:] for cell in cells)
    if len(tails) > 2 and not tails.strip("0"):
        raise sheet.error(
            f"a spreadsheet has rounded the words in {column.label} to {_SPREADSHEET_DIGITS} "
            "digits; save them again as text, or in hex"
        )
    sheet.assumed.append(f"the words in {column.label} are decimal, and not hex")
    return [f"{int(cell):0{width}b}" for cell in cells]


def _bits(column: Column, elements: int) -> list[str]:
    """Each cell as binary digits, all equally long; none if the cells are no such words."""
    if column.cells.dtype != object:
        return []
    cells = [re.sub(r"[ _']", "", cell.lower()) for cell in column.cells]
    marked = [found for cell in cells if (found := _MARKED.fullmatch(cell))]
    joined, widths = "".join(cells), set(map(len, cells))
    if re.fullmatch("[01]+", joined) and len(widths) == 1 and max(widths) % elements == 0:
        return cells
    if len(marked) == len(cells):
        is_binary = all(found[2] for found in marked)
        cells = [found[2] if is_binary else found[1] or found[3] or found[0] for found in marked]
    elif re.fullmatch(r"\d*[a-f][0-9a-f]*", joined) and min(widths) >= _FEWEST_BARE_DIGITS:
        is_binary = False
    else:
        return []
    width = max(map(len, cells)) * (1 if is_binary else 4)
    return [f"{int(cell, 2 if is_binary else 16):0{width}b}" for cell in cells]
