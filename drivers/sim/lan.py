"""VXI-11 and HiSLIP on loopback: links that carry whole messages, and on which a read is asked for.

Each has the part of its protocol that a client needs to open, clear, write, read and close.
"""

import selectors
import socket
import struct
from collections.abc import Iterator
from contextlib import ExitStack
from time import monotonic
from typing import NamedTuple

from .server import CHUNK_BYTES, HOST, Endpoint, SocketEndpoint

SEND_S = 5.0  # only a client that has stopped reading takes this long

CREATE_LINK, DEVICE_WRITE, DEVICE_READ, DEVICE_CLEAR, DESTROY_LINK = 10, 11, 12, 15, 23
UNSUPPORTED, IO_TIMEOUT = 8, 15  # errors of VXI-11
ENDED_BY_COUNT, ENDED_BY_END = 1, 4
LAST_FRAGMENT = 1 << 31

INITIALIZE, ERROR, DATA, DATA_END, CLEAR_COMPLETE = 0, 3, 6, 7, 8
MAXIMUM_SIZE, ASYNC_INITIALIZE, ASYNC_CLEAR, ASYNC_CLEAR_ACKNOWLEDGE = 15, 17, 19, 23
PREFERS_OVERLAP, VERSION_1_0 = 1, 0x0100 << 16
HISLIP_HEADER = struct.Struct(">2sBBIQ")  # "HS", type, control code, parameter, payload's length


class Call(NamedTuple):
    """A remote procedure call that waits for the instrument."""

    number: int
    procedure: int
    arguments: bytes
    deadline: float


