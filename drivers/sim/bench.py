"""A whole bench file on one scene, in process or over the wire."""

import math
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ...estimators import grid_positions
from ..arrays.adar1000 import Adar1000Settings
from ..arrays.base import ArraySettings
from ..hardware import Hardware
from ..links.link import LinkSettings
from ..links.scpi import VisaSettings
from ..meters.detector import DetectorSettings, SerialAdcSettings
from ..meters.instruments import ScpiMeterSettings
from ..protocols import Array, Meter, Source
from ..rig import Rig, open_rig
from . import analysers, boards, sensors
from .device import Device
from .faults import Faults
from .instant import SimArray, SimMeter, SimSource
from .scene import Scene
from .scpi import ScpiDevice
from .server import Endpoint, PtyEndpoint, Server, SocketEndpoint
from .templated import TemplatedArray, TemplatedMeter
from .tinysa import TinySa

Bench = TypeVar("Bench", bound=Hardware)

ROLES = ("source", "array", "meter")
DETECTOR_HEADROOM_DB = 10


def positions(array: ArraySettings) -> NDArray[np.float64]:
    """The elements' (N, 2) positions in wavelengths."""
    if array.positions_wavelengths is not None:
        return np.array(array.positions_wavelengths, np.float64)
    return grid_positions(array.rows, array.columns, array.spacing_wavelengths)


@contextmanager
def simulated_rig(
    hardware: Hardware,
    scene: Scene,
    *,
    wire: bool,
    array: Array | None = None,
    meter: Meter | None = None,
    source: Source | None = None,
) -> Iterator[Rig]:
    """A rig on the scene, which never touches the bench file's addresses, modules or libraries.

    With `wire`, each driver that has a wire protocol talks to an emulator. The others, and all
    of them without it, give way to instant instruments with the same steps and wiring.
    """
    given: dict[str, Any] = {"source": source, "array": array, "meter": meter}
    wanted = [role for role in ROLES if given[role] is None and getattr(hardware, role)]
    wired = [role for role in wanted if wire and isinstance(getattr(hardware, role), LinkSettings)]
    for role in set(wanted) - set(wired):
        given[role] = _instant(role, getattr(hardware, role), scene)
    with ExitStack() as stack:
        if wired:
            hardware = stack.enter_context(_serve(hardware, scene, wired, {}, None))
        yield stack.enter_context(open_rig(hardware, **given))


@contextmanager
def emulate(
    hardware: Bench,
    scene: Scene,
    *,
    ports: Mapping[str, int] | None = None,
    faults: Faults | None = None,
) -> Iterator[Bench]:
    """Serve an emulator of each instrument, and give the bench with their addresses in it.

    `ports` puts a role ("array", "meter" or "source") on that loopback port, or with 0 on any.
    Otherwise a serial instrument gets a pty, where there are such, and the rest a free port.
    """
    roles = [role for role in ROLES if getattr(hardware, role)]
    for role in roles:
        if not isinstance(settings := getattr(hardware, role), LinkSettings):
            raise ValueError(
                f'{role}.driver = "{settings.driver}" has no wire protocol to emulate: '
                "name a driver that has one, or simulate the run"
            )
    for role, port in (ports or {}).items():
        if role not in roles or not 0 <= port <= 65535:
            raise ValueError(f"ports takes {', '.join(roles)}, each with a port from 0 to 65535")
    with _serve(hardware, scene, roles, ports or {}, faults) as served:
        yield served


@contextmanager
def _serve(
    hardware: Bench, scene: Scene, roles: list[str], ports: Mapping[str, int], faults: Faults | None
) -> Iterator[Bench]:
    served = {}
    with Server() as server:
        for role in roles:
            settings = getattr(hardware, role)
            serial = not isinstance(settings, VisaSettings) or settings.is_serial
            on_pty = serial and role not in ports and sys.platform != "win32"
            device = emulator(role, settings, scene, on_pty)
            reading_s = settings.reading_s if role == "meter" else 0
            kind = PtyEndpoint if on_pty else SocketEndpoint
            endpoint = kind(role, device, faults, settings.timeout_s + 2 * reading_s)
            server.add(endpoint, ports.get(role, 0))
            served[role] = _redirected(settings, endpoint)
        server.start()
        yield hardware.model_copy(update=served)


