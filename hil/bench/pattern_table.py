"""The bench file's `[pattern]` table: the angles, the beams, and the limits that they must meet."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from ...data.log.layout import MAX_READINGS_PER_LOOK
from ...drivers.settings import Settings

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


Angles = Annotated[tuple[Annotated[float, Field(ge=-360, le=360)], ...], BeforeValidator(_listed)]
Pair = tuple[float, float]


class PatternLimits(Settings):
    """The `[pattern.limits]` table. Every cut of every beam must meet each limit that is given."""

    pointing_error_deg: float | None = Field(default=None, ge=0, examples=[2.0])
    """The largest angle between a beam's peak and its aim."""
    width_deg: Pair | None = Field(default=None, examples=[[20.0, 35.0]])
    """The smallest and largest width between the -3 dB points."""
    side_lobe_db: float | None = Field(default=None, le=0, examples=[-10.0])
    """The highest side lobe, relative to the peak."""
    scan_loss_db: float | None = Field(default=None, ge=0, examples=[3.0])
    """The largest loss against the beam that is aimed nearest to boresight."""
    squint_deg: float | None = Field(default=None, ge=0, examples=[5.0])
    """The largest shift of the peak across the band."""
    peak_level_db: float | None = Field(default=None, examples=[-40.0])
    """The lowest level of the peak, in dBm or in dB of S21."""

    @model_validator(mode="after")
    def _check_width(self) -> Self:
        if self.width_deg and self.width_deg[0] > self.width_deg[1]:
            raise ValueError("width_deg must be [least, most]")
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
    reference_every: int | None = Field(default=None, ge=1, examples=[20])
    """To show drift, turn to the first beam's aim and read that beam at the start, after every so
    many angles, and at the end."""
    element_patterns: bool = False
    """Also measure each element's pattern, and save it as a calibration."""
    element_looks: int | None = Field(default=None, ge=1, examples=[96])
    """The looks at each angle for element patterns. Default: 4 per element, or 2 with a network
    analyser."""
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
