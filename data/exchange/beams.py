"""The beam of each row: from angles, per-element phases or states, or complex weights."""

import logging
import math
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..log.layout import check_limits
from .cells import DEGREES
from .matrices import FEWEST_IN_SERIES, is_angle, numbered_series
from .options import Choices
from .parts import S_PARAMETER
from .questions import UNKNOWN_CODEBOOK, MissingFlagsError
from .sheet import Column, Real, Sheet, listed
from .states import word_column, word_phases_deg
from .tables import read_sheet

Complex = NDArray[np.complex128]
Steer = Callable[[Real, Real], Complex]  # from azimuths and elevations in degrees to (L, N) looks


class Beams(NamedTuple):
    """A beam for each row of a table."""

    weights: Complex  # (L, N)
    directions_deg: Real  # (L, 2) azimuth and elevation; NaN where not given


def read_beams(path: str | os.PathLike[str], elements: int, steer: Steer) -> Beams:
    """A table with a row a beam: its angles, its per-element phases or its complex weights."""
    try:
        sheet = read_sheet(Path(path))
        beams = beams_of(sheet, Choices(), elements, steer)
    except MissingFlagsError as error:  # a bench file has no flags to guess at
        raise ValueError(error.causes) from None
    for assumption in sheet.assumed:
        logging.getLogger(__name__).info("%s: assumed that %s", path, assumption)
    return beams


def beams_of(sheet: Sheet, choices: Choices, elements: int, steer: Steer) -> Beams:
    """Where a table has both, its phases count and its angles only label them."""
    check_limits(elements, len(sheet.lines))
    steered = choices.azimuth is not None or choices.elevation is not None
    weights = None if steered else _given_weights(sheet, choices, elements)
    if weights is None:
        directions = _directions(sheet, choices)
        return Beams(steer(*directions.T), directions)
    if (count := weights.shape[1]) != elements:
        rows = _likeliest_rows(weights)
        raise sheet.question(
            f"the beams have {count} elements but the array has {elements}; "
            "give its size with --rows and --columns, or in the bench file",
            rows=rows,
            columns=count // rows,
        )
    sheet.has_weights = True
    return Beams(weights.conj() if choices.conjugate else weights, angle_labels(sheet))


def _likeliest_rows(weights: Complex) -> int:
    """A square, unless many beams have one even slope of phase, as a line's pencil beams have."""
    count = weights.shape[1]
    focus = np.abs(np.fft.fft(weights[:1000], 4 * count)).max(axis=1)
    is_line = np.mean(focus > 0.9 * np.abs(weights[:1000]).sum(axis=1)) > 1 / 3
    return side if (side := math.isqrt(count)) ** 2 == count and not is_line else 1


def angle_labels(sheet: Sheet) -> Real:
    """Angles that merely describe the beams, where they are beyond doubt."""
    directions = np.full((len(sheet.lines), 2), np.nan)
    azimuth = "azimuth" if sheet.has_role("azimuth") else "steering"
    for axis, role in enumerate((azimuth, "elevation")):
        found = [column for column in sheet.columns if (column.role, column.unit) == (role, "deg")]
        if len(found) == 1:
            directions[:, axis] = sheet.quantities(found[0], ["deg"])[0]
    return directions


def _directions(sheet: Sheet, choices: Choices) -> Real:
    found = {role: sheet.find(role, getattr(choices, role)) for role in ("azimuth", "elevation")}
    if not any(found.values()) and (steering := sheet.find("steering")):
        sheet.assumed.append(f"{steering.label} is the azimuth (--azimuth, --elevation)")
        found["azimuth"] = steering
    given = [column for column in found.values() if column]
    if not given:
        raise _undescribed(sheet, choices)
    angles = dict(zip(given, degrees_of(sheet, given, choices.angle_unit).T, strict=True))
    if choices.spherical:
        if len(given) < 2:
            raise sheet.error("--spherical needs both angles: --azimuth THETA --elevation PHI")
        angles = dict(zip(given, _from_spherical(*angles.values()), strict=True))
    directions = np.zeros((len(sheet.lines), 2))
    for axis, ((role, column), limit) in enumerate(zip(found.items(), (360, 90), strict=True)):
        if column is None:
            _assume_level(sheet, role, choices)
            continue
        directions[:, axis] = angles[column]
        wrong = np.abs(angles[column]) > limit + 0.01
        sheet.refuse(column, wrong, f"is over {limit}° from boresight, so it is no {role}")
    directions[:, 0] -= choices.boresight_deg
    return directions


def _from_spherical(theta_deg: Real, phi_deg: Real) -> Real:
    """Azimuths and elevations, from the angle off boresight and the angle around it from x."""
    theta, phi = np.radians([theta_deg, phi_deg])
    azimuth = np.arctan2(np.sin(theta) * np.cos(phi), np.cos(theta))
    return np.asarray(np.degrees([azimuth, np.arcsin(np.sin(theta) * np.sin(phi))]).round(9) + 0)


def _angle_guesses(angles: list[Column]) -> dict[str, Any]:
    """Theta and phi are azimuth and elevation in some files, and spherical angles in others."""
    theta, phi = (
        next((column for column in angles if re.fullmatch(name, column.name)), None)
        for name in ("theta|θ", "phi|φ")
    )
    if theta and phi and set(theta.sample()[0]) == {90}:  # counted from the zenith
        return {"azimuth": phi}
    if theta and phi and np.abs(phi.sample()[0]).max() >= 90:
        return {"azimuth": theta, "elevation": phi, "spherical": True}
    return dict(zip(("azimuth", "elevation"), angles, strict=False))


