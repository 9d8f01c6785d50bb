"""The power of each row, in watts, with a status where there is none."""

import re

import numpy as np
from numpy.typing import NDArray

from ..log.layout import Status
from .cells import OHMS, POWER_UNITS, WATTS, WATTS_AT_0_DB, plain, quantity
from .options import Choices
from .sheet import Column, Real, Sheet, listed

Powers = tuple[Real, NDArray[np.int8]]

NO_DATA_DB = -300  # instruments and scripts write such figures as -999 for a missing reading
_SCPI_INFINITY, _SCPI_NAN = 9.9e37, 9.91e37
_IMPOSSIBLE_WATTS = 1e7
_NOT_THE_READING = re.compile(r"\b(?:tx|source|ref|reference|noise|floor|std|gain|snr|loss)")
_IN_WORDS = {
    r"ovld?|ol|over ?(?:load|range)?|>.*": "inf",
    r"under ?(?:range)?|below ?(?:floor|noise)?|<.*": "-inf",
}


def power_columns(sheet: Sheet) -> list[Column]:
    """Those that may be the power. One in plain dB counts only if there is no other."""

    def unit(column: Column) -> str:
        cells = (quantity(cell) for cell in column.cells[:20] if isinstance(cell, str))
        return column.unit or next((found[1] for found in cells if found), "")

    free = [c for c in sheet.columns if not c.used and not c.holds_units]
    free = [c for c in free if not c.family or c.family[0] == "reading"]
    found = [c for c in free if c.role == "power" or unit(c) in POWER_UNITS.keys() - {"db"}]
    return found or [column for column in free if unit(column) == "db"]


def powers_of(sheet: Sheet, choices: Choices) -> Powers:
    if choices.power is not None:
        return read_powers(sheet, sheet.named(choices.power, "--power"), choices.unit)
    found = power_columns(sheet)
    if not found or (len(found) == 1 and _NOT_THE_READING.search(found[0].name)):
        raise sheet.error(
            f"none of {listed(sheet.columns)} is clearly the received power; name it power_dbm "
            "or power_w, or choose it with --power"
        )
    if len(found) == 1:
        return read_powers(sheet, found[0], choices.unit)
    linear, *others = sorted(found, key=lambda column: column.unit not in WATTS)
    if linear.unit and all(c.name == linear.name and c.unit for c in others):
        powers = read_powers(sheet, linear, choices.unit)
        positive = np.where(powers[0] > 0, powers[0], np.nan)
        again = (read_powers(sheet, other, "")[0] for other in others)
        if all(np.allclose(watts, positive, 1e-6, 0, equal_nan=True) for watts in again):
            return powers  # the same readings in several units, as in an export
    raise sheet.error(f"{listed(found)} could each be the power; choose one with --power")


def read_powers(sheet: Sheet, column: Column, unit: str) -> Powers:
    """`unit` is for values that have none of their own."""
    if column.cells.dtype == object:
        column.cells = np.array([_as_number(cell) for cell in column.cells], object)
    values, units = sheet.quantities(column, POWER_UNITS)
    given = np.isfinite(values)
    if unit and (other := set(units[given]) - {"", "db", unit}):
        raise sheet.error(f"{column.label} is in {other.pop()}, not {unit}; leave out --unit")
    if unit:
        units[:] = unit
    elif (bare := given & (units == "")).any():
        units[bare] = _unit_of_array(sheet, column, values[bare])
    watts, decibels = np.full(len(values), np.nan), np.zeros(len(values), bool)
    for name in sorted(set(units[given])):
        rows = units == name
        decibels[rows] = name in WATTS_AT_0_DB
        with np.errstate(over="ignore"):
            watts[rows] = POWER_UNITS[name] * (
                values[rows] if name in WATTS else 10 ** (values[rows] / 10)
            )
        if name == "db":
            sheet.assumed.append("powers in plain dB are in dBm; the beam does not depend on that")
        elif name.endswith("v"):
            sheet.assumed.append(f"the voltages are across {OHMS} ohms")
    status = _statuses(values, decibels)
    good = status == Status.GOOD
    sheet.refuse(column, good & (watts > _IMPOSSIBLE_WATTS), "is too large; is its unit right?")
    if (watts[good] < 0).sum() > 0.75 * good.sum():
        raise sheet.error(f"{column.label} is mostly negative, so it is not linear; mend its unit")
    return np.where(good, watts, np.nan), status


def _statuses(values: Real, decibels: NDArray[np.bool_]) -> NDArray[np.int8]:
    status = np.zeros(len(values), np.int8)
    status[np.isnan(values) | (values < np.where(decibels, NO_DATA_DB, -998))] = Status.UNREADABLE
    infinite = np.abs(values) > 0.999 * _SCPI_INFINITY
    status[infinite] = Status.OVERLOAD
    # Minus infinity in decibels is no power at all. In a linear unit, SCPI means an overload by it.
    status[infinite & (values < 0) & (decibels | np.isinf(values))] = Status.BELOW_FLOOR
    status[np.isclose(values, _SCPI_NAN, rtol=1e-4)] = Status.UNREADABLE
    return status


def _as_number(cell: str) -> str:
    if cell[-1:].isdigit() and cell[0] not in "<>":
        return cell
    text = plain(cell)
    return next((number for said, number in _IN_WORDS.items() if re.fullmatch(said, text)), cell)


def _unit_of_array(sheet: Sheet, column: Column, values: Real) -> str:
    """An array called `power` is what the log and `estimate` call so: watts, if it can be."""
    if column.label == "power" and column.cells.dtype != object and 0 < np.median(values) < 1:
        sheet.assumed.append("power is in watts (--unit)")
        return "w"
    raise sheet.error(
        f"{column.label} has no unit that is known; put one in its name, or give --unit dBm, "
        "W, mW or dBuV"
    )
