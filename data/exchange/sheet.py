"""A table with named columns, which remembers what was used and what was assumed."""

import re
from collections.abc import Collection, Hashable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from .cells import (
    HERTZ,
    WATTS,
    column_range,
    family_of,
    is_blank,
    quantity,
    role_of,
    split_label,
    words,
)
from .questions import MissingFlagsError

Real = NDArray[np.float64]
Item = TypeVar("Item", bound=Hashable)
_SAMPLE = 997  # cells; a prime, so that the sample seldom falls in step with a sweep
_NOT_ALWAYS_ANGLES = ("source", "true", "truth", "table", "stage")
_MAYBE_THOUSANDS = re.compile(r"\D?[1-9]\d{0,2}([.,])\d{3}(?![\deE.,])")


class Column:
    """A label and its cells, with what the label says: a name, a unit and a role."""

    def __init__(self, label: str, cells: NDArray[Any]) -> None:
        self.label, self.cells = label, cells  # numbers, or text as objects
        self.name, self.unit = split_label(label)
        self.role, self.family = role_of(self.name), family_of(self.name)
        if self.name in ("f", "") and self.unit in HERTZ:
            self.role = "frequency"
        self.holds_units = self.name.rpartition(" ")[2] in ("unit", "units")
        if self.role == "source azimuth" and self.name in _NOT_ALWAYS_ANGLES and not self.unit:
            self.role = None
        self.used = False
        self.number = 0  # its place in the file, counted from 1
        self.counted = False  # whether it merely counts the rows or columns of a matrix

    def with_cells(self, cells: NDArray[Any]) -> "Column":
        """The same column, with other cells."""
        other = copy(self)
        other.cells = cells
        return other

    def sample(self) -> tuple[Real, str]:
        """The numbers among some of its cells, and their unit. It is enough to guess from."""
        cells = self.cells[:: len(self.cells) // _SAMPLE + 1].tolist()
        found = [each for cell in cells if (each := quantity(str(cell)))]
        numbers = np.array([number for number, _ in found])
        return numbers[np.isfinite(numbers)], self.unit or (found[0][1] if found else "")

    def is_called(self, name: str | None) -> bool:
        """Whether the user may mean this column by that name."""
        return name is not None and split_label(name.rpartition(".")[2])[0] == self.name != ""

    def texts(self) -> list[str]:
        """Its cells as text."""
        self.used = True
        return [str(cell) for cell in self.cells.tolist()]

    def ignore(self) -> None:
        """Let nothing take it for what its name says."""
        self.role, self.family, self.used = None, None, True

    @property
    def varies(self) -> bool:
        """Whether its cells differ."""
        return len(set(map(str, self.cells.tolist()))) > 1


@dataclass
class Sheet:
    """A table with a row a reading."""

    source: str
    columns: list[Column]
    lines: NDArray[np.int64]  # where each row stands in the file
    has_header: bool = True
    extras: dict[str, Any] = field(default_factory=dict)  # variables that are not columns
    assumed: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    reminders: list[str] = field(default_factory=list)  # assumptions that every estimate repeats
    book: "Sheet | None" = None  # a codebook that the same file holds
    power: Column | None = None  # the readings, where they came from a matrix
    doubts: list[str] = field(default_factory=list)  # those warnings that fault the whole layout
    format: str = ""  # the name of a far-field format, whose columns are of our own making

    def __post_init__(self) -> None:
        if not any(column.number for column in self.columns):
            for number, column in enumerate(self.columns, 1):
                column.number = number

    def has_role(self, role: str) -> bool:
        """Whether any column is named for that role."""
        return any(column.role == role for column in self.columns)

    def error(self, problem: str, row: int | np.integer | None = None) -> ValueError:
        """A refusal that names the file, and the row if one is given."""
        place = "" if row is None else f", row {self.lines[row]}"
        return ValueError(f"{self.source}{place}: {problem}")

    def question(self, problem: str, /, **guesses: Any) -> ValueError:
        """A refusal that flags can settle, with the likeliest value or column for each."""
        named = self.edits(**{flag: guess for flag, guess in guesses.items() if guess is not None})
        error = self.error(problem)
        return MissingFlagsError(str(error), named) if named else error

    def doubt(self, warning: str) -> None:
        """Warn of something that suggests that the file is being misread."""
        self.warnings.append(warning)
        self.doubts.append(warning)

    def edits(self, **values: Any) -> dict[str, Any]:
        """These values for the fields of a layout, with each column by its name or number."""
        return {field: self._name_of(value) for field, value in values.items()}

    def _name_of(self, column: Any) -> Any:
        if not isinstance(column, Column):
            return list(map(self._name_of, column)) if isinstance(column, list) else column
        alone = sum(other.label == column.label for other in self.columns) == 1
        return (
            column.label if alone and column.label != f"column {column.number}" else column.number
        )

    def refuse(self, column: Column, wrong: NDArray[np.bool_], problem: str) -> None:
        """Raise for the first of a column's cells that is wrong, if any is."""
        if wrong.any():
            cell = str(column.cells[wrong.argmax()])[:40]
            raise self.error(f"{cell!r} in {column.label} {problem}", wrong.argmax())

    def keep(self, rows: NDArray[np.bool_]) -> None:
        """Drop the other rows."""
        self.lines = self.lines[rows]
        for column in self.columns:
            column.cells = column.cells[rows]

    def match(self, wanted: str | int) -> Column | None:
        """The one column that the user named, or numbered from 1."""
        if not (wanted := str(wanted)):
            return None
        for found in (
            [column for column in self.columns if column.label == wanted],
            [column for column in self.columns if words(column.label) == words(wanted)],
            [column for column in self.columns if column.name == split_label(wanted)[0]],
            [column for column in self.columns if str(column.number) == wanted != "0"],
            [column for column in self.columns if column.is_called(wanted)],
        ):
            if len(found) == 1:
                return found[0]
        return None

    def named(self, wanted: str | int, flag: str) -> Column:
        """As `match`, for a flag that must name a column of this table."""
        if column := self.match(wanted):
            return column
        raise self.error(
            f"{flag} {wanted} matches no single column; give the name or the number of one of "
            f"{listed(self.columns)}"
        )

    def chosen(self, wanted: str | int | None, flag: str) -> Column | None:
        """As `named`, for a field of the layout that may be empty."""
        return None if wanted is None else self.named(wanted, flag)

    def between(self, wanted: str, flag: str) -> list[Column]:
        """The columns FIRST-LAST."""
        span = column_range(wanted)
        if not span or not 0 <= span.start < span.stop <= len(self.columns):
            raise self.error(f"{flag} must be column numbers within 1-{len(self.columns)}")
        return self.columns[span]

    def find(self, role: str, wanted: str | int | None = None) -> Column | None:
        """The column that the user chose for a role, or else the only one named for it."""
        flag = f"--{role.replace(' ', '-')}"
        if wanted is not None:
            return self.named(wanted, flag)
        found = [column for column in self.columns if column.role == role]
        if len(found) < 2:
            return found[0] if found else None
        problem = f"{listed(found)} could each be the {role} column"
        if role in ("file", "frequency"):
            raise self.error(f"{problem}; rename all but one")
        varied = max(found, key=lambda column: len(set(column.cells.tolist())))
        raise self.question(f"{problem}; give {flag}", **{role.replace(" ", "_"): varied})

    def family(self, family: str) -> list[Column]:
        """Columns such as phase_0, phase_1 and so on, in the order of their numbers."""
        found = [(c.family[1], c) for c in self.columns if c.family and c.family[0] == family]
        found.sort(key=lambda pair: pair[0])
        first = min(found[0][0], 1) if found else 0
        for expected, (number, column) in enumerate(found, first):
            if number != expected:
                raise self.error(
                    f"{family} columns must be numbered from 0 or 1 without gaps or repeats, "
                    f"but {column.label} stands where number {expected} should"
                )
        return [column for _, column in found]

    def quantities(self, column: Column, known: Collection[str] = ()) -> tuple[Real, NDArray[Any]]:
        """Numbers, NaN where blank, and each one's unit: its cell's, its row's or its header's."""
        column.used = True
        units = self._units(column, known)
        if column.cells.dtype != object:
            return column.cells.astype(float), units
        values, wrong = np.full(len(units), np.nan), np.zeros(len(units), bool)
        for row, cell in enumerate(column.cells):
            if found := quantity(cell):
                values[row] = found[0]
                if found[1]:
                    units[row] = found[1]
            else:
                wrong[row] = not is_blank(cell)
        self.refuse(column, wrong, "is not a plain number; correct or remove it")
        if given := set(units) - {"", *known}:
            raise self.error(f"{column.label} cannot be in {given.pop()}; correct its unit")
        if set(units) & {*WATTS, *HERTZ} or "w" in known:
            self._check_thousands(column, values, units)
        return values, units

    def scaled(self, column: Column, scales: Mapping[str, float], unit: str) -> Real:
        """Finite numbers in a base unit; `unit` is for those that have none."""
        values, units = self.quantities(column, scales)
        self.refuse(
            column, ~np.isfinite(values), "is empty or not finite; correct or remove the row"
        )
        for name, scale in scales.items():
            values[(units == name) | ((units == "") & (name == unit))] *= scale
        return values

    def _units(self, column: Column, known: Collection[str]) -> NDArray[Any]:
        """The header's unit, or those of a column of units."""
        units = np.full(len(column.cells), column.unit, object)
        beside = self.columns[(after := self.columns.index(column) + 1) : after + 1]
        for other in beside + self._unit_columns:
            if other.cells.dtype == object and len(spellings := set(other.cells)) < 20:
                spelt = {cell: " ".join(words(cell)) for cell in spellings if cell}
                polarisation = "v" in spelt.values() and not other.holds_units
                if spelt and set(spelt.values()) <= set(known) and not polarisation:
                    units[:] = [spelt.get(cell, column.unit) for cell in other.texts()]
                    break
        return units

    def _check_thousands(self, column: Column, values: Real, units: NDArray[Any]) -> None:
        """No angle or decibel figure reaches a thousand, but 1,234 nW can mean two things."""
        for row in np.flatnonzero((values >= 1) & (values < 1000)):
            found = _MAYBE_THOUSANDS.match(column.cells[row])
            if found and units[row] in (*WATTS, *HERTZ) and found[1] not in self._decimal_marks:
                raise self.error(
                    f"the {found[1]!r} of {column.cells[row]!r} in {column.label} could mark "
                    "decimals or thousands; save the table without digit grouping",
                    row,
                )

    @cached_property
    def _unit_columns(self) -> list[Column]:
        return [column for column in self.columns if column.holds_units]

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """The decimal marks that the table's other numbers use."""
        cells = (str(cell) for column in self.columns for cell in column.cells[:1000])
        sure = (cell for cell in cells if quantity(cell) and not _MAYBE_THOUSANDS.match(cell))
        marks = (re.search(r"([.,])\d*\D*(?:[eE].*)?$", cell) for cell in sure)
        return {found[1] for found in marks if found} or {"."}


def listed(columns: Sequence[Column]) -> str:
    """Their labels, for a message."""
    labels = [column.label[:40] for column in columns[:20]]
    return ", ".join([*labels, "…"] if len(columns) > 20 else labels)


def warnings_of_files(warnings: Mapping[str, Sequence[str]]) -> list[str]:
    """Each warning about a folder's files once, with the first file that has it."""
    files: dict[str, list[str]] = {}
    for name, texts in warnings.items():
        for text in dict.fromkeys(texts):
            files.setdefault(text, []).append(name)
    return [
        f"{first}{f' and {len(others):,} more' if others else ''}: {text}"
        for text, (first, *others) in files.items()
    ]


def numbered_in_order(items: Sequence[Item]) -> tuple[list[Item], NDArray[np.int64]]:
    """The different items in order of first appearance, and each item's place among them."""
    places: dict[Item, int] = {}
    numbers = np.array([places.setdefault(item, len(places)) for item in items], np.int64)
    return list(places), numbers
