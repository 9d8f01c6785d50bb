"""SPI through a Bus Pirate in its binary mode (BBIO1)."""

from collections.abc import Sequence
from contextlib import suppress
from io import BytesIO
from time import monotonic

from pydantic import Field

from ..errors import InstrumentError, NoAnswerError
from ..links.link import Link, SerialSettings
from ..logs import get_logger
from ..settings import Frequency

logger = get_logger(__name__)

SPEEDS_HZ = (30e3, 125e3, 250e3, 1e6, 2e6, 2.6e6, 4e6, 8e6)
DONE = b"\x01"
BITBANG, SPI, TERMINAL = b"\x00", b"\x01", b"\x0f"
SELECT, DESELECT = b"\x02", b"\x03"
# Twenty zeros leave the terminal, but a transfer that was cut short swallows up to 4096 first.
# A v3 holds four bytes, and an overrun leaves it deaf until it is plugged in again.
SINGLE_ZEROS, ZEROS_AT_ONCE, MOST_ZEROS = 40, 4, 4096
ZERO_GAP_S, BURST_GAP_S = 0.01, 0.002  # each is longer than the replies take at 115200 baud
LONGEST_FRAME, SHORT_FRAME = 16, 3  # bytes
KEEPS_UP_FROM_HZ = 250e3  # with a slower SPI clock, a long frame's bytes come faster than they go


class BusPirateSettings(SerialSettings):
    """How a Bus Pirate drives its SPI bus."""

    spi_hz: Frequency = 1e6
    """The SPI clock frequency."""
    open_drain: bool = False
    """Use open-drain outputs with pull-ups, in place of 3.3 V outputs."""
    supplies: bool = False
    """Switch on the Bus Pirate's power supplies."""
    burst_frames: int = Field(default=1, ge=1, le=128)
    """SPI frames sent without waiting for a reply. More than 1 can hang a Bus Pirate v3."""


class BusPirate:
    """By default each frame waits for its reply, which every version can bear."""

    def __init__(self, settings: BusPirateSettings) -> None:
        self._link, self._settings, self._met = Link(settings), settings, False
        self.longest_frame = LONGEST_FRAME if settings.spi_hz >= KEEPS_UP_FROM_HZ else SHORT_FRAME

    def connect(self) -> None:
        """Enter the binary SPI mode from any other."""
        link, settings = self._link, self._settings
        link.open()
        self._enter_bitbang()
        link.drain()
        link.send(BITBANG)  # from version 5 on, only the first zero of a run is answered
        heard = link.poll(ZERO_GAP_S)
        link.send(SPI)
        heard += link.read_until(b"SPI1")
        if not (self._met or heard) and (settings.open_drain or not settings.supplies):
            logger.warning(
                "This seems to be a Bus Pirate 5 or later, which ignores open_drain: its pins "
                "carry the voltage of its supply. For an ADAR1000, choose 1.8 V at its prompt and "
                "set supplies = true, or feed its VREF pin with 1.8 V"
            )
        self._met = True
        for command in (
            0x41 | 0x08 * settings.supplies | 0x04 * settings.open_drain,  # with chip select high
            0x60 | SPEEDS_HZ.index(settings.spi_hz),  # a version 5 needs the speed before the mode
            0x82 if settings.open_drain else 0x8A,  # SPI mode 0
            DESELECT[0],
        ):
            link.send(bytes([command]))
            if link.read_exactly(1) != DONE:
                raise link.fault("the Bus Pirate refused")

    def transfer_all(self, frames: Sequence[bytes]) -> list[bytes]:
        """Exchange frames, each under a chip select of its own."""
        size = self._settings.burst_frames
        bursts = (frames[start : start + size] for start in range(0, len(frames), size))
        return [reply for burst in bursts for reply in self._exchange(burst)]

    def close(self) -> None:
        """Go back to the terminal, which releases the pins and switches the supplies off."""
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
        self._link.send(stream, 10 * len(stream) / self._settings.baud)
        take = BytesIO(self._link.read_exactly(len(stream))).read
        replies = [take(len(command)) for command in commands]
        if any(reply[:2] + reply[-1:] != 3 * DONE for reply in replies) or self._link.poll(0):
            raise self._link.fault("the Bus Pirate is out of step")
        return [reply[2:-1] for reply in replies]

    def _enter_bitbang(self) -> None:
        heard = b""
        deadline = monotonic() + 1 + self._link.settings.timeout_s
        for turn in range(SINGLE_ZEROS + MOST_ZEROS // ZEROS_AT_ONCE):
            count, gap_s = (1, ZERO_GAP_S) if turn < SINGLE_ZEROS else (ZEROS_AT_ONCE, BURST_GAP_S)
            self._link.send(BITBANG * count)
            heard = heard[-4:] + self._link.poll(gap_s)
            if b"BBIO1" in heard:
                return
            if monotonic() > deadline:
                break
        raise self._link.fault(
            "no Bus Pirate answers. A version 5 or later must be put in its legacy binary mode, "
            "which listens on its second port",
            NoAnswerError,
        )
