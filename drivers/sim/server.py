"""Serves emulators on loopback sockets and ptys, from one thread, so the scene needs no lock."""

import logging
import os
import selectors
import socket
import sys
import threading
from collections import deque
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from time import monotonic
from typing import Self

from .device import Device
from .faults import Faults

logger = logging.getLogger(__name__)

HOST = "127.0.0.1"
CHUNK_BYTES = 65536
SPLIT_GAP_S = 0.003
LATENESS = 1.5  # in timeouts


class Endpoint:
    """One emulator's wire. Replies leave in order, so a late one holds back those behind it."""

    address = ""  # for pyserial, if that can reach it
    visa: str

    def __init__(self, role: str, device: Device, faults: Faults | None, timeout_s: float) -> None:
        self._role, self._device, self._faults = role, device, faults
        self._timeout_s, self._late_s = timeout_s, LATENESS * timeout_s
        self._outbox: deque[tuple[float, bytes]] = deque()
        self._echo, self._busy_until = b"", 0.0

    def open(self, stack: ExitStack, selector: selectors.BaseSelector, port: int) -> None:
        """Start to listen; `stack` undoes it."""
        raise NotImplementedError

    def wires(self) -> "Sequence[Endpoint]":
        """Those that carry its commands, if it has one for each client."""
        return [self]

    def read(self) -> bytes:
        """The commands that have come, if any."""
        raise NotImplementedError

    def write(self, data: bytes) -> int:
        """Send what can be sent now, and give its length."""
        raise NotImplementedError

    def greet(self) -> None:
        """Welcome a new client, if the instrument does."""
        self.send(self._device.greeting)

    def hang_up(self) -> None:
        """Drop the client, and all that was waiting for it."""
        self._outbox.clear()
        self._echo = b""
        self._device.hang_up()

    def serve(self, command: bytes) -> None:
        """Pass a command to the emulator, and queue its reply, perhaps with a fault."""
        faults = self._faults
        kind = faults.choose(self._role, command) if faults else None
        if faults and kind == "misheard":
            command = faults.damage(kind, command)
        elif kind == "overload" and not self._device.overload():
            kind = None
        try:
            reply = b"".join(self._device.receive(command))
        except Exception:  # one client's nonsense must not stop every emulator
            logger.exception("the %s emulator failed on %r", self._role, command[:80])
            return
        if self._device.busy_s:
            self._busy_until = max(self._busy_until, monotonic()) + self._device.busy_s
            self._device.busy_s = 0.0
        if reply:
            self.send(self._echo)
            self._echo = b""
        if faults and kind and (reply or kind in ("misheard", "overload", "restart", "dropped")):
            faults.injected[kind] += 1
            self._strike(
                kind, faults.damage(kind, reply) if kind in ("garbled", "digit") else reply
            )
        else:
            self.send(reply)

    def flush(self) -> float | None:
        """Send what is due; return how long until there is more to send."""
        while self._outbox:
            due, data = self._outbox[0]
            if (wait_s := due - monotonic()) > 0:
                return wait_s
            try:
                sent = self.write(data)
            except BlockingIOError:
                return 0.001
            except OSError:
                self.hang_up()
                break
            self._outbox.popleft()
            if sent < len(data):
                self._outbox.appendleft((due, data[sent:]))
        return None

    def _strike(self, kind: str, reply: bytes) -> None:
        if kind in ("split", "stalled"):
            self.send(reply[: len(reply) // 2])
            self.send(reply[len(reply) // 2 :], SPLIT_GAP_S if kind == "split" else self._late_s)
        elif kind == "dropped":
            self.hang_up()
        elif kind != "missing":
            self.send(reply, self._late_s if kind == "late" else 0)
        if kind == "duplicated":
            self._echo = reply
        elif kind == "restart":
            self._device.restart()

    def send(self, data: bytes, delay_s: float = 0) -> None:
        """Queue a reply."""
        if data:
            self._outbox.append((max(monotonic(), self._busy_until) + delay_s, data))


class Connection(Endpoint):
    """A client's socket."""

    client: socket.socket | None = None

    def take(self, client: socket.socket, selector: selectors.BaseSelector) -> None:
        """Serve a client that has just been accepted."""
        self.client, self._selector = client, selector
        selector.register(client, selectors.EVENT_READ)
        client.setblocking(False)
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.greet()

    def read(self) -> bytes:
        try:
            if self.client and (data := self.client.recv(CHUNK_BYTES)):
                return data
        except BlockingIOError:
            return b""
        except OSError:
            pass
        self.hang_up()
        return b""

    def write(self, data: bytes) -> int:
        return self.client.send(data) if self.client else len(data)

    def hang_up(self) -> None:
        super().hang_up()
        if self.client:
            self._selector.unregister(self.client)
            self.client.close()
            self.client = None


class SocketEndpoint(Connection):
    """Takes one connection at a time, as most instruments do; the next waits its turn."""

    def open(self, stack: ExitStack, selector: selectors.BaseSelector, port: int) -> None:
        self._listener = stack.enter_context(socket.create_server((HOST, port)))
        self._listener.setblocking(False)
        self._selector = selector
        self._device.port = port = self._listener.getsockname()[1]
        self.address, self.visa = f"socket://{HOST}:{port}", f"TCPIP::{HOST}::{port}::SOCKET"
        selector.register(self._listener, selectors.EVENT_READ)
        stack.callback(self.hang_up)

    def read(self) -> bytes:
        if self.client:
            return super().read()
        with suppress(OSError):  # nobody is calling
            client, _ = self._listener.accept()
            self._selector.unregister(self._listener)
            self.take(client, self._selector)
        return b""

    def hang_up(self) -> None:
        if self.client:
            self._selector.register(self._listener, selectors.EVENT_READ)
        super().hang_up()


class PtyEndpoint(Endpoint):
    """A pseudo-terminal, which a client opens as a serial port."""

    _near: int

    def open(self, stack: ExitStack, selector: selectors.BaseSelector, port: int) -> None:
        if sys.platform == "win32":
            raise OSError("Windows has no pseudo-terminals")
        import tty

        self._device.on_serial_line = True
        # Holding the far end open too keeps the pty alive between clients.
        self._near, far = os.openpty()
        stack.callback(os.close, self._near)
        stack.callback(os.close, far)
        tty.setraw(far)
        os.set_blocking(self._near, False)
        self.address = os.ttyname(far)
        self.visa = f"ASRL{self.address}::INSTR"
        selector.register(self._near, selectors.EVENT_READ)
        self.greet()

    def read(self) -> bytes:
        with suppress(BlockingIOError):
            return os.read(self._near, CHUNK_BYTES)
        return b""

    def write(self, data: bytes) -> int:
        return os.write(self._near, data)


class Server(ExitStack):
    """Add the endpoints in the order in which a signal passes them, then `start`."""

    def __enter__(self) -> Self:
        self._selector = self.enter_context(selectors.DefaultSelector())
        self._endpoints: list[Endpoint] = []
        return self

    def add(self, endpoint: Endpoint, port: int = 0) -> None:
        """Open an endpoint on this port, or with 0 on any."""
        endpoint.open(self, self._selector, port)
        self._endpoints.append(endpoint)

    def start(self) -> None:
        """Serve in a thread, until the server is closed."""
        bell, rope = map(self.enter_context, socket.socketpair())
        self._selector.register(bell, selectors.EVENT_READ, data="stop")
        thread = threading.Thread(target=self._run, name="beambench emulators", daemon=True)
        thread.start()
        self.callback(thread.join)
        self.callback(rope.send, b"!")

    def _run(self) -> None:
        stopping = False
        while True:
            # Reading the meter's wire first and serving it last means that a beam which was sent
            # before a query, even with no acknowledgement, is in place when the query is answered.
            wires = [wire for endpoint in self._endpoints for wire in endpoint.wires()]
            received = [(wire, wire.read()) for wire in reversed(wires)]
            for wire, command in reversed(received):
                if command:
                    wire.serve(command)
            waits = [wait for wire in wires if (wait := wire.flush()) is not None]
            if stopping:
                return
            stopping = any(key.data for key, _ in self._selector.select(min(waits, default=None)))
