"""What the rig asks of an instrument, and what passes between them.

Each role but the positioner has one method. An instrument may also have any of these, and the rig
will use them:

- `connect()`: put the link in step and set the instrument up. Called at the start and after each
  failure; without it a failure is final, since a late reply could be taken for the next one.
- `verify()`: called after each look; raises if the instrument is no longer as it was set.
- `identify() -> str`: model and serial number.
- `select_port(cross)`: of a meter, to read the second polarisation's port, or else the first's.
- `errors() -> list[str]`: empties the error queue.
- `close()`: called only on instruments that the rig itself built.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

MUTED = -1


@dataclass(eq=False, slots=True)
class Setting:
    """A beam that the array can make exactly."""

    weights: NDArray[np.complex128]
    """The weights as realised, in element order; they have unit norm at full gain."""
    phase_states: NDArray[np.int64]
    """The raw phase state of each channel."""
    gain_states: NDArray[np.int64]
    """The raw gain state of each channel; -1 is muted."""
    beam_number: int | None = None
    """The beam's number in the array's table of `beams`, if the bench file names one."""


class Status(StrEnum):
    """Why a look has, or lacks, a power. The log has a code for each."""

    GOOD = "good"
    OVERLOAD = "overload"
    BELOW_FLOOR = "below_floor"
    UNREADABLE = "unreadable"


@dataclass(eq=False, slots=True)
class Measurement:
    """One look's readings."""

    readings_watts: NDArray[np.float64]
    """The single readings; NaN where there is none, or it is under the meter's floor."""
    power_watts: float
    """Their mean, counting those under the floor too; NaN unless the status is good."""
    status: Status
    """Whether the look has a power, or why not."""
    s21: NDArray[np.complex128] | None = None
    """A network analyser's mean S21 at each frequency."""
    direction_deg: tuple[float, float] | None = None
    """The source's azimuth and elevation, as a positioner read them."""


class Array(Protocol):
    """What makes beams."""

    def apply(self, setting: Setting, /) -> None:
        """Return once the hardware has taken the setting."""


class Meter(Protocol):
    """What reads power."""

    def read_watts(self) -> float:
        """One fresh reading: inf for an overload, -inf below the meter's range, NaN for none."""


class Source(Protocol):
    """What makes RF."""

    def set_output(self, on: bool, /) -> None:
        """Return once the RF is on, or off."""


class Positioner(Protocol):
    """A turntable, on its own scale. It may also have `moving() -> bool`."""

    def move_to(self, *angles_deg: float) -> None:
        """Start towards this azimuth, then the elevation and the roll if it has those axes."""

    def position(self) -> float | Sequence[float]:
        """The present angle of each axis."""

    def stop(self) -> None:
        """Halt the motors."""
