"""A table of readings against a turntable's angle, as the axes and powers of a pattern."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..log.layout import Header, Status
from ..log.scenes import NamedBeams
from ..pattern.layout import NAME_BYTES, PatternAxes, check_pattern_size
from .beams import phase_columns
from .cells import is_blank, plain
from .codebooks import Lookup, as_typed, first_rows, keys_of
from .directions import angle_labels, as_seen, degrees_of, source_columns
from .grouping import Index, joined_keys
from .layout import SPHERICAL, Layout
from .plausibility import question_repeats, question_turn
from .powers import Powers
from .sheet import Column, Real, Sheet, numbered_in_order
from .spheres import Regridding, regridding


class Turned(NamedTuple):
    """A table that is read, row by row."""

    places_deg: Real  # (A, 2) the different directions of the source
    place: Index  # (L,) which of them each row has
    beams: Lookup
    powers: Powers
    cross: Powers | None  # from a second column of levels
    hertz: Real | None  # each row's frequency, if the table has several


class _Readings(NamedTuple):
    """One polarisation."""

    watts: Real  # (A, B, F)
    s21: NDArray[np.complex128] | None
    status: NDArray[np.int8] | None  # (A, B)


def places_of(angles_deg: Real) -> tuple[Real, Index]:
    """The different ones of (L, 2) directions, and each row's."""
    places, rows = numbered_in_order(list(map(tuple, angles_deg.round(6).tolist())))
    return np.array(places), rows


def blanks(column: Column) -> NDArray[np.bool_]:
    """Which cells have no value."""
    if column.cells.dtype != object:
        return np.asarray(np.isnan(column.cells))
    return np.isin(column.cells, [cell for cell in set(column.cells) if is_blank(cell)])


def describes_beams(sheet: Sheet, layout: Layout) -> bool:
    """Whether a pattern's table says more of its beams than their numbers."""
    fields = layout.codebook, layout.azimuth, layout.elevation, layout.words, sheet.book
    return any(fields) or bool(phase_columns(sheet, layout) or sheet.family("real"))


def pattern_beams(
    sheet: Sheet, layout: Layout, elements: int, look_up: Callable[[], Lookup]
) -> Lookup:
    """A pattern needs no more of its beams than their numbers, and one beam needs none."""
    if describes_beams(sheet, layout):
        return look_up()
    column = sheet.chosen(layout.beam, "--beam") or Column("beam", np.zeros(len(sheet.lines)))
    first = first_rows(rows := keys_of(sheet, column)[1])
    unknown = np.full((len(first), elements), np.nan, complex)
    book = NamedBeams(np.array(as_typed(column, first)), unknown, angle_labels(sheet)[first])
    return Lookup(book, rows, layout.beam is not None, False)


def as_pattern(sheet: Sheet, layout: Layout, header: Header, table: Turned) -> dict[str, Any]:
    """The arguments of `save_pattern`. Rows that nothing tells apart are averaged."""
    places, angle, powers, book = table.places_deg, table.place, table.powers, table.beams.codebook
    names, of_book, beam = _named_beams(sheet, layout, table.beams)
    if powers.frequencies_hz is not None:
        frequencies, frequency = powers.frequencies_hz, np.arange(len(powers.frequencies_hz))
    elif table.hertz is not None:
        frequencies, each = np.unique(table.hertz, return_inverse=True)
        frequency = each[:, None]
    else:
        frequencies, frequency = np.array([header.frequency_hz]), np.zeros(1, np.int64)
    shape = len(places), len(names), len(frequencies)
    check_pattern_size(*shape, len(header.positions))
    if len(places) < 2:
        raise sheet.error("every row has the same turntable angle, so it holds no pattern")
    cells = (angle * shape[1] + beam)[:, None] * shape[2] + frequency
    is_co = _co_polar_rows(sheet, layout)
    levels = np.where(is_co[:, None], powers.watts.reshape(cells.shape), np.nan)
    question_repeats(sheet, cells, beam, levels, layout.average)
    both = [_averaged(powers, is_co, cells, shape)]
    if table.cross or not is_co.all():
        both.append(
            _averaged(table.cross or powers, is_co if table.cross else ~is_co, cells, shape)
        )
    if np.isfinite([each.watts for each in both]).all() and (grid := _grid(sheet, layout, angle)):
        check_pattern_size(len(grid.directions_deg), *shape[1:], len(header.positions))
        places, both = as_seen(grid.directions_deg, layout), [_on(grid, each) for each in both]
    (watts, s21, status), cross = both[0], None
    for other in both[1:]:
        cross = other.watts, np.full(watts.shape, np.nan + 0j) if other.s21 is None else other.s21
    peaks = places[np.nan_to_num(watts).sum(axis=2).argmax(axis=0), 0]
    question_turn(sheet, book.directions_deg[of_book, 0], peaks)
    axes = PatternAxes(
        header,
        places,
        frequencies,
        names,
        book.directions_deg[of_book],
        book.weights[of_book],
        has_s21=s21 is not None,
        unit=powers.unit,
        has_cross=cross is not None,
    )
    return {"axes": axes, "power": watts, "s21": s21, "status": status, "cross": cross}


