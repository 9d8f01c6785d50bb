"""What the user says to settle an ambiguous file."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass

from .cells import DEGREES, POWER_UNITS, words

ColumnName = str | int | None  # a name, or a number counted from 1


@dataclass(frozen=True)
class Choices:
    """Each field is the flag of `beambench import` that has its name."""

    power: ColumnName = None
    unit: str = ""
    azimuth: ColumnName = None
    elevation: ColumnName = None
    phases: str | None = None  # FIRST-LAST column numbers
    angle_unit: str = ""
    phase_bits: int | None = None
    conjugate: bool = False
    beam: ColumnName = None
    codebook: str | os.PathLike[str] | None = None
    folder: str | os.PathLike[str] | None = None
    trace: str | int | None = None
    frequency_hz: float | None = None
    span_hz: float = 0.0
    sheet: str | None = None
    where: Sequence[str] = ()  # COLUMN=VALUE

    def __post_init__(self) -> None:
        for name, known, hint in (
            ("unit", POWER_UNITS, "dBm, dBW, dBuV, dBmV, dB, W, mW, uW, nW or pW"),
            ("angle_unit", DEGREES, "deg or rad"),
        ):
            given = getattr(self, name)
            object.__setattr__(self, name, " ".join(words(given)))
            if given and getattr(self, name) not in known:
                raise ValueError(f"--{name.replace('_', '-')} must be {hint}, not {given!r}")
        if self.phase_bits is not None and not 1 <= self.phase_bits <= 16:
            raise ValueError(f"--phase-bits must be 1 to 16, not {self.phase_bits}")
        if self.frequency_hz is not None and not 0 < self.frequency_hz < math.inf:
            raise ValueError(f"--frequency must be above 0 Hz, not {self.frequency_hz}")
        if self.span_hz and not (self.span_hz > 0 and self.frequency_hz):
            raise ValueError("--span must be above 0 Hz, and needs --frequency as its centre")
        if isinstance(self.where, str):
            object.__setattr__(self, "where", [self.where])
