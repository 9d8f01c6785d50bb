"""Exchanges with a deadline, on a port that is opened again when it breaks."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from contextvars import ContextVar
from operator import methodcaller
from time import monotonic
from typing import TYPE_CHECKING, ClassVar

from pydantic import Field

from ..errors import AbsentError, InstrumentError, NoAnswerError
from ..logs import get_logger
from ..process.stops import heed
from ..settings import InstrumentSettings
from .ports import Port, open_serial

logger = get_logger(__name__)

QUIET_S = 0.03  # three characters at 1200 baud
MAX_REPLY_BYTES = 1 << 22
SHOWN_TEXT, SHOWN_BINARY = 120, 18  # bytes quoted in an error


class LinkSettings(InstrumentSettings):
    """The table of an instrument that is reached through a `Link`."""

    advice: ClassVar[str]  # what to do if the port does not open

    if TYPE_CHECKING:  # as a field, it would hide the real one from a table with two parents
        resource: str
    timeout_s: float = Field(default=2.0, gt=0, le=3600)
    """The longest wait for a reply, beyond the time that a reading needs."""

    @property
    def advice_on_silence(self) -> str:
        """What to try if the port opens but the instrument has never answered."""
        return ""

    def open_port(self) -> Port:
        """Open the connection."""
        raise NotImplementedError


# Recording and replaying put their own ports under the links that are made meanwhile.
port_opener: ContextVar[Callable[[LinkSettings], Port]] = ContextVar(
    "port_opener", default=methodcaller("open_port")
)


class SerialSettings(LinkSettings):
    """An instrument on a serial port, or on a socket that carries the same bytes."""

    advice = (
        "Check the cable, that no other program holds the port and that you may use it; "
        "`python -m serial.tools.list_ports` lists the names that `resource` can take"
    )

    resource: str = Field(min_length=1, examples=["/dev/ttyUSB0"])
    """A serial port, such as COM3 or /dev/ttyUSB0, or socket://HOST:PORT."""
    baud: int = Field(default=115200, ge=50, le=12_000_000)
    """The serial port's speed, in bits per second."""

    def open_port(self) -> Port:
        return open_serial(self.resource, self.baud, self.timeout_s)


