"""The controllers of EMC chambers: ETS-Lindgren, innco and Maturo. They differ in a small table."""

import re
import time
from collections.abc import Iterable
from functools import reduce
from itertools import product
from operator import or_
from typing import Annotated, ClassVar, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from ..errors import UnsafeError
from ..links.scpi import NUMBER, Scpi, VisaSettings
from ..links.state import ScpiDriver
from ..links.templates import fill, frequency_values, is_query
from ..process.stops import pause
from .base import PositionerSettings

DeviceName = Annotated[str, Field(pattern=r"^[A-Za-z0-9]{1,8}$")]

# The bits of ETS-Lindgren's ERR?.
FAULTS = {
    1: "it has lost its settings, so its position may be wrong",
    2: "the motor is not moving",
    3: "the motor is not stopping",
    4: "the motor turns the wrong way",
    5: "a hard limit was hit",
}
SETTINGS_LOST = 1 << 1
# A restart just after a dialect's `decimals` rounds one reply. After so many, the model has none.
ROUNDED_TRIES = 4
READING = re.compile(f"({NUMBER})( [A-Za-z]+)?")  # some add the unit


class Dialect(NamedTuple):
    """A controller's commands. `{device}` stands for an axis's name, and `{deg}` for an angle.

    A model may lack `busy`, `limits` and `faults`: a move is then judged by the position alone.
    """

    identity: str  # a pattern that the reply to *IDN? holds
    move: str
    position: str
    busy: tuple[str, str]  # a query, and its answer during a move
    limits: tuple[str, str]  # queries for the lowest and the highest
    acknowledgement: str = ""  # a pattern for the reply to a command, if commands get one
    prefix: str = ""  # of every command
    select: str = ""  # makes later commands apply to a device
    decimals: tuple[str, ...] = ()  # sent before each angle, as nothing would show a restart
    faults: str = ""  # reads and clears the bits in `FAULTS`
    stop: str = "ST"


ETS_2090 = Dialect(
    r"EMCO,\s*2090|ETS.Lindgren",
    "SK {deg:.1f}",
    "CP?",
    ("*OPC?", "0"),
    ("CL?", "WL?"),
    decimals=("N2",),  # in N1, it drops decimals
    faults="ERR?",
)
ETS_EMCENTER = ETS_2090._replace(
    identity="EMControl|EMCenter", acknowledgement="OK", prefix="{device}", decimals=()
)
INNCO = Dialect(
    r"CO ?[23]000",
    "LD {deg:.1f} DG NP GO",
    "CP",
    ("BU", "1"),
    ("CL", "WL"),
    acknowledgement=r"(?!E ?-).+",
    select="LD {device} DV",
)
MATURO = INNCO._replace(identity="Maturo|NCD", position="RP", acknowledgement="")  # CP is rounded


class ChamberSettings(PositionerSettings, VisaSettings):
    """A controller that a `Dialect` describes."""

    dialect: ClassVar[Dialect]

    termination: Literal["\n", "\r\n", "\r", "\0"] = "\n"
    """The characters that end each line."""

    @property
    def advice_on_silence(self) -> str:
        ending = 'On the LAN, some controllers need termination = "\\u0000"'
        return super().advice_on_silence or ending * (self.termination != "\0")

    @property
    def devices(self) -> list[str]:
        """Each axis's name in the controller."""
        return [""]

    def build(self, frequency_hz: float) -> "ChamberController":
        return ChamberController(self, frequency_hz)


class NamedDevicesSettings(ChamberSettings):
    """A controller that serves several devices at one address."""

    azimuth_device: DeviceName = "1"
    """The controller's name or number for the azimuth axis."""
    elevation_device: DeviceName | None = Field(default=None, examples=["2"])
    """The controller's name or number for the elevation axis."""
    roll_device: DeviceName | None = Field(default=None, examples=["3"])
    """The controller's name or number for the roll axis."""

    @model_validator(mode="after")
    def _check_devices(self) -> Self:
        for place, axis in enumerate(self.axes):
            if self.devices[place] in ("", *self.devices[:place]):
                raise ValueError(f"each axis needs a device of its own: set {axis.name}_device")
        return self

    @property
    def devices(self) -> list[str]:
        return [getattr(self, f"{axis.name}_device") or "" for axis in self.axes]


