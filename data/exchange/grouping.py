"""Which scene each reading belongs to, and where that scene's source was."""

import re
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..log.layout import MAX_INPUT_CELLS
from ..units import to_dbm
from .codebooks import Lookup, key_of
from .directions import degrees_of
from .matrices import HEADING
from .options import Choices
from .sheet import Column, Real, Sheet, listed, numbered_in_order

ONE_SCENE, EACH_SWEEP = "none", "sweep"  # what --scene takes besides a column
FEWEST_BEAMS = 3  # a group with fewer beams than this, on average, is not a sweep
# Two sweeps differ if the best beam of one is this far below the peak of the other. Noise and drift
# give less, and a source that moves by a beamwidth gives more.
MOVED_DB = 6.0
MANY_MOVED = 1 / 4  # of the sweeps; fading alone often moves the best beam in a smaller share
STILL_DEG = 2.0  # more than a turntable's readout wanders, and less than a beamwidth
FEWEST_REPEATS = 1.5  # readings per beam that show a second sweep, even if it missed some beams

Index = NDArray[np.int64]
_REPEAT = re.compile(r"\b(?:rep|iter|av)")
_SOURCE = ("source azimuth", "source elevation")


class Groups(NamedTuple):
    """A table's scenes."""

    names: NDArray[np.str_]  # (S,)
    rows: Index  # each reading's scene
    directions_deg: Real  # (S, 2) of the source; NaN where not known


def group_scenes(sheet: Sheet, beams: Lookup, watts: Real, choices: Choices) -> Groups:
    """As the user chose, or by the columns of position or time that divide the table in sweeps."""
    wanted = [str(name) for name in choices.scene]
    for column in sheet.columns:
        if column.role in ("scene", "time", *_SOURCE) or column in map(sheet.match, wanted):
            _fill_down(sheet, column)
    columns: list[Column]
    if wanted == [ONE_SCENE] and not sheet.match(ONE_SCENE):
        columns, rows = [], np.zeros(len(watts), np.int64)
    elif wanted == [EACH_SWEEP] and not sheet.match(EACH_SWEEP):
        columns, rows = [], _sweeps(beams)
    elif wanted:
        columns = [sheet.named(name, "--scene") for name in wanted]
        rows = _joined(columns)
    else:
        columns, rows = _found(sheet, beams, watts, choices)
    first = np.unique(rows, return_index=True)[1]
    sizes = np.bincount(rows)
    if np.median(sizes) >= FEWEST_BEAMS and (lone := first[sizes == 1]).size:
        sheet.warnings.append(
            f"Row {sheet.lines[lone[0]]} is the only look of its scene ({len(lone):,} such row(s) "
            "in all). Check it for a missing or mistyped position or time."
        )
    directions = np.full((len(first), 2), np.nan)
    source = _source_angles(sheet, choices)
    if source is not None and np.array_equal(source[first][rows], source):
        directions = source[first]
    elif source is not None and (moved := np.abs(source - source[first][rows]).max()) > STILL_DEG:
        sheet.warnings.append(
            f"The source's direction changes by {moved:.3g}° within one scene, so its looks did "
            "not all see the same source. If the array was turned, import again with --pattern."
        )
    return Groups(_names(sheet, columns, rows, first), rows, directions)


def source_angles(sheet: Sheet, columns: list[Column | None], choices: Choices) -> Real:
    """(rows, 2) directions of the source, from its azimuth's and its elevation's columns."""
    given = [column for column in columns if column]
    angles = np.zeros((len(sheet.lines), 2))
    angles[:, [column is not None for column in columns]] = degrees_of(
        sheet, given, choices.angle_unit
    )
    azimuth = (angles[:, 0] - choices.boresight_deg) * (-1 if choices.reverse else 1)
    angles[:, 0] = np.where(np.abs(azimuth) > 180, (azimuth + 180) % 360 - 180, azimuth) + 0
    sheet.assumed.append(
        f"the source's direction, as the array sees it, is in {listed(given)} (--source-azimuth, "
        "--boresight, --reverse)"
    )
    return angles


