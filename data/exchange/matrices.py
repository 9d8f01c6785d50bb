"""Powers in a matrix, such as scenes by beams, unfolded into a table with a row a reading."""

import math
import re
from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from .cells import DEGREES, HERTZ, POWER_UNITS, column_range, plain, quantity, role_of, split_label
from .options import Choices
from .powers import power_columns
from .sheet import Column, Sheet
from .tuple_cells import angle_roles

HEADING = "heading"  # what flags call the numbers above the columns of a matrix
FEWEST_IN_SERIES = 3  # two numbered columns are more often two meters than two scenes
FEWEST_UNLABELLED = 8  # a narrower table without a header is more often a list of looks

_ANGLES = ("azimuth", "elevation", "steering")
_NUMBER = re.compile(r"(?:(?<![a-z\d])[-+])?\d+(?:[.,]\d+)?(?=\D*$)")


def unfold_table(sheet: Sheet, choices: Choices, codebook_size: int | None) -> Sheet:
    """The table itself, unless its powers fill many columns."""
    series = _power_series(sheet, choices, codebook_size)
    if not series:
        return sheet
    sheet.columns = [column for column in sheet.columns if column not in set(series)]
    if len(series) == codebook_size != len(sheet.lines):
        for column in sheet.columns:  # beside a whole sweep, a beam column names its best beam
            column.role = None if column.role == "beam" else column.role
    across = Sheet(sheet.source, [], np.arange(len(series)))
    # Added afterwards, as it has no column number in the file.
    across.columns += _heading(sheet, series, choices)
    power = Column("power", np.column_stack([column.cells for column in series]))
    units = {column.unit for column in series} & POWER_UNITS.keys()
    if len(units) > 1:
        raise sheet.error(f"the columns {series[0].label} to {series[-1].label} differ in unit")
    power.label, power.unit = f"{series[0].label} to {series[-1].label}", "".join(units)
    return unfold([power], [sheet, across], choices, codebook_size)


def unfold(
    matrices: list[Column], axes: list[Sheet], choices: Choices, codebook_size: int | None
) -> Sheet:
    """A row for each cell. The first matrix has the powers, and each axis has its own columns."""
    shape, first = matrices[0].cells.shape, axes[0]
    places = np.indices(shape).reshape(len(shape), -1)
    is_grid = _is_meshgrid(matrices, choices)
    beams = [*range(len(shape))] if is_grid else _beam_axes(axes, choices, codebook_size)
    scenes = [k for k, axis in enumerate(axes) if k not in beams and not _is_frequencies(axis)]
    columns, book = [], None
    for axis, place in zip(axes, places, strict=True):
        columns += [c.with_cells(c.cells[place]) for c in axis.columns if not _is_element(c)]
        if any(map(_is_element, axis.columns)):  # too many to repeat for every scene
            book = axis
    described = {_role(column, choices) for k in beams for column in axes[k].columns}
    if (
        beams
        and not is_grid
        and "beam" not in described
        and (scenes or book or described.isdisjoint(_ANGLES))
    ):
        columns.append(_counter("beam", places[beams], [shape[k] for k in beams]))
    if scenes:
        columns.append(_counter("scene", places[scenes], [shape[k] for k in scenes]))
    flat = [matrix.with_cells(matrix.cells.ravel()) for matrix in matrices]
    sheet = Sheet(first.source, columns + flat, first.lines[places[0]], extras=first.extras)
    sheet.assumed, sheet.book, sheet.power = first.assumed, book, flat[0]
    if len(shape) == 2 and scenes and beams:
        order = ("a scene", "a beam") if beams == [1] else ("a beam", "a scene")
        sheet.assumed.append(
            "in the matrix of powers, a row is {} and a column is {}".format(*order)
        )
        if shape[0] == shape[1] and not any(_strength(axis, choices) for axis in axes):
            sheet.warnings.append(
                "The matrix of powers is square, so its shape does not show what a row is. If "
                f"a row is {order[1]}, transpose it and import again."
            )
    return sheet


def is_angle(column: Column) -> bool:
    """Whether a column with no role looks like an angle."""
    named = re.search(r"\b(?:angles?|theta|phi)\b|[θφ]| (?:first|second)$", column.name)
    numbers, unit = column.sample()
    return (
        not (column.role or column.family) and numbers.size > 0 and bool(named or unit in DEGREES)
    )


def numbered_series(columns: list[Column]) -> list[Column]:
    """The longest set of columns whose labels differ only in a number."""
    series = defaultdict(list)
    for column in columns:
        if parts := _numbered(column):
            series[parts[0]].append(column)
    return max(series.values(), key=len, default=[])


def _power_series(sheet: Sheet, choices: Choices, codebook_size: int | None) -> list[Column]:
    if choices.power is not None:
        is_range = column_range(choices.power) and not sheet.match(choices.power)
        return sheet.between(str(choices.power), "--power") if is_range else []
    if choices.phases and not choices.codebook:
        return []
    free = [column for column in sheet.columns if _role(column, choices) in (None, "power")]
    if not sheet.has_header:
        is_wide = len(free) >= FEWEST_UNLABELLED
        if codebook_size is None:
            return free if is_wide and choices.roles else []
        across = len(free) == codebook_size and choices.beam is None
        return free if across or (is_wide and len(sheet.lines) == codebook_size) else []
    has_phases = any(map(_is_phase, free))
    free = [c for c in free if not c.family or (c.family[0] == "amplitude" and not has_phases)]
    series = numbered_series(free)
    if len(series) < 2 or sheet.find("file"):
        return []
    kind = role_of(_stem(series[0]))
    if len(series) < FEWEST_IN_SERIES and kind not in ("beam", "scene"):
        return []
    others = [column for column in power_columns(sheet) if column not in set(series)]
    # Beside a power column, numbered columns may be anything, unless they are plainly beams.
    are_beams = len(series) == codebook_size or (kind == "beam" and not _strength(sheet, choices))
    return series if not others or are_beams else []


