"""Which columns divide a table's readings into scenes, and which give the source's direction."""

import re
from contextlib import suppress
from typing import Any

import numpy as np

from ...log.layout import MAX_INPUT_CELLS
from ...units import to_dbm
from ..codebooks import Lookup
from ..directions import degrees_of, source_columns
from ..grouping import FEWEST_BEAMS, Index, fill_down, joined_keys, scene_of_rows, sweeps_of
from ..layout import EACH_SWEEP, ONE_SCENE, SOURCE_ROLES, Edits, Layout
from ..matrices import HEADING, SCENE_COUNTER
from ..sheet import Column, Real, Sheet, listed
from .angles import angle_unit

# Two sweeps differ if the best beam of one is this far below the peak of the other. Noise and drift
# give less, and a source that moves by a beamwidth gives more.
MOVED_DB = 6.0
MANY_MOVED = 1 / 4  # of the sweeps; fading alone often moves the best beam in a smaller share
FEWEST_REPEATS = 1.5  # readings per beam that show a second sweep, even if it missed some beams
REPEAT = re.compile(r"\b(?:rep|iter|av)")

Scenes = list[Any]  # columns, or else one of the words that `Layout.scene` takes


def known_source(layout: Layout, sheet: Sheet) -> Edits:
    """The columns of the source's direction. A bad one is an error only if the user named it."""
    source_columns(sheet, layout)
    for column in sheet.columns:
        if column.role in ("scene", "time", *SOURCE_ROLES):
            fill_down(sheet, column)
    with suppress(*[ValueError] if layout.roles.keys().isdisjoint(SOURCE_ROLES) else []):
        if any(columns := named_source(layout, sheet)):
            degrees_of(sheet, [column for column in columns if column], "deg")
            return source_in(layout, sheet, columns)
    return {}


def named_source(layout: Layout, sheet: Sheet) -> list[Column | None]:
    """The columns that are named or chosen as the source's two angles, if they hold numbers."""
    found = (sheet.find(role, layout.roles.get(role)) for role in SOURCE_ROLES)
    return [column if column and column.sample()[0].size else None for column in found]


def source_in(layout: Layout, sheet: Sheet, columns: list[Column | None]) -> Edits:
    """Take these for the source's azimuth and elevation."""
    unit = angle_unit(layout, sheet, given := [column for column in columns if column])
    if not sheet.format:
        sheet.assumed.append(
            f"the source's direction, as the array sees it, is in {listed(given)} "
            "(--source-azimuth, --boresight, --reverse)"
        )
    return unit | sheet.edits(source_azimuth=columns[0], source_elevation=columns[1])


def scenes(layout: Layout, sheet: Sheet, beams: Lookup, watts: Real) -> Edits:
    """By the columns of position or time that divide the table in sweeps, or by the readings."""
    scene = layout.scene or sheet.edits(scene=_found(sheet, beams, watts))["scene"]
    if layout.scene_names or not (rows := scene_of_rows(sheet, beams, scene)).any():
        return {"scene": scene}
    labels = [
        c for c in sheet.columns if c.role in ("scene", "time", *SOURCE_ROLES) or c.label == HEADING
    ]
    labels += [c for c in sheet.columns if c.number == 1 and not c.used and c.cells.dtype == object]
    own = [c for c in map(sheet.match, scene) if c and c.label != SCENE_COUNTER]
    choices = own, *([column] for column in labels if column.label != SCENE_COUNTER)
    fitting = (each for each in choices if each and np.array_equal(joined_keys(each), rows))
    return {"scene": scene} | sheet.edits(scene_names=next(fitting, []))


def _found(sheet: Sheet, beams: Lookup, watts: Real) -> Scenes:
    free = [
        c for c in sheet.columns if c.counted or c.role in SOURCE_ROLES or not (c.used or c.family)
    ]
    places = [column for column in free if column.role in ("scene", *SOURCE_ROLES)]
    sweeps = sweeps_of(beams)
    clocks = [c for c in free if c.role == "time" and c.varies]
    counted = [column for column in places if column.counted]
    columns = [c for c in places if not c.counted and _divides([c], beams.rows)]
    if counted and joined_keys(counted + columns).max() == joined_keys(counted).max():
        return counted  # the rows or columns of a matrix
    columns += counted
    # A clock that ticks during a sweep does not mark scenes.
    columns = columns or [
        c for c in clocks if joined_keys([c, Column("", sweeps)]).max() == sweeps.max()
    ]
    if columns and _divides(columns, beams.rows):
        sheet.assumed.append(f"each value of {listed(columns)} is one scene (--scene)")
        return columns
    return _by_readings(sheet, free, sweeps, beams, watts)


def _by_readings(
    sheet: Sheet, free: list[Column], sweeps: Index, beams: Lookup, watts: Real
) -> Scenes:
    """Repeated sweeps are scenes if they differ, and some column changes along with them."""
    used = len(np.unique(beams.rows))
    if len(watts) < FEWEST_REPEATS * used:
        return [ONE_SCENE]
    moved = _moved_share(sweeps, beams.rows, watts)
    hints = [c for c in free if _is_in_runs(c) and _divides([c], beams.rows)][:3]
    marks = [
        c for c in hints if np.array_equal(joined_keys([c]), sweeps) and not REPEAT.search(c.name)
    ]
    if moved and marks:
        return _scenes_by(sheet, marks[0])
    # A time or a number for each look is in most tables, and says nothing about scenes.
    drifting = (c for c in free if c.role in ("time", "scene", *SOURCE_ROLES) and _is_in_runs(c))
    if moved and any(column.varies for column in drifting):
        sheet.assumed.append("the sweeps differ, so each is a scene (--scene)")
        return [EACH_SWEEP]
    for column in free:  # such as the beam at the link's other end
        may_tell = column.role in (None, "beam") and not REPEAT.search(column.name)
        if may_tell and _divides([column], beams.rows):
            groups = joined_keys([column])
            tells = len(set(zip(groups, beams.rows, strict=True))) == len(watts)
            differ = column.role or _moved_share(groups, beams.rows, watts) >= MANY_MOVED
            if tells and differ:
                return _scenes_by(sheet, column)
    by_column = f", or --scene with a column such as {listed(hints)}" if hints else ""
    text = (
        f"the {len(watts):,} looks, of only {used:,} different beams, all saw one scene (if not, "
        f"give --scene {EACH_SWEEP}{by_column})"
    )
    if moved >= MANY_MOVED:
        sheet.doubt(f"The sweeps differ greatly, but it is assumed that {text}.")
    else:
        sheet.assumed.append(text)
    return [ONE_SCENE]


def _scenes_by(sheet: Sheet, column: Column) -> Scenes:
    sheet.assumed.append(
        f"the sweeps differ, so each value of {column.label} is one scene (--scene)"
    )
    return [column]


def _divides(columns: list[Column], beams: Index) -> bool:
    """Whether the columns split the readings into whole sweeps, and not into parts of one."""
    groups = joined_keys(columns)
    count, pairs = groups.max() + 1, len(np.unique(groups * (beams.max() + 1) + beams))
    recur = pairs >= FEWEST_REPEATS * len(np.unique(beams)) or columns[0].name.startswith(
        ("scene", "pos")
    )
    return bool(count > 1 and pairs >= FEWEST_BEAMS * count and recur)


def _is_in_runs(column: Column) -> bool:
    """Whether each of its values lasts for a while, as a scene does."""
    return bool((column.cells[1:] != column.cells[:-1]).mean() < 1 / FEWEST_BEAMS)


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
