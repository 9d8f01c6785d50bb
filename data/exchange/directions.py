"""Where each row's beam points, from its angles, and what to ask if the table does not say."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from .cells import DEGREES
from .complex_columns import S_PARAMETER
from .matrices import FEWEST_IN_SERIES, is_angle, numbered_series
from .options import Choices
from .questions import UNKNOWN_CODEBOOK
from .sheet import Column, Real, Sheet, listed


def angle_labels(sheet: Sheet) -> Real:
    """Angles that merely describe the beams, where they are beyond doubt."""
    directions = np.full((len(sheet.lines), 2), np.nan)
    azimuth = "azimuth" if sheet.has_role("azimuth") else "steering"
    for axis, role in enumerate((azimuth, "elevation")):
        found = [column for column in sheet.columns if (column.role, column.unit) == (role, "deg")]
        if len(found) == 1:
            directions[:, axis] = sheet.quantities(found[0], ["deg"])[0]
    return directions


def directions_of(sheet: Sheet, choices: Choices) -> Real:
    """(L, 2) azimuths and elevations in degrees, to which the beams were steered."""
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
        sheet.refuse(column, wrong, f"is outside ±{limit}°, the range of an {role}; check its unit")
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
    """Whether these columns can be the beams' own angles, as two adjacent ones usually are."""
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
                **bits_for(values) if states else {"angle_unit": "rad"},
            )
        sheet.assumed.append("angles without a unit are in degrees (--angle-unit)")
    return np.column_stack([sheet.scaled(column, DEGREES, unit) for column in columns])


def bits_for(states: Real) -> dict[str, int]:
    """A guess at --phase-bits."""
    return {"phase_bits": max(int(np.nanmax(states)).bit_length(), 1)}
