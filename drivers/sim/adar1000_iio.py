"""An emulator of Analog Devices' Linux driver for the ADAR1000, over the chips' registers."""

import errno
from collections import defaultdict
from random import Random

from ..arrays.adar1000 import CHANNELS, I_CODES, Q_CODES
from ..arrays.adar1000_iio import Adar1000IioSettings
from .adar1000 import Adar1000Bus
from .device import Device
from .ideal import SimArray
from .iiod import Iiod, IioDevice
from .registry import emulator
from .scene import Scene

STEP_DEG = 360 / 128
FIELDS = {  # each attribute's register and bits
    "rx_vga_enable": (0x2E, 0x01),
    "rx_vm_enable": (0x2E, 0x02),
    "rx_lna_enable": (0x2E, 0x04),
    "tx_vga_enable": (0x2F, 0x01),
    "tx_vm_enable": (0x2F, 0x02),
    "tx_drv_enable": (0x2F, 0x04),
    "lna_bias_on": (0x2D, 0xFF),
    "lna_bias_off": (0x4A, 0xFF),
    "bias_ctrl": (0x30, 0x40),
    "lna_bias_out_enable": (0x30, 0x10),
    "bias_enable": (0x30, 0x20),
    "pol": (0x31, 0x01),
    "tr_spi": (0x31, 0x02),
    "tr_source": (0x31, 0x04),
    "sw_drv_en_pol": (0x31, 0x08),
    "sw_drv_en_tr": (0x31, 0x10),
    "rx_en": (0x31, 0x20),
    "tx_en": (0x31, 0x40),
    "sw_drv_tr_state": (0x31, 0x80),
    "bias_current_rx_lna": (0x34, 0x0F),
    "bias_current_rx": (0x35, 0x7F),
    "bias_current_tx": (0x36, 0x7F),
    "bias_current_tx_drv": (0x37, 0x07),
    "sequencer_enable": (0x38, 0x04),
    "bias_mem_enable": (0x38, 0x20),
    "beam_mem_enable": (0x38, 0x40),
    "rx_load_spi": (0x28, 0x01),
    "tx_load_spi": (0x28, 0x02),
    "reset": (0x00, 0x01),
    **{
        f"{way} voltage{k} {name}": field
        for k in range(CHANNELS)
        for way, name, field in (
            ("in", "hardwaregain", (0x10 + k, 0x7F)),
            ("in", "attenuation", (0x10 + k, 0x80)),
            ("in", "powerdown", (0x2E, 0x40 >> k)),
            ("in", "phase", (0x14 + 2 * k, 0x3F)),
            ("out", "pa_bias_on", (0x29 + k, 0xFF)),
            ("out", "pa_bias_off", (0x46 + k, 0xFF)),
        )
    },
}
READ_INVERTED = ("mem_enable", "powerdown")  # their bits bypass the RAM, or enable the channel
WRITTEN_INVERTED = (*READ_INVERTED, "bias_enable")
WRITE_ONLY = ("load_spi", "reset")


class Adar1000Chip(IioDevice):
    """A phase reads from the driver's cache, so it outlives a dip in the chip's supply."""

    def __init__(self, bus: Adar1000Bus, number: int, label: str) -> None:
        super().__init__(f"adar1000_{number}", dict.fromkeys(FIELDS, "0.000000"), label)
        self._bus, self._number = bus, number
        self.registers: defaultdict[int, int] = bus.registers[number]

    def restart(self) -> None:
        self._bus.store(self._number, 0x000, 0x81)

    def read(self, key: str) -> str:
        if key.endswith(WRITE_ONLY):
            raise OSError(errno.EACCES, key)
        if key.endswith("phase"):
            return self.attributes[key]
        address, bits = FIELDS[key]
        value = (self.registers[address] & bits) // (bits & -bits)
        if key.endswith("hardwaregain") and value:  # written as a code, but read as if in -mdB
            return f"{-value / 1000:.6f}"
        return str(value ^ key.endswith(READ_INVERTED))

    def write(self, key: str, text: str) -> None:
        address, bits = FIELDS[key]
        if key.endswith("phase"):
            degrees = float(text) % 360
            # Past its table's last entry, the driver does not find the nearest.
            state = round(degrees / STEP_DEG) if degrees <= 127 * STEP_DEG else 127
            self.store(address, I_CODES[state])
            self.store(address + 1, Q_CODES[state])
            self.attributes[key] = f"{state * STEP_DEG:.6f}"
        else:
            value = (int(text) ^ key.endswith(WRITTEN_INVERTED)) * (bits & -bits)
            self.store(address, self.registers[address] & ~bits | value & bits)

    def store(self, address: int, value: int) -> None:
        # Of four chips on a chip select, all take what the first gets in its register 0.
        sharing = 4 if address == 0x000 and self._number % 4 == 0 else 1
        for chip in range(len(self._bus.registers))[self._number :][:sharing]:
            self._bus.store(chip, address, value)


class Adar1000Board(Iiod):
    """The chips, and any other devices of their board."""

    def __init__(self, settings: Adar1000IioSettings, array: SimArray, *others: IioDevice) -> None:
        self.bus = Adar1000Bus(array)
        self.chips = [Adar1000Chip(self.bus, *each) for each in enumerate(settings.chip_ids)]
        super().__init__([*others, *self.chips])

    def make_untidy(self, random: Random) -> None:
        self.bus.make_untidy(random)
        for registers in self.bus.registers:
            registers[0x000] = 0  # the driver sets this around each access


@emulator.register
def _board(settings: Adar1000IioSettings, scene: Scene) -> Device:
    return Adar1000Board(settings, SimArray(settings, scene))
