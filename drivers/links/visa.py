"""Opening a VISA session: which library, what is missing, and pyvisa-py's rough edges."""

import re
import socket
import sys
from contextlib import suppress
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from ..errors import AbsentError
from ..logs import get_logger

logger = get_logger(__name__)

PURE_PYTHON, VENDORS = "@py", ""  # with "", PyVISA takes a vendor's library if there is one


def open_session(resource: str, library: str, timeout_ms: int) -> Any:
    """A PyVISA session. With no `library` named, pyvisa-py serves LAN and serial links.

    On other links the vendor's VISA comes first, as it owns the device's driver.
    """
    import pyvisa

    on_lan_or_serial = resource.upper().startswith(("TCPIP", "ASRL"))
    choices = [library or PURE_PYTHON] if library or on_lan_or_serial else [VENDORS, PURE_PYTHON]
    if "hislip" in resource.lower():
        _silence_hislip()
    failures: list[Exception] = []
    has_vendors = False
    for choice in choices:
        try:
            # The manager is shared with the rest of the process, so it is never closed here.
            manager: Any = pyvisa.ResourceManager(choice)
            has_vendors |= not type(manager.visalib).__module__.startswith("pyvisa_py")
            return manager.open_resource(resource, open_timeout=timeout_ms)
        except Exception as error:  # the libraries raise many types, Exception among them
            failures.append(error)
    if not has_vendors and library in (VENDORS, PURE_PYTHON) and (lack := _missing(resource)):
        raise AbsentError(f"cannot open it. {lack}") from failures[-1]
    raise failures[0]


def serial_port_of(resource: str) -> str:
    """The port in an ASRL address; "" for any other address."""
    found = re.fullmatch(r"ASRL(.+?)(?:::INSTR)?", resource, re.I)
    return found[1] if found else ""


def _silence_hislip() -> None:
    """pyvisa-py prints a remark if an instrument prefers overlapped mode, which spoils `--json`.

    Redirecting standard output would take other threads' output with it.
    """
    hislip = import_module("pyvisa_py.protocols.hislip")
    vars(hislip)["print"] = lambda *words, **_: logger.debug("pyvisa-py: %s", words)


def _missing(resource: str) -> str:
    """What pyvisa-py lacks for this kind of link, if that can be told."""
    kind = resource.upper()
    if kind.startswith("RSNRP"):
        return "An RSNRP address needs R&S VISA with the NRP Toolkit: install them"
    if kind.startswith("GPIB") and not (find_spec("gpib_ctypes") or find_spec("gpib")):
        return (
            "GPIB needs the adapter's own software: install the VISA of its maker, or on Linux "
            "install linux-gpib and run `pip install gpib-ctypes`"
        )
    if not kind.startswith("USB"):
        return ""
    if not find_spec("usb"):
        return "USB needs PyUSB: run `pip install pyusb`"
    if not _has_libusb():
        return "USB needs libusb: run `pip install libusb-package`"
    if sys.platform == "win32":
        remedy = "install Keysight's, NI's or R&S's VISA, which brings the USB driver for it"
    else:
        remedy = "you may lack permission to use it: on Linux, add a udev rule for its vendor ID"
    return f"No USB instrument at this address could be used. If it is on and plugged in, {remedy}"


def _has_libusb() -> bool:
    from usb.backend import libusb1

    return bool(find_spec("libusb_package") or libusb1.get_backend())


class _WatchedSocket(socket.socket):
    """Raises at the end of the stream, where pyvisa-py would spin, on HiSLIP for ever."""

    def recv(self, *arguments: Any) -> bytes:
        if not (data := super().recv(*arguments)):
            raise ConnectionError("the instrument closed the connection")
        return data

    def recv_into(self, *arguments: Any, **options: Any) -> int:
        if not (count := super().recv_into(*arguments, **options)):
            raise ConnectionError("the instrument closed the connection")
        return count


def backend_of(session: Any) -> Any:
    """pyvisa-py's own object behind a session: a socket or a protocol's client. Else None."""
    inner = getattr(session.visalib, "sessions", {}).get(session.session)
    return getattr(inner, "interface", None)


def watch_for_hang_up(client: Any) -> None:
    """Make pyvisa-py's VXI-11 or HiSLIP client notice a connection that has closed."""
    for name in ("sock", "_sync"):
        if isinstance(plain := getattr(client, name, None), socket.socket):
            timeout_s, watched = plain.gettimeout(), _WatchedSocket(fileno=plain.detach())
            watched.settimeout(timeout_s)
            setattr(client, name, watched)


def hang_up(client: Any) -> None:
    """Cut the connections of such a client, which ends a call that is waiting on them."""
    for name in ("sock", "_sync", "_async"):
        if isinstance(connection := getattr(client, name, None), socket.socket):
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)
