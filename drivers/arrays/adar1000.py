"""Up to four Analog Devices ADAR1000 on one chip select, receiving, at register level."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from ..errors import InstrumentError
from ..links.link import Link, SerialSettings
from ..protocols import MUTED, Setting
from ..settings import FactoryName, Frequency, import_factory
from .base import ArraySettings
from .bus_pirate import SPEEDS_HZ, BusPirate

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
        return Adar1000(self, BusPirate(Link(self), self.spi_hz, self.open_drain, self.supplies))


class Adar1000:
    """`spi` has `transfer(bytes) -> bytes`, full duplex, and may have `connect` and `close`."""

    def __init__(self, settings: Adar1000Settings, spi: Any) -> None:
        self._settings, self._spi = settings, spi
        self._chips = range(-(-settings.elements // CHANNELS))
        self._held: list[dict[int, int]] = []  # by chip, the registers that the beam depends on
        self._identity = f"{len(self._chips)} ADAR1000"

    def connect(self) -> None:
        settings = self._settings
        if hasattr(self._spi, "connect"):
            self._spi.connect()
        # Chip 0's reset lands in every chip, so all resets come before any set-up.
        for chip in self._chips:
            self._write(chip, INTERFACE, RESET)
        time.sleep(0.001)
        if settings.read_back != "nothing":
            self._test_link()
        for chip in self._chips:
            for register, value in (
                (LDO_SELECT, 0x02),
                (LDO_TRIM, 0x55),
                (MEMORY, BYPASS_RAM),
                (ENABLES, 0x7F),
                (LNA_BIAS, 0x08),
                (RX_BIAS, settings.rx_bias),
                (SWITCH, settings.switch_control),
                *settings.registers,
            ):
                self._write(chip, register, value)
        modes = {MEMORY: BYPASS_RAM, SWITCH: settings.switch_control}
        modes = {key: dict(settings.registers).get(key, value) for key, value in modes.items()}
        self._held = [modes | {SCRATCHPAD: TEST_PATTERNS[-1] + chip} for chip in self._chips]

    def apply(self, setting: Setting) -> None:
        phases, gains = setting.phase_states.tolist(), setting.gain_states.tolist()
        for chip, held in enumerate(self._held):
            own = slice(CHANNELS * chip, CHANNELS * (chip + 1))
            for register, value in _beam_registers(phases[own], gains[own]).items():
                if held.get(register) != value:
                    held.pop(register, None)  # unknown, should the write be interrupted
                    self._write(chip, register, value)
                    held[register] = value
        # A load is the one write that cannot be read back, so it goes twice.
        for chip in (*self._chips, *self._chips):
            self._write(chip, LOAD, LOAD_RX)

    def verify(self) -> None:
        if self._settings.read_back == "nothing":
            return
        for chip, held in enumerate(self._held):
            with self._speaking(chip):
                for register in held if self._settings.read_back == "beam" else [SCRATCHPAD]:
                    self._expect(chip, register, held[register], "the chip has lost its beam")

    def identify(self) -> str:
        return self._identity

    def close(self) -> None:
        if hasattr(self._spi, "close"):
            self._spi.close()

    def _test_link(self) -> None:
        advice = (
            "the link test failed. Check the chip's supplies, its address straps and the SPI "
            'wiring; if MISO is not wired, set read_back = "nothing"'
        )
        for pattern in TEST_PATTERNS:
            # Each chip gets a value of its own, so that two at one address are found out.
            for chip in self._chips:
                self._write(chip, SCRATCHPAD, pattern + chip)
            for chip in self._chips:
                with self._speaking(chip):
                    self._expect(chip, SCRATCHPAD, pattern + chip, advice)
        with self._speaking(0):
            product = bytes([self._read(0, PRODUCT_ID), self._read(0, PRODUCT_ID + 1)])
        self._identity = f"{len(self._chips)} ADAR1000, product ID 0x{product.hex()}"

    @contextmanager
    def _speaking(self, chip: int) -> Iterator[None]:
        """Let only this chip drive MISO: any other would pull it to zero."""
        self._write(chip, INTERFACE, SDO_ON)
        if chip == 0:  # its interface register is everyone's
            for other in range(1, CHIPS):
                self._write(other, INTERFACE, SDO_OFF)
        yield
        self._write(chip, INTERFACE, SDO_OFF)

    def _expect(self, chip: int, register: int, value: int, meaning: str) -> None:
        if (found := self._read(chip, register)) != value:
            raise InstrumentError(
                f"read register 0x{register:03X} of chip {chip}, "
                f"got 0x{found:02X} for 0x{value:02X}: {meaning}"
            )

    def _write(self, chip: int, register: int, value: int) -> None:
        self._spi.transfer((chip << 21 | register << 8 | value).to_bytes(3))

    def _read(self, chip: int, register: int) -> int:
        return int(self._spi.transfer((1 << 23 | chip << 21 | register << 8).to_bytes(3))[2])


def _beam_registers(phases: list[int], gains: list[int]) -> dict[int, int]:
    registers, enables = {}, AMPLIFIERS_ON
    for channel, (phase, gain) in enumerate(zip(phases, gains, strict=True)):
        registers[GAIN + channel] = 0 if gain == MUTED else gain
        registers[PHASE_I + 2 * channel] = I_CODES[phase]
        registers[PHASE_Q + 2 * channel] = Q_CODES[phase]
        if gain != MUTED:
            enables |= FIRST_CHANNEL_ON >> channel
    return registers | {ENABLES: enables}
