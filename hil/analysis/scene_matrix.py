"""Many logs as one matrix of powers, with a row for each scene and a column for each beam."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ...data import Header
from ...data.log.journal import Journalled
from ...data.log.layout import MAX_INPUT_CELLS
from ...data.log.scenes import Scenes, beam_keys
from ...data.readings import read_readings
from ...estimators.geometry import Complex, Real
from ..bench.calibration_file import SAME_FREQUENCY
from ..wording import gigahertz
from .many_logs import find_logs, require_present


@dataclass(frozen=True, eq=False)
class SceneMatrix:
    """Scenes that one array measured at one frequency."""

    files: tuple[Journalled, ...]  # that the scenes are from
    weights: Complex  # (L, N) every different beam, in order of first use
    power: Real  # (S, L) watts, the mean of any repeats; NaN where missing
    below_floor: NDArray[np.bool_]  # (S, L) true where a missing power was too weak to read
    directions_deg: Real  # (S, 2) azimuth and elevation of the source; NaN where not known


def gather_scenes(sources: Iterable[str | os.PathLike[str]]) -> SceneMatrix:
    """Every scene in some logs, pattern files, folders or wildcards. A plain log is one scene."""
    for path in (paths := find_logs(sources)):
        require_present(path)
    found = [read_readings(path) for path in paths]
    for each in found:
        _require_same_array(found[0].header, each.header, paths[0], each.file.path)
        if not np.isfinite(each.beams.weights).all():
            raise ValueError(
                f"{each.file.path} does not say what its beams' weights are; import it again with "
                "the array's size, and with --codebook if the beams have only numbers"
            )
    books, parts = [each.beams.weights for each in found], [each.scenes for each in found]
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
    weights = np.empty((len(column_of), books[0].shape[1]), complex)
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
    files = tuple(replace(each.file, header=each.header) for each in found)
    power, weak = joined.matrices(len(weights))
    return SceneMatrix(files, weights, power, weak, joined.directions_deg)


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
