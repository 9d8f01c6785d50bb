"""An emulator of ADAR1000 chips on a Bus Pirate."""

import math
from collections import defaultdict
from collections.abc import Generator
from random import Random

from ..arrays.adar1000 import I_CODES, Q_CODES, Adar1000Settings
from ..protocols import MUTED
from .device import Device
from .ideal import SimArray
from .registry import emulator
from .scene import Scene

PHASE_STATES = {codes: state for state, codes in enumerate(zip(I_CODES, Q_CODES, strict=True))}
BIAS = (*range(0x029, 0x02E), 0x030, *range(0x046, 0x04B))  # of the amplifiers outside the chip
# Firmware 8 on a v3 waits after each command, so six bytes take it 660 µs and arrive in 520 µs.
LAG_PER_COMMAND, FIFO_BYTES = 0.54, 4  # in bytes at 115200 baud

Reader = Generator[None, int, None]  # is sent the wire's bytes one by one


class Adar1000Bus:
    """Up to four chips on one chip select, with both of the faults that sharing it brings."""

    def __init__(self, array: SimArray) -> None:
        self._array = array
        self._chips = range(math.ceil(array.settings.elements / 4))
        self.restart()

    def restart(self) -> None:
        """Clear every register."""
        self.registers: list[defaultdict[int, int]] = [defaultdict(int) for _ in self._chips]
        self._working = [[(0, 0)] * 4 for _ in self._chips]  # each channel's phase and gain
        self._radiate()

    @property
    def bias(self) -> list[list[int]]:
        """Each chip's registers that drive the bias pins."""
        return [[registers[address] for address in BIAS] for registers in self.registers]

    def make_untidy(self, random: Random) -> None:
        """Bias set by the board's own script, and any beam, mode and bit order besides."""
        for registers in self.registers:
            registers |= {address: random.randrange(256) for address in range(0x010, 0x039)}
            registers |= {address: random.randrange(0x60, 0x100) for address in BIAS}
            registers[0x000] = random.choice((0x00, 0x18, 0x24, 0x42))
        self._radiate()

    def step(self, address: int) -> int:
        """The address of a frame's next byte: the one below, unless the chip was told otherwise."""
        chip = address >> 13 & 3
        ascends = chip in self._chips and self.registers[chip][0x000] & 0x24
        return address & ~0x7FF | (address + (1 if ascends else -1)) & 0x7FF

    def output(self, address: int) -> int:
        """What MISO carries during the data byte of this address word."""
        chip = address >> 13 & 3
        # A chip that is not addressed drives zeros if its output is on.
        speaking = [k for k in self._chips if self.registers[k][0x000] & 0x18]
        return self.registers[chip][address & 0x7FF] if address >> 15 and speaking == [chip] else 0

    def write(self, address: int, value: int) -> None:
        """Take the data byte of this address word."""
        chip, register = address >> 13 & 3, address & 0x7FF
        if address & 0x9000:  # a read, or the beam RAM
            return
        to_all = chip == 0 and (register == 0x000 or address & 0x800)
        for k in self._chips:
            # Only the frames that read the same from both ends reach a chip left on LSB first.
            if (k == chip or to_all) and not (address and self.registers[k][0x000] & 0x42):
                self.store(k, register, value)

    def store(self, chip: int, register: int, value: int) -> None:
        """Write one chip's register."""
        registers = self.registers[chip]
        if register == 0x000 and value & 0x81:
            registers.clear()
            self._working[chip] = [(0, 0)] * 4
        elif register == 0x028:
            if value & 0x01:
                self._working[chip] = [
                    (
                        _phase_state(registers[0x14 + 2 * c], registers[0x15 + 2 * c]),
                        registers[0x10 + c],
                    )
                    for c in range(4)
                ]
        else:
            registers[register] = value
            if register not in (0x02E, 0x031, 0x038):
                return
        self._radiate()

    def _radiate(self) -> None:
        phases, gains = [], []
        for registers, working in zip(self.registers, self._working, strict=True):
            enables = registers[0x02E]
            receiving = registers[0x031] & 0x20 and registers[0x038] & 0x40 and enables & 7 == 7
            for c, (phase, gain) in enumerate(working):
                phases.append(phase)
                gains.append(gain if receiving and enables & 0x40 >> c else MUTED)
        self._array.set_states(phases, gains)


