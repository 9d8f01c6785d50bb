"""A table that somebody turns by hand, when asked at the terminal."""

import math
import sys
from collections.abc import Sequence
from typing import Literal

from ..errors import UnsafeError
from .base import PositionerSettings, apart


class ManualSettings(PositionerSettings):
    """A positioner with no motor."""

    reads_position = False

    driver: Literal["manual"] = "manual"
    """a table turned by hand"""
    approach: Literal["rising", "falling", "either"] = "either"
    """The direction in which every move ends, so that backlash is always the same."""

    def build(self, frequency_hz: float) -> "Manual":
        return Manual(self)


class Manual:
    """Its position is what the operator last said."""

    def __init__(self, settings: ManualSettings) -> None:
        self._tolerance_deg, self._words = settings.tolerance_deg, settings.in_words
        self._position = tuple(axis.zero for axis in settings.axes)

    def move_to(self, *angles_deg: float) -> None:
        """Ask until the operator's reading is within tolerance."""
        request = f"Turn the table to {self._words(angles_deg)}."
        while True:
            self._position = ask_position(request, angles_deg)
            if apart(self._position, angles_deg) <= self._tolerance_deg:
                return
            request = f"That is more than {self._tolerance_deg:g}° from {self._words(angles_deg)}."

    def moving(self) -> bool:
        """Never: a move is over when the operator answers."""
        return False

    def position(self) -> tuple[float, ...]:
        """What the operator last said."""
        return self._position

    def stop(self) -> None:
        """There is no motor."""

    def identify(self) -> str:
        """There is no model or serial number."""
        return "turned by hand"


def has_operator() -> bool:
    """Whether somebody can be asked."""
    return bool(sys.stdin and sys.stdin.isatty())


def ask_position(request: str, expected: Sequence[float]) -> tuple[float, ...]:
    """Ask on standard error what the table's scale reads. Enter alone confirms `expected`."""
    while True:
        sys.stderr.write(f"\n{request} Press Enter when it is there, or type what it reads:\n")
        sys.stderr.flush()
        if not (answer := sys.stdin.readline() if sys.stdin else ""):
            raise UnsafeError("somebody must confirm the angle, so run this from a terminal")
        if not answer.strip():
            return tuple(expected)
        words = answer.replace("°", " ").replace("−", "-").replace(", ", " ").split()
        try:
            angles = tuple(float(word.replace(",", ".")) for word in words)
        except ValueError:
            angles = ()
        if len(angles) == len(expected) and all(map(math.isfinite, angles)):
            return angles
        sys.stderr.write("Type one number of degrees for each axis, with a space between them.\n")
