"""A calibration from sweeps that were measured earlier, with no bench connected."""

import json
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...data import Header
from ...data.log.journal import Journalled
from ...data.saving import absolute, drafted, locked
from ...estimators import LearntResponse
from ...estimators.calibration.learning import (
    Verdict,
    checked_sweeps,
    learnt_from,
    left_out_verdict,
)
from ..analysis.scene_matrix import gather_scenes
from ..bench.calibration_file import (
    SAME_FREQUENCY,
    SAME_POSITION,
    CalibratedArray,
    Calibration,
    calibration_of,
)
from ..bench.file import Bench
from ..notebook import shows_progress
from ..wording import gigahertz

PathLike = str | os.PathLike[str]

POOR_PREDICTION_DB = 2.5  # as poorly as a real array follows its nominal model
CLEARLY_BETTER = 0.9  # of the nominal model's error: a smaller gain may be chance


@shows_progress("Learning the response")
def calibrate_from(
    logs: PathLike | Iterable[PathLike],
    out: PathLike = "calibration.json",
    *,
    bench: Bench | PathLike | None = None,
    labels: Mapping[str, str] | None = None,
) -> Calibration:
    """Learn the array's response from earlier sweeps, into a new calibration file.

    `residual_db` and `nominal_residual_db` of the result say how well the learnt response and
    ideal elements predict sweeps that were left out.

    Args:
        logs: logs, pattern files, folders or wildcards. Each scene should have one main path
            that stands still.
        bench: the bench that will use it. It supplies what imported logs do not state.
        labels: to keep with it, over those of the logs and the bench.
    """
    target = absolute(out)
    bench = None if bench is None else Bench.of(bench).one_end()
    with locked(target), drafted(target) as draft:
        found = gather_scenes([logs] if isinstance(logs, str | os.PathLike) else logs)
        log = _of_one_array(found.files)
        header = _completed(log, bench)
        azimuth, elevation = found.directions_deg.T
        sweeps = checked_sweeps(
            found.weights, found.power, header.positions, azimuth, elevation, found.below_floor
        )
        verdict, response = left_out_verdict(sweeps), learnt_from(sweeps)
        known = int(np.isfinite(sweeps.known[:, 0]).sum())
        unused = np.flatnonzero(~sweeps.looks.any(axis=0)).tolist()
        calibration = Calibration.from_responses(
            {header.frequency_hz: response},
            header,
            identities=log.identities,
            array=dict(CalibratedArray.of(header)) | {"muted_elements": unused},
            labels=log.labels | (bench.labels if bench else {}) | dict(labels or {}),
            limits=bench and bench.calibration_limits,
            residual_db=verdict.learnt_db,
            nominal_residual_db=round(verdict.nominal_db, 4),
            looks=len(sweeps.amplitude),
            logs=[_as_seen_from(target, file.path) for file in found.files],
            notes=list(_notes(len(sweeps), known, verdict, response)),
            warnings=list(_warnings(len(found.power) - len(sweeps), verdict, response)),
        )
        draft.write_text(calibration.text, encoding="utf-8")
    return calibration


def _of_one_array(logs: Sequence[Journalled]) -> Journalled:
    """The log that says most about the array, once it is clear that all are of the same one."""
    arrays: dict[object, Journalled] = {}
    for log in logs:
        if log.is_tracking:
            raise ValueError(f"{log.path} follows a moving source, so it is not one scene")
        if log.header.transmit:
            raise ValueError(f"{log.path} steers two arrays; learn from sweeps of one end (--end)")
        if (array := CalibratedArray.of(log.header)).driver:
            states = (calibration := calibration_of(log.header)) and calibration.states
            arrays.setdefault((array, log.identities.get("array"), states and states.shifter), log)
    if len(arrays) > 1:
        first, second, *_ = arrays.values()
        raise ValueError(
            f"{first.path} and {second.path} differ in the array's identity, driver, wiring, phase "
            "sign, muted elements or calibrated states; learn from logs of one array, set up in "
            "one way"
        )
    return next(iter(arrays.values()), logs[0])


def _completed(log: Journalled, bench: Bench | None) -> Header:
    """The log's header, with the bench's frequency and array settings where it has none."""
    header = log.header
    if bench is None:
        return header
    if abs(header.frequency_hz / bench.frequency_hz - 1) > SAME_FREQUENCY:  # false for NaN
        raise ValueError(
            f"{log.path} was measured at {gigahertz(header.frequency_hz)}, but the bench file "
            f"is for {gigahertz(bench.frequency_hz)}"
        )
    if header.positions.shape != bench.positions.shape or (
        np.ptp(header.positions - bench.positions, axis=0).max() > SAME_POSITION
    ):
        raise ValueError(
            f"{log.path} and the bench file have different element positions (rows, columns or "
            "spacing); correct the bench file, or import the sweeps again with its geometry"
        )
    settings = {"array": bench.array.model_dump(mode="json")} | log.settings
    return replace(header, frequency_hz=bench.frequency_hz, settings=json.dumps(settings))


def _as_seen_from(out: Path, log: Path) -> str:
    log = log.absolute()
    return (log.relative_to(out.parent) if log.is_relative_to(out.parent) else log).as_posix()


def _notes(scenes: int, known: int, verdict: Verdict, response: LearntResponse) -> Iterator[str]:
    yield f"Learnt from {scenes:,} scenes, {known:,} of them with a known direction."
    yield (
        f"Sweeps that were left out are predicted within {verdict.learnt_db:.2f} dB rms, against "
        f"{verdict.nominal_db:.2f} dB for the nominal model (the median of {verdict.scenes:,})."
    )
    covered = response.prior > response.prior.max() / 2
    spans = (
        f"{name} {angles[covered].min():+.0f}° to {angles[covered].max():+.0f}°"
        for name, angles in (
            ("azimuth", response.azimuth_deg),
            ("elevation", response.elevation_deg),
        )
        if np.ptp(angles)
    )
    yield (
        f"With a margin of about half a beamwidth, the scenes cover {' and '.join(spans)}. "
        "Beyond that, the response is less sure."
    )


def _warnings(unused: int, verdict: Verdict, response: LearntResponse) -> Iterator[str]:
    if verdict.learnt_db > POOR_PREDICTION_DB:
        yield (
            "The learnt response predicts the sweeps poorly. Check the element positions and the "
            "sign of any directions, and learn from steady scenes in line of sight."
        )
    elif verdict.learnt_db > CLEARLY_BETTER * verdict.nominal_db:
        yield (
            "The learnt response is not clearly better than the nominal model. Either the array is "
            "nearly ideal, or the scenes are too few."
        )
    if not response.anchored:
        yield (
            "The array is far from ideal, and the sweeps do not show where boresight is. Beams are "
            "found, but every direction may be shifted, so do not steer by angle. Add a sweep of "
            "random phases whose direction is known."
        )
    if response.is_partial:
        yield (
            "These looks show only a part of the array, so other beams are predicted poorly. Sweep "
            f"with at least {2 * len(response.positions)} different looks of random phases."
        )
    if unused:
        yield f"{unused:,} scenes had too few good readings, and were not used."
