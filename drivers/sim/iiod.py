"""An emulator of iiod, the server through which libiio reaches a board's IIO devices.

It speaks the text protocol of libiio 0.x, with the keys of `links.iio` for attributes.
"""

import errno
import selectors
import socket
from collections import defaultdict, deque
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np
from numpy.typing import NDArray

from ..links.iio import REGISTERS
from .device import Device
from .server import HOST, Connection, Endpoint

KERNEL_BUFFERS = 4
PLACES = {"INPUT": "in", "OUTPUT": "out", "DEBUG": "debug"}
ELEMENTS = {  # what each may hold, and its attributes; libiio complains without this declaration
    "context": ("ANY", "name description"),
    "context-attribute": ("EMPTY", "name value"),
    "device": ("ANY", "id name label"),
    "channel": ("ANY", "id type"),
    "scan-element": ("EMPTY", "index format"),
    "attribute": ("EMPTY", "name filename"),
    "debug-attribute": ("EMPTY", "name"),
}


class IioDevice:
    """A kernel driver. Its methods refuse by raising OSError, or ValueError for EINVAL."""

    def __init__(
        self, name: str, attributes: Mapping[str, str], label: str = "", scan: Sequence[str] = ()
    ) -> None:
        """`scan` lists the input channels that give samples."""
        self.name, self.label, self.scan, self._at_start = name, label, scan, attributes
        self.attributes = dict(attributes)
        self.registers: defaultdict[int, int] = defaultdict(int)
        self.kernel_buffers, self._address = KERNEL_BUFFERS, 0

    def restart(self) -> None:
        """Lose every setting."""
        self.attributes, self.kernel_buffers = dict(self._at_start), KERNEL_BUFFERS
        self.registers.clear()

    def read(self, key: str) -> str:
        """An attribute's text."""
        return self.attributes[key]

    def write(self, key: str, text: str) -> None:
        """Set an attribute."""
        self.attributes[key] = text

    def store(self, address: int, value: int) -> None:
        """Write a register."""
        self.registers[address] = value

    def samples(self, channels: list[int], count: int) -> NDArray[np.int16]:
        """A (count, channels) capture that starts now."""
        raise OSError(errno.ENOSYS, "no samples")

    def access(self, key: str, text: str | None) -> str:
        """Read an attribute, or write this text to it, as a client does."""
        if key != REGISTERS and key not in self.attributes:
            raise OSError(errno.ENOENT, key)
        if text is None:
            return hex(self.registers[self._address]) if key == REGISTERS else self.read(key)
        if key == REGISTERS:
            self._address, *values = (int(word, 0) for word in text.split())
            for value in values:
                self.store(self._address, value)
        else:
            self.write(key, text)
        return ""

    def describe(self, device: Element) -> None:
        """Add its channels and attributes to its element of the context's XML."""
        channels: dict[tuple[str, ...], Element] = {}
        for index, name in enumerate(self.scan):
            channels["in", name] = SubElement(device, "channel", id=name, type="input")
            SubElement(
                channels["in", name], "scan-element", index=f"{index}", format="le:S12/16>>0"
            )
        for *place, name in map(str.split, (*self.attributes, REGISTERS)):
            if len(place) < 2:
                SubElement(device, "debug-attribute" if place else "attribute", name=name)
                continue
            if (at := tuple(place)) not in channels:
                channels[at] = SubElement(device, "channel", id=at[1], type=f"{at[0]}put")
            SubElement(channels[at], "attribute", name=name, filename="_".join([*at, name]))


class Iiod(Device):
    """A board: its devices, and the attributes of its context."""

    def __init__(self, devices: Sequence[IioDevice], facts: Mapping[str, str] = {}) -> None:
        self.devices = {f"iio:device{k}": device for k, device in enumerate(devices)}
        self.facts = facts

    def restart(self) -> None:
        for device in self.devices.values():
            device.restart()

    def xml(self) -> str:
        """The description from which a client makes its context."""
        context = Element("context", name="local", description="emulated")
        for name, value in self.facts.items():
            SubElement(context, "context-attribute", name=name, value=value)
        for number, device in self.devices.items():
            labels = {"label": device.label} if device.label else {}
            device.describe(SubElement(context, "device", labels, id=number, name=device.name))
        declaration = "".join(
            f"<!ELEMENT {tag} {content}>"
            + "".join(f"<!ATTLIST {tag} {name} CDATA #IMPLIED>" for name in names.split())
            for tag, (content, names) in ELEMENTS.items()
        )
        head = f'<?xml version="1.0" encoding="utf-8"?><!DOCTYPE context [{declaration}]>'
        return head + tostring(context, "unicode")


