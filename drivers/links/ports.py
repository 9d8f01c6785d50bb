"""Bytes in and out of a serial port, a socket or a VISA session, in waits that a stop ends."""

import socket
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any, Protocol
from urllib.parse import urlsplit

from ..process.background import Background, Result, in_background
from ..process.port_locks import claim_port
from ..process.stops import GRACE_S, slices
from .visa import PURE_PYTHON, backend_of, hang_up, open_session, serial_port_of, watch_for_hang_up

CHUNK_BYTES = 65536
SERIAL_SLICE_S = 0.01  # of a wait for input: data ends it at once, so it only sets the resolution
VISA_POLL_S = 0.001  # about one character at 9600 baud


class Port(Protocol):
    """An open connection."""

    streams: bool  # whether input comes unasked; on GPIB, USB and VXI-11 a read is a request

    def write(self, data: bytes, timeout_s: float) -> None:
        """Send, waiting this long for an instrument that is too busy to take the data."""

    def read(self, timeout_s: float) -> bytes:
        """Whatever arrives first, or nothing once the time is up."""

    def close(self) -> None:
        """End the connection."""


class SocketPort:
    """A TCP connection."""

    streams = True

    def __init__(self, connection: socket.socket) -> None:
        # With Nagle's algorithm on, a query that follows a write waits 40 ms for a delayed ACK.
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket = connection

    def write(self, data: bytes, timeout_s: float) -> None:
        for slice_s in slices(timeout_s):
            self._socket.settimeout(slice_s)
            with suppress(TimeoutError):
                if not (data := data[self._socket.send(data) :]):
                    return
        raise TimeoutError("timed out")

    def read(self, timeout_s: float) -> bytes:
        for slice_s in slices(timeout_s):
            self._socket.settimeout(slice_s)
            with suppress(TimeoutError):
                if not (data := self._socket.recv(CHUNK_BYTES)):
                    raise ConnectionError("the instrument closed the connection")
                return data
        return b""

    def close(self) -> None:
        self._socket.close()


class SerialPort:
    """A port of pyserial."""

    streams = True

    def __init__(self, resource: str, baud: int, timeout_s: float) -> None:
        import serial

        self._serial = serial.serial_for_url(
            resource, baud, timeout=SERIAL_SLICE_S, write_timeout=timeout_s, do_not_open=True
        )
        with claim_port(str(self._serial.port)) as held:  # the device behind any URL
            self._serial.open()
            held.callback(self._serial.close)
            self._held = held.pop_all()

    def write(self, data: bytes, timeout_s: float) -> None:
        self._serial.write(data)

    def read(self, timeout_s: float) -> bytes:
        # Changing pyserial's timeout reconfigures the port, so wait in slices of a fixed one.
        for _ in slices(timeout_s):
            if first := self._serial.read(1):
                return first + self._serial.read(self._serial.in_waiting)
        return b""

    def close(self) -> None:
        self._held.close()


def open_serial(resource: str, baud: int, timeout_s: float) -> Port:
    """A serial port, or the TCP connection that stands for one."""
    if not resource.startswith("socket://"):
        return in_background(partial(SerialPort, resource, baud, timeout_s), SerialPort.close)
    # pyserial's own handler leaves Nagle's algorithm on, and reads a byte at a time.
    url = urlsplit(resource)
    if not url.hostname or not url.port:
        raise ValueError("expected socket://HOST:PORT")
    connecting = partial(socket.create_connection, (url.hostname, url.port), timeout_s)
    return SocketPort(in_background(connecting, socket.socket.close))


