"""Writes a log's readings, and results from them, for spreadsheets, NumPy and MATLAB."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .arrays import ARRAY_SUFFIXES, RESULT_PREFIX, flatten
from .layout import Status
from .reader import Log
from .saving import drafted, locked, write_columns
from .setups import setup_columns, setup_text

_MAT_BYTES = 2**31


def check_target(path: Path, replace: bool) -> None:
    """Refuse before any work is done."""
    if path.suffix.lower() not in (".csv", *ARRAY_SUFFIXES):
        raise ValueError(f"cannot export to {path}; the name must end in .csv, .npz or .mat")
    if path.exists() and not replace:
        raise FileExistsError(f"{path} exists; choose another name with --out, or give --force")


def export_looks(log: Log, path: Path, results: Mapping[str, Any], replace: bool) -> None:
    """A CSV file holds the looks alone; the other formats hold the results too."""
    arrays = _look_arrays(log)
    if path.suffix.lower() == ".csv":
        columns = dict(pair for name, array in arrays.items() for pair in flatten(name, array))
        export_table(path, columns | setup_columns(log), replace)
    else:
        known = {RESULT_PREFIX + name: value for name, value in results.items()}
        about = {"positions": log.header.positions, "setup": setup_text(log)}
        export_table(path, arrays | about | known, replace)


def export_table(path: Path, columns: Mapping[str, Any], replace: bool) -> None:
    """Named columns or variables, in the format that the suffix names."""
    known = {name: value for name, value in columns.items() if value is not None}
    with locked(path), drafted(path, replace) as draft:
        if path.suffix.lower() == ".csv":
            write_columns(draft, known)
            return
        with draft.open("wb") as file:
            if path.suffix.lower() == ".npz":
                np.savez(file, **known)
                return
            from scipy.io import savemat

            if max(np.asarray(value).nbytes for value in known.values()) >= _MAT_BYTES:
                raise ValueError("a .mat variable holds under 2 GiB; read the log with h5read")
            savemat(file, known, oned_as="column")


def _look_arrays(log: Log) -> dict[str, NDArray[Any]]:
    """What people read comes first. What says nothing is left out."""
    looks = log.looks
    if not len(looks):
        raise ValueError(f"{log.path} holds no looks to export")
    arrays = {
        "azimuth_deg": looks.azimuth_deg,
        "elevation_deg": looks.elevation_deg,
        "power_dbm": 10 * np.log10(np.where(looks.power > 0, looks.power, np.nan)) + 30,
        "power_w": looks.power,
        "status": np.array([status.name.lower() for status in Status])[
            np.clip(looks.status, 0, Status.DAMAGED)
        ],
        "unix_time_s": looks.time,
        "weights": looks.weights,
    }
    if looks.serving.any():
        arrays["serving"] = looks.serving
    if not np.array_equal(looks.readings, looks.power[:, None], equal_nan=True):
        arrays["readings_w"] = looks.readings
    if (looks.phase_states >= 0).any():
        arrays |= {"phase_states": looks.phase_states, "gain_states": looks.gain_states}
    return arrays
