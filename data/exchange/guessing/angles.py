"""Which columns hold the beams' angles, and in which unit angles are that state none."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from ..beams import bits_for
from ..cells import DEGREES
from ..complex_columns import S_PARAMETER
from ..directions import bare_angles
from ..layout import Edits, Layout
from ..sheet import Column, Sheet, listed
from .columns import FEWEST_IN_SERIES, called, is_angle, numbered_series

_MOST_RADIANS = 6.3
_VOLTS = re.compile(r"v.*|.*(?:volt|bias).*")


def aims(layout: Layout, sheet: Sheet) -> list[Column | None]:
    """The columns of the azimuth and the elevation to which the beams were steered."""
    found = {role: sheet.find(role, getattr(layout, role)) for role in ("azimuth", "elevation")}
    if not any(found.values()) and (steering := sheet.find("steering")):
        sheet.assumed.append(f"{steering.label} is the azimuth (--azimuth, --elevation)")
        found["azimuth"] = steering
    if not any(found.values()):
        raise _undescribed(sheet, layout)
    for column in filter(None, found.values()):
        column.used = True
    for role in (role for role, column in found.items() if not column and not layout.spherical):
        _assume_level(sheet, role, layout)
    return list(found.values())


def angle_unit(layout: Layout, sheet: Sheet, columns: list[Column], phases: bool = False) -> Edits:
    """Without a unit, only what cannot be anything else is degrees."""
    if layout.angle_unit or not (bare := bare_angles(sheet, columns)):
        return {}
    values = np.concatenate(list(bare.values()))
    states = phases and np.isin(values, range(256)).all() and (values % 15).any()
    if states or 0 < np.abs(values).max() < _MOST_RADIANS:
        or_states = ", or --phase-bits for states" if phases else ""
        raise sheet.question(
            f"{next(iter(bare)).label} has no unit; put it in the header, or give "
            f"--angle-unit deg or rad{or_states}",
            **bits_for(values) if states else {"angle_unit": "rad"},
        )
    sheet.assumed.append("angles without a unit are in degrees (--angle-unit)")
    return {"angle_unit": "deg"}


def _angle_guesses(angles: list[Column]) -> dict[str, Any]:
    """Theta and phi are azimuth and elevation in some files, and spherical angles in others."""
    theta, phi = called(angles, "theta|θ"), called(angles, "phi|φ")
    if theta and phi and set(theta.sample()[0]) == {90}:  # counted from the zenith
        return {"azimuth": phi}
    if theta and phi and np.abs(phi.sample()[0]).max() >= 90:
        return {"azimuth": theta, "elevation": phi, "spherical": True}
    return dict(zip(("azimuth", "elevation"), angles, strict=False))


def _undescribed(sheet: Sheet, layout: Layout) -> ValueError:
    """The refusal of a table that does not describe its beams, with a guess at the flags."""
    free = [column for column in sheet.columns if not column.used]
    series = numbered_series(free) if sheet.has_header else free
    angles = [column for column in free if is_angle(column)]
    has_readings = any(column.used and column.role != "beam" for column in sheet.columns)
    beam = sheet.match(layout.beam or "") or next(
        (c for c in sheet.columns if c.role == "beam"), None
    )
    guesses: dict[str, Any]
    codebook = _likeliest_codebook(Path(sheet.source))
    if len(series) >= FEWEST_IN_SERIES and series[0].number:
        guesses = {"phases": f"{series[0].number}-{series[-1].number}"}
    elif sheet.has_role("source azimuth") and not angles and not codebook:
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
        others = [c for c in free if not c.role and not c.unit and not _VOLTS.fullmatch(c.name)]
        guesses = _angle_guesses(angles or [c for c in others if c.sample()[0].size][:1])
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


def _likeliest_codebook(source: Path) -> str | None:
    """The one file beside the source that is called a codebook, or the one called most like it."""
    books = [path for path in source.parent.glob("*") if "book" in path.stem.lower()]
    books = [path for path in books if path != source and path.suffix.lower() != ".h5"]
    alike = [path for path in books if path.stem[:4] == source.stem[:4]] or books
    return str(alike[0]) if len(alike) == 1 else None


def _assume_level(sheet: Sheet, role: str, layout: Layout) -> None:
    """A cut in one plane needs one angle, unless the other may be there under a strange name."""
    others = [c for c in sheet.columns if not c.used and c.role is None and not c.family]
    others = [
        c
        for c in others
        if c.sample()[0].size and "phase" not in c.name and not S_PARAMETER.search(c.name)
    ]
    named = [*layout.roles.values(), *map(str, layout.scene)]
    others = [c for c in others if not any(sheet.match(name) is c for name in named)]
    suspects = [c for c in others if c.unit in DEGREES or re.search(rf"\b{role[:2]}", c.name)]
    if suspects and layout.azimuth is None and layout.elevation is None:
        raise sheet.question(
            f"there is no {role} column. If it is {listed(suspects)}, give --{role}; "
            "if not, choose the other angle's column by its flag",
            **{role: suspects[0]},
        )
    sheet.assumed.append(f"every {role} is 0°, as there is no such column (--{role})")
