"""The power of each row, in watts, with a status where there is none."""

import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..log.layout import Status
from .cells import (
    AMPLITUDES,
    DECIBELS,
    GAINS,
    OHMS,
    POWER_UNITS,
    RELATIVE,
    VOLTS,
    plain,
    words,
)
from .complex_columns import from_halves, phase_beside
from .layout import Layout
from .sheet import Column, Real, Sheet

NO_DATA_DB = -300  # instruments and scripts write such figures as -999 for a missing reading
_SCPI_INFINITY, _SCPI_NAN = 9.9e37, 9.91e37
_IMPOSSIBLE_WATTS = 1e7
_LOSS = re.compile(r"loss\b|\batten")
_HIGHEST_DBM = 30  # over a watt at every look suggests that the minus signs were lost
_MOST_NEGATIVE = 0.25  # of the largest amplitude; an offset gives less, and a real part more
_IN_WORDS = {
    r"ovld?|ol|over ?(?:load|range)?|>.*": "inf",
    r"under ?(?:range)?|below ?(?:floor|noise)?|<.*": "-inf",
}


class Powers(NamedTuple):
    """A reading for each row. From a folder of traces, it may have one at each frequency."""

    watts: Real  # NaN unless the status is 0
    status: NDArray[np.int8]
    unit: str = "dBm"  # or "dBi", or "dB" for levels that have no reference, as S21 has none
    phase_rad: Real | None = None
    frequencies_hz: Real | None = None  # of the second axis, if there is one


def has_words(name: str, wanted: object) -> bool:
    """Whether a name holds another, as "Trc1_S21" holds "s21"."""
    return f" {' '.join(words(str(wanted)))} " in f" {' '.join(words(name))} "


def read_powers(sheet: Sheet, column: Column, layout: Layout) -> Powers:
    """The unit that the user gave is for values that have none of their own."""
    if (halves := from_halves(sheet, column)) is not None:
        sheet.assumed.append("a complex reading's power is its squared modulus, with 1 as 0 dBm")
        values, units = np.abs(halves), np.full(len(halves), "amplitude", object)
        phase: Real | None = np.angle(halves)
    else:
        values, units = _levels(sheet, column, layout)
        phase = phase_beside(sheet, column) if layout.pattern else None
    watts, decibels = np.full(len(values), np.nan), np.zeros(len(values), bool)
    names = sorted(set(units[np.isfinite(values)]))
    sign = -1 if layout.loss else 1
    _question_levels(sheet, column, sign * values[np.abs(values) < -NO_DATA_DB], names)
    for name in names:
        rows = units == name
        decibels[rows] = name in DECIBELS
        with np.errstate(over="ignore"):
            watts[rows] = POWER_UNITS[name] * _linear(sign * values[rows], name)
        if halves is None and (meaning := _meaning(name)):
            sheet.assumed.append(meaning)
    status = _statuses(values, decibels)
    good, relative = status == Status.GOOD, set(names) <= RELATIVE.keys()
    too_large = watts > (_IMPOSSIBLE_WATTS if decibels.any() or not relative else np.inf)
    sheet.refuse(column, good & too_large, "is too large; is its unit right?")
    if (watts[good] < 0).sum() > 0.75 * good.sum():
        raise sheet.error(
            f"{column.label} is mostly negative, so it is not linear; correct its unit"
        )
    swings = watts[good].min(initial=0) < -(_MOST_NEGATIVE**2) * watts[good].max(initial=0)
    if swings and not AMPLITUDES.keys().isdisjoint(names):
        raise sheet.error(
            f"{column.label} has large values of both signs, so it cannot be an amplitude. If it "
            "is the real part of a reading, name the two parts reading_re and reading_im"
        )
    unit = "dBm" if not relative else "dBi" if names and set(names) <= GAINS.keys() else "dB"
    return Powers(np.where(good, watts, np.nan), status, unit, phase)


