"""The beam of each row: from angles, per-element phases, complex weights or a codebook."""

import logging
import os
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..log.layout import check_limits
from .cells import DEGREES, is_blank, plain, quantity
from .options import Choices
from .sheet import Column, Real, Sheet, listed
from .tables import read_sheet

Complex = NDArray[np.complex128]
Steer = Callable[[Real, Real], Complex]  # from azimuths and elevations in degrees to (L, N) looks


class Beams(NamedTuple):
    weights: Complex  # (L, N)
    directions_deg: Real  # (L, 2) azimuth and elevation; NaN where not given


def read_beams(path: str | os.PathLike[str], elements: int, steer: Steer) -> Beams:
    """A table with a row a beam: its angles, its per-element phases or its complex weights."""
    sheet = read_sheet(Path(path))
    beams = beams_of(sheet, Choices(), elements, steer)
    for assumption in sheet.assumed:
        logging.getLogger(__name__).info("%s: assumed that %s", path, assumption)
    return beams


def beams_of(sheet: Sheet, choices: Choices, elements: int, steer: Steer) -> Beams:
    check_limits(elements, len(sheet.lines))
    if choices.codebook is not None:
        return _from_codebook(sheet, choices, elements, steer)
    steered = choices.azimuth is not None or choices.elevation is not None
    weights = None if steered else _given_weights(sheet, choices)
    if weights is None:
        directions = _directions(sheet, choices)
        return Beams(steer(*directions.T), directions)
    if weights.shape[1] != elements:
        raise sheet.error(
            f"the beams have {weights.shape[1]} elements but the array has {elements}; "
            "give its size with --rows and --columns, or in the bench file"
        )
    return Beams(weights.conj() if choices.conjugate else weights, _labels(sheet))


def _labels(sheet: Sheet) -> Real:
    """Angles that merely describe the beams, where they are beyond doubt."""
    directions = np.full((len(sheet.lines), 2), np.nan)
    for axis, role in enumerate(("azimuth", "elevation")):
        found = [column for column in sheet.columns if (column.role, column.unit) == (role, "deg")]
        if len(found) == 1:
            directions[:, axis] = sheet.quantities(found[0], ["deg"])[0]
    return directions


def _directions(sheet: Sheet, choices: Choices) -> Real:
    found = {role: sheet.find(role, getattr(choices, role)) for role in ("azimuth", "elevation")}
    given = [column for column in found.values() if column]
    if not given:
        raise sheet.error(
            f"nothing among {listed(sheet.columns)} says where each beam points. Name columns "
            "azimuth_deg and elevation_deg, or phase_0_deg, phase_1_deg and so on; or choose them "
            "with --azimuth and --elevation, --phases, or --beam and --codebook"
        )
    angles = dict(zip(given, _degrees(sheet, given, choices.angle_unit).T, strict=True))
    directions = np.zeros((len(sheet.lines), 2))
    for axis, ((role, column), limit) in enumerate(zip(found.items(), (360, 90), strict=True)):
        if column is None:
            _assume_level(sheet, role, choices)
            continue
        directions[:, axis] = angles[column]
        wrong = np.abs(angles[column]) > limit + 0.01
        sheet.refuse(column, wrong, f"is over {limit}° from boresight, so it is no {role}")
    return directions


def _assume_level(sheet: Sheet, role: str, choices: Choices) -> None:
    """A cut in one plane needs one angle, unless the other may be there under a strange name."""
    others = [c for c in sheet.columns if not c.used and c.role is None and not c.family]
    suspects = [c for c in others if c.unit in DEGREES or re.search(rf"\b{role[:2]}", c.name)]
    if suspects and choices.azimuth is None and choices.elevation is None:
        raise sheet.error(
            f"there is no {role} column. If it is {listed(suspects)}, give --{role}; "
            "if not, choose the other angle's column by its flag"
        )
    sheet.assumed.append(f"every {role} is 0°, as there is no such column (--{role})")


def _degrees(sheet: Sheet, columns: list[Column], unit: str, maybe_states: bool = False) -> Real:
    """(L, columns) angles. Without a unit, only what cannot be anything else is degrees."""
    bare = {}
    for column in columns:
        values, units = sheet.quantities(column, DEGREES)
        if (unsure := (units == "") & np.isfinite(values)).any():
            bare[column] = values[unsure]
    if bare and not unit:
        values = np.concatenate(list(bare.values()))
        states = maybe_states and np.isin(values, range(256)).all() and (values % 15).any()
        if states or 0 < np.abs(values).max() < 6.3:
            raise sheet.error(
                f"{next(iter(bare)).label} has no unit; put it in the header, or give "
                f"--angle-unit deg or rad{', or --phase-bits for states' * maybe_states}"
            )
        sheet.assumed.append("angles without a unit are in degrees (--angle-unit)")
    return np.column_stack([sheet.scaled(column, DEGREES, unit) for column in columns])


def _given_weights(sheet: Sheet, choices: Choices) -> Complex | None:
    real, imaginary = sheet.family("real"), sheet.family("imaginary")
    if len(real) != len(imaginary):
        raise sheet.error(f"there are {len(real)} real parts but {len(imaginary)} imaginary ones")
    if real and choices.phases is None:
        pairs = np.stack([_matrix(sheet, real), _matrix(sheet, imaginary)], axis=-1)
        return _normalised(sheet, pairs.view(np.complex128)[..., 0])  # exact, to a zero's sign
    phases = _phases_deg(sheet, choices)
    if phases is None:
        return None
    if not choices.conjugate:
        sheet.assumed.append(
            "the phases are those that the hardware applied, in element order, and a larger one "
            "advances the signal (--conjugate if it delays it)"
        )
    applied = _amplitudes(sheet, phases.shape[1]) * np.exp(1j * np.radians(phases))
    return np.asarray(applied.conj() / np.sqrt(phases.shape[1]))


