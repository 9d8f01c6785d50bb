"""Tables of what a part does in each state, from a datasheet or a measurement."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..states import MAX_STATES, KnownStates
from .cells import DEGREES, HERTZ
from .formats.tables import read_sheet
from .sheet import Column, Real, Sheet, listed

Complex = NDArray[np.complex128]
Indices = NDArray[np.int64]

# A table serves this far beyond its frequencies. A switched line's last state is then 9° off.
NEAR_FREQUENCY = 0.025
WIDEST_DB = 200.0  # no part comes near it, and far beyond it the gains would overflow

_STATE = (
    r"(?:state|code|word|index|idx|setting|step)s?(?: (?:number|no|nr|dec|decimal|hex|binary))?"
)
_SET = r"(?:nominal|ideal|set|commanded|target|desired)"
_TRUE = r"(?:(?:measured|meas|actual|true|real|relative|rel|insertion|unwrapped|s 21) )*"
_ROLES = {  # patterns for a column's name, as in `cells.ROLES`
    "phase state": rf"(?:(?:phase|ps|dac|control|raw) ?)?{_STATE}|dac",
    "gain state": rf"(?:gain|attenuator|attenuation|atten|att|vga|dsa) ?{_STATE}",
    "nominal phase": rf"{_SET}(?: phase(?: shift)?)?|phase {_SET}",
    "channel": r"(?:channel|chan|ch)(?: (?:number|no|nr|index|id))?",
    "element": r"(?:element|elem|antenna)(?: (?:number|no|nr|index|id))?",
    "frequency": r"frequency|freq|f",
    "real": r"(?:s 21 )?(?:re|real)(?: s 21)?",
    "imaginary": r"(?:s 21 )?(?:im|imag|imaginary)(?: s 21)?",
    "phase": rf"{_TRUE}(?:phase(?: ?shift)?|angle|ang|arg|phi)(?: (?:s 21|measured|actual))?",
    "lag": rf"{_TRUE}(?:phase )?(?:lag|delay)",
    "gain": rf"{_TRUE}(?:gain|level|magnitude|mag|amplitude|amp)(?: (?:s 21|linear|lin))?",
    "loss": rf"{_TRUE}(?:loss|il)",
    "attenuation": rf"{_TRUE}(?:attenuation|atten|att)",
}
_BY_UNIT = {"db": "gain", "deg": "phase", "rad": "phase"}  # for a name such as "S21"
_OTHER_FIGURES = re.compile(r"s (?:11|22|12)|return|vswr|error|std|sigma|rms|uncertainty")
_IN_LABELS = {  # as in "Phase at 2.4 GHz (deg)" and "ch3 loss"
    "frequency": r"(?:\bat |@ ?)?(\d[\d.,]* ?[kmg]hz)",
    "channel": r"(?<![a-z])ch(?:annel)?[ _]?(\d+)",
    "element": r"(?<![a-z])el(?:ement)?[ _]?(\d+)",
}
_EXAMPLE = "name the columns state, phase_deg and gain_db"


@dataclass(frozen=True, eq=False)
class StateListing:
    """A whole table. An axis that it lacks has one entry, and its values are None."""

    source: str
    frequencies_hz: Real | None
    by: str | None  # "channel" or "element", if each has its own rows
    gain_states: Indices | None
    phase_states: Indices | None
    gains: Complex  # (frequencies, channels or elements, gain states, phase states)

    def at(self, frequency_hz: float) -> KnownStates:
        """At one frequency, between those that it lists. An axis that it lacks has state 0."""
        gains = self.gains[0]
        if (known := self.frequencies_hz) is not None:
            low, high = known[0], known[-1]
            if not low * (1 - NEAR_FREQUENCY) <= frequency_hz <= high * (1 + NEAR_FREQUENCY):
                span = " to ".join(f"{hertz / 1e9:g} GHz" for hertz in sorted({low, high}))
                raise ValueError(
                    f"{self.source} holds the states at {span}, but the bench works at "
                    f"{frequency_hz / 1e9:g} GHz; add rows for that frequency"
                )
            below, share = divmod(np.interp(frequency_hz, known, np.arange(len(known))), 1)
            gains, above = self.gains[int(below)], self.gains[int(below) + (share > 0)]
            # The delay that all states share may turn them by any angle between two frequencies.
            change = np.log(above / gains * np.exp(-1j * np.angle(np.vdot(gains, above))))
            gains = gains * np.exp(share * change)
        phases, levels = (
            np.zeros(1, np.int64) if each is None else each
            for each in (self.phase_states, self.gain_states)
        )
        return KnownStates(phases, levels, gains)


def read_state_table(path: Path, states_per_turn: int = 64) -> StateListing:
    """A row for each state, and perhaps for each channel and frequency.

    Args:
        states_per_turn: for a table that knows its states only by their nominal phases.
    """
    sheet = read_sheet(path, names=("state", "phase", "gain", "loss", "channel", "element"))
    for name, pattern in _IN_LABELS.items():
        _stack(sheet, name, pattern)
    columns = _columns(sheet)
    by = next((role for role in ("channel", "element") if role in columns), None)
    keys: dict[str, Any] = {}
    if column := columns.get("frequency"):
        keys["frequency"] = _hertz(sheet, column)
    for role in (by, "gain state", "phase state"):
        if role and role in columns:
            keys[role] = whole_numbers(sheet, columns[role])
    if "phase state" not in keys and (column := columns.get("nominal phase")):
        steps = np.abs(sheet.scaled(column, DEGREES, "deg")) * states_per_turn / 360
        problem = f"is none of the array's {states_per_turn} phases; add a column named state"
        sheet.refuse(column, np.abs(steps - steps.round()) > 0.1, problem)
        keys["phase state"] = steps.round().astype(np.int64)
    if not keys.keys() & {"phase state", "gain state"}:
        raise sheet.error(f"no column among {listed(sheet.columns)} has the states; {_EXAMPLE}")
    axes = ("frequency", by or "channel", "gain state", "phase state")
    values, gains = _on_grid(sheet, {axis: keys.get(axis) for axis in axes}, _gains(sheet, columns))
    hertz, units, levels, phases = values
    if units is not None and not (units[0] < 2 and units[-1] - units[0] == len(units) - 1):
        raise sheet.error(f"number the {by}s from 0 or from 1, and leave none out")
    return StateListing(str(path), hertz, by, levels, phases, gains)


def _stack(sheet: Sheet, name: str, pattern: str) -> None:
    """Turn columns for each frequency, channel or element into rows."""
    found = {column: re.search(pattern, column.label, re.IGNORECASE) for column in sheet.columns}
    stated = {each: match[1].replace(" ", "").lower() for each, match in found.items() if match}
    values = list(dict.fromkeys(stated.values()))
    if not values:
        return
    parts: dict[str, list[Column]] = {}
    for column, match in found.items():
        label = column.label.replace(match[0], "").strip(" _") if match else column.label
        parts.setdefault(label, []).extend([column] * (1 if match else len(values)))
    for label, columns in parts.items():
        if [stated[column] for column in columns if column in stated] not in ([], values):
            raise sheet.error(f"it needs one column of {label} for each {name}, in the same order")
    stacked = [Column(k, np.concatenate([each.cells for each in v])) for k, v in parts.items()]
    sheet.columns = [*stacked, Column(name, np.array(values, object).repeat(len(sheet.lines)))]
    sheet.lines = np.tile(sheet.lines, len(values))


def _columns(sheet: Sheet) -> dict[str, Column]:
    """The column of each role that the table has."""
    found: dict[str, Column] = {}
    # A row number, as pandas writes one, gives way to any other column of states.
    for column in sorted(sheet.columns, key=lambda column: column.name in ("index", "idx")):
        roles = (role for role, pattern in _ROLES.items() if re.fullmatch(pattern, column.name))
        role = next(roles, "frequency" if column.role == "frequency" else None)
        if role is None and re.fullmatch(_TRUE, f"{column.name} ".lstrip()):
            role = _BY_UNIT.get(column.unit)
        if role in found and column.name not in ("index", "idx"):
            raise sheet.error(f"{listed([found[role], column])} could each be the {role}; keep one")
        if role:
            found.setdefault(role, column)
    has = {
        "db": found.keys() & {"gain", "loss", "attenuation", "real"},
        "deg": found.keys() & {"phase", "lag", "real"},
    }
    for column in sheet.columns:  # so that no figure is left out only because of its name
        unused = column not in found.values() and not _OTHER_FIGURES.search(column.name)
        if unused and not has.get(column.unit, True):
            raise sheet.error(f"it is not clear what {column.label} holds; {_EXAMPLE}")
    if not has["deg"] and not (has["db"] and "phase state" not in found):
        raise sheet.error(f"no column among {listed(sheet.columns)} has the phase; {_EXAMPLE}")
    return found


def _hertz(sheet: Sheet, column: Column) -> Real:
    usual = float(np.median(numbers)) if len(numbers := column.sample()[0]) else 0
    hertz = sheet.scaled(column, HERTZ, "ghz" if usual < 400 else "mhz" if usual < 4e5 else "hz")
    sheet.refuse(column, hertz <= 0, "is not a frequency")
    return hertz


def whole_numbers(sheet: Sheet, column: Column) -> Indices:
    """Decimal, or hex and binary as a datasheet writes a part's words."""
    cells = [cell.lower().lstrip("'") for cell in column.texts()]
    if all(re.fullmatch(r"0x[0-9a-f]{1,8}|0b[01]{1,32}", cell) for cell in cells):
        return np.array([int(cell, 0) for cell in cells])
    # No part's states are 0, 1, 10, 11, 100 in decimal.
    if len(set(cells)) > 3 and all(re.fullmatch("[01]{1,32}", cell) for cell in cells):
        return np.array([int(cell, 2) for cell in cells])
    numbers = sheet.scaled(column, {}, "")
    wrong = (numbers != numbers.round()) | (numbers < 0) | (numbers > 2**32)
    sheet.refuse(column, wrong, "is not a whole number from 0 up")
    return numbers.astype(np.int64)


