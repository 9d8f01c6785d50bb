"""The log: its tables, its header and its limits. See docs/reference/files.md."""

import json
import time
import zlib
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

FORMAT_VERSION = 1
# Rows with a beam's number or a second end. A release that knows only format 1 refuses them.
WIDE_FORMAT_VERSION = 2
# Limits far beyond any bench, so that a slip or a damaged file is refused before it fills memory.
MAX_ELEMENTS = 4096
MAX_ROWS = 10_000_000
MAX_READINGS_PER_LOOK = 10_000
MAX_SWEEP_POINTS = 10_001
MAX_LOG_BYTES = 8 * 2**30
MAX_TEXT_BYTES = 16 * 2**20
MAX_INPUT_BYTES = 512 * 2**20
MAX_INPUT_CELLS = 20_000_000
# Room that every log reserves: enough for a check, a plot and a night's events.
MAX_CHECK_LOOKS = 32
MAX_ESTIMATES = 1000
EVENT_BYTES = 32 * 2**10
# A stored answer has the whole covariance of up to so many elements, and else its strongest modes.
WHOLE_COVARIANCE, ANSWER_MODES = 64, 16
MANY_SCENES = "scenes"  # the `kind` of a log that holds them
RATIOS = "levels_are_ratios"  # a setting of the imported export of a network analyser's log
LEVEL_UNIT = "level_unit"  # the setting that holds the unit of the meter's levels
BEAM_TABLE = "beam_table"  # and the one that holds the beams of an array that is steered by number
NO_NUMBER = -1  # the `beam_number` of a beam that was set by its weights
TRANSMIT = "transmit_"  # before the name of whatever belongs to the transmitting end


class Status(IntEnum):
    """Why a look has, or lacks, a power."""

    GOOD = 0
    """The look has a power."""
    OVERLOAD = 1
    """The signal was too strong for the meter."""
    BELOW_FLOOR = 2
    """The signal was too weak for the meter."""
    UNREADABLE = 3
    """No reading could be had."""
    DAMAGED = 4
    """The row fails its checksum. The reader sets this status, and it is never stored."""


class Look(NamedTuple):
    """One row of measurements. Whatever is per element is in element order."""

    time: float
    """When the look was measured, in seconds since 1970, UTC."""
    power: float
    """The mean of its readings in watts. It is NaN unless the status is good."""
    status: int
    """A `Status`."""
    weights: ArrayLike
    """The (N,) complex weights, as the array realised them."""
    readings: ArrayLike = np.nan
    """The single readings, in watts."""
    azimuth_deg: float = np.nan
    """The azimuth to which the beam was steered, or NaN."""
    elevation_deg: float = np.nan
    """The elevation to which the beam was steered, or NaN."""
    phase_states: ArrayLike = -1
    """Each element's phase state, or -1 where it is unknown."""
    gain_states: ArrayLike = 0
    """Each element's gain state, or -1 where the element is muted."""
    serving: bool = False
    """Whether the look is of the best beam so far, and not a probe."""


class Snapshot(NamedTuple):
    """One row of estimates: what was believed after so many looks."""

    looks: int
    """How many looks the estimate is from."""
    azimuth_deg: float
    """The source's azimuth, or NaN."""
    elevation_deg: float
    """The source's elevation, or NaN."""
    power: float
    """The power predicted for the beam, in watts."""
    loss_bound_db: float
    """The most that the beam loses against the best one, 9 times in 10; or NaN."""
    beam: ArrayLike
    """The beam's (N,) complex weights."""


def _software() -> str:
    from importlib.metadata import version

    return f"beambench {version('beambench')}"


