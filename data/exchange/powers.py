"""The power of each row, in watts, with a status where there is none."""

import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..log.layout import Status
from .cells import AMPLITUDES, DECIBELS, OHMS, POWER_UNITS, RELATIVE, VOLTS, WATTS, plain, words
from .complex_columns import S_PARAMETER, from_halves, mark_units, other_part, part_of, phase_beside
from .options import Choices
from .sheet import Column, Real, Sheet, listed

NO_DATA_DB = -300  # instruments and scripts write such figures as -999 for a missing reading
_SCPI_INFINITY, _SCPI_NAN = 9.9e37, 9.91e37
_IMPOSSIBLE_WATTS = 1e7
_WEAK_UNITS = {*RELATIVE, *VOLTS}  # weak evidence: many columns besides the reading use them
_NOT_THE_READING = re.compile(r"\b(?:tx|source|ref|reference|noise|floor|std|gain|snr|loss|atten)")
_LOSS = re.compile(r"loss\b|\batten")
_HIGHEST_DBM = 30  # over a watt at every look suggests that the minus signs were lost
_MOST_NEGATIVE = 0.25  # of the largest amplitude; an offset gives less, and a real part more
_DETECTOR = re.compile(r"\b(?:det|log|adc|v?out|supply)")
_IN_WORDS = {
    r"ovld?|ol|over ?(?:load|range)?|>.*": "inf",
    r"under ?(?:range)?|below ?(?:floor|noise)?|<.*": "-inf",
}


class Powers(NamedTuple):
    """A reading for each row. From a folder of traces, it may have one at each frequency."""

    watts: Real  # NaN unless the status is 0
    status: NDArray[np.int8]
    relative: bool = False  # whether the levels have no reference, as S21 has none
    phase_rad: Real | None = None
    frequencies_hz: Real | None = None  # of the second axis, if there is one


def power_columns(sheet: Sheet) -> list[Column]:
    """Those that may be the power. One in plain dB or in volts counts if there is no other."""
    free = [c for c in sheet.columns if not c.used and not c.holds_units]
    free = [c for c in free if not c.family or c.family[0] == "reading"]
    mark_units(free)
    units = {column: column.sample()[1] for column in free}
    sure = POWER_UNITS.keys() - _WEAK_UNITS
    return (
        [c for c in free if c.role == "power" or units[c] in sure]
        or [c for c in free if units[c] in RELATIVE]
        or [c for c in free if part_of(c)[0] == "real" and other_part(sheet, c, "imaginary")]
        or [c for c in free if units[c] in VOLTS and not _DETECTOR.search(c.name)]
    )


def powers_of(sheet: Sheet, choices: Choices) -> Powers:
    """From the column that the user chose, or the only one that can be the power."""
    if sheet.power is not None:
        return read_powers(sheet, sheet.power, choices)
    found = power_columns(sheet)
    if choices.power is not None:
        halves = (c for c in found if part_of(c) == ("real", " ".join(words(str(choices.power)))))
        column = next(halves, None) or sheet.named(choices.power, "--power")
        return read_powers(sheet, column, choices)
    if choices.trace is not None:
        found = [c for c in found if has_words(part_of(c)[1], choices.trace)] or found
    if not found or (len(found) == 1 and _NOT_THE_READING.search(found[0].name)):
        raise sheet.question(
            f"none of {listed(sheet.columns)} is clearly the received power; name it power_dbm "
            "or power_w, or choose it with --power",
            power=likeliest_power(sheet.columns),
        )
    if len(found) == 1:
        return read_powers(sheet, found[0], choices)
    linear, *others = sorted(found, key=lambda column: column.unit not in WATTS)
    if linear.unit and all(c.name == linear.name and c.unit for c in others):
        powers = read_powers(sheet, linear, choices)
        positive = np.where(powers.watts > 0, powers.watts, np.nan)
        again = (read_powers(sheet, other, Choices()).watts for other in others)
        if all(np.allclose(watts, positive, 1e-6, 0, equal_nan=True) for watts in again):
            return powers  # the same readings in several units, as in an export
    raise sheet.question(
        f"{listed(found)} could each be the power; choose one with --power",
        power=likeliest_power(found),
    )


def has_words(name: str, wanted: object) -> bool:
    """Whether a name holds another, as "Trc1_S21" holds "s21"."""
    return f" {' '.join(words(str(wanted)))} " in f" {' '.join(words(name))} "


