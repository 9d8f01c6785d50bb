"""Turns a sweep that was taken without beambench into a log, or into a pattern file."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..log.layout import MANY_SCENES, MAX_INPUT_CELLS, Header, Status, check_limits
from ..log.scenes import NamedBeams, Scenes
from ..log.writer import save_log
from ..pattern.writer import save_pattern
from .beams import Complex
from .codebooks import Lookup, look_up, read_codebook_table
from .crossed_cuts import keep_own_cuts
from .directions import source_columns, source_directions
from .export_metadata import Setup, exported_columns, read_setup
from .formats.arrays import Variables
from .formats.traces import is_trace
from .grouping import group_scenes
from .guessing import Draft
from .guessing import beams as guess_beams
from .guessing import scenes as guess_scenes
from .guessing import turntable as guess_turntable
from .guessing.matrices import axes_of, power_series, power_variable
from .guessing.readings import readings
from .layout import Layout
from .matrices import Matrix, as_matrix
from .pairs import beam_numbers, far_end, numbered, with_far_end
from .pattern_exports import restored_pattern, take_readings
from .plausibility import narrow_lobe, question_sweep
from .powers import Powers, read_powers
from .sheet import Real, Sheet
from .sources import choose_frequency, parts_of, powers_in, recognise, rows_of
from .turntable import Turned, as_pattern, pattern_beams, places_of

_STORED_TEXTS, _STORED_LETTERS = 10, 300  # of assumptions and of warnings, to fit the log's journal


class Geometry(NamedTuple):
    """The array that the sweep was taken with."""

    positions: Real
    steer: Callable[[Real, Real, Real], Complex]  # from positions, azimuths and elevations
    assumed: str = ""  # what was taken for want of the user's word
    stated: bool = True  # if not, positions in the file come first
    per_hertz: bool = False  # if so, the positions are in wavelengths at 1 Hz
    far_positions: Real | None = None  # of a transmitting array, if it is not like this one
    view: Mapping[str, tuple[float, float]] | None = None  # limits of azimuth_deg, elevation_deg


@dataclass(frozen=True)
class Imported:
    """What an import made, and all that it took for granted."""

    log: Path
    """The new log or pattern file."""
    looks: int
    """How many looks were read."""
    failed: int
    """How many of them have no reading."""
    elements: int
    """How many elements the array has."""
    assumed: tuple[str, ...]
    """What the import took for granted, each with the flag that changes it."""
    unused: tuple[str, ...]
    """The table's columns that were not used."""
    warnings: tuple[str, ...] = ()
    """What is implausible in the file."""
    scenes: int = 1
    """How many scenes the log has, or how many angles the pattern has."""
    beams: int = 0
    """How many different beams were measured."""
    is_pattern: bool = False
    """Whether the new file is a pattern file."""
    layout: Mapping[str, Any] = field(default_factory=dict)
    """How the file was read, with the keys of a layout file."""


class Unsaved(NamedTuple):
    """An import that is read, but not written."""

    account: Imported
    save: Callable[[], None]
    doubts: list[str]  # the warnings which suggest that the layout is wrong


def read_sweep(source: Path, out: Path, geometry: Geometry, layout: Layout, guess: bool) -> Unsaved:
    """Read a file or a folder. With `guess`, whatever `layout` leaves open is guessed."""
    try:
        return _read(source, out, geometry, Draft(layout, guess))
    except ValueError:
        if not is_trace(source):
            raise
    raise ValueError(
        f"{source} is one analyser trace, which is only one look. Import a table with one row per "
        "trace, and columns such as file, azimuth_deg and elevation_deg; --folder says where the "
        "traces are"
    )


