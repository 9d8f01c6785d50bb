"""The array of Analog Devices' Phaser kit (CN0566): two ADAR1000, their LO and its switches."""

from contextlib import suppress
from typing import TYPE_CHECKING, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ..errors import AbsentError, InstrumentError
from ..links.iio import IioSettings
from ..process.stops import pause
from ..protocols import MUTED, Setting
from ..settings import Index
from .adar1000_iio import RECEIVING, Adar1000Iio, Adar1000IioSettings, Pins
from .base import ArraySettings

if TYPE_CHECKING:
    from ..hardware import Hardware

CHIPS = ("BEAM1", "BEAM0")  # of elements 1 to 4, and of 5 to 8
ELEMENTS = 8
BAND_HZ = (9.9e9, 10.8e9)
SAMPLE_RATE_HZ = 30e6
# The kit's own scripts tune the Pluto to 2.2 GHz, and its calibration files hold there. The tone
# lies beside that, since 2.2 GHz is also a harmonic of the Pluto's clock.
USUAL_IF_HZ = 2.2e9 + SAMPLE_RATE_HZ / 8
HIGHEST_LO_HZ = 12.68e9  # leaves 20 MHz of the oscillator's range for a source that drifts
LO_DIVIDER = 4  # between the oscillator and the synthesiser
LO_STEP_HZ = 10  # the synthesiser rounds down, by up to 3 Hz
LOCK_S = 0.005  # by judgement: the kit's own search does not wait at all
DRIFT = 0.005  # a share of the frequency, within which no element's phase moves by over 3°
FULL_CODE, NO_ATTENUATOR = 127, 0x80
SYNTHESISER, LO = "adf4159", "out altvoltage0"
GPIOS, MOST_GPIOS = "one-bit-adc-dac", 32
# The transmit mixer gets no LO, and the chips are neither switched nor loaded by their pins.
SWITCHES = {"VCTRL_2": 0, "TR": 0, "RX_LOAD": 0, "VCTRL_1": 1}
LO_ON = "VCTRL_1"
CHIP_PINS = {  # the amplifiers before the chips bias themselves, and are selected by the T/R driver
    "bias_mem_enable": 0,
    "lna_bias_out_enable": 0,
    "sw_drv_en_pol": 0,
    "sw_drv_tr_state": 1,
    "sw_drv_en_tr": 1,
}


def intermediate_hz(frequency_hz: float) -> float:
    """Where the mixers put a signal. The LO is above it, so the spectrum is inverted."""
    return min(USUAL_IF_HZ, HIGHEST_LO_HZ - frequency_hz)


class PhaserSettings(ArraySettings, IioSettings):
    """The Phaser's board, which its Raspberry Pi serves."""

    can_transmit = False
    hardware_steps = 128
    switches_off = True

    driver: Literal["phaser"] = "phaser"
    """the Analog Devices Phaser kit (CN0566)"""
    resource: str = Field(examples=["ip:phaser.local"])
    """The libiio URI of the kit's Raspberry Pi."""
    rows: int = Field(default=1, ge=1)
    """The number of elements from bottom to top."""
    columns: int = Field(default=ELEMENTS, ge=1)
    """The number of elements from side to side."""
    spacing_mm: float | None = Field(default=14.0, gt=0, le=1e5)
    """The distance between neighbouring elements. Prefer this key: it holds at every frequency."""
    spacing_wavelengths: None = None
    """Not for the Phaser, whose frequency is found later."""
    wiring: tuple[Index, ...] | None = (2, 3, 0, 1, 6, 7, 4, 5)
    """Each element's channel: 0 to 3 on BEAM1, and 4 to 7 on BEAM0."""
    bits: int = Field(default=7, ge=1, le=7)
    """The number of phase bits to use."""
    attenuation_steps: int = Field(default=48, ge=0, le=255)
    """How many gain steps below full gain a beam may use. With 0, only phases are set."""
    can_mute: bool = True
    """Whether a channel can be switched off (muted)."""

    @model_validator(mode="after")
    def _check_board(self) -> Self:
        if self.elements != ELEMENTS:
            raise ValueError(f"the Phaser has {ELEMENTS} elements, not {self.elements}")
        if self.attenuation_steps * self.attenuation_step_db > 30:  # the codes are then 2 dB apart
            raise ValueError("attenuation_steps × attenuation_step_db must be at most 30 dB")
        return self

    def check_bench(self, bench: "Hardware") -> None:
        if not BAND_HZ[0] <= bench.frequency_hz <= BAND_HZ[1]:
            raise ValueError(
                f"frequency_hz is {bench.frequency_hz / 1e9:g} GHz, but the Phaser receives from "
                f"{BAND_HZ[0] / 1e9:g} to {BAND_HZ[1] / 1e9:g} GHz"
            )

    @property
    def chips(self) -> Adar1000IioSettings:
        """The table of the two ADAR1000 alone."""
        link = self.model_dump(include={"resource", "timeout_s", "recovery_s"})
        return Adar1000IioSettings(**link, rows=1, columns=ELEMENTS, chip_ids=CHIPS)

    def build(self, frequency_hz: float) -> "Phaser":
        return Phaser(self, frequency_hz)


