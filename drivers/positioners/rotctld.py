"""A rotator that Hamlib can stop and read, through its daemon `rotctld`."""

import re
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from ..errors import InstrumentError, UnsafeError
from ..links.link import Link, LinkDriver, SerialSettings
from ..links.revision import since
from ..links.scpi import NUMBER
from ..logs import get_logger
from .base import PositionerSettings

logger = get_logger(__name__)

LACKING = "Hamlib's backend for this rotator lacks the command, so beambench cannot use it safely"
ERRORS = {  # by Hamlib's code
    1: "the value is not allowed",
    21: "the value is beyond a limit",
    4: LACKING,
    11: LACKING,
    5: "the rotator did not answer rotctld",
    6: "rotctld cannot use the rotator's port",
    8: "rotctld did not understand the rotator",
}
REFUSALS = (1, 21)  # of a target, which another try would meet too
LIMIT_KEYS = (  # as the extended protocol has them, and as the plain one does
    ("Minimum Azimuth", "Maximum Azimuth", "Minimum Elevation", "Maximum Elevation"),
    ("min_az", "max_az", "min_el", "max_el"),
)
MODEL_LIMIT_KEYS = ("Min Azimuth", "Max Azimuth", "Min Elevation", "Max Elevation")
# These backends state a lowest azimuth of -180°, but send -2° as 358°: the GS-232 family of Yaesu
# and others (Hamlib's rotators/gs232a), and the Heathkit HD 1780.
UNSIGNED_MODELS = re.compile(r"6\d\d|801")


class RotctldSettings(PositionerSettings, SerialSettings):
    """A rotator behind `rotctld`."""

    advice = "Start rotctld, as in `rotctld -m MODEL -r PORT -T 127.0.0.1`, and check `resource`"

    driver: Literal["rotctld"] = "rotctld"
    """Hamlib's rotator daemon"""
    resource: str = Field(min_length=1, examples=["socket://127.0.0.1:4533"])
    """The daemon's address, as socket://HOST:PORT."""

    @field_validator("resource")
    @classmethod
    def _check_address(cls, resource: str) -> str:
        if not resource.startswith("socket://"):
            raise ValueError('write rotctld\'s address as in "socket://127.0.0.1:4533"')
        return resource

    @model_validator(mode="after")
    def _check_count(self) -> Self:
        if self.axes[2:]:
            raise ValueError("Hamlib has two axes, so the second is either elevation or roll")
        return self

    @property
    def is_serial(self) -> bool:
        """It is always on the network."""
        return False

    def build(self, frequency_hz: float) -> "Rotctld":
        return Rotctld(self)


