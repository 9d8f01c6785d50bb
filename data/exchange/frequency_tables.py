"""An antenna's gain or a cable's loss against frequency, from a table or a Touchstone file."""

import logging
import re
from pathlib import Path

import numpy as np

from .cells import HERTZ
from .formats.networks import is_network_file, read_network
from .formats.tables import read_sheet
from .sheet import Column, Real, Sheet, listed

_ROUNDING = 1e-6  # of a frequency, by which a table may fall short of it
_GAIN = re.compile(r"\b(?:gain|g|dbic?|s 21|s 12)\b")
_LOSS = re.compile(r"\b(?:loss|il|att|atten|attenuation)\b")
_OTHER = re.compile(
    r"\b(?:af|factor|vswr|swr|return|s 11|s 22|phase|angle|deg|uncertainty|error|beamwidth|linear|"
    r"numeric|ratio|dbd|cross|m|ft)\b"
)


def read_decibels(path: Path, frequencies_hz: Real, as_loss: bool) -> Real:
    """The gain or the loss at these frequencies, interpolated in dB. The file must span them."""
    if not path.is_file():
        raise FileNotFoundError(f"there is no file {path}")
    if is_network_file(path):
        sheet = read_network(path)
        parts = [c.cells for c in sheet.columns if c.label in ("S21 real", "S21 imag")]
        if not parts or not (size := np.hypot(*parts)).all():
            raise sheet.error("it has no S21; save the measurement of two ports (.s2p)")
        decibels = 20 * np.log10(size) * (-1 if as_loss else 1)
        hertz = sheet.columns[0].cells
    else:
        sheet = read_sheet(path, names=("gain", "loss"))
        column = sheet.find("frequency") or sheet.columns[0]
        hertz = _hertz(sheet, column, frequencies_hz)
        decibels = _decibels(sheet, as_loss)
        first, each = np.unique(hertz, return_index=True, return_inverse=True)[1:]
        sheet.refuse(column, decibels != decibels[first][each], "appears twice, with other values")
    if not _spans(hertz, frequencies_hz):
        have, need = (
            " to ".join(dict.fromkeys(f"{end / 1e9:g} GHz" for end in (each.min(), each.max())))
            for each in (hertz, frequencies_hz)
        )
        raise sheet.error(f"it covers {have}, but the bench measures at {need}")
    for assumption in sheet.assumed:
        logging.getLogger(__name__).info("%s: assumed that %s", path, assumption)
    return np.asarray(np.interp(frequencies_hz, np.sort(hertz), decibels[hertz.argsort()]))


def _spans(hertz: Real, wanted: Real) -> bool:
    low, high = wanted.min() * (1 + _ROUNDING), wanted.max() * (1 - _ROUNDING)
    return bool(hertz.min() <= low and hertz.max() >= high)


def _hertz(sheet: Sheet, column: Column, wanted: Real) -> Real:
    """Without a unit, the one under which the table spans the wanted frequencies."""
    if "" not in sheet.quantities(column, HERTZ)[1]:
        return sheet.scaled(column, HERTZ, "hz")
    fits = [unit for unit in HERTZ if _spans(sheet.scaled(column, HERTZ, unit), wanted)]
    if len(fits) != 1:
        raise sheet.error(f"{column.label} needs a unit; name that column as in frequency_ghz")
    sheet.assumed.append(f"the frequencies are in {fits[0][:-2].upper().replace('K', 'k')}Hz")
    return sheet.scaled(column, HERTZ, fits[0])


def _decibels(sheet: Sheet, as_loss: bool) -> Real:
    free = [c for c in sheet.columns if not (c.used or _OTHER.search(f"{c.name} {c.unit}"))]
    named = [
        c for c in free if _GAIN.search(f"{c.name} {c.unit}") or (as_loss and _LOSS.search(c.name))
    ]
    found = [c for c in named if c.unit] or named
    found = found or [c for c in free if len(sheet.columns) == 2 and not _LOSS.search(c.name)]
    if len(found) != 1:
        name = "loss_db" if as_loss else "gain_dbi"
        raise sheet.error(f"of {listed(sheet.columns)}, exactly one must be named as in {name}")
    column = found[0]
    values = sheet.scaled(column, {"db": 1, "dbi": 1, "dbic": 1}, "db")
    if as_loss and _GAIN.search(column.name) and not _LOSS.search(column.name):
        return -values
    problem = "is negative. Write a loss as a positive number, or name the column s21_db"
    sheet.refuse(column, (values < 0) & as_loss & (values.mean() < 0), problem)
    return values