def _phase_state(i_code: int, q_code: int) -> int:
    i, q = ((code & 0x1F) * (1 if code & 0x20 else -1) for code in (i_code, q_code))
    return PHASE_STATES.get((i_code, q_code), round(math.atan2(q, i) * 64 / math.pi) % 128)


class BusPirate(Device):
    """A v3, which is deaf for good once it has been sent more than it can hold, or a later one."""

    def __init__(self, bus: Adar1000Bus, version: int = 3) -> None:
        self.bus, self.deaf = bus, False
        self._version, self._lag, self._address = version, 0.0, 0
        self._output = bytearray()
        self._frame: list[int] | None = None  # the bytes so far, while the chips are selected
        self._driving = False
        self._reader = self._terminal()
        next(self._reader)

    def restart(self) -> None:
        self.bus.restart()  # the chips alone: the harder case, since the bridge goes on answering

    def make_untidy(self, random: Random) -> None:
        self.bus.make_untidy(random)
        self.receive(random.choice((b"", bytes(20), bytes(20) + b"\x01")))  # in any of its modes

    def receive(self, data: bytes) -> list[bytes]:
        self._lag = 0.0
        for byte in data:
            self.deaf |= self._version == 3 and self._lag > FIFO_BYTES
            if not self.deaf:
                self._reader.send(byte)
        reply, self._output = bytes(self._output), bytearray()
        return [reply]

    def _terminal(self) -> Reader:
        while True:
            zeros = 0
            while zeros < 20:
                zeros = zeros + 1 if (yield) == 0 else 0
            yield from self._bitbang()
            self._output += b"\x01\r\nBus Pirate v3 (emulated)\r\nHiZ>"

    def _bitbang(self) -> Reader:
        self._output += b"BBIO1"
        while (command := (yield)) != 0x0F:
            if command == 0x01:
                yield from self._spi()
            if command or self._version < 5:  # which answers only the first of a run of zeros
                self._output += b"BBIO1" if command <= 0x01 else b"\x00"

    def _spi(self) -> Reader:
        self._output += b"SPI1"
        self._frame, self._driving, pull_ups = None, False, False
        while command := (yield):
            self._lag += LAG_PER_COMMAND
            if command == 0x01:
                self._output += b"SPI1"
            elif command in (0x04, 0x05):
                yield from self._write_then_read(select=command == 0x04)
            elif command >> 4 == 0x1:
                self._output.append(1)
                for _ in range(command - 0x0F):
                    byte = yield
                    self._output.append(self._clock(byte))
            else:
                if command in (0x02, 0x03):
                    self._frame = None if command == 0x03 else self._frame or []
                elif command >> 4 == 0x4:
                    pull_ups = bool(command & 0x04)
                elif command >> 4 == 0x8:  # the chips hear only mode 0, at a level that is driven
                    self._driving = command & 0x06 == 0x02 and bool(command & 0x08 or pull_ups)
                self._output.append(command in (0x02, 0x03) or command >> 4 in (0x4, 0x6, 0x8))

    def _write_then_read(self, select: bool) -> Reader:
        counts = bytearray()
        while len(counts) < 4:
            counts.append((yield))
        writes, reads = int.from_bytes(counts[:2]), int.from_bytes(counts[2:])
        if not 0 < writes + reads <= 4096:
            self._output.append(0)
            return
        data = bytearray()
        while len(data) < writes:
            data.append((yield))
        self._frame = [] if select else self._frame
        heard = bytes(self._clock(byte) for byte in data + bytes(reads))
        self._frame = None if select else self._frame
        self._output += b"\x01" + heard[writes:]

    def _clock(self, byte: int) -> int:
        if self._frame is None or not self._driving:
            return 0
        self._frame.append(byte)
        if len(self._frame) < 3:
            return 0
        first = self._frame[0] << 8 | self._frame[1]
        self._address = first if len(self._frame) == 3 else self.bus.step(self._address)
        self.bus.write(self._address, byte)
        return self.bus.output(self._address)


@emulator.register
def _bus_pirate(settings: Adar1000Settings, scene: Scene) -> Device:
    # A bench file that asks for bursts is taken to have a unit with USB's buffers.
    return BusPirate(Adar1000Bus(SimArray(settings, scene)), 4 if settings.burst_frames > 1 else 3)
