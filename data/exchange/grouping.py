"""Which scene each reading belongs to, and where that scene's source was."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .codebooks import Lookup, as_typed, first_rows, key_of
from .directions import source_directions
from .layout import EACH_SWEEP, ONE_SCENE, Layout
from .sheet import Column, Real, Sheet, numbered_in_order

FEWEST_BEAMS = 3  # a group with fewer beams than this, on average, is not a sweep
STILL_DEG = 2.0  # more than a turntable's readout wanders, and less than a beamwidth

Index = NDArray[np.int64]


class Groups(NamedTuple):
    """A table's scenes."""

    names: NDArray[np.str_]  # (S,)
    rows: Index  # each reading's scene
    directions_deg: Real  # (S, 2) of the source; NaN where not known


def group_scenes(sheet: Sheet, beams: Lookup, layout: Layout) -> Groups:
    """Each reading's scene, with the scenes' names and the directions of their sources."""
    rows = scene_of_rows(sheet, beams, layout.scene)
    first = first_rows(rows)
    sizes = np.bincount(rows)
    if np.median(sizes) >= FEWEST_BEAMS and (lone := first[sizes == 1]).size:
        sheet.warnings.append(
            f"Row {sheet.lines[lone[0]]} is the only look of its scene ({len(lone):,} such row(s) "
            "in all). Check it for a missing or mistyped position or time."
        )
    directions = np.full((len(first), 2), np.nan)
    source = source_directions(sheet, layout)
    if source is not None and np.array_equal(source[first][rows], source):
        directions = source[first]
    elif source is not None and (moved := np.abs(source - source[first][rows]).max()) > STILL_DEG:
        sheet.doubt(
            f"The source's direction changes by {moved:.3g}° within one scene, so its looks did "
            "not all see the same source. If the array was turned, import again with --pattern."
        )
    columns = [_filled(sheet, name) for name in layout.scene_names]
    names = names_of(columns, first) if columns else np.arange(len(first)).astype(str)
    return Groups(names, rows, directions)


def scene_of_rows(sheet: Sheet, beams: Lookup, scene: Sequence[str | int]) -> Index:
    """`scene` is as in a layout."""
    if not scene or (list(scene) == [ONE_SCENE] and not sheet.match(ONE_SCENE)):
        return np.zeros(len(sheet.lines), np.int64)
    if list(scene) == [EACH_SWEEP] and not sheet.match(EACH_SWEEP):
        return sweeps_of(beams)
    return joined_keys([_filled(sheet, name) for name in scene])


def joined_keys(columns: list[Column]) -> Index:
    """A number for each different set of values, in order of first appearance. 1.0 is 1."""
    numbers = []
    for column in columns:
        cells, rows = numbered_in_order(column.cells.astype(str).tolist())
        numbers.append(numbered_in_order(list(map(key_of, cells)))[1][rows].tolist())
    return numbered_in_order(list(zip(*numbers, strict=True)))[1]


def fill_down(sheet: Sheet, column: Column) -> None:
    """A spreadsheet often names a scene only in its first row, or in a merged cell."""
    if column.cells.dtype == object and (empty := column.cells == "").any() and not empty[0]:
        column.cells = column.cells[np.maximum.accumulate(np.arange(len(empty)) * ~empty)]
        if not (column.cells == column.cells[0]).all():
            sheet.assumed.append(f"an empty cell in {column.label} repeats the cell above it")


def sweeps_of(beams: Lookup) -> Index:
    """A sweep ends when a beam comes again, or, if they go in order, when they start again."""
    seen: set[int] = set()
    starts = np.zeros(len(beams.rows), bool)
    for row in np.flatnonzero(np.diff(beams.rows, prepend=-1)):
        starts[row] = beams.rows[row] in seen
        if starts[row]:
            seen.clear()
        seen.add(beams.rows[row])
    # Waiting for a repeat splits too late after a sweep that missed its first beams. If the beams
    # go in order, a fall in their number is the better mark.
    restarts = np.diff(beams.rows, prepend=0) < 0
    return np.cumsum(restarts if starts.sum() <= restarts.sum() <= 1.5 * starts.sum() else starts)


def names_of(columns: list[Column], first: Index) -> NDArray[np.str_]:
    """The cells of these rows as names. Several columns give names such as "x=1, y=2"."""
    cells = [as_typed(column, first) for column in columns]
    if len(columns) > 1:
        cells = [[f"{c.label}={x}" for x in xs] for c, xs in zip(columns, cells, strict=True)]
    return np.array([", ".join(parts) for parts in zip(*cells, strict=True)])


def _filled(sheet: Sheet, name: str | int) -> Column:
    fill_down(sheet, column := sheet.named(name, "--scene"))
    return column
