"""What a file has to draw, by place, beam and frequency, in one form for every kind of file."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ...estimators.geometry import Real
from ..bench.calibration_file import SAME_FREQUENCY
from .patterns.cuts import Line, lines_of
from .patterns.result import PatternResult

GAIN, PHASE = "gain", "phase"
_LEVELS = {"dBm": "Power (dBm)", "dBi": "Gain (dBi)", "dBm EIRP": "EIRP (dBm)"}


def in_words(kind: str) -> str:
    """A polarisation or a quantity, for a title."""
    return f"{kind}-polar" if kind in ("co", "cross") else kind


def level_label(unit: str) -> str:
    """For an axis or a colour bar."""
    return _LEVELS.get(unit, f"Level ({unit})")


@dataclass(frozen=True, eq=False)
class CurveSet:
    """A pattern's levels against angle, or the gains and phases of an array's elements."""

    places: Real  # (A, 2) azimuths and elevations, or the elements' numbers and zeros
    beams: Sequence[str]  # elements have one, without a name
    frequencies_hz: Real
    kinds: Mapping[str, str]  # the label of each polarisation's or quantity's axis
    read: Callable[[str, Sequence[int]], Real]  # (A, B, F) of one kind, at these frequencies

    @classmethod
    def of_pattern(cls, result: PatternResult) -> Self:
        """Its readings stay in the file until they are asked for."""
        axes, label = result.pattern.axes, level_label(result.level_unit)
        kinds = dict.fromkeys(result.polarisations, label)
        beams = axes.names[: axes.beams]
        return cls(axes.angles_deg, beams, axes.frequencies_hz, kinds, result.levels_db)

    @classmethod
    def of_elements(cls, frequencies_hz: Real, gain_db: Real, phase_deg: Real) -> Self:
        """From (F, N) gains and phases."""
        values = {GAIN: gain_db.T[:, None], PHASE: phase_deg.T[:, None]}
        places = np.outer(np.arange(gain_db.shape[1]), [1, 0]).astype(float)
        kinds = {GAIN: "Gain (dB)", PHASE: "Phase (°)"}
        return cls(places, [""], frequencies_hz, kinds, lambda kind, at: values[kind][..., at])

    @property
    def has_angles(self) -> bool:
        """Whether it is a pattern."""
        return GAIN not in self.kinds

    @cached_property
    def lines(self) -> list[Line]:
        """Every cut that can be drawn, with its rows in rising order."""
        return [
            line._replace(rows=line.rows[self.places[line.rows, axis].argsort()])
            for axis, lines in lines_of(self.places).items()
            for line in lines
        ]

    def along(self, axis: int) -> str:
        """The label of a cut's axis."""
        angle = ("Azimuth", "Elevation")[axis]
        return f"{angle} of the source (°)" if self.has_angles else "Element"

    def nearest(self, hertz: float) -> int | None:
        """The index of the nearest frequency; None outside the band. An unknown one matches any."""
        band = self.frequencies_hz
        if math.isnan(hertz + band[0]):
            return len(band) // 2
        inside = band[0] * (1 - SAME_FREQUENCY) <= hertz <= band[-1] * (1 + SAME_FREQUENCY)
        return int(np.abs(band - hertz).argmin()) if inside else None

    def spread(self, count: int, including: int) -> list[int]:
        """The indices of about so many frequencies across the band, and of this one."""
        size = len(self.frequencies_hz)
        even = np.linspace(0, size - 1, min(count, size)).round().astype(int).tolist()
        return sorted({including, *(even if count > 1 else ())})
