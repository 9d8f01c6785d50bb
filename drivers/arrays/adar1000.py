"""Up to four Analog Devices ADAR1000 on one chip select, receiving, at register level."""

import time
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from ..factories import import_factory
from ..links.revision import since
from ..logs import get_logger
from ..protocols import MUTED, Setting
from ..settings import FactoryName
from .adar1000_spi import CHIPS, INTERFACE, Chips, Registers
from .base import ArraySettings
from .bus_pirate import SPEEDS_HZ, BusPirate, BusPirateSettings

logger = get_logger(__name__)

# The vector modulator's codes for each of the 128 phase states, from Analog Devices' tables.
I_CODES = bytes.fromhex(
    "3f3f3f3f3f3e3e3d3d3c3c3b3a3938373635343332302f2e2c2b2a2827252422"
    "210103040607080a0b0d0e0f1112131416171819191a1b1c1c1d1e1e1e1f1f1f"
    "1f1f1f1f1f1e1e1d1d1c1c1b1a1918171615141312100f0e0c0b0a0807050402"
    "012123242627282a2b2d2e2f3132333436373839393a3b3c3c3d3e3e3e3f3f3f"
)
Q_CODES = bytes.fromhex(
    "202123242627282a2b2d2e2f303133343536373838393a3a3b3c3c3c3d3d3d3d"
    "3d3d3d3d3d3c3c3c3b3a3a393838373635343331302f2e2d2b2a282726242321"
    "200103040607080a0b0d0e0f101113141516171818191a1a1b1c1c1c1d1d1d1d"
    "1d1d1d1d1d1c1c1c1b1a1a191818171615141311100f0e0d0b0a080706040301"
)

CHANNELS = 4
RESET, RESET_S = 0x81, 0.001
PRODUCT_ID, SCRATCHPAD = 0x004, 0x00A
GAIN, PHASE_I, PHASE_Q = 0x010, 0x014, 0x015
LOAD, LOAD_RX = 0x028, 0x01
ENABLES, AMPLIFIERS_ON, FIRST_CHANNEL_ON = 0x02E, 0x07, 0x40
SWITCH, RECEIVE, SWITCH_DRIVERS = 0x031, 0x20, 0x99
LNA_CURRENT, RX_CURRENT = 0x034, 0x035
MEMORY, BYPASS_BEAM_RAM, BYPASS_BIAS_RAM = 0x038, 0x40, 0x20
BIAS_RAM, FETCH = (0x051, 0x052), 0x08
LDO_TRIM = {0x401: 0x02, 0x400: 0x55}  # in this order
# These drive the bias pins of the amplifiers outside the chip. The enables come last.
BIAS_ON, BIAS_OFF, BIAS_ENABLES = range(0x029, 0x02E), range(0x046, 0x04B), 0x030
BIAS = (*BIAS_ON, *BIAS_OFF, BIAS_ENABLES)
TEST_PATTERNS = (0xAD, 0xEA)
LINK_ADVICE = (
    "the link test failed. Check the chip's supplies, its address straps and the SPI wiring; "
    'if MISO is not wired, set read_back = "nothing"'
)

Byte = Annotated[int, Field(ge=0, le=0xFF)]


class Adar1000Part(ArraySettings):
    """What the chip offers, however it is reached."""

    can_transmit = False  # the drivers work only the chip's receiving half
    hardware_steps = 128
    full_gain_state = 0xFF  # bit 7 bypasses an attenuator worth about 128 steps of the rest

    bits: int = Field(default=7, ge=1, le=7)
    """The number of phase bits to use."""
    attenuation_steps: int = Field(default=0, ge=0, le=255)
    """How many gain codes below full gain a beam may use. With 0, only phases are set."""
    attenuation_step_db: float = Field(default=0.125, gt=0, le=1)
    """The dB per gain code. The default is nominal, so measure yours."""
    can_mute: bool = True
    """Whether a channel can be switched off (muted)."""
    reset: bool = False
    """Reset the chips at the start. This clears the bias of external amplifiers."""


