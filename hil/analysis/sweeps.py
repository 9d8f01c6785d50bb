"""Many logs as one matrix of powers, with a row a scene and a column a beam."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ...data import Header, Log, Status, read_log
from ...data.log.layout import MAX_INPUT_CELLS
from ...data.log.scenes import MANY_SCENES, Codebook, Scenes, beam_keys, read_scenes
from ...estimators.model.geometry import Complex, Real
from .many_logs import find_logs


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
    """Every scene in some logs, folders or patterns. An ordinary log is one scene."""
    paths = find_logs(sources)
    first, books, parts = read_log(paths[0], slice(0)), [], []
    for path in paths:
        _require_same_array(first, log := read_log(path))
        book, scenes = read_scenes(path) if log.header.kind == MANY_SCENES else _one_scene(log)
        books.append(book.weights)
        parts.append(scenes)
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
    weights = np.empty((len(column_of), len(first.header.positions)), complex)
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
    return Sweeps(first.header, weights, power, weak, joined.directions_deg, logs)


def _one_scene(log: Log) -> tuple[Codebook, Scenes]:
    looks = log.looks[log.looks.status != Status.DAMAGED]
    numbers = np.arange(len(looks), dtype=np.int32)
    angles = np.column_stack([looks.azimuth_deg, looks.elevation_deg])
    source = np.array([_source_deg(log)], float)
    scenes = Scenes(
        np.array([log.path.stem]), source, 0 * numbers, numbers, looks.power, looks.status
    )
    return Codebook(numbers.astype(str), looks.weights, angles), scenes


def _source_deg(log: Log) -> list[float | None]:
    """As a positioner read it, or as the bench file's labels or the import stated it."""
    if turned := log.latest("positioner"):
        return [turned["azimuth_deg"], turned["elevation_deg"]]
    labels = log.settings.get("labels", {})
    stated = [labels.get("source_azimuth_deg"), labels.get("source_elevation_deg", 0.0)]
    if all(isinstance(angle, int | float) for angle in stated):
        return stated
    return list(log.latest("imported").get("source_deg", [None, None]))


def _require_same_array(first: Log, other: Log) -> None:
    one, two = first.header, other.header
    if abs(one.frequency_hz - two.frequency_hz) > 1e-6 * one.frequency_hz:  # false if one is NaN
        raise ValueError(
            f"{first.path} was measured at {one.frequency_hz / 1e9:g} GHz and {other.path} at "
            f"{two.frequency_hz / 1e9:g} GHz; use logs of one frequency"
        )
    if one.positions.shape != two.positions.shape or not np.allclose(one.positions, two.positions):
        raise ValueError(f"{first.path} and {other.path} are sweeps of different arrays")
