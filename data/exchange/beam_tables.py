"""The table of beams that a bench file names, with their own names and any raw states."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..pattern.layout import NAME_BYTES
from .beams import Beams, Complex, Steer, beams_of
from .cells import is_blank
from .directions import angle_labels
from .formats.tables import read_sheet
from .guessing.beams import NUMBER_NAMES, described
from .layout import Layout
from .questions import MissingFlagsError
from .sheet import Real, Sheet


class BeamTable(NamedTuple):
    """What a table says of each of its beams."""

    names: tuple[str, ...]
    aims_deg: Real  # (B, 2); NaN where not given
    weights: Complex | None  # (B, N), with the largest at full gain; None if it has only states
    largest: float = 1.0  # the amplitude that the table wrote for that largest weight
    phase_states: Real | None = None  # (B, N) by channel
    gain_states: Real | None = None
    numbers: tuple[int, ...] | None = None  # if the table gives each beam a number of its own

    @property
    def has_states(self) -> bool:
        """Whether it gives raw states of either kind."""
        return self.phase_states is not None or self.gain_states is not None


def read_beam_table(path: Path, channels: list[int], steer: Steer) -> BeamTable:
    """`channels` has each element's. `steer` designs the beams that have only their angles."""
    with _without_flags():
        sheet = read_sheet(path)
    phases, gains = (_states(sheet, family, channels) for family in ("phase state", "gain state"))
    if phases is not None and (phases < 0).all():  # an export of looks whose states are unknown
        phases = gains = None
    names, numbers = _names(sheet)
    if phases is not None and not (sheet.family("phase") or sheet.family("real")):
        return BeamTable(names, angle_labels(sheet), None, 1.0, phases, gains, numbers)
    weights, aims = _beams(sheet, len(channels), steer)
    linear = [sheet.quantities(c)[0].max() for c in sheet.family("amplitude") if not c.unit]
    return BeamTable(names, aims, weights, min(max(linear, default=1), 1), phases, gains, numbers)


def _beams(sheet: Sheet, elements: int, steer: Steer) -> Beams:
    with _without_flags():
        beams = beams_of(sheet, Layout(**described(Layout(), sheet, elements)), elements, steer)
    for assumption in sheet.assumed:
        text = re.sub(r" \(--[^)]*\)", "", assumption)
        logging.getLogger(__name__).info("%s: assumed that %s", sheet.source, text)
    return beams


@contextmanager
def _without_flags() -> Iterator[None]:
    """Flags cannot help, as a bench file names this table."""
    try:
        yield
    except MissingFlagsError as error:
        raise ValueError(error.causes) from None


def _states(sheet: Sheet, family: str, channels: list[int]) -> Real | None:
    """Columns are in channel order if their names say so, and else in element order."""
    if not (columns := sheet.family(family)):
        return None
    if len(columns) != len(channels):
        raise sheet.error(
            f"it has {len(columns)} {family}s for each beam, but the array has {len(channels)}"
        )
    states = np.column_stack([sheet.scaled(column, {"": 1}, "") for column in columns])
    by_channel = re.search(r"\bch(?:annel)?\b", columns[0].name)
    return states if by_channel else states[:, np.argsort(channels)]


def _names(sheet: Sheet) -> tuple[tuple[str, ...], tuple[int, ...] | None]:
    """A beam's number and then its name, as far as the table gives them; else its row from 0."""
    columns = [c for c in sheet.columns if c.role == "beam" or c.name in NUMBER_NAMES]
    numbers = [c for c in columns if not c.name.endswith("name")]
    numbers.sort(key=lambda column: column.role != "beam")
    columns = numbers[:1] + [c for c in columns if c not in numbers][:1]
    cells = [[re.sub(r"^(\d+)\.0$", r"\1", cell) for cell in c.texts()] for c in columns]
    names = [" ".join(c for c in row if not is_blank(c)) for row in zip(*cells, strict=True)]
    for row, name in enumerate(names):
        if len(name.encode(errors="replace")) > NAME_BYTES:
            raise sheet.error(f"a beam's name may have at most {NAME_BYTES} bytes", row)
    if len(set(names) - {""}) == len(sheet.lines):
        own = [int(cell) for cell in cells[0] if re.fullmatch(r"[0-9]{1,9}", cell.strip())]
        return tuple(names), tuple(own) if len(set(own)) == len(names) else None
    if names:
        logging.getLogger(__name__).warning(
            "%s: not every beam has a number of its own, so they are counted from 0.", sheet.source
        )
    return tuple(map(str, range(len(sheet.lines)))), None