class Ets2090Settings(ChamberSettings):
    """One device of an ETS-Lindgren 2090, which gives each device a GPIB address of its own."""

    dialect = ETS_2090

    driver: Literal["ets_2090"] = "ets_2090"
    """ETS-Lindgren 2090"""
    resource: str = Field(min_length=1, examples=["GPIB0::9::INSTR"])
    """The instrument's VISA address."""

    @model_validator(mode="after")
    def _check_devices(self) -> Self:
        if self.axes[1:]:
            raise ValueError(
                'the 2090 has one axis at each address; for two, use driver = "python"'
            )
        return self


class EmCenterSettings(NamedDevicesSettings):
    """An EMControl card in an ETS-Lindgren EMCenter."""

    dialect = ETS_EMCENTER

    driver: Literal["ets_emcenter"] = "ets_emcenter"
    """ETS-Lindgren EMCenter with an EMControl card"""
    azimuth_device: DeviceName = Field(examples=["2B"])
    """The slot and port of the azimuth axis, such as "2B"."""
    elevation_device: DeviceName | None = Field(default=None, examples=["2A"])
    """The slot and port of the elevation axis."""
    baud: int = Field(default=115200, ge=50, le=12_000_000)
    """The speed of a serial (ASRL) link, in bits per second."""


class InncoSettings(NamedDevicesSettings):
    """An innco controller."""

    dialect = INNCO

    driver: Literal["innco"] = "innco"
    """innco CO3000 or CO2000"""


class MaturoSettings(NamedDevicesSettings):
    """A Maturo controller."""

    dialect = MATURO

    driver: Literal["maturo"] = "maturo"
    """Maturo NCD"""
    command_gap_s: float = Field(default=0.1, ge=0, le=1)
    """The wait after a command that has no reply. A quicker one can be lost."""


class PacedScpi(Scpi):
    """Leaves a gap after each command that has no reply."""

    gap_s = _ready_at = 0.0

    def write(self, command: str, extra_s: float = 0.0) -> None:
        self._await_gap()
        try:
            super().write(command, extra_s)
        finally:
            self._ready_at = time.monotonic() + self.gap_s

    def query(self, command: str, extra_s: float = 0.0) -> str:
        self._await_gap()
        return super().query(command, extra_s)

    def _await_gap(self) -> None:
        """Before the next command, so that a stop which follows an interrupt has its gap too."""
        if (wait_s := self._ready_at - time.monotonic()) > 0:
            pause(wait_s)