def _matrix(sheet: Sheet, columns: list[Column], unit: str = "") -> Real:
    return np.column_stack([sheet.scaled(column, {unit: 1}, unit) for column in columns])


def _normalised(sheet: Sheet, weights: Complex) -> Complex:
    """One factor for all looks, so that a tapered look stays shorter than a full one."""
    largest = np.abs(weights).max()
    if largest < 2 and np.linalg.norm(weights, axis=1).max() < 1.001:
        return weights
    sheet.assumed.append(f"a weight of modulus {largest:.4g}, the largest, is full gain")
    return np.asarray(weights / largest / np.sqrt(weights.shape[1]))


def _phases_deg(sheet: Sheet, choices: Choices) -> Real | None:
    if choices.phases is None:
        columns = sheet.family("phase") or sheet.family("phase state")
    else:
        span = re.fullmatch(r"(\d+)\s*[-:]\s*(\d+)", choices.phases)
        if not span or not 1 <= int(span[1]) <= int(span[2]) <= len(sheet.columns):
            raise sheet.error(f"--phases must be column numbers within 1-{len(sheet.columns)}")
        columns = sheet.columns[int(span[1]) - 1 : int(span[2])]
    if not columns:
        return None
    if choices.phase_bits is None:
        if columns == sheet.family("phase state"):
            raise sheet.error("the phases are hardware states; give their size with --phase-bits")
        return _degrees(sheet, columns, choices.angle_unit, maybe_states=True)
    states, steps = _matrix(sheet, columns), 2**choices.phase_bits
    for column, values in zip(columns, states.T, strict=True):
        sheet.refuse(column, ~np.isin(values, range(steps)), f"is not a state, 0 to {steps - 1}")
    return np.asarray(states * 360 / steps)


def _amplitudes(sheet: Sheet, elements: int) -> Real:
    """Each element's amplitude, with the largest in the table as 1."""
    amplitudes = np.ones((1, elements))
    for family, sign in (("amplitude", 1), ("gain", 1), ("attenuation", -1)):
        if not (columns := sheet.family(family)):
            continue
        if len(columns) != elements:
            raise sheet.error(f"there are {elements} phases but {len(columns)} {family} columns")
        if all(column.unit == "db" for column in columns):
            levels_db = sign * _matrix(sheet, columns, "db")
            amplitudes = amplitudes * 10 ** ((levels_db - levels_db.max()) / 20)
        elif family == "amplitude" and (linear := _matrix(sheet, columns)).min() >= 0:
            amplitudes = amplitudes * linear
        else:
            raise sheet.error(
                f"{columns[0].label} has no unit; name such columns {family}_0_db and so on, "
                "or amplitude_0 if they are linear"
            )
    return np.asarray(amplitudes / (amplitudes.max() or 1))


def _from_codebook(sheet: Sheet, choices: Choices, elements: int, steer: Steer) -> Beams:
    column = sheet.find("beam", choices.beam)
    if column is None:
        raise sheet.error(f"choose the beam numbers among {listed(sheet.columns)} with --beam")
    book = read_sheet(Path(choices.codebook or ""))
    bare = not book.has_header and len(book.columns) == elements
    if bare:
        book.assumed.append("the codebook, which has no header, is a phase an element")
    elif not book.has_header:
        raise book.error("add a header: beam, then phase_0_deg and so on, or the beam's angles")
    phases = f"1-{elements}" if bare else None
    own = replace(choices, codebook=None, azimuth=None, elevation=None, phases=phases)
    beams = beams_of(book, own, elements, steer)
    wanted = _keys(sheet, column)
    places = _places(book, set(wanted))
    rows = np.array([places.get(key, -1) for key in wanted])
    sheet.refuse(column, rows < 0, f"is not a beam of {book.source}")
    sheet.assumed += book.assumed
    return Beams(beams.weights[rows], beams.directions_deg[rows])


def _keys(sheet: Sheet, column: Column) -> list[str | float]:
    """Beams go by numbers or by names, so that 07 and 7.0 are the same."""
    cells = column.texts()
    sheet.refuse(column, np.array([is_blank(cell) for cell in cells]), "names no beam")
    return [found[0] if (found := quantity(cell)) else plain(cell) for cell in cells]


def _places(book: Sheet, wanted: set[str | float]) -> dict[str | float, int]:
    """The row of each of a codebook's beams."""
    if column := book.find("beam"):
        keys = _keys(book, column)
        places = {key: row for row, key in enumerate(keys)}
        repeated = np.array([places[key] != row for row, key in enumerate(keys)])
        book.refuse(column, repeated, "is there twice")
        return places
    size = len(book.lines)
    if (0 in wanted) == (size in wanted):
        raise book.error("its beams could be numbered from 0 or from 1; add a column named beam")
    first = int(size in wanted)
    book.assumed.append(f"the codebook's beams are numbered in order from {first}")
    return {first + row: row for row in range(size)}
