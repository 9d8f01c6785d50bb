"""What the server asks of an emulator."""

from random import Random


class Device:
    """An instrument as its wire sees it."""

    greeting = b""  # sent to each new connection
    ending = b"\n"  # of a command
    on_serial_line = False
    port = 0  # on which it listens, if on the LAN
    busy_s = 0.0  # set by a slow command: the server then holds back what follows for this long
    _input = b""

    def receive(self, data: bytes) -> list[bytes]:
        """Take whatever bytes have come, and give the replies that they complete."""
        *lines, self._input = (self._input + data).split(self.ending)
        return [reply for line in lines if (reply := self.answer(line))]

    def answer(self, line: bytes) -> bytes:
        """The reply to one line; empty for none."""
        raise NotImplementedError

    def hang_up(self) -> None:
        """The connection has closed, or been cleared."""
        self._input = b""

    def restart(self) -> None:
        """Lose every setting, as after a dip in the mains."""

    def make_untidy(self, random: Random) -> None:
        """Take on a state in which some last user might have left it."""

    def also_serves(self, settings: object) -> bool:
        """Take on a further role, whose table has the same address, if this instrument can."""
        return False

    def reply_discarded(self) -> None:
        """A new command came before the last reply was read."""

    def overload(self) -> bool:
        """Make the next reading an overload, if this instrument can report one."""
        return False