def _read(source: Path, out: Path, geometry: Geometry, draft: Draft) -> Unsaved:
    book = read_codebook_table(draft.layout)
    sheet, folder = _rows(source, draft, None if book is None else len(book.lines))
    setup = read_setup(sheet)
    header, events, axes = setup or Setup(Header(geometry.positions), {})
    far = far_end(sheet, draft.layout, exported=True) if header.transmit else None
    extras = exported_columns(sheet) if setup else None
    cross = take_readings(sheet, axes.unit, draft.layout.power is not None) if axes else []
    _find_readings(sheet, draft, is_exported_pattern=axes is not None)
    layout = draft.layout
    frequency_hz, each_hz = choose_frequency(sheet, layout)
    powers = powers_in(sheet, folder, layout)
    if setup:
        sheet.assumed.clear()  # an export leaves no doubt about its units
    elif not (powers.status == Status.GOOD).any():
        raise sheet.error("no row has a power; fill them in, or choose another column with --power")
    header = replace(header, frequency_hz=frequency_hz or header.frequency_hz)
    header = _with_flags(sheet, geometry, layout, header, exported=setup is not None)
    if layout.floor_dbm is not None:
        events.pop("noise", None)  # a measured floor would overrule the user's
    table = _Table(sheet, book or sheet.book, header, powers, geometry)
    if axes:
        one_hz = np.array([frequency_hz or np.nan])
        axes = replace(axes, header=header, frequencies_hz=one_hz)
        save = partial(save_pattern, **restored_pattern(sheet, axes, powers, each_hz, cross))
        found = _Contents(save, axes.beams, len(axes.angles_deg), {})
    elif layout.pattern:
        found = _as_pattern(table, draft, each_hz)
    elif far := far or _far_end(sheet, draft):
        found = _as_pairs(table, draft, *far, extras)
    else:
        found = _as_log(table, draft, extras)
    assumed = tuple(dict.fromkeys(sheet.assumed))
    facts = {"source": source.name} | found.facts
    for name, texts in (("assumed", assumed), ("warnings", sheet.warnings + sheet.reminders)):
        facts[name] = [text[:_STORED_LETTERS] for text in texts[:_STORED_TEXTS]]
    events |= {"imported": facts, "ended": {"outcome": "done", "message": ""}}
    failed = (powers.status != Status.GOOD).reshape(len(sheet.lines), -1).all(axis=1)
    unused = [column for column in sheet.columns if not column.used]
    made = Imported(
        out,
        looks=len(sheet.lines),
        failed=int(failed.sum()),
        elements=len(header.positions),
        assumed=assumed,
        unused=tuple(c.label for c in unused if not sheet.format and (c.cells != "").any()),
        warnings=(*sheet.warnings, *found.passing_warnings),
        scenes=found.scenes,
        beams=found.beams,
        is_pattern=layout.pattern,
        layout=draft.layout.stated,
    )
    return Unsaved(made, partial(found.save, out, events=events), sheet.doubts)


def _rows(path: Path, draft: Draft, codebook_size: int | None) -> tuple[Sheet, Path]:
    """A row for each reading, and the folder in which any traces are."""
    source = recognise(path, draft.layout)
    draft.settle(guess_turntable.own_format, source.files[0])
    if isinstance(first := source.files[0], Variables):
        draft.settle(power_variable, first)
    parts = parts_of(source, draft.layout)
    if isinstance(first, Sheet) and isinstance(parts[0], Sheet):
        draft.settle(power_series, parts[0], codebook_size)
        parts = [as_matrix(parts[0], draft.layout)]
    unsettled = draft.layout
    for part in (part for part in parts if isinstance(part, Matrix)):
        draft.layout = unsettled  # so that each file of a folder gives its own warnings
        draft.settle(axes_of, part, codebook_size)
    return rows_of(source, parts, draft.layout), source.folder


def _find_readings(sheet: Sheet, draft: Draft, is_exported_pattern: bool) -> None:
    """Settle the columns of the readings and, for a pattern, those of the turntable."""
    is_turned = draft.layout.pattern and not is_exported_pattern
    draft.layout = replace(draft.layout, pattern=is_turned or is_exported_pattern)
    if is_turned:
        draft.settle(guess_turntable.second_level, sheet)
    draft.settle(readings, sheet)
    if is_turned:
        draft.settle(guess_turntable.turntable, sheet)
        keep_own_cuts(sheet, draft.layout)


class _Table(NamedTuple):
    """A file that is read as far as its powers."""

    sheet: Sheet
    book: Sheet | None
    header: Header
    powers: Powers
    geometry: Geometry

    def beams(self, layout: Layout) -> Lookup:
        steer = partial(self.geometry.steer, self.header.positions)
        return look_up(self.sheet, self.book, layout, len(self.header.positions), steer)


class _Contents(NamedTuple):
    """What the table turned out to hold."""

    save: Callable[..., None]  # takes the path and the events
    beams: int  # different ones
    scenes: int
    facts: dict[str, Any]  # for the journal
    passing_warnings: tuple[str, ...] = ()  # not stored, as an estimate has its own


