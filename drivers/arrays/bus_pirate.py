"""SPI through a Bus Pirate in its binary mode (BBIO1)."""

from collections.abc import Sequence
from contextlib import suppress
from io import BytesIO
from time import monotonic

from ..errors import InstrumentError, NoAnswerError
from ..links.link import Link, SerialSettings

SPEEDS_HZ = (30e3, 125e3, 250e3, 1e6, 2e6, 2.6e6, 4e6, 8e6)
DONE = b"\x01"
BITBANG, SPI, TERMINAL = b"\x00", b"\x01", b"\x0f"
SELECT, DESELECT = b"\x02", b"\x03"
# Twenty zeros leave the terminal, but a transfer that was cut short swallows up to 4096 first.
ZERO_BURSTS = (1,) * 40 + (32,) * 130
# Each byte sent is answered by one, so it keeps up with a stream unless its SPI clock is slow.
STREAMS_FROM_HZ, STREAM_FRAMES = 1e6, 128


class BusPirate:
    def __init__(
        self, port: SerialSettings, speed_hz: float, open_drain: bool, supplies: bool
    ) -> None:
        self._link, self._baud = Link(port), port.baud
        self._setup = (
            0x41 | 0x08 * supplies | 0x04 * open_drain,  # chip select high; supplies; pull-ups
            0x60 | SPEEDS_HZ.index(speed_hz),  # a Bus Pirate 5 needs the speed before the mode
            0x82 if open_drain else 0x8A,  # SPI mode 0
            DESELECT[0],
        )
        self._at_once = STREAM_FRAMES if speed_hz >= STREAMS_FROM_HZ else 1
        self._most_taken = 1

    def connect(self) -> None:
        self._link.open()
        self._enter_bitbang()
        self._link.drain()
        self._link.send(SPI)
        self._link.read_until(b"SPI1")
        for command in self._setup:
            self._link.send(bytes([command]))
            if self._link.read_exactly(1) != DONE:
                raise self._link.fault("the Bus Pirate refused")

    def transfer_all(self, frames: Sequence[bytes]) -> list[bytes]:
        """Exchange frames of up to 16 bytes, each under a chip select of its own."""
        replies: list[bytes] = []
        while burst := frames[len(replies) : len(replies) + self._at_once]:
            try:
                replies += self._exchange(burst)
            except InstrumentError:
                if len(burst) > self._most_taken:  # perhaps more than this unit can take
                    self._at_once = max(self._most_taken, len(burst) // 2)
                raise
            self._most_taken = max(self._most_taken, len(burst))
        return replies

    def close(self) -> None:
        with suppress(InstrumentError):  # handing the terminal back is a courtesy
            self._link.send(BITBANG)
            self._link.drain()
            self._link.send(TERMINAL)
            self._link.drain()
        self._link.close()

    def _exchange(self, frames: Sequence[bytes]) -> list[bytes]:
        # The bulk command, unlike write-then-read, is in every firmware and keeps queued input.
        commands = [SELECT + bytes([0x10 + len(frame) - 1]) + frame + DESELECT for frame in frames]
        stream = b"".join(commands)
        self._link.send(stream, 10 * len(stream) / self._baud)
        take = BytesIO(self._link.read_exactly(len(stream))).read
        replies = [take(len(command)) for command in commands]
        if any(reply[:2] + reply[-1:] != 3 * DONE for reply in replies) or self._link.poll(0):
            raise self._link.fault("the Bus Pirate is out of step")
        return [reply[2:-1] for reply in replies]

    def _enter_bitbang(self) -> None:
        heard = b""
        deadline = monotonic() + 3 + self._link.settings.timeout_s
        for count in ZERO_BURSTS:
            self._link.send(BITBANG * count)
            heard = heard[-4:] + self._link.poll(0.01)  # any faster overruns its input
            if b"BBIO1" in heard:
                return
            if monotonic() > deadline:
                break
        raise self._link.fault(
            "no Bus Pirate answers. A version 5 or later must be put in its legacy binary mode, "
            "which listens on its second port",
            NoAnswerError,
        )
