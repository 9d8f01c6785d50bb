"""ADAR1000 chips on a Linux board, through Analog Devices' pyadi-iio."""

from collections.abc import Iterable
from itertools import chain
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from ..errors import AbsentError, InstrumentError, UnsafeError
from ..logs import get_logger
from ..protocols import MUTED, Setting
from .adar1000 import BIAS_RAM, CHANNELS, FETCH, LDO_TRIM, Adar1000Part
from .vendors import vendor_library

logger = get_logger(__name__)

DEFAULT_PA_BIAS_V = -2.5  # pyadi-iio's own; Analog Devices' scripts for the ADSY2301 use -4.8 V
NEAR_ZERO_V = -0.5  # above this a depletion-mode amplifier is fully on; chosen by judgement
BIAS_STEP_V = 0.019  # a little over one step of the converters
RECEIVING = {  # in this order, so that the chip never transmits
    "beam_mem_enable": False,
    "sequencer_enable": False,
    "rx_lna_bias_current": 0x08,
    "rx_vga_vm_bias_current": 0x55,
    "rx_vga_enable": True,
    "rx_vm_enable": True,
    "rx_lna_enable": True,
    "tr_spi": "rx",
    "tr_source": "spi",
    "mode": "rx",
}
CHIP_PINS = (
    "lna_bias_off",
    "lna_bias_on",
    "bias_mem_enable",
    "bias_dac_mode",
    "lna_bias_out_enable",
    "bias_dac_enable",
    "external_tr_polarity",
    "tr_switch_enable",
)
READ_BACK = ("rx_vga_enable", "rx_vm_enable", "rx_lna_enable", "mode")  # as they were written
# The rest of what a reading depends on. These, and the gains, must stay as they first read.
WATCHED = ("beam_mem_enable", "rx_lna_bias_current", "rx_vga_vm_bias_current", *CHIP_PINS)
GAIN = ("rx_enable", "rx_gain", "rx_attenuator")
INVERTED = "bias_dac_enable"  # the kernel inverts this when it is written, but not when it is read

BiasVolts = Annotated[float, Field(ge=-4.8, le=0)]
Pins = dict[tuple[int | None, str], Any]  # a chip's attributes, by channel (None: its own) and name


class Held(NamedTuple):
    """An attribute of a chip or a channel, and what it must read."""

    place: str
    owner: Any
    name: str
    value: Any


