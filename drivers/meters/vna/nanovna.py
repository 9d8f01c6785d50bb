"""The NanoVNA, -H and -H4, through their USB shell. The V2 speaks another protocol."""

import math
import re
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import model_validator

from ...errors import ReadingError, UnsafeError
from ...links.link import SerialSettings
from ...links.revision import since
from ...links.scpi import NUMBER
from ...links.shell import ShellDriver
from ...links.state import SAME_BANDWIDTH
from ...logs import get_logger
from .base import Segment, VnaSettings, segments

logger = get_logger(__name__)

MOST_POINTS = 101  # in one scan, on every firmware
HIGHEST_HZ = 2.7e9  # the firmware's own sweeps end here, but `scan` takes more and prints noise
HIGHEST_LEVEL_DBM = 0.0  # the most that any model is sold as giving
# Bits of a scan's mask. Only the mask passes over a delay on S21; older firmware ignores the rest.
FREQUENCY_AND_S21, NO_CALIBRATION, NO_DELAY_OR_OFFSET = 0b101, 0b1000, 0b110000
POINT = re.compile(rf"(\d+) +({NUMBER}) +({NUMBER})")
POINT_S = 0.005  # to retune, beside the time that the bandwidth sets; a generous guess
# DiSlord's firmware takes a bandwidth as a divider of its widest, less one, and keeps nine bits.
USUAL_WIDEST_HZ, MOST_DIVIDER = 4000, 511
BANDWIDTH = re.compile(r"\((\d+)Hz\)")
S21_TERM, CORRECTING = "Et", "cal'ed"  # among the words that `cal` prints
# Each changes what a scan prints. Only some firmware has them.
PLAIN = ("edelay 0", "transform off", "smooth 0", "s21offset 0")


class NanoVnaSettings(VnaSettings, SerialSettings):
    """A NanoVNA, whose source has one level and no switch."""

    transmits = False

    driver: Literal["nanovna"] = "nanovna"
    """NanoVNA, -H or -H4"""
    level_dbm: float = HIGHEST_LEVEL_DBM
    """The highest level that the NanoVNA gives. It cannot be set."""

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
        skipped = NO_DELAY_OR_OFFSET | NO_CALIBRATION * (not settings.correction)
        self._mask = FREQUENCY_AND_S21 | skipped * since(2)

    def connect(self) -> None:
        """Get in step, pause its own sweep, and clear whatever would change a scan."""
        settings = self._settings
        if self._segments[-1].stop_hz > HIGHEST_HZ:
            raise UnsafeError(f"a NanoVNA cannot measure above {HIGHEST_HZ / 1e9:g} GHz")
        version = self._greet(settings.reading_s)
        about = " ".join([*self._ask("info"), *version])
        if "tinysa" in about.lower():
            raise self._link.fault(
                "this is not a NanoVNA; check `resource` (a tinySA looks the same on USB)"
            )
        self._offer(["pause", "cal off", *PLAIN, f"bandwidth {self._bandwidth_argument():.0f}"])
        self._require(["cal on"] * settings.correction)
        self._version = version
        self._hold("bandwidth", "edelay", "s21offset", "cal")
        if self._held:
            self._check_calibration(" ".join(self._held["cal"]).split())
        if not self._identity:
            taken_hz = _hertz(self._held.get("bandwidth", [])) or settings.bandwidth_hz
            if not math.isclose(taken_hz, settings.bandwidth_hz, rel_tol=SAME_BANDWIDTH):
                logger.warning(
                    "the NanoVNA took bandwidth_hz = %g as %g", settings.bandwidth_hz, taken_hz
                )
            logger.warning("A NanoVNA's source cannot be switched off; it stays on after the run.")
            board = re.search(r"NanoVNA[\w-]*( \d\b)?", about, re.IGNORECASE)
            self._identity = " ".join([board[0] if board else "NanoVNA", *version])

    def read_s21(self) -> NDArray[np.complex128]:
        """A fresh S21 at each frequency."""
        return np.concatenate([self._scan(each)[-each.kept :] for each in self._segments])

    def _bandwidth_argument(self) -> float:
        asked_hz = self._settings.bandwidth_hz
        if not _hertz(self._ask("bandwidth")):
            return asked_hz
        widest_hz = (since(2) and _hertz(self._ask("bandwidth 0"))) or USUAL_WIDEST_HZ
        return min(max(widest_hz / asked_hz - 1, 0), MOST_DIVIDER)

    def _check_calibration(self, words: list[str]) -> None:
        """`cal on` is taken even if there is nothing to apply."""
        if self._settings.correction and S21_TERM not in words:
            raise UnsafeError(
                "correction = true, but the NanoVNA holds no calibration of S21. Calibrate it "
                "with a through, or recall a saved calibration"
            )
        if (CORRECTING in words) != self._settings.correction:
            raise self._link.fault("its correction is not as it was set")

    def _scan(self, segment: Segment) -> NDArray[np.complex128]:
        start, stop, points = round(segment.start_hz), round(segment.stop_hz), segment.points
        command = f"scan {start} {stop} {points} {self._mask}"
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


def _hertz(lines: list[str]) -> int:
    """The bandwidth that a reply states; 0 if it states none."""
    stated = BANDWIDTH.search("".join(lines))
    return int(stated[1]) if stated else 0
