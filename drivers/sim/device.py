"""What the server asks of an emulator."""


class Device:
    """An instrument as its wire sees it."""

    greeting = b""  # sent to each new connection
    ending = b"\n"  # of a command
    on_serial_line = False
    _input = b""

    def receive(self, data: bytes) -> list[bytes]:
        """Take whatever bytes have come, and give the replies that they complete."""
        *lines, self._input = (self._input + data).split(self.ending)
        return [reply for line in lines if (reply := self.answer(line))]

    def answer(self, line: bytes) -> bytes:
        raise NotImplementedError

    def hang_up(self) -> None:
        self._input = b""

    def restart(self) -> None:
        """Lose every setting, as after a dip in the mains."""

    def overload(self) -> bool:
        """Make the next reading an overload, if this instrument can report one."""
        return False
