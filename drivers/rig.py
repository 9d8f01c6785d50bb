"""The instruments working together: set a beam, settle, read, and prove that all held."""

import logging
import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from operator import methodcaller
from typing import Any

import numpy as np

from .errors import InstrumentError, ReadingError
from .hardware import ROLES, Hardware
from .meters.base import SENTINEL, censored_mean, sentinel_watts
from .meters.vna.base import Sweeps, VnaSettings
from .positioners.base import Direction
from .protocols import Array, Measurement, Meter, Setting, Source, Status
from .recovery import Instrument, Result, Supervisor, describe
from .settings import InstrumentSettings, PythonSettings
from .signals import handling
from .units import dbm_to_watts

logger = logging.getLogger(__name__)

UNREADABLE_LOOKS = 3  # in a row, at which the meter counts as failed; chosen by judgement
RF_STILL_ON = "THE RF MAY STILL BE ON: switch it off by hand."


class Rig:
    """A connected bench, from `open_rig`. Threads may share it: each call has it to itself."""

    def __init__(self, hardware: Hardware, instruments: dict[str, Instrument]) -> None:
        self.identities = {role: instrument.identity for role, instrument in instruments.items()}
        self._hardware, self._instruments = hardware, instruments
        self._array, self._meter = instruments["array"], instruments["meter"]
        self._transmitters = [each for each in instruments.values() if each.transmits]
        self._in_look = [each for role, each in instruments.items() if ROLES[role].in_each_look]
        self._verifiable = [each for each in self._in_look if each.can("verify")]
        self._supervisor, self._lock = Supervisor(), threading.RLock()
        self._setting: Setting | None = None
        self._unreadable_looks = 0
        meter = hardware.meter
        self._sweeps = (
            Sweeps(meter, hardware.frequency_hz) if isinstance(meter, VnaSettings) else None
        )
        self._scale = 10 ** (meter.offset_db / 10)
        self._floor = -SENTINEL if meter.floor_dbm is None else meter.floor_watts
        self._top = SENTINEL if meter.overload_dbm is None else dbm_to_watts(meter.overload_dbm)

    @property
    def direction_deg(self) -> Direction | None:
        """The source's azimuth and elevation, as the positioner last read; None without one."""
        positioner = self._instruments.get("positioner")
        return positioner.driver.direction_deg if positioner else None

    def move(self, azimuth_deg: float | None, elevation_deg: float | None = 0.0) -> Direction:
        """Turn until the source lies in this direction, and give the direction read back.

        None leaves an axis where it is. A direction outside the limits moves nothing.
        """
        if "positioner" not in self._instruments:
            raise ValueError("this bench has no [positioner] table")
        with self._lock:
            targets = self._instruments["positioner"].driver.targets(azimuth_deg, elevation_deg)
            return self.call("positioner", methodcaller("move", targets))

    def apply(self, setting: Setting) -> None:
        """Put the array on a beam, and check that it is there."""

        def steer() -> None:
            self._steer(setting)
            if self._array.can("verify"):
                self._array.driver.verify()

        with self._lock:
            self._supervisor.run([self._array], steer)

    def measure(self, setting: Setting, count: int) -> Measurement:
        """Take fresh readings of a beam. Those taken around a fault are taken again."""
        if count < 1:
            raise ValueError(f"a look needs at least one reading, not {count}")
        with self._lock:
            try:
                readings, overloaded = self._look(setting, count)
            except ReadingError as error:
                self._unreadable_looks += 1
                if self._unreadable_looks >= UNREADABLE_LOOKS:
                    raise
                self._meter.warn("unreadable", f"{error}. The look is marked unreadable")
                readings, overloaded = [math.nan] * count, False
            else:
                self._unreadable_looks = 0
            direction = self.direction_deg
        sweeps = self._sweeps
        taken = self._assess(sweeps.watts(readings) if sweeps else readings, overloaded)
        taken.s21 = sweeps.mean(readings, taken.status is Status.GOOD) if sweeps else None
        taken.direction_deg = direction
        return taken

    def measure_floor(self, count: int) -> Measurement | None:
        """Read with the RF off, or else with every element muted; None if neither can be done."""
        array = self._hardware.array
        with self._lock:
            beam = self._setting or array.realise(np.ones(array.elements))
            if self._transmitters and not self._sweeps:  # with no RF, S21 has no reference
                try:
                    self._switch_rf(False)
                    floor = self.measure(beam, count)
                except BaseException:  # RF stays off, unless another look is asked for
                    for source in self._transmitters:
                        source.rf_on, source.in_step = True, False
                    raise
                self._switch_rf(True)
            elif array.can_mute:
                floor = self.measure(array.realise(np.zeros(array.elements)), count)
                self.apply(beam)
            else:
                return None
        return floor

    def call(self, role: str, action: Callable[[Any], Result]) -> Result:
        """Call `action` with this role's driver. After a fault, recover and call it again."""
        instrument = self._instruments[role]

        def attempt() -> Result:
            self._supervisor.busy = instrument
            return action(instrument.driver)

        with self._lock:
            return self._supervisor.run([instrument], attempt)

    def errors(self) -> list[str]:
        """Empty the instruments' error queues."""

        def collect() -> None:
            for instrument in queues:
                self._supervisor.busy = instrument
                found.extend(f"{instrument.name}: {entry}" for entry in instrument.driver.errors())

        found: list[str] = []
        queues = [each for each in self._instruments.values() if each.can("errors")]
        with self._lock:
            self._supervisor.run(queues, collect)
        return found

    def _look(self, setting: Setting, count: int) -> tuple[list[Any], bool]:
        """Each fault halves the readings risked at once, or a long look might never get through."""
        readings: list[Any] = []  # powers, or sweeps
        at_once, overloaded = count, False

        def attempt() -> tuple[list[Any], bool]:
            nonlocal at_once
            size = min(at_once, count - len(readings))
            at_once = max(1, size // 2)
            part = self._read(setting, size)
            at_once = size
            return part

        while len(readings) < count:
            more, overload_seen = self._supervisor.run(self._in_look, attempt)
            readings += more
            overloaded |= overload_seen
        return readings, overloaded

    def _read(self, setting: Setting, count: int) -> tuple[list[Any], bool]:
        self._steer(setting)
        if settle_s := self._hardware.array.settle_s:
            time.sleep(settle_s)
        self._supervisor.busy = self._meter
        meter, sweeps = self._meter.driver, self._sweeps
        readings = [
            sweeps.read(meter) if sweeps else float(meter.read_watts())
            for _ in range(self._hardware.meter.discard_readings + count)
        ]
        # Only afterwards can an instrument show that it held its state throughout.
        overloaded = False
        for instrument in self._verifiable:
            self._supervisor.busy = instrument
            overloaded |= instrument.driver.verify() is Status.OVERLOAD
        return readings[-count:], overloaded

    def _steer(self, setting: Setting) -> None:
        self._supervisor.busy = self._array
        self._array.driver.apply(setting)
        self._setting = setting

    def _assess(self, readings: list[float], overloaded: bool) -> Measurement:
        faults = [self._fault(watts) for watts in readings if not self._floor < watts < self._top]
        scaled = [watts * self._scale for watts in readings]
        if not (faults or overloaded):
            return Measurement(np.array(scaled), sum(scaled) / len(scaled), Status.GOOD)
        trusted = [self._floor < watts < self._top and not overloaded for watts in readings]
        kept = np.where(trusted, scaled, math.nan)
        if overloaded or Status.OVERLOAD in faults:
            self._meter.warn(
                "overload",
                f"{self._meter.name} is overloaded. The look is left out, yet may be the "
                "strongest: lower the level or add attenuation",
            )
            return Measurement(kept, math.nan, Status.OVERLOAD)
        if Status.UNREADABLE in faults:
            return Measurement(kept, math.nan, Status.UNREADABLE)
        if not any(trusted):
            return Measurement(kept, math.nan, Status.BELOW_FLOOR)
        floor_watts = self._hardware.meter.floor_watts * self._scale
        return Measurement(kept, censored_mean(kept, floor_watts), Status.GOOD)

    def _fault(self, watts: float) -> Status:
        if math.isfinite(watts):  # a lab's own driver may pass SCPI's sentinels on
            watts = sentinel_watts([watts]) or watts
        if math.isnan(watts):
            return Status.UNREADABLE
        return Status.OVERLOAD if watts >= self._top else Status.BELOW_FLOOR

    def _switch_rf(self, on: bool) -> None:
        for source in self._transmitters:
            self._set_output(source, on)

    def _set_output(self, source: Instrument, on: bool) -> None:
        with self._lock:
            source.rf_on = on
            self.call(source.role, methodcaller("set_output", on))

    def _shut_down(self) -> None:
        """Switch the RF off and stop whatever moves. One failure does not skip the others."""
        with ExitStack() as steps:
            steps.callback(setattr, self._supervisor, "closed", True)
            for name, instrument in reversed(self._instruments.items()):
                if (role := ROLES[name]).stop:
                    stop = methodcaller(role.stop)
                    steps.callback(_insist, role.if_not_stopped, self.call, name, stop)
                if instrument.transmits:
                    steps.callback(_insist, RF_STILL_ON, self._set_output, instrument, False)


def _insist(if_it_fails: str, action: Callable[..., object], *arguments: object) -> None:
    try:
        try:
            action(*arguments)
        except (KeyboardInterrupt, SystemExit):  # an impatient second Ctrl-C
            action(*arguments)
            raise
    except InstrumentError as error:
        raise InstrumentError(f"{if_it_fails} {error}") from error


@contextmanager
def open_rig(
    hardware: Hardware,
    *,
    array: Array | None = None,
    meter: Meter | None = None,
    source: Source | None = None,
    **others: Any,
) -> Iterator[Rig]:
    """Connect the bench and switch the RF on; on leaving, switch it off and keep the last beam.

    An object passed in takes the place of the bench file's driver. The table's other keys
    (wiring, offset and so on) still apply to it, and it is the caller's to close.
    """
    given = own_instruments(array=array, meter=meter, source=source, **others)
    tables = hardware.instruments
    if "positioner" in given and not hardware.positioner:
        raise ValueError('a positioner needs limits: add a [positioner] with driver = "python"')
    for role in tables:
        if role not in given:
            _check_buildable(role, tables[role])
    roles = [role for role in ROLES if role in tables or role in given]
    with ExitStack() as stack:
        transmits = "source" in given or any(table.transmits for table in tables.values())
        if transmits or any(ROLES[role].stop for role in roles):
            stack.enter_context(handling(_leave, only_unhandled=True))
        instruments, problems = {}, []
        for role in roles:
            try:
                instruments[role] = _connect(stack, hardware, role, given.get(role))
            except InstrumentError as error:
                problems.append(error)
        if problems:
            raise InstrumentError("\n".join(map(str, problems))) from problems[0]
        rig = Rig(hardware, instruments)
        stack.callback(rig._shut_down)
        if table := hardware.positioner:
            rig.call("positioner", methodcaller("begin"))
            if (table.azimuth_deg, table.elevation_deg) != (None, None):
                rig.move(table.azimuth_deg, table.elevation_deg)
        rig._switch_rf(True)
        yield rig


def own_instruments(**by_role: Any) -> dict[str, Any]:
    """The objects that a caller passed in, without the roles that were left at None."""
    if unknown := by_role.keys() - ROLES.keys():
        raise TypeError(f"{min(unknown)} is no role; the roles are {', '.join(ROLES)}")
    return {role: driver for role, driver in by_role.items() if driver is not None}


def _connect(stack: ExitStack, hardware: Hardware, role: str, driver: Any) -> Instrument:
    settings = getattr(hardware, role) or InstrumentSettings(driver="python")
    if built := driver is None:
        address = getattr(settings, "resource", None) or getattr(settings, "factory", None)
        name = f"{role} {settings.driver} at {address}"
    else:
        name = f"{role} {type(driver).__name__}"
    try:
        if built:
            driver = settings.build(
                getattr(settings, "frequency_hz", None) or hardware.frequency_hz
            )
        if built and callable(getattr(driver, "close", None)):
            stack.callback(_close, name, driver)
        if not callable(getattr(driver, method := settings.method or ROLES[role].method, None)):
            raise InstrumentError(f"a {role} needs a method {method}()")
        instrument = Instrument(role, settings, settings.wrap(driver), name)
        instrument.start()
    except Exception as error:
        raise InstrumentError(f"{name}: {describe(error)}") from error
    return instrument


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
        driver.close()
    except Exception as error:  # must not hide why the run ended
        logger.warning("%s did not close: %s", name, describe(error))


def _leave(number: int, _frame: object) -> None:
    """Unwind, so that the RF goes off, where this signal would end the process on the spot."""
    raise SystemExit(128 + number)
