"""Whether the powers form a matrix, and what its axes are."""

import numpy as np

from ..cells import HERTZ, role_of
from ..export_metadata import is_pattern_export
from ..formats.arrays import Variables, is_per_element
from ..formats.tuple_cells import angle_roles
from ..layout import Edits, Layout
from ..matrices import AIMS, HEADING, Matrix, is_frequencies, is_source, numbered, role_in, stem_of
from ..sheet import Column, Sheet
from .columns import FEWEST_IN_SERIES, FEWEST_UNLABELLED, is_angle, numbered_series
from .readings import power_columns


def power_variable(layout: Layout, file: Variables) -> Edits:
    """The variable that holds a matrix of powers, if one does."""
    if is_pattern_export(file.extras):  # which says itself where its readings are
        return {}
    return {"power": layout.power or _power_variable(file)}


def power_series(layout: Layout, sheet: Sheet, codebook_size: int | None) -> Edits:
    """The columns that hold a matrix of powers, if some do."""
    if layout.power is not None or not (series := _power_series(sheet, layout, codebook_size)):
        return {}
    form = sheet.has_header and numbered(series[0])
    return {"power": form[0] if form else f"{series[0].number}-{series[-1].number}"}


def axes_of(layout: Layout, matrix: Matrix, codebook_size: int | None) -> Edits:
    """Along which axes the beam changes, and what the labels of a table's columns are."""
    rows, shape, edits = matrix.axes[0], matrix.cells[0].cells.shape, Edits()
    if len(matrix.series) == codebook_size != len(rows.lines):
        for column in rows.columns:  # beside a whole sweep, a beam column names its best beam
            column.role = None if column.role == "beam" else column.role
    for heading in matrix.axes[-1].columns if matrix.series else ():
        stem = stem_of(matrix.series) or ""
        heading.role = layout.heading or _heading_role(rows, heading, stem, layout)
        edits["heading"] = heading.role
        corner = angle_roles(rows.columns[0].label) if rows.columns else []
        if corner[1:] == [heading.role] and layout.roles.keys().isdisjoint(AIMS):
            edits |= rows.edits(**{corner[0]: rows.columns[0], corner[1]: HEADING})
    if layout.beam_axes:
        return edits
    grid = _grid_axes(matrix, layout)
    if layout.pattern and grid:
        free = (k for k, axis in enumerate(matrix.axes) if not is_frequencies(axis))
        beams = [k for k in free if k not in grid]
    else:
        beams = grid or _beam_axes(matrix.axes, layout, codebook_size)
    if len(shape) == 2 and len(beams) == 1 and not is_frequencies(matrix.axes[1 - beams[0]]):
        order = ("a scene", "a beam") if beams == [1] else ("a beam", "a scene")
        rows.assumed.append(
            "in the matrix of powers, a row is {} and a column is {}".format(*order)
        )
        if shape[0] == shape[1] and not any(_strength(axis, layout) for axis in matrix.axes):
            rows.warnings.append(
                "The matrix of powers is square, so its shape does not show what a row is. If "
                f"a row is {order[1]}, transpose it and import again."
            )
    return edits | {"beam_axes": [k + 1 for k in beams]}


def _power_variable(file: Variables) -> str | None:
    """The largest matrix that is named as a power."""
    numeric = (sheet := file.numeric).columns
    others = [c for c in numeric if not is_per_element(c.label)]
    if not any(is_per_element(c.label) and c.role != "power" for c in numeric):
        others = numeric  # with no phases beside it, "amplitude" is the reading
    named = [c for c in others if c.role == "power" or c.unit.startswith("db")]
    pool = [c for c in named if c.cells.size > 1] or [c for c in others if c.role is None]
    largest = max(pool, key=lambda column: column.cells.size, default=None)
    if largest is None or np.squeeze(largest.cells).ndim < 2:
        return None
    rivals = [column for column in pool if column.cells.size == largest.cells.size]
    # Beside the powers, a larger array in decibels may be anything, such as whole traces.
    is_plain = largest in named and (largest.role == "power" or len(pool) == 1)
    if len(numeric) == 1 or (is_plain and len(rivals) == 1):
        return largest.label
    shapes = ", ".join(f"{column.label} {column.cells.shape}" for column in pool)
    guess = max(pool, key=lambda column: (column.role == "power", column.cells.size))
    raise sheet.question(f"choose the array of powers with --power: {shapes}", power=guess)