def _heading(rows: Sheet, series: list[Column], choices: Choices) -> list[Column]:
    """What the labels of a matrix's columns say, as a column of its own."""
    if not rows.has_header:
        return []
    numbered = len(numbered_series(series)) == len(series)
    labels = [parts[1] if numbered and (parts := _numbered(c)) else c.label for c in series]
    heading = Column(HEADING, np.array(labels, object))
    if series[0].unit in DEGREES | HERTZ:
        heading.unit = series[0].unit
    heading.role = _heading_role(rows, heading, _stem(series[0]) if numbered else "", choices)
    # The numbers of rssi_1, rssi_2 and so on need not be those of the codebook.
    heading.counted = numbered and role_of(_stem(series[0])) != "beam" and bool(_stem(series[0]))
    return [heading]


def _heading_role(rows: Sheet, heading: Column, stem: str, choices: Choices) -> str | None:
    named = role_of(stem) or role_of(stem.rpartition(" ")[2])
    if heading.unit in HERTZ:
        return "frequency"
    if named and named != "power":
        return named
    if rows.columns and len(corner := angle_roles(rows.columns[0].label)) == 2:
        rows.columns[0].role = corner[0]
        rows.assumed.append(f"the first column is the {corner[0]}, and the heading the {corner[1]}")
        return corner[1]
    roles = {_role(column, choices) for column in rows.columns}
    numbers = heading.sample()[0]
    is_counting = not numbers.size or (numbers.min() >= 0 and np.median(np.diff(numbers)) == 1)
    if roles.isdisjoint({"azimuth", "steering", "beam"}) and not any(map(_is_phase, rows.columns)):
        if is_counting and not heading.unit:
            return "beam"
        if sum(map(is_angle, rows.columns)) < 2:
            rows.assumed.append("the numbers above the columns are the beams' azimuths")
            return "azimuth"
    return "source azimuth" if choices.pattern and numbers.size else "scene"


def _stem(column: Column) -> str:
    """A numbered column's name without its number."""
    return split_label((_numbered(column) or [column.label])[0])[0]


def _numbered(column: Column) -> tuple[str, str] | None:
    """A label with # in place of its last number, and that number."""
    if quantity(column.label):
        return "#", column.label
    found = _NUMBER.search(label := plain(column.label))
    return (_NUMBER.sub("#", label), found[0]) if found else None


def _beam_axes(axes: list[Sheet], choices: Choices, codebook_size: int | None) -> list[int]:
    """The axis along which the beam changes; two for a grid of azimuths and elevations."""
    strengths = [_strength(axis, choices) for axis in axes]
    steered = [k for k, strength in enumerate(strengths) if strength == 1]
    if max(strengths) == 2:
        return [max(k for k, strength in enumerate(strengths) if strength == 2)]
    turned = [
        k
        for k, axis in enumerate(axes)
        if any(is_angle(c) or str(_role(c, choices)).startswith("source") for c in axis.columns)
    ]
    if steered and (not choices.pattern or set(turned) - set(steered)):
        return steered
    free = [k for k, axis in enumerate(axes) if not _is_frequencies(axis) and k not in steered]
    still = [k for k in free if k not in turned]
    if choices.pattern:
        free = still
    elif codebook_size is None:  # angles with an unknown name usually belong to the beams
        free = [k for k in free if any(map(is_angle, axes[k].columns))] or still or free
    return ([k for k in free if len(axes[k].lines) == codebook_size] or free)[-1:]


def _is_meshgrid(matrices: list[Column], choices: Choices) -> bool:
    """Whether matrices of angles lie beside the powers, each changing along its own axis."""
    changing = {
        tuple(bool(np.diff(matrix.cells, axis=axis).any()) for axis in range(matrix.cells.ndim))
        for matrix in matrices
        if _role(matrix, choices) in _ANGLES
    }
    return changing == {(True, False), (False, True)}


def _strength(axis: Sheet, choices: Choices) -> int:
    """2 if the axis surely runs through beams, and 1 if it has angles that may be theirs."""
    roles = {_role(column, choices) for column in axis.columns}
    if "beam" in roles or any(map(_is_phase, axis.columns)):
        return 2
    return int(not roles.isdisjoint(_ANGLES))


def _role(column: Column, choices: Choices) -> str | None:
    for role, name in choices.roles.items():
        of_codebook = choices.codebook and role in _ANGLES
        if not of_codebook and (column.is_called(name) or str(column.number) == name):
            return role
    chosen = any(column.is_called(str(n)) or str(column.number) == str(n) for n in choices.scene)
    return "scene" if chosen else column.role


def _is_phase(column: Column) -> bool:
    return column.family is not None and column.family[0] in ("phase", "phase state", "real")


def _is_element(column: Column) -> bool:
    return column.family is not None and column.family[0] != "reading"


def _is_frequencies(axis: Sheet) -> bool:
    cells = (column.cells.tolist() for column in axis.columns if column.role == "frequency")
    return any(len(set(values)) == len(values) for values in cells)


def _counter(name: str, places: NDArray[np.int64], shape: list[int]) -> Column:
    column = Column(name, np.arange(math.prod(shape)).reshape(shape)[tuple(places)])
    column.counted = column.used = True
    return column