class Rotctld(LinkDriver):
    """Uses the extended protocol, in which a reply starts with its command's name."""

    def __init__(self, settings: RotctldSettings) -> None:
        self._link, self._lowest_deg = Link(settings), settings.azimuth_limits_deg[0]
        self._told: dict[str, str] = {}
        self._limits: list[tuple[float, float]] = []

    def connect(self) -> None:
        """Open a new connection, since no late reply can reach one."""
        self._link.close()
        self._link.open()
        self._told = self._describe()
        self._identity = f"rotctld: {self._told.get('Info', 'a rotator')}"

    def move_to(self, azimuth_deg: float, elevation_deg: float | None = None) -> None:
        """Start a move. The command needs both angles, so a second axis is sent to where it is."""
        if elevation_deg is None:
            elevation_deg = self.position()[1]
            if self._limits:
                elevation_deg = min(max(elevation_deg, self._limits[1][0]), self._limits[1][1])
        self._ask(f"P {azimuth_deg:.3f} {elevation_deg:.3f}", "set_pos")

    def position(self) -> tuple[float, float]:
        """Azimuth and elevation."""
        fields = self._ask("p", "get_pos")
        return self._angle(fields, "Azimuth"), self._angle(fields, "Elevation")

    def limits(self) -> list[tuple[float, float]]:
        """The angles to which it goes directly, if this version of rotctld tells its limits."""
        if not (keys := next((keys for keys in LIMIT_KEYS if self._told.keys() >= set(keys)), ())):
            return []
        (low, high, offset), (least, most, _) = self._span(keys, 0), self._span(keys, 2)
        self._limits = [(low, high), (least, most)]
        if not since(2):
            return self._limits
        if self._told.get("South Zero", self._told.get("south_zero")) == "1":
            # Hamlib adds 180° below 180° and takes it off above, so the rotator's stop lies there.
            start = 180.0 * (self.position()[0] + offset >= 180) - offset
            low, high = start, start + 179
        elif UNSIGNED_MODELS.fullmatch(self._told.get("Rotor Model", "")) and low < -offset:
            low = 0.0 - offset
            if self._lowest_deg < low:
                logger.warning(
                    "This rotator would go the long way round to an azimuth below %g°, so it is "
                    "sent none. To turn both ways, put the boresight in the middle of its travel, "
                    "as with azimuth_zero_deg = 180 and azimuth_limits_deg = [90, 270].",
                    low,
                )
        self._limits[0] = low, high
        return self._limits

    def stop(self) -> None:
        """Halt both axes."""
        self._ask("S", "stop")

    def _span(self, keys: tuple[str, ...], first: int) -> tuple[float, float, float]:
        """An axis's limits on the scale of `P`, and the offset that rotctld was started with.

        rotctld adds the offset to the limits that it tells, where it should take it off. The
        model's own limits show by how much, unless the user has narrowed them too.
        """
        low, high = (self._angle(self._told, key) for key in keys[first : first + 2])
        if self._told.keys() >= set(MODEL_LIMIT_KEYS):
            least, most = (
                self._angle(self._told, key) for key in MODEL_LIMIT_KEYS[first : first + 2]
            )
            if abs((offset := low - least) - (high - most)) < 0.01:
                # Limits that the user has shifted look the same. rotctld refuses what it must.
                return min(low, least - offset), max(high, most - offset), offset
        return low, high, 0.0

    def _ask(self, command: str, name: str) -> dict[str, str]:
        """The fields of the reply."""
        self._link.send(f"+{command}\n".encode())
        lines = [self._line()]
        if not lines[0].startswith((f"{name}:", "RPRT ")):
            raise self._link.fault(f"expected rotctld's reply to {name}")
        while not (report := re.fullmatch(r"RPRT -?(\d+)", lines[-1])):
            lines.append(self._line())
        if code := int(report[1]):
            problem = ERRORS.get(code, "Hamlib reports an error")
            final = problem == LACKING or (name == "set_pos" and code in REFUSALS)
            raise self._link.fault(problem, UnsafeError if final else InstrumentError)
        return _fields(lines)

    def _describe(self) -> dict[str, str]:
        """Its name and limits. It ignores what it lacks, so the reply to `S` marks the end."""
        last, end = (("\\dump_caps", "S"), "stop:") if since(2) else (("p",), "get_pos:")
        for command in ("_", "\\dump_state", *last):
            self._link.send(f"+{command}\n".encode())
        lines = []
        while not (line := self._line()).startswith(end):
            lines.append(line)
        while not self._line().startswith("RPRT "):
            pass
        return _fields(lines)

    def _line(self) -> str:
        if "\\x" in (line := self._link.read_line()):
            raise self._link.fault("the reply is garbled")
        return line

    def _angle(self, fields: dict[str, str], key: str) -> float:
        if not re.fullmatch(NUMBER, fields.get(key, "")):
            raise self._link.fault(f"expected a number for {key}")
        return float(fields[key])


def _fields(lines: list[str]) -> dict[str, str]:
    pairs = (line.replace("=", ":", 1).partition(":") for line in lines)
    return {key: value.strip() for key, _, value in pairs}