class Link:
    """Sending starts an exchange; every read until the next one shares its deadline."""

    translation: bytes | None = None
    """Of the bytes that are received, as `bytes.maketrans` gives it."""

    def __init__(self, settings: LinkSettings) -> None:
        self.settings, self._open_port = settings, port_opener.get()
        self._advice = settings.advice_on_silence  # until the first reply
        self._port: Port | None = None
        self._input = bytearray()
        self._command = self._reply = b""
        self._allowed_s = self._deadline = 0.0
        self._silent_since: float | None = None
        self._lacking: set[str] = set()

    def open(self) -> None:
        """Open the port unless it is open (opening restarts many boards), and drop old input."""
        if self._port is None:
            try:
                self._port = self._open_port(self.settings)
            except AbsentError:
                raise
            except Exception as error:  # the libraries raise many types, Exception among them
                cause = " ".join(str(error).split())
                raise AbsentError(f"cannot open it ({cause}). {self.settings.advice}") from error
        self.drain()

    def close(self) -> None:
        """Close the port, if it is open."""
        port, self._port, self._silent_since = self._port, None, None
        self._input.clear()
        if port is not None:
            with suppress(Exception):  # a broken port may not even close
                port.close()

    def send(self, command: bytes, extra_s: float = 0.0) -> None:
        """Start an exchange. A busy instrument may need `extra_s` to take it, or to answer."""
        heed()
        self._command, self._reply = command, b""
        if self._port is None:
            raise self.fault("the link is down", NoAnswerError)
        self._allowed_s = self.settings.timeout_s + extra_s
        try:
            self._port.write(command, self._allowed_s)
        except Exception as error:
            raise self._broken(error) from error
        logger.debug("%s <- %r", self.settings.resource, command)
        self._deadline = monotonic() + self._allowed_s

    def read_until(self, ending: bytes) -> bytes:
        """The input before this ending."""
        while (length := self._input.find(ending)) < 0:
            self._await_more()
        self._advice = ""
        return self._take(length + len(ending))[:length]

    def read_line(self, ending: bytes = b"\n") -> str:
        """The next line that is not empty, as text."""
        while not (line := self.read_until(ending).replace(b"\0", b"").strip()):
            pass
        return line.decode("ascii", "backslashreplace")

    def read_exactly(self, count: int) -> bytes:
        """This many bytes of input."""
        while len(self._input) < count:
            self._await_more()
        return self._take(count)

    def poll(self, wait_s: float) -> bytes:
        """All unread input, waiting this long if there is none."""
        if wait_s and not self._input and self._port is not None and self._port.streams:
            self._receive(wait_s)
        return self._take(len(self._input))

    def drain(self, quiet_s: float = QUIET_S) -> None:
        """Discard input until the line falls quiet, or for one timeout if it never does."""
        deadline = monotonic() + self.settings.timeout_s
        while self.poll(quiet_s) and monotonic() < deadline:
            pass

    def fault(self, problem: str, kind: type[InstrumentError] = InstrumentError) -> InstrumentError:
        """An error that quotes the exchange in progress."""
        reply = bytes(self._input) if kind is NoAnswerError and self._input else self._reply
        got = _quote(reply) if reply else "no reply"
        return kind(f"sent {_quote(self._command)}, got {got}: {problem}")

    def do_without(self, commands: Iterable[str]) -> None:
        """Warn, once for each, that the instrument does not take these optional commands."""
        if new := [command for command in commands if command not in self._lacking]:
            self._lacking.update(new)
            logger.warning(
                "The %s instrument does not take %s; going on without %s. If your model has such "
                "a setting, check it by hand",
                self.settings.driver,
                ", ".join(map(repr, new)),
                "them" if len(new) > 1 else "it",
            )

    def _take(self, count: int) -> bytes:
        taken = bytes(self._input[:count])
        del self._input[:count]
        self._reply = taken or self._reply
        return taken

    def _await_more(self) -> None:
        if len(self._input) > MAX_REPLY_BYTES:
            self._take(len(self._input))
            raise self.fault("the reply is too long, and has no line ending")
        if (remaining_s := self._deadline - monotonic()) > 0:
            self._receive(remaining_s)
            return
        problem = f"timed out after {self._allowed_s:.3g} s. {self._advice}".removesuffix(". ")
        error = self.fault(problem, NoAnswerError)
        if self._silent_since is None:
            self._silent_since = monotonic()
        elif monotonic() - self._silent_since > self.settings.recovery_s / 2:
            self.close()  # a dead connection or a hung board: the next try opens it afresh
        raise error

    def _receive(self, wait_s: float) -> None:
        assert self._port is not None
        heed()
        try:
            data = self._port.read(wait_s)
        except Exception as error:
            raise self._broken(error) from error
        if data:
            logger.debug("%s -> %r", self.settings.resource, data)
            self._input += data.translate(self.translation)
            self._silent_since = None

    def _broken(self, cause: Exception) -> InstrumentError:
        error = self.fault(f"the link dropped ({cause})", NoAnswerError)
        self.close()
        return error


class LinkDriver:
    """What every driver that talks through a `Link` does alike."""

    _link: Link
    _identity = ""

    def identify(self) -> str:
        """What the instrument said of itself on connecting."""
        return self._identity

    def close(self) -> None:
        """Close the link."""
        self._link.close()


def _quote(data: bytes) -> str:
    shown = data[:SHOWN_TEXT]
    if 3 * sum(byte < 32 or byte > 126 for byte in shown.strip(b"\r\n")) > len(shown):
        return f"<{data[:SHOWN_BINARY].hex(' ')}>" + "..." * (len(data) > SHOWN_BINARY)
    return repr(shown.strip(b"\r\n"))[1:] + "..." * (len(data) > SHOWN_TEXT)
