"""The files of a tracking run: run.h5, run.002.h5, run.003.h5 and so on."""

from itertools import count, takewhile
from pathlib import Path

import numpy as np

from ..data import Log, read_log
from ..data.reader import Rows

TRACKER_MEMORY = 200  # looks; a tracker has forgotten anything older


def sequel(first: Path, number: int) -> Path:
    return first if number == 1 else first.with_name(f"{first.stem}.{number:03}{first.suffix}")


def series(first: Path) -> list[Path]:
    """The files that exist so far, in order."""
    return list(takewhile(Path.exists, (sequel(first, number) for number in count(1))))


def recent_looks(log: Log, looks: Rows) -> Rows:
    """The last of `looks`, reaching back into the file before if they are few."""
    missing = TRACKER_MEMORY - len(looks)
    name, _, number = log.path.stem.rpartition(".")
    if missing > 0 and log.header.first_look and number.isdigit():
        before = sequel(log.path.with_stem(name), int(number) - 1)
        if before.exists():
            return np.concatenate([read_log(before, slice(-missing, None)).looks, looks]).view(
                np.recarray
            )
    return looks[-TRACKER_MEMORY:].view(np.recarray)
