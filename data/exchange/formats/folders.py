"""A folder as one table: its own table of looks, or one made from the names of its files."""

import re
from collections import Counter
from pathlib import Path

import numpy as np

from ..matrices import Matrix
from ..sheet import Column, Sheet, warnings_of_files
from .rows import check_cells

_NUMBER = re.compile(r"([-+]|(?<![a-z])(?:minus|neg|[mnp]))?(\d+(?:[.p,]\d+)?)", re.IGNORECASE)
_NO_DATA = (".h5", ".hdf5", ".html", ".md", ".png", ".jpg", ".pdf", ".fig", ".m", ".py", ".toml")


def table_in(folder: Path) -> Path | None:
    """The table called looks.csv or the like, if the folder has one."""
    found = [path for path in folder.iterdir() if path.stem.lower() == "looks"]
    if len(found) > 1:
        raise ValueError(f"{folder} has several tables called looks; import one, with --folder")
    return found[0] if found else None


def list_folder(folder: Path) -> Sheet:
    """A row for each file, with its name and with the numbers in its name as columns."""
    names = [path.relative_to(folder).as_posix() for path in _numbered_files(folder)]
    columns = [Column("file", np.array(names, object)), *_name_columns(names)]
    order = np.lexsort([column.cells for column in reversed(columns[1:])] or [np.array(names)])
    columns = [column.with_cells(column.cells[order]) for column in columns]
    listing = Sheet(str(folder), columns, np.arange(1, len(names) + 1))
    listing.assumed.append(f"the numbers in the files' names are columns: {_described(listing)}")
    return listing


def joined(listing: Sheet, tables: list[Sheet]) -> Sheet | Matrix:
    """The rows of all the folder's tables, each with the columns of its file."""
    columns, first = listing.columns, tables[0]
    columns[0].role, columns[0].used = None, True
    for table in tables:
        if [c.label for c in table.columns] != [c.label for c in first.columns]:
            raise table.error(f"its columns are not those of {first.source}")
    check_cells(Path(listing.source), sum(len(t.lines) for t in tables) * len(first.columns))
    if not first.has_header and 1 in (len(first.columns), len(first.lines)):
        return _from_vectors(listing, tables)
    warnings = {name: table.warnings for name, table in zip(columns[0].cells, tables, strict=True)}
    origin = np.repeat(np.arange(len(tables)), [len(table.lines) for table in tables])
    if all(column.role is None for column in columns):
        columns[0].role, columns[0].used = "scene", False
    for column in columns:
        column.cells, column.number = column.cells[origin], column.number + len(first.columns)
    for k, column in enumerate(first.columns):
        column.cells = np.concatenate([table.columns[k].cells for table in tables])
    first.source, first.lines = listing.source, np.concatenate([table.lines for table in tables])
    first.columns, first.assumed = first.columns + columns, first.assumed + listing.assumed
    first.warnings = warnings_of_files(warnings)
    return first


def _from_vectors(listing: Sheet, tables: list[Sheet]) -> Matrix:
    """Each file is one sweep: its powers alone, in a row or in a column."""
    vectors = [np.concatenate([column.cells for column in table.columns]) for table in tables]
    for table, vector in zip(tables, vectors, strict=True):
        if len(vector) != len(vectors[0]):
            raise table.error(f"it has {len(vector)} values, but the first has {len(vectors[0])}")
    for column in listing.columns[1:]:
        column.role = column.role if column.role not in (None, "power") else "scene"
    across = Sheet(listing.source, [], np.arange(len(vectors[0])))
    return Matrix([Column("power", np.stack(vectors))], [listing, across])


def _numbered_files(folder: Path) -> list[Path]:
    """The largest set of files whose paths differ only in their numbers."""

    def form(path: Path) -> str:
        return (
            re.sub(
                r"[-_ ]*#", "#", _NUMBER.sub("#", _bare(path.relative_to(folder).as_posix()))
            ).lower()
            + path.suffix.lower()
        )

    found = (path for path in folder.rglob("[!.]*") if path.suffix.lower() not in _NO_DATA)
    forms = {path: form(path) for path in found if path.is_file()}
    common, count = Counter(forms.values()).most_common(1)[0] if forms else ("", 0)
    if (
        count < 2
        or sum(other.endswith(Path(common).suffix) for other in forms.values()) > 2 * count
    ):
        raise ValueError(
            f"{folder} needs one table called looks.csv or looks.xlsx, with each trace's file and "
            "beam, or files whose names differ only in numbers, such as beam3_az-20.s2p; or import "
            "a table from elsewhere, with --folder"
        )
    return [path for path in forms if forms[path] == common]


def _name_columns(names: list[str]) -> list[Column]:
    """A column for each number that changes, labelled by the word before it."""
    found = [list(_NUMBER.finditer(_bare(name))) for name in names]
    columns = []
    for numbers in zip(*found, strict=True):
        one, signs = numbers[0], [number[1] or "" for number in numbers]
        if set(signs) == {"-"}:  # a dash in every name is a separator, and two dashes are a minus
            signs = ["-" if n.string[: n.start()].endswith("-") else "" for n in numbers]
        values = [_value(sign, number[2]) for sign, number in zip(signs, numbers, strict=True)]
        word = re.search(r"([a-z]+)[-_ =]*$", one.string[: one.start()], re.IGNORECASE)
        unit = re.match(r"[_ ]?(deg|°|[kmg]hz)", one.string[one.end() :], re.IGNORECASE)
        label = word[1] if word else "angle" if unit else "number"
        if len(set(values)) > 1:
            columns.append(Column(f"{label} {unit[1]}" if unit else label, np.array(values)))
    return columns


def _bare(name: str) -> str:
    return name.removesuffix(Path(name).suffix)


def _value(sign: str, digits: str) -> float:
    size = float(re.sub("[pP,]", ".", digits))
    return size if sign.lower() in ("", "+", "p") else -size


def _described(listing: Sheet) -> str:
    first = listing.columns[0].cells[0]
    return f"{first} has " + ", ".join(f"{c.label} {c.cells[0]:g}" for c in listing.columns[1:])
