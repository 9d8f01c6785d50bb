"""A network analyser's complex readings, which only its logs hold, and which few readers need."""

import os
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import hdf5
from .layout import SWEEPS
from .reader import MOST_COMPRESSION, checksums, read_log

_ALL = slice(None)


class Sweeps(NamedTuple):
    """S21 of each look, as the mean of its readings."""

    frequency_hz: NDArray[np.float64]
    """The (F,) frequencies at the array."""
    s21: NDArray[np.complex128]
    """(looks, F) complex. It is NaN for a look that is not good, or is damaged."""


def read_sweeps(path: str | os.PathLike[str], looks: slice = _ALL) -> Sweeps:
    """The S21 of all of a log's looks, or of a run of them, row for row with `read_log`'s."""
    log = read_log(path, looks)
    if log.header.sweep_hz is None:
        raise ValueError(f"{path} holds powers alone; only a network analyser's log has S21")
    dtype, start = SWEEPS.dtype(log.header), looks.indices(log.counts["look"])[0]
    if len(log.looks) * dtype.itemsize > MOST_COMPRESSION * log.path.stat().st_size:
        raise ValueError(f"{path} claims more sweeps than its size can hold")
    rows = np.empty(len(log.looks), dtype)
    with hdf5.open_file(log.path) as file:
        group = hdf5.open_group(file.id, SWEEPS.group.rstrip("/"))
        for name in dtype.names or ():
            hdf5.read_rows(group, name, log.capacity, start, rows[name])
    # The time ties a sweep to its look, should a power cut have kept one and not the other.
    sound = (checksums(rows, start) == rows["crc32"]) & (rows["time"] == log.looks.time)
    return Sweeps(log.header.sweep_hz, np.where(sound[:, None], rows["s21"], np.nan))
