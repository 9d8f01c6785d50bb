"""From whatever the user names to one table with a row a reading, and its powers."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from ..log.layout import Status
from ..saving import expanded
from .arrays import ARRAY_SUFFIXES, read_power_arrays
from .cells import HERTZ, plain, quantity, words
from .folders import read_folder, table_in
from .matrices import FEWEST_UNLABELLED, unfold_table
from .options import Choices
from .powers import Powers, likeliest_power, power_columns, powers_of
from .sheet import Real, Sheet
from .tables import read_sheet
from .traces import powers_from_traces

_STATUS_WORDS = {words(status.name): status for status in Status}
_SUMMARY = re.compile(r"(?:grand )?totals?:?|sum:?|mean:?|average:?|median:?")
_LOWEST_HZ = 1e5  # a smaller frequency is in some unit that is not stated
_SAME_FREQUENCY = 1e-5  # as a share; a marker's readout wanders by less


def open_source(source: Path, choices: Choices, book: Sheet | None) -> tuple[Sheet, Path]:
    """The rows that the user wants, and the folder in which any traces are."""
    size = None if book is None else len(book.lines)
    path = table_in(source) if source.is_dir() else source

    def table(file: Path) -> Sheet:
        if file.suffix.lower() in ARRAY_SUFFIXES:
            return read_power_arrays(file, choices, size)
        numbered_header = not choices.phases or bool(choices.codebook)
        return read_sheet(file, choices.sheet, choices.roles.values(), numbered_header)

    sheet = read_folder(source, table, choices, size) if path is None else table(path)
    if sheet.power is None and (path is None or path.suffix.lower() not in ARRAY_SUFFIXES):
        sheet = unfold_table(sheet, choices, size)
    if not sheet.has_header:
        _name_bare_columns(sheet, choices)
    _drop_summaries(sheet)
    _select(sheet, choices)
    return sheet, expanded(choices.folder or (source if path is None else path.parent))


def choose_frequency(sheet: Sheet, choices: Choices) -> tuple[float | None, Real | None]:
    """The sweep's one frequency, whose rows are kept. For a pattern at several, each row's."""
    column = sheet.find("frequency")
    if column is None:
        return choices.frequency_hz, None
    values, units = sheet.quantities(column, HERTZ)
    hertz = values * [HERTZ.get(unit, 1) for unit in units]
    found = np.unique(hertz[hertz > 0])
    if not len(found):
        return choices.frequency_hz, None
    wanted = choices.frequency_hz or float(found[len(found) // 2])
    rows = np.isclose(hertz, wanted, rtol=1e-6 if choices.frequency_hz else _SAME_FREQUENCY)
    single = np.ptp(found) < _SAME_FREQUENCY * found[0]
    if choices.pattern and not single and not choices.frequency_hz:
        sheet.refuse(
            column, ~(hertz > _LOWEST_HZ), "is too low for a frequency in Hz; add the column's unit"
        )
        return None, hertz
    if not rows.any() or not (single or choices.frequency_hz):
        raise sheet.question(
            f"{column.label} has {len(found)} value(s), {found[0]:g} to {found[-1]:g} Hz, and a "
            "log is for one frequency; choose it with --frequency, or with --where",
            frequency_hz=float(found[np.abs(found - wanted).argmin()]),
        )
    if not single:
        sheet.keep(rows)
    return (wanted if wanted > _LOWEST_HZ else None), None


def powers_in(sheet: Sheet, folder: Path, choices: Choices) -> Powers:
    """From a column of the table, or from the traces that it names."""
    has_own = sheet.power is not None or (power_columns(sheet) and not choices.folder)
    files = None if has_own else sheet.find("file")
    if files and choices.power is None:
        powers = powers_from_traces(sheet, files, folder, choices)
    elif choices.folder:
        raise sheet.error("--folder needs a column named file, and no --power")
    else:
        powers = powers_of(sheet, choices)
    for column in sheet.columns:
        if column.name == "status":
            said = np.array([_STATUS_WORDS.get(words(str(cell)), -1) for cell in column.cells])
            column.used = bool((said >= 0).all())
            powers.status.T[..., said > 0] = np.minimum(said, Status.UNREADABLE)[said > 0]
    return powers._replace(watts=np.where(powers.status == Status.GOOD, powers.watts, np.nan))


def _drop_summaries(sheet: Sheet) -> None:
    """A spreadsheet's row of totals or means would pass for one more scene."""
    first = sheet.columns[0]
    if first.cells.dtype == object and first.role in (None, "scene", "time"):
        found = {cell for cell in set(first.cells) if _SUMMARY.fullmatch(plain(cell))}
        if found and not (rows := np.isin(first.cells, list(found))).all():
            sheet.assumed.append(
                f"row {sheet.lines[rows.argmax()]} is a total or a mean, and is left out"
            )
            sheet.keep(~rows)


def _select(sheet: Sheet, choices: Choices) -> None:
    for condition in choices.where:
        name, equals, wanted = condition.partition("=")
        if not equals:
            raise ValueError(f"--where takes COLUMN=VALUE, not {condition!r}")
        column = sheet.named(name, "--where")
        value = quantity(wanted) or plain(wanted)
        cells = column.texts()
        matching = {cell for cell in set(cells) if (quantity(cell) or plain(cell)) == value}
        if not matching:
            raise sheet.error(f"no row has {wanted} in {column.label}, as --where asks")
        sheet.keep(np.array([cell in matching for cell in cells]))


def _name_bare_columns(sheet: Sheet, choices: Choices) -> None:
    """Without a header, only a frequency can be told by its values. The rest need flags."""
    chosen = {sheet.match(name) for name in choices.roles.values()}
    for column in sheet.columns:
        numbers = column.sample()[0]
        if column not in chosen and numbers.size and numbers.min() > 1e8 and numbers.max() < 1e12:
            column.role = "frequency" if len(set(numbers)) < len(numbers) / 2 else None
    if choices.power is None:
        raise sheet.question(
            "it has no header. Add one, such as azimuth_deg,elevation_deg,power_dbm, or number "
            "the columns: --azimuth 1 --elevation 2 --power 3 --unit dBm",
            **_bare_guesses(sheet, choices),
        )


def _bare_guesses(sheet: Sheet, choices: Choices) -> dict[str, Any]:
    if len(sheet.columns) >= FEWEST_UNLABELLED and not choices.phases:
        levels = [c for c in sheet.columns if (c.sample()[0] < 0).all()]
        if len(levels) < FEWEST_UNLABELLED:
            levels = sheet.columns
        return {"power": f"{levels[0].number}-{levels[-1].number}"}
    power = likeliest_power(sheet.columns)
    rest = [c for c in sheet.columns if c is not power and not c.role and c.sample()[0].size]
    if choices.roles or choices.phases:
        return {"power": power}
    numbers = [
        c for c in rest if set(c.sample()[0]) <= set(range(4096)) and 1 in np.diff(c.sample()[0])
    ]
    if not numbers:
        return dict(zip(("azimuth", "elevation"), rest, strict=False)) | {"power": power}
    angle = next((column for column in rest if column is not numbers[-1]), None)
    is_pattern = angle is not None and not choices.codebook
    return {
        "source_azimuth": angle,
        "beam": numbers[-1],
        "power": power,
        "pattern": is_pattern or None,
    }
