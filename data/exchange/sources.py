"""From whatever the user names to one table with a row a reading, and its powers."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..log.layout import Status
from ..saving import expanded
from .cells import HERTZ, plain, quantity, words
from .complex_columns import mark_units
from .formats.arrays import ARRAY_SUFFIXES, Variables, as_readings, read_variables
from .formats.far_fields import read_far_field
from .formats.folders import joined, list_folder, table_in
from .formats.tables import read_sheet
from .formats.traces import is_trace, powers_from_traces
from .layout import Layout
from .matrices import Matrix, unfold
from .powers import Powers, read_powers
from .sheet import Real, Sheet

_STATUS_WORDS = {words(status.name): status for status in Status}
_SUMMARY = re.compile(r"(?:grand )?totals?:?|sum:?|mean:?|average:?|median:?")
_LOWEST_HZ = 1e5  # a smaller frequency is in some unit that is not stated
_SAME_FREQUENCY = 1e-5  # as a share; a marker's readout wanders by less


class Source(NamedTuple):
    """What the user named, recognised but not yet understood."""

    files: list[Sheet | Variables]  # a folder of traces gives one table, which names them
    listing: Sheet | None  # of a folder of tables
    folder: Path  # in which any traces are


def recognise(source: Path, layout: Layout) -> Source:
    """Read a file, or the files of a folder, each by its format."""

    def read(file: Path) -> Sheet | Variables:
        if file.suffix.lower() in ARRAY_SUFFIXES:
            return read_variables(file)
        if far_field := read_far_field(file):
            return far_field
        numbered_header = not layout.phases or bool(layout.codebook)
        return read_sheet(
            file, layout.sheet, layout.roles.values(), numbered_header, layout.pattern
        )

    path = table_in(source) if source.is_dir() else source
    folder = expanded(layout.folder or (source if path is None else path.parent))
    if path is not None:
        return Source([read(path)], None, folder)
    listing = list_folder(source)
    files = [source / name for name in listing.columns[0].cells]
    if not read_far_field(files[0]) and is_trace(files[0]):
        return Source([listing], None, folder)
    return Source(list(map(read, files)), listing, folder)


def parts_of(source: Source, layout: Layout) -> list[Sheet | Matrix]:
    """One table or one matrix; or a matrix for each of a folder's files."""
    parts = [f if isinstance(f, Sheet) else as_readings(f, layout) for f in source.files]
    tables = [part for part in parts if isinstance(part, Sheet)]
    if source.listing and len(tables) == len(parts):
        return [joined(source.listing, tables)]
    return parts


def rows_of(source: Source, parts: list[Sheet | Matrix], layout: Layout) -> Sheet:
    """One table, with a row for each reading that the user wants."""
    sheets = [unfold(part, layout) if isinstance(part, Matrix) else part for part in parts]
    sheet = joined(source.listing, sheets) if source.listing and sheets[1:] else sheets[0]
    assert isinstance(sheet, Sheet)
    _drop_summaries(sheet)
    _select(sheet, layout)
    for name in layout.ignore:
        sheet.named(name, "--ignore").ignore()
    return sheet


def choose_frequency(sheet: Sheet, layout: Layout) -> tuple[float | None, Real | None]:
    """The sweep's one frequency, whose rows are kept. For a pattern at several, each row's."""
    column = sheet.chosen(layout.frequency_column, "frequency_column")
    if column is None:
        return layout.frequency_hz, None
    values, units = sheet.quantities(column, HERTZ)
    hertz = values * [HERTZ.get(unit, 1) for unit in units]
    sheet.refuse(column, np.isinf(hertz), "is not a frequency; correct or remove the row")
    found = np.unique(hertz[hertz > 0])
    if not len(found):
        return layout.frequency_hz, None
    wanted = layout.frequency_hz or float(found[len(found) // 2])
    rows = np.isclose(hertz, wanted, rtol=1e-6 if layout.frequency_hz else _SAME_FREQUENCY)
    single = np.ptp(found) < _SAME_FREQUENCY * found[0]
    if layout.pattern and not single and not layout.frequency_hz:
        sheet.refuse(
            column, ~(hertz > _LOWEST_HZ), "is too low for a frequency in Hz; add the column's unit"
        )
        return None, hertz
    if not rows.any() or not (single or layout.frequency_hz):
        raise sheet.question(
            f"{column.label} has {len(found)} value(s), {found[0]:g} to {found[-1]:g} Hz, and a "
            "log is for one frequency; choose it with --frequency, or with --where",
            frequency_hz=float(found[np.abs(found - wanted).argmin()]),
        )
    if not single:
        sheet.keep(rows)
    return (wanted if wanted > _LOWEST_HZ else None), None


def powers_in(sheet: Sheet, folder: Path, layout: Layout) -> Powers:
    """From a column of the table, or from the traces that it names."""
    mark_units(sheet.columns)
    if column := sheet.power or sheet.chosen(layout.power, "--power"):
        powers = read_powers(sheet, column, layout)
    elif files := sheet.chosen(layout.file_column, "file_column"):
        powers = powers_from_traces(sheet, files, folder, layout)
    else:
        raise sheet.error("the layout does not say which column has the power; give --power")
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


def _select(sheet: Sheet, layout: Layout) -> None:
    for condition in layout.where:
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