def _levels(sheet: Sheet, column: Column, layout: Layout) -> tuple[Real, NDArray[np.object_]]:
    """The column's numbers, and the unit of each."""
    if column.cells.dtype == object:
        column.cells = np.array([_as_number(cell) for cell in column.cells], object)
    values, units = sheet.quantities(column, POWER_UNITS)
    values[values == layout.missing] = np.nan
    given, unit = np.isfinite(values), layout.unit
    if unknown := set(units[given]) - {"", *POWER_UNITS}:
        raise sheet.error(f"{column.label} is in {unknown.pop()}, so it cannot be the power")
    if unit and (other := set(units[given]) - {"", "v", *RELATIVE, unit}):
        raise sheet.error(f"{column.label} is in {other.pop()}, not {unit}; leave out --unit")
    bare = given & (units == "")
    if unit in DECIBELS and unit not in GAINS and bare.sum() > 2 and np.abs(values[bare]).max() < 1:
        raise sheet.error(
            f"every value of {column.label} is between -1 and 1, so they are not in decibels. They "
            "may be linear (--unit W, V or amplitude), or the real parts of complex readings"
        )
    if unit:
        units[:] = unit
    elif bare.any():
        raise sheet.question(
            f"{column.label} has no unit that is known; put one in its name, or give --unit dBm, "
            "dB, W, mW, dBuV, V, amplitude or counts",
            unit=_likeliest_unit(column, values[bare]),
        )
    return values, units


def is_loss(sheet: Sheet, column: Column, unit: str) -> bool:
    """Whether a column is called a loss, and has it in positive decibels."""
    numbers, own = column.sample()
    numbers = numbers[np.abs(numbers) < -NO_DATA_DB]
    found = _LOSS.search(column.name) and (own or unit) in DECIBELS and (numbers > 0).all()
    if found:
        sheet.assumed.append(f"{column.label} is a loss, so the power is its negative")
    return bool(found)


def _question_levels(sheet: Sheet, column: Column, values: Real, units: list[str]) -> None:
    if not len(values) or not set(units) <= DECIBELS.keys() or values.min() <= 0:
        return
    if units == ["dbm"] and values.min() > _HIGHEST_DBM:
        sheet.doubt(
            f"Every value of {column.label} is above +{_HIGHEST_DBM} dBm. If the minus signs were "
            "lost, the weakest beam will be taken for the best; restore them and import again."
        )
    elif len(values) > 2 and values.max() < 1 and GAINS.keys().isdisjoint(units):
        sheet.doubt(
            f"Every value of {column.label} is between 0 and 1, which is unlikely in decibels. If "
            "the values are linear, correct the unit in the header and import again."
        )


def _linear(values: Real, unit: str) -> Real:
    if unit in DECIBELS:
        return 10 ** (values / 10)
    return values * np.abs(values) if unit in AMPLITUDES else values


def _meaning(unit: str) -> str:
    """What is taken for granted in turning that unit into watts."""
    harmless = "the beam does not depend on that"
    if unit in VOLTS:
        return f"the voltages are RF amplitudes (rms) across {OHMS} ohms, not a detector's output"
    if unit.endswith("v"):
        return f"the voltages are across {OHMS} ohms"
    return {
        "db": f"powers in plain dB are in dBm; {harmless}",
        "dbfs": f"full scale is 0 dBm; {harmless}",
        "counts": "the counts are linear in power (--unit amplitude if not), and 1 is 0 dBm",
        "amplitude": f"the power is the square of the amplitude, and 1 is 0 dBm; {harmless}",
    }.get(unit, "")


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


def _likeliest_unit(column: Column, values: Real) -> str | None:
    if np.abs(values).max() < 1 and values.min() < 0:
        return None  # small values of either sign may be the real part of S21
    if np.median(values) < 0:
        return "dBm"
    if "trace" in column.name:
        return "dBuV"
    if values.min() < 0 or re.search(r"\b(?:snr|sinr|rss|rsrp)|\bgain\b", column.name):
        return "dB"
    return "amplitude" if re.search(r"\b(?:amp|mag|abs|volt)", column.name) else "counts"
