"""Many logs as one matrix of powers, with a row for each scene and a column for each beam."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ...data import Header, Log, Status, read_log
from ...data.log.layout import MANY_SCENES, MAX_INPUT_CELLS
from ...data.log.scenes import Scenes, beam_keys, read_scenes
from ...data.pattern.reader import Pattern, is_pattern, read_pattern
from ...estimators.geometry import Complex, Real
from ..bench.calibration_band import gigahertz
from ..bench.calibration_file import SAME_FREQUENCY
from .many_logs import find_logs, require_present


@dataclass(frozen=True, eq=False)
class Sweeps:
    """Scenes that one array measured at one frequency."""

    header: Header  # of the first log
    weights: Complex  # (L, N) every different beam, in order of first use
    power: Real  # (S, L) watts, the mean of any repeats; NaN where missing
    below_floor: NDArray[np.bool_]  # (S, L) true where a missing power was too weak to read
    directions_deg: Real  # (S, 2) azimuth and elevation of the source; NaN where not known
    logs: tuple[Path, ...]  # (S,) the log that each scene is from


def gather_sweeps(sources: Iterable[str | os.PathLike[str]]) -> Sweeps:
    """Every scene in some logs, pattern files, folders or wildcards. A plain log is one scene."""
    for path in (paths := find_logs(sources)):
        require_present(path)
    headers, books, parts = zip(*map(_scenes_in, paths), strict=True)
    for path, header in zip(paths, headers, strict=True):
        _require_same_array(headers[0], header, paths[0], path)
    column_of: dict[bytes, int] = {}
    columns = [
        np.array([column_of.setdefault(key, len(column_of)) for key in beam_keys(book)], np.int32)
        for book in books
    ]
    counts = [len(part.names) for part in parts]
    if sum(counts) * len(column_of) > MAX_INPUT_CELLS:
        raise ValueError(
            f"these {sum(counts):,} scenes use {len(column_of):,} different beams, which is over "
            f"the limit of {MAX_INPUT_CELLS:,} pairs; use fewer logs, or the same beams in each"
        )
    weights = np.empty((len(column_of), len(headers[0].positions)), complex)
    weights[np.concatenate(columns)] = np.concatenate(books)
    starts = np.cumsum(counts) - counts
    joined = Scenes(
        np.concatenate([part.names for part in parts]),
        np.concatenate([part.directions_deg for part in parts]),
        np.concatenate([part.scene + start for part, start in zip(parts, starts, strict=True)]),
        np.concatenate([column[part.beam] for part, column in zip(parts, columns, strict=True)]),
        np.concatenate([part.power for part in parts]),
        np.concatenate([part.status for part in parts]),
    )
    logs = tuple(path for path, count in zip(paths, counts, strict=True) for _ in range(count))
    power, weak = joined.matrices(len(weights))
    return Sweeps(headers[0], weights, power, weak, joined.directions_deg, logs)


def _scenes_in(path: Path) -> tuple[Header, Complex, Scenes]:
    """A file's header, its beams, and its readings of them."""
    if is_pattern(path):
        return _angles(read_pattern(path), path)
    log = read_log(path)
    if log.header.kind != MANY_SCENES:
        return log.header, *_one_scene(log)
    codebook, scenes = read_scenes(path)
    return log.header, codebook.weights, scenes


def _angles(pattern: Pattern, path: Path) -> tuple[Header, Complex, Scenes]:
    """Each angle of a pattern is a scene, at the frequency for which the beams were made."""
    axes = pattern.axes
    if not np.isfinite(axes.weights).all():
        raise ValueError(
            f"{path} does not say what its beams' weights are; import it again with the array's "
            "size, and with --codebook if the beams have only numbers"
        )
    angle, beam = np.indices(axes.shape[:2], np.int32).reshape(2, -1)
    power = pattern.power[:, :, axes.carrier].ravel()
    status = np.where(np.isnan(power), Status.UNREADABLE, Status.GOOD).astype(np.int8)
    status[pattern.status.ravel() == Status.BELOW_FLOOR] = Status.BELOW_FLOOR
    names = np.arange(len(axes.angles_deg)).astype(str)
    header = replace(axes.header, frequency_hz=float(axes.frequencies_hz[axes.carrier]))
    return header, axes.weights, Scenes(names, axes.angles_deg, angle, beam, power, status)


def _one_scene(log: Log) -> tuple[Complex, Scenes]:
    looks = log.looks[log.looks.status != Status.DAMAGED]
    numbers = np.arange(len(looks), dtype=np.int32)
    source = np.array([_source_deg(log)], float)
    scenes = Scenes(
        np.array([log.path.stem]), source, 0 * numbers, numbers, looks.power, looks.status
    )
    return looks.weights, scenes


def _source_deg(log: Log) -> list[float | None]:
    """As a positioner read it, or as the bench file's labels or the import stated it."""
    if turned := log.latest("positioner"):
        return [turned["azimuth_deg"], turned["elevation_deg"]]
    labels = log.settings.get("labels", {})
    stated = [labels.get("source_azimuth_deg"), labels.get("source_elevation_deg", 0.0)]
    if all(isinstance(angle, int | float) for angle in stated):
        return stated
    return list(log.latest("imported").get("source_deg", [None, None]))


def _require_same_array(one: Header, two: Header, first: Path, other: Path) -> None:
    if abs(one.frequency_hz - two.frequency_hz) > SAME_FREQUENCY * one.frequency_hz:  # NaN passes
        raise ValueError(
            f"{first} was measured at {gigahertz(one.frequency_hz)} and {other} at "
            f"{gigahertz(two.frequency_hz)}; use logs of one frequency"
        )
    if one.positions.shape != two.positions.shape or not np.allclose(one.positions, two.positions):
        raise ValueError(
            f"{first} and {other} are sweeps of different arrays; use logs of one array"
        )
