"""ADAR1000 chips on a Linux board, through Analog Devices' kernel driver and libiio."""

from collections.abc import Iterable
from itertools import chain
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ..errors import AbsentError, InstrumentError, UnsafeError
from ..links.iio import REGISTERS, IioLink, IioSettings
from ..logs import get_logger
from ..protocols import MUTED, Setting
from .adar1000 import BIAS_RAM, CHANNELS, FETCH, LDO_TRIM, Adar1000Part

logger = get_logger(__name__)

DEFAULT_PA_BIAS_V = -2.5  # pyadi-iio's own; Analog Devices' scripts for the ADSY2301 use -4.8 V
NEAR_ZERO_V = -0.5  # above this a depletion-mode amplifier is fully on; chosen by judgement
BIAS_STEP_V = -0.018824
RECEIVING = {  # in this order, so that the chip never transmits
    "beam_mem_enable": 0,
    "sequencer_enable": 0,
    "bias_current_rx_lna": 0x08,
    "bias_current_rx": 0x55,
    "rx_vga_enable": 1,
    "rx_vm_enable": 1,
    "rx_lna_enable": 1,
    "tr_spi": 0,
    "tr_source": 0,
    "rx_en": 1,
    "tx_en": 0,
}
PA_PINS = [f"out voltage{k} pa_bias_{state}" for k in range(CHANNELS) for state in ("off", "on")]
CHIP_PINS = (
    "lna_bias_off",
    "lna_bias_on",
    "bias_mem_enable",
    "bias_ctrl",
    "lna_bias_out_enable",
    "bias_enable",
    "sw_drv_tr_state",
    "sw_drv_en_tr",
)
MODE = ("tr_source", "tr_spi", "rx_en", "tx_en")
AMPLIFIERS = ("rx_vga_enable", "rx_vm_enable", "rx_lna_enable")
# The rest of what a reading depends on. These, and the gains, must stay as they first read.
WATCHED = ("beam_mem_enable", "bias_current_rx_lna", "bias_current_rx")
GAIN = ("powerdown", "hardwaregain", "attenuation")
INVERTED = "bias_enable"  # the kernel inverts this when it is written, but not when it is read

BiasVolts = Annotated[float, Field(ge=-4.8, le=0)]
Pins = dict[str, int]  # a chip's attributes, by their keys
Held = dict[tuple[str, str], float]  # what attributes must read, by their device and key


class Adar1000IioSettings(Adar1000Part, IioSettings):
    """The chips behind the Linux driver of Analog Devices."""

    driver: Literal["adar1000_iio"] = "adar1000_iio"
    """ADAR1000 chips on a Linux board, through libiio"""
    chip_ids: tuple[str, ...] = ("csb1_chip1", "csb1_chip2", "csb1_chip3", "csb1_chip4")
    """The chips' device-tree labels, in channel order."""
    read_back: Literal["beam", "mode"] = "beam"
    """What is read back after each look. "mode" is quicker, and shows only a reset."""
    pa_bias_v: BiasVolts | None = Field(default=None, examples=[-4.8])
    """The voltage on the PA bias pins. Default: as found, or -2.5 if the chip has no bias."""
    lna_bias_v: BiasVolts | None = Field(default=None, examples=[-2.0])
    """The voltage on the LNA bias pin, whose output this enables. Default: as found."""
    tr_switch: bool | None = Field(default=None, examples=[True])
    """true enables the driver of an external T/R switch; false only silences the warning that it is
    off. Default: as found."""

    @model_validator(mode="after")
    def _check_chips(self) -> Self:
        if self.elements != (channels := CHANNELS * len(self.chip_ids)):
            raise ValueError(f"chip_ids gives {channels} channels for {self.elements} elements")
        return self

    def build(self, frequency_hz: float) -> "Adar1000Iio":
        return Adar1000Iio(self)


