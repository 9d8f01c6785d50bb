"""Phase shifters behind a microcontroller: our line protocol, or the published 16-byte format."""

import re
import time
from binascii import crc32
from typing import Literal, Self

from pydantic import Field, model_validator

from ..errors import AbsentError, InstrumentError
from ..links.link import QUIET_S, Link, LinkDriver, SerialSettings
from ..process.stops import pause
from ..protocols import Setting
from .base import ArraySettings

RAW_FRAME_BYTES = 16
RAW_DELIVERY_S = 0.02  # a USB serial bridge may hold bytes back for 16 ms
PROMPT_S = 0.3  # for MicroPython to refuse a line; longer slows the report of a silent board


class SerialArraySettings(ArraySettings, SerialSettings):
    """Phase shifters behind a microcontroller."""

    hardware_steps = 256

    driver: Literal["serial"] = "serial"
    """phase shifters behind a microcontroller"""
    bits: int = Field(default=8, ge=1, le=8)
    """The number of phase bits to use."""
    protocol: Literal["beambench", "raw16"] = "beambench"
    """ "raw16" sends each beam as 16 bare bytes, and gets no reply."""
    boot_s: float = Field(default=3.0, ge=0, le=60)
    """With "raw16", the wait for the board to start."""

    @model_validator(mode="after")
    def _check_raw_format(self) -> Self:
        gain_control = self.can_mute or self.attenuation_steps
        if self.protocol == "raw16" and (self.elements != RAW_FRAME_BYTES or gain_control):
            raise ValueError('protocol "raw16" sets exactly 16 phases, and no gain or mute')
        return self

    def build(self, frequency_hz: float) -> "LineArray | RawArray":
        return RawArray(self) if self.protocol == "raw16" else LineArray(self)


class LineArray(LinkDriver):
    """Every line is numbered and checksummed, and the board can be asked which beam it holds."""

    def __init__(self, settings: SerialArraySettings) -> None:
        self._settings, self._link = settings, Link(settings)
        self._number = 0
        self._beam = ""

    def connect(self) -> None:
        """Get in step, and check that the board can do what the bench file says."""
        self._link.open()
        # The newline ends whatever fragment the board is holding.
        try:
            description = self._ask("ID", lead=b"\n")
        except InstrumentError:
            if not self._identity:
                self._refuse_a_prompt()
            raise
        board = re.fullmatch(r"(.+) channels=(\d+) bits=(\d+) gains=(\d+) mute=([01])", description)
        if not board:
            raise self._link.fault("expected a description of the board")
        channels, bits, gains, mutes = map(int, board.groups()[1:])
        wanted = self._settings
        for lacking, problem in (
            (wanted.elements != channels, f"has {channels} channels, not {wanted.elements}"),
            (wanted.bits > bits, f"has only {bits} phase bits"),
            (wanted.attenuation_steps > gains, f"has {gains} attenuation steps"),
            (wanted.can_mute > mutes, "cannot mute"),
            (self._identity not in ("", board[1]), f"is no longer {self._identity}"),
        ):
            if lacking:
                raise self._link.fault(f"the board {problem}; make the bench file agree with it")
        self._identity = board[1]

    def apply(self, setting: Setting) -> None:
        """Send the beam, and wait for the board to acknowledge it."""
        lists = [setting.phase_states]
        if self._settings.can_mute or self._settings.attenuation_steps:
            lists.append(setting.gain_states)
        self._beam = " ".join(",".join(map(str, states.tolist())) for states in lists)
        self._ask(f"SET {self._beam}")

    def verify(self) -> None:
        """Check that the board still holds the beam."""
        if self._beam and self._ask("GET") != self._beam:
            raise self._link.fault("the board has lost its beam; did it restart?")

    def _refuse_a_prompt(self) -> None:
        """MicroPython's prompt echoes a line, and answers only a carriage return."""
        self._link.send(b"\r")
        heard, deadline = b"", time.monotonic() + min(PROMPT_S, self._settings.timeout_s)
        while b">>>" not in heard and time.monotonic() < deadline:
            heard += self._link.poll(QUIET_S)
        if b">>>" in heard:
            raise AbsentError(
                "the board is at MicroPython's >>> prompt, so the firmware is not running. "
                "Copy it to the board as main.py, then run `mpremote reset`"
            )

    def _ask(self, command: str, lead: bytes = b"") -> str:
        self._number += 1
        request = f"{self._number} {command}".encode()
        line = b"%s%s*%08X\n" % (lead, request, crc32(request))
        longest_bits = 10 * (len(line) + len(self._beam))
        self._link.send(line, longest_bits / self._settings.baud)
        while True:
            body, _, checksum = self._link.read_until(b"\n").strip().rpartition(b"*")
            if checksum.upper() != b"%08X" % crc32(body) or not body:
                raise self._link.fault("bad checksum; check the baud rate and the firmware")
            number, _, reply = body.decode("ascii", "replace").partition(" ")
            # Number 0 answers a line that the board could not read; other numbers are stale.
            if number == str(self._number) or (number == "0" and not lead):
                break
        verdict, _, answer = reply.partition(" ")
        if verdict != "OK":
            raise self._link.fault("the board refused")
        return answer


class RawArray(LinkDriver):
    """Nothing comes back, so a lost byte, which would shift every later beam, goes unseen."""

    _identity = "16-byte phase board, which gives no identity"

    def __init__(self, settings: SerialArraySettings) -> None:
        self._settings, self._link = settings, Link(settings)

    def connect(self) -> None:
        """Restart the board, and wait for it."""
        self._link.close()  # only a restart, which opening causes, finds the start of a frame
        self._link.open()
        pause(self._settings.boot_s)
        self._link.drain()

    def apply(self, setting: Setting) -> None:
        """Send the beam, and wait for as long as that takes."""
        self._link.send(bytes(setting.phase_states.tolist()))
        time.sleep(RAW_DELIVERY_S + 10 * RAW_FRAME_BYTES / self._settings.baud)

    def verify(self) -> None:
        """Check that the board has stayed silent."""
        if self._link.poll(0.001):
            raise self._link.fault("this format has no replies; did the board restart?")