def source_columns(sheet: Sheet, choices: Choices) -> list[Column | None]:
    """Those of the source's azimuth and elevation, where the table has them."""
    found = (sheet.find(role, choices.roles.get(role)) for role in _SOURCE)
    return [column if column and column.sample()[0].size else None for column in found]


def _source_angles(sheet: Sheet, choices: Choices) -> Real | None:
    """The source's angles. A bad column is an error only if the user named it."""
    unasked = choices.roles.keys().isdisjoint(_SOURCE)
    with suppress(*[ValueError] if unasked else []):
        if any(columns := source_columns(sheet, choices)):
            return source_angles(sheet, columns, choices)
    return None


def _found(
    sheet: Sheet, beams: Lookup, watts: Real, choices: Choices
) -> tuple[list[Column], Index]:
    chosen = [sheet.match(choices.roles[role]) for role in _SOURCE if role in choices.roles]
    free = [
        column for column in sheet.columns if column.counted or not (column.used or column.family)
    ]
    places = [c for c in free if c.role in ("scene", *_SOURCE) or c in chosen]
    sweeps = _sweeps(beams)
    clocks = [c for c in free if c.role == "time" and len(set(c.cells.tolist())) > 1]
    counted = [column for column in places if column.counted]
    columns = [c for c in places if not c.counted and _divides([c], beams.rows)]
    if counted and _joined(counted + columns).max() == _joined(counted).max():
        return counted, _joined(counted)  # the rows or columns of a matrix
    columns += counted
    # A clock that ticks during a sweep does not mark scenes.
    columns = columns or [
        c for c in clocks if _joined([c, Column("", sweeps)]).max() == sweeps.max()
    ]
    if columns and _divides(columns, beams.rows):
        sheet.assumed.append(f"each value of {listed(columns)} is one scene (--scene)")
        return columns, _joined(columns)
    return _by_readings(sheet, free, sweeps, beams, watts)


def _by_readings(
    sheet: Sheet, free: list[Column], sweeps: Index, beams: Lookup, watts: Real
) -> tuple[list[Column], Index]:
    """Repeated sweeps are scenes if they differ, and some column changes along with them."""
    used, one = len(np.unique(beams.rows)), np.zeros(len(watts), np.int64)
    if len(watts) < FEWEST_REPEATS * used:
        return [], one
    moved = _moved_share(sweeps, beams.rows, watts)
    hints = [c for c in free if _is_in_runs(c) and _divides([c], beams.rows)][:3]
    marks = [
        c for c in hints if np.array_equal(_joined([c]), sweeps) and not _REPEAT.search(c.name)
    ]
    if moved and marks:
        sheet.assumed.append(
            f"the sweeps differ, so each value of {marks[0].label} is one scene (--scene)"
        )
        return marks[:1], sweeps
    # A time or a number for each look is in most tables, and says nothing about scenes.
    drifting = (c for c in free if c.role in ("time", "scene", *_SOURCE) and _is_in_runs(c))
    if moved and any(len(set(column.cells.tolist())) > 1 for column in drifting):
        sheet.assumed.append("the sweeps differ, so each is a scene (--scene)")
        return [], sweeps
    by_column = f", or --scene with a column such as {listed(hints)}" if hints else ""
    text = (
        f"the {len(watts):,} looks, of only {used:,} different beams, all saw one scene (if not, "
        f"give --scene {EACH_SWEEP}{by_column})"
    )
    if moved >= MANY_MOVED:
        sheet.warnings.append(f"The sweeps differ greatly, but it is assumed that {text}.")
    else:
        sheet.assumed.append(text)
    return [], one


