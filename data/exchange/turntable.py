"""A table of readings against a turntable's angle, as the axes and powers of a pattern."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..log.layout import Header, Status
from ..log.scenes import NamedBeams
from ..pattern.layout import PatternAxes, check_pattern_size
from .cells import is_blank
from .codebooks import Lookup, keys_of, spelt_keys
from .directions import angle_labels
from .grouping import source_angles, source_columns
from .matrices import is_angle
from .options import Choices
from .plausibility import question_turn
from .powers import Powers
from .sheet import Column, Real, Sheet, listed, numbered_in_order

_AIMS = ("azimuth", "elevation", "steering")


class Turned(NamedTuple):
    """What a pattern file holds."""

    axes: PatternAxes
    watts: Real  # (A, B, F)
    s21: NDArray[np.complex128] | None  # (A, B, F)
    status: NDArray[np.int8]  # (A, B)


def turntable_angles(sheet: Sheet, choices: Choices) -> tuple[Real, Choices]:
    """(rows, 2) directions of the source, and the choices that are left to describe the beams."""
    columns = source_columns(sheet, choices)
    if not any(columns):
        roles = ("azimuth", "elevation")
        others = [column for column in sheet.columns if is_angle(column) and not column.used]
        others = [c for c in others if not any(map(c.is_called, choices.roles.values()))]
        own = [
            sheet.find(role, None if choices.codebook else choices.roles.get(role))
            for role in roles
        ]
        if len(others) == 1 and others[0].name in ("angle", "theta", "phi", ""):
            columns = [others[0], None]
        elif any(own) and not others and _turns_within_beams(sheet, own):
            columns = own
            choices = (
                choices if choices.codebook else replace(choices, azimuth=None, elevation=None)
            )
        else:
            numeric = [c for c in sheet.columns if c.role in (None, "scene") and not c.used]
            numeric = [c for c in numeric if not c.family and len(set(c.sample()[0])) > 1]
            raise sheet.question(
                f"choose the turntable's angle among {listed(sheet.columns)} with --source-azimuth",
                source_azimuth=next(iter(others + numeric), None),
            )
    for column in filter(None, columns):
        column.role = "source azimuth"  # so that it is not taken for the beam's angle too
    return source_angles(sheet, columns, choices), replace(choices, boresight_deg=0.0)


def pattern_beams(
    sheet: Sheet, choices: Choices, elements: int, look_up: Callable[[], Lookup]
) -> Lookup:
    """A pattern needs no more of its beams than their numbers, and one beam needs none."""
    aims = [c for c in sheet.columns if c.role in _AIMS]
    complete = not any(is_blank(str(cell)) for column in aims for cell in set(column.cells))
    described = choices.codebook or choices.phases or sheet.book or sheet.family("phase")
    aimed = (aims and complete) or not choices.roles.keys().isdisjoint(_AIMS)
    unnamed = sum(is_angle(column) and not column.used for column in sheet.columns) > 1
    if described or sheet.family("real") or aimed or unnamed:
        return look_up()
    column = sheet.find("beam", choices.beam) or Column("beam", np.zeros(len(sheet.lines)))
    keys, rows = keys_of(sheet, column)
    aims_deg = angle_labels(sheet)[np.unique(rows, return_index=True)[1]]
    unknown = np.full((len(keys), elements), np.nan, complex)
    return Lookup(NamedBeams(spelt_keys(keys), unknown, aims_deg), rows, True, False)


def as_pattern(
    sheet: Sheet, header: Header, angles: Real, beams: Lookup, powers: Powers, hertz: Real | None
) -> Turned:
    """`hertz` is each row's frequency, if the table has several. Repeats are averaged."""
    places, angle = numbered_in_order([tuple(pair) for pair in angles.round(6).tolist()])
    used, beam = np.unique(beams.rows, return_inverse=True)
    if powers.frequencies_hz is not None:
        frequencies, frequency = powers.frequencies_hz, np.arange(len(powers.frequencies_hz))
    elif hertz is not None:
        frequencies, each = np.unique(hertz, return_inverse=True)
        frequency = each[:, None]
    else:
        frequencies, frequency = np.array([header.frequency_hz]), np.zeros(1, np.int64)
    shape = len(places), len(used), len(frequencies)
    check_pattern_size(*shape, len(header.positions))
    if len(places) < 2:
        raise sheet.error("every row has the same turntable angle, so it holds no pattern")
    cell = ((angle * shape[1] + beam)[:, None] * shape[2] + frequency).ravel()
    good = powers.status.ravel() == Status.GOOD
    counts = np.bincount(cell[good], minlength=int(np.prod(shape))).reshape(shape)
    if counts.max() > 1:
        unused = [c for c in sheet.columns if not c.used and len(set(c.cells.tolist())) > 1]
        hint = f" (--beam or --where, if {listed(unused[:3])} tells them apart)" if unused else ""
        sheet.assumed.append(f"readings of one beam at one angle are repeats, to be averaged{hint}")

    def mean(values: Real) -> Real:
        sums = np.bincount(cell[good], values.ravel()[good], counts.size).reshape(shape)
        return np.asarray(sums / np.where(counts, counts, np.nan))

    watts, s21 = mean(powers.watts), None
    if powers.phase_rad is not None and powers.relative:
        phase = np.arctan2(mean(np.sin(powers.phase_rad)), mean(np.cos(powers.phase_rad)))
        s21 = np.sqrt(watts / 1e-3) * np.exp(1j * phase)
    status = np.full(counts.size, Status.UNREADABLE, np.int8)
    status[cell] = powers.status.ravel()
    status = np.where(counts.any(axis=2), Status.GOOD, status.reshape(shape).min(axis=2))
    book, turns = beams.codebook, np.array(places)
    peaks = turns[np.nan_to_num(watts).sum(axis=2).argmax(axis=0), 0]
    question_turn(sheet, book.directions_deg[used, 0], peaks)
    axes = PatternAxes(
        header,
        turns,
        frequencies,
        tuple(book.names[used].tolist()),
        book.directions_deg[used],
        book.weights[used],
        has_s21=s21 is not None,
        unit="dB" if powers.relative else "dBm",
    )
    return Turned(axes, watts, s21, status.astype(np.int8))


def _turns_within_beams(sheet: Sheet, angles: list[Column | None]) -> bool:
    """An angle that is fixed for each beam is that beam's own."""
    beams = [column.cells.tolist() for column in sheet.columns if column.role == "beam"]
    cells = [column.cells.tolist() for column in angles if column]
    return not beams or len(set(zip(*beams, *cells, strict=True))) > len(
        set(zip(*beams, strict=True))
    )
