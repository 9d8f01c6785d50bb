"""A table with a beam at each end of a link, as the looks of a log with two arrays."""

import json
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..log.layout import BEAM_TABLE, END_FIELDS, NO_NUMBER, TRANSMIT, Header
from ..numbered import NumberedBeams
from .codebooks import Key, Lookup, key_of
from .layout import Layout
from .sheet import Column, Sheet


def far_end(sheet: Sheet, layout: Layout, exported: bool) -> tuple[Sheet, Layout] | None:
    """The table and the layout as they are for the transmitting end, if there is one.

    Its columns leave `sheet`, which is then the table of the receiving end.
    """
    if exported:
        own = [column for column in sheet.columns if column.label.startswith(TRANSMIT)]
        columns = [Column(c.label.removeprefix(TRANSMIT), c.cells) for c in own]
        far = Layout(beam=next((c.label for c in columns if c.role == "beam"), None))
    else:
        names = {key: getattr(layout, TRANSMIT + key) for key in ("beam", "azimuth", "elevation")}
        found = {k: sheet.named(name, f"--transmit-{k}") for k, name in names.items() if name}
        own = columns = [*found.values()]
        labels = {key: found[key].label if key in found else None for key in names}
        codebook = layout.transmit_codebook or layout.codebook
        described = {"beam": labels["beam"]} if codebook else labels
        far = replace(layout, codebook=codebook, boresight_deg=0.0, **described)  # type: ignore[arg-type]
    if not own:
        return None
    sheet.columns = [column for column in sheet.columns if column not in own]
    return Sheet(sheet.source, columns, sheet.lines, assumed=sheet.assumed), far


def numbered(header: Header, beams: Lookup) -> Header:
    """The header of an end whose answer is a beam's number, if the table has whole numbers."""
    keys = list(map(key_of, beams.codebook.names.tolist()))
    if header.is_wide or not (beams.named and all(isinstance(k, float) and k >= 0 for k in keys)):
        return header
    book = beams.codebook
    table = NumberedBeams(
        tuple(map(int, keys)), book.directions_deg, book.weights, not beams.steered
    )
    return replace(
        header, settings=json.dumps(json.loads(header.settings) | {BEAM_TABLE: table.stored()})
    )


def beam_numbers(header: Header, beams: Lookup, sheet: Sheet) -> NDArray[np.int64] | int:
    """Each row's, in a log of format 2."""
    if not (table := NumberedBeams.of(header)):
        return NO_NUMBER
    rows: dict[Key, int] = {float(number): row for number, row in table.rows.items()}
    numbers = [rows.get(key_of(name)) for name in beams.codebook.names.tolist()]
    if None in numbers or not beams.named:
        raise sheet.error("its column beam_number does not fit its beams; export the log again")
    return np.take(table.numbers, np.array(numbers, np.int64))[beams.rows]


def with_far_end(rows: NDArray[Any], far_rows: NDArray[Any]) -> None:
    """Fill the transmitting end's fields from rows that were made for that end alone."""
    rows[TRANSMIT + "beam_number"] = NO_NUMBER
    for name in set(END_FIELDS) & set(far_rows.dtype.names or ()):
        rows[TRANSMIT + name] = far_rows[name]
