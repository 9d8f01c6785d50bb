"""An exported pattern, back as the pattern that it was, with its probes and hardware states."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import takewhile
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..log.layout import Status
from ..pattern.layout import PatternAxes, check_pattern_size
from ..units import to_dbm, to_watts
from .powers import Powers
from .sheet import Column, Real, Sheet

# The readings' column, by their unit.
LEVEL_NAMES = {"dBm": "power_dbm", "dB": "level_db", "dBFS": "power_dbfs", "dBi": "gain_dbi"}


def cross_names(unit: str) -> tuple[str, str, str]:
    """The columns of the cross polarisation's level, status code and phase."""
    return f"cross_polar_{unit.lower()}", "cross_polar_code", "cross_polar_angle_deg"


def pattern_sheet(source: str, arrays: Mapping[str, NDArray[Any]], extras: dict[str, Any]) -> Sheet:
    """The arrays of an exported .npz or .mat file, as the columns of the CSV file."""
    try:
        name = next((name for name in LEVEL_NAMES.values() if name in arrays), LEVEL_NAMES["dB"])
        status, hertz = arrays["status"].ravel(), arrays["frequency_hz"].ravel()
        row, point = np.nonzero(np.outer(status >= 0, np.ones(len(hertz), bool)))
        columns = {
            "row": row,
            "source_azimuth_deg": arrays["azimuth_read_deg"].ravel()[row],
            "source_elevation_deg": arrays["elevation_read_deg"].ravel()[row],
            "status": np.array([each.name for each in Status], object)[status[row]],
            "frequency_hz": hertz[point],
        }
        for each in (name, *(each for each in arrays if each.startswith("cross_polar_"))):
            columns[each] = arrays[each].reshape(len(status), len(hertz))[row, point]
        if "s21" in arrays:
            phase_deg = np.angle(arrays["s21"], deg=True)
            columns["phase_deg"] = phase_deg.reshape(len(status), len(hertz))[row, point]
    except (KeyError, IndexError, ValueError) as error:
        raise ValueError(
            f"{source} is an exported pattern, but an array is missing or has another shape "
            f"({error}); export the pattern again"
        ) from None
    return Sheet(source, [Column(*pair) for pair in columns.items()], row + 1, extras=extras)


def take_readings(sheet: Sheet, unit: str, chosen: bool) -> list[Real]:
    """Mark an export's own levels, unless others were `chosen`, and give its `cross_names`."""
    columns = {column.label: column for column in sheet.columns}
    sheet.power = None if chosen else columns.get(LEVEL_NAMES.get(unit, ""))
    names = takewhile(columns.__contains__, cross_names(unit))
    return [sheet.quantities(columns[name], [unit.lower(), "deg"])[0] for name in names]


def restored_pattern(
    sheet: Sheet, axes: PatternAxes, powers: Powers, hertz: Real | None, cross: list[Real]
) -> dict[str, Any]:
    """The arguments of `save_pattern`. `hertz` is each line's frequency, if there are several."""
    numbers = next((column for column in sheet.columns if column.name == "row"), None)
    if numbers is None:
        raise sheet.error("its column called row is missing; export again, or delete the setup")
    row = sheet.quantities(numbers)[0]
    sheet.refuse(numbers, ~np.isin(row, range(axes.rows)), "is not a row of the exported pattern")
    if hertz is None:
        hertz = np.full(len(row), axes.frequencies_hz[0])
    frequencies, point = np.unique(hertz, return_inverse=True)
    axes = replace(axes, frequencies_hz=frequencies, has_s21=powers.phase_rad is not None)
    check_pattern_size(*axes.shape, len(axes.header.positions))
    at = np.divmod(row.astype(np.int64), len(axes.names))
    watts, status = np.full(axes.shape, np.nan), np.full(axes.shape[:2], Status.UNREADABLE, np.int8)
    watts[*at, point], status[at] = powers.watts, powers.status
    status[np.isfinite(watts).any(axis=2)] = Status.GOOD
    directions_deg = np.repeat(axes.angles_deg[:, None], len(axes.names), axis=1)
    for axis, role in enumerate(("source azimuth", "source elevation")):
        if column := sheet.find(role):
            directions_deg[*at, axis] = sheet.quantities(column, ["deg"])[0]
    s21 = None
    if powers.phase_rad is not None:
        s21 = np.full(axes.shape, np.nan, complex)
        s21[*at, point] = 10 ** (to_dbm(powers.watts) / 20) * np.exp(1j * powers.phase_rad)
    for column in sheet.columns:  # the beams' columns only repeat the stored setup
        column.used |= column.name.startswith("beam")
    found = {"axes": axes, "power": watts, "s21": s21, "status": status, "read_deg": directions_deg}
    if not cross:
        return found
    whole = np.full((3, *axes.shape), np.nan)
    whole[: len(cross), *at, point] = cross
    level_db, codes, phase_deg = whole[:, :, : axes.beams]
    codes = np.where(np.isin(codes[..., 0], list(Status)), codes[..., 0], Status.UNREADABLE)
    codes[np.isfinite(level_db).any(axis=2)] = Status.GOOD
    s21 = 10 ** (level_db / 20) * np.exp(1j * np.radians(phase_deg))
    return found | {
        "axes": replace(axes, has_cross=True),
        "cross": (to_watts(level_db), s21, codes),
    }
