"""Writes a log's readings, and results from them, for spreadsheets, NumPy and MATLAB."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..log.layout import Status
from ..log.reader import Log, Rows
from ..saving import drafted, locked, write_columns
from ..units import to_dbm
from .arrays import ARRAY_SUFFIXES, RESULT_PREFIX, flatten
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
    columns = table_columns(log, "looks", path)
    if path.suffix.lower() == ".csv":
        export_table(path, columns | setup_columns(log), replace)
    else:
        known = {RESULT_PREFIX + name: value for name, value in results.items()}
        about = {"positions": log.header.positions, "setup": setup_text(log)}
        export_table(path, columns | about | known, replace)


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


def table_columns(log: Log, table: str, path: Path) -> dict[str, NDArray[Any]]:
    """One of a log's tables as arrays, with its matrices split up if the path is a CSV file's."""
    if not len(rows := getattr(log, table)):
        raise ValueError(f"{log.path} has nothing to export in its {table} table")
    arrays = {
        "azimuth_deg": rows.azimuth_deg,
        "elevation_deg": rows.elevation_deg,
        "power_dbm": to_dbm(rows.power),
        "power_w": rows.power,
    }
    if table == "estimates":
        arrays = {"looks": rows.looks} | arrays
        arrays |= {"loss_bound_db": rows.loss_bound_db, "weights": rows.beam}
    else:
        arrays |= _measured(rows)
    if path.suffix.lower() != ".csv":
        return arrays
    return dict(pair for name, array in arrays.items() for pair in flatten(name, array))


def _measured(looks: Rows) -> dict[str, NDArray[Any]]:
    """What says nothing is left out."""
    names = np.array([status.name.lower() for status in Status])
    arrays = {"status": names.take(looks.status, mode="clip"), "unix_time_s": looks.time}
    if looks.serving.any():
        arrays["serving"] = looks.serving
    arrays["weights"] = looks.weights
    if not np.array_equal(looks.readings, looks.power[:, None], equal_nan=True):
        arrays["readings_w"] = looks.readings
    if (looks.phase_states >= 0).any():
        arrays |= {"phase_states": looks.phase_states, "gain_states": looks.gain_states}
    return arrays