class Adar1000Settings(Adar1000Part, BusPirateSettings):
    """The chips on a Bus Pirate, or on an SPI link of a lab's own."""

    setting_s = 0.08  # modelled by tests/benchmarks/adar1000_look.py

    driver: Literal["adar1000"] = "adar1000"
    """ADAR1000 chips on a Bus Pirate"""
    read_back: Literal["beam", "scratchpad", "nothing"] = "beam"
    """What is read back after each look. "scratchpad" shows only a reset. Use "nothing" if MISO is
    not wired."""
    switch_control: Byte | None = Field(default=None, examples=[0xB0])
    """Register 0x031; 0xB0 drives an external switch. Default: receive, with the switch drivers as
    found."""
    rx_bias: Byte = 0x55
    """Register 0x035. The value 0x16 draws less current."""
    registers: tuple[tuple[Annotated[int, Field(ge=1, le=0x7FF)], Byte], ...] = ()
    """Further [address, value] pairs to write to every chip."""
    spi_factory: FactoryName | None = Field(default=None, examples=["my_lab:open_spi"])
    """A "module:function" that takes `resource` and returns your own SPI link."""

    @model_validator(mode="after")
    def _check_bus(self) -> Self:
        if self.elements > CHIPS * CHANNELS:
            raise ValueError(f"four ADAR1000 have 16 channels, not {self.elements}")
        if not self.spi_factory and self.spi_hz not in SPEEDS_HZ:
            raise ValueError(f"spi_hz must be one of {', '.join(f'{hz:.0f}' for hz in SPEEDS_HZ)}")
        return self

    def at_emulator(self, address: str) -> Self:
        own_link = {"spi_factory": None, "spi_hz": 1e6} if self.spi_factory else {}
        return self.model_copy(update=own_link | {"resource": address})

    def build(self, frequency_hz: float) -> "Adar1000":
        if self.spi_factory:
            return Adar1000(self, import_factory(self.spi_factory)(self.resource))
        return Adar1000(self, BusPirate(self))


