"""Columns that are halves of one complex reading: real and imaginary, or size and phase."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .cells import DECIBELS, DEGREES, WATTS, quantity
from .sheet import Column, Real, Sheet

S_PARAMETER = re.compile(r"(?:\b|(?<=\bre)|(?<=\bim))s \d\d\b")
_PARTS = {
    "real": r"\b(?:real|re)(?:\b|(?=s \d))|^i$",
    "imaginary": r"\b(?:imag(?:inary)?|im)(?:\b|(?=s \d))|^q$",
    "phase": r"\b(?:phase|angle|ang|arg)\b",
    "decibels": r"\blog ?mag(?:nitude)?\b",
    "size": r"\b(?:lin(?:ear)? ?)?(?:mag(?:nitude)?|abs)\b",
}


def part_of(column: Column) -> tuple[str, str]:
    """("real", "s 21") for "S21 (REAL)". The first is empty for a column that is whole."""
    for part, pattern in _PARTS.items():
        is_level = part == "real" and column.unit in DECIBELS | WATTS  # as in "dB re 1 mW"
        if re.search(pattern, column.name) and not is_level:
            stem = re.sub(rf"{pattern}|\bpart\b", " ", column.name)
            return part, " ".join(stem.split())
    return "phase" if column.unit in DEGREES else "", column.name


def other_part(sheet: Sheet, column: Column, part: str) -> Column | None:
    """The column with that part of the same reading."""
    wanted = part, part_of(column)[1]
    return next((other for other in sheet.columns if part_of(other) == wanted), None)


def mark_units(columns: Sequence[Column]) -> None:
    """Give a network analyser's magnitudes the unit that their names imply."""
    for column in columns:
        part, stem = part_of(column)
        if part == "decibels":
            column.unit = column.unit or "db"
        elif part == "size" and S_PARAMETER.search(stem) and not column.unit:
            numbers = (quantity(str(cell)) for cell in column.cells)
            column.unit = "db" if any(found and found[0] < 0 for found in numbers) else "amplitude"


def from_halves(sheet: Sheet, column: Column) -> NDArray[np.complex128] | None:
    """The complex readings, if the column is their real or their imaginary part."""
    part = part_of(column)[0]
    if part not in ("real", "imaginary"):
        return None
    real, imaginary = other_part(sheet, column, "real"), other_part(sheet, column, "imaginary")
    if imaginary is None and column.role == "power" and not S_PARAMETER.search(column.name):
        return None  # in a name such as real_beam_power, "real" means measured
    if real is None or imaginary is None:
        raise sheet.error(
            f"{column.label} is only the {part} part of a reading, and not a level; "
            "save both parts, or the magnitude"
        )
    first, second = (sheet.quantities(half, [half.unit])[0] for half in (real, imaginary))
    return np.asarray(first + 1j * second)


def phase_column(sheet: Sheet, level: Column) -> Column | None:
    """The column of phases that goes with a column of levels, if there is one."""
    lone = (column for column in sheet.columns if column.name == "phase")
    phase = other_part(sheet, level, "phase") or next(lone, None)
    is_named = phase and not phase.role and (part_of(level)[1] or phase.name not in ("", "angle"))
    return phase if is_named else None


def phase_beside(sheet: Sheet, level: Column) -> Real | None:
    """That column's phases in radians."""
    if not (phase := phase_column(sheet, level)):
        return None
    values = sheet.quantities(phase, DEGREES)[0]
    return values if phase.unit == "rad" else np.radians(values)
