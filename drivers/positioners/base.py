"""What every positioner's table has: its axes, their limits, and how a move is made."""

from collections.abc import Iterable, Sequence
from typing import Annotated, ClassVar, Literal, NamedTuple, Self, TypeVar

from pydantic import Field, model_validator

from ..settings import InstrumentSettings, PythonSettings, Sign

Direction = tuple[float, float]  # azimuth and elevation of the source, in the array's frame
Position = tuple[float, ...]  # of each axis, on the positioner's own scale
Angle = Annotated[float, Field(ge=-3600, le=3600)]
Item = TypeVar("Item")

AXIS_NAMES = ("azimuth", "elevation", "roll")  # roll turns the range's probe about its own axis
SAME_DEG = 1e-6  # angles closer than this differ only by rounding


class Axis(NamedTuple):
    """One axis. Its limits are on the positioner's own scale, which `sign` and `zero` lead to."""

    name: str
    low: float
    high: float
    sign: int
    zero: float

    def to_scale(self, angle_deg: float) -> float:
        """What the positioner is sent for this angle in the array's frame."""
        return self.zero + self.sign * angle_deg

    def from_scale(self, position_deg: float) -> float:
        """The angle in the array's frame at which the positioner reads this."""
        return self.sign * (position_deg - self.zero) + 0.0  # never -0.0

    def clip(self, position_deg: float) -> float:
        """The nearest position within the limits."""
        return min(max(position_deg, self.low), self.high)

    def target(self, angle_deg: float, limits: str = "") -> float:
        """As `to_scale`, but refuses an angle outside the limits, which `limits` can name."""
        position = self.to_scale(angle_deg)
        if not self.low - SAME_DEG <= position <= self.high + SAME_DEG:
            scale = f" ({position:g}° on the positioner's scale)" * (self[3:] != (1, 0))
            raise ValueError(
                f"{self.name} {angle_deg:g}°{scale} is outside "
                f"{limits or f'positioner.{self.name}_limits_deg'} = [{self.low:g}, {self.high:g}]"
            )
        return self.clip(position)


