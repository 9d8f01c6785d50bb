"""The tables that `export` writes, for one log, for many scenes and for a campaign."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...data import Log, read_log
from ...data.exchange.exporting import codebook_columns, joined_tables, s21_columns, table_columns
from ...data.log.manifest import read_manifest
from ...data.log.series import series
from ...data.readings import readings_in
from ..bench.file import ENDS
from .many_logs import analyse_many
from .one_log import analyse
from .result import Result

Columns = dict[str, Any]
_ROW_TABLES = ("looks", "reference", "checks", "estimates")  # fields of `Log`, which may be empty


def log_table(log: Log, table: str, path: Path, method: str | None, **options: Any) -> Columns:
    """One table of a log. Of many scenes, it has the rows of each scene in turn."""
    if table == "codebook":
        if log.codebook is None:
            raise ValueError(f"{log.path} was not imported with a codebook")
        return codebook_columns(log.codebook, path)
    if table == "s21":
        return s21_columns(log)
    if table in _ROW_TABLES:
        return table_columns(log, table, path)
    results = [result for (result,) in analyse_many([log.path], [method], **options)]
    if not log.has_scenes:
        if results[0].estimate is None:
            raise ValueError(results[0].message)
        return _of_result(log, results[0], table)
    stored = readings_in(log)
    return joined_tables(
        ({"scene": result.scene}, _of_result(stored.log_of(k), result, table))
        for k, result in enumerate(results)
    )


def campaign_table(
    folder: Path, table: str, path: Path, method: str | None, **options: Any
) -> Columns:
    """The rows of each run in turn, after the name of its log and the values that set it apart."""
    return joined_tables(_of_runs(folder, table, path, method, **options))


def all_results(log: Log, method: str | None, **options: Any) -> Columns:
    """The result, the beam and the covariance, for the formats that hold matrices."""
    result = analyse(log, method, **options)
    columns = result.row()
    for prefix, end, own in zip(log.header.ends, log.ends, (result, result.transmit), strict=False):
        assert own is not None
        assert own.estimate is not None
        fitted = {"beam": own.estimate.beam, "covariance": own.estimate.covariance}
        columns |= {prefix + name: each for name, each in (_elements(end, own) | fitted).items()}
    return columns


def _of_runs(
    folder: Path, table: str, path: Path, method: str | None, **options: Any
) -> Iterator[tuple[Columns, Columns]]:
    runs = read_manifest(folder)
    labels = {
        file: {"log": file.name} | run["values"]
        for run in runs
        for file in series(folder / Path(run["log"]).name)
    }
    if not labels:
        raise ValueError(f"no run of the campaign in {folder} has begun")
    if table in ("beam", "result"):
        results = analyse_many(labels, [method], **options)
        for file, (result,) in zip(labels, results, strict=True):
            log = read_log(file, slice(0)) if result.estimate else None
            yield labels[file], _of_result(log, result, table)
        return
    for file, values in labels.items():
        log = read_log(file)
        if table not in _ROW_TABLES or len(getattr(log, table)):
            yield values, log_table(log, table, path, method)


def _of_result(log: Log | None, result: Result, table: str) -> Columns:
    if table == "result":
        return {name: [value] for name, value in result.row().items() if value is not None}
    if log is None or not result.transmit:
        return _elements(log, result) if log else {}
    ends = zip(ENDS, log.ends, (result, result.transmit), strict=True)
    return joined_tables(({"end": name}, _elements(end, own)) for name, end, own in ends)


def _elements(log: Log, result: Result) -> Columns:
    """A row for each, with what the hardware must apply: the conjugate of the weights."""
    if (beam := result.commanded) is None:
        return {}
    positions = log.header.positions
    return {
        "element": np.arange(len(positions)),
        "channel": log.header.channels,
        "x_wavelengths": positions[:, 0],
        "y_wavelengths": positions[:, 1],
        "phase_deg": np.degrees(-np.angle(beam.weights)).round(6) % 360,
        "amplitude": (np.abs(beam.weights) * np.sqrt(len(positions))).round(6),
        "phase_state": beam.phase_states,
        "gain_state": beam.gain_states,
    } | ({} if beam.beam_number is None else {"beam": np.full(len(positions), beam.beam_number)})
