"""The USB shell of the tinySA and the NanoVNA, which echoes a command and ends with a prompt."""

from .link import Link, LinkSettings

PROMPT = b"ch> "


class Shell:
    """Conversation with such a shell."""

    def __init__(self, settings: LinkSettings) -> None:
        self.link = Link(settings)

    def connect(self, scan_s: float) -> list[str]:
        """Get in step, and return the lines of its version."""
        self.link.open()
        self.link.send(b"version\r", 2 * scan_s)  # a scan in progress cannot be stopped
        self.link.read_until(b"version\r\n")
        self.link.read_until(PROMPT)
        self.link.drain()
        return self.ask("version")

    def ask(self, command: str, extra_s: float = 0.0) -> list[str]:
        """The lines between the command's echo and the next prompt."""
        self.link.send(f"{command}\r".encode(), extra_s)
        text = self.link.read_until(PROMPT).decode("ascii", "replace")
        echo, *lines = (line.strip() for line in text.split("\n"))
        if echo != command:
            raise self.link.fault("that is not this command's echo")
        return [line for line in lines if line]

    def takes(self, command: str) -> bool:
        """Send a command, and say whether the shell knew it and its arguments."""
        replies = self.ask(command)
        return not any(line.startswith("usage") or line.endswith("?") for line in replies)
