"""The bench file's `[pattern.limits]`: what each beam must meet, and at which frequencies."""

import json
from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field, model_validator

from ...drivers.meters.vna.base import CARRIER_TOLERANCE
from ...drivers.settings import Carrier, Settings
from ...estimators.geometry import Real
from ..wording import gigahertz, listed

Pair = tuple[float, float]
ALL_HZ = (1e5, 1e13)  # every frequency that a bench can have
SAME_HZ = 1e-6  # of a frequency: what rounding may leave between it and the end of a band
MOST_BYTES = 8000  # as JSON, which one line of a journal holds
_WHERE = {"beams", "frequencies_hz", "overrides"}  # the keys that are not limits


def _bands(value: Any) -> Any:
    """Each frequency or band as its two ends."""
    if isinstance(value, dict) and value.keys() == {"start", "stop"}:
        return ((value["start"], value["stop"]),)
    if value == "all":
        return (ALL_HZ,)
    if isinstance(value, dict):
        raise ValueError('write "all", a list, or as in { start = "9 GHz", stop = "11 GHz" }')
    each = value if isinstance(value, tuple) else (value,)
    return value and tuple(band if isinstance(band, tuple) else (band, band) for band in each)


def _names(value: Any) -> Any:
    each = value if isinstance(value, tuple) else (value,)
    return value if value is None else tuple(str(n) if type(n) is int else n for n in each)


class Limits(Settings):
    """The limits of one beam."""

    pointing_error_deg: float | None = Field(default=None, ge=0, examples=[2.0])
    """The largest angle between a beam's peak and its aim."""
    width_deg: Pair | None = Field(default=None, examples=[[20.0, 35.0]])
    """The smallest and largest width between the -3 dB points."""
    side_lobe_db: float | None = Field(default=None, le=0, examples=[-10.0])
    """The highest side lobe at any measured angle, relative to the peak."""
    scan_loss_db: float | None = Field(default=None, ge=0, examples=[3.0])
    """The largest loss against the beam that is aimed nearest to boresight."""
    squint_deg: float | None = Field(default=None, ge=0, examples=[5.0])
    """The largest shift of the peak across the band."""
    peak_level_db: float | None = Field(default=None, examples=[-40.0])
    """The lowest level of the peak, in the meter's unit."""
    gain_dbi: float | None = Field(default=None, examples=[15.0])
    """The lowest gain at the peak."""
    eirp_dbm: float | None = Field(default=None, examples=[30.0])
    """The lowest EIRP at the peak."""
    directivity_dbi: float | None = Field(default=None, examples=[15.0])
    """The lowest directivity."""
    cross_polar_db: float | None = Field(default=None, examples=[-20.0])
    """The highest cross-polar level within the -3 dB points, relative to the peak."""
    mask_db: tuple[Pair, ...] | None = Field(
        default=None, min_length=2, examples=[[[35, -10], [60, -15]]]
    )
    """The [angle, highest level] of each corner of a mask, relative to the peak."""
    mask_angle: Literal["from_aim", "azimuth", "elevation"] = "from_aim"
    """What the mask's angles are. "from_aim" is the angle from the beam's aim, on any side."""
    frequencies_hz: Annotated[
        tuple[tuple[Carrier, Carrier], ...] | None, BeforeValidator(_bands)
    ] = Field(default=None, min_length=1, examples=["all"])
    """Where the limits hold: "all", a list, or { start, stop }. Default: the bench's frequency."""

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.width_deg and self.width_deg[0] > self.width_deg[1]:
            raise ValueError("width_deg must be [least, most]")
        if (np.diff([angle for angle, _ in self.mask_db or ()]) < 0).any():
            raise ValueError("mask_db must list [angle, level] pairs, with rising angles")
        return self

    @property
    def stated(self) -> dict[str, Any]:
        """The limits that are given, by their keys."""
        return self.model_dump(exclude=_WHERE | {"mask_angle"}, exclude_none=True)

    def frequencies_among(self, measured_hz: Real, own_hz: float) -> NDArray[np.bool_]:
        """Which of the measured frequencies it names. Refuses one that was not measured."""
        named = np.zeros(len(measured_hz), bool)
        for low, high in self.frequencies_hz or ((own_hz, own_hz),):
            inside = (measured_hz >= low * (1 - SAME_HZ)) & (measured_hz <= high * (1 + SAME_HZ))
            gaps = np.abs(measured_hz - [[low], [high]])
            if low == high:
                inside = gaps[0] == gaps[0].min()
            beyond = max(measured_hz[0] / low, high / measured_hz[-1]) - 1
            miss = gaps.min() / low if low == high else beyond
            if (low, high) == ALL_HZ or np.isnan(low):  # an imported table may not say its own
                inside[:] = True
            elif not (miss <= CARRIER_TOLERANCE and inside.any()):
                what = " to ".join(map(gigahertz, dict.fromkeys((low, high))))
                raise ValueError(f"the limits name {what}, which the pattern does not measure")
            named |= inside
        return named