class PositionerSettings(InstrumentSettings):
    """The `[positioner]` table. Angles are directions of the source in the array's frame."""

    reads_position: ClassVar[bool] = True  # if not, its position is unknown until its first move

    azimuth_limits_deg: tuple[Angle, Angle] = Field(examples=[[-90.0, 90.0]])
    """The lowest and highest azimuth that the cables allow, on the positioner's own scale."""
    elevation_limits_deg: tuple[Angle, Angle] | None = Field(default=None, examples=[[-30.0, 30.0]])
    """The lowest and highest elevation. Without this key there is no second axis."""
    roll_limits_deg: tuple[Angle, Angle] | None = Field(default=None, examples=[[-5.0, 95.0]])
    """The lowest and highest roll of the range's probe. Without this key there is no such axis."""
    azimuth_deg: Angle | None = Field(default=None, examples=[0.0])
    """The azimuth to turn to before measuring. Default: stay."""
    elevation_deg: Angle | None = Field(default=None, examples=[0.0])
    """The elevation to turn to before measuring. Default: stay."""
    roll_deg: Angle | None = Field(default=None, examples=[0.0])
    """The roll to turn to before measuring: 0 is co-polar and 90 cross-polar. Default: stay."""
    azimuth_zero_deg: Angle = 0.0
    """The azimuth that the positioner reads with the source at boresight."""
    elevation_zero_deg: Angle = 0.0
    """The elevation that the positioner reads with the source at boresight."""
    roll_zero_deg: Angle = 0.0
    """The roll that the positioner reads with the probe co-polar."""
    azimuth_sign: Sign = 1
    """-1 if the positioner counts azimuth the opposite way to the array."""
    elevation_sign: Sign = 1
    """-1 if the positioner counts elevation the opposite way to the array."""
    roll_sign: Sign = 1
    """-1 if the cross-polar position is 90° under roll_zero_deg, and not 90° over it."""
    tolerance_deg: float = Field(default=0.5, ge=0.001, le=10)
    """How near to its target a move must end. Use 1 if the angle is read in whole degrees."""
    approach: Literal["rising", "falling", "either"] = "rising"
    """The direction in which every move ends, so that backlash is always the same."""
    run_up_deg: float = Field(default=2.0, gt=0, le=45)
    """The length of the final approach. Make it longer than the backlash."""
    settle_s: float = Field(default=0.2, ge=0, le=600)
    """The wait after each move, for the mast to stop swinging."""
    stall_s: float = Field(default=5.0, gt=0, le=600)
    """A move counts as stalled if it makes no progress for this long."""
    speed_deg_per_s: float = Field(default=6.0, gt=0, le=3600)
    """The turning speed, for estimates of time and to judge a jump in the reading. Only `grbl`
    sends it to the controller."""
    position_file: str | None = Field(default=None, examples=["table.json"])
    """The full path of a file that records where the table was left, or "" for none.
    Default: in ~/.beambench."""

    @model_validator(mode="after")
    def _check_axes(self) -> Self:
        for axis in self.axes:
            if axis.low > axis.high:
                raise ValueError(f"{axis.name}_limits_deg must be [lowest, highest]")
        self.check_reach([(self.azimuth_deg, self.elevation_deg, self.roll_deg)])
        return self

    @property
    def has_elevation(self) -> bool:
        """Whether there is an elevation axis."""
        return self.elevation_limits_deg is not None

    @property
    def axes(self) -> tuple[Axis, ...]:
        """Azimuth, and then elevation and roll if there are such."""
        keys = vars(self)
        return tuple(
            Axis(name, limits[0], limits[1], keys[f"{name}_sign"], keys[f"{name}_zero_deg"])
            for name in AXIS_NAMES
            if (limits := keys[f"{name}_limits_deg"])
        )

    def of_axes(self, pose: Iterable[Item]) -> list[Item | None]:
        """Of an azimuth, an elevation and a roll, those that it has axes for. Any may lack."""
        by_name = dict(zip(AXIS_NAMES, pose, strict=False))
        return [by_name.get(axis.name) for axis in self.axes]

    def check_reach(self, poses: Iterable[Iterable[float | None]]) -> None:
        """Refuse any azimuth, elevation or roll that lies outside the limits. Needs no hardware."""
        axes = {axis.name: axis for axis in self.axes}
        for pose in poses:
            for name, angle in zip(AXIS_NAMES, pose, strict=False):
                if name in axes and angle is not None:
                    axes[name].target(angle)
                elif angle:
                    which = "second" if name == "elevation" else name
                    raise ValueError(
                        f"{name} {angle:g}° needs a {which} axis: add positioner.{name}_limits_deg"
                    )

    def pose(self, position: Iterable[float]) -> tuple[float, float, float]:
        """The azimuth, elevation and roll at which the axes read this; 0 for any that it lacks."""
        angles = {a.name: a.from_scale(at) for a, at in zip(self.axes, position, strict=False)}
        return angles["azimuth"], angles.get("elevation", 0.0), angles.get("roll", 0.0)

    def direction(self, position: Iterable[float]) -> Direction:
        """Where the source is when the axes read this."""
        return self.pose(position)[:2]

    def in_words(self, position: Iterable[float]) -> str:
        """Each axis's angle, as a message gives them."""
        pairs = zip(self.axes, position, strict=False)
        return " and ".join(f"{axis.name} {round(at, 2) + 0.0:g}°" for axis, at in pairs)

    def run_up(self, axis: Axis, start: float, target: float, taut: bool) -> float | None:
        """Where an axis must go first so that it ends from the right side; None if it need not.

        `taut` says that its last move ended from that side, so that the play is taken up.
        """
        way = axis.sign * {"rising": 1, "falling": -1, "either": 0}[self.approach]
        if not way or way * (target - start) >= (0 if taut else self.run_up_deg) - SAME_DEG:
            return None
        return axis.clip(target - way * self.run_up_deg)

    def travel_s(self, directions: Iterable[Iterable[float]]) -> float:
        """About how long it takes to visit these directions in order, from boresight."""
        axes, total_s, taut = self.axes[: 1 + self.has_elevation], 0.0, False
        position = [axis.zero for axis in axes]
        for direction in directions:
            targets, ways = list(map(Axis.to_scale, axes, direction)), []
            for axis, start, target in zip(axes, position, targets, strict=True):
                turn = self.run_up(axis, start, target, taut)
                turn = start if turn is None else turn
                ways.append(abs(turn - start) + abs(target - turn))
            total_s += max(ways) / self.speed_deg_per_s + self.settle_s
            position, taut = targets, True
        return total_s


class SimPositionerSettings(PositionerSettings):
    """A positioner that turns the simulated source at once."""

    driver: Literal["sim"] = "sim"
    """a simulated positioner"""
    settle_s: float = Field(default=0.0, ge=0, le=600)
    """The wait after each move, for the mast to stop swinging."""


class PythonPositionerSettings(PythonSettings, PositionerSettings):
    """A lab's own positioner."""

    driver: Literal["python"] = "python"
    """a positioner of your own"""


def apart(position: Sequence[float], other: Sequence[float]) -> float:
    """The distance between two positions on the axis where it is largest."""
    return max(abs(a - b) for a, b in zip(position, other, strict=True))