class Adar1000IioSettings(Adar1000Part):
    """The chips behind the Linux driver of Analog Devices."""

    driver: Literal["adar1000_iio"] = "adar1000_iio"
    """ADAR1000 chips on a Linux board, through pyadi-iio"""
    # Given "ip:", "usb:" or nothing, libiio would search the network or the bus.
    resource: str = Field(pattern=r"^(local:|[a-z]+:\S+)$", examples=["ip:127.0.0.1"])
    """The libiio URI, such as ip:HOST."""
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
    """It does not call pyadi-iio's `initialize`, which resets a chip and enables its outputs."""

    def __init__(self, settings: Adar1000IioSettings) -> None:
        self._settings, self._adi = settings, vendor_library("adi", "iio")
        self._array: Any = None
        self._channels: list[Any] = []
        self._gain_states: list[int | None] = []
        self._pins: dict[str, Pins] = {}  # by label: as they are to stay, through any recovery
        self._held: list[Held] = []  # of the chips themselves
        self._gains: dict[int, list[Held]] = {}  # by channel
        self._phases_deg: list[float] = []
        self._defaulted: list[str] = []
        self._to_reset, self._warned = settings.reset, False

    def connect(self) -> None:
        """Set the chips up to receive, the pins first."""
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
        devices = dict(zip(settings.chip_ids, self._array.devices.values(), strict=True))
        if self._to_reset:  # chip 0's reset lands in every chip, so all come before any set-up
            for device in devices.values():
                device.reset()
        for label, device in devices.items():
            self._power_up(label, device)
        self._to_reset = False
        self._warn_of_pins()
        for device in devices.values():
            for name, value in RECEIVING.items():
                setattr(device, name, value)
        whole = settings.read_back == "beam"
        self._held = []
        for label, device in devices.items():
            self._held += [Held(label, device, name, RECEIVING[name]) for name in READ_BACK]
            self._held += _as_read(label, device, WATCHED * whole)
        self._gains, self._phases_deg = {}, []
        _expect(self._held)
        self._channels = [self._array.elements[number] for row in elements for number in row]
        self._gain_states = [None] * settings.elements

    def apply(self, setting: Setting) -> None:
        """Write the phases and the gains that change, and latch them."""
        # The kernel driver mishandles any phase that is not wrapped and on a step.
        self._phases_deg = (setting.phase_states * 360 / self._settings.states_per_turn).tolist()
        for k, channel in enumerate(self._channels):
            channel.rx_phase = self._phases_deg[k]
            if (gain := int(setting.gain_states[k])) != self._gain_states[k]:
                self._gain_states[k] = None
                channel.rx_enable = gain != MUTED
                if gain != MUTED:
                    channel.rx_gain, channel.rx_attenuator = gain & 0x7F, not gain & 0x80
                if self._settings.read_back == "beam":  # a gain does not read as it is written
                    self._gains[k] = _as_read(f"channel {k}", channel, GAIN)
                self._gain_states[k] = gain
        self._array.latch_rx_settings()

    def verify(self) -> None:
        """Check that no chip has been reset, or changed by another program."""
        if self._settings.read_back == "mode":
            _expect(each for each in self._held if each.name == "mode")
            return
        _expect(chain(self._held, *self._gains.values()))
        # These come from the kernel's cache, which every program shares.
        for k, (channel, wanted) in enumerate(zip(self._channels, self._phases_deg, strict=False)):
            if abs((found := channel.rx_phase) - wanted) > 180 / self._settings.states_per_turn:
                raise InstrumentError(f"read the phase of channel {k}, got {found} for {wanted}")

    def identify(self) -> str:
        """The chips' labels."""
        return f"ADAR1000 {', '.join(self._settings.chip_ids)}"

    def close(self) -> None:
        """Close the connection, and leave the chips as they are."""
        array, self._array, self._channels = self._array, None, []
        if array is not None:
            array.close()

    @property
    def _sets_bias(self) -> bool:
        return (self._settings.pa_bias_v, self._settings.lna_bias_v) != (None, None)

    def _power_up(self, label: str, device: Any) -> None:
        if self._to_reset or (label in self._pins and device.mode != "rx"):
            _trim_regulators(label, device)
        if label not in self._pins:
            self._pins[label] = self._choose_pins(label, device)
        elif self._pins[label][None, "bias_mem_enable"] and not _runs_from_ram(device):
            raise UnsafeError(f"{label} has lost the bias in its RAM: set the board up again")
        _set_pins(label, device, self._pins[label])
        if self._sets_bias:  # whatever it reads, so that the bias is on with any kernel
            device.bias_dac_enable = True

    def _choose_pins(self, label: str, device: Any) -> Pins:
        """What the bench file asks for, and else what the chip has. Levels come before enables."""
        settings = self._settings
        pa: list[tuple[int | None, str]] = [
            (k, f"pa_bias_{state}") for k in range(CHANNELS) for state in ("off", "on")
        ]
        keys = [*pa, *((None, name) for name in CHIP_PINS)]
        pins: Pins = {key: getattr(_owner(device, key[0]), key[1]) for key in keys}
        from_ram = _runs_from_ram(device) and not self._sets_bias
        asked: dict[str, Any] = {"bias_mem_enable": from_ram}
        if self._sets_bias:
            del pins[None, INVERTED]
        if settings.pa_bias_v is not None:
            pins |= dict.fromkeys(pa, settings.pa_bias_v)
        elif from_ram:
            pins = {key: value for key, value in pins.items() if key not in pa}
        elif not any(pins[key] for key in pa):
            pins |= dict.fromkeys(pa, DEFAULT_PA_BIAS_V)
            self._defaulted.append(label)
        if settings.lna_bias_v is not None:
            asked |= dict.fromkeys(("lna_bias_off", "lna_bias_on"), settings.lna_bias_v)
            asked |= {"lna_bias_out_enable": True}
        if settings.tr_switch:
            asked |= {"external_tr_polarity": True, "tr_switch_enable": True}
        return pins | {(None, name): value for name, value in asked.items()}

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
        levels_v = [pins[key] for pins in chips for key in pins if key[0] is not None]
        if (highest_v := max(levels_v, default=NEAR_ZERO_V)) > NEAR_ZERO_V:
            logger.warning(
                "A PA bias is %.2g V. Near 0 V an amplifier can draw enough current to destroy "
                "itself: check pa_bias_v",
                highest_v + 0.0,
            )
        driven = all(pins[None, "tr_switch_enable"] for pins in chips)
        if self._settings.tr_switch is None and not driven:
            logger.warning(
                "The ADAR1000's driver of an external T/R switch is off, and is left so. Set "
                "tr_switch = true if the board has such a switch, and false if it has none"
            )


def _as_read(place: str, owner: Any, names: Iterable[str]) -> list[Held]:
    return [Held(place, owner, name, getattr(owner, name)) for name in names]


def _expect(held: Iterable[Held]) -> None:
    for place, owner, name, value in held:
        if (found := getattr(owner, name)) != value:
            raise InstrumentError(
                f"read the {name} of {place}, got {found!r} for {value!r}: did it reset?"
            )


def _runs_from_ram(device: Any) -> bool:
    """A reset selects the bias RAM too, but leaves nothing fetched from it."""
    if not device.bias_mem_enable:
        return False
    try:
        return any(device._ctrl.reg_read(address) & FETCH for address in BIAS_RAM)
    except (OSError, AttributeError):  # registers need the kernel's debug interface
        return True


def _owner(device: Any, channel: int | None) -> Any:
    return device if channel is None else device.channels[channel]


def _set_pins(label: str, device: Any, pins: Pins) -> None:
    """Write only what differs, and read it back."""
    for (channel, name), wanted in pins.items():
        owner, in_volts = _owner(device, channel), isinstance(wanted, float)
        if _agrees(getattr(owner, name), wanted):
            continue
        # pyadi-iio rounds towards 0 V, which could lose a step of a level that it gave itself.
        written = wanted - 1e-6 if in_volts else wanted
        setattr(owner, name, not written if name == INVERTED else written)
        if not _agrees(found := getattr(owner, name), wanted):
            raise InstrumentError(f"read the {name} of {label}, got {found!r} for {wanted!r}")


def _agrees(found: Any, wanted: Any) -> bool:
    return bool(abs(found - wanted) < BIAS_STEP_V if isinstance(wanted, float) else found == wanted)


def _trim_regulators(label: str, device: Any) -> None:
    """A reset clears the trim, and the kernel's driver writes it only when it is loaded."""
    try:
        for address, value in LDO_TRIM.items():
            device._ctrl.reg_write(address, value)
    except (OSError, AttributeError) as error:
        logger.warning("The LDO trim of %s could not be set (%s): restart the board", label, error)
