"""The files of a tracking run: run.h5, run.002.h5, run.003.h5 and so on."""

from contextlib import suppress
from itertools import count, takewhile
from pathlib import Path

import numpy as np

from .reader import Log, Rows, read_log

TRACKER_MEMORY = 100  # probes; a tracker has forgotten anything older


def numbered_path(first: Path, number: int) -> Path:
    """The name of a run's file, counted from 1."""
    return first if number == 1 else first.with_name(f"{first.stem}.{number:03}{first.suffix}")


def series(first: Path) -> list[Path]:
    """The files that exist so far, in order."""
    return list(takewhile(Path.exists, (numbered_path(first, number) for number in count(1))))


def probe_share(log: Log) -> float:
    """The share of the log's looks that are probes."""
    return float(log.settings.get("sequence", {}).get("probe_share", 1.0))


def recent_looks(log: Log, looks: Rows) -> Rows:
    """The last of `looks`, reaching back into the files before if they are few."""
    wanted = round(TRACKER_MEMORY / probe_share(log))
    name, _, number = log.path.stem.rpartition(".")
    parts, first_look = [looks[-wanted:]], log.header.first_look
    with suppress(FileNotFoundError, ValueError):  # one may have been moved or replaced
        for before in range(int(number) - 1, 0, -1) if first_look else ():
            if (missing := wanted - sum(map(len, parts))) <= 0:
                break
            path = numbered_path(log.path.with_stem(name), before)
            earlier = read_log(path, slice(-missing, None))
            if earlier.header.first_look + earlier.counts["look"] != first_look:
                break
            parts, first_look = [earlier.looks, *parts], earlier.header.first_look
    return np.concatenate(parts).view(np.recarray)
