"""One run owns a bench: a lock on each instrument, for every user of this computer.

The locks are the operating system's, so they end with their process however that ends.
"""

import getpass
import hashlib
import ipaddress
import os
import re
import socket
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from pathlib import Path

from ..errors import InstrumentError
from ..logs import get_logger
from .background import in_background

logger = get_logger(__name__)

# Telnet, the port mapper of VXI-11, HiSLIP, the raw sockets and iiod all lead to the host's own
# instrument. Any other port may be one of several, as on a serial server or for rotctld.
INSTRUMENT_PORTS = {23, 111, 4880, 5024, 5025, 5555, 30431}
ROHDE_SCHWARZ_USB = 0x0AAD
HOST = r"(?P<host>\[[^]]+\]|[^:,/]+)"

# The locks that this thread has reserved, and that no run is using.
_reserved: ContextVar[frozenset[str]] = ContextVar("reserved", default=frozenset())


@contextmanager
def locked(resources: Mapping[str, str], *, reserve: bool = False) -> Iterator[None]:
    """Hold these resources, given by their instruments' names, or say who holds one already.

    With `reserve`, hold them for the runs that this thread makes in the block, one at a time.
    """
    # Two roles may share an instrument, and a lock is taken only once.
    names = {key: name for name, resource in resources.items() for key in identities(resource)}
    with ExitStack() as locks:
        reserved = _reserved.get()
        for key in sorted(names.keys() - reserved):
            try:
                locks.enter_context(_lock(key, names[key]))
            except OSError as error:
                logger.warning(
                    "%s cannot be locked (%s). Make sure that no other run uses it",
                    names[key],
                    error,
                )
        _reserved.set(reserved.union(names) if reserve else reserved.difference(names))
        locks.callback(_reserved.set, reserved)
        yield


def identities(resource: str) -> set[str]:
    """Names for what a resource reaches. Two spellings of one instrument share at least one."""
    text = resource.strip()
    if found := re.match(rf"(?:ASRL)?(?:socket|rfc2217)://{HOST}:(?P<port>\d+)", text, re.I):
        return _on_network(found["host"], int(found["port"]))
    if found := re.match(rf"TCPIP\d*::{HOST}::(?P<port>\d+)::SOCKET", text, re.I):
        return _on_network(found["host"], int(found["port"]))
    text = re.sub("::INSTR$", "", text, flags=re.I)
    if found := re.fullmatch(
        rf"TCPIP\d*::{HOST}(?:,(?P<port>\d+))?(?:::(?P<device>.+))?", text, re.I
    ):
        device, port = (found["device"] or "inst0").lower(), found["port"]
        if own := re.fullmatch(r"(?:inst|hislip)(\d*)(?:,(\d+))?", device):
            device, port = own[1].lstrip("0"), port or own[2]
        return _on_network(found["host"], int(port) if port else None, device)
    if found := re.fullmatch(rf"ip:{HOST}(?::(?P<port>\d+))?", text):
        return _on_network(found["host"], int(found["port"]) if found["port"] else None)
    with suppress(ValueError):
        return _on_network(str(ipaddress.ip_address(text)))
    return {_on_this_computer(text)}


def _on_network(host: str, port: int | None = None, device: str = "") -> set[str]:
    addresses = {host := host.strip("[]").lower()}
    with suppress(OSError, UnicodeError):  # opening it will say what is wrong with the name
        looked_up = in_background(partial(socket.getaddrinfo, host, None))
        addresses |= {str(found[4][0]) for found in looked_up}
    port = None if port in INSTRUMENT_PORTS else port
    return {f"host {address} {port} {device}" for address in addresses}


def _on_this_computer(text: str) -> str:
    number = r"(0x[\da-f]+|\d+)"
    if found := re.match(rf"(?:USB\d*::{number}|RSNRP)::{number}::([^:]+)", text, re.I):
        vendor, product = (
            int(code, 16 if "x" in code.lower() else 10) if code else ROHDE_SCHWARZ_USB
            for code in found.groups()[:2]
        )
        return f"usb {vendor} {product} {found[3].lower()}"
    if found := re.fullmatch(r"GPIB(\d*)::(\d+)(?:::(\d+))?", text, re.I):
        return "gpib " + " ".join(str(int(part or 0)) for part in found.groups())
    port = re.sub(r"^(?:ASRL|serial:)?(?:spy://|\\\\\.\\)?|[?,].*", "", text, flags=re.I)
    if found := re.fullmatch(r"(?:COM)?(\d+):?", port, re.I):
        return f"com {int(found[1])}"
    if "/" in port:  # follow /dev/serial/by-id; macOS gives each port two names
        return Path(os.path.realpath(port)).as_posix().replace("/dev/cu.", "/dev/tty.")
    return port.lower()


@contextmanager
def _lock(key: str, name: str) -> Iterator[None]:
    from filelock import FileLock, Timeout

    path = _folder() / hashlib.sha256(key.encode(errors="replace")).hexdigest()[:32]
    note, lock = path.with_suffix(".holder"), FileLock(path, mode=0o666, thread_local=False)
    try:
        lock.acquire(blocking=False)
    except Timeout:
        holder = "another run that is just starting"
        with suppress(OSError):
            holder = note.read_text("utf-8", "replace") or holder
        raise InstrumentError(
            f"{name} is in use by {holder}. Wait for that run to end, or stop it"
        ) from None
    try:
        with suppress(OSError):  # the lock holds without its note
            note.unlink(missing_ok=True)
            with note.open("x", encoding="utf-8", errors="replace") as file:
                file.write(_this_process())
            note.chmod(0o644)
        yield
    finally:
        with suppress(OSError):
            note.unlink()
        lock.release()


def _folder() -> Path:
    """One folder for all users, whose own temporary folders may differ."""
    shared = os.environ.get("PROGRAMDATA", "") if sys.platform == "win32" else "/tmp"
    usable = shared and os.access(shared, os.W_OK)
    folder = Path(shared if usable else tempfile.gettempdir(), "beambench-locks")
    with suppress(FileExistsError):
        folder.mkdir()
        folder.chmod(0o777)
    if sys.platform == "win32":
        from .windows import share_with_all_users

        share_with_all_users(folder)
    return folder


def _this_process() -> str:
    user = "unknown"
    with suppress(OSError, KeyError, ImportError):
        user = getpass.getuser()
    command = " ".join([Path(sys.argv[0]).name, *sys.argv[1:]] if sys.argv else [])
    since = time.strftime("%Y-%m-%d %H:%M:%S")
    return f"process {os.getpid()} of user {user} (`{command:.200}`), since {since}"