def _undescribed(sheet: Sheet, choices: Choices) -> ValueError:
    """The refusal of a table that does not describe its beams, with a guess at the flags."""
    free = [column for column in sheet.columns if not column.used]
    series = numbered_series(free) if sheet.has_header else free
    angles = [column for column in free if is_angle(column)]
    has_readings = any(column.used and column.role != "beam" for column in sheet.columns)
    beam = sheet.match(choices.beam or "") or next(
        (c for c in sheet.columns if c.role == "beam"), None
    )
    guesses: dict[str, Any]
    codebook = _likeliest_codebook(Path(sheet.source))
    if len(series) >= FEWEST_IN_SERIES and series[0].number:
        guesses = {"phases": f"{series[0].number}-{series[-1].number}"}
    elif sheet.has_role("source azimuth") and not angles and codebook == UNKNOWN_CODEBOOK:
        return sheet.question(
            "it has a turntable's angle, but does not say where its beams point. Import it with "
            "--pattern, or describe the beams with --codebook",
            pattern=True,
        )
    elif beam and has_readings and not _fixed_for_each_beam(beam, angles):
        return sheet.question(
            "the beams have only numbers. Give --codebook, a table with each beam's number and its "
            "azimuth_deg and elevation_deg, or its phases; or --pattern, if the array was turned",
            codebook=codebook,
        )
    else:
        angles = angles or [c for c in free if not c.role and c.sample()[0].size][:1]
        guesses = _angle_guesses(angles)
    return sheet.question(
        f"nothing among {listed(sheet.columns)} says where each beam points. Name columns "
        "azimuth_deg and elevation_deg, or phase_0_deg, phase_1_deg and so on; or choose them "
        "with --azimuth and --elevation, --phases, or --beam and --codebook",
        **guesses,
    )


def _fixed_for_each_beam(beam: Column, angles: list[Column]) -> bool:
    """Whether these can be the beams' own angles. Two of them side by side mostly are."""
    beams = beam.cells.tolist()
    pairs = {*zip(beams, angles[0].cells.tolist(), strict=True)} if angles else set()
    return len(angles) > 1 or len(pairs) == len(set(beams))


def _likeliest_codebook(source: Path) -> str:
    """The one file beside the source that is called a codebook, or the one called most like it."""
    books = [path for path in source.parent.glob("*") if "book" in path.stem.lower()]
    books = [path for path in books if path != source and path.suffix.lower() != ".h5"]
    alike = [path for path in books if path.stem[:4] == source.stem[:4]] or books
    return str(alike[0]) if len(alike) == 1 else UNKNOWN_CODEBOOK


def _assume_level(sheet: Sheet, role: str, choices: Choices) -> None:
    """A cut in one plane needs one angle, unless the other may be there under a strange name."""
    others = [c for c in sheet.columns if not c.used and c.role is None and not c.family]
    others = [
        c
        for c in others
        if c.sample()[0].size and "phase" not in c.name and not S_PARAMETER.search(c.name)
    ]
    named = [*choices.roles.values(), *map(str, choices.scene)]
    others = [c for c in others if not any(sheet.match(name) is c for name in named)]
    suspects = [c for c in others if c.unit in DEGREES or re.search(rf"\b{role[:2]}", c.name)]
    if suspects and choices.azimuth is None and choices.elevation is None:
        raise sheet.question(
            f"there is no {role} column. If it is {listed(suspects)}, give --{role}; "
            "if not, choose the other angle's column by its flag",
            **{role: suspects[0]},
        )
    sheet.assumed.append(f"every {role} is 0°, as there is no such column (--{role})")


def degrees_of(sheet: Sheet, columns: list[Column], unit: str, maybe_states: bool = False) -> Real:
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
            or_states = ", or --phase-bits for states" if maybe_states else ""
            raise sheet.question(
                f"{next(iter(bare)).label} has no unit; put it in the header, or give "
                f"--angle-unit deg or rad{or_states}",
                **_bits_for(values) if states else {"angle_unit": "rad"},
            )
        sheet.assumed.append("angles without a unit are in degrees (--angle-unit)")
    return np.column_stack([sheet.scaled(column, DEGREES, unit) for column in columns])


def _bits_for(states: Real) -> dict[str, int]:
    return {"phase_bits": max(int(np.nanmax(states)).bit_length(), 1)}


def _given_weights(sheet: Sheet, choices: Choices, elements: int) -> Complex | None:
    real, imaginary = sheet.family("real"), sheet.family("imaginary")
    if len(real) != len(imaginary):
        raise sheet.error(f"there are {len(real)} real parts but {len(imaginary)} imaginary ones")
    if real and choices.phases is None:
        pairs = np.stack([_matrix(sheet, real), _matrix(sheet, imaginary)], axis=-1)
        return _normalised(sheet, pairs.view(np.complex128)[..., 0])  # exact, to a zero's sign
    phases = _phases_deg(sheet, choices)
    # Beside angles, a column of words may be anything, unless the user chose it.
    by_words = choices.beam is not None or not any(map(sheet.has_role, ("azimuth", "elevation")))
    if phases is None and by_words and (column := word_column(sheet, choices, elements)):
        phases = word_phases_deg(sheet, column, choices, elements)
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
        columns = sheet.between(choices.phases, "--phases")
    if not columns:
        return None
    if choices.phase_bits is None:
        if columns == sheet.family("phase state"):
            raise sheet.question(
                "the phases are hardware states; give their size with --phase-bits",
                **_bits_for(_matrix(sheet, columns)),
            )
        return degrees_of(sheet, columns, choices.angle_unit, maybe_states=True)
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
