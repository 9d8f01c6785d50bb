"""Columns that hold several numbers in each cell, such as an azimuth and an elevation."""

import re

import numpy as np

from ..cells import family_of, is_blank, quantity, role_of, split_label, words
from ..sheet import Column

_BETWEEN_NUMBERS = (";", r"\|", "/", ",", ":", r"\s+(?=[-+−\d])")
_BETWEEN_NAMES = re.compile(r"[;,/|:]")
_NAME_IN_CELL = re.compile(r"[^\W\d]+ ?= ?")
_COMPLEX = re.compile(r"[\d.] ?[-+] ?[\d.]+(?:[eE][-+]?\d+)?[ij]\)?$")
_FIRST_CELLS = 20  # enough to get past readings that are missing or have no imaginary part
_PHASES = re.compile(r"(?:element )?(?:phases?|(?:phase )?(?P<states>states?|codes?))")
_DIRECTION = re.compile(r"\b(?:angle|direction|steer|point|az|theta)")


def angle_roles(label: str) -> list[str]:
    """["azimuth", "elevation"] for "az ; el", and the reverse for "El/Az (deg)"."""
    roles = (role_of(word) for word in words(re.sub(r"(?i)\bazel", "az el", label)))
    return [role for role in roles if role in ("azimuth", "elevation")]


def split_pairs(columns: list[Column]) -> list[Column]:
    """The columns, with one for each number where a column holds several."""
    return [
        part for column in columns for part in _complex_parts(column) or _parts(column) or [column]
    ]


def _complex_parts(column: Column) -> list[Column]:
    """Complex numbers as MATLAB and NumPy write them: 0.1-0.2i, or (0.1-0.2j)."""
    if not any(_COMPLEX.search(str(cell)) for cell in column.cells[:_FIRST_CELLS]):
        return []
    cells = ("nan" if is_blank(cell) else re.sub(r"i(?!n)", "j", cell) for cell in column.cells)
    try:
        values = np.array([complex(cell.replace(" ", "")) for cell in cells])
    except ValueError:
        return []
    return [
        Column(f"{column.label} real", values.real),
        Column(f"{column.label} imag", values.imag),
    ]


def _parts(column: Column) -> list[Column]:
    labels = _labels(column)
    if len(labels) < 2:
        return []
    known = all(role_of(name) or family_of(name) for name, _ in map(split_label, labels))
    filled = [cell for cell in column.cells if not is_blank(cell)]
    if not filled or (quantity(filled[0]) and not known):  # then a comma is a decimal mark
        return []
    for separator in _BETWEEN_NUMBERS:
        if not all(map(quantity, _split(filled[0], separator))):
            continue
        rows = [_split(cell, separator) for cell in column.cells]
        if np.mean([len(row) == len(labels) for row in rows]) > 1 / 2:
            # Any other cell goes into each part whole, to be refused there with its row.
            pairs = zip(rows, column.cells, strict=True)
            rows = [
                row if len(row) == len(labels) else [f"[{cell}]"] * len(labels)
                for row, cell in pairs
            ]
            return list(map(Column, labels, np.array(rows, object).T))
    return []


def _labels(column: Column) -> list[str]:
    """What the parts would be called."""
    first = str(column.cells[0])
    if per_element := _PHASES.fullmatch(column.name):
        splits = (_split(first, separator) for separator in _BETWEEN_NUMBERS)
        count = max((len(parts) for parts in splits if all(map(quantity, parts))), default=0)
        stem = "phase state" if per_element["states"] else "phase"
        # Two numbers may be one, with a decimal comma.
        return [f"{stem} {k} {column.unit}".strip() for k in range(count if count > 2 else 0)]
    roles = angle_roles(column.label) or angle_roles(first if "=" in first else "")
    names = [name.strip(" ()[]") for name in _BETWEEN_NAMES.split(column.label)]
    if len(set(roles)) == len(roles) == 2 >= len(names):
        return [f"{role} {column.unit}".strip() for role in roles]
    if len(names) > 1:
        return names
    # Without a sign or a unit, a beam such as (3, 7) may be one of a codebook.
    signed = column.role == "beam" and any(re.search(r"[(\[ ]-\d", cell) for cell in column.cells)
    if _DIRECTION.search(column.name) or first.count("°") == 2 or signed:
        return [f"{column.label} {place}" for place in ("first", "second")]
    return []


def _split(cell: str, separator: str) -> list[str]:
    bare = _NAME_IN_CELL.sub("", cell)
    return [part.strip() for part in re.split(separator, bare.strip("()[]{} "))]