def likeliest_power(columns: list[Column]) -> Column | None:
    """A guess: readings are often negative and seldom repeat, and stand late in a table."""

    def likeness(column: Column) -> tuple[bool, bool, bool, int]:
        numbers = column.sample()[0]
        transmission = S_PARAMETER.search(column.name) and has_words(column.name, "s21")
        ordered = abs(np.sign(np.diff(numbers)).sum()) == len(numbers) - 1 > 2
        plausible = not _NOT_THE_READING.search(column.name) and not ordered
        return bool(transmission), plausible, bool((numbers < -1).all()), len(set(numbers))

    free = [c for c in columns if c.role in (None, "power") and not c.family and c.sample()[0].size]
    best = max(reversed(free), key=likeness, default=None)
    # If tables stand side by side, guess the first one's column, as for the angles.
    return best and next(column for column in free if column.label == best.label)


def read_powers(sheet: Sheet, column: Column, choices: Choices) -> Powers:
    """The unit that the user gave is for values that have none of their own."""
    if (halves := from_halves(sheet, column)) is not None:
        sheet.assumed.append("a complex reading's power is its squared modulus, with 1 as 0 dBm")
        values, units = np.abs(halves), np.full(len(halves), "amplitude", object)
        phase: Real | None = np.angle(halves)
    else:
        values, units = _levels(sheet, column, choices)
        phase = phase_beside(sheet, column) if choices.pattern else None
    watts, decibels = np.full(len(values), np.nan), np.zeros(len(values), bool)
    names = sorted(set(units[np.isfinite(values)]))
    sign = _sign_of_levels(sheet, column, values[np.abs(values) < -NO_DATA_DB], names)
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
    return Powers(np.where(good, watts, np.nan), status, relative, phase)


def _levels(sheet: Sheet, column: Column, choices: Choices) -> tuple[Real, NDArray[np.object_]]:
    """The column's numbers, and the unit of each."""
    if column.cells.dtype == object:
        column.cells = np.array([_as_number(cell) for cell in column.cells], object)
    values, units = sheet.quantities(column, POWER_UNITS)
    values[values == choices.missing] = np.nan
    given, unit = np.isfinite(values), choices.unit
    if unknown := set(units[given]) - {"", *POWER_UNITS}:
        raise sheet.error(f"{column.label} is in {unknown.pop()}, so it cannot be the power")
    if unit and (other := set(units[given]) - {"", "v", *RELATIVE, unit}):
        raise sheet.error(f"{column.label} is in {other.pop()}, not {unit}; leave out --unit")
    bare = given & (units == "")
    if unit in DECIBELS and bare.sum() > 2 and np.abs(values[bare]).max() < 1:
        raise sheet.error(
            f"every value of {column.label} is between -1 and 1, so they are not in decibels. They "
            "may be linear (--unit W, V or amplitude), or the real parts of complex readings"
        )
    if unit:
        units[:] = unit
    elif bare.any():
        units[bare] = _unit_of_array(sheet, column, values[bare])
    return values, units


def _sign_of_levels(sheet: Sheet, column: Column, values: Real, units: list[str]) -> int:
    """-1 for a loss, as the best beam has the least. Decibels that look wrong get a warning."""
    if not len(values) or not set(units) <= DECIBELS.keys() or values.min() <= 0:
        return 1
    if _LOSS.search(column.name):
        sheet.assumed.append(f"{column.label} is a loss, so the power is its negative")
        return -1
    if units == ["dbm"] and values.min() > _HIGHEST_DBM:
        sheet.warnings.append(
            f"Every value of {column.label} is above +{_HIGHEST_DBM} dBm. If the minus signs were "
            "lost, the weakest beam will be taken for the best; restore them and import again."
        )
    elif len(values) > 2 and values.max() < 1:
        sheet.warnings.append(
            f"Every value of {column.label} is between 0 and 1, which is unlikely in decibels. If "
            "the values are linear, correct the unit in the header and import again."
        )
    return 1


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


def _unit_of_array(sheet: Sheet, column: Column, values: Real) -> str:
    """An array called `power` is in watts, as in a log, if its values allow that."""
    if column.label == "power" and column.cells.dtype != object and 0 < np.median(values) < 1:
        sheet.assumed.append("power is in watts (--unit)")
        return "w"
    raise sheet.question(
        f"{column.label} has no unit that is known; put one in its name, or give --unit dBm, dB, "
        "W, mW, dBuV, V, amplitude or counts",
        unit=_likeliest_unit(column, values),
    )


def _likeliest_unit(column: Column, values: Real) -> str | None:
    if np.abs(values).max() < 1 and values.min() < 0:
        return None  # small values of either sign may be the real part of S21
    if np.median(values) < 0:
        return "dBm"
    if "trace" in column.name:
        return "dBuV"
    if values.min() < 0 or re.search(r"\b(?:snr|sinr|gain|rss|rsrp)", column.name):
        return "dB"
    return "amplitude" if re.search(r"\b(?:amp|mag|abs|volt)", column.name) else "counts"