class Phaser(Adar1000Iio):
    """It only receives. Closing it leaves the beam, and switches the LO off."""

    _advice_on_chips = "`resource` must name the Phaser's Raspberry Pi, and not its Pluto"
    _receiving = RECEIVING | {"bias_current_rx": 0x16}  # the kit's own, which draws less current
    _watched_pins = CHIP_PINS

    def __init__(self, settings: PhaserSettings, frequency_hz: float) -> None:
        super().__init__(settings.chips)
        self._attenuation_db = settings.attenuation_db
        self._lo_hz = frequency_hz + intermediate_hz(frequency_hz)
        self._gpios: dict[str, str] = {}  # the key of each, by its label

    def connect(self) -> None:
        """Set up the chips, then the switches and the LO."""
        super().connect()
        link = self._link
        self._gpios = self._gpios or self._find_gpios()
        for label, level in SWITCHES.items():
            link.write(GPIOS, self._gpios[label], level)
            self._held[GPIOS, self._gpios[label]] = level
        link.write(SYNTHESISER, f"{LO} ramp_mode", "disabled")
        link.write(SYNTHESISER, f"{LO} powerdown", 0)
        self._held[SYNTHESISER, f"{LO} powerdown"] = 0
        self.set_lo(self._lo_hz)

    def set_lo(self, lo_hz: float) -> None:
        """Return once the LO is there."""
        self._lo_hz = lo_hz
        self._link.write(SYNTHESISER, f"{LO} frequency", round(lo_hz / LO_DIVIDER))
        self._verify_lo()
        pause(LOCK_S)

    def apply(self, setting: Setting) -> None:
        """As in the kit's own scripts, the amplitude is taken to follow the gain code."""
        codes = np.rint(FULL_CODE * 10 ** (-self._attenuation_db(setting.gain_states) / 20))
        gains = np.where(setting.gain_states == MUTED, MUTED, NO_ATTENUATOR + codes.astype(int))
        super().apply(Setting(setting.weights, setting.phase_states, gains))

    def verify(self) -> None:
        """Check the chips, the switches and the LO."""
        super().verify()
        self._verify_lo()
        if (ramp := self._link.read(SYNTHESISER, f"{LO} ramp_mode")) != "disabled":
            raise InstrumentError(f"the LO is sweeping ({ramp}): is another program using it?")

    def identify(self) -> str:
        """The board has no serial number."""
        return "Phaser CN0566"

    def close(self) -> None:
        """Switch the LO off, on a new connection if this one is out of step."""
        try:
            if self._gpios:
                with suppress(InstrumentError):
                    return self._switch_lo_off()
                self._link.open()
                self._switch_lo_off()
        except InstrumentError as error:
            raise InstrumentError(f"{error}. Its LO may still be on") from error
        finally:
            super().close()

    def _switch_lo_off(self) -> None:
        self._link.write(GPIOS, self._gpios[LO_ON], 0)
        self._expect({(GPIOS, self._gpios[LO_ON]): 0})

    def _verify_lo(self) -> None:
        self._expect({(SYNTHESISER, f"{LO} frequency"): self._lo_hz / LO_DIVIDER}, LO_STEP_HZ)

    def _find_gpios(self) -> dict[str, str]:
        link, found = self._link, {}
        if not (link.has(GPIOS) and link.has(SYNTHESISER)):
            raise AbsentError(f"it has no {GPIOS} or no {SYNTHESISER}, so it is not a Phaser")
        for channel in (f"out voltage{k}" for k in range(MOST_GPIOS)):
            if link.has(GPIOS, f"{channel} label"):
                found[link.read(GPIOS, f"{channel} label").upper()] = f"{channel} raw"
            if found.keys() >= SWITCHES.keys():
                return found
        raise InstrumentError(f"it has no output {', '.join(sorted(SWITCHES.keys() - found))}")

    def _choose_pins(self, chip: str) -> Pins:
        return CHIP_PINS

    def _warn_of_pins(self) -> None:
        """The board has no transmit amplifiers."""
