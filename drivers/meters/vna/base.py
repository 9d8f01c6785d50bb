"""What every network analyser's table has: its frequencies, and the level of its own source."""

from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field, model_validator

from ...errors import ReadingError
from ...protocols import Measurement, Status
from ...settings import Carrier, Frequency, Level, PythonSettings, Settings
from ...sources import LevelSettings
from ...units import dbm_to_watts
from ..base import SENTINEL, MeterSettings, Receiver, sentinel_watts

MAX_POINTS = 10_001  # as many as a log holds
CARRIER_TOLERANCE = 0.005  # of the frequency; derived: so much moves a beam at 45° by 0.3°
EVEN_TO_HZ = 1.0  # frequencies count as evenly spaced if they are so to this


class EvenFrequencies(Settings):
    """Evenly spaced frequencies, with both ends included."""

    start: Carrier
    """the lowest frequency"""
    stop: Carrier
    """the highest frequency"""
    points: int = Field(ge=2, le=MAX_POINTS)
    """how many frequencies"""


def _listed(value: object) -> object:
    if not isinstance(value, dict):
        return value
    if value.keys() != EvenFrequencies.model_fields.keys():
        raise ValueError('write a list, or as in { start = "9 GHz", stop = "11 GHz", points = 21 }')
    band = EvenFrequencies(**value)
    return tuple(np.linspace(band.start, band.stop, band.points).tolist())


class Segment(NamedTuple):
    """A linear sweep, as an analyser is told it."""

    start_hz: float
    stop_hz: float
    points: int
    kept: int  # the last so many points are wanted: a lone frequency cannot be swept by itself


class VnaSettings(MeterSettings, LevelSettings):
    """The table of a network analyser, whose port 1 is the bench's source."""

    measures_s21 = True
    method = "read_s21"

    frequencies_hz: Annotated[tuple[Carrier, ...], BeforeValidator(_listed)] | None = Field(
        default=None, min_length=1, max_length=MAX_POINTS, examples=[["9 GHz", "10 GHz", "11 GHz"]]
    )
    """A rising list, or { start, stop, points }, that includes the bench's frequency. Default: only
    that frequency."""
    level_dbm: Level = -20.0
    """The output level of the analyser's source."""
    bandwidth_hz: Frequency = 1e3
    """The IF bandwidth. A tenth of it gives 10 dB less noise and takes ten times as long."""
    correction: bool = False
    """Use the calibration that is active in the analyser."""

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if (np.diff(self.frequencies_hz or ()) <= 0).any():
            raise ValueError("frequencies_hz must rise from each to the next")
        return self

    @property
    def reading_s(self) -> float:
        return len(self.frequencies_hz or [None]) / self.bandwidth_hz

    def sweep_hz(self, carrier_hz: float) -> NDArray[np.float64]:
        """A reading's frequencies at an array that works at `carrier_hz`, past any converter."""
        own_hz = self.frequency_hz or carrier_hz
        return np.add(self.frequencies_hz or [own_hz], carrier_hz - own_hz, dtype=np.float64)

    def carrier_index(self, carrier_hz: float) -> int:
        """The point of a reading that serves as its power: the one at the bench's frequency."""
        offsets = np.abs(self.sweep_hz(carrier_hz) - carrier_hz)
        if offsets.min() > CARRIER_TOLERANCE * carrier_hz:
            raise ValueError(
                "meter.frequencies_hz must include the bench's frequency, "
                f"{(self.frequency_hz or carrier_hz) / 1e9:g} GHz, for which the beams are made"
            )
        return int(offsets.argmin())

    def receiver(self, carrier_hz: float) -> "S21Receiver":
        return S21Receiver(self, carrier_hz)


class SimVnaSettings(VnaSettings):
    """A network analyser on the simulated channel."""

    driver: Literal["sim_vna"] = "sim_vna"
    """a simulated network analyser"""


class PythonVnaSettings(PythonSettings, VnaSettings):
    """A lab's own network analyser, with `read_s21` and `set_output`."""

    driver: Literal["python_vna"] = "python_vna"
    """a network analyser driver of your own"""


def segments(frequencies_hz: NDArray[np.float64], most_points: int) -> list[Segment]:
    """Linear sweeps that cover these frequencies in order, each of two points or more."""
    found, first = [], 0
    while first < len(frequencies_hz):
        rest = frequencies_hz[first : first + most_points]
        even = np.append(np.abs(np.diff(rest, 2)) <= EVEN_TO_HZ, False)
        kept = min(len(rest), int(even.argmin()) + 2)
        start = frequencies_hz[max(first - 1, 0)] if kept == 1 else rest[0]
        found.append(Segment(float(start), float(rest[kept - 1]), max(kept, 2), kept))
        first += kept
    return found


class S21Receiver(Receiver):
    """Complex S21 at each frequency. Its power is what 1 mW would give, so dBm are dB of S21."""

    reads_without_rf = False  # S21 would have no reference

    def __init__(self, settings: VnaSettings, carrier_hz: float) -> None:
        super().__init__(settings, carrier_hz)
        self.axes = {"frequency": settings.sweep_hz(carrier_hz)}
        self._points, self._carrier = len(self.frequencies_hz), settings.carrier_index(carrier_hz)

    def read(self, driver: Any) -> NDArray[np.complex128]:
        """One reading. An overload at any frequency makes all of it inf."""
        s21 = np.array(driver.read_s21(), np.complex128, ndmin=1)
        if s21.shape != (self._points,):
            raise ReadingError(f"read_s21() gave {s21.size} values for {self._points} frequencies")
        parts = s21.view(np.float64)
        if (flagged := sentinel_watts(parts[~(np.abs(parts) <= SENTINEL)].tolist())) is not None:
            s21[:] = flagged
        return s21

    def look(self, readings: list[Any], overloaded: bool) -> Measurement:
        """The bench's frequency gives the power and the status. Only a good look has S21."""
        at_carrier = (each[self._carrier] if np.ndim(each) else each for each in readings)
        watts = [dbm_to_watts(0) * float(abs(s21)) ** 2 for s21 in at_carrier]
        taken = super().look(watts, overloaded)
        if taken.status is Status.GOOD:
            taken.s21 = sum(readings) * (self._scale**0.5 / len(readings))
        else:
            taken.s21 = np.full(self._points, complex(np.nan, np.nan))
        return taken
