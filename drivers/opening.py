"""From a bench file's tables to a connected rig, and back to a safe bench."""

import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import partial
from operator import methodcaller
from typing import Any

from .errors import InstrumentError
from .factories import importing_from_working_folder
from .hardware import ROLES, Hardware
from .logs import get_logger
from .positioners.base import PositionerSettings
from .positioners.mount import Mount
from .positioners.tracking import across_runs
from .process.awake import kept_awake
from .process.exits import before_the_process_ends, unwinding_on_signals
from .process.locks import locked
from .process.recovery import Instrument, describe
from .process.stops import insisting
from .protocols import Array, Meter, Source
from .rig import Rig
from .settings import InstrumentSettings, PythonSettings

logger = get_logger(__name__)

# Makes a role's driver from its table and the frequency. A recording puts its own in place.
builder: ContextVar[Callable[[str, InstrumentSettings, float], Any]] = ContextVar(
    "builder", default=lambda _role, settings, frequency_hz: settings.build(frequency_hz)
)


@contextmanager
def open_rig(
    hardware: Hardware,
    *,
    array: Array | None = None,
    meter: Meter | None = None,
    source: Source | None = None,
    **others: Any,
) -> Iterator[Rig]:
    """Lock and connect the bench and switch the RF on; on leaving, switch it off.

    The last beam stays. An object passed in takes the place of the bench file's driver. The
    table's other keys (wiring, offset and so on) still apply to it, and the caller closes it.
    """
    given = own_instruments(array=array, meter=meter, source=source, **others)
    with kept_awake(), connected_rig(hardware, given) as rig:
        yield rig


@contextmanager
def reserved(benches: Iterable[Hardware], simulate: bool, **own: Any) -> Iterator[None]:
    """Keep these benches, and the computer awake, between the runs that the block makes on them."""
    given = own_instruments(**own)
    tables = [each for bench in benches for each in bench.instruments.items() if not simulate]
    real = [(role, table) for role, table in tables if not table.simulated]
    with ExitStack() as stack:
        if real:
            addresses = _addresses(each for each in real if each[0] not in given)
            stack.enter_context(locked(addresses, reserve=True))
            stack.enter_context(kept_awake())
            stack.enter_context(across_runs())
        yield


@contextmanager
def connected_rig(hardware: Hardware, given: dict[str, Any]) -> Iterator[Rig]:
    """As `open_rig`, but the computer may sleep, which harms no simulation."""
    tables = hardware.instruments
    if "positioner" in given and not hardware.positioner:
        raise ValueError('a positioner needs limits: add a [positioner] with driver = "python"')
    if "transmit_array" in given and not hardware.transmit_array:
        raise ValueError('a transmit_array needs its table: add one with driver = "python"')
    to_build = {role: table for role, table in tables.items() if role not in given}
    for role, table in to_build.items():
        _check_buildable(role, table)
    roles = [role for role in ROLES if role in tables or role in given]
    transmits = "source" in given or any(table.transmits for table in tables.values())
    hazardous = transmits or any(ROLES[role].stop for role in roles)
    hazardous |= any(table.switches_off for table in to_build.values())
    with ExitStack() as stack:
        stack.enter_context(locked(_addresses(to_build.items())))
        stack.callback((closed := threading.Event()).set)
        if hazardous:
            stack.enter_context(unwinding_on_signals())
        instruments = _connect_all(stack, hardware, {role: given.get(role) for role in roles})
        rig = Rig(hardware, instruments)
        if hazardous:
            stack.enter_context(before_the_process_ends(partial(rig._shutdown.rescue, closed)))
        stack.callback(rig._shutdown)
        if mount := hardware.positioner:
            rig.call("positioner", methodcaller("begin"))
            if set(pose := (mount.azimuth_deg, mount.elevation_deg, mount.roll_deg)) != {None}:
                rig.move(*pose)
        rig._switch_rf(True)
        yield rig


def own_instruments(**by_role: Any) -> dict[str, Any]:
    """The objects that a caller passed in, without the roles that were left at None."""
    if unknown := by_role.keys() - ROLES.keys():
        raise TypeError(
            f"{min(unknown)} is not a kind of instrument; use one of {', '.join(ROLES)}"
        )
    return {role: driver for role, driver in by_role.items() if driver is not None}


def _connect_all(
    stack: ExitStack, hardware: Hardware, drivers: dict[str, Any]
) -> dict[str, Instrument]:
    """Try every role, so that all failures are reported at once. None is a driver to build."""
    instruments, problems = {}, []
    with importing_from_working_folder():  # before any of a lab's drivers can change it
        for role, driver in drivers.items():
            try:
                instruments[role] = _connect(stack, hardware, role, driver)
            except InstrumentError as error:
                problems.append(error)
    if problems:
        raise InstrumentError("\n".join(map(str, problems))) from problems[0]
    return instruments


def _connect(stack: ExitStack, hardware: Hardware, role: str, driver: Any) -> Instrument:
    settings = getattr(hardware, role) or InstrumentSettings(driver="python")
    built = driver is None
    name = _name(role, settings) if built else f"{role} {type(driver).__name__}"
    try:
        if built:
            frequency_hz = getattr(settings, "frequency_hz", None) or hardware.frequency_hz
            driver = builder.get()(role, settings, frequency_hz)
        if built and callable(getattr(driver, "close", None)):
            stack.callback(_close, name, driver)
        if not callable(getattr(driver, method := settings.method or ROLES[role].method, None)):
            raise InstrumentError(f"a {role} needs a method {method}()")
        if isinstance(settings, PositionerSettings):
            driver = Mount(settings, driver)
        instrument = Instrument(role, settings, settings.wrap(driver), name)
        instrument.start()
    except Exception as error:
        raise InstrumentError(f"{name}: {describe(error)}") from error
    return instrument


def _addresses(tables: Iterable[tuple[str, InstrumentSettings]]) -> dict[str, str]:
    return {_name(role, table): table.address for role, table in tables if table.address}


def _name(role: str, settings: InstrumentSettings) -> str:
    place = getattr(settings, "factory", None) or settings.address
    return f"{role} {settings.driver}" + (f" at {place}" if place else "")


def _check_buildable(role: str, settings: InstrumentSettings) -> None:
    if settings.simulated:
        raise ValueError(
            f'{role}.driver = "{settings.driver}" works only when every instrument is simulated: '
            "name a real driver, or simulate the whole bench"
        )
    if isinstance(settings, PythonSettings) and not settings.factory:
        raise ValueError(f'{role}.driver = "python" needs factory = "module:function"')


def _close(name: str, driver: Any) -> None:
    try:
        with insisting():  # it may have a setting to restore
            driver.close()
    except Exception as error:  # must not hide why the run ended
        logger.warning("%s did not close: %s", name, describe(error))