class Adar1000:
    """Writes all that the beam depends on, and keeps the outside amplifiers' bias as it is."""

    def __init__(self, settings: Adar1000Settings, spi: Any) -> None:
        self._settings, self._bus = settings, Chips(spi)
        self._chips = range(-(-settings.elements // CHANNELS))
        self._reads = settings.read_back != "nothing"
        self._to_reset = settings.reset
        given = dict(settings.registers)
        self._given_bias = self._on_every_chip({at: given[at] for at in BIAS if at in given})
        self._found: Registers = {}  # at the start, in the registers that drive pins
        self._held: Registers = {}  # what the chips must hold
        self._watched: set[int] = set()  # the addresses that are read back after each look
        self._identity = f"{len(self._chips)} ADAR1000"

    def connect(self) -> None:
        """Set the chips up, bias first."""
        bus, settings = self._bus, self._settings
        bus.connect()
        if self._to_reset:  # chip 0's reset lands in every chip, so all come before any set-up
            bus.write(self._on_every_chip({INTERFACE: RESET}))
            time.sleep(RESET_S)
        bus.write(self._on_every_chip(LDO_TRIM), self._given_bias)
        if self._reads and not self._found:
            self._test_link()
            bus.try_long_frames()
            self._found = self._read_twice((*BIAS, SWITCH, MEMORY, *BIAS_RAM))
        self._to_reset = False
        # The scratchpad goes first, so that it shows a reset in the middle of the set-up too.
        bus.write(scratchpads := self._scratchpads(TEST_PATTERNS[-1]))
        bias = self._keep_bias() if self._reads else {}
        signal_path = self._signal_path()
        currents = self._on_every_chip({LNA_CURRENT: 0x08, RX_CURRENT: settings.rx_bias})
        others = [
            self._on_every_chip({at: value}) for at, value in settings.registers if at not in BIAS
        ]
        bus.write(currents, signal_path, *others)
        signal_path |= currents if since(2) else {}
        self._held = scratchpads | bias | signal_path
        for registers in others:
            self._held |= registers
        if self._reads and not self._watched:
            self._watched = {SCRATCHPAD} | self._to_watch({address for _, address in signal_path})

    def apply(self, setting: Setting) -> None:
        """Write the registers that change, and load them."""
        phases, gains = setting.phase_states.tolist(), setting.gain_states.tolist()
        changes: Registers = {}
        for chip in self._chips:
            own = slice(CHANNELS * chip, CHANNELS * (chip + 1))
            for address, value in _beam_registers(phases[own], gains[own]).items():
                if self._held.get((chip, address)) != value:
                    changes[chip, address] = value
                    self._held.pop((chip, address), None)  # unknown, should this be interrupted
        load = self._on_every_chip({LOAD: LOAD_RX})
        self._bus.write(changes, load, load)  # the one write that cannot be read back goes twice
        self._held |= changes

    def verify(self) -> None:
        """Read the watched registers back."""
        watched = {key: value for key, value in self._held.items() if key[1] in self._watched}
        self._bus.expect(watched, "the chip is no longer as it was set")

    def identify(self) -> str:
        """The number of chips and their product ID."""
        return self._identity

    def close(self) -> None:
        """Close the link, and leave the chips as they are."""
        self._bus.close()

    def _test_link(self) -> None:
        for pattern in TEST_PATTERNS:
            self._bus.write(scratchpads := self._scratchpads(pattern))
            self._bus.expect(scratchpads, LINK_ADVICE)
        product = self._bus.read([(0, PRODUCT_ID), (0, PRODUCT_ID + 1)])
        self._bus.expect(product, LINK_ADVICE)  # a garbled identity would stop a resumed run
        self._identity = (
            f"{len(self._chips)} ADAR1000, product ID 0x{bytes(product.values()).hex()}"
        )

    def _read_twice(self, addresses: Iterable[int]) -> Registers:
        """A garbled value must not be taken for the chips' own."""
        found = self._bus.read(self._on_every_chip(dict.fromkeys(addresses, 0)))
        self._bus.expect(found, LINK_ADVICE)
        return found

    def _keep_bias(self) -> Registers:
        """Check the bias, and put it back if a dip in the supply or a garbled frame changed it."""
        kept = {(chip, at): self._found[chip, at] for chip in self._chips for at in BIAS}
        kept |= self._given_bias
        if self._bus.read(kept) != kept:
            now = self._read_twice(BIAS)
            changed = {key: value for key, value in kept.items() if now[key] != value}
            self._bus.write(changed)
            self._bus.expect(changed, "the amplifiers' bias cannot be set, so check it by hand")
            if changed:
                logger.warning("The ADAR1000's bias registers had changed, and were set back")
        return kept

    def _signal_path(self) -> Registers:
        """To receive on a beam of the registers' own, with the pins' drivers left as found."""
        settings, found = self._settings, self._found
        path: Registers = {}
        beam = _beam_registers([0] * CHANNELS, [settings.full_gain_state] * CHANNELS)
        for chip in self._chips:
            fetched = any(found.get((chip, address), 0) & FETCH for address in BIAS_RAM)
            bias_source = found[chip, MEMORY] & BYPASS_BIAS_RAM if fetched else BYPASS_BIAS_RAM
            switch = found.get((chip, SWITCH), 0) & SWITCH_DRIVERS | RECEIVE
            own = {
                MEMORY: BYPASS_BEAM_RAM | bias_source,
                SWITCH: switch if settings.switch_control is None else settings.switch_control,
            }
            path |= {(chip, address): value for address, value in (own | beam).items()}
        return path

    def _to_watch(self, addresses: set[int]) -> set[int]:
        """Only the scratchpad is known to read back, so try these on the fresh set-up."""
        if self._settings.read_back != "beam":
            return set()
        tried = [key for key in self._held if key[1] in addresses]
        found = [*self._bus.read(tried).items(), *self._bus.read(tried).items()]  # one may be bad
        self._bus.expect(self._scratchpads(TEST_PATTERNS[-1]), LINK_ADVICE)
        readable = {key[1] for key, value in found if value == self._held[key]}
        if blind := sorted(addresses - readable):
            logger.warning(
                "the ADAR1000 registers %s do not read back, so a garbled write there goes unseen",
                ", ".join(f"0x{address:03X}" for address in blind),
            )
        # One wrong bit sends a load to these, and nothing else would show it.
        return readable | {*BIAS_ON, BIAS_ENABLES}

    def _on_every_chip(self, values: Mapping[int, int]) -> Registers:
        return {(chip, address): values[address] for chip in self._chips for address in values}

    def _scratchpads(self, pattern: int) -> Registers:
        """Each chip gets a value of its own, so that two at one address are found out."""
        return {(chip, SCRATCHPAD): pattern + chip for chip in self._chips}


def _beam_registers(phases: list[int], gains: list[int]) -> dict[int, int]:
    registers, enables = {}, AMPLIFIERS_ON
    for channel, (phase, gain) in enumerate(zip(phases, gains, strict=True)):
        registers[GAIN + channel] = 0 if gain == MUTED else gain
        registers[PHASE_I + 2 * channel] = I_CODES[phase]
        registers[PHASE_Q + 2 * channel] = Q_CODES[phase]
        if gain != MUTED:
            enables |= FIRST_CHANNEL_ON >> channel
    return registers | {ENABLES: enables}
