"""Format 1 of the pattern file: its axes and its rows. See docs/reference/files.md."""

import zlib
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..log.layout import EVENT_BYTES, MAX_LOG_BYTES, TEXTS, Header, check_limits, stored_text

FORMAT_VERSION = 1
VERSION_ATTRIBUTE = "pattern_format_version"
GAINS_ATTRIBUTE = "levels_are_gains"  # only in a file whose levels are in dBi
NAME_BYTES = 64
# Groups that a file may lack: the reference look's repeats, the dips that were read again, the
# cross-polar readings, and the row that makes levels absolute.
REFERENCE, DIPS, CROSS, RANGE = "reference", "dips", "cross", "range"
DIP_DTYPE = np.dtype([("row", "<i8"), ("power", "<f8"), ("noise", "<f8"), ("crc32", "<u4")])
RANGE_FIELDS = ("gain_db", "eirp_db", "cross_db")

# What is known before the first reading. Dataset: type, axes, unit.
AXIS_COLUMNS = {
    "frequency": ("<f8", ("frequency",), "Hz"),
    "azimuth_deg": ("<f8", ("angle",), "degree"),
    "elevation_deg": ("<f8", ("angle",), "degree"),
    "beam_name": (f"S{NAME_BYTES}", ("beam",), None),
    "beam_azimuth_deg": ("<f8", ("beam",), "degree"),
    "beam_elevation_deg": ("<f8", ("beam",), "degree"),
    "probe": ("<u1", ("beam",), None),
    "weights": ("<c16", ("beam", "element"), None),
    "phase_states": ("<i4", ("beam", "element"), None),
    "gain_states": ("<i2", ("beam", "element"), None),
}
ROW_UNITS = {
    "time": "seconds since 1970-01-01 00:00:00",
    "azimuth_read_deg": "degree",
    "elevation_read_deg": "degree",
    "power": "W",
}


class PatternRow(NamedTuple):
    """One beam at one angle, at every frequency."""

    time: float
    """Seconds since 1970, UTC."""
    status: int
    """A `Status`."""
    direction_deg: tuple[float, float]
    """The azimuth and elevation, as read back from the positioner."""
    power: ArrayLike
    """(F,) in watts; from a network analyser, 1 mW × |S21|²."""
    s21: ArrayLike | None = None
    """(F,) the complex readings of a network analyser."""


