"""Columns of angles: where each row's beam points, and where its source is."""

import numpy as np

from .cells import DEGREES
from .layout import SOURCE_ROLES, SPHERICAL, ZENITH, Layout
from .sheet import Column, Real, Sheet
from .spheres import from_spherical


def angle_labels(sheet: Sheet) -> Real:
    """Angles that merely describe the beams, where they are beyond doubt."""
    directions = np.full((len(sheet.lines), 2), np.nan)
    azimuth = "azimuth" if sheet.has_role("azimuth") else "steering"
    for axis, role in enumerate((azimuth, "elevation")):
        found = [column for column in sheet.columns if (column.role, column.unit) == (role, "deg")]
        if len(found) == 1:
            directions[:, axis] = sheet.quantities(found[0], ["deg"])[0]
    return directions


def directions_of(sheet: Sheet, layout: Layout) -> Real:
    """(L, 2) azimuths and elevations in degrees, to which the beams were steered."""
    roles = "azimuth", "elevation"
    columns = [sheet.chosen(getattr(layout, role), f"--{role}") for role in roles]
    directions = _pair(sheet, columns, layout.angle_unit, SPHERICAL * layout.spherical)
    for role, column, angles, limit in zip(roles, columns, directions.T, (360, 90), strict=True):
        if column:
            problem = f"is outside ±{limit}°, the range of an {role}; check its unit"
            sheet.refuse(column, np.abs(angles) > limit + 0.01, problem)
    if layout.source_azimuth is None and not layout.pattern:
        directions[:, 0] -= layout.boresight_deg
    return directions


def source_directions(sheet: Sheet, layout: Layout) -> Real | None:
    """(L, 2) directions of the source, as the array sees it; None if the layout has none."""
    columns = source_columns(sheet, layout)
    if not any(columns):
        return None
    return as_seen(_pair(sheet, columns, layout.angle_unit, layout.source_angles), layout)


def as_seen(angles: Real, layout: Layout) -> Real:
    """A turntable's (L, 2) angles in the array's frame."""
    azimuth = (angles[:, 0] - layout.boresight_deg) * (-1 if layout.reverse else 1)
    azimuth = np.where(np.abs(azimuth) > 180, (azimuth + 180) % 360 - 180, azimuth) + 0
    return np.column_stack([azimuth, angles[:, 1]])


def source_columns(sheet: Sheet, layout: Layout) -> list[Column | None]:
    """Those of the source's azimuth and elevation. Neither is then a beam's angle too."""
    columns = []
    for role in SOURCE_ROLES:
        columns.append(
            column := sheet.chosen(layout.roles.get(role), f"--{role.replace(' ', '-')}")
        )
        if column:
            column.role = role
    return columns


def degrees_of(sheet: Sheet, columns: list[Column], unit: str) -> Real:
    """(L, columns) angles. `unit` is for those that have none."""
    if not unit and (bare := bare_angles(sheet, columns)):
        raise sheet.error(f"{next(iter(bare)).label} has no unit; give --angle-unit deg or rad")
    return np.column_stack([sheet.scaled(column, DEGREES, unit) for column in columns])


def bare_angles(sheet: Sheet, columns: list[Column]) -> dict[Column, Real]:
    """The numbers that have no unit, of each column that has such."""
    bare = {}
    for column in columns:
        values, units = sheet.quantities(column, DEGREES)
        if (unsure := (units == "") & np.isfinite(values)).any():
            bare[column] = values[unsure]
    return bare


def _pair(sheet: Sheet, columns: list[Column | None], unit: str, kind: str) -> Real:
    """Azimuth and elevation, from themselves or from theta and phi. One that is missing is 0."""
    if kind and not all(columns):
        raise sheet.error(f"--{kind} needs the columns of both theta and phi")
    angles = np.zeros((len(sheet.lines), 2))
    given = [column is not None for column in columns]
    angles[:, given] = degrees_of(sheet, [column for column in columns if column], unit)
    if kind == ZENITH:  # a negative theta lies at the opposite phi
        theta = (angles[:, 0] + 180) % 360 - 180
        return np.column_stack([(angles[:, 1] + 180 * (theta < 0)) % 360, 90 - np.abs(theta)])
    return from_spherical(*angles.T) if kind else angles
