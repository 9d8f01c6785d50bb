"""The tinySA and tinySA Ultra in zero span, through their USB shell."""

import re
from statistics import fmean
from typing import Literal

from pydantic import Field

from ..errors import ReadingError
from ..links.link import SerialSettings
from ..links.revision import since
from ..links.shell import ShellDriver
from ..logs import get_logger
from ..settings import Frequency
from ..units import dbm_to_watts
from .base import MeterSettings

logger = get_logger(__name__)

ULTRA_FROM_HZ = 800e6
BASIC_UP_TO_HZ = 350e6
MOST_ATTENUATION_DB = 31
# `mode` resets nothing if the mode stays the same. Firmware that lacks one of these refuses it.
LEFTOVERS = (
    "ext_gain 0",
    "trace 1 freeze off",
    "trace 1 subtract off",
    "trigger auto",
    "sweeptime 0",
)
# Some firmware prints exactly ten with a colon for its digit: -:.000000e+01 is -100.
POINT = re.compile(r"(\d+) +(-?(?:\d+\.\d+|:\.0+(?=e))(?:e[+-]0[0-2])?) +-?0\.\S+")


class TinySaSettings(MeterSettings, SerialSettings):
    """A tinySA or tinySA Ultra."""

    driver: Literal["tinysa"] = "tinysa"
    """tinySA or tinySA Ultra"""
    rbw_hz: Frequency = Field(default=100e3, ge=200, le=850e3)
    """The resolution bandwidth. The tone must stay inside it."""
    attenuation_db: int = Field(default=0, ge=0, le=MOST_ATTENUATION_DB)
    """The input attenuation."""
    points: int = Field(default=20, ge=2, le=450)
    """The number of samples that are averaged in one reading."""
    lna: bool = False
    """Switch on the tinySA Ultra's low-noise amplifier."""

    @property
    def reading_s(self) -> float:
        return self.points * (0.002 + 20 / self.rbw_hz)

    def build(self, frequency_hz: float) -> "TinySa":
        return TinySa(self, round(frequency_hz))  # it would read 150e6 as 150 Hz


class TinySa(ShellDriver):
    """Each reading is one scan at a single frequency."""

    def __init__(self, settings: TinySaSettings, frequency_hz: int) -> None:
        self._settings, self._frequency_hz = settings, frequency_hz
        self._write_only: list[str] = []
        super().__init__(settings)

    def connect(self) -> None:
        """Get in step, and set it up."""
        settings, link = self._settings, self._link
        version = self._greet(settings.reading_s)
        if not (version and version[0].startswith("tinySA")):
            raise link.fault(
                "this is not a tinySA; check `resource` (a NanoVNA looks the same on USB)"
            )
        ultra = version[0].startswith("tinySA4")
        if not ultra and (settings.lna or settings.points > 290):
            raise link.fault("the basic tinySA has no lna, and at most 290 points")
        if not ultra and not 2e3 <= settings.rbw_hz <= 600e3:
            raise link.fault("the basic tinySA's rbw_hz runs from 2 to 600 kHz")
        if not ultra and not self._version and self._frequency_hz > BASIC_UP_TO_HZ:
            logger.warning("the basic tinySA's low input, which is the one used, ends at 350 MHz")
        self._version, self._identity = version, " ".join(version)
        self._require(setup := self._setup(ultra))
        setup += self._offer(LEFTOVERS)
        self._write_only = [each for each in setup if not each.startswith(("attenuate", "pause"))]
        *_, reply = "", *self._ask("attenuate")  # older firmware gives only its usage
        if re.fullmatch(r"[\d.]+", reply) and float(reply) != settings.attenuation_db:
            logger.warning(
                "the tinySA took attenuation_db = %d as %s", settings.attenuation_db, reply
            )
        self._hold("attenuate")

    def read_watts(self) -> float:
        """The mean of one fresh scan. What cannot be read back is set again just before it."""
        self._require(self._write_only * since(2))
        hz, points = self._frequency_hz, self._settings.points
        lines = self._ask(f"scan {hz} {hz} {points} 3", 2 * self._settings.reading_s)
        found = [point for line in lines if (point := POINT.fullmatch(line))]
        if not len(found) == len(lines) == points or any(int(point[1]) != hz for point in found):
            raise self._link.fault(f"expected {points} levels at {hz} Hz", ReadingError)
        return fmean(dbm_to_watts(float(point[2].replace(":", "10"))) for point in found)

    def _setup(self, ultra: bool) -> list[str]:
        settings = self._settings
        commands = ["mode low input", "pause"]
        if ultra:
            commands += ["ultra on"] * (self._frequency_hz > ULTRA_FROM_HZ)
            commands.append("lna on" if settings.lna else "lna off")
        # Asked for the attenuation that it has already, it would stay on automatic.
        wanted_db = settings.attenuation_db
        other_db = wanted_db + 1 if wanted_db < MOST_ATTENUATION_DB else wanted_db - 1
        commands += [f"attenuate {other_db}", f"attenuate {wanted_db}"]
        commands.append(f"rbw {settings.rbw_hz / 1e3:g}")
        # `calc` would carry earlier beams over, and `repeat` would average decibels.
        return [*commands, "spur off", "calc off", "trace dBm", "repeat 1"]