def _gains(sheet: Sheet, columns: dict[str, Column]) -> Complex:
    """Each row's complex gain."""
    gains = np.ones(len(sheet.lines), complex)
    if "real" in columns and "imaginary" in columns:
        real, imaginary = (sheet.scaled(columns[part], {}, "") for part in ("real", "imaginary"))
        sheet.refuse(columns["real"], (real == 0) & (imaginary == 0), "gives no signal; remove it")
        return np.asarray(real + 1j * imaginary)
    if not (column := columns.get("phase") or columns.get("lag")) and "real" in columns:
        raise sheet.error(f"{columns['real'].label} needs a column of imaginary parts beside it")
    if column:
        sign = 1 if "phase" in columns else -1
        gains *= np.exp(1j * sign * np.radians(sheet.scaled(column, DEGREES, "deg")))
    if role := next((role for role in ("gain", "loss", "attenuation") if role in columns), None):
        levels = sheet.scaled(column := columns[role], {"db": 1.0}, "db")
        if role != "gain":  # a datasheet may write a loss of 3 dB as -3
            levels = levels if levels.max() <= 0 else -levels
        elif not column.sample()[1] and levels.min() >= 0:
            if not re.search("mag|amp|lin", column.name):
                raise sheet.error(f"{column.label} has no unit; name it gain_db, or magnitude")
            sheet.refuse(column, levels == 0, "gives no signal; remove the row")
            levels = 20 * np.log10(levels)
        sheet.refuse(column, np.abs(levels) > WIDEST_DB, "is no part's gain; correct the row")
        gains *= 10 ** (levels / 20)
    return gains


