"""Any rotator that Hamlib knows, through its daemon `rotctld`."""

import re
from typing import Literal

from pydantic import Field, field_validator

from ..errors import InstrumentError, UnsafeError
from ..links.link import Link, LinkDriver, SerialSettings
from ..links.scpi import NUMBER
from .base import PositionerSettings

# Hamlib's error codes. The first two refuse the target, so another try would be refused too.
ERRORS = {
    1: "the value is not allowed",
    21: "the value is beyond a limit",
    4: "this rotator lacks the command",
    11: "this rotator lacks the command",
    5: "the rotator did not answer rotctld",
    6: "rotctld cannot use the rotator's port",
    8: "rotctld did not understand the rotator",
}
REFUSALS = (1, 21)
LIMIT_KEYS = (  # as the extended protocol has them, and as the plain one does
    ("Minimum Azimuth", "Maximum Azimuth", "Minimum Elevation", "Maximum Elevation"),
    ("min_az", "max_az", "min_el", "max_el"),
)


class RotctldSettings(PositionerSettings, SerialSettings):
    """A rotator behind `rotctld`."""

    advice = "Start rotctld, as in `rotctld -m MODEL -r PORT -T 127.0.0.1`, and check `resource`"

    driver: Literal["rotctld"] = Field(default="rotctld", description="Hamlib's rotator daemon")
    resource: str = Field(
        min_length=1,
        description="The daemon's address, as socket://HOST:PORT.",
        examples=["socket://127.0.0.1:4533"],
    )

    @field_validator("resource")
    @classmethod
    def _check_address(cls, resource: str) -> str:
        if not resource.startswith("socket://"):
            raise ValueError('write rotctld\'s address as in "socket://127.0.0.1:4533"')
        return resource

    @property
    def is_serial(self) -> bool:
        """It is always on the network."""
        return False

    def build(self, frequency_hz: float) -> "Rotctld":
        return Rotctld(self)


class Rotctld(LinkDriver):
    """Uses the extended protocol, in which a reply starts with its command's name."""

    def __init__(self, settings: RotctldSettings) -> None:
        self._link = Link(settings)
        self._limits: list[tuple[float, float]] = []

    def connect(self) -> None:
        """Open a new connection, since no late reply can reach one."""
        self._link.close()
        self._link.open()
        told = self._describe()
        self._identity = f"rotctld: {told.get('Info', 'a rotator')}"
        for keys in LIMIT_KEYS:
            if told.keys() >= set(keys):
                least_az, most_az, least_el, most_el = (self._angle(told, key) for key in keys)
                self._limits = [(least_az, most_az), (least_el, most_el)]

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
        """Those that rotctld enforces, if this version tells them."""
        return self._limits

    def stop(self) -> None:
        """Halt both axes."""
        self._ask("S", "stop")

    def _ask(self, command: str, name: str) -> dict[str, str]:
        """The fields of the reply."""
        self._link.send(f"+{command}\n".encode())
        lines = [self._line()]
        if not lines[0].startswith((f"{name}:", "RPRT ")):
            raise self._link.fault(f"expected rotctld's reply to {name}")
        while not (report := re.fullmatch(r"RPRT -?(\d+)", lines[-1])):
            lines.append(self._line())
        if code := int(report[1]):
            kind = UnsafeError if name == "set_pos" and code in REFUSALS else InstrumentError
            raise self._link.fault(ERRORS.get(code, "Hamlib reports an error"), kind)
        return _fields(lines)

    def _describe(self) -> dict[str, str]:
        """Its name and limits. It ignores what it lacks, so the reply to `p` marks the end."""
        for command in ("_", "\\dump_state", "p"):
            self._link.send(f"+{command}\n".encode())
        lines = []
        while not (line := self._line()).startswith("get_pos:"):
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