def _named_beams(
    sheet: Sheet, layout: Layout, beams: Lookup
) -> tuple[tuple[str, ...], Index, Index]:
    """The pattern's beams: their names, their rows of the codebook, and each reading's."""
    apart = [sheet.named(name, "apart") for name in layout.apart]
    others = joined_keys(apart) if apart else np.zeros_like(beams.rows)
    _, first, rows = np.unique(beams.rows * (others.max() + 1) + others, True, True)
    parts = [[f"{column.label}={cell}" for cell in as_typed(column, first)] for column in apart]
    if beams.named or not apart or np.ptp(beams.rows):
        parts.insert(0, beams.codebook.names[beams.rows[first]].tolist())
    names = tuple(", ".join(each) for each in zip(*parts, strict=True))
    if long := [name for name in names if len(name.encode(errors="replace")) > NAME_BYTES]:
        sheet.warnings.append(f"The name {long[0]!r} is cut to a pattern's {NAME_BYTES} bytes.")
    return names, beams.rows[first], rows


def _co_polar_rows(sheet: Sheet, layout: Layout) -> NDArray[np.bool_]:
    if not (column := sheet.chosen(layout.polarisation, "polarisation")):
        return np.ones(len(sheet.lines), bool)
    cells = np.array([plain(cell) for cell in column.texts()])
    if len(kinds := set(cells)) > 2 or plain(layout.co_polar) not in kinds:
        raise sheet.error(
            f"{column.label} must have two values, and co_polar must be one of them; it has "
            f"{', '.join(sorted(kinds)[:5])}"
        )
    return np.asarray(cells == plain(layout.co_polar))


def _averaged(
    powers: Powers, rows: NDArray[np.bool_], cells: Index, shape: tuple[int, int, int]
) -> _Readings:
    statuses = powers.status.reshape(cells.shape)
    good = (statuses == Status.GOOD) & rows[:, None]
    counts = np.bincount(cells[good], minlength=int(np.prod(shape))).reshape(shape)

    def mean(values: Real) -> Real:
        sums = np.bincount(cells[good], values.reshape(cells.shape)[good], counts.size)
        return np.asarray(sums.reshape(shape) / np.where(counts, counts, np.nan))

    watts, s21 = mean(powers.watts), None
    if powers.phase_rad is not None and powers.unit != "dBm":
        phase = np.arctan2(mean(np.sin(powers.phase_rad)), mean(np.cos(powers.phase_rad)))
        s21 = np.sqrt(watts / 1e-3) * np.exp(1j * phase)
    status = np.full(counts.size, Status.UNREADABLE, np.int8)
    status[cells[rows]] = statuses[rows]
    status = np.where(counts.any(axis=2), Status.GOOD, status.reshape(shape).min(axis=2))
    return _Readings(watts, s21, status.astype(np.int8))


def _grid(sheet: Sheet, layout: Layout, places: Index) -> Regridding | None:
    if layout.source_angles != SPHERICAL:
        return None
    columns = [column for column in source_columns(sheet, layout) if column]
    theta, phi = degrees_of(sheet, columns, layout.angle_unit).T
    if grid := regridding(theta, phi, places):
        sheet.assumed.append("the grid of theta and phi is interpolated to azimuth and elevation")
    return grid


def _on(grid: Regridding, readings: _Readings) -> _Readings:
    if readings.s21 is None:
        return _Readings(grid(readings.watts), None, None)
    s21 = grid(readings.s21)
    return _Readings(1e-3 * np.abs(s21) ** 2, s21, None)