@dataclass(frozen=True, eq=False)
class PatternAxes:
    """What a pattern file holds readings of. Rows go through the beams at one angle after another.

    Whatever is per element is in element order. What is unknown is NaN, or -1 for a phase state.
    """

    header: Header
    """What was known before the first look."""
    angles_deg: NDArray[np.float64]
    """(A, 2) the azimuth and elevation of the source, as planned."""
    frequencies_hz: NDArray[np.float64]
    """(F,) the frequencies, rising."""
    names: tuple[str, ...]
    """(B,) the beams' names."""
    aims_deg: NDArray[np.float64]
    """(B, 2) the azimuth and elevation at which each beam is meant to point."""
    weights: NDArray[np.complex128]
    """(B, N) each beam's weights, as realised."""
    phase_states: ArrayLike = -1
    """(B, N) each beam's phase states."""
    gain_states: ArrayLike = 0
    """(B, N) each beam's gain states."""
    probes: int = 0
    """How many of the beams, at the end, serve only to recover the elements' patterns."""
    has_s21: bool = False
    """Whether the readings are complex."""
    unit: str = "dBm"
    """The unit of levels: "dBm", "dB" for ratios such as S21, "dBFS" from a radio, or "dBi"."""
    has_cross: bool = False
    """Whether the beams, but not the probes, are also read in the cross polarisation."""

    @property
    def shape(self) -> tuple[int, int, int]:
        """Angles, beams and frequencies."""
        return len(self.angles_deg), len(self.names), len(self.frequencies_hz)

    @property
    def rows(self) -> int:
        """How many co-polar rows the file has room for."""
        return len(self.angles_deg) * len(self.names)

    @property
    def looks(self) -> int:
        """How many rows it has room for in both polarisations."""
        return self.rows + self.has_cross * len(self.angles_deg) * self.beams

    @property
    def cross(self) -> "PatternAxes":
        """The axes of the cross-polar readings."""
        per_element = len(self.names), len(self.header.positions)
        kept: dict[str, Any] = {
            name: np.broadcast_to(getattr(self, name), per_element)[: self.beams]
            for name in ("weights", "phase_states", "gain_states")
        }
        kept |= {"names": self.names[: self.beams], "aims_deg": self.aims_deg[: self.beams]}
        return replace(self, probes=0, has_cross=False, **kept)

    @property
    def beams(self) -> int:
        """How many beams are not probes."""
        return len(self.names) - self.probes

    @property
    def carrier(self) -> int:
        """Which frequency is nearest the one for which the beams were made; else the middle one."""
        if np.isnan(self.header.frequency_hz):
            return len(self.frequencies_hz) // 2
        return int(np.abs(self.frequencies_hz - self.header.frequency_hz).argmin())

    def spread(self, count: int) -> list[int]:
        """About so many of the frequencies, evenly across the band, and the carrier among them."""
        places = np.linspace(0, len(self.frequencies_hz) - 1, count).round().astype(int)
        return sorted({self.carrier, *places.tolist()})

    @property
    def disk_bytes(self) -> int:
        """The space that the file takes, and a few kilobytes more."""
        texts = sum(len(stored_text(self.header, name)) for name in TEXTS)
        columns = sum(column.nbytes for column in self.columns().values())
        rows = self.looks * self.row_dtype().itemsize + self.rows * DIP_DTYPE.itemsize
        return rows + 2 * columns + texts + EVENT_BYTES + 40_000

    def row_dtype(self) -> np.dtype[Any]:
        """One packed row. Its checksum comes last and covers the bytes before it."""
        sweep = (len(self.frequencies_hz),)
        return np.dtype(
            [
                ("time", "<f8"),
                ("status", "<i1"),
                ("azimuth_read_deg", "<f8"),
                ("elevation_read_deg", "<f8"),
                ("level_db", "<f4", sweep),
                ("power", "<f8", sweep),
                *([("s21", "<c16", sweep)] if self.has_s21 else []),
                ("crc32", "<u4"),
            ]
        )

    def reference_dtype(self) -> np.dtype[Any]:
        """A row of `Pattern.reference`."""
        first = [("time", "<f8"), ("status", "<i1"), ("looks", "<i8"), ("error_db", "<f8")]
        return np.dtype([*first, ("power", "<f8", (len(self.frequencies_hz),)), ("crc32", "<u4")])

    def range_dtype(self) -> np.dtype[Any]:
        """The row of `Pattern.range`."""
        sweep = (len(self.frequencies_hz),)
        return np.dtype([*((name, "<f8", sweep) for name in RANGE_FIELDS), ("crc32", "<u4")])

    def columns(self) -> dict[str, NDArray[Any]]:
        """The values of `AXIS_COLUMNS`, as they are stored."""
        per_element = len(self.names), len(self.header.positions)
        values: dict[str, Any] = {
            "frequency": self.frequencies_hz,
            "azimuth_deg": self.angles_deg[:, 0],
            "elevation_deg": self.angles_deg[:, 1],
            "beam_name": [name.encode(errors="replace") for name in self.names],
            "beam_azimuth_deg": self.aims_deg[:, 0],
            "beam_elevation_deg": self.aims_deg[:, 1],
            "probe": np.arange(len(self.names)) >= self.beams,
            "weights": np.broadcast_to(self.weights, per_element),
            "phase_states": np.broadcast_to(self.phase_states, per_element),
            "gain_states": np.broadcast_to(self.gain_states, per_element),
        }
        return {name: np.asarray(values[name], kind) for name, (kind, *_) in AXIS_COLUMNS.items()}


def axes_checksum(columns: dict[str, NDArray[Any]]) -> int:
    """Of the values of `AXIS_COLUMNS`."""
    return zlib.crc32(b"".join(columns[name].tobytes() for name in AXIS_COLUMNS))


def check_pattern_size(angles: int, beams: int, frequencies: int, elements: int) -> None:
    """Refuse sizes past the stated limits; call it before allocating."""
    check_limits(elements, beams)
    size = angles * beams * (29 + 28 * frequencies)
    if min(angles, frequencies) < 1 or size > MAX_LOG_BYTES:
        raise ValueError(
            f"a pattern file holds at least one reading and at most {MAX_LOG_BYTES // 2**30} GiB, "
            f"but this has {angles:,} angles, {beams:,} beams and {frequencies:,} frequencies"
        )