class ChamberController(ScpiDriver):
    """Replies are bare numbers, so each exchange ends with *IDN? to prove that it was in step."""

    def __init__(self, settings: ChamberSettings, frequency_hz: float) -> None:
        self._dialect, self._devices = settings.dialect, settings.devices
        identity, ending = self._for(self._devices[0], "*IDN?"), settings.termination
        scpi = PacedScpi(settings, identity_query=identity, error_query="", termination=ending)
        if isinstance(settings, MaturoSettings):  # on the LAN, its replies end in NUL
            scpi.gap_s = settings.command_gap_s
            scpi.link.translation = bytes.maketrans(b"\0", ending[-1].encode())
        super().__init__(scpi)
        self._setup = [fill(command, frequency_values(frequency_hz)) for command in settings.setup]
        self._selected = ""
        self._has = {"": False, self._dialect.position: True}  # by query, once that is known

    def connect(self) -> list[str]:
        """Get in step, and return the faults that the controller held."""
        if self.scpi.identity:
            self.stop()  # at once, even if it cannot answer
        else:
            self.scpi.connect()
        if not re.search(self._dialect.identity, self.scpi.identity, re.IGNORECASE):
            self.scpi.identity = ""
            raise self._link.fault("this is another instrument; check `resource` and `driver`")
        self._tell_all(self._setup)
        bits = self._fault_bits()  # it refuses to move until they have been read
        if bits & SETTINGS_LOST:
            raise UnsafeError(f"{_explain(bits)}. Check its position and limits, then try again")
        return [_explain(bits)] if bits else []

    def move_to(self, *angles_deg: float) -> None:
        """Start each axis towards its angle."""
        self._tell_all(self._dialect.decimals)
        for device, angle in zip(self._devices, angles_deg, strict=True):
            self._command(self._select(device, self._dialect.move.format(deg=angle)))

    def moving(self) -> bool:
        """Whether any axis is busy. A fault that ended the move is raised here."""
        query, answer = self._dialect.busy
        if float(answer) in self._numbers(query):
            return True
        if bits := self._fault_bits():
            raise UnsafeError(f"the controller reports that {_explain(bits)}")
        return False

    def position(self) -> list[float]:
        """Each axis's angle."""
        for _ in range(ROUNDED_TRIES if self._dialect.decimals else 1):
            self._tell_all(self._dialect.decimals)
            angles = self._replies(self._dialect.position)
            if all("." in angle for angle in angles):
                break
        return list(map(float, angles))

    def limits(self) -> list[tuple[float, float]]:
        """Those that are set in the controller, which beambench never changes."""
        return list(zip(*map(self._numbers, self._dialect.limits), strict=False))

    def stop(self) -> None:
        """Halt every axis. The commands go out first, as an exchange may have been cut short."""
        self._selected, commands = "", filter(None, (self._dialect.select, self._dialect.stop))
        pairs = product(self._devices, commands)
        self.scpi.connect(opening=[self._for(at, each.format(device=at)) for at, each in pairs])

    def _fault_bits(self) -> int:
        return reduce(or_, map(int, self._numbers(self._dialect.faults)), 0)

    def _numbers(self, query: str) -> list[float]:
        return list(map(float, self._replies(query)))

    def _replies(self, query: str) -> list[str]:
        """Each axis's number; none if this model ignores the query, or has always refused it."""
        scpi, numbers, has = self.scpi, [], self._has.get(query)
        if has is False:
            return []
        for device in self._devices:
            line = self._select(device, query)
            reply = scpi.query(line) if has else scpi.query_if_known(line)
            if number := READING.fullmatch(reply or ""):
                numbers.append(number[1])
            elif has or (reply and scpi.query(line) != reply):  # noise would not repeat itself
                raise self._link.fault("expected a number")
            else:
                self._link.do_without([line])
                numbers.clear()
                break
        scpi.check()
        self._has[query] = bool(numbers)
        return numbers

    def _tell_all(self, commands: Iterable[str]) -> None:
        for device, command in product(self._devices, commands):
            self._command(self._select(device, command))

    def _command(self, line: str) -> None:
        if not ((pattern := self._dialect.acknowledgement) or is_query(line)):
            self.scpi.write(line)
        elif not (re.fullmatch(pattern, self.scpi.query(line)) or is_query(line)):
            raise self._link.fault("the controller refused")

    def _select(self, device: str, command: str) -> str:
        """Select the device, if this controller needs that, and give the command's line."""
        if self._dialect.select and self._selected != device:
            self._command(self._dialect.select.format(device=device))
            self._selected = device
        return self._for(device, command)

    def _for(self, device: str, command: str) -> str:
        return self._dialect.prefix.format(device=device) + command


def _explain(bits: int) -> str:
    known = [text for bit, text in FAULTS.items() if bits >> bit & 1]
    return " and ".join(known) or f"it has the error code {bits}"
