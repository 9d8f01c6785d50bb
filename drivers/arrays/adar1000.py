"""Up to four Analog Devices ADAR1000 on one chip select, receiving, at register level."""

import time
from collections.abc import Iterable, Mapping
from itertools import groupby
from operator import itemgetter
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from ..errors import InstrumentError
from ..links.link import SerialSettings
from ..logs import get_logger
from ..protocols import MUTED, Setting
from ..settings import FactoryName, Frequency, import_factory
from .base import ArraySettings
from .bus_pirate import SPEEDS_HZ, BusPirate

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

CHANNELS = CHIPS = 4
INTERFACE, RESET, SDO_ON, SDO_OFF = 0x000, 0x81, 0x18, 0x00
PRODUCT_ID, SCRATCHPAD = 0x004, 0x00A
GAIN, PHASE_I, PHASE_Q = 0x010, 0x014, 0x015
LOAD, LOAD_RX = 0x028, 0x01
ENABLES, AMPLIFIERS_ON, FIRST_CHANNEL_ON = 0x02E, 0x07, 0x40
SWITCH, LNA_BIAS, RX_BIAS, MEMORY = 0x031, 0x034, 0x035, 0x038
LDO_TRIM, LDO_SELECT = 0x400, 0x401
BYPASS_RAM = 0x60
TEST_PATTERNS = (0xAD, 0xEA)
READ = 0x80  # in a frame's first byte
LINK_ADVICE = (
    "the link test failed. Check the chip's supplies, its address straps and the SPI wiring; "
    'if MISO is not wired, set read_back = "nothing"'
)

Registers = dict[tuple[int, int], int]  # values by chip and address

Byte = Annotated[int, Field(ge=0, le=0xFF)]


class Adar1000Part(ArraySettings):
    """What the chip offers, however it is reached."""

    hardware_steps = 128
    full_gain_state = 0xFF  # bit 7 bypasses an attenuator worth about 128 steps of the rest

    bits: int = Field(default=7, ge=1, le=7, description="phase bits to use")
    attenuation_steps: int = Field(
        default=0, ge=0, le=255, description="gain codes below full to use; 0 is phase only"
    )
    attenuation_step_db: float = Field(
        default=0.125, gt=0, le=1, description="dB per gain code: nominal, so measure yours"
    )
    can_mute: bool = Field(default=True, description="whether a channel can be switched off")


class Adar1000Settings(Adar1000Part, SerialSettings):
    driver: Literal["adar1000"] = Field(
        default="adar1000", description="ADAR1000 chips on a Bus Pirate"
    )
    read_back: Literal["beam", "scratchpad", "nothing"] = Field(
        default="beam", description='checked after each look; "nothing" if MISO is not wired'
    )
    switch_control: Byte = Field(
        default=0x20, description="register 0x031; 0xB0 also drives an external switch"
    )
    rx_bias: Byte = Field(default=0x55, description="register 0x035; 0x16 draws less current")
    registers: tuple[tuple[Annotated[int, Field(ge=1, le=0x7FF)], Byte], ...] = Field(
        default=(), description="further [address, value] pairs for every chip"
    )
    spi_hz: Frequency = Field(default=1e6, description="SPI clock")
    open_drain: bool = Field(default=False, description="pull-ups in place of 3.3 V outputs")
    supplies: bool = Field(default=False, description="switch on the Bus Pirate's supplies")
    spi_factory: FactoryName | None = Field(
        default=None,
        description='"module:function" giving another SPI link for `resource`',
        examples=["my_lab:open_spi"],
    )

    @model_validator(mode="after")
    def _check_bus(self) -> Self:
        if self.elements > CHIPS * CHANNELS:
            raise ValueError(f"four ADAR1000 have 16 channels, not {self.elements}")
        if not self.spi_factory and self.spi_hz not in SPEEDS_HZ:
            raise ValueError(f"spi_hz must be one of {', '.join(f'{hz:.0f}' for hz in SPEEDS_HZ)}")
        return self

    def build(self, frequency_hz: float) -> "Adar1000":
        if self.spi_factory:
            return Adar1000(self, import_factory(self.spi_factory)(self.resource))
        return Adar1000(self, BusPirate(self, self.spi_hz, self.open_drain, self.supplies))


