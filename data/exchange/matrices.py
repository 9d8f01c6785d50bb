"""Powers in a matrix, such as scenes by beams, unfolded into a table with a row a reading."""

import math
import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .cells import DEGREES, HERTZ, POWER_UNITS, column_range, plain, quantity, role_of, split_label
from .layout import Layout
from .sheet import Column, Sheet

HEADING = "heading"  # what flags call the numbers above the columns of a matrix
BEAM_COUNTER, SCENE_COUNTER = "matrix beam", "matrix scene"
AIMS = ("azimuth", "elevation", "steering")  # the roles of a beam's angles

_NUMBER = re.compile(r"(?:(?<![a-z\d])[-+])?\d+(?:[.,]\d+)?(?=\D*$)")


class Matrix(NamedTuple):
    """Powers along several axes."""

    cells: list[Column]  # the powers, and then whatever else has their shape
    axes: list[Sheet]  # with the columns that run along each
    series: tuple[Column, ...] = ()  # the columns that held the powers, if a table did


def as_matrix(sheet: Sheet, layout: Layout) -> Sheet | Matrix:
    """The table itself, unless its powers fill many columns."""
    name = str(layout.power)
    if "#" in name and not any(column.label == name for column in sheet.columns):
        series = [c for c in sheet.columns if (numbered(c) or [""])[0] == plain(name)]
    elif column_range(name) and not sheet.match(name):
        series = [c for c in sheet.between(name, "--power") if not _is_chosen(c, layout)]
    else:
        series = []
    if not series:
        return sheet
    sheet.columns = [column for column in sheet.columns if column not in set(series)]
    across = Sheet(sheet.source, [], np.arange(len(series)))
    # Added afterwards, as it has no column number in the file.
    across.columns += [_heading(series)] if sheet.has_header else []
    power = Column("power", np.column_stack([column.cells for column in series]))
    units = {column.unit for column in series} & POWER_UNITS.keys()
    if len(units) > 1:
        raise sheet.error(f"the columns {series[0].label} to {series[-1].label} differ in unit")
    power.label, power.unit = f"{series[0].label} to {series[-1].label}", "".join(units)
    return Matrix([power], [sheet, across], tuple(series))


def unfold(matrix: Matrix, layout: Layout) -> Sheet:
    """A row for each cell. Beams and scenes that have no column of their own are counted."""
    axes, shape = matrix.axes, matrix.cells[0].cells.shape
    if not set(layout.beam_axes) <= set(range(1, len(shape) + 1)):
        raise axes[0].error(f"beam_axes must be from 1 to {len(shape)}, as its powers are {shape}")
    for heading in axes[-1].columns if matrix.series else ():
        heading.role = layout.heading or None
    places, beams = np.indices(shape).reshape(len(shape), -1), [k - 1 for k in layout.beam_axes]
    spanning = [each for each in matrix.cells[1:] if each.role in AIMS or is_source(each, layout)]
    scenes = [
        k
        for k, axis in enumerate(axes)
        if k not in beams and not is_frequencies(axis) and not (layout.pattern and spanning)
    ]
    columns, book = [], None
    for axis, place in zip(axes, places, strict=True):
        columns += [c.with_cells(c.cells[place]) for c in axis.columns if not _is_element(c)]
        if any(map(_is_element, axis.columns)):  # too many to repeat for every scene
            book = axis
    described = {role_in(column, layout) for k in beams for column in axes[k].columns}
    is_grid = bool(spanning) and not layout.pattern and len(beams) == 2
    needs_number = scenes or book or described.isdisjoint(AIMS)
    if beams and needs_number and not is_grid and "beam" not in described:
        columns.append(_counter(BEAM_COUNTER, places[beams], [shape[k] for k in beams]))
    if scenes:
        columns.append(_counter(SCENE_COUNTER, places[scenes], [shape[k] for k in scenes]))
    flat, first = [each.with_cells(each.cells.ravel()) for each in matrix.cells], axes[0]
    sheet = Sheet(first.source, columns + flat, first.lines[places[0]], extras=first.extras)
    sheet.assumed, sheet.warnings = first.assumed, first.warnings
    sheet.book, sheet.power = book, flat[0]
    return sheet


def numbered(column: Column) -> tuple[str, str] | None:
    """A label with # in place of its last number, and that number."""
    if quantity(column.label):
        return "#", column.label
    found = _NUMBER.search(label := plain(column.label))
    return (_NUMBER.sub("#", label), found[0]) if found else None


def stem_of(series: tuple[Column, ...] | list[Column]) -> str | None:
    """The name that numbered columns share, without the number; None if they share none."""
    forms = {(numbered(column) or [None])[0] for column in series}
    return split_label(form)[0] if len(forms) == 1 and (form := forms.pop()) else None


def role_in(column: Column, layout: Layout) -> str | None:
    """The role that the layout gives a column, or else the one that its name does."""
    for role, name in layout.roles.items():
        of_codebook = layout.codebook and role in AIMS
        if not of_codebook and (column.is_called(name) or str(column.number) == name):
            return role
    chosen = any(column.is_called(str(n)) or str(column.number) == str(n) for n in layout.scene)
    return "scene" if chosen else column.role


def is_source(column: Column, layout: Layout) -> bool:
    """Whether it is one of the turntable's angles."""
    return str(role_in(column, layout)).startswith("source")


def is_frequencies(axis: Sheet) -> bool:
    """Whether an axis runs through frequencies."""
    cells = (column.cells.tolist() for column in axis.columns if column.role == "frequency")
    return any(len(set(values)) == len(values) for values in cells)


def _is_chosen(column: Column, layout: Layout) -> bool:
    return not layout.codebook and str(column.number) in layout.roles.values()


def _heading(series: list[Column]) -> Column:
    """What the labels of a matrix's columns say, as a column of its own."""
    stem = stem_of(series)
    labels = [parts[1] if stem is not None and (parts := numbered(c)) else c.label for c in series]
    heading = Column(HEADING, np.array(labels, object))
    if series[0].unit in DEGREES | HERTZ:
        heading.unit = series[0].unit
    # The numbers of rssi_1, rssi_2 and so on need not be those of the codebook.
    heading.counted = bool(stem) and role_of(stem or "") != "beam"
    return heading


def _is_element(column: Column) -> bool:
    return column.family is not None and column.family[0] != "reading"


def _counter(label: str, places: NDArray[np.int64], shape: list[int]) -> Column:
    column = Column(label, np.arange(math.prod(shape)).reshape(shape)[tuple(places)])
    column.role, column.counted, column.used = label.split()[-1], True, True
    return column
