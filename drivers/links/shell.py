"""The USB shell of the tinySA and the NanoVNA, which echoes a command and ends with a prompt."""

from collections.abc import Iterable, Sequence

from ..errors import AbsentError, NoAnswerError
from .link import Link, LinkDriver, LinkSettings
from .revision import since

PROMPT = b"ch> "
V2_REPLY = b"2"  # all that a NanoVNA V2 says, to a carriage return


class ShellDriver(LinkDriver):
    """What the drivers of both do alike."""

    def __init__(self, settings: LinkSettings) -> None:
        self._link = Link(settings)
        self._version: list[str] = []
        self._held: dict[str, list[str]] = {}  # what each command that tells a setting must print

    def verify(self) -> None:
        """Read the settings back. All scans have one echo, so only this shows them in step."""
        self._expect_version(self._version)
        for command, lines in self._held.items():
            if self._ask(command) != lines:
                raise self._link.fault(f"expected {' '.join(lines)!r}; a setting has been changed")

    def _hold(self, *commands: str) -> None:
        """Note what these commands print after the set-up. Two replies rule out noise."""
        if since(2):
            self._held = {command: self._ask(command) for command in commands}
            self.verify()

    def _greet(self, scan_s: float) -> list[str]:
        """Get in step, and return the lines of its version."""
        self._link.open()
        self._link.send(b"version\r", 2 * scan_s)  # a scan in progress cannot be stopped
        try:
            self._link.read_until(b"version\r\n")
        except NoAnswerError:
            if self._link.poll(0) != V2_REPLY:
                raise
            raise AbsentError(
                "it answers as a NanoVNA V2 or a LiteVNA does. Their binary protocol is not "
                'supported: use driver = "python_vna" with a library for it'
            ) from None
        self._link.read_until(PROMPT)
        self._link.drain()
        self._expect_version(version := self._version or self._ask("version"))
        return version

    def _expect_version(self, version: list[str]) -> None:
        if self._ask("version") != version:
            raise self._link.fault("the identity has changed")

    def _ask(self, command: str, extra_s: float = 0.0) -> list[str]:
        """The lines between the command's echo and the next prompt."""
        self._link.send(f"{command}\r".encode(), extra_s)
        text = self._link.read_until(PROMPT).decode("ascii", "replace")
        echo, *lines = (line.strip() for line in text.split("\n"))
        if echo != command:
            raise self._link.fault("the reply does not start with the command's echo")
        return [line for line in lines if line]

    def _takes(self, command: str) -> bool:
        replies = self._ask(command)
        return not any(line.startswith("usage") or line.endswith("?") for line in replies)

    def _require(self, commands: Iterable[str]) -> None:
        for command in commands:
            if not self._takes(command):
                raise self._link.fault("the instrument refused")

    def _offer(self, commands: Sequence[str]) -> list[str]:
        """Send commands that only some firmware has. Give those it takes, and report the rest."""
        taken = [command for command in commands if self._takes(command)]
        self._link.do_without([command for command in commands if command not in taken])
        return taken
