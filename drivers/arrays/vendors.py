"""Arrays reached through a vendor's Python library, always at a stated address."""

import logging
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from ..errors import AbsentError, InstrumentError, NoAnswerError
from ..protocols import MUTED, Setting
from .adar1000 import CHANNELS, Adar1000Part
from .base import ArraySettings

BBOX_CHANNELS = 16
UNREACHABLE = ("NO_RESPONSE", "ERROR_DISCONNECT", "ERROR_SOCKET", "ERROR_SEND_CMD_TIMEOUT")

BiasVolts = Annotated[float, Field(ge=-4.8, le=0)]


def _library(module: str, extra: str) -> Any:
    try:
        return import_module(module)
    except Exception as error:  # a missing C library raises OSError, and a mismatched one worse
        raise AbsentError(
            f'cannot import {module} ({error}). Install "beambench[{extra}]" and what it needs'
        ) from error


class Adar1000IioSettings(Adar1000Part):
    driver: Literal["adar1000_iio"] = Field(
        default="adar1000_iio", description="ADAR1000 chips on a Linux board, through pyadi-iio"
    )
    # Given "ip:", "usb:" or nothing, libiio would search the network or the bus.
    resource: str = Field(
        pattern=r"^(local:|[a-z]+:\S+)$", description="libiio URI", examples=["ip:127.0.0.1"]
    )
    chip_ids: tuple[str, ...] = Field(
        default=("csb1_chip1", "csb1_chip2", "csb1_chip3", "csb1_chip4"),
        description="device-tree labels, in channel order",
    )
    pa_bias_v: BiasVolts = Field(default=-2.5, description="driven on the PA bias pins")
    lna_bias_v: BiasVolts | None = Field(
        default=None,
        description="driven on the LNA bias pin; unset for self-biased LNAs",
        examples=[-2.0],
    )

    @model_validator(mode="after")
    def _check_chips(self) -> Self:
        if self.elements != (channels := CHANNELS * len(self.chip_ids)):
            raise ValueError(f"chip_ids gives {channels} channels for {self.elements} elements")
        return self

    def build(self, frequency_hz: float) -> "Adar1000Iio":
        return Adar1000Iio(self)


class Adar1000Iio:
    def __init__(self, settings: Adar1000IioSettings) -> None:
        self._settings, self._adi = settings, _library("adi", "iio")
        self._array: Any = None
        self._channels: list[Any] = []
        self._gain_states: list[int | None] = []

    def connect(self) -> None:
        settings = self._settings
        self.close()
        chips = range(1, len(settings.chip_ids) + 1)
        elements = [[CHANNELS * (chip - 1) + k + 1 for k in range(CHANNELS)] for chip in chips]
        try:
            self._array = self._adi.adar1000_array(
                uri=settings.resource,
                chip_ids=list(settings.chip_ids),
                device_map=[list(chips)],
                element_map=elements,
                device_element_map=dict(zip(chips, elements, strict=True)),
            )
        except Exception as error:
            raise AbsentError(
                f"cannot open it ({error}). Check `resource` and `chip_ids`"
            ) from error
        lna_v, pa_v = (
            -2.0 if settings.lna_bias_v is None else settings.lna_bias_v,
            settings.pa_bias_v,
        )
        self._array.initialize_devices(pa_off=pa_v, pa_on=pa_v, lna_off=lna_v, lna_on=lna_v)
        for device in self._array.devices.values():
            device.mode = "rx"
            device.lna_bias_out_enable = settings.lna_bias_v is not None
        self._channels = [self._array.elements[number] for row in elements for number in row]
        self._gain_states = [None] * settings.elements

    def apply(self, setting: Setting) -> None:
        for k, channel in enumerate(self._channels):
            # The kernel driver mishandles any phase that is not wrapped and on a step.
            channel.rx_phase = int(setting.phase_states[k]) * 360 / self._settings.states_per_turn
            if (gain := int(setting.gain_states[k])) != self._gain_states[k]:
                self._gain_states[k] = None
                channel.rx_enable = gain != MUTED
                if gain != MUTED:
                    channel.rx_gain, channel.rx_attenuator = gain & 0x7F, not gain & 0x80
                self._gain_states[k] = gain
        self._array.latch_rx_settings()

    def verify(self) -> None:
        # Phases read back from a cache, but the mode comes from the chip, and a reset clears it.
        for label, device in zip(
            self._settings.chip_ids, self._array.devices.values(), strict=True
        ):
            if (mode := device.mode) != "rx":
                raise InstrumentError(f"read the mode of {label}, got {mode!r}: did it reset?")

    def identify(self) -> str:
        return f"ADAR1000 {', '.join(self._settings.chip_ids)}"

    def close(self) -> None:
        array, self._array, self._channels = self._array, None, []
        if array is not None:
            array.close()


