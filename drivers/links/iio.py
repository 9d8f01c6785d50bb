"""The attributes, registers and samples of Linux IIO devices, through libiio.

Each call to libiio is a line of text on a `Link`, with a line for its reply. So it has a deadline,
a stop ends the wait for it, and it is recorded and replayed like any other exchange.

A device is given by its name or label. An attribute's key is "NAME" for the device's own, and else
"in CHANNEL NAME", "out CHANNEL NAME" or "debug NAME".
"""

import errno
import re
from base64 import b64decode, b64encode
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, ClassVar, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, field_validator

from ..errors import AbsentError, InstrumentError, NoAnswerError
from ..factories import vendor_library
from ..process.background import Background
from .link import Link, LinkSettings
from .ports import Port

SEPARATOR = ", "
REGISTERS = "debug direct_reg_access"  # a device has this if the kernel shows its registers
ANSWERED, REFUSED = "=", "!"  # a reply starts with one of these
URI = re.compile(r"local:|[a-z]+:(?:[^\s:]|::[^\s:])\S*", re.ASCII)
# From a server that is there, but was cut off or not understood. Another try may do.
BAD_GREETINGS = (0, errno.EINVAL, errno.EIO, errno.EPIPE, errno.ECONNRESET, errno.ETIMEDOUT)
REFUSALS = 3  # each on a new connection, at which the cause is the device and not the link

Result = TypeVar("Result")


class IioSettings(LinkSettings):
    """An instrument that libiio reaches."""

    advice = "Check `resource`, the cable, and that the board has finished starting"
    is_serial: ClassVar[bool] = False

    resource: str = Field(examples=["ip:127.0.0.1"])
    """The libiio URI, such as ip:HOST, ip:HOST:PORT or usb:1.2.5."""

    @field_validator("resource")
    @classmethod
    def _check_address(cls, uri: str) -> str:
        # Without a host or a number, libiio would search the network or the bus.
        if not (uri.isascii() and URI.fullmatch(uri)) or uri.startswith("ip:[]"):
            raise ValueError(f'{uri!r} is not a libiio URI with an address, such as "ip:HOST"')
        return uri

    @property
    def has_library(self) -> bool:
        """Whether libiio is installed. A simulation does without."""
        with suppress(AbsentError):
            return bool(vendor_library("iio", "iio"))
        return False

    def open_port(self) -> Port:
        return _LibiioPort(self.resource)


class IioLink:
    """One context of libiio. A refusal raises InstrumentError, and a lost link NoAnswerError."""

    def __init__(self, settings: IioSettings) -> None:
        self._link = Link(settings)
        self._refused: set[tuple[str, str]] = set()

    def open(self) -> None:
        """Connect afresh, since libiio would take a late reply for that of the next call."""
        link = self._link
        link.close()
        link.open()
        reply = self._exchange("open", extra_s=link.settings.timeout_s)  # a name takes time to find
        if reply.startswith(REFUSED):
            raise AbsentError(f"cannot open it ({reply[1:]}). {link.settings.advice}")

    def close(self) -> None:
        """End the connection. The devices stay as they are."""
        self._link.close()

    def fact(self, name: str) -> str:
        """An attribute of the context, such as hw_model; "" if it has none."""
        return self._ask("fact", name)

    def has(self, device: str, key: str = "") -> bool:
        """Whether there is such a device, with this attribute if one is given."""
        return self._ask("has", device, key) == "1"

    def optional(self, device: str, key: str, use: Callable[[], Result]) -> Result | None:
        """Use an attribute that a driver can do without. None if it is missing or does not work."""
        if (device, key) in self._refused or not self.has(device, key):
            return None
        for _ in range(REFUSALS):
            try:
                return use()
            except NoAnswerError:
                raise
            except InstrumentError:
                self.open()
        self._refused.add((device, key))
        self._link.do_without([key])
        return None

    def read(self, device: str, key: str) -> str:
        """An attribute's text."""
        return self._ask("read", device, key)

    def number(self, device: str, key: str) -> float:
        """An attribute's number, without any unit after it."""
        if found := re.fullmatch(r"([-+]?\d+(?:\.\d*)?)(?: \w+)?", self.read(device, key)):
            return float(found[1])
        raise self._link.fault("expected a number")

    def write(self, device: str, key: str, value: object) -> None:
        """Set an attribute. The kernel refuses a fraction where it expects an integer."""
        self._ask("write", device, key, int(value) if isinstance(value, bool) else value)

    def register(self, device: str, address: int) -> int:
        """A register's value. This needs the kernel's debug interface."""
        return int(self._ask("peek", device, hex(address)), 0)

    def set_register(self, device: str, address: int, value: int) -> None:
        """Write a register."""
        self._ask("poke", device, hex(address), hex(value))

    def capture(
        self, device: str, channels: Sequence[str], count: int, extra_s: float = 0.0
    ) -> NDArray[np.int16]:
        """(count, channels) samples, all taken after this call began. They last for `extra_s`."""
        data = b64decode(self._ask("capture", device, " ".join(channels), count, extra_s=extra_s))
        if len(data) != 2 * count * len(channels):
            raise self._link.fault(f"expected {count} samples of 16 bits on each channel")
        return np.frombuffer(data, "<i2").reshape(count, len(channels))

    def _ask(self, *request: object, extra_s: float = 0.0) -> str:
        if (reply := self._exchange(*request, extra_s=extra_s)).startswith(REFUSED):
            raise self._link.fault("it was refused")
        return reply[1:]

    def _exchange(self, *request: object, extra_s: float) -> str:
        self._link.send(SEPARATOR.join(map(str, request)).encode(), extra_s)
        return self._link.read_line()