@dataclass(frozen=True, eq=False)
class Header:
    """What is known before the first look."""

    positions: NDArray[np.float64]
    """The elements' (N, 2) positions, in wavelengths."""
    kind: str = "imported"
    """How the looks were chosen: the sequence's kind, "imported" or "scenes"."""
    readings_per_look: int = 1
    """How many readings are averaged in a look."""
    frequency_hz: float = np.nan
    """The carrier frequency, or NaN if it is unknown."""
    seed: int = 0
    """The sequence's seed."""
    first_look: int = 0
    """How many looks the earlier files of a tracking run hold."""
    channels: NDArray[np.int64] | None = None
    """Each element's hardware channel. None means that they are in order."""
    notes: str = ""
    """The notes from the bench file."""
    bench: str = ""
    """The bench file as the user wrote it."""
    settings: str = "{}"
    """Every setting in force, defaults included, as JSON."""
    calibration: str = ""
    """The text of the calibration file in force."""
    software: str = field(default_factory=_software)
    """The name and version of the program that wrote the file."""
    created: float = field(default_factory=time.time)
    """When the file was created, in seconds since 1970, UTC."""
    sweep_hz: NDArray[np.float64] | None = None
    """A network analyser's frequencies. With any other meter it is None."""
    transmit: "Header | None" = None
    """With an array at each end, the header as it is for the transmitting one. It has its own
    `positions`, `channels`, `settings` and `calibration`."""

    @property
    def ends(self) -> "dict[str, Header]":
        """The header of each array, by what the names of its columns begin with."""
        return {"": self} | ({TRANSMIT: self.transmit} if self.transmit else {})

    @cached_property
    def is_wide(self) -> bool:
        """Whether the log has format 2, for two ends or for beams that have numbers."""
        numbered = BEAM_TABLE in self.settings and BEAM_TABLE in json.loads(self.settings)
        return numbered or self.transmit is not None

    @property
    def unit(self) -> str:
        """What people are shown levels in: dBm, dB of S21, or dBFS. Each has 1 mW as its zero."""
        stated = RATIOS in self.settings or LEVEL_UNIT in self.settings  # quicker than parsing
        settings = json.loads(self.settings) if stated else {}
        if self.sweep_hz is not None or settings.get(RATIOS):
            return "dB"
        return "dBFS" if settings.get(LEVEL_UNIT) == "dBFS" else "dBm"


NUMBERS = {
    "readings_per_look": int,
    "frequency_hz": float,
    "seed": int,
    "first_look": int,
    "created": float,
}
TEXTS = ("kind", "notes", "bench", "settings", "calibration", "software")
END_TEXTS = ("settings", "calibration")  # those of which each end has its own


def stored_text(header: Header, name: str) -> bytes:
    """One of the header's `TEXTS`, as the file holds it."""
    return str(getattr(header, name)).encode(errors="replace").rstrip(b"\0")


def stored_channels(header: Header) -> NDArray[np.int32]:
    """Each element's channel, as the file holds it."""
    in_order = np.arange(len(header.positions))
    return np.asarray(in_order if header.channels is None else header.channels, "<i4")


def header_checksum(header: Header) -> int:
    """The CRC-32 of the header's numbers, and then each end's positions, channels and texts."""
    parts = [np.array([getattr(header, name) for name in NUMBERS], "<f8").tobytes()]
    for end, own in header.ends.items():
        parts += np.asarray(own.positions, "<f8").tobytes(), stored_channels(own).tobytes()
        parts += (stored_text(own, name) for name in (END_TEXTS if end else TEXTS))
    return zlib.crc32(b"".join(parts))


def journal_line(facts: dict[str, Any]) -> bytes:
    """An event as a line of JSON, ending with the checksum of its other keys."""
    checksum = zlib.crc32(json.dumps(facts).encode())
    return json.dumps(facts | {"crc32": checksum}).encode() + b"\n"


# Column: type, second axis, unit.
_COLUMNS = {
    "time": ("<f8", None, "seconds since 1970-01-01 00:00:00"),
    "power": ("<f8", None, "W"),
    "status": ("<i1", None, None),
    "weights": ("<c16", "element", None),
    "readings": ("<f8", "reading", "W"),
    "azimuth_deg": ("<f8", None, "degree"),
    "elevation_deg": ("<f8", None, "degree"),
    "phase_states": ("<i4", "element", None),
    "gain_states": ("<i2", "element", None),
    "serving": ("<u1", None, None),
    "looks": ("<i8", None, None),
    "loss_bound_db": ("<f8", None, "dB"),
    "beam": ("<c16", "element", None),
    "s21": ("<c16", "frequency", None),
    "beam_number": ("<i4", None, None),
    "crc32": ("<u4", None, None),
}
# What a look holds of each array.
END_FIELDS = (
    "weights",
    "azimuth_deg",
    "elevation_deg",
    "phase_states",
    "gain_states",
    "beam_number",
)
_COLUMNS |= {
    TRANSMIT + name: (kind, axis and TRANSMIT + axis, unit)
    for name, (kind, axis, unit) in _COLUMNS.items()
    if name in END_FIELDS
}


