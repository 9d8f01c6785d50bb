"""Emulators of array boards: our serial protocol, and the 16-byte format."""

import re
from binascii import crc32
from random import Random

from ..arrays.serial import SerialArraySettings
from .device import Device
from .ideal import SimArray
from .registry import emulator
from .scene import Scene


class LineBoard(Device):
    """A board with our firmware."""

    def __init__(self, array: SimArray) -> None:
        self._array, self._part = array, array.settings
        self.restart()

    def restart(self) -> None:
        self._beam = "NONE"
        self._array.set_states([0] * self._part.elements, [0] * self._part.elements)

    def make_untidy(self, random: Random) -> None:
        self._obey("SET", ",".join(str(random.randrange(256)) for _ in range(self._part.elements)))
        self._input = b"7 SET 12,3"  # a line that was cut short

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
    """A board that takes 16 bytes for a beam, and never answers."""

    def __init__(self, array: SimArray) -> None:
        self._array = array

    def receive(self, data: bytes) -> list[bytes]:
        self._input += data
        while len(self._input) >= 16:
            self._array.set_states(list(self._input[:16]), [0] * 16)
            self._input = self._input[16:]
        return []


@emulator.register
def _serial_board(settings: SerialArraySettings, scene: Scene) -> Device:
    return (RawBoard if settings.protocol == "raw16" else LineBoard)(SimArray(settings, scene))
