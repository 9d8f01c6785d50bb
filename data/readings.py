"""One reader for a log, a log of scenes and a pattern: readings by scene, beam and frequency."""

import os
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from .log.layout import LOOKS, Header, Status
from .log.reader import Log, read_log, read_sweeps
from .log.scenes import NamedBeams, Scenes, read_scenes
from .pattern.reader import Pattern, is_pattern, read_axes, read_pattern

File = TypeVar("File", bound=Log | Pattern, covariant=True)


@dataclass(frozen=True, eq=False)
class StoredReadings(Generic[File]):
    """A file's readings. A plain log is one scene, and so is each angle of a pattern."""

    file: File  # with its path and its journal
    header: Header  # its frequency is that of `scenes.power`
    beams: NamedBeams
    scenes: Scenes  # each reading's scene and beam, and its power at that frequency
    frequencies_hz: NDArray[np.float64]  # all that were read

    def across_band(self) -> NDArray[Any]:
        """(R, F) each reading at every frequency: complex S21 if it was measured, else watts."""
        if isinstance(self.file, Pattern):
            whole = read_pattern(self.file.path)
            values = whole.power if whole.s21 is None else whole.s21
            return values.reshape(-1, len(self.frequencies_hz))
        if self.header.sweep_hz is None:
            return self.scenes.power[:, None]
        looks = self.file.looks
        return np.asarray(read_sweeps(self.file.path, slice(len(looks))).s21[_sound(self.file)])

    def log_of(self: "StoredReadings[Log]", scene: int) -> Log:
        """One scene as an ordinary log, in memory."""
        log, scenes, part = self.file, self.scenes, self.scenes.readings_of(scene)
        if not log.has_scenes:
            return log
        rows = self.beams.looks(
            log.header, scenes.beam[part], scenes.power[part], scenes.status[part]
        )
        header, counts = replace(log.header, kind=Header.kind), log.counts | {LOOKS.axis: len(rows)}
        return replace(log, header=header, looks=rows, capacity=len(rows), counts=counts)


def read_readings(path: str | os.PathLike[str]) -> StoredReadings[Log | Pattern]:
    """The readings of any file that beambench measures or imports."""
    if is_pattern(path):
        return _of_pattern(read_pattern(path, [read_axes(path).carrier]))
    return readings_in(read_log(path))


def readings_in(log: Log) -> StoredReadings[Log]:
    """The same for a log that is already open."""
    header = log.header
    frequencies_hz = np.array([header.frequency_hz]) if header.sweep_hz is None else header.sweep_hz
    if log.has_scenes:
        return StoredReadings(log, header, *read_scenes(log.path), frequencies_hz)
    looks = log.looks[_sound(log)].view(np.recarray)
    numbers = np.arange(len(looks), dtype=np.int32)
    aims = np.column_stack([looks.azimuth_deg, looks.elevation_deg])
    beams, source = NamedBeams(numbers.astype(str), looks.weights, aims), [_source_deg(log)]
    scenes = Scenes(
        np.array([""]), np.array(source, float), 0 * numbers, numbers, looks.power, looks.status
    )
    return StoredReadings(log, header, beams, scenes, frequencies_hz)


def _of_pattern(pattern: Pattern) -> StoredReadings[Pattern]:
    """`pattern` holds only the frequency for which the beams were made."""
    axes, power = pattern.axes, pattern.power.ravel()
    angle, beam = np.indices(axes.shape[:2], np.int32).reshape(2, -1)
    status = np.where(np.isnan(power), Status.UNREADABLE, Status.GOOD).astype(np.int8)
    status[pattern.status.ravel() == Status.BELOW_FLOOR] = Status.BELOW_FLOOR
    names = np.arange(len(axes.angles_deg)).astype(str)
    return StoredReadings(
        pattern,
        replace(axes.header, frequency_hz=float(pattern.frequencies_hz[0])),
        NamedBeams(np.array(axes.names), axes.weights, axes.aims_deg),
        Scenes(names, axes.angles_deg, angle, beam, power, status),
        axes.frequencies_hz,
    )


def _sound(log: Log) -> NDArray[np.bool_] | slice:
    """The looks that are not damaged; as a slice if all are, which copies nothing."""
    sound = np.asarray(log.looks.status != Status.DAMAGED)
    return slice(None) if sound.all() else sound


def _source_deg(log: Log) -> tuple[float | None, ...]:
    """As a positioner read it, or as the bench file's labels or the import stated it."""
    if turned := log.positioner_deg:
        return turned
    labels = log.labels
    stated = labels.get("source_azimuth_deg"), labels.get("source_elevation_deg", 0.0)
    if all(isinstance(angle, int | float) for angle in stated):
        return stated
    return tuple(log.latest("imported").get("source_deg", (None, None)))
