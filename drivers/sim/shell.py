"""The USB shell that the emulators of the tinySA and the NanoVNA share."""

from ..links.shell import PROMPT
from .device import Device

LONGEST_LINE = 47


class ShellDevice(Device):
    """Echoes each command, and ends its reply with a prompt."""

    ending = b"\r"
    _banner = b""  # what a restart has printed since the last reply

    def answer(self, line: bytes) -> bytes:
        line = bytes(byte for byte in line if byte >= 32)[:LONGEST_LINE]
        word, *arguments = line.decode("latin-1").split() or [""]
        banner, self._banner = self._banner, b""
        return banner + line + b"\r\n" + self.output(word, arguments) + PROMPT

    def output(self, word: str, arguments: list[str]) -> bytes:
        """What a command prints."""
        return "".join(f"{text}\r\n" for text in self._run(word, arguments)).encode("latin-1")

    def _run(self, word: str, arguments: list[str]) -> list[str]:
        raise NotImplementedError