class Adar1000:
    """`spi` has `transfer(bytes) -> bytes`, full duplex, and may have `connect` and `close`."""

    def __init__(self, settings: Adar1000Settings, spi: Any) -> None:
        self._settings, self._spi = settings, spi
        self._chips = range(-(-settings.elements // CHANNELS))
        self._held: Registers = {}  # what the beam depends on
        self._watched: set[int] = set()  # the addresses that are read back after each look
        self._identity = f"{len(self._chips)} ADAR1000"

    def connect(self) -> None:
        settings = self._settings
        if hasattr(self._spi, "connect"):
            self._spi.connect()
        # Chip 0's reset lands in every chip, so all resets come before any set-up.
        self._write(self._on_every_chip({INTERFACE: RESET}))
        time.sleep(0.001)
        untried = settings.read_back != "nothing" and not self._watched
        if untried:
            self._test_link()
        biases = {LDO_SELECT: 0x02, LDO_TRIM: 0x55, LNA_BIAS: 0x08, RX_BIAS: settings.rx_bias}
        signal_path = {MEMORY: BYPASS_RAM, SWITCH: settings.switch_control}
        signal_path |= _beam_registers([0] * CHANNELS, [settings.full_gain_state] * CHANNELS)
        # The scratchpad goes first, so that it shows a reset in the middle of the set-up too.
        setup = self._scratchpads(TEST_PATTERNS[-1]) | self._on_every_chip(biases | signal_path)
        self._write(setup, *(self._on_every_chip(dict([pair])) for pair in settings.registers))
        self._held = setup | self._on_every_chip(dict(settings.registers))
        if untried:
            readable = self._readable(set(signal_path)) if settings.read_back == "beam" else set()
            self._watched = readable | {SCRATCHPAD}

    def apply(self, setting: Setting) -> None:
        phases, gains = setting.phase_states.tolist(), setting.gain_states.tolist()
        changes: Registers = {}
        for chip in self._chips:
            own = slice(CHANNELS * chip, CHANNELS * (chip + 1))
            for address, value in _beam_registers(phases[own], gains[own]).items():
                if self._held.get((chip, address)) != value:
                    changes[chip, address] = value
                    self._held.pop((chip, address), None)  # unknown, should this be interrupted
        load = self._on_every_chip({LOAD: LOAD_RX})
        self._write(changes, load, load)  # the one write that cannot be read back goes twice
        self._held |= changes

    def verify(self) -> None:
        watched = {key: value for key, value in self._held.items() if key[1] in self._watched}
        self._expect(watched, "the chip has lost its beam")

    def identify(self) -> str:
        return self._identity

    def close(self) -> None:
        if hasattr(self._spi, "close"):
            self._spi.close()

    def _test_link(self) -> None:
        for pattern in TEST_PATTERNS:
            self._write(scratchpads := self._scratchpads(pattern))
            self._expect(scratchpads, LINK_ADVICE)
        product = self._read([(0, PRODUCT_ID), (0, PRODUCT_ID + 1)])
        self._expect(product, LINK_ADVICE)  # a garbled identity would stop a resumed run
        self._identity = (
            f"{len(self._chips)} ADAR1000, product ID 0x{bytes(product.values()).hex()}"
        )

    def _readable(self, addresses: set[int]) -> set[int]:
        """Only the scratchpad is known to read back, so try these on the fresh set-up."""
        tried = [key for key in self._held if key[1] in addresses]
        found = [*self._read(tried).items(), *self._read(tried).items()]  # one may be garbled
        self._expect(self._scratchpads(TEST_PATTERNS[-1]), LINK_ADVICE)
        readable = {key[1] for key, value in found if value == self._held[key]}
        if blind := sorted(addresses - readable):
            logger.warning(
                "the ADAR1000 registers %s do not read back, so a garbled write there goes unseen",
                ", ".join(f"0x{address:03X}" for address in blind),
            )
        return readable

    def _on_every_chip(self, values: Mapping[int, int]) -> Registers:
        return {(chip, address): values[address] for chip in self._chips for address in values}

    def _scratchpads(self, pattern: int) -> Registers:
        """Each chip gets a value of its own, so that two at one address are found out."""
        return {(chip, SCRATCHPAD): pattern + chip for chip in self._chips}

    def _expect(self, wanted: Registers, meaning: str) -> None:
        for (chip, address), found in self._read(wanted).items():
            if found != wanted[chip, address]:
                raise InstrumentError(
                    f"read register 0x{address:03X} of chip {chip}, "
                    f"got 0x{found:02X} for 0x{wanted[chip, address]:02X}: {meaning}"
                )

    def _write(self, *batches: Registers) -> None:
        self._transfer([_frame(*key, value) for batch in batches for key, value in batch.items()])

    def _read(self, registers: Iterable[tuple[int, int]]) -> Registers:
        ordered, frames = sorted(registers), []
        for chip, own in groupby(ordered, key=itemgetter(0)):
            # Only this chip may drive MISO, and chip 0's interface register is everyone's.
            frames.append(_frame(chip, INTERFACE, SDO_ON))
            frames += [_frame(other, INTERFACE, SDO_OFF) for other in range(1, CHIPS) if chip == 0]
            frames += [_frame(*key, read=True) for key in own]
            frames.append(_frame(chip, INTERFACE, SDO_OFF))
        exchanged = zip(frames, self._transfer(frames), strict=True)
        values = [reply[2] for frame, reply in exchanged if frame[0] & READ]
        return dict(zip(ordered, values, strict=True))

    def _transfer(self, frames: list[bytes]) -> list[bytes]:
        if isinstance(self._spi, BusPirate):
            return self._spi.transfer_all(frames)
        return [self._spi.transfer(frame) for frame in frames]


def _frame(chip: int, address: int, value: int = 0, read: bool = False) -> bytes:
    return bytes([READ * read | chip << 5 | address >> 8, address & 0xFF, value])


def _beam_registers(phases: list[int], gains: list[int]) -> dict[int, int]:
    registers, enables = {}, AMPLIFIERS_ON
    for channel, (phase, gain) in enumerate(zip(phases, gains, strict=True)):
        registers[GAIN + channel] = 0 if gain == MUTED else gain
        registers[PHASE_I + 2 * channel] = I_CODES[phase]
        registers[PHASE_Q + 2 * channel] = Q_CODES[phase]
        if gain != MUTED:
            enables |= FIRST_CHANNEL_ON >> channel
    return registers | {ENABLES: enables}