def _power_series(sheet: Sheet, layout: Layout, codebook_size: int | None) -> list[Column]:
    if layout.phases and not layout.codebook:
        return []
    free = [column for column in sheet.columns if role_in(column, layout) in (None, "power")]
    if not sheet.has_header:
        is_wide = len(free) >= FEWEST_UNLABELLED
        if codebook_size is None:
            return free if is_wide and layout.roles else []
        across = len(free) == codebook_size and layout.beam is None
        return free if across or (is_wide and len(sheet.lines) == codebook_size) else []
    has_phases = any(map(_is_phase, free))
    free = [c for c in free if not c.family or (c.family[0] == "amplitude" and not has_phases)]
    series = numbered_series(free)
    if len(series) < 2 or sheet.find("file"):
        return []
    kind = role_of(stem_of(series) or "")
    if len(series) < FEWEST_IN_SERIES and kind not in ("beam", "scene"):
        return []
    others = [column for column in power_columns(sheet) if column not in set(series)]
    # Beside a power column, numbered columns may be anything, unless they are plainly beams.
    are_beams = len(series) == codebook_size or (kind == "beam" and not _strength(sheet, layout))
    return series if not others or are_beams else []


def _heading_role(rows: Sheet, heading: Column, stem: str, layout: Layout) -> str | None:
    named = role_of(stem) or role_of(stem.rpartition(" ")[2])
    if heading.unit in HERTZ:
        return "frequency"
    if named and named != "power":
        return named
    if rows.columns and len(corner := angle_roles(rows.columns[0].label)) == 2:
        rows.columns[0].role = corner[0]
        rows.assumed.append(f"the first column is the {corner[0]}, and the heading the {corner[1]}")
        return corner[1]
    roles = {role_in(column, layout) for column in rows.columns}
    numbers = heading.sample()[0]
    is_counting = not numbers.size or (numbers.min() >= 0 and np.median(np.diff(numbers)) == 1)
    if roles.isdisjoint({"azimuth", "steering", "beam"}) and not any(map(_is_phase, rows.columns)):
        if is_counting and not heading.unit:
            return "beam"
        if sum(map(is_angle, rows.columns)) < 2:
            rows.assumed.append("the numbers above the columns are the beams' azimuths")
            return "azimuth"
    return "source azimuth" if layout.pattern and numbers.size else "scene"


def _beam_axes(axes: list[Sheet], layout: Layout, codebook_size: int | None) -> list[int]:
    """The axis along which the beam changes; two for a grid of azimuths and elevations."""
    strengths = [_strength(axis, layout) for axis in axes]
    steered = [k for k, strength in enumerate(strengths) if strength == 1]
    if max(strengths) == 2:
        return [max(k for k, strength in enumerate(strengths) if strength == 2)]
    turned = [
        k
        for k, axis in enumerate(axes)
        if any(is_angle(c) or is_source(c, layout) for c in axis.columns)
    ]
    if steered and (not layout.pattern or set(turned) - set(steered)):
        return steered
    free = [k for k, axis in enumerate(axes) if not is_frequencies(axis) and k not in steered]
    still = [k for k in free if k not in turned]
    if layout.pattern:
        free = still
    elif codebook_size is None:  # angles with an unknown name usually belong to the beams
        free = [k for k in free if any(map(is_angle, axes[k].columns))] or still or free
    return ([k for k in free if len(axes[k].lines) == codebook_size] or free)[-1:]


def _grid_axes(matrix: Matrix, layout: Layout) -> list[int]:
    """The two axes of a grid of angles, if matrices of them each change along one."""
    changing = {
        tuple(k for k in range(each.cells.ndim) if np.diff(each.cells, axis=k).any())
        for each in matrix.cells[1:]
        if role_in(each, layout) in AIMS or (layout.pattern and is_source(each, layout))
    }
    axes = sorted(axis for each in changing for axis in each)
    return axes if len(axes) == len(changing) == 2 else []


def _strength(axis: Sheet, layout: Layout) -> int:
    """2 if the axis surely runs through beams, and 1 if it has angles that may be theirs."""
    roles = {role_in(column, layout) for column in axis.columns}
    if "beam" in roles or any(map(_is_phase, axis.columns)):
        return 2
    return int(not roles.isdisjoint(AIMS))


def _is_phase(column: Column) -> bool:
    return column.family is not None and column.family[0] in ("phase", "phase state", "real")
