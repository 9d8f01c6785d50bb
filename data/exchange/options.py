"""What the user says to settle an ambiguous file."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass

from .cells import DEGREES, POWER_UNITS, words

ColumnName = str | int | None  # a name, or a number counted from 1

_OTHER_SPELLINGS = {
    **dict.fromkeys(("count", "linear", "lin", "raw"), "counts"),
    **dict.fromkeys(("amplitudes", "magnitude", "mag"), "amplitude"),
}


@dataclass(frozen=True)
class Choices:
    """Each field is the flag of `beambench import` that has its name."""

    power: ColumnName = None  # or FIRST-LAST column numbers
    unit: str = ""
    missing: float | None = None
    floor_dbm: float | None = None
    azimuth: ColumnName = None
    elevation: ColumnName = None
    spherical: bool = False
    phases: str | None = None  # FIRST-LAST column numbers
    angle_unit: str = ""
    phase_bits: int | None = None
    lsb_first: bool = False
    conjugate: bool = False
    beam: ColumnName = None
    codebook: str | os.PathLike[str] | None = None
    scene: Sequence[str | int] = ()  # columns, or "sweep", or "none"
    pattern: bool = False
    source_azimuth: ColumnName = None
    source_elevation: ColumnName = None
    boresight_deg: float = 0.0
    reverse: bool = False
    folder: str | os.PathLike[str] | None = None
    trace: str | int | None = None
    frequency_hz: float | None = None
    span_hz: float = 0.0
    sheet: str | None = None
    where: Sequence[str] = ()  # COLUMN=VALUE

    def __post_init__(self) -> None:
        for name, known, hint in (
            ("unit", POWER_UNITS, "dBm, dB, W, mW, dBuV, V, mV, amplitude, counts or the like"),
            ("angle_unit", DEGREES, "deg or rad"),
        ):
            given = getattr(self, name)
            spelt = " ".join(words(given))
            object.__setattr__(self, name, _OTHER_SPELLINGS.get(spelt, spelt))
            if given and getattr(self, name) not in known:
                raise ValueError(f"--{name.replace('_', '-')} must be {hint}, not {given!r}")
        if self.phase_bits is not None and not 1 <= self.phase_bits <= 16:
            raise ValueError(f"--phase-bits must be 1 to 16, not {self.phase_bits}")
        if self.frequency_hz is not None and not 0 < self.frequency_hz < math.inf:
            raise ValueError(f"--frequency must be above 0 Hz, not {self.frequency_hz}")
        if self.span_hz and not (self.span_hz > 0 and self.frequency_hz):
            raise ValueError("--span must be above 0 Hz, and needs --frequency as its centre")
        if not abs(self.boresight_deg) <= 360:
            raise ValueError(f"--boresight must be within ±360°, not {self.boresight_deg}")
        if not -300 <= (self.floor_dbm or 0) <= 100:
            raise ValueError(f"--floor must be from -300 to 100 dBm, not {self.floor_dbm}")
        for name in ("where", "scene"):
            if isinstance(getattr(self, name), str | int):
                object.__setattr__(self, name, [getattr(self, name)])

    @property
    def roles(self) -> dict[str, str]:
        """The column that was chosen for each role."""
        roles = ("power", "azimuth", "elevation", "beam", "source azimuth", "source elevation")
        chosen = {role: getattr(self, role.replace(" ", "_")) for role in roles}
        return {role: str(name) for role, name in chosen.items() if name is not None}
