"""Words such as 0xF0F0, whose bits are the states of all the elements."""

import math
import re

import numpy as np

from .layout import Layout
from .sheet import Column, Real, Sheet

MARKED = re.compile(r"[!#]?0x([0-9a-f]+)|0b([01]+)|([0-9a-f]+)h")
_DIGITS = {2: ("binary", "[01]+"), 10: ("decimal", "[0-9]{1,999}"), 16: ("hex", "[0-9a-f]+")}
_SPREADSHEET_DIGITS = 15  # Excel turns any further digits of a number into zeros


def word_phases_deg(sheet: Sheet, column: Column, layout: Layout, elements: int) -> Real:
    """(L, N) phases. A word holds the same number of bits for each element, in element order."""
    rows = _bits(sheet, column, layout.word_base)
    width = len(rows[0])
    size = layout.phase_bits or max(width // elements, 1)
    needed = size * elements
    if width > needed and width % elements == 0:  # perhaps a byte or a digit for each element
        slots = np.array([list(row) for row in rows]).reshape(len(rows), elements, -1)
        if (slots[:, :, :-size] == "0").all() and layout.phase_bits:
            rows, width = ["".join(row.ravel()) for row in slots[:, :, -size:]], needed
    fits = needed >= width or not any("1" in row[:-needed] for row in rows)
    if not fits or (layout.phase_bits is None and (size > 1 or needed - width > 3)):
        count = width // (layout.phase_bits or 1)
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
    end, other = ("lowest", "") if layout.lsb_first else ("highest", " (--lsb-first)")
    sheet.assumed.append(
        f"each word in {column.label} has {size} bit(s) per element, a step is {360 / 2**size:g}°, "
        f"and element 0 has the {end} bits{other}"
    )
    return np.asarray((states[:, ::-1] if layout.lsb_first else states) * 360 / 2**size)


def bare_words(column: Column) -> list[str]:
    """The cells in lower case, without the marks that group digits."""
    cells = (str(cell).lower().removesuffix(".0") for cell in column.cells.tolist())
    return [re.sub(r"[ _']", "", cell) for cell in cells]


def _bits(sheet: Sheet, column: Column, base: int) -> list[str]:
    """Each cell as binary digits, all equally long."""
    column.used, (name, digits) = True, _DIGITS[base]
    cells = bare_words(column)
    for row, found in enumerate(map(MARKED.fullmatch, cells)):
        if found:
            cells[row] = found[2] if base == 2 and found[2] else found[1] or found[3] or found[0]
    wrong = np.array([not re.fullmatch(digits, cell) for cell in cells])
    sheet.refuse(column, wrong, f"is not a {name} word, as the other cells are")
    tails = "".join(cell[_SPREADSHEET_DIGITS:] for cell in cells)
    if base == 10 and len(tails) > 2 and not tails.strip("0"):
        raise sheet.error(
            f"a spreadsheet has rounded the words in {column.label} to {_SPREADSHEET_DIGITS} "
            "digits; save them again as text, or in hex"
        )
    numbers = [int(cell, base) for cell in cells]
    width = max(numbers) if base == 10 else base ** max(map(len, cells)) - 1
    return [f"{number:0{width.bit_length()}b}" for number in numbers]