class Override(Limits):
    """A `[[pattern.limits.overrides]]` table: other limits for some beams or frequencies."""

    beams: Annotated[tuple[str, ...] | None, BeforeValidator(_names)] = Field(
        default=None, min_length=1, examples=[[0, 7]]
    )
    """The numbers or names of the beams. Default: all."""

    def covers(self, name: str) -> bool:
        """Whether it is for this beam. One called "5 north" also answers to 5 and to "north"."""
        number, _, rest = name.partition(" ")
        spellings = {name, number, rest} if number.isdecimal() else {name}
        return self.beams is None or not spellings.isdisjoint(self.beams)


class PatternLimits(Limits):
    """The `[pattern.limits]` table. Every beam must meet each limit that is given."""

    overrides: tuple[Override, ...] = ()
    """Tables with these same keys and `beams`. Each replaces the limits that it gives, for its
    beams and at its frequencies."""

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        if (size := len(json.dumps(self.as_given))) > MOST_BYTES:
            raise ValueError(
                f"they take {size:,} bytes, and a pattern file keeps {MOST_BYTES:,}; let beams "
                "with the same limits share an override"
            )
        return self

    @property
    def as_given(self) -> dict[str, Any]:
        """The table's keys, as a pattern file keeps them."""
        return self.model_dump(mode="json", exclude_none=True, exclude_unset=True)

    @property
    def keys(self) -> set[str]:
        """The keys of the limits that any beam has."""
        return {key for table in (self, *self.overrides) for key in table.stated}

    @property
    def bound_lobes(self) -> bool:
        """Whether any beam has a side-lobe limit or a mask."""
        return not {"side_lobe_db", "mask_db"}.isdisjoint(self.keys)

    def judged(self, names: Sequence[str], measured_hz: Real, own_hz: float) -> NDArray[np.bool_]:
        """(tables, F) where this table and each override hold. Refuses a name that is unknown."""
        for override in self.overrides:
            for name in override.beams or ():
                if not any(map(Override(beams=(name,)).covers, names)):
                    raise ValueError(
                        f"the limits name the beam {name}, but the beams are {listed(names, 20)}"
                    )
        tables = self, *(each if each.frequencies_hz else self for each in self.overrides)
        return np.array([table.frequencies_among(measured_hz, own_hz) for table in tables])

    def of_beam(self, name: str, holding: NDArray[np.bool_] | None = None) -> Limits:
        """One beam's limits, from the tables that are `holding` at a frequency; else from all."""
        keys: dict[str, Any] = {"mask_angle": self.mask_angle}
        for place, table in enumerate((self, *self.overrides)):
            if (holding is None or holding[place]) and (
                not isinstance(table, Override) or table.covers(name)
            ):
                keys |= table.stated | table.model_dump(include={"mask_angle"}, exclude_unset=True)
        return Limits.model_construct(**keys)
