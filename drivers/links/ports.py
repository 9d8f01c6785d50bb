"""Bytes in and out of a serial port, a socket or a VISA session, never waiting unbidden."""

import socket
from contextlib import suppress
from typing import Any, Protocol
from urllib.parse import urlsplit

CHUNK_BYTES = 65536


class Port(Protocol):
    streams: bool  # whether input comes unasked; on GPIB, USB and VXI-11 a read is a request

    def write(self, data: bytes) -> None: ...

    def read(self, timeout_s: float) -> bytes:
        """Whatever arrives first, or nothing once the time is up."""

    def close(self) -> None: ...


class SocketPort:
    streams = True

    def __init__(self, connection: socket.socket, timeout_s: float) -> None:
        # With Nagle's algorithm on, a query that follows a write waits 40 ms for a delayed ACK.
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket, self._timeout_s = connection, timeout_s

    def write(self, data: bytes) -> None:
        self._socket.settimeout(self._timeout_s)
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
    streams = True

    def __init__(self, resource: str, baud: int, timeout_s: float) -> None:
        import serial

        self._serial = serial.serial_for_url(
            resource, baud, timeout=0.01, write_timeout=timeout_s, exclusive=True
        )

    def write(self, data: bytes) -> None:
        self._serial.write(data)

    def read(self, timeout_s: float) -> bytes:
        # Changing pyserial's timeout reconfigures the port, so wait in slices of a fixed one.
        for _ in range(max(1, round(timeout_s / 0.01))):
            if first := self._serial.read(1):
                return first + self._serial.read(self._serial.in_waiting)
        return b""

    def close(self) -> None:
        self._serial.close()


def open_serial(resource: str, baud: int, timeout_s: float) -> Port:
    if not resource.startswith("socket://"):
        return SerialPort(resource, baud, timeout_s)
    # pyserial's own handler leaves Nagle's algorithm on, and reads a byte at a time.
    url = urlsplit(resource)
    if not url.hostname or not url.port:
        raise ValueError("expected socket://HOST:PORT")
    return SocketPort(socket.create_connection((url.hostname, url.port), timeout_s), timeout_s)


class VisaPort:
    def __init__(
        self, resource: str, library: str, timeout_s: float, ending: str, framing: dict[str, Any]
    ) -> None:
        import pyvisa
        from pyvisa.constants import Parity, StopBits

        self._timeout_ms = max(1, round(1e3 * timeout_s))
        # The manager is shared with the rest of the process, so it is never closed here.
        manager: Any = pyvisa.ResourceManager(library)
        self._session = manager.open_resource(resource, open_timeout=self._timeout_ms)
        try:
            self._session.timeout, self._session.read_termination = self._timeout_ms, ending
            serial = isinstance(self._session, pyvisa.resources.SerialInstrument)
            self.streams = serial or isinstance(self._session, pyvisa.resources.TCPIPSocket)
            self._socket = self._raw_socket(timeout_s)
            if serial:
                self._session.baud_rate = framing["baud"]
                self._session.data_bits = framing["data_bits"]
                self._session.parity = Parity[framing["parity"]]
                self._session.stop_bits = StopBits(10 * framing["stop_bits"])
            elif not self.streams:  # elsewhere a clear hangs, fails or is sent as text
                with suppress(NotImplementedError, pyvisa.VisaIOError):
                    self._session.clear()
        except BaseException:
            self._session.close()
            raise

    def _raw_socket(self, timeout_s: float) -> SocketPort | None:
        """pyvisa-py cannot set TCP_NODELAY or see a closed link, so work its socket directly."""
        backend = getattr(self._session.visalib, "sessions", {}).get(self._session.session)
        connection = getattr(backend, "interface", None)
        if not (self.streams and isinstance(connection, socket.socket)):
            return None
        connection.send(b"")  # a refused connection opens without complaint, and fails here
        return SocketPort(connection, timeout_s)

    def write(self, data: bytes) -> None:
        if self._socket:
            self._socket.write(data)
        else:
            self._session.timeout = self._timeout_ms
            self._session.write_raw(data)

    def read(self, timeout_s: float) -> bytes:
        if self._socket:
            return self._socket.read(timeout_s)
        from pyvisa import VisaIOError
        from pyvisa.constants import StatusCode

        session, more = self._session, StatusCode.success_max_count_read
        session.timeout = max(1, round(1e3 * timeout_s))
        try:
            with session.ignore_warning(more):
                data, status = session.visalib.read(session.session, CHUNK_BYTES)
        except VisaIOError as error:
            if error.error_code == StatusCode.error_timeout:
                return b""
            raise
        if not self.streams and status != more:  # the bus ends a message, with or without a LF
            ending = session.read_termination.encode()
            data = data.removesuffix(ending) + ending
        return bytes(data)

    def close(self) -> None:
        self._session.close()