class Vxi11Endpoint(SocketEndpoint):
    """It has no port mapper, which needs port 111, so its address names the port.

    Like a DSA815, it takes no write while the instrument is busy.
    """

    _stream = _output = b""
    _call: Call | None = None

    def open(self, stack: ExitStack, selector: selectors.BaseSelector, port: int) -> None:
        super().open(stack, selector, port)
        self.visa = f"TCPIP::{HOST},{self._device.port}::INSTR"

    def greet(self) -> None:
        """Only a stream has a greeting."""

    def read(self) -> bytes:
        self._stream += super().read()
        while self._call or self._take_call():
            assert self._call is not None
            if (command := self._perform(self._call)) is None:
                break
            if command:
                return command
        return b""

    def write(self, data: bytes) -> int:
        self._output += data
        return len(data)

    def flush(self) -> float | None:
        wait_s = super().flush()
        if self._call and self._call.procedure == DEVICE_READ:
            self._perform(self._call)
        if not self._call:
            return wait_s
        due = self._call.deadline
        if self._call.procedure == DEVICE_WRITE:
            due = min(due, self._busy_until)
        return min(max(due - monotonic(), 0), wait_s or float("inf"))

    def hang_up(self) -> None:
        super().hang_up()
        self._stream, self._output, self._call = b"", b"", None

    def _take_call(self) -> bool:
        end = 4 + int.from_bytes(self._stream[:4]) % LAST_FRAGMENT
        if len(self._stream) < end:
            return False
        record, self._stream = self._stream[4:end], self._stream[end:]
        start = 24  # of the credentials, which the verifier follows
        for _ in range(2):
            start += 8 + -(-int.from_bytes(record[start + 4 : start + 8]) // 4) * 4
        procedure, arguments = int.from_bytes(record[20:24]), record[start:]
        at = {DEVICE_WRITE: 4, DEVICE_READ: 8}.get(procedure, 0)
        deadline = monotonic() + int.from_bytes(arguments[at : at + 4]) / 1e3
        self._call = Call(int.from_bytes(record[:4]), procedure, arguments, deadline)
        return True

    def _perform(self, call: Call) -> bytes | None:
        """Answer the call and give the command in it, if any; None if it has to wait."""
        if call.procedure == DEVICE_WRITE:
            if monotonic() < self._busy_until:
                return self._time_out(call, 0)
            if self._output:
                self._output = b""
                self._device.reply_discarded()
            size = int.from_bytes(call.arguments[16:20])
            self._reply(call, 0, size)
            return call.arguments[20 : 20 + size]
        if call.procedure == DEVICE_READ:
            if not (whole := self._output.find(self._device.ending) + 1):
                return self._time_out(call, 0, 0)
            size = min(whole, int.from_bytes(call.arguments[4:8]))
            data, self._output = self._output[:size], self._output[size:]
            self._reply(call, 0, ENDED_BY_END if size == whole else ENDED_BY_COUNT, size, data=data)
        elif call.procedure == CREATE_LINK:
            self._reply(call, 0, 1, 0, CHUNK_BYTES)  # link 1, and no channel for aborts
        elif call.procedure in (DEVICE_CLEAR, DESTROY_LINK):
            self._output = b""
            Endpoint.hang_up(self)
            self._reply(call, 0)
        else:
            self._reply(call, UNSUPPORTED, 0)
        return b""

    def _time_out(self, call: Call, *results: int) -> bytes | None:
        if monotonic() < call.deadline:
            return None
        self._reply(call, IO_TIMEOUT, *results)
        return b""

    def _reply(self, call: Call, *results: int, data: bytes = b"") -> None:
        words = (call.number, 1, 0, 0, 0, 0, *results)  # a reply, accepted, with no verifier
        body = struct.pack(f">{len(words)}I", *words) + data + bytes(-len(data) % 4)
        self._call = None
        if self.client:
            _send_all(self.client, (LAST_FRAGMENT | len(body)).to_bytes(4) + body)


class HislipEndpoint(Endpoint):
    """One session at a time, on its two connections. It says that it prefers overlapped mode."""

    _message_id = 0
    _commands = b""

    def open(self, stack: ExitStack, selector: selectors.BaseSelector, port: int) -> None:
        self._listener = stack.enter_context(socket.create_server((HOST, port)))
        self._listener.setblocking(False)
        self._selector = selector
        self._streams: dict[socket.socket, bytes] = {}
        self._session: socket.socket | None = None  # its synchronous channel
        self._device.port = self._listener.getsockname()[1]
        self.visa = f"TCPIP::{HOST}::hislip0,{self._device.port}::INSTR"
        selector.register(self._listener, selectors.EVENT_READ)
        stack.callback(self.hang_up)

    def read(self) -> bytes:
        for connection in [*self._streams, self._listener]:
            try:
                if connection is self._listener:
                    self._accept()
                elif data := connection.recv(CHUNK_BYTES):
                    self._streams[connection] += data
                    for kind, parameter, payload in self._messages(connection):
                        self._obey(connection, kind, parameter, payload)
                else:
                    self._close(connection)
            except BlockingIOError:
                pass
            except OSError:
                self._close(connection)
        commands, self._commands = self._commands, b""
        return commands

    def send(self, data: bytes, delay_s: float = 0) -> None:
        if data:  # a reply names its command, so the client passes over one that comes late
            kind = DATA_END if data.endswith(self._device.ending) else DATA
            super().send(_message(kind, self._message_id, data), delay_s)

    def write(self, data: bytes) -> int:
        return self._session.send(data) if self._session else len(data)

    def hang_up(self) -> None:
        super().hang_up()
        for connection in list(self._streams):
            self._close(connection)

    def _accept(self) -> None:
        connection, _ = self._listener.accept()
        connection.setblocking(False)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._selector.register(connection, selectors.EVENT_READ)
        self._streams[connection] = b""

    def _close(self, connection: socket.socket) -> None:
        if self._streams.pop(connection, None) is not None:
            self._selector.unregister(connection)
            connection.close()
        if connection is self._session:
            self._session = None

    def _messages(self, connection: socket.socket) -> Iterator[tuple[int, int, bytes]]:
        while len(stream := self._streams[connection]) >= HISLIP_HEADER.size:
            _, kind, _, parameter, length = HISLIP_HEADER.unpack_from(stream)
            if len(stream) < (end := HISLIP_HEADER.size + length):
                return
            self._streams[connection] = stream[end:]
            yield kind, parameter, stream[HISLIP_HEADER.size : end]

    def _obey(self, connection: socket.socket, kind: int, parameter: int, payload: bytes) -> None:
        if kind in (DATA, DATA_END):
            self._message_id, self._commands = parameter, self._commands + payload
            return
        if kind in (INITIALIZE, CLEAR_COMPLETE):
            self._session = connection
            super().hang_up()
        replies = {
            INITIALIZE: _message(kind + 1, VERSION_1_0, control=PREFERS_OVERLAP),
            ASYNC_INITIALIZE: _message(kind + 1),
            MAXIMUM_SIZE: _message(kind + 1, payload=payload),
            ASYNC_CLEAR: _message(ASYNC_CLEAR_ACKNOWLEDGE),
            CLEAR_COMPLETE: _message(kind + 1),
        }
        _send_all(connection, replies.get(kind, _message(ERROR, control=1)))


def _message(kind: int, parameter: int = 0, payload: bytes = b"", control: int = 0) -> bytes:
    return HISLIP_HEADER.pack(b"HS", kind % 256, control, parameter, len(payload)) + payload


def _send_all(connection: socket.socket, data: bytes) -> None:
    """The client is waiting for this reply, so blocking until it has gone cannot take long."""
    try:
        connection.settimeout(SEND_S)
        connection.sendall(data)
    except OSError:
        pass  # the next read finds that it has gone
    finally:
        connection.setblocking(False)


LAN_LINKS = {"socket": SocketEndpoint, "vxi11": Vxi11Endpoint, "hislip": HislipEndpoint}
