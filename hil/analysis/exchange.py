"""Other people's files in and out: the data package, given the geometry and the estimators."""

import logging
import math
import os
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...data import Log, read_log
from ...data.exchange.exporting import check_target, export_looks, export_table, table_columns
from ...data.exchange.importing import Geometry, Imported, import_sweep
from ...data.exchange.options import Choices
from ...data.log.layout import check_limits
from ...estimators import Estimate, grid_positions, steer
from .one_log import analyse, commanded, has_signal
from .result import Result

TABLES = ("looks", "beam", "result", "reference", "checks", "estimates")


def import_log(
    source: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    rows: int | None = None,
    columns: int | None = None,
    spacing_wavelengths: float | None = None,
    positions: ArrayLike | None = None,
    **choices: Any,
) -> Imported:
    """Turn a table, an .npz or .mat file, or a folder of traces into a new log.

    Args:
        rows, columns, spacing_wavelengths: the array, if it is a grid.
        positions: (N, 2) in wavelengths, if it is not.
        choices: the flags of `beambench import`, such as `power="pRx", unit="dBm"`.
    """
    if positions is None:
        geometry = _grid(rows, columns, spacing_wavelengths)
    elif rows is columns is spacing_wavelengths is None:
        geometry = Geometry(np.asarray(positions, float), steer)
    else:
        raise ValueError("give the array either as a grid or by its positions (--bench), not both")
    return import_sweep(Path(source), Path(out), geometry, Choices(**choices))


def _grid(rows: int | None, columns: int | None, spacing: float | None) -> Geometry:
    shape = 4 if rows is None else rows, 4 if columns is None else columns
    if min(shape) < 1 or not (spacing is None or 0 < spacing < math.inf):
        raise ValueError("--rows, --columns and --spacing must be above 0")
    check_limits(math.prod(shape), 1)
    flags = {"--rows": rows, "--columns": columns, "--spacing": spacing}
    unsaid = [flag for flag, value in flags.items() if value is None]
    spacing = spacing or 0.5
    text = f"the array is {shape[0]}x{shape[1]} at {spacing:g} wavelength ({', '.join(unsaid)})"
    assumed = text if unsaid else ""
    return Geometry(grid_positions(*shape, spacing), steer, assumed, len(unsaid) < len(flags))


def export_log(
    log: str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    table: str = "looks",
    method: str | None = None,
    force: bool = False,
) -> Path:
    """Write a log's looks, best beam or result as .csv, .npz or .mat, and return the path.

    Args:
        out: its suffix chooses the format. By default, a CSV file beside the log.
        table: one of TABLES. In .npz and .mat, the looks come with the result and the beam.
        method: the estimator, if not the run's.
        force: replace an existing file.
    """
    if table not in TABLES:
        raise ValueError(f"--table must be one of {', '.join(TABLES)}, not {table!r}")
    opened = read_log(log)
    ending = ".csv" if table == "looks" else f"-{table}.csv"
    path = opened.path.with_name(opened.path.stem + ending) if out is None else Path(out)
    if path.exists() and path.samefile(opened.path):
        raise ValueError(f"{path} is the log itself; choose another name with --out")
    check_target(path, force)
    for warning in opened.warnings:
        logging.getLogger(__name__).warning(warning)
    if table == "looks":
        wanted = path.suffix.lower() != ".csv" and has_signal(opened.looks)
        export_looks(opened, path, _all_results(opened, method) if wanted else {}, force)
    elif table == "beam":
        export_table(path, _beam_table(opened, _analysed(opened, method)[1]), force)
    elif table == "result":
        row = _analysed(opened, method)[0].row()
        export_table(path, {name: [row[name]] for name in row if row[name] is not None}, force)
    else:
        export_table(path, table_columns(opened, table, path), force)
    return path


def _analysed(log: Log, method: str | None) -> tuple[Result, Estimate]:
    result = analyse(log, method)
    assert result.estimate is not None
    return result, result.estimate


def _all_results(log: Log, method: str | None) -> dict[str, Any]:
    result, found = _analysed(log, method)
    fitted = {"beam": found.beam, "covariance": found.covariance}
    return result.row() | _beam_table(log, found) | fitted


def _beam_table(log: Log, found: Estimate) -> dict[str, Any]:
    """A row an element, with what the hardware must apply: the conjugate of the weights."""
    beam, positions = commanded(log, found), log.header.positions
    return {
        "element": np.arange(len(positions)),
        "channel": log.header.channels,
        "x_wavelengths": positions[:, 0],
        "y_wavelengths": positions[:, 1],
        "phase_deg": np.degrees(-np.angle(beam.weights)).round(6) % 360,
        "amplitude": (np.abs(beam.weights) * np.sqrt(len(positions))).round(6),
        "phase_state": beam.phase_states,
        "gain_state": beam.gain_states,
    }
