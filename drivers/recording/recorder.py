"""Notes each call to a driver, with the bytes that it exchanged and what it gave."""

import json
import math
import platform
import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import numpy as np

from ..links.iio import IioSettings
from ..links.link import LinkSettings, port_opener
from ..links.ports import Port
from ..links.revision import LATEST
from ..opening import builder
from ..protocols import Setting
from ..settings import InstrumentSettings
from .iio import Samples
from .masking import masked
from .traffic import FAILED, OPENED, RECEIVED, SENT, SILENCE

FORMAT = 1
PACKAGES = ("beambench", "pyvisa", "pyvisa-py", "pyserial", "pyusb", "pylibiio", "tlkcore")
BYTES_AS_TEXT = "latin-1"  # one character for each byte


class Recording:
    """What `recording` gathers."""

    def __init__(self) -> None:
        self._instruments: dict[str, Any] = {}
        self._calls: list[dict[str, Any]] = []
        self._traffic: dict[str, list[list[Any]]] = {}  # of each role's call in progress
        self._through_libiio, self._samples = set[str](), Samples()
        self._began = time.monotonic()

    def text(self, **facts: Any) -> str:
        """JSON with a line for each call, and with all masked that is not known to be harmless."""
        head = {"format": FORMAT, "revision": LATEST, "versions": _versions(), **facts}
        whole = masked(head | {"instruments": self._instruments, "calls": self._calls})
        calls = ",\n".join(json.dumps(call) for call in whole.pop("calls"))
        opening = json.dumps(whole, indent=1).removesuffix("\n}")
        return f'{opening},\n "calls": [\n{calls}\n]}}\n'

    def _build(self, role: str, settings: InstrumentSettings, frequency_hz: float) -> Any:
        table = settings.model_dump(mode="json", exclude_unset=True) | {"driver": settings.driver}
        self._instruments[role] = {"frequency_hz": frequency_hz, "table": table}
        if isinstance(settings, IioSettings):
            self._through_libiio.add(role)
        token = port_opener.set(partial(_TappedPort, partial(self._note, role)))
        try:
            return _TappedDriver(settings.build(frequency_hz), partial(self._call, role))
        finally:
            port_opener.reset(token)

    def _call(self, role: str, name: str, method: Callable[..., Any], *arguments: Any) -> Any:
        traffic: list[list[Any]] = []
        self._traffic[role] = traffic
        call = {"role": role, "call": name, "arguments": plain(arguments), "traffic": traffic}
        self._calls.append(call)
        try:
            result = method(*arguments)
        except BaseException as error:
            call["error"] = [type(error).__name__, str(error)]
            raise
        finally:
            if role in self._through_libiio:
                self._samples.abridge(traffic)
        call["result"] = outcome(name, result)
        return result

    def _note(self, role: str, kind: str, text: str = "") -> None:
        traffic = self._traffic[role]
        if kind == RECEIVED and traffic and traffic[-1][1] == RECEIVED:
            traffic[-1][2] += text
        else:
            traffic.append([round(time.monotonic() - self._began, 4), kind, text])


@contextmanager
def recording() -> Iterator[Recording]:
    """Record the drivers that this thread's rigs build within the block."""
    token = builder.set((made := Recording())._build)
    try:
        yield made
    finally:
        builder.reset(token)


def outcome(call: str, result: Any) -> Any:
    """What is kept of a call's result. Of a radio's capture, that is each receiver's power."""
    if call == "read_iq" and isinstance(result, np.ndarray) and result.dtype.kind == "c":
        return plain(np.mean(np.abs(result.astype(complex)) ** 2, axis=-1))
    return plain(result)


def plain(value: Any) -> Any:
    """An argument or a result, as JSON can hold it."""
    if isinstance(value, Setting):
        sent = {
            name: getattr(value, name) for name in ("phase_states", "gain_states", "beam_number")
        }
        return {name: plain(each) for name, each in sent.items() if each is not None}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, complex):
        return plain([value.real, value.imag])
    if isinstance(value, float):
        return value if math.isfinite(value) else str(value)
    return value if isinstance(value, int | str | None) else type(value).__name__


class _TappedDriver:
    def __init__(self, driver: Any, call: Callable[..., Any]) -> None:
        self._driver, self._call = driver, call

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._driver, name)
        return partial(self._call, name, found) if callable(found) else found


class _TappedPort:
    def __init__(self, note: Callable[..., None], settings: LinkSettings) -> None:
        self._note = note
        with self._noting_failure():
            self._port: Port = settings.open_port()
        self.streams = self._port.streams
        note(OPENED, "stream" if self.streams else "messages")

    def write(self, data: bytes, timeout_s: float) -> None:
        self._note(SENT, data.decode(BYTES_AS_TEXT))
        with self._noting_failure("write"):
            self._port.write(data, timeout_s)

    def read(self, timeout_s: float) -> bytes:
        with self._noting_failure("read"):
            data = self._port.read(timeout_s)
        self._note(RECEIVED if data else SILENCE, data.decode(BYTES_AS_TEXT))
        return data

    def close(self) -> None:
        self._port.close()

    @contextmanager
    def _noting_failure(self, action: str = "open") -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self._note(FAILED, f"{action}: {error}")
            raise


def _versions() -> dict[str, str]:
    release = re.split(r"[^\d.]", platform.release())[0]  # the rest may name a lab's own build
    system = f"{platform.system()} {release} {platform.machine()}"
    found = {"system": system, "python": platform.python_version()}
    for package in PACKAGES:
        with suppress(PackageNotFoundError):
            found[package] = version(package).partition("+")[0]
    return found
