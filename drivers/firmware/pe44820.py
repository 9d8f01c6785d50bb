"""MicroPython firmware for sixteen PE44820 phase shifters that share data, clock and latch.

Copy it to the board as main.py, then reset the board. The pins suit a Raspberry Pi Pico. On an
ESP32 choose others, as pin 3 is its console; the ESP8266's build lacks crc32. Strap each part's
address to its channel number, and select serial mode. See docs/reference/arrays.md.
"""

import sys
from binascii import crc32, hexlify

from machine import Pin, unique_id

CLOCK_PIN, DATA_PIN, LATCH_PIN = 2, 3, 5
CHANNELS = 16
WORD_BITS = 13
LONGEST_LINE = 200


class Board:
    """The phase shifters, and the commands that set them."""

    def __init__(self) -> None:
        self.clock = Pin(CLOCK_PIN, Pin.OUT, value=0)
        self.data = Pin(DATA_PIN, Pin.OUT, value=0)
        self.latch = Pin(LATCH_PIN, Pin.OUT, value=0)
        self.beam = "NONE"  # until the first SET, so that the host can tell a restart

    def shift(self, address: int, state: int) -> None:
        """Clock one state into the part at this address."""
        # Least significant bit first: the state, OPT as a copy of its 90 degree bit, the address.
        word = state | (state >> 6 & 1) << 8 | address << 9
        for bit in range(WORD_BITS):
            self.data.value(word >> bit & 1)
            self.clock.value(1)
            self.clock.value(0)
        self.latch.value(1)
        self.latch.value(0)

    def set_beam(self, text: str) -> str:
        """Set every part, and give the reply."""
        fields = text.split(",")
        if len(fields) != CHANNELS or not all(f.isdigit() and int(f) < 256 for f in fields):
            return "ERR expected 16 states from 0 to 255"
        for address, field in enumerate(fields):
            self.shift(address, int(field))
        self.beam = text
        return "OK"

    def obey(self, command: str) -> str:
        """The reply to a command."""
        if command == "ID":
            return f"OK PE44820 {hexlify(unique_id()).decode()} channels=16 bits=8 gains=0 mute=0"
        if command == "GET":
            return "OK " + self.beam
        if command.startswith("SET "):
            return self.set_beam(command[4:])
        return "ERR unknown command"

    def answer(self, line: bytes) -> str:
        """The reply to a numbered line with its checksum."""
        body, checksum = line[:-9], line[-9:]
        if b" " not in body or checksum != seal(body).encode() or max(body) > 126:
            return "0 ERR checksum"
        number, command = body.decode().split(" ", 1)
        return number + " " + self.obey(command)


def seal(body: bytes) -> str:
    """The checksum that ends a line."""
    return f"*{crc32(body):08X}"


def main() -> None:
    """Answer lines until the input ends."""
    board, line = Board(), b""
    while byte := sys.stdin.buffer.read(1):
        if byte not in b"\r\n":
            line = line[-LONGEST_LINE:] + byte
        elif line:
            reply, line = board.answer(line), b""
            sys.stdout.write(reply + seal(reply.encode()) + "\n")


if __name__ == "__main__":
    main()