class TmytekSettings(ArraySettings):
    hardware_steps = 72

    driver: Literal["tmytek"] = Field(
        default="tmytek", description="TMYTEK BBox One 4×4, through tlkcore"
    )
    resource: str = Field(
        pattern=r"^\S+$", description="the unit's IP address", examples=["127.0.0.1"]
    )
    serial_number: str = Field(
        pattern=r"^[\w-]+$", description="on its label", examples=["D0000E000-28"]
    )
    device_type: int = Field(
        default=9, ge=0, description="9 for 28 GHz, 10 for 39 GHz, 19 for 26 GHz, 21 for NI's"
    )
    working_root: str = Field(
        default=".", description="the folder whose files/ holds the unit's calibration"
    )
    bits: int | None = Field(
        default=None, ge=1, le=3, description="phase bits; else 5° steps", examples=[2]
    )
    can_mute: bool = Field(default=True, description="whether a channel can be switched off")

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
    def __init__(self, settings: TmytekSettings, frequency_ghz: float) -> None:
        self._settings, self._frequency_ghz = settings, frequency_ghz
        self._tlkcore = _library("tlkcore", "tmytek")
        self._service = _service(self._tlkcore, Path(settings.working_root).resolve())
        self._open = False
        self._full_gain_db = 0.0
        self._muted: list[bool | None] = []

    def connect(self) -> None:
        settings, receive = self._settings, self._tlkcore.RFMode.RX
        self.close()
        self._call("initDev", settings.resource, settings.device_type)
        self._open = True
        if (channels := self._call("getChannelCount")) != BBOX_CHANNELS:
            raise InstrumentError(f"getChannelCount gave {channels}: this is no BBox One")
        self._call("setRFMode", receive)
        calibrated_ghz = self._call("getFrequencyList") or []
        matches = [ghz for ghz in calibrated_ghz if abs(ghz - self._frequency_ghz) < 1e-6]
        if not matches:
            raise InstrumentError(
                f"getFrequencyList gave {calibrated_ghz}, without {self._frequency_ghz:g} GHz: "
                f"copy the unit's calibration files to {Path(settings.working_root, 'files')}"
            )
        self._call("setOperatingFreq", matches[0])
        lowest_db, self._full_gain_db = self._call("getDR", receive)
        span_db = min(self._full_gain_db - lowest_db, *self._call("getELEDR")[receive.value])
        if settings.attenuation_steps * settings.attenuation_step_db > span_db:
            raise InstrumentError(
                f"getELEDR lets a board's gains differ by {span_db:g} dB: lower attenuation_steps"
            )
        self._muted = [None] * BBOX_CHANNELS

    def apply(self, setting: Setting) -> None:
        gains_db = self._full_gain_db - self._settings.attenuation_db(setting.gain_states)
        self._call("setChannelGainPhase", 0, gains_db.tolist(), (5 * setting.phase_states).tolist())
        for k, muted in enumerate((setting.gain_states == MUTED).tolist()):
            if muted != self._muted[k]:
                self._muted[k] = None
                self._call("switchChannel", k + 1, muted)
                self._muted[k] = muted

    def identify(self) -> str:
        return f"TMYTEK BBox One, {self._settings.serial_number}"

    def close(self) -> None:
        if self._open:
            self._open = False
            self._service.DeInitDev(self._settings.serial_number)

    def _call(self, method: str, *arguments: Any) -> Any:
        result = getattr(self._service, method)(self._settings.serial_number, *arguments)
        if result.RetCode is not self._tlkcore.RetCode.OK:  # a failed result is still truthy
            kind = NoAnswerError if result.RetCode.name in UNREACHABLE else InstrumentError
            raise kind(f"called {method}{arguments}, got {result.RetCode.name}: {result.RetMsg}")
        return result.RetData