def _joined(columns: list[Column]) -> Index:
    """A number for each different set of values, in order of first appearance. 1.0 is 1."""
    numbers = []
    for column in columns:
        cells, rows = numbered_in_order(column.cells.astype(str).tolist())
        numbers.append(numbered_in_order(list(map(key_of, cells)))[1][rows].tolist())
    return numbered_in_order(list(zip(*numbers, strict=True)))[1]


def _fill_down(sheet: Sheet, column: Column) -> None:
    """A spreadsheet often names a scene only in its first row, or in a merged cell."""
    if column.cells.dtype == object and (empty := column.cells == "").any() and not empty[0]:
        column.cells = column.cells[np.maximum.accumulate(np.arange(len(empty)) * ~empty)]
        if not (column.cells == column.cells[0]).all():
            sheet.assumed.append(f"an empty cell in {column.label} repeats the cell above it")


def _divides(columns: list[Column], beams: Index) -> bool:
    """Whether the columns split the readings into whole sweeps, and not into parts of one."""
    groups = _joined(columns)
    count, pairs = groups.max() + 1, len(np.unique(groups * (beams.max() + 1) + beams))
    recur = pairs >= FEWEST_REPEATS * len(np.unique(beams)) or columns[0].name.startswith(
        ("scene", "pos")
    )
    return bool(count > 1 and pairs >= FEWEST_BEAMS * count and recur)


def _is_in_runs(column: Column) -> bool:
    """Whether each of its values lasts for a while, as a scene does."""
    return bool((column.cells[1:] != column.cells[:-1]).mean() < 1 / FEWEST_BEAMS)


def _sweeps(beams: Lookup) -> Index:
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


def _moved_share(sweeps: Index, beams: Index, watts: Real) -> float:
    """The share of sweeps in which the first one's best beam is no longer near the best."""
    count, size = sweeps.max() + 1, beams.max() + 1
    if count * size > MAX_INPUT_CELLS:
        return 0.0
    levels = np.full((count, size), np.nan)
    levels[sweeps, beams] = to_dbm(watts)
    levels = levels[np.isfinite(levels).any(axis=1)]
    if not len(levels):
        return 0.0
    peaks = np.nanmax(levels, axis=1)
    # Near the noise floor no beam can fall by MOVED_DB, so the limit shrinks with the range.
    limits = np.minimum(MOVED_DB, np.median(peaks - np.nanmedian(levels, axis=1)) * 2 / 3)
    return float(np.mean(peaks - levels[:, np.nanargmax(levels[0])] > limits))


def _names(sheet: Sheet, columns: list[Column], rows: Index, first: Index) -> NDArray[np.str_]:
    """From the columns that made the scenes, or any that tells them apart; else numbers from 0."""
    labels = [
        c for c in sheet.columns if c.role in ("scene", "time", *_SOURCE) or c.label == HEADING
    ]
    labels += [c for c in sheet.columns if c.number == 1 and not c.used and c.cells.dtype == object]
    own = [column for column in columns if column.label != "scene" or not column.counted]
    for chosen in (own, *([column] for column in labels if column.label != "scene")):
        if chosen and len(first) > 1 and np.array_equal(_joined(chosen), rows):
            cells = [_spelt(column, first) for column in chosen]
            if len(chosen) > 1:
                cells = [
                    [f"{c.label}={x}" for x in xs] for c, xs in zip(chosen, cells, strict=True)
                ]
            return np.array([", ".join(parts) for parts in zip(*cells, strict=True)])
    return np.arange(len(first)).astype(str)


def _spelt(column: Column, first: Index) -> list[str]:
    """Computed numbers get few digits, if those are enough to tell them apart."""
    column.used, cells = True, column.cells[first].tolist()
    if column.cells.dtype == object:
        return [cell.removesuffix(".0") for cell in cells]
    short = [f"{cell:.6g}" for cell in cells]
    enough = len(set(short)) == len(set(cells)) and "e" not in "".join(short)
    return short if enough else [f"{cell:.15g}" for cell in cells]