def _as_pattern(table: _Table, draft: Draft, each_hz: Real | None) -> _Contents:
    sheet, guessed, elements = table.sheet, table.geometry.assumed, len(table.header.positions)
    if (angles := source_directions(sheet, draft.layout)) is None:
        raise sheet.error("the layout does not name the turntable's angle; give --source-azimuth")
    draft.settle(guess_turntable.beams, sheet, table.book, elements)
    beams = pattern_beams(sheet, draft.layout, elements, partial(table.beams, draft.layout))
    needs_no_array = beams.steered or np.isnan(beams.codebook.weights).all()
    if not table.geometry.stated and guessed in sheet.assumed and needs_no_array:
        sheet.assumed.remove(guessed)  # no pattern is computed from a mere guess at the array
        beams.codebook.weights[:] = np.nan
    second = sheet.chosen(draft.layout.cross, "--cross")
    cross = read_powers(sheet, second, draft.layout) if second else None
    turned = Turned(*places_of(angles), beams, table.powers, cross, each_hz)
    draft.settle(guess_turntable.repeats, sheet, turned)
    pattern = as_pattern(sheet, draft.layout, table.header, turned)
    return _Contents(
        partial(save_pattern, **pattern), pattern["axes"].beams, len(pattern["power"]), {}
    )


def _as_log(table: _Table, draft: Draft, extras: dict[str, NDArray[Any]] | None) -> _Contents:
    """`extras` are the further columns of one of our own exports, which is not questioned."""
    sheet, header, powers = table.sheet, table.header, table.powers
    draft.settle(guess_scenes.known_source, sheet)
    source_columns(sheet, draft.layout)
    draft.settle(guess_beams.beams, sheet, table.book, len(header.positions))
    beams = table.beams(draft.layout)
    if extras is None or header.kind == MANY_SCENES or draft.layout.scene:
        draft.settle(guess_scenes.scenes, sheet, beams, powers.watts)
    groups = group_scenes(sheet, beams, draft.layout)
    lobe: tuple[str, ...] = ()
    if extras is None:
        widest_deg = max(map(abs, (table.geometry.view or {}).get("azimuth_deg", [0])))
        question_sweep(sheet, beams, groups, powers, may_steer_behind=widest_deg > 90)
        lobe = narrow_lobe(beams, groups, powers.watts, header.positions)
        header = _with_settings(header, "sequence", _plane_of_cut(table, beams))
    parts: list[NamedBeams | Scenes] = [beams.codebook] if beams.named else []
    facts, kept = {}, slice(None)
    # One scene that was cut from an export of many is an ordinary log.
    kind = Header.kind if header.kind == MANY_SCENES else header.kind
    if len(groups.names) > 1:
        order = np.argsort(groups.rows, kind="stable")
        scene, beam = (rows[order].astype(np.int32) for rows in (groups.rows, beams.rows))
        watts, status = powers.watts[order], powers.status[order]
        scenes = Scenes(groups.names, groups.directions_deg, scene, beam, watts, status)
        kind, parts = MANY_SCENES, [beams.codebook, scenes]
        # A table with a row a look keeps its looks too, for programs that know nothing of scenes.
        if sheet.power is not None or len(watts) * len(header.positions) > MAX_INPUT_CELLS:
            kept = slice(0)
    elif np.isfinite(groups.directions_deg).all():
        facts["source_deg"] = groups.directions_deg[0].tolist()
    header, looks = _looks(table, replace(header, kind=kind), beams, extras or {}, kept)
    save = partial(save_log, header=header, looks=looks, parts=parts)
    return _Contents(save, len(np.unique(beams.rows)), len(groups.names), facts, lobe)


def _far_end(sheet: Sheet, draft: Draft) -> tuple[Sheet, Layout] | None:
    draft.settle(guess_beams.both_ends, sheet)
    return far_end(sheet, draft.layout, exported=False)


def _as_pairs(
    table: _Table, draft: Draft, far_sheet: Sheet, far: Layout, extras: dict[str, Any] | None
) -> _Contents:
    """One scene, with an array at each end."""
    sheet, header, geometry = table.sheet, table.header, table.geometry
    draft.settle(guess_beams.beams, sheet, table.book, len(header.positions))
    if far.codebook:  # both codebooks have the same columns
        far = replace(draft.layout, codebook=far.codebook, beam=far.beam, boresight_deg=0.0)
    own = header.positions
    if geometry.far_positions is not None:
        own = geometry.far_positions * (header.frequency_hz if geometry.per_hertz else 1)
    far_header = header.transmit or replace(header, positions=own, channels=Header(own).channels)
    far_table = table._replace(sheet=far_sheet, book=read_codebook_table(far), header=far_header)
    near_beams, far_beams = table.beams(draft.layout), far_table.beams(far)
    pairs = near_beams._replace(
        rows=near_beams.rows * len(far_beams.codebook.names) + far_beams.rows
    )
    if extras is None:
        draft.settle(guess_scenes.scenes, sheet, pairs, table.powers.watts)
    if len(group_scenes(sheet, pairs, draft.layout).names) > 1:
        raise sheet.error(
            "it has pairs of beams in several scenes, and a log of pairs holds one. Choose it with "
            "--where, or pool them with --scene none"
        )
    ends = []
    for end, beams in (table, near_beams), (far_table, far_beams):
        cut = _with_settings(end.header, "sequence", {} if extras else _plane_of_cut(end, beams))
        ends.append(numbered(replace(cut, transmit=None), beams))
    far_extras = {} if extras is None else exported_columns(far_sheet)
    _, far_rows = _looks(far_table, ends[1], far_beams, far_extras, slice(None))
    header = replace(ends[0], transmit=ends[1])
    header, rows = _looks(table, header, near_beams, extras or {}, slice(None))
    with_far_end(rows, far_rows)
    return _Contents(
        partial(save_log, header=header, looks=rows), len(np.unique(pairs.rows)), 1, {}
    )


