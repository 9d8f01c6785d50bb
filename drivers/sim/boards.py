"""Emulators of array boards: our serial protocol, the 16-byte format, ADAR1000 on a Bus Pirate."""

import math
import re
from binascii import crc32
from collections import defaultdict
from collections.abc import Generator

from ..arrays.adar1000 import I_CODES, Q_CODES, Adar1000Settings
from ..arrays.serial import SerialArraySettings
from ..protocols import MUTED
from .device import Device
from .instant import SimArray
from .registry import emulator
from .scene import Scene

PHASE_STATES = {codes: state for state, codes in enumerate(zip(I_CODES, Q_CODES, strict=True))}

Reader = Generator[None, int, None]  # is sent the wire's bytes one by one


class LineBoard(Device):
    def __init__(self, array: SimArray) -> None:
        self._array, self._part = array, array.settings
        self.restart()

    def restart(self) -> None:
        self._beam = "NONE"
        self._array.set_states([0] * self._part.elements, [0] * self._part.elements)

    def answer(self, line: bytes) -> bytes:
        if not line.strip():
            return b""
        request = re.fullmatch(rb"((\d+) ([ -~]+))\*([0-9A-F]{8})", line.strip())
        if request and int(request[4], 16) == crc32(request[1]):
            reply = request[2] + b" " + self._obey(*request[3].decode().split() or [""]).encode()
        else:
            reply = b"0 ERR checksum"
        return b"%s*%08X\r\n" % (reply, crc32(reply))

    def _obey(self, verb: str, *lists: str) -> str:
        part = self._part
        if verb == "ID":
            return (
                f"OK emulated-board 0 channels={part.elements} bits=8 "
                f"gains={part.attenuation_steps} mute={part.can_mute:d}"
            )
        if verb == "GET":
            return f"OK {self._beam}"
        if verb != "SET" or not re.fullmatch(r"\d+(,\d+)*( -?\d+(,-?\d+)*)?", " ".join(lists)):
            return "ERR unknown command"
        states = [[int(state) for state in text.split(",")] for text in lists]
        phases, gains = [*states, [0] * part.elements][:2]
        if not len(phases) == len(gains) == part.elements or max(phases) > 255:
            return "ERR phases"
        if not -part.can_mute <= min(gains) <= max(gains) <= part.attenuation_steps:
            return "ERR gains"
        self._array.set_states(phases, gains)
        self._beam = " ".join(lists)
        return "OK"


class RawBoard(Device):
    def __init__(self, array: SimArray) -> None:
        self._array = array

    def receive(self, data: bytes) -> list[bytes]:
        self._input += data
        while len(self._input) >= 16:
            self._array.set_states(list(self._input[:16]), [0] * 16)
            self._input = self._input[16:]
        return []


class Adar1000Bus:
    """Up to four chips on one chip select, with both of the faults that sharing it brings."""

    def __init__(self, array: SimArray) -> None:
        self._array = array
        self._chips = range(math.ceil(array.settings.elements / 4))
        self.restart()

    def restart(self) -> None:
        self.registers: list[defaultdict[int, int]] = [defaultdict(int) for _ in self._chips]
        self._working = [[(0, 0)] * 4 for _ in self._chips]  # each channel's phase and gain
        self._radiate()

    def output(self, address: int) -> int:
        """What MISO carries during the data byte of this address word."""
        chip = address >> 13 & 3
        # A chip that is not addressed drives zeros if its output is on.
        speaking = [k for k in self._chips if self.registers[k][0x000] & 0x18]
        return self.registers[chip][address & 0x7FF] if address >> 15 and speaking == [chip] else 0

    def write(self, address: int, value: int) -> None:
        chip, register = address >> 13 & 3, address & 0x7FF
        if address & 0x9000:  # a read, or the beam RAM
            return
        to_all = chip == 0 and (register == 0x000 or address & 0x800)
        for k in self._chips:
            if k == chip or to_all:
                self._store(k, register, value)

    def _store(self, chip: int, register: int, value: int) -> None:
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
    def __init__(self, bus: Adar1000Bus) -> None:
        self.bus = bus
        self._output = bytearray()
        self._frame: list[int] | None = None  # the bytes so far, while the chips are selected
        self._driving = False
        self._reader = self._terminal()
        next(self._reader)

    def restart(self) -> None:
        self.bus.restart()  # the chips alone: the harder case, since the bridge goes on answering

    def receive(self, data: bytes) -> list[bytes]:
        for byte in data:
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
            self._output += b"BBIO1" if command <= 0x01 else b"\x00"

    def _spi(self) -> Reader:
        self._output += b"SPI1"
        self._frame, self._driving, pull_ups = None, False, False
        while command := (yield):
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
        if len(self._frame) != 3:
            return 0
        address = self._frame[0] << 8 | self._frame[1]
        self.bus.write(address, byte)
        return self.bus.output(address)


@emulator.register
def _serial_board(settings: SerialArraySettings, scene: Scene) -> Device:
    return (RawBoard if settings.protocol == "raw16" else LineBoard)(SimArray(settings, scene))


@emulator.register
def _bus_pirate(settings: Adar1000Settings, scene: Scene) -> Device:
    return BusPirate(Adar1000Bus(SimArray(settings, scene)))