class Adar1000Iio:
    """Unlike pyadi-iio's `initialize`, it resets no chip and enables no output unless asked to."""

    _advice_on_chips = "Check `resource` and `chip_ids`"
    _receiving = RECEIVING
    _watched_pins: Iterable[str] = CHIP_PINS

    def __init__(self, settings: Adar1000IioSettings) -> None:
        self._settings, self._link = settings, IioLink(settings)
        self._chips = settings.chip_ids
        self._channels = [(chip, f"in voltage{k}") for chip in self._chips for k in range(CHANNELS)]
        self._gain_states: list[int | None] = []
        self._pins: dict[str, Pins] = {}  # by label: as they are to stay, through any recovery
        self._held: Held = {}
        self._phases_deg: list[float] = []
        self._defaulted: list[str] = []
        self._to_reset, self._warned = settings.reset, False

    def connect(self) -> None:
        """Set the chips up to receive, the pins first."""
        link = self._link
        link.open()
        if missing := [chip for chip in self._chips if not link.has(chip)]:
            raise AbsentError(f"it has no chip {', '.join(missing)}. {self._advice_on_chips}")
        if self._to_reset:  # chip 0's reset lands in every chip, so all come before any set-up
            for chip in self._chips:
                link.write(chip, "reset", 1)
        for chip in self._chips:
            self._power_up(chip)
        self._to_reset = False
        self._warn_of_pins()
        self._held, self._phases_deg = {}, []
        for chip in self._chips:
            for key, value in self._receiving.items():
                link.write(chip, key, value)
            self._expect({(chip, key): RECEIVING[key] for key in AMPLIFIERS})
            self._held |= {(chip, key): RECEIVING[key] for key in MODE}
            self._watch(chip, (*AMPLIFIERS, *WATCHED, *self._watched_pins))
        self._expect(self._held)
        self._gain_states = [None] * len(self._channels)

    def apply(self, setting: Setting) -> None:
        """Write the phases and the gains that change, and latch them."""
        link = self._link
        # The kernel driver mishandles any phase that is not wrapped and on a step.
        self._phases_deg = (setting.phase_states * 360 / self._settings.states_per_turn).tolist()
        for k, (chip, channel) in enumerate(self._channels):
            link.write(chip, f"{channel} phase", self._phases_deg[k])
            if (gain := int(setting.gain_states[k])) != self._gain_states[k]:
                self._gain_states[k] = None
                link.write(chip, f"{channel} powerdown", gain == MUTED)
                if gain != MUTED:
                    link.write(chip, f"{channel} hardwaregain", gain & 0x7F)
                    link.write(chip, f"{channel} attenuation", gain >> 7)  # 1 bypasses it
                self._watch(chip, (f"{channel} {name}" for name in GAIN))
                self._gain_states[k] = gain
        for chip in self._chips:
            link.write(chip, "rx_load_spi", 1)

    def verify(self) -> None:
        """Check that no chip has been reset, or changed by another program."""
        self._expect(self._held)
        if self._settings.read_back == "mode":
            return
        # These come from the kernel's cache, which every program shares.
        for (chip, channel), wanted in zip(self._channels, self._phases_deg, strict=False):
            self._expect({(chip, f"{channel} phase"): wanted}, 180 / self._settings.states_per_turn)

    def identify(self) -> str:
        """The chips' labels."""
        return f"ADAR1000 {', '.join(self._chips)}"

    def close(self) -> None:
        """Close the connection, and leave the chips as they are."""
        self._link.close()

    def _watch(self, device: str, keys: Iterable[str]) -> None:
        """Not every version of the kernel's driver reads these as they were written."""
        if self._settings.read_back == "beam":
            self._held |= {(device, key): self._link.number(device, key) for key in keys}

    def _expect(self, held: Held, within: float = 0.0) -> None:
        for (device, key), value in held.items():
            if abs((found := self._link.number(device, key)) - value) > within:
                raise InstrumentError(
                    f"read {key!r} of {device}, got {found:.12g} for {value:.12g}: did it reset?"
                )

    @property
    def _sets_bias(self) -> bool:
        return (self._settings.pa_bias_v, self._settings.lna_bias_v) != (None, None)

    def _power_up(self, chip: str) -> None:
        link = self._link
        if self._to_reset or (chip in self._pins and not link.number(chip, "rx_en")):
            self._trim_regulators(chip)
        if chip not in self._pins:
            self._pins[chip] = self._choose_pins(chip)
        elif self._pins[chip]["bias_mem_enable"] and not self._runs_from_ram(chip):
            raise UnsafeError(f"{chip} has lost the bias in its RAM: set the board up again")
        for key, wanted in self._pins[chip].items():
            if link.number(chip, key) != wanted:
                link.write(chip, key, 1 - wanted if key == INVERTED else wanted)
                self._expect({(chip, key): wanted})
        if self._sets_bias:  # whatever it reads, so that the bias is on with any kernel
            link.write(chip, INVERTED, 1)

    def _choose_pins(self, chip: str) -> Pins:
        """What the bench file asks for, and else what the chip has. Levels come before enables."""
        settings = self._settings
        pins = {key: int(self._link.number(chip, key)) for key in chain(PA_PINS, CHIP_PINS)}
        self._expect({(chip, key): pins[key] for key in pins})  # a garbled value must not be kept
        pins["bias_mem_enable"] = from_ram = self._runs_from_ram(chip) and not self._sets_bias
        if self._sets_bias:
            del pins[INVERTED]
        if settings.pa_bias_v is not None:
            pins |= dict.fromkeys(PA_PINS, _bias_code(settings.pa_bias_v))
        elif from_ram:
            pins = {key: value for key, value in pins.items() if key not in PA_PINS}
        elif not any(pins[key] for key in PA_PINS):
            pins |= dict.fromkeys(PA_PINS, _bias_code(DEFAULT_PA_BIAS_V))
            self._defaulted.append(chip)
        if settings.lna_bias_v is not None:
            pins |= dict.fromkeys(("lna_bias_off", "lna_bias_on"), _bias_code(settings.lna_bias_v))
            pins["lna_bias_out_enable"] = 1
        if settings.tr_switch:
            pins |= {"sw_drv_tr_state": 1, "sw_drv_en_tr": 1}
        return pins

    def _runs_from_ram(self, chip: str) -> bool:
        """A reset selects the bias RAM too, but leaves nothing fetched from it."""
        link = self._link
        if not link.number(chip, "bias_mem_enable"):
            return False
        if not link.has(chip, REGISTERS):
            return True
        return any(link.register(chip, address) & FETCH for address in BIAS_RAM)

    def _trim_regulators(self, chip: str) -> None:
        """A reset clears the trim, and the kernel's driver writes it only when it is loaded."""
        if not self._link.has(chip, REGISTERS):
            logger.warning("The LDO trim of %s is out of reach: restart the board", chip)
            return
        for address, value in LDO_TRIM.items():
            self._link.set_register(chip, address, value)

    def _warn_of_pins(self) -> None:
        if self._warned:
            return
        self._warned, chips = True, self._pins.values()
        if self._defaulted:
            logger.warning(
                "%s had no PA bias, and got %g V. That is not safe on every board: set pa_bias_v",
                ", ".join(self._defaulted),
                DEFAULT_PA_BIAS_V,
            )
        levels_v = [BIAS_STEP_V * pins[key] for pins in chips for key in PA_PINS if key in pins]
        if (highest_v := max(levels_v, default=NEAR_ZERO_V)) > NEAR_ZERO_V:
            logger.warning(
                "A PA bias is %.2g V. Near 0 V an amplifier can draw enough current to destroy "
                "itself: check pa_bias_v",
                highest_v + 0.0,
            )
        driven = all(pins["sw_drv_en_tr"] for pins in chips)
        if self._settings.tr_switch is None and not driven:
            logger.warning(
                "The ADAR1000's driver of an external T/R switch is off, and is left so. Set "
                "tr_switch = true if the board has such a switch, and false if it has none"
            )


def _bias_code(volts: float) -> int:
    return min(int((volts - 1e-6) / BIAS_STEP_V), 0xFF)  # towards 0 V, as pyadi-iio rounds