def _redirected(settings: LinkSettings, endpoint: Endpoint) -> LinkSettings:
    changes: dict[str, Any] = {"resource": endpoint.address}
    if isinstance(settings, VisaSettings):  # a vendor's VISA may be absent; a pty takes no parity
        changes = {
            "resource": endpoint.visa,
            "visa_library": "@py",
            "data_bits": 8,
            "parity": "none",
        }
    elif isinstance(settings, Adar1000Settings) and settings.spi_factory:
        changes |= {"spi_factory": None, "spi_hz": 1e6}
    return settings.model_copy(update=changes)


def _instant(role: str, settings: Any, scene: Scene) -> SimArray | SimMeter | SimSource:
    if role == "array":
        return SimArray(settings, scene)
    return SimMeter(scene) if role == "meter" else SimSource(settings.level_dbm, scene)


def emulator(role: str, settings: Any, scene: Scene, serial: bool) -> Device:
    part: Any = _instant(role, settings, scene)
    watts = scene.read_watts
    makers: dict[str, Callable[[], Device]] = {
        "serial": lambda: (boards.RawBoard if settings.protocol == "raw16" else boards.LineBoard)(
            part
        ),
        "adar1000": lambda: boards.BusPirate(boards.Adar1000Bus(part)),
        "scpi": lambda: (
            TemplatedArray(settings, part) if role == "array" else _templated_meter(settings, scene)
        ),
        "keysight_power": lambda: sensors.KeysightPower(watts),
        "rs_nrp": lambda: sensors.RsNrp(watts),
        "keysight_xseries": lambda: analysers.KeysightX(watts),
        "rs_fsw": lambda: analysers.RsFsw(watts),
        "siglent_ssa": lambda: analysers.Siglent(watts, settings.points),
        "rigol_dsa": lambda: analysers.Rigol(watts, settings.points),
        "tinysa": lambda: TinySa(watts),
        "voltmeter": lambda: sensors.Voltmeter(_detector(settings, scene), serial),
        "serial_adc": lambda: _adc(settings, scene),
        "keysight_generator": lambda: sensors.KeysightGenerator(part),
        "rs_generator": lambda: sensors.RsGenerator(part),
    }
    device = makers[settings.driver]()
    if isinstance(device, ScpiDevice):
        device.pose_as(settings.model, settings.setup)
    return device


def _templated_meter(settings: ScpiMeterSettings, scene: Scene) -> Device:
    def reading() -> str:
        watts = scene.read_watts()
        value = {"dBm": sensors.dbm(watts), "W": watts, "mW": 1e3 * watts}[settings.unit]
        return "0," * (settings.field or 0) + f"{value:.8E}"

    return TemplatedMeter(settings, (*settings.setup, *settings.trigger), settings.query, reading)


def _adc(settings: SerialAdcSettings, scene: Scene) -> Device:
    volts = _detector(settings, scene)
    return TemplatedMeter(
        settings, (), settings.query, lambda: f"{volts() / settings.volts_per_count:.9g}"
    )


def _detector(settings: DetectorSettings, scene: Scene) -> sensors.Signal:
    """The detector's volts, behind an amplifier that brings the best beam into its range."""
    levels_dbm, volts = np.array(sorted(settings.calibration)).T
    best_watts = np.trace(scene.covariance).real + scene.noise_watts
    gain_db = levels_dbm[-1] - DETECTOR_HEADROOM_DB - sensors.dbm(best_watts)
    beyond = math.copysign(0.01, volts[-1] - volts[0])  # where it saturates

    def law(level_dbm: Any) -> Any:
        return level_dbm if settings.law == "log" else 10 ** (level_dbm / 20)

    def output() -> float:
        level = law(sensors.dbm(scene.read_watts()) + gain_db)
        return float(
            np.interp(level, law(levels_dbm), volts, volts[0] - beyond, volts[-1] + beyond)
        )

    return output
