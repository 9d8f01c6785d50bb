"""The bench file's `[pattern]` table: the angles, the beams, and the limits that they must meet."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from ...data.log.layout import MAX_READINGS_PER_LOOK
from ...drivers.settings import Level, Settings
from .pattern_limits import Pair
from .pattern_limits import PatternLimits as PatternLimits

MAX_ANGLES = 100_000  # along one axis
_SPAN_KEYS = ("start", "stop", "step")


def stepped(start: float, stop: float, step: float) -> tuple[float, ...]:
    """Angles from `start` to `stop`, both included. The last step may be shorter."""
    if not (step and all(map(math.isfinite, (start, stop, step)))):
        raise ValueError("start, stop and step must be numbers, and the step must not be 0")
    if (steps := abs((stop - start) / step)) >= MAX_ANGLES:
        raise ValueError(f"that is over {MAX_ANGLES:,} angles; take a larger step")
    step = math.copysign(step, stop - start)
    before = (round(start + k * step, 9) + 0.0 for k in range(math.ceil(steps - 1e-6)))
    return (*before, float(stop))


def _listed(value: Any) -> Any:
    if not isinstance(value, dict):
        return (value,) if isinstance(value, int | float) else value
    numbers: list[Any] = [value.get(key) for key in _SPAN_KEYS]
    if len(value) != len(numbers) or not all(type(each) in (int, float) for each in numbers):
        raise ValueError("write a list of angles, or as in { start = -60, stop = 60, step = 3 }")
    return stepped(*numbers)


def _beams(value: Any) -> Any:
    """One message in place of one for each kind of value that the key may have."""
    if not isinstance(value, str | None) and not (
        isinstance(value, tuple) and all(map(_is_direction, value))
    ):
        raise ValueError(
            "write a list of [azimuth, elevation] pairs within ±180° and ±90°, as in "
            '[[0, 0], [30, 0]], or the name of a table, as in "codebook.csv"'
        )
    return value


def _is_direction(pair: Any) -> bool:
    numbers = isinstance(pair, tuple) and all(type(each) in (int, float) for each in pair)
    return numbers and len(pair) == 2 and abs(pair[0]) <= 180 and abs(pair[1]) <= 90


def _terms(value: Any) -> Any:
    terms = value if isinstance(value, tuple) else (value,)
    if not all(type(term) in (int, float, str) for term in terms):
        raise ValueError('write a number of dB, a file\'s name, or a list, as in ["cable.s2p", 10]')
    return terms


Angles = Annotated[tuple[Annotated[float, Field(ge=-360, le=360)], ...], BeforeValidator(_listed)]
Decibels = Annotated[tuple[float | str, ...], BeforeValidator(_terms)]


class RangeSettings(Settings):
    """The `[pattern.range]` table, which makes levels absolute.

    A gain or a loss is a number of dB, the path of a table or a Touchstone file, or a list to add.
    """

    calibration: str | None = Field(default=None, examples=["range.json"])
    """A file from `beambench calibrate-range`."""
    source_loss_db: Decibels = Field(default=(), examples=["feed.s2p"])
    """The loss from the source to the antenna that transmits."""
    meter_loss_db: Decibels = Field(default=(), examples=["cable.csv"])
    """The loss from the antenna that receives to the meter."""
    probe_gain_dbi: Decibels = Field(default=(), examples=["probe.csv"])
    """The gain of the range's own antenna. With distance_m, it serves in place of a calibration."""
    distance_m: float | None = Field(default=None, gt=0, le=1e5, examples=[2.0])
    """The distance between the antennas."""
    source_dbm: Level | None = Field(default=None, examples=[0.0])
    """The level of a source that beambench does not control."""
    transmits: bool | None = Field(default=None, examples=[True])
    """Whether the array transmits, and so has an EIRP. Default: array.transmit, or false."""

    @model_validator(mode="after")
    def _check_method(self) -> Self:
        if bool(self.probe_gain_dbi) != bool(self.distance_m):
            raise ValueError("give both probe_gain_dbi and distance_m, or neither")
        if self.calibration and self.distance_m:
            raise ValueError("a calibration includes the probe and the distance, so give only one")
        return self


class PatternSettings(Settings):
    """The `[pattern]` table. Angles are directions of the source in the array's frame."""

    azimuth_deg: Angles = Field(default=(0.0,), min_length=1)
    """The azimuths: a number, a list, or { start, stop, step } with both ends included."""
    elevation_deg: Angles = Field(default=(0.0,), min_length=1)
    """The elevations, in the same forms as the azimuths."""
    layout: Literal["grid", "cuts"] = "grid"
    """If both angles are swept, "grid" measures every pair and "cuts" two cuts that cross."""
    through_deg: Pair = (0.0, 0.0)
    """The [azimuth, elevation] at which those two cuts cross."""
    beams: Annotated[tuple[Pair, ...] | str | None, BeforeValidator(_beams)] = Field(
        default=None, examples=[[[0, 0], [30, 0]]]
    )
    """The [azimuth, elevation] of each beam, or the path of a table of beams. Default:
    boresight."""
    taper: str | None = Field(default=None, examples=["chebwin:25"])
    """A taper for the beams that are given by their angles, as in `beambench steer`."""
    nulls_deg: tuple[Pair, ...] = ()
    """The [azimuth, elevation] of each null to put in those beams."""
    readings_per_look: int | None = Field(
        default=None, ge=1, le=MAX_READINGS_PER_LOOK, examples=[4]
    )
    """The readings for each beam at each angle. Default: the value in [sequence], or 1."""
    reference_every: int | None = Field(default=None, ge=0, examples=[20])
    """The angles between repeats of the reference look, which shows drift and a lost signal; 0 for
    none. Default: a sixth of them, within 3 to 100, or none on a table that is turned by hand."""
    cross_polar: Literal["roll", "port", "prompt"] | None = Field(default=None, examples=["roll"])
    """Also measure the cross polarisation: by the positioner's roll axis, by the meter's second
    port, or after a prompt to turn the probe."""
    element_patterns: bool = False
    """Also measure each element's pattern, and save it as a calibration."""
    element_looks: int | None = Field(default=None, ge=1, examples=[96])
    """The looks at each angle for element patterns. Default: 4 per element, or 2 with a network
    analyser."""
    range: RangeSettings = RangeSettings()
    """What turns levels into gain or EIRP."""
    limits: PatternLimits = PatternLimits()
    """The limits for pass or fail."""

    @model_validator(mode="after")
    def _check_angles(self) -> Self:
        if len(set(self.azimuth_deg)) == len(set(self.elevation_deg)) == 1:
            raise ValueError(
                "a pattern needs several angles, as in "
                "azimuth_deg = { start = -60, stop = 60, step = 3 }"
            )
        if self.beams == () and not self.element_patterns:
            raise ValueError("beams is empty; give at least one, as in beams = [[0, 0]]")
        return self
