"""An analog detector, read by a SCPI voltmeter or a serial ADC."""

import math
from dataclasses import replace
from itertools import pairwise
from statistics import fmean
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ..links.link import SerialSettings
from ..links.scpi import Conventions
from ..links.templates import Line
from ..settings import Level
from ..units import dbm_to_watts
from . import dialects
from .base import UntimedMeterSettings
from .dialects import Dialect
from .instruments import KnownMeterSettings
from .scpi import DialectSettings

NPLC_STEPS = (0.02, 0.2, 1, 10, 100)


class DetectorSettings(DialectSettings):
    """A detector's law, from volts to power."""

    calibration: tuple[tuple[Level, float], ...] = Field(
        min_length=2, examples=[[[-55.0, 1.875], [-5.0, 0.625]]]
    )
    """[dBm, volts] pairs at both ends of the detector's range, and at any points between."""
    law: Literal["log", "linear"] = "log"
    """Between those pairs, the output is proportional to dB ("log") or to RF volts ("linear")."""

    @model_validator(mode="after")
    def _check_calibration(self) -> Self:
        steps = list(pairwise(sorted(self.calibration)))
        directions = {np.sign(high[1] - low[1]) * (high[0] > low[0]) for low, high in steps}
        if directions not in ({1}, {-1}):
            raise ValueError("calibration's volts must only rise, or only fall, as the dBm rise")
        return self

    @property
    def floor_watts(self) -> float:
        return max(super().floor_watts, dbm_to_watts(min(self.calibration)[0]))

    def to_watts(self, numbers: list[float], unit: str) -> float:
        watts = [self._detected_watts(volts) for volts in numbers]
        return math.inf if math.inf in watts else fmean(watts)

    def _detected_watts(self, volts: float) -> float:
        levels_dbm, outputs = np.array(sorted(self.calibration)).T
        sign = np.sign(outputs[-1] - outputs[0])
        scale = levels_dbm if self.law == "log" else 10 ** (levels_dbm / 20)
        # Beyond the calibration the detector saturates, so nothing is extrapolated.
        level = float(np.interp(sign * volts, sign * outputs, scale, -math.inf, math.inf))
        if math.isinf(level):
            return level
        return dbm_to_watts(level) if self.law == "log" else 1e-3 * level**2


class VoltmeterSettings(DetectorSettings, KnownMeterSettings):
    """A detector on a SCPI voltmeter."""

    driver: Literal["voltmeter"] = "voltmeter"
    """a detector read by a Keysight 34401A or 34461A"""
    stop_bits: int = Field(default=2, ge=1, le=2)
    """The stop bits of a serial link."""
    range_v: float = Field(default=10.0, gt=0, le=1000)
    """The voltmeter's range."""
    nplc: float = 1.0
    """The mains cycles in one reading: 0.02, 0.2, 1, 10 or 100."""

    @model_validator(mode="after")
    def _check_nplc(self) -> Self:
        if self.nplc not in NPLC_STEPS:
            raise ValueError(f"nplc must be one of {', '.join(map(str, NPLC_STEPS))}")
        return self

    @property
    def reading_s(self) -> float:
        return 2 * self.nplc / 50  # autozero doubles it

    @property
    def advice_on_silence(self) -> str:
        other = '8 and parity = "none"' if self.data_bits == 7 else '7 and parity = "even"'
        framing = f"A 34401A is often set to the other framing: try data_bits = {other}"
        return f"{framing}, and check baud and the null-modem cable" if self.is_serial else ""

    def dialect(self) -> Dialect:
        dialect = dialects.VOLTMETER
        if self.confirms():  # READ? keeps no copy to fetch
            dialect = replace(dialect, read="INIT;:FETC?", reread="FETC?")
        if self.is_serial:
            dialect = replace(dialect, opening=("SYST:REM",), closing=("SYST:LOC",))
        return dialect


class SerialAdcSettings(DetectorSettings, UntimedMeterSettings, Conventions, SerialSettings):
    """A detector on a microcontroller's ADC."""

    driver: Literal["serial_adc"] = "serial_adc"
    """a detector read by a microcontroller's ADC"""
    query: Line = Field(default="READ?", min_length=1)
    """The query that starts a new conversion and returns it."""
    error_query: Line = ""
    """The query that reads the error queue, or "" if there is none."""
    volts_per_count: float = Field(default=1.0, gt=0)
    """The volts for one count of the reply; 1 if the reply is in volts."""

    def dialect(self) -> Dialect:
        return Dialect(self.query, "V")

    def to_watts(self, numbers: list[float], unit: str) -> float:
        return super().to_watts([count * self.volts_per_count for count in numbers], unit)
