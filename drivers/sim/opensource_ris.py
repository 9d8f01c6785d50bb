"""An emulator of the OpenSourceRIS, after its firmware 1.1."""

import re
from random import Random

import numpy as np

from ..arrays.opensource_ris import SIDE, OpenSourceRisSettings
from .device import Device
from .ideal import SimArray
from .registry import emulator
from .scene import Scene

BANNER = (
    b"\nOpen Source RIS\nFirmware version: 1.1\nSerial no.:  12\n"
    b"Row count: 16\nColumn count: 16\n\n#READY!\n"
)
# After a character that spoils a command, only a later ! or ? starts another.
SPOILT = re.compile(rb"(?:[^!?]|![\dA-Z=-]*+.|\?[A-Z]*+.)*", re.DOTALL)


class Surface(Device):
    """It takes either case, and is silent on an error."""

    def __init__(self, settings: OpenSourceRisSettings, scene: Scene) -> None:
        self._array = SimArray(settings, scene)
        self.restart()
        self._unread = b""

    def restart(self) -> None:
        self._latch(bytes(SIDE**2 // 8))
        self._unread = BANNER

    def make_untidy(self, random: Random) -> None:
        self._latch(random.randbytes(SIDE**2 // 8))
        self._input = b"!0x" + random.randbytes(random.choice([5, 32])).hex().encode()

    def answer(self, line: bytes) -> bytes:
        reply = self._obey(SPOILT.sub(b"", line.upper(), count=1))
        unread, self._unread = self._unread, b""
        return unread + reply

    def _obey(self, command: bytes) -> bytes:
        if pattern := re.fullmatch(rb"!0X([\dA-F]{64})", command):
            self._latch(bytes.fromhex(pattern[1].decode()))
            return b"#OK\n"
        if command == b"!RESET":
            self.restart()
        return {
            b"?PATTERN": b"#0X%s\n" % self._cells.hex().upper().encode(),
            b"?SERIALNO": b"#SerNo:  12\n",
            b"?VEXT": b"#00.00 V\n",
        }.get(command, b"")

    def _latch(self, cells: bytes) -> None:
        self._cells = cells
        rows = np.unpackbits(np.frombuffer(cells, np.uint8)).reshape(SIDE, SIDE)
        self._array.set_states(rows[::-1].ravel().astype(int), np.zeros(SIDE**2, int))


emulator.register(OpenSourceRisSettings, Surface)
