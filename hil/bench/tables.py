"""The bench file's tables that are not about instruments."""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import AliasChoices, Field, field_validator, model_validator

from ...data.log.layout import MAX_CHECK_LOOKS, MAX_READINGS_PER_LOOK, MAX_ROWS
from ...data.units import to_watts
from ...drivers.settings import Settings
from ...estimators import METHODS, FieldOfView

Pair = tuple[float, float]
LookCount = Annotated[int, Field(ge=1, le=MAX_ROWS)]
_LOOKS_OR_READINGS = AliasChoices("looks", "readings")  # the second is the name in version 0.1


class _Sequence(Settings):
    """The keys of `[sequence]` that every kind has."""

    looks: LookCount | None = Field(
        default=None, validation_alias=_LOOKS_OR_READINGS, examples=[100]
    )
    """Stop after this many looks. Default: take them all."""
    seed: int = Field(default=0, ge=0, lt=2**63)
    """The same seed gives the same looks."""
    readings_per_look: int = Field(default=4, ge=1, le=MAX_READINGS_PER_LOOK)
    """The number of readings that are averaged, in watts, in each look."""
    check_looks: int = Field(default=8, ge=0, le=MAX_CHECK_LOOKS)
    """How often the final check reads the best beam and the strongest look."""
    reference_every: LookCount | None = Field(default=None, examples=[20])
    """Repeat a reference look after this many looks, to show drift."""
    reference_deg: Pair | None = Field(default=None, examples=[[0.0, 0.0]])
    """The reference look's [azimuth, elevation]. Default: the strongest of the first looks."""
    end: Literal["both", "receive", "transmit"] = "both"
    """With a [transmit_array], the end to steer. The other keeps the beam in its `hold`."""

    @property
    def readings(self) -> int | None:
        """The older name of `looks`."""
        return self.looks


class _Steered(_Sequence):
    """A sequence that points its looks within a field of view."""

    azimuth_deg: Pair = (-90.0, 90.0)
    """The field of view: the lowest and highest azimuth at which the source can be."""
    elevation_deg: Pair = (-90.0, 90.0)
    """The field of view: the lowest and highest elevation at which the source can be."""

    @property
    def field_of_view(self) -> FieldOfView:
        """The limits on azimuth and elevation, together."""
        return FieldOfView(self.azimuth_deg, self.elevation_deg)

    @model_validator(mode="after")
    def _check_view(self) -> Self:
        _ = self.field_of_view
        return self


class RandomDirections(_Steered):
    """Pencil beams in random directions."""

    kind: Literal["random_directions"] = "random_directions"
    looks: LookCount = Field(default=60, validation_alias=_LOOKS_OR_READINGS)
    """The number of looks to take."""


class RandomPhases(_Sequence):
    """A random phase on each element."""

    kind: Literal["random_phases"]
    looks: LookCount = Field(default=100, validation_alias=_LOOKS_OR_READINGS)
    """The number of looks to take."""


class Raster(_Steered):
    """Pencil beams on a grid of directions."""

    kind: Literal["raster"]
    step_deg: float = Field(default=15.0, ge=0.001)
    """The angle between neighbouring looks of the grid."""


class BeamList(_Sequence):
    """The beams of a table, in its order."""

    kind: Literal["list"]
    beams: str = Field(examples=["beams.csv"])
    """The path of a table of beams, given by their angles or phases."""


class Adaptive(_Steered):
    """Each look is chosen from the readings so far."""

    kind: Literal["adaptive"]
    looks: LookCount = Field(default=30, validation_alias=_LOOKS_OR_READINGS)
    """The largest number of looks to take."""
    target_loss_db: float | None = Field(default=None, gt=0, examples=[0.5])
    """Stop as soon as the loss is under this with a probability of 90 %."""
    beams: str | None = Field(default=None, examples=["codebook.csv"])
    """The path of a table of beams. The search then tries only these."""


class EveryPair(_Sequence):
    """Every beam of one end with every beam of the other."""

    kind: Literal["every_pair"]


class SectorSweep(_Sequence):
    """Every beam of each end in turn."""

    kind: Literal["sector_sweep"]


class Track(_Steered):
    """Follows a moving source."""

    kind: Literal["track"]
    looks: int | None = Field(
        default=None, validation_alias=_LOOKS_OR_READINGS, ge=1, examples=[1000]
    )
    """Stop after this many looks. Default: go on until Ctrl-C."""
    probe_share: float = Field(default=0.5, gt=0, le=1)
    """The share of the looks that probe. The others use the best beam."""
    looks_per_file: LookCount = 100_000
    """After this many looks, run.h5 goes on in run.002.h5, and so on."""


class Own(_Steered):
    """A sequence of your own, which is given to `run` in Python. That sets this kind by itself."""

    kind: Literal["own"]
    looks: LookCount = Field(default=60, validation_alias=_LOOKS_OR_READINGS)
    """The most looks to take. Without it, any `length` of the sequence counts."""
    name: str = ""
    """The name of its class, which `run` fills in."""


Sweeps = RandomDirections | RandomPhases | Raster | BeamList | EveryPair | SectorSweep
SequenceSettings = Sweeps | Adaptive | Track | Own
SEQUENCES: dict[str, type[SequenceSettings]] = {
    "random_directions": RandomDirections,
    "random_phases": RandomPhases,
    "raster": Raster,
    "list": BeamList,
    "every_pair": EveryPair,
    "sector_sweep": SectorSweep,
    "adaptive": Adaptive,
    "track": Track,
    "own": Own,
}


class EstimatorSettings(Settings):
    """The `[estimator]` table."""

    OFF: ClassVar[str] = "off"

    method: str = Field(
        default="auto", description=f"One of {', '.join(METHODS)}; or off, to only record."
    )
    mu: float = Field(default=0.0, ge=0)
    """The weight of the penalty on the covariance's trace, per watt."""
    diversity: float | None = Field(default=None, gt=0, examples=[4])
    """The number of independent fades in a look. Default: judged from the readings."""
    noise_readings: int = Field(default=32, ge=0, le=256)
    """The number of readings of the noise floor. With 0 it is not measured."""
    noise_dbm: float | None = Field(default=None, ge=-300, le=100, examples=[-70.0])
    """The noise floor, for a bench that cannot measure it. Default: it is fitted."""

    @property
    def noise_watts(self) -> float | None:
        """`noise_dbm` in watts."""
        return None if self.noise_dbm is None else to_watts(self.noise_dbm)

    @field_validator("method")
    @classmethod
    def _known(cls, method: str) -> str:
        if method not in (*METHODS, cls.OFF):
            raise ValueError(
                f"{method!r} is not a known method; choose from {', '.join(METHODS)} or off"
            )
        return method


class CampaignSettings(Settings):
    """Every entry of `runs`, with every combination in `sweep`, `repeats` times."""

    sweep: dict[str, Any] = Field(default={})
    """Keys of the bench file, each with a list of values. The last key changes fastest."""
    runs: tuple[dict[str, Any], ...] = Field(default=({},), min_length=1)
    """A list of tables of keys that change together, such as a frequency and its calibration."""
    repeats: int = Field(default=1, ge=1)
    """The number of runs at each point. They use the same looks; sweep sequence.seed for other
    looks."""
    keep_going: bool = True
    """Go on to the next run if an instrument fails. The exit status is still 1."""
