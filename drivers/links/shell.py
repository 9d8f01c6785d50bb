"""The USB shell of the tinySA and the NanoVNA, which echoes a command and ends with a prompt."""

from collections.abc import Iterable

from .link import Link, LinkDriver, LinkSettings

PROMPT = b"ch> "


class ShellDriver(LinkDriver):
    """What the drivers of both do alike."""

    def __init__(self, settings: LinkSettings) -> None:
        self._link = Link(settings)
        self._version: list[str] = []

    def verify(self) -> None:
        """Every scan has the same echo, so only another command shows that they were in step."""
        self._expect_version(self._version)

    def _greet(self, scan_s: float) -> list[str]:
        """Get in step, and return the lines of its version."""
        self._link.open()
        self._link.send(b"version\r", 2 * scan_s)  # a scan in progress cannot be stopped
        self._link.read_until(b"version\r\n")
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

    def _offer(self, commands: Iterable[str]) -> None:
        """Send commands that only some firmware has, and report those that it refuses."""
        self._link.do_without([command for command in commands if not self._takes(command)])
