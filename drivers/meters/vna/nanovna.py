"""The NanoVNA, -H and -H4, through their USB shell. The V2 speaks another protocol."""

import re
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from ...errors import ReadingError, UnsafeError
from ...links.link import SerialSettings
from ...links.scpi import NUMBER
from ...links.shell import ShellDriver
from ...logs import get_logger
from .base import Segment, VnaSettings, segments

logger = get_logger(__name__)

MOST_POINTS = 101  # in one scan, on every firmware
HIGHEST_HZ = 2**32 - 1  # it keeps a frequency in 32 bits
HIGHEST_LEVEL_DBM = 0.0  # the most that any model is sold as giving
FREQUENCY_AND_S21 = 0b101
POINT = re.compile(rf"(\d+) +({NUMBER}) +({NUMBER})")
POINT_S = 0.005  # to retune, beside the time that the bandwidth sets; a generous guess
WIDEST_HZ = 4000  # DiSlord's firmware takes a bandwidth as a divider of this, less one
# Each changes what a scan prints. Only some firmware has them.
PLAIN = ("edelay 0", "transform off", "smooth 0", "s21offset 0")


class NanoVnaSettings(VnaSettings, SerialSettings):
    """A NanoVNA, whose source has one level and no switch."""

    transmits = False

    driver: Literal["nanovna"] = Field(default="nanovna", description="NanoVNA, -H or -H4")
    level_dbm: float = Field(
        default=HIGHEST_LEVEL_DBM,
        description="The highest level that the NanoVNA gives. It cannot be set.",
    )

    @model_validator(mode="after")
    def _check_level(self) -> Self:
        if self.level_dbm != HIGHEST_LEVEL_DBM or self.max_level_dbm < HIGHEST_LEVEL_DBM:
            raise ValueError(
                f"a NanoVNA's level cannot be set, and may reach {HIGHEST_LEVEL_DBM:g} dBm: fit an "
                "attenuator to its port 1, and leave out level_dbm and max_level_dbm"
            )
        return self

    @property
    def reading_s(self) -> float:
        return max(len(self.frequencies_hz or ()), 2) * (POINT_S + 2 / self.bandwidth_hz)

    def build(self, frequency_hz: float) -> "NanoVna":
        return NanoVna(self, frequency_hz)


class NanoVna(ShellDriver):
    """`scan` sweeps and then prints, so its lines are always fresh."""

    def __init__(self, settings: NanoVnaSettings, frequency_hz: float) -> None:
        super().__init__(settings)
        self._settings = settings
        self._segments = segments(settings.sweep_hz(frequency_hz), MOST_POINTS)

    def connect(self) -> None:
        """Get in step, pause its own sweep, and clear whatever would change a scan."""
        settings = self._settings
        if self._segments[-1].stop_hz > HIGHEST_HZ:
            raise UnsafeError("a NanoVNA cannot be sent a frequency above 4.29 GHz")
        version = self._greet(settings.reading_s)
        about = " ".join([*self._ask("info"), *version])
        if "tinysa" in about.lower():
            raise self._link.fault(
                "this is not a NanoVNA; check `resource` (a tinySA looks the same on USB)"
            )
        divides = "Hz)" in "".join(self._ask("bandwidth"))
        value = max(WIDEST_HZ / settings.bandwidth_hz - 1, 0) if divides else settings.bandwidth_hz
        self._offer(["pause", "cal off", *PLAIN, f"bandwidth {value:.0f}"])
        self._require(["cal on"] * settings.correction)
        if not self._version:
            logger.warning("A NanoVNA's source cannot be switched off; it stays on after the run.")
            board = re.search(r"NanoVNA[\w-]*( \d\b)?", about, re.IGNORECASE)
            self._identity = " ".join([board[0] if board else "NanoVNA", *version])
        self._version = version

    def read_s21(self) -> NDArray[np.complex128]:
        """A fresh S21 at each frequency."""
        return np.concatenate([self._scan(each)[-each.kept :] for each in self._segments])

    def _scan(self, segment: Segment) -> NDArray[np.complex128]:
        start, stop, points = round(segment.start_hz), round(segment.stop_hz), segment.points
        command = f"scan {start} {stop} {points} {FREQUENCY_AND_S21}"
        lines = self._ask(command, 2 * self._settings.reading_s)
        found = [point.groups() for line in lines if (point := POINT.fullmatch(line))]
        if len(found) == len(lines) == points:
            hertz, real, imaginary = np.array(found, np.float64).T
            # It steps in whole hertz, so a point may be out by one for each step.
            if np.abs(hertz - np.linspace(start, stop, points)).max() <= points:
                return np.asarray(real + 1j * imaginary)
        raise self._link.fault(
            f"expected S21 at {points} frequencies; firmware before 0.7.1 cannot print it",
            ReadingError,
        )
