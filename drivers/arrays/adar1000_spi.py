"""The registers of up to four ADAR1000 on one chip select, in as few SPI frames as will do."""

from collections.abc import Iterable, Iterator
from itertools import groupby
from operator import itemgetter
from typing import Any

from ..errors import InstrumentError
from .bus_pirate import BusPirate

CHIPS = 4
INTERFACE, SDO_ON, SDO_OFF = 0x000, 0x18, 0x00
BEAM = range(0x010, 0x01C)  # gains and phases, which act only when loaded and so in any order
READ = 0x80  # in a frame's first byte
ADDRESS_BYTES = 2

Registers = dict[tuple[int, int], int]  # values by chip and address


class Chips:
    """`spi` has `transfer(bytes) -> bytes`, full duplex, and may have `connect` and `close`."""

    def __init__(self, spi: Any) -> None:
        self._spi = spi
        self._span = 1  # registers in one frame, from the address that it names downwards

    def connect(self) -> None:
        """Get in step, whichever bit order and direction the chips were left with."""
        if hasattr(self._spi, "connect"):
            self._spi.connect()
        # These zeros read the same in either order, and chip 0's interface register is everyone's.
        self.write({(0, INTERFACE): SDO_OFF})

    def try_long_frames(self) -> None:
        """Use frames of several registers if that proves to work. It spoils two of chip 0's."""
        if not isinstance(self._spi, BusPirate):  # a lab's own link was promised three bytes
            return
        longest = self._spi.longest_frame - ADDRESS_BYTES
        trial = {(0, BEAM[5]): 0x15, (0, BEAM[4]): 0x2A}
        self._span = 1
        self.write(dict.fromkeys(trial, 0))
        try:
            self._span = longest
            self.write(trial)
            together = self.read(trial)
        finally:
            self._span = 1
        if self.read(trial) == together == trial:
            self._span = longest

    def write(self, *batches: Registers) -> None:
        """Write in the order given, but for neighbouring registers of the beam."""
        self._transfer([frame for batch in batches for frame in self._write_frames(batch)])

    def read(self, registers: Iterable[tuple[int, int]]) -> Registers:
        """The present values."""
        wanted, frames = sorted(registers), []
        for chip, own in groupby(wanted, key=itemgetter(0)):
            # Only this chip may drive MISO.
            frames.append(_frame(chip, INTERFACE, [SDO_ON]))
            frames += [_frame(other, INTERFACE, [SDO_OFF]) for other in range(1, CHIPS) if not chip]
            addresses = [address for _, address in own]
            while addresses:
                first = addresses[-1]
                count = first + 1 - min(at for at in addresses if first - at < self._span)
                frames.append(_frame(chip, first, bytes(count), READ))
                addresses = [at for at in addresses if first - at >= count]
            frames.append(_frame(chip, INTERFACE, [SDO_OFF]))
        found = {
            (frame[0] >> 5 & 3, (int.from_bytes(frame[:2]) & 0x7FF) - k): value
            for frame, reply in zip(frames, self._transfer(frames), strict=True)
            if frame[0] & READ
            for k, value in enumerate(reply[ADDRESS_BYTES:])
        }
        return {key: found[key] for key in wanted}

    def expect(self, wanted: Registers, meaning: str) -> None:
        """Raise unless the registers hold these values."""
        for (chip, address), found in self.read(wanted).items():
            if found != wanted[chip, address]:
                raise InstrumentError(
                    f"read register 0x{address:03X} of chip {chip}, "
                    f"got 0x{found:02X} for 0x{wanted[chip, address]:02X}: {meaning}"
                )

    def close(self) -> None:
        """Close the SPI link."""
        if hasattr(self._spi, "close"):
            self._spi.close()

    def _write_frames(self, batch: Registers) -> Iterator[bytes]:
        left = dict(batch)
        while left:
            chip, first = next(iter(left))
            joins = self._span > 1 and first in BEAM
            while joins and first + 1 in BEAM and (chip, first + 1) in left:
                first += 1
            values = [left.pop((chip, first))]
            while joins and (below := first - len(values)) in BEAM and (chip, below) in left:
                values.append(left.pop((chip, below)))
            yield _frame(chip, first, values)

    def _transfer(self, frames: list[bytes]) -> list[bytes]:
        if isinstance(self._spi, BusPirate):
            return self._spi.transfer_all(frames)
        return [self._spi.transfer(frame) for frame in frames]


def _frame(chip: int, address: int, data: Iterable[int], read: int = 0) -> bytes:
    return bytes([read | chip << 5 | address >> 8, address & 0xFF, *data])
