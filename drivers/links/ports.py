"""Bytes in and out of a serial port, a socket or a VISA session, never waiting unbidden."""

import socket
import time
from contextlib import suppress
from typing import Any, Protocol
from urllib.parse import urlsplit

from .visa import backend_of, open_session, watch_for_hang_up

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
        self._socket.settimeout(timeout_s)
        self._socket.sendall(data)

    def read(self, timeout_s: float) -> bytes:
        self._socket.settimeout(timeout_s)
        try:
            data = self._socket.recv(CHUNK_BYTES)
        except TimeoutError:
            return b""
        if not data:
            raise ConnectionError("the instrument closed the connection")
        return data

    def close(self) -> None:
        self._socket.close()


class SerialPort:
    """A port of pyserial."""

    streams = True

    def __init__(self, resource: str, baud: int, timeout_s: float) -> None:
        import serial

        self._serial = serial.serial_for_url(
            resource, baud, timeout=SERIAL_SLICE_S, write_timeout=timeout_s, exclusive=True
        )

    def write(self, data: bytes, timeout_s: float) -> None:
        self._serial.write(data)

    def read(self, timeout_s: float) -> bytes:
        # Changing pyserial's timeout reconfigures the port, so wait in slices of a fixed one.
        for _ in range(max(1, round(timeout_s / SERIAL_SLICE_S))):
            if first := self._serial.read(1):
                return first + self._serial.read(self._serial.in_waiting)
        return b""

    def close(self) -> None:
        self._serial.close()


def open_serial(resource: str, baud: int, timeout_s: float) -> Port:
    """A serial port, or the TCP connection that stands for one."""
    if not resource.startswith("socket://"):
        return SerialPort(resource, baud, timeout_s)
    # pyserial's own handler leaves Nagle's algorithm on, and reads a byte at a time.
    url = urlsplit(resource)
    if not url.hostname or not url.port:
        raise ValueError("expected socket://HOST:PORT")
    return SocketPort(socket.create_connection((url.hostname, url.port), timeout_s))


class VisaPort:
    """A VISA session on any kind of link."""

    def __init__(
        self, resource: str, library: str, timeout_s: float, ending: str, framing: dict[str, Any]
    ) -> None:
        import pyvisa
        from pyvisa.constants import Parity, StopBits

        self._session = session = open_session(resource, library, _milliseconds(timeout_s))
        self._socket: SocketPort | None = None
        try:
            session.timeout, session.read_termination = _milliseconds(timeout_s), ending
            self._serial = isinstance(session, pyvisa.resources.SerialInstrument)
            self.streams = self._serial or isinstance(session, pyvisa.resources.TCPIPSocket)
            if self._serial:
                session.baud_rate, session.data_bits = framing["baud"], framing["data_bits"]
                session.parity = Parity[framing["parity"]]
                session.stop_bits = StopBits(10 * framing["stop_bits"])
            elif isinstance(backend := backend_of(session), socket.socket):
                # pyvisa-py cannot set TCP_NODELAY or see a closed link, so work its socket.
                backend.send(b"")  # a refused connection opens without complaint, and fails here
                self._socket = SocketPort(backend)
            elif not self.streams:  # elsewhere a clear hangs, fails or is sent as text
                watch_for_hang_up(backend)
                with suppress(NotImplementedError, pyvisa.VisaIOError):
                    session.clear()
        except BaseException:
            session.close()
            raise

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
        deadline = time.monotonic() + timeout_s
        while not (waiting := self._session.bytes_in_buffer):
            if time.monotonic() >= deadline:
                return b""
            time.sleep(VISA_POLL_S)
        return self._read(waiting)

    def close(self) -> None:
        self._session.close()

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