class _Session(Device):
    """One connection. libiio makes another for each buffer."""

    def __init__(self, board: Iiod) -> None:
        self._board = board
        self._blocks: deque[bytes] = deque()  # that the kernel has filled
        self._mask, self._count, self._block_taken = "", 0, False

    def restart(self) -> None:
        self._board.restart()

    def overload(self) -> bool:
        return self._board.overload()

    def receive(self, data: bytes) -> list[bytes]:
        self._input += data
        replies = []
        while b"\n" in self._input:
            line, _, rest = self._input.partition(b"\n")
            words = line.decode("latin-1").split()
            size = int(words[-1]) if words[:1] == ["WRITE"] and words[-1].isdecimal() else 0
            if len(rest) < size:
                break
            self._input = rest[size:]
            try:
                replies += [self._obey(words, rest[:size])] if words else []
            except OSError as error:
                replies.append(b"-%d\n" % (error.errno or errno.EIO))
            except (ValueError, LookupError):
                replies.append(b"-%d\n" % errno.EINVAL)
        return replies

    def _obey(self, words: list[str], payload: bytes) -> bytes:
        devices = self._board.devices
        match words:
            case ["PRINT"]:
                return _with_length(self._board.xml())
            case ["VERSION"]:
                return b"0.24.v0.24  \n"
            case ["READ", device, *place]:
                return _with_length(devices[device].access(_key(place), None) + "\0")
            case ["WRITE", device, *place, _]:
                devices[device].access(_key(place), payload.decode("ascii").strip("\0\n"))
                return b"%d\n" % len(payload)
            case ["SET", device, "BUFFERS_COUNT", count]:
                devices[device].kernel_buffers = int(count)
            case ["OPEN", device, count, mask]:
                self._mask, self._count, self._block_taken = mask, int(count), False
                queued = range(devices[device].kernel_buffers)
                self._blocks = deque(self._fill(devices[device]) for _ in queued)
            case ["READBUF", device, size] if self._count:
                return self._next_block(devices[device], int(size))
            case ["CLOSE", _]:
                self._count = 0
            case ["TIMEOUT", _]:
                pass
            case _:
                raise ValueError(words)
        return b"0\n"

    def _next_block(self, device: IioDevice, size: int) -> bytes:
        if self._block_taken:  # only now does the kernel get the last block back
            self._blocks.append(self._fill(device))
        block, self._block_taken = self._blocks.popleft()[:size], True
        return f"{len(block)}\n{self._mask}\n".encode() + block

    def _fill(self, device: IioDevice) -> bytes:
        channels = [k for k in range(len(device.scan)) if int(self._mask, 16) >> k & 1]
        return device.samples(channels, self._count).astype("<i2").tobytes()


def _key(place: list[str]) -> str:
    return " ".join([PLACES.get(place[0], place[0]), *place[1:]])


def _with_length(text: str) -> bytes:
    return b"%d\n%b\n" % (len(data := text.encode()), data)


class IiodEndpoint(Endpoint):
    """Takes any number of connections at once."""

    def open(self, stack: ExitStack, selector: selectors.BaseSelector, port: int) -> None:
        self._listener = stack.enter_context(socket.create_server((HOST, port)))
        self._listener.setblocking(False)
        self._selector, self._connections = selector, list[Connection]()
        self.address = f"ip:{HOST}:{self._listener.getsockname()[1]}"
        selector.register(self._listener, selectors.EVENT_READ)
        stack.callback(self.hang_up)

    def wires(self) -> Sequence[Endpoint]:
        assert isinstance(self._device, Iiod)
        self._connections = [each for each in self._connections if each.client]
        with suppress(OSError):  # nobody is calling
            client, _ = self._listener.accept()
            wire = Connection(self._role, _Session(self._device), self._faults, self._timeout_s)
            wire.take(client, self._selector)
            self._connections.append(wire)
        return self._connections

    def hang_up(self) -> None:
        for connection in self._connections:
            connection.hang_up()