def _on_grid(sheet: Sheet, keys: dict[str, Any], gains: Complex) -> tuple[list[Any], Complex]:
    """The values on each axis, and the gain at every combination of them."""
    given = (np.zeros(len(gains)) if key is None else key for key in keys.values())
    values, places = zip(*(np.unique(key, return_inverse=True) for key in given), strict=True)
    if math.prod(shape := tuple(map(len, values))) > 4 * MAX_STATES:
        raise sheet.error(f"it spans over {4 * MAX_STATES:,} states; keep fewer frequencies")

    def in_words(place: Iterable[Any]) -> str:
        named = zip(keys.items(), values, place, strict=True)
        return ", ".join(f"{axis} {on[k]:.12g}" for (axis, key), on, k in named if key is not None)

    _, firsts, which = np.unique(
        np.ravel_multi_index(places, shape), return_index=True, return_inverse=True
    )
    if (differs := ~np.isclose(gains, gains[firsts[which]], atol=0)).any():
        row = differs.argmax()
        raise sheet.error(
            f"{in_words(place[row] for place in places)} is also in row "
            f"{sheet.lines[firsts[which[row]]]}, with other figures; remove one, or tell them "
            "apart by a column named channel, gain_state or frequency",
            row,
        )
    grid = np.full(shape, np.nan, complex)
    grid[places] = gains
    # A datasheet lists the phases at one gain and the gains at one phase, and the two multiply.
    known = np.isfinite(grid).all(axis=(0, 1))
    g, p = known.sum(axis=1).argmax(), known.sum(axis=0).argmax()
    if known.sum() == sum(known.shape) - 1 and known[g, p]:
        product = grid[..., [p]] * grid[..., [g], :] / grid[..., [g], :][..., [p]]
        grid = np.where(np.isnan(grid), product, grid)
    if len(missing := np.argwhere(np.isnan(grid))):
        raise sheet.error(f"it has no row for {in_words(missing[0])}; add one")
    return [
        None if key is None else on for key, on in zip(keys.values(), values, strict=True)
    ], grid