class _LibiioPort:
    """Makes each request in the background, where it may go on after it has been given up."""

    streams = False

    def __init__(self, uri: str) -> None:
        self._context = _Context(vendor_library("iio", "iio"), uri)
        self._background, self._reply = Background(), b""

    def write(self, data: bytes, timeout_s: float) -> None:
        answering = partial(self._context.answer, data.decode(), timeout_s)
        self._reply = self._background.call(answering, timeout_s).encode() + b"\n"

    def read(self, timeout_s: float) -> bytes:
        reply, self._reply = self._reply, b""
        return reply

    def close(self) -> None:
        if self._background.is_idle():
            self._context.close()
        self._background.finish(self._context.close)


class _Context:
    """The calls to libiio, a method for each kind of request."""

    def __init__(self, library: Any, uri: str) -> None:
        self._library, self._uri, self._timeout_s = library, uri, 0.0
        self._context: Any = None
        self._devices: dict[str, Any] = {}

    def answer(self, request: str, timeout_s: float) -> str:
        verb, *arguments = request.split(SEPARATOR, 3)
        try:
            if self._context and timeout_s > self._timeout_s:
                self._context.set_timeout(round(2e3 * timeout_s))  # the server gets half of this
                self._timeout_s = timeout_s
            return ANSWERED + " ".join(getattr(self, f"_{verb}")(*arguments).split())
        except LookupError as error:
            return f"{REFUSED}{error.args[0]}"
        except OSError as error:
            failure = OSError(error.errno, error.strerror)
        # The first error must not live on. Its traceback holds a buffer, and libiio crashes if the
        # garbage collector closes that after its context.
        lost = isinstance(failure, ConnectionError | TimeoutError)
        if failure.errno in BAD_GREETINGS if verb == "open" else lost:
            raise failure
        return f"{REFUSED}{failure.strerror}"

    def close(self) -> None:
        self._context, self._devices = None, {}  # pylibiio closes what nothing refers to

    def _open(self) -> str:
        self._context = self._library.Context(self._uri)
        for device in reversed(self._context.devices):
            # Before version 0.22, libiio has the label among the attributes.
            label = device.attrs["label"].value if "label" in device.attrs else None
            names = (device.name, label or getattr(device, "label", None))
            self._devices |= {name.lower(): device for name in names if name}
        return ""

    def _fact(self, name: str) -> str:
        return str(self._context.attrs.get(name, ""))

    def _has(self, device: str, key: str) -> str:
        with suppress(LookupError):
            return "1" if (self._attribute(device, key) if key else self._device(device)) else "0"
        return "0"

    def _read(self, device: str, key: str) -> str:
        return str(self._attribute(device, key).value)

    def _write(self, device: str, key: str, value: str) -> str:
        self._attribute(device, key).value = value
        return ""

    def _peek(self, device: str, address: str) -> str:
        return hex(self._device(device).reg_read(int(address, 0)))

    def _poke(self, device: str, address: str, value: str) -> str:
        self._device(device).reg_write(int(address, 0), int(value, 0))
        return ""

    def _capture(self, name: str, channels: str, count: str) -> str:
        device = self._device(name)
        for channel in device.channels:
            channel.enabled = channel.id in channels.split()
        device.set_kernel_buffers_count(1)  # the kernel would fill four, and hand them out in turn
        buffer = self._library.Buffer(device, int(count))
        try:
            buffer.refill()
        except OSError:
            buffer.cancel()  # or closing it would wait for the server again
            raise
        return b64encode(buffer.read()).decode()

    def _device(self, name: str) -> Any:
        if name.lower() not in self._devices:
            raise LookupError(f"it has no device {name}")
        return self._devices[name.lower()]

    def _attribute(self, name: str, key: str) -> Any:
        *place, attribute = key.split()
        device = self._device(name)
        if len(place) == 2:
            channel = device.find_channel(place[1], place[0] == "out")
            attributes = channel.attrs if channel else {}
        else:
            attributes = device.debug_attrs if place else device.attrs
        if attribute not in attributes:
            raise LookupError(f"{name} has no attribute {key}")
        return attributes[attribute]