class VisaPort:
    """A VISA session on any kind of link.

    Where a read is a request, a short timeout would abort the instrument's reply. Such a read is
    made whole, in the background.
    """

    _background: Background | None

    def __init__(
        self, resource: str, library: str, timeout_s: float, ending: str, framing: dict[str, Any]
    ) -> None:
        self._opening = partial(_VisaSession, resource, library, timeout_s, ending, framing)
        self._open()

    def write(self, data: bytes, timeout_s: float) -> None:
        self._call(lambda: self._session.write(data, timeout_s))

    def read(self, timeout_s: float) -> bytes:
        return self._call(lambda: self._session.read(timeout_s))

    def close(self) -> None:
        background, self._background = self._background, None
        if background and not background.is_idle():
            hang_up(self._session.backend)  # an instrument may take only one connection
            background.finish(self._session.close)
            return
        if background:
            background.finish()
        self._session.close()

    def _open(self) -> None:
        self._session = in_background(self._opening, _VisaSession.close)
        self.streams = self._session.streams
        self._background = None if self._session.waits_in_slices else Background()

    def _call(self, exchange: Callable[[], Result]) -> Result:
        if self._background and not self._background.is_idle(GRACE_S):
            # A stop gave up on the last exchange, and switching off must not wait behind it.
            self.close()
            self._open()
        return self._background.call(exchange) if self._background else exchange()


class _VisaSession:
    def __init__(
        self, resource: str, library: str, timeout_s: float, ending: str, framing: dict[str, Any]
    ) -> None:
        import pyvisa
        from pyvisa.constants import Parity, StopBits

        self._socket: SocketPort | None = None
        with ExitStack() as held:
            claim = held.enter_context(claim_port(serial_port_of(resource), shared=True))
            if library not in (PURE_PYTHON, ""):  # a vendor's library may lock the port itself
                claim.close()
            self._session = session = open_session(resource, library, _milliseconds(timeout_s))
            held.callback(session.close)
            session.timeout, session.read_termination = _milliseconds(timeout_s), ending
            self.backend = backend_of(session)
            self._serial = isinstance(session, pyvisa.resources.SerialInstrument)
            self.streams = self._serial or isinstance(session, pyvisa.resources.TCPIPSocket)
            if self._serial:
                session.baud_rate, session.data_bits = framing["baud"], framing["data_bits"]
                session.parity = Parity[framing["parity"]]
                session.stop_bits = StopBits(10 * framing["stop_bits"])
            elif isinstance(self.backend, socket.socket):
                # pyvisa-py cannot set TCP_NODELAY or see a closed link, so work its socket.
                self.backend.send(b"")  # a refused connection opens quietly, and fails here
                self._socket = SocketPort(self.backend)
            elif not self.streams:  # elsewhere a clear hangs, fails or is sent as text
                watch_for_hang_up(self.backend)
                with suppress(NotImplementedError, pyvisa.VisaIOError):
                    session.clear()
            self._held = held.pop_all()
        self.waits_in_slices = self._serial or self._socket is not None

    def write(self, data: bytes, timeout_s: float) -> None:
        if self._socket:
            self._socket.write(data, timeout_s)
            return
        if not self._serial:
            self._session.timeout = _milliseconds(timeout_s)
        self._session.write_raw(data)

    def read(self, timeout_s: float) -> bytes:
        if self._socket:
            return self._socket.read(timeout_s)
        if not self._serial:
            self._session.timeout = _milliseconds(timeout_s)
            return self._read(CHUNK_BYTES)
        # A new timeout reconfigures a serial port, which garbles the bytes that a USB adapter on
        # Windows is still sending. So wait here, and read only what has come.
        for slice_s in slices(timeout_s, VISA_POLL_S):
            if waiting := self._session.bytes_in_buffer:
                return self._read(waiting)
            time.sleep(slice_s)
        waiting = self._session.bytes_in_buffer
        return self._read(waiting) if waiting else b""

    def close(self) -> None:
        self._held.close()

    def _read(self, count: int) -> bytes:
        from pyvisa import VisaIOError
        from pyvisa.constants import StatusCode

        session, more = self._session, StatusCode.success_max_count_read
        try:
            with session.ignore_warning(more):
                data, status = session.visalib.read(session.session, count)
        except VisaIOError as error:
            if error.error_code == StatusCode.error_timeout:
                return b""
            raise
        if not data:  # HiSLIP says at once that a command's reply has been read already
            time.sleep(VISA_POLL_S)
        elif not self.streams and status != more:  # the bus ends a message, with or without a LF
            ending = session.read_termination.encode()
            data = data.removesuffix(ending) + ending
        return bytes(data)


def _milliseconds(seconds: float) -> int:
    return max(1, round(1e3 * seconds))
