"""The bench-file tables of SCPI sensors and analysers."""

from typing import Any, ClassVar, Literal

from pydantic import Field

from ..links.scpi import Conventions, ModelSettings, VisaSettings
from ..links.templates import Line
from ..logs import get_logger
from ..settings import Frequency, Index, Level
from . import dialects
from .base import UntimedMeterSettings
from .dialects import Dialect
from .scpi import DialectSettings, ScpiMeter

logger = get_logger(__name__)


class KnownMeterSettings(DialectSettings, ModelSettings):
    """A meter of a family whose commands the driver knows."""

    family: ClassVar[Dialect]

    confirm_readings: bool | None = Field(default=None, examples=[True])
    """Fetch each reading twice. Set it for RS-232 behind a LAN bridge. Default: on serial links
    only."""

    def dialect(self) -> Dialect:
        return self.family

    def confirms(self) -> bool:
        # LAN and USB carry checksums of their own; RS-232 can change a digit unseen.
        return self.is_serial if self.confirm_readings is None else self.confirm_readings


class KeysightPowerSettings(KnownMeterSettings):
    """A Keysight power meter or USB sensor."""

    family = dialects.KEYSIGHT_POWER

    driver: Literal["keysight_power"] = "keysight_power"
    """Keysight N191x, E441x, U2000 or U8480 power meter"""
    averages: int = Field(default=1, ge=1, le=1024)
    """The sensor's averaging count for one reading."""

    @property
    def reading_s(self) -> float:
        return self.averages / 20


class RsNrpSettings(KnownMeterSettings):
    """An R&S power sensor, used without a base unit."""

    family = dialects.RS_NRP

    driver: Literal["rs_nrp"] = "rs_nrp"
    """R&S NRP power sensor"""
    averages: int = Field(default=1, ge=1, le=65536)
    """The sensor's averaging count for one reading."""
    aperture_s: float = Field(default=0.02, ge=1e-5, le=2)
    """The length of the sensor's sampling window."""

    @property
    def reading_s(self) -> float:
        windows = 2 * self.averages  # the chopper takes two for each
        return windows * self.aperture_s + (windows - 1) * 100e-6


class AnalyserSettings(KnownMeterSettings):
    """A spectrum analyser in zero span."""

    rbw_hz: Frequency = 100e3
    """The resolution bandwidth. The tone must stay inside it."""
    vbw_hz: Frequency | None = Field(default=None, examples=["1 MHz"])
    """The video bandwidth. Default: 3 × rbw_hz."""
    attenuation_db: float = Field(default=10.0, ge=0, le=80)
    """The input attenuation."""
    sweep_s: float = Field(default=0.02, ge=1e-6, le=1000)
    """The sweep time of one reading."""
    points: int = Field(default=101, ge=1, le=100_001)
    """The number of points in a sweep."""

    @property
    def reading_s(self) -> float:
        return self.sweep_s

    def values(self) -> dict[str, Any]:
        return dict(self) | {"vbw_hz": self.vbw_hz or 3 * self.rbw_hz}


class ChannelAnalyserSettings(AnalyserSettings):
    """An analyser that can also measure channel power."""

    channel_family: ClassVar[Dialect]

    channel_bandwidth_hz: Frequency | None = Field(default=None, examples=["20 MHz"])
    """Measure channel power over this width, in place of zero span."""

    def dialect(self) -> Dialect:
        return self.channel_family if self.channel_bandwidth_hz else self.family

    def values(self) -> dict[str, Any]:
        return super().values() | {"span_hz": 1.5 * (self.channel_bandwidth_hz or 0)}


class KeysightXSettings(ChannelAnalyserSettings):
    """A Keysight N90xx."""

    family, channel_family = dialects.KEYSIGHT_X, dialects.KEYSIGHT_X_CHANNEL

    driver: Literal["keysight_xseries"] = "keysight_xseries"
    """Keysight X-series signal analyser"""


class RsFswSettings(ChannelAnalyserSettings):
    """An R&S FSW or FSV."""

    family, channel_family = dialects.RS_FSW, dialects.RS_FSW_CHANNEL

    driver: Literal["rs_fsw"] = "rs_fsw"
    """R&S FSW or FSV analyser"""
    reference_level_dbm: Level = 0.0
    """The analyser's reference level."""


class SiglentSettings(AnalyserSettings):
    """A Siglent SSA3000X."""

    family = dialects.SIGLENT_SSA

    driver: Literal["siglent_ssa"] = "siglent_ssa"
    """Siglent SSA3000X analyser"""
    points: int = Field(default=751, ge=1, le=100_001)
    """The number of points that this model sends in a trace."""

    @property
    def reading_s(self) -> float:
        return 1.2 * self.sweep_s


class RigolSettings(AnalyserSettings):
    """A Rigol DSA700 or DSA800."""

    family = dialects.RIGOL_DSA

    driver: Literal["rigol_dsa"] = "rigol_dsa"
    """Rigol DSA800 analyser"""
    resource: str = Field(min_length=1, examples=["TCPIP::127.0.0.1::INSTR"])
    """The instrument's VISA address."""
    attenuation_db: float = Field(default=10.0, ge=0, le=30)
    """The input attenuation."""
    points: int = Field(default=601, ge=1, le=100_001)
    """The number of points that this model sends in a trace."""
    reference_level_dbm: Level = 0.0
    """The analyser's reference level."""

    def build(self, frequency_hz: float) -> ScpiMeter:
        if self.resource.upper().endswith("::5555::SOCKET"):
            logger.warning(
                "Port 5555 of a DSA815 has been seen to hang until the analyser is switched off. "
                'Prefer resource = "TCPIP::HOST::INSTR"'
            )
        return super().build(frequency_hz)


class ScpiMeterSettings(DialectSettings, UntimedMeterSettings, Conventions, VisaSettings):
    """A meter that the bench file's own commands describe."""

    driver: Literal["scpi"] = "scpi"
    """any VISA meter, from templates"""
    query: Line = Field(min_length=1, examples=["READ?"])
    """The query that takes a new reading and returns it."""
    unit: Literal["dBm", "W", "mW"] = Field(examples=["dBm"])
    """The unit of the reply."""
    trigger: tuple[Line, ...] = ()
    """Commands sent before each reading. A query among them must answer 1."""
    field: Index | None = Field(default=None, examples=[0])
    """If the reply is a list, which number is the power, from 0. Default: their mean."""

    def dialect(self) -> Dialect:
        used = slice(None) if self.field is None else slice(self.field, self.field + 1)
        return Dialect(self.query, self.unit, trigger=self.trigger, used=used)