def _looks(
    table: _Table, header: Header, beams: Lookup, extras: dict[str, NDArray[Any]], kept: slice
) -> tuple[Header, NDArray[Any]]:
    watts, status = table.powers.watts[kept], table.powers.status[kept]
    each = extras["readings"].shape[1] if "readings" in extras else 1
    header = replace(header, readings_per_look=each)
    check_limits(len(header.positions), max(len(watts), 1), each)
    rows = beams.codebook.looks(header, beams.rows[kept], watts, status)
    if header.is_wide:
        rows["beam_number"] = beam_numbers(header, beams, table.sheet)
    for name, values in extras.items():
        try:
            with np.errstate(invalid="raise"):
                rows[name] = values[kept]
        except (ValueError, FloatingPointError):
            raise table.sheet.error(f"its {name} are incomplete; export the log again") from None
    return header, rows


def _with_flags(
    sheet: Sheet, geometry: Geometry, layout: Layout, header: Header, exported: bool
) -> Header:
    header = replace(header, positions=_positions(sheet, geometry, header, exported))
    floor = {} if layout.floor_dbm is None else {"noise_dbm": layout.floor_dbm}
    return _with_settings(
        _with_settings(header, "sequence", geometry.view or {}), "estimator", floor
    )


def _positions(sheet: Sheet, geometry: Geometry, header: Header, exported: bool) -> Real:
    own = header.positions if exported else sheet.extras.get("positions")
    if geometry.stated or own is None:
        sheet.assumed += filter(None, [geometry.assumed])
        own = geometry.positions
    elif not exported:
        sheet.assumed.append("the file's positions are x and y in wavelengths")
        own = own.T if own.shape[1:] != (2,) else own
    if own.dtype.kind not in "iuf" or own.shape[1:] != (2,) or not np.isfinite(own).all():
        raise sheet.error("positions must be finite, with a row of x and y for each element")
    if exported and len(own) != len(header.positions):
        raise sheet.error(f"it was exported from an array of {len(header.positions)} elements")
    if geometry.per_hertz and not header.frequency_hz > 0:
        raise sheet.error("a spacing in millimetres needs the frequency; give --frequency")
    return np.asarray(own * (header.frequency_hz if geometry.per_hertz else 1), float)


def _plane_of_cut(table: _Table, beams: Lookup) -> dict[str, tuple[float, float]]:
    """Beams in one plane cannot tell how far from it the source is, so it is taken to be in it."""
    angles = beams.codebook.directions_deg[np.unique(beams.rows)]
    whole = {"azimuth_deg": (-180, 180), "elevation_deg": (-90, 90)}
    for axis, (key, limits) in enumerate(whole.items()):
        is_cut = beams.steered and not np.ptp(angles[:, axis]) and np.ptp(angles[:, 1 - axis])
        unlimited = tuple((table.geometry.view or whole)[key]) == limits
        if is_cut and unlimited and np.ptp(table.header.positions[:, axis]):
            angle = float((angles[0, axis] + 180) % 360 - 180)
            name = key.removesuffix("_deg")
            table.sheet.assumed.append(
                f"the source is at the one {name} that the beams have, {angle:g}° (--field-of-view)"
            )
            table.sheet.reminders.append(
                f"All the beams have the {name} {angle:g}°, so the source's {name} was not "
                "measured. The answer holds if the source lies in that cut."
            )
            return whole | dict(table.geometry.view or {}) | {key: (angle, angle)}
    return {}


def _with_settings(header: Header, name: str, values: Mapping[str, Any]) -> Header:
    """The field of view and the floor go under the keys that a bench file has for them."""
    if not values:
        return header
    settings = json.loads(header.settings)
    settings[name] = settings.get(name, {}) | dict(values)
    return replace(header, settings=json.dumps(settings))
