"""Looks, campaigns and patterns as pandas tables and xarray datasets."""

import os
from collections.abc import Iterable
from importlib import import_module
from typing import Any

import numpy as np

from ...data import Log, Pattern, read_log, read_pattern, read_sweeps
from ...data.log.layout import LOOKS
from ...data.pattern.reader import is_pattern
from ...data.saving import expanded
from ...data.units import to_dbm
from ..analysis.campaign import Campaign
from ..analysis.patterns.result import PatternResult
from ..analysis.result import Result
from .campaigns.reading import campaign_of

Source = str | os.PathLike[str] | Log | Result | Pattern | PatternResult | Iterable[Result]
Variables = dict[str, tuple[list[str], Any]]  # each with its axes


def to_xarray(source: Source) -> Any:
    """An `xarray.Dataset` of a run's looks, of a pattern, or of a campaign's results.

    Args:
        source: a log, a pattern file or a campaign's folder; or what measuring or reading one gave.
            A campaign's axes are the keys that it sweeps if they tell its runs apart, else `log`.
    """
    xarray, found = _library("xarray"), _opened(source)
    if isinstance(found, Log | Pattern):
        variables, coordinates = _variables(found)
        facts = {"frequency_hz": found.header.frequency_hz, "notes": found.header.notes}
        return xarray.Dataset(variables, coordinates, facts)
    frame, keys = _of_runs(found), found.keys
    for key in keys:  # a list, such as a field of view, cannot label an axis
        frame[key] = [str(value) if isinstance(value, list) else value for value in frame[key]]
    is_grid = keys and not frame.duplicated(keys).any() and frame[keys].notna().all(axis=None)
    return frame.set_index(keys if is_grid else "log").to_xarray()


def to_pandas(source: Source) -> Any:
    """A `pandas.DataFrame` with a row for each look, each reading of a pattern, or each run.

    `source` is as for `to_xarray`, which also keeps what a look has for each element. Any cross
    polarisation is in the columns `cross_…`. Times are in UTC.
    """
    found = _opened(source)
    if isinstance(found, Campaign):
        return _of_runs(found)
    variables, coordinates = _variables(found)
    sizes = dict(zip(variables["power"][0], np.shape(variables["power"][1]), strict=True))
    columns = {
        name: np.broadcast_to(
            np.reshape(values, [size if axis in axes else 1 for axis, size in sizes.items()]),
            tuple(sizes.values()),
        ).ravel()
        for name, (axes, values) in (coordinates | variables).items()
        if set(axes) <= sizes.keys()
    }
    return _library("pandas").DataFrame(columns)


def _opened(source: Source) -> Log | Pattern | Campaign:
    if isinstance(source, Result | PatternResult):
        source = source.log if isinstance(source, Result) else source.pattern.path
    if isinstance(source, Log | Pattern):
        return source
    if not isinstance(source, str | os.PathLike) or (path := expanded(source)).is_dir():
        return campaign_of(source)
    return read_pattern(path) if is_pattern(path) else read_log(path)


def _of_runs(campaign: Campaign) -> Any:
    runs = zip(campaign.values, campaign.results, strict=True)
    return _library("pandas").DataFrame([{"log": row["log"]} | apart | row for apart, row in runs])


def _variables(found: Log | Pattern) -> tuple[Variables, Variables]:
    """The readings, and the coordinates that label them."""
    variables, coordinates = _of_log(found) if isinstance(found, Log) else _of_pattern(found)
    axes, seconds = variables["time"]
    variables["time"] = axes, (seconds * 1e6).astype("timedelta64[us]") + np.datetime64(0, "us")
    x, y = found.header.positions.T
    return variables, coordinates | {
        "x_wavelengths": (["element"], x),
        "y_wavelengths": (["element"], y),
    }


def _of_log(log: Log) -> tuple[Variables, Variables]:
    if log.has_scenes:
        raise ValueError(
            f"{log.path} holds many scenes; export it, or give the results of `analyse_many`"
        )
    variables = {
        name: (LOOKS.describe(name)[0], log.looks[name]) for name in LOOKS.columns(log.header)
    }
    variables[f"power_{log.header.unit.lower()}"] = ["look"], to_dbm(log.looks.power)
    numbers = log.header.first_look + np.arange(len(log.looks))
    coordinates: Variables = {"look": (["look"], numbers)}
    if log.header.sweep_hz is not None and len(log.looks) == log.counts["look"]:
        sweeps = read_sweeps(log.path, slice(len(log.looks)))
        variables["s21"] = ["look", "frequency_hz"], sweeps.s21
        coordinates["frequency_hz"] = ["frequency_hz"], log.header.sweep_hz
    return variables, coordinates


def _of_pattern(pattern: Pattern) -> tuple[Variables, Variables]:
    axes, grid = pattern.axes, ["angle", "beam", "frequency_hz"]
    variables: Variables = {
        "level_db": (grid, pattern.level_db),
        "power": (grid, pattern.power),
        "status": (grid[:2], pattern.status),
        "time": (grid[:2], pattern.time),
        "weights": (["beam", "element"], axes.weights),
    }
    if pattern.s21 is not None:
        variables["s21"] = grid, pattern.s21
    for name, values in pattern.cross_readings().items():
        variables[f"cross_{name}"] = grid[: values.ndim], values
    coordinates: Variables = {
        "azimuth_deg": (["angle"], axes.angles_deg[:, 0]),
        "elevation_deg": (["angle"], axes.angles_deg[:, 1]),
        "beam": (["beam"], list(axes.names)),
        "beam_azimuth_deg": (["beam"], axes.aims_deg[:, 0]),
        "beam_elevation_deg": (["beam"], axes.aims_deg[:, 1]),
        "frequency_hz": (["frequency_hz"], pattern.frequencies_hz),
    }
    return variables, coordinates


def _library(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        raise ImportError(f"{name} is not installed; run `python -m pip install {name}`") from None
