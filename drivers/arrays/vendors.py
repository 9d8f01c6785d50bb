"""Arrays reached through a vendor's Python library, always at a stated address."""

import logging
from functools import cache
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from ..errors import InstrumentError, NoAnswerError
from ..factories import vendor_library
from ..logs import get_logger
from ..protocols import MUTED, Setting
from .base import ArraySettings

logger = get_logger(__name__)

BBOX_CHANNELS = 16
UNREACHABLE = ("NO_RESPONSE", "ERROR_DISCONNECT", "ERROR_SOCKET", "ERROR_SEND_CMD_TIMEOUT")


class TmytekSettings(ArraySettings):
    """A TMYTEK BBox One."""

    hardware_steps = 72

    driver: Literal["tmytek"] = "tmytek"
    """TMYTEK BBox One 4×4, through tlkcore"""
    resource: str = Field(pattern=r"^\S+$", examples=["127.0.0.1"])
    """The unit's IP address."""
    serial_number: str = Field(pattern=r"^[\w-]+$", examples=["D0000E000-28"])
    """The serial number on the unit's label."""
    device_type: int = Field(default=9, ge=0)
    """9 for 28 GHz, 10 for 39 GHz, 19 for 26 GHz, or 21 for NI's model."""
    working_root: str = "."
    """The folder whose subfolder files/ holds the unit's calibration."""
    transmit: bool = False
    """Put the unit in its transmitting mode."""
    bits: int | None = Field(default=None, ge=1, le=3, examples=[2])
    """The number of phase bits to use. Default: steps of 5°."""
    can_mute: bool = True
    """Whether a channel can be switched off (muted)."""

    @model_validator(mode="after")
    def _check_unit(self) -> Self:
        if self.elements != BBOX_CHANNELS:
            raise ValueError(f"a BBox One has {BBOX_CHANNELS} channels, not {self.elements}")
        if self.attenuation_step_db % 0.5:
            raise ValueError("attenuation_step_db must be a multiple of 0.5")
        return self

    def build(self, frequency_hz: float) -> "Tmytek":
        return Tmytek(self, frequency_hz / 1e9)


@cache  # the vendor allows one to a process
def _service(tlkcore: Any, working_root: Path) -> Any:
    root = logging.getLogger()
    level, handlers = root.level, root.handlers[:]
    try:
        return tlkcore.TLKCoreService(working_root=str(working_root))
    finally:  # it takes over the root logger
        root.setLevel(level)
        root.handlers[:] = handlers


class Tmytek:
    """Works the unit through the vendor's service, in calibrated dB and degrees."""

    def __init__(self, settings: TmytekSettings, frequency_ghz: float) -> None:
        self._settings, self._frequency_ghz = settings, frequency_ghz
        self._tlkcore = vendor_library("tlkcore", "tmytek")
        self._service = _service(self._tlkcore, Path(settings.working_root).resolve())
        self._open = False
        self._full_gain_db = 0.0
        self._muted: list[bool | None] = []
        self._held: dict[str, Any] = {}  # what each of the vendor's getters must give

    def connect(self) -> None:
        """Open the unit, and set its mode and frequency."""
        settings, modes = self._settings, self._tlkcore.RFMode
        mode = modes.TX if settings.transmit else modes.RX
        self.close()
        self._call("initDev", settings.resource, settings.device_type)
        self._open = True
        if (channels := self._call("getChannelCount")) != BBOX_CHANNELS:
            raise InstrumentError(f"getChannelCount gave {channels}, so this is not a BBox One")
        self._call("setRFMode", mode)
        calibrated_ghz = self._call("getFrequencyList") or []
        matches = [ghz for ghz in calibrated_ghz if abs(ghz - self._frequency_ghz) < 1e-6]
        if not matches:
            raise InstrumentError(
                f"getFrequencyList gave {calibrated_ghz}, without {self._frequency_ghz:g} GHz: "
                f"copy the unit's calibration files to {Path(settings.working_root, 'files')}"
            )
        self._call("setOperatingFreq", matches[0])
        lowest_db, self._full_gain_db = self._call("getDR", mode)
        span_db = min(self._full_gain_db - lowest_db, *self._call("getELEDR")[mode.value])
        if settings.attenuation_steps * settings.attenuation_step_db > span_db:
            raise InstrumentError(
                f"getELEDR lets a board's gains differ by {span_db:g} dB: lower attenuation_steps"
            )
        self._muted = [None] * BBOX_CHANNELS
        for getter in "getRFMode", "getOperatingFreq":
            try:
                self._held[getter] = self._call(getter)
            except (AttributeError, LookupError):
                logger.warning("This tlkcore has no %s, so a change of it goes unseen", getter)

    def apply(self, setting: Setting) -> None:
        """Set each channel's gain, phase and switch."""
        gains_db = self._full_gain_db - self._settings.attenuation_db(setting.gain_states)
        self._call("setChannelGainPhase", 0, gains_db.tolist(), (5 * setting.phase_states).tolist())
        for k, muted in enumerate((setting.gain_states == MUTED).tolist()):
            if muted != self._muted[k]:
                self._muted[k] = None
                self._call("switchChannel", k + 1, muted)
                self._muted[k] = muted

    def verify(self) -> None:
        """Read the mode and the frequency back."""
        for getter, held in self._held.items():
            if (found := self._call(getter)) != held:
                raise InstrumentError(f"{getter} gave {found} for {held}: it has been changed")

    def identify(self) -> str:
        """Its model and serial number."""
        return f"TMYTEK BBox One, {self._settings.serial_number}"

    def close(self) -> None:
        """Release the unit."""
        if self._open:
            self._open = False
            self._service.DeInitDev(self._settings.serial_number)

    def _call(self, method: str, *arguments: Any) -> Any:
        result = getattr(self._service, method)(self._settings.serial_number, *arguments)
        if result.RetCode is not self._tlkcore.RetCode.OK:  # a failed result is still truthy
            kind = NoAnswerError if result.RetCode.name in UNREACHABLE else InstrumentError
            raise kind(f"called {method}{arguments}, got {result.RetCode.name}: {result.RetMsg}")
        return result.RetData
