"""A whole bench file on one scene, in process or over the wire."""

import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from random import Random
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..arrays.base import ArraySettings
from ..hardware import Hardware
from ..links.link import LinkSettings
from ..links.scpi import VisaSettings
from ..opening import connected_rig, own_instruments
from ..positioners.base import PositionerSettings
from ..protocols import Array, Meter, Source
from ..rig import Rig
from .device import Device
from .faults import Faults
from .iiod import Iiod, IiodEndpoint
from .lan import LAN_LINKS
from .registry import emulator, has_emulator, instant
from .scene import Scene
from .scpi import ScpiDevice
from .server import Endpoint, PtyEndpoint, Server, SocketEndpoint

USUAL_TIMEOUT_S = 2.0  # for a driver that states none; a late reply comes after it

Bench = TypeVar("Bench", bound=Hardware)


def positions(array: ArraySettings, frequency_hz: float | None = None) -> NDArray[np.float64]:
    """The elements' (N, 2) positions in wavelengths, as `array.positions` gives them."""
    return array.positions(frequency_hz)


@contextmanager
def simulated_rig(
    hardware: Hardware,
    scene: Scene,
    *,
    wire: bool,
    array: Array | None = None,
    meter: Meter | None = None,
    source: Source | None = None,
    **others: Any,
) -> Iterator[Rig]:
    """A rig on the scene, which never touches the bench file's addresses, modules or libraries.

    With `wire`, each driver that has an emulator and its library talks to it. The others, and all
    of them without it, give way to instant instruments with the same steps and wiring.
    """
    scene.frequency_hz = hardware.frequency_hz
    given = own_instruments(array=array, meter=meter, source=source, **others)
    wanted = {role: table for role, table in hardware.instruments.items() if role not in given}
    wired = [role for role, table in wanted.items() if wire and _can_be_wired(table)]
    for each in wanted.values():
        each.rehearse()
    unwired = ((role, table) for role, table in wanted.items() if role not in wired)
    given |= {role: instant(table, scene.seen_by(role)) for role, table in unwired}
    if table := hardware.positioner:  # no mast swings, and the real table's note is not touched
        changes = {"position_file": "", "settle_s": 0.0 if wire else table.settle_s}
        hardware = hardware.model_copy(update={"positioner": table.model_copy(update=changes)})
    with ExitStack() as stack:
        if wired:
            hardware = stack.enter_context(serve(hardware, emulators(hardware, scene, wired)))
        yield stack.enter_context(connected_rig(hardware, given))


@contextmanager
def emulate(
    hardware: Bench,
    scene: Scene,
    *,
    ports: Mapping[str, int] | None = None,
    faults: Faults | None = None,
    lan: str = "socket",
    untidy: int | None = None,
) -> Iterator[Bench]:
    """Serve an emulator of each instrument, and give the bench with their addresses in it.

    `ports` puts a role ("meter", say) on that loopback port, or with 0 on any.
    Otherwise a serial instrument gets a pty, where there are such, and the rest a free port.
    `lan` is the link of the VISA instruments that are not serial: "socket", "vxi11" or "hislip".
    `untidy` is a seed: the instruments then start as some last user might have left them.
    """
    roles = list(hardware.instruments)
    for role in roles:
        if not has_emulator(settings := getattr(hardware, role)):
            raise ValueError(
                f'{role}.driver = "{settings.driver}" has no wire protocol to emulate: '
                "name a driver that has one, or simulate the run"
            )
    for role, port in (ports or {}).items():
        if role not in roles or not 0 <= port <= 65535:
            raise ValueError(f"ports takes {', '.join(roles)}, each with a port from 0 to 65535")
    if lan not in LAN_LINKS:
        raise ValueError(f"lan must be one of {', '.join(LAN_LINKS)}, not {lan!r}")
    with serve(hardware, emulators(hardware, scene, roles, untidy), ports, faults, lan) as served:
        yield served


def emulators(
    hardware: Hardware, scene: Scene, roles: Iterable[str], untidy: int | None = None
) -> dict[str, Device]:
    """An emulator for each of these roles; with a seed in `untidy`, as a last user left it."""
    scene.frequency_hz = hardware.frequency_hz
    devices: dict[str, Device] = {}
    at_address: dict[str, Device] = {}
    for role in roles:
        settings = getattr(hardware, role)
        device = at_address.get(settings.address)
        if not (device and device.also_serves(settings)):
            device = emulator(settings, scene.seen_by(role))
        devices[role] = at_address[settings.address] = device
        if isinstance(device, ScpiDevice):
            device.pose_as(getattr(settings, "model", None), getattr(settings, "setup", ()))
        if untidy is not None:
            device.make_untidy(Random(f"{untidy} {role}"))
    return devices


@contextmanager
def serve(
    hardware: Bench,
    devices: Mapping[str, Device],
    ports: Mapping[str, int] | None = None,
    faults: Faults | None = None,
    lan: str = "socket",
) -> Iterator[Bench]:
    """Put these emulators on their wires, and give the bench with their addresses in it."""
    served, ports = {}, ports or {}
    with Server() as server:
        for role, device in devices.items():
            settings = getattr(hardware, role)
            kind: type[Endpoint] = SocketEndpoint
            if isinstance(device, Iiod):
                kind = IiodEndpoint
            elif isinstance(settings, VisaSettings) and not settings.is_serial:
                kind = LAN_LINKS[lan]
            elif _is_serial(settings) and role not in ports:
                kind = SocketEndpoint if sys.platform == "win32" else PtyEndpoint
            reading_s = getattr(settings, "reading_s", 0)
            timeout_s = getattr(settings, "timeout_s", USUAL_TIMEOUT_S)
            endpoint = kind(role, device, faults, timeout_s + 2 * reading_s)
            server.add(endpoint, ports.get(role, 0))
            if isinstance(settings, PositionerSettings):  # its note is of the real table
                settings = settings.model_copy(update={"position_file": ""})
            is_visa = isinstance(settings, VisaSettings)
            served[role] = settings.at_emulator(endpoint.visa if is_visa else endpoint.address)
        server.start()
        yield hardware.model_copy(update=served)


def _can_be_wired(settings: object) -> bool:
    return has_emulator(settings) and getattr(settings, "has_library", True)


def _is_serial(settings: object) -> bool:
    return isinstance(settings, LinkSettings) and getattr(settings, "is_serial", True)
