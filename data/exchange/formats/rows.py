"""From a text file or a workbook to rows of text, however it was saved."""

import csv
import io
import json
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from ...log.layout import MAX_INPUT_BYTES, MAX_INPUT_CELLS
from ...saving import opened, read_bytes
from ...text import check_size, decode
from ..cells import quantity

_SEPARATORS = "\t;,| "
_BRACKETS = ("(", "[")
_OFFICE_CONTAINER = b"\xd0\xcf\x11\xe0"
_INVISIBLE = dict.fromkeys(map(ord, "\0\ufeff\u200b\u200e\u200f\u2060"))


class Row(NamedTuple):
    """A line of a file, or a row of a worksheet."""

    line: int
    cells: list[str]  # trimmed, and never ending in a blank one
    spaced: bool = False  # split at spaces, so a blank cell leaves no trace


def read_rows(path: Path) -> dict[str, list[Row]]:
    """The rows that hold anything, by worksheet; a text file is one sheet without a name."""
    check_size(path, MAX_INPUT_BYTES)
    raw = read_bytes(path)
    if raw.startswith(b"PK\3\4"):
        return _read_workbook(path)
    if raw.startswith(b"\x89HDF"):
        raise ValueError(f"{path} is an HDF5 file, not a table; a log needs no importing")
    if raw.startswith(_OFFICE_CONTAINER):
        raise ValueError(f"{path} {_what_container(raw)}")
    if raw.startswith(b"MATLAB "):
        raise ValueError(f"{path} is a MATLAB file; give it a name that ends in .mat")
    text = decode(raw).translate(_INVISIBLE)
    if len(re.findall(r"[\x01-\x08\x0e-\x1a]", text[:2000])) > 2:
        raise ValueError(f"{path} is not a text table; save it as CSV or .xlsx")
    if records := _json_records(path, text):
        return {"": records}
    separator = max(_SEPARATORS, key=lambda separator: _fit(text[:200_000], separator))
    check_cells(path, text.count("\n") + text.count(separator) * (separator != " "))
    rows = tidy(_split(path, text, separator))
    return {"": list(map(_rejoin, rows) if separator == " " else rows)}


def _json_records(path: Path, text: str) -> list[Row]:
    """The first list of objects in a JSON file, under their keys; none if it is not JSON."""
    try:
        whole = json.loads(text) if re.match(r"\s*[\[{]", text) else None
    except (ValueError, RecursionError) as error:
        if path.suffix.lower() == ".json":
            raise ValueError(f"{path} is not valid JSON: {error}") from None
        return []
    for found in whole.values() if isinstance(whole, dict) else [whole]:
        if found and isinstance(found, list) and all(isinstance(each, dict) for each in found):
            keys = list(dict.fromkeys(key for each in found for key in each))
            check_cells(path, len(keys) * len(found))
            return list(tidy(enumerate([keys, *(list(map(each.get, keys)) for each in found)])))
    if whole is not None:
        raise ValueError(f"{path} is JSON, but it has no list of objects that could be a table")
    return []


def _what_container(raw: bytes) -> str:
    """Encrypted workbooks and old ones are one kind of file, which names what it holds."""
    encrypted, old = "is encrypted with a password", "is an old .xls workbook"
    if "EncryptedPackage".encode("utf-16-le") in raw:
        return f"{encrypted}; in Excel, remove the password and save it again"
    if "Workbook".encode("utf-16-le") in raw:
        return f"{old}; in Excel, save it as .xlsx or CSV"
    return f"{encrypted}, or {old}; in Excel, save it as .xlsx or CSV without a password"


def check_cells(path: Path, cells: int) -> None:
    """Refuse a table that is too large to hold."""
    if cells > MAX_INPUT_CELLS:
        raise ValueError(f"{path} is over the limit of {MAX_INPUT_CELLS:,} cells; split it")


def check_unpacked_size(path: Path, archive: zipfile.ZipFile) -> None:
    """Refuse an archive that is too large to unpack."""
    if sum(member.file_size for member in archive.infolist()) > MAX_INPUT_BYTES:
        raise ValueError(f"{path} unpacks to over the limit of {MAX_INPUT_BYTES // 2**20} MiB")


def _fit(text: str, separator: str) -> tuple[int, int]:
    """How much of the text this separator turns into numbers; then, how many lines it splits."""
    lines = (line[:2000].split(separator) for line in islice(io.StringIO(text), 200))
    split = [[cell.strip(' "\n') for cell in cells] for cells in lines if len(cells) > 1]
    digits = sum(len(cell.rstrip(",")) for cells in split for cell in cells if quantity(cell))
    return digits, len(split) * (separator != " ")


def _split(path: Path, text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)
    line = 1
    try:
        for cells in reader:
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(
            f"{path}, line {line}: a quotation mark is unmatched or a cell too long ({error})"
        ) from None


def tidy(rows: Iterable[tuple[int, Sequence[Any]]]) -> Iterator[Row]:
    """Numbered rows of any values as text, without the empty ones."""
    for line, values in rows:
        cells = ["" if value is None else str(value).strip() for value in values]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield Row(line, cells)


def _rejoin(row: Row) -> Row:
    """Spaces do not part a comment's mark from its text, or a unit from what it follows."""
    cells = row.cells[:1]
    for cell in row.cells[1:]:
        follows_name = not cells[-1].lstrip("#%! ").startswith(_BRACKETS)  # not in a row of units
        if cells in (["#"], ["%"], ["!"]) or (cell.startswith(_BRACKETS) and follows_name):
            cells[-1] += f" {cell}"
        else:
            cells.append(cell)
    return Row(row.line, cells, spaced=True)


def _read_workbook(path: Path) -> dict[str, list[Row]]:
    import openpyxl

    def counted(sheet: Any) -> Iterator[tuple[int, Sequence[Any]]]:
        sheet.reset_dimensions()  # what the file claims is often wrong
        cells = 0
        for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
            cells += len(values) + 1
            check_cells(path, cells)
            yield line, values

    try:
        with opened(path) as file, warnings.catch_warnings(action="ignore"):
            check_unpacked_size(path, zipfile.ZipFile(file))
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
            return {sheet.title: list(tidy(counted(sheet))) for sheet in book.worksheets}
    except Exception as error:  # openpyxl raises whatever its parsers do
        raise ValueError(f"cannot read {path} as an .xlsx workbook: {error}") from error
