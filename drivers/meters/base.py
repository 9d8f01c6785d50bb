"""What every meter's table has, and how numbers become watts."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from ..protocols import Measurement, Status
from ..settings import Carrier, InstrumentSettings, Level, PythonSettings
from ..units import dbm_to_watts

SENTINEL = 1e37  # anything larger is SCPI's infinity (±9.9e37), or its not-a-number
NAN = 9.91e37


def sentinel_watts(numbers: Sequence[float], unit: str = "W") -> float | None:
    """What SCPI's special numbers among these mean, as `read_watts` says it; else None."""
    special = [number for number in numbers if abs(number) > SENTINEL]
    infinite = [number for number in special if not math.isclose(abs(number), NAN, rel_tol=1e-4)]
    if not infinite:
        return math.nan if special else None
    # Minus infinity in dBm is no power at all; in volts or watts it is the far end of the range.
    return -math.inf if unit == "dBm" and max(infinite) < 0 else math.inf


def censored_mean(readings: NDArray[np.float64], floor_watts: float) -> float:
    """The mean power of a look whose NaN readings are known only to lie under the floor.

    Each counts as far under the floor, in dB, as the strongest lies over it, so a steady signal
    at the floor keeps its level. It counts as half the floor at the least, which is the mean of
    a deep Rayleigh fade.
    """
    strongest = max(float(np.nanmax(readings)), floor_watts)
    share = max(floor_watts / strongest, 0.5) if floor_watts else 0.0
    return float(np.nan_to_num(readings, nan=share * floor_watts).mean())


class MeterSettings(InstrumentSettings):
    """What the table of every meter has."""

    measures_s21: ClassVar[bool] = False  # whether it is a network analyser

    frequency_hz: Carrier | None = Field(default=None, examples=["3 GHz"])
    """The frequency at the meter, if a converter makes it differ from the array's."""
    offset_db: float = Field(default=0.0, ge=-200, le=200)
    """The loss before the meter, which is added to every reading."""
    overload_dbm: Level | None = Field(default=None, examples=[10.0])
    """A reading at or above this level, at the meter, is an overload."""
    floor_dbm: Level | None = Field(default=None, examples=[-99.0])
    """A reading at or below this level, at the meter, is under its range."""
    discard_readings: int = Field(default=0, ge=0, le=1000)
    """Readings to drop after each change of beam, for a meter that lags."""

    @model_validator(mode="after")
    def _check_range(self) -> Self:
        low, high = self.floor_dbm, self.overload_dbm
        if low is not None and high is not None and low >= high:
            raise ValueError("floor_dbm must be below overload_dbm")
        return self

    @property
    def unit_name(self) -> str:
        """What people are shown its levels in."""
        return "dB" if self.measures_s21 else "dBm"

    @property
    def has_second_port(self) -> bool:
        """Whether its driver can have `select_port`, for the cross polarisation."""
        return self.simulated or isinstance(self, PythonSettings)

    @property
    def floor_watts(self) -> float:
        """The lower end of the meter's range, or 0 if that is not known."""
        return 0.0 if self.floor_dbm is None else dbm_to_watts(self.floor_dbm)

    @property
    def reading_s(self) -> float:
        """About how long one reading takes."""
        return 0.0

    def receiver(self, carrier_hz: float) -> "Receiver":
        """What this meter's readings are, at an array that works at `carrier_hz`."""
        return Receiver(self, carrier_hz)


class Receiver:
    """What a kind of meter reads, and how its readings become a look. It holds no connection.

    This one reads a power. Another kind has a subclass, which its table's `receiver` makes.
    """

    reads_without_rf = True  # so that the floor can be measured with the source off

    def __init__(self, settings: MeterSettings, carrier_hz: float) -> None:
        self.unit = settings.unit_name
        self.axes: dict[str, NDArray[np.float64]] = {}  # of a reading's values; a power has none
        self._carrier_hz, self._floor_watts = carrier_hz, settings.floor_watts
        self._scale = 10 ** ((settings.offset_db or 0) / 10)
        self._floor = -SENTINEL if settings.floor_dbm is None else settings.floor_watts
        top_dbm = settings.overload_dbm
        self._top = SENTINEL if top_dbm is None else dbm_to_watts(top_dbm)

    @property
    def frequencies_hz(self) -> NDArray[np.float64]:
        """Those that one reading covers."""
        return self.axes.get("frequency", np.array([self._carrier_hz]))

    def read(self, driver: Any) -> Any:
        """One fresh reading from the meter's driver: a value for each point of `axes`."""
        return float(driver.read_watts())

    def look(self, readings: list[Any], overloaded: bool) -> Measurement:
        """The mean and the status of these readings. One that could not be had is a NaN."""
        scaled = readings if self._scale == 1 else [watts * self._scale for watts in readings]
        floor, top, faults = self._floor, self._top, []
        for watts in readings:
            if not floor < watts < top:
                faults.append(self._fault(watts))
        if not (faults or overloaded):
            return Measurement(np.array(scaled), sum(scaled) / len(scaled), Status.GOOD)
        trusted = [floor < watts < top and not overloaded for watts in readings]
        kept = np.where(trusted, scaled, math.nan)
        if overloaded or Status.OVERLOAD in faults:
            return Measurement(kept, math.nan, Status.OVERLOAD)
        if Status.UNREADABLE in faults:
            return Measurement(kept, math.nan, Status.UNREADABLE)
        if not any(trusted):
            return Measurement(kept, math.nan, Status.BELOW_FLOOR)
        return Measurement(kept, censored_mean(kept, self._floor_watts * self._scale), Status.GOOD)

    def _fault(self, watts: float) -> Status:
        if math.isfinite(watts):  # a lab's own driver may pass SCPI's sentinels on
            watts = sentinel_watts([watts]) or watts
        if math.isnan(watts):
            return Status.UNREADABLE
        return Status.OVERLOAD if watts >= self._top else Status.BELOW_FLOOR


class UntimedMeterSettings(MeterSettings):
    """A meter whose speed only its owner knows."""

    integration_s: float = Field(default=0.0, ge=0, le=3600)
    """About how long one reading takes."""

    @property
    def reading_s(self) -> float:
        return self.integration_s


class SimMeterSettings(MeterSettings):
    """A meter on the simulated channel."""

    driver: Literal["sim"] = "sim"
    """a simulated power meter"""


class PythonMeterSettings(PythonSettings, UntimedMeterSettings):
    """A lab's own meter."""

    driver: Literal["python"] = "python"
    """a meter driver of your own"""