class Table(NamedTuple):
    """A group of equally long columns, with a `count` of the rows committed."""

    group: str
    axis: str
    fields: tuple[str, ...]

    def columns(self, header: Header) -> tuple[str, ...]:
        """Its fields and, for looks in format 2, the beam's number and any transmitting end's."""
        if not (header.is_wide and "weights" in self.fields):
            return self.fields
        far = (TRANSMIT + name for name in END_FIELDS if header.transmit)
        return (*self.fields, "beam_number", *far)

    def dtype(self, header: Header) -> np.dtype[Any]:
        """One packed row. Its checksum comes last and covers the bytes before it."""
        sizes: dict[str | None, tuple[int, ...]] = {None: ()}
        sizes |= {f"{end}element": (len(each.positions),) for end, each in header.ends.items()}
        sizes["reading"] = (header.readings_per_look,)
        sizes["frequency"] = np.shape(() if header.sweep_hz is None else header.sweep_hz)
        columns = (*self.columns(header), "crc32")
        return np.dtype([(name, _COLUMNS[name][0], sizes[_COLUMNS[name][1]]) for name in columns])

    def describe(self, column: str) -> tuple[list[str], str | None]:
        """A column's axes and unit."""
        _, second, unit = _COLUMNS[column]
        return [self.axis, second] if second else [self.axis], unit


LOOKS = Table("", "look", Look._fields)
REFERENCE = Table("reference/", "repeat", Look._fields)
CHECKS = Table("checks/", "check", Look._fields)  # the strongest look and the beam, in turn
ESTIMATES = Table("estimates/", "estimate", Snapshot._fields)
TABLES = (CHECKS, ESTIMATES, REFERENCE, LOOKS)  # those that every log has
SWEEPS = Table("sweeps/", "look", ("time", "s21"))  # a row for each look, if there is a `sweep_hz`


def capacities(header: Header, looks: int, references: int = 0) -> dict[Table, int]:
    """Rows to reserve in each table. HDF5 gives an empty dataset no place, so none is empty."""
    sweeps = {} if header.sweep_hz is None else {SWEEPS: max(looks, 1)}
    return sweeps | {
        CHECKS: 2 * MAX_CHECK_LOOKS,
        ESTIMATES: min(looks, MAX_ESTIMATES) + 1,
        REFERENCE: max(references, 1),
        LOOKS: max(looks, 1),
    }


def answer_bytes(header: Header) -> int:
    """Room for a run's answer as JSON: its words, its covariance, and its beams and paths."""
    if header.kind in (Header.kind, MANY_SCENES):  # nothing ran
        return 0
    elements = len(header.positions)
    modes = elements if elements <= WHOLE_COVARIANCE else ANSWER_MODES
    far = answer_bytes(header.transmit) if header.transmit else 0
    return 12_000 + elements * (50 * modes + 300) + far


def check_limits(elements: int, rows: int, readings_per_look: int = 1) -> None:
    """Refuse sizes past the stated limits; call it before allocating."""
    for what, size, limit in (
        ("elements", elements, MAX_ELEMENTS),
        ("rows", rows, MAX_ROWS),
        ("readings per look", readings_per_look, MAX_READINGS_PER_LOOK),
    ):
        if not 1 <= size <= limit:
            raise ValueError(f"a log holds 1 to {limit:,} {what}, not {size:,}")
    size = rows * (22 * elements + 8 * readings_per_look + 38)
    if size > MAX_LOG_BYTES:
        raise ValueError(
            f"{rows:,} rows of {elements} elements take {size / 2**30:.0f} GiB, over a log's "
            f"limit of {MAX_LOG_BYTES // 2**30} GiB; split the run"
        )


def log_bytes(header: Header, looks: int, references: int = 0) -> int:
    """The disk space that a log takes, and a few kilobytes more."""
    tables = capacities(header, looks, references).items()
    rows = sum(table.dtype(header).itemsize * capacity for table, capacity in tables)
    texts = sum(len(stored_text(end, name)) for name in TEXTS for end in header.ends.values())
    return rows + texts + EVENT_BYTES + answer_bytes(header) + 40_000
