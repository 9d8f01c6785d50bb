"""Words such as 0xF0F0, whose bits are the states of all the elements."""

import math
import re

import numpy as np

from .options import Choices
from .sheet import Column, Real, Sheet

_MARKED = re.compile(r"[!#]?0x([0-9a-f]+)|0b([01]+)|([0-9a-f]+)h")
_NAMED = re.compile(r"\b(?:states?|words?|config|configuration|code|bits|hex|mask)\b")
_FEWEST_BARE_DIGITS = 4  # chosen: shorter cells, such as A1 and B2, are more often names


def word_column(sheet: Sheet, choices: Choices, elements: int) -> Column | None:
    """The column of such words, if there is one."""
    chosen = sheet.match(choices.beam) if choices.beam is not None else None
    likely = [c for c in sheet.columns if c is chosen or c.role == "beam" or _NAMED.search(c.name)]
    for column in likely:
        if _bits(column, elements):
            return column
        marked = np.array([bool(_MARKED.fullmatch(str(cell).lower())) for cell in column.cells])
        if marked.mean() > 1 / 2:
            sheet.refuse(column, ~marked, "is not a hex word, as the other cells are")
    return None


def word_phases_deg(sheet: Sheet, column: Column, choices: Choices, elements: int) -> Real:
    """(L, N) phases. A word holds the same number of bits for each element, in element order."""
    rows = _bits(column, elements)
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
        f"each word in {column.label} has {size} bit(s) an element, a step is {360 / 2**size:g}°, "
        f"and element 0 has the {end} bits{other}"
    )
    return np.asarray((states[:, ::-1] if choices.lsb_first else states) * 360 / 2**size)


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
