"""Which columns hold the readings: their power, their frequency, or the files of their traces."""

import re
from typing import Any

import numpy as np

from ..cells import POWER_UNITS, RELATIVE, VOLTS, WATTS, words
from ..complex_columns import S_PARAMETER, mark_units, other_part, part_of
from ..layout import Edits, Layout
from ..powers import has_words, is_loss, read_powers
from ..sheet import Column, Sheet, listed
from .columns import FEWEST_UNLABELLED, is_angle

_WEAK_UNITS = {*RELATIVE, *VOLTS}  # weak evidence: many columns besides the reading use them
_NOT_THE_READING = re.compile(r"\b(?:tx|source|ref|reference|noise|floor|std|gain|snr|loss|atten)")
_GAIN, _TOTAL = re.compile(r"gain|directivity|\bdir\b"), re.compile(r"total|^abs (?:dir|gain|grlz)")
_DETECTOR = re.compile(r"\b(?:det|log|adc|v?out|supply)")


def readings(layout: Layout, sheet: Sheet) -> Edits:
    """The columns of the frequency and of the power, with what its name leaves unsaid."""
    if not sheet.has_header:
        _name_bare_columns(sheet, layout)
    edits = sheet.edits(frequency_column=sheet.find("frequency", layout.frequency_column))
    has_own = sheet.power is not None or (power_columns(sheet) and not layout.folder)
    if not has_own and layout.power is None and (files := sheet.find("file", layout.file_column)):
        return edits | sheet.edits(file_column=files)
    if layout.folder:
        raise sheet.error("--folder needs a column named file, and no --power")
    if (column := sheet.power) is None:
        edits |= sheet.edits(power=(column := _power(sheet, layout)))
    # An array called `power` is in watts, as in a log, if its values allow that.
    is_bare = column.label == "power" and column.cells.dtype != object and not layout.unit
    if is_bare and (numbers := column.sample()[0]).size and 0 < np.median(numbers) < 1:
        sheet.assumed.append("power is in watts (--unit)")
        edits["unit"] = "w"
    return edits | {"loss": layout.loss or is_loss(sheet, column, layout.unit)}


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


def _power(sheet: Sheet, layout: Layout) -> Column:
    """The column that the user chose, or the only one that can be the power."""
    found = power_columns(sheet)
    if layout.power is not None:
        halves = (c for c in found if part_of(c) == ("real", " ".join(words(str(layout.power)))))
        return next(halves, None) or sheet.named(layout.power, "--power")
    if layout.trace is not None:
        found = [c for c in found if has_words(part_of(c)[1], layout.trace)] or found
    if layout.pattern:  # an antenna's pattern is often its gain, whole or by polarisation
        gains = [c for c in found or sheet.columns if _GAIN.search(c.name) and not c.family]
        totals = [column for column in found or gains if _TOTAL.search(column.name)]
        if len(totals) == 1 or len(gains) == 1 >= len(found):
            return (totals or gains)[0]
    if not found or (len(found) == 1 and _NOT_THE_READING.search(found[0].name)):
        raise sheet.question(
            f"none of {listed(sheet.columns)} is clearly the received power; name it power_dbm "
            "or power_w, or choose it with --power",
            power=likeliest_power(sheet.columns),
        )
    if len(found) == 1:
        return found[0]
    linear, *others = sorted(found, key=lambda column: column.unit not in WATTS)
    if linear.unit and all(c.name == linear.name and c.unit for c in others):
        powers = read_powers(sheet, linear, layout)
        positive = np.where(powers.watts > 0, powers.watts, np.nan)
        again = (read_powers(sheet, other, Layout()).watts for other in others)
        if all(np.allclose(watts, positive, 1e-6, 0, equal_nan=True) for watts in again):
            return linear  # the same readings in several units, as in an export
    raise sheet.question(
        f"{listed(found)} could each be the power; choose one with --power",
        power=likeliest_power(found),
    )


def likeliest_power(columns: list[Column]) -> Column | None:
    """A guess: readings are often negative and seldom repeat, and stand late in a table."""

    def likeness(column: Column) -> tuple[bool, bool, bool, int]:
        numbers = column.sample()[0]
        transmission = S_PARAMETER.search(column.name) and has_words(column.name, "s21")
        ordered = abs(np.sign(np.diff(numbers)).sum()) == len(numbers) - 1 > 2
        plausible = not _NOT_THE_READING.search(column.name) and not ordered
        return bool(transmission), plausible, bool((numbers < -1).all()), len(set(numbers))

    free = [c for c in columns if c.role in (None, "power") and not c.family and not is_angle(c)]
    free = [column for column in free if column.sample()[0].size]
    best = max(reversed(free), key=likeness, default=None)
    # If tables stand side by side, guess the first one's column, as for the angles.
    return best and next(column for column in free if column.label == best.label)


def _name_bare_columns(sheet: Sheet, layout: Layout) -> None:
    """Without a header, only a frequency can be told by its values. The rest need flags."""
    chosen = {sheet.match(name) for name in layout.roles.values()}
    for column in sheet.columns:
        numbers = column.sample()[0]
        if column not in chosen and numbers.size and numbers.min() > 1e8 and numbers.max() < 1e12:
            column.role = "frequency" if len(set(numbers)) < len(numbers) / 2 else None
    if layout.power is None:
        raise sheet.question(
            "it has no header. Add one, such as azimuth_deg,elevation_deg,power_dbm, or number "
            "the columns: --azimuth 1 --elevation 2 --power 3 --unit dBm",
            **_bare_guesses(sheet, layout),
        )


def _bare_guesses(sheet: Sheet, layout: Layout) -> dict[str, Any]:
    if len(sheet.columns) >= FEWEST_UNLABELLED and not layout.phases:
        levels = [c for c in sheet.columns if (c.sample()[0] < 0).all()]
        if len(levels) < FEWEST_UNLABELLED:
            levels = sheet.columns
        return {"power": f"{levels[0].number}-{levels[-1].number}"}
    power = likeliest_power(sheet.columns)
    rest = [c for c in sheet.columns if c is not power and not c.role and c.sample()[0].size]
    if layout.roles or layout.phases:
        return {"power": power}
    numbers = [
        c for c in rest if set(c.sample()[0]) <= set(range(4096)) and 1 in np.diff(c.sample()[0])
    ]
    if not numbers:
        return dict(zip(("azimuth", "elevation"), rest, strict=False)) | {"power": power}
    angle = next((column for column in rest if column is not numbers[-1]), None)
    is_pattern = angle is not None and not layout.codebook
    return {
        "source_azimuth": angle,
        "beam": numbers[-1],
        "power": power,
        "pattern": is_pattern or None,
    }
