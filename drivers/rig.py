"""The instruments working together: set a beam, settle, read, and prove that all held."""

import logging
import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

import numpy as np

from .errors import InstrumentError, ReadingError
from .hardware import Hardware
from .meters.base import SENTINEL, dbm_to_watts, sentinel_watts
from .protocols import Array, Measurement, Meter, Setting, Source, Status
from .recovery import Instrument, Supervisor, describe
from .settings import InstrumentSettings, PythonSettings

logger = logging.getLogger(__name__)

METHODS = {"source": "set_output", "array": "apply", "meter": "read_watts"}  # in opening order
UNREADABLE_LOOKS = 3  # running, at which the meter counts as failed


class Rig:
    """A connected bench, from `open_rig`. Threads may share it: each call has it to itself."""

    def __init__(self, hardware: Hardware, instruments: dict[str, Instrument]) -> None:
        self.identities = {role: instrument.identity for role, instrument in instruments.items()}
        self._hardware, self._all = hardware, list(instruments.values())
        self._array, self._meter = instruments["array"], instruments["meter"]
        self._source = instruments.get("source")
        self._verifiable = [instrument for instrument in self._all if instrument.can("verify")]
        self._supervisor, self._lock = Supervisor(), threading.RLock()
        self._setting: Setting | None = None
        self._unreadable_looks = 0
        meter = hardware.meter
        self._scale = 10 ** (meter.offset_db / 10)
        self._floor = -SENTINEL if meter.floor_dbm is None else dbm_to_watts(meter.floor_dbm)
        self._top = SENTINEL if meter.overload_dbm is None else dbm_to_watts(meter.overload_dbm)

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
                look = self._look(setting, count)
            except ReadingError as error:
                self._unreadable_looks += 1
                if self._unreadable_looks >= UNREADABLE_LOOKS:
                    raise
                self._meter.warn("unreadable", f"{error}. The look is marked unreadable")
                return Measurement(np.full(count, math.nan), math.nan, Status.UNREADABLE)
            self._unreadable_looks = 0
        return self._assess(*look)

    def measure_floor(self, count: int) -> Measurement | None:
        """Read with the RF off, or else with every element muted; None if neither can be done."""
        array = self._hardware.array
        with self._lock:
            beam = self._setting or array.realise(np.ones(array.elements))
            if source := self._source:
                try:
                    self._switch_rf(False)
                    floor = self.measure(beam, count)
                except BaseException:  # RF stays off, unless another look is asked for
                    source.rf_on, source.in_step = True, False
                    raise
                self._switch_rf(True)
            elif array.can_mute:
                floor = self.measure(array.realise(np.zeros(array.elements)), count)
                self.apply(beam)
            else:
                return None
        return floor

    def errors(self) -> list[str]:
        """Empty the instruments' error queues."""

        def collect() -> None:
            for instrument in queues:
                self._supervisor.busy = instrument
                found.extend(f"{instrument.name}: {entry}" for entry in instrument.driver.errors())

        found: list[str] = []
        queues = [instrument for instrument in self._all if instrument.can("errors")]
        with self._lock:
            self._supervisor.run(queues, collect)
        return found

    def _look(self, setting: Setting, count: int) -> tuple[list[float], bool]:
        """Each fault halves the readings risked at once, or a long look might never get through."""
        readings: list[float] = []
        at_once, overloaded = count, False

        def attempt() -> tuple[list[float], bool]:
            nonlocal at_once
            size = min(at_once, count - len(readings))
            at_once = max(1, size // 2)
            part = self._read(setting, size)
            at_once = size
            return part

        while len(readings) < count:
            more, doubted = self._supervisor.run(self._all, attempt)
            readings += more
            overloaded |= doubted
        return readings, overloaded

    def _read(self, setting: Setting, count: int) -> tuple[list[float], bool]:
        self._steer(setting)
        if settle_s := self._hardware.array.settle_s:
            time.sleep(settle_s)
        self._supervisor.busy = self._meter
        read = self._meter.driver.read_watts
        readings = [float(read()) for _ in range(self._hardware.meter.discard_readings + count)]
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
        if overloaded or Status.OVERLOAD in faults:
            status = Status.OVERLOAD
            self._meter.warn(
                "overload",
                f"{self._meter.name} is overloaded. The look is left out, yet may be the "
                "strongest: lower the level or add attenuation",
            )
        else:
            status = Status.UNREADABLE if Status.UNREADABLE in faults else Status.BELOW_FLOOR
        trusted = [self._floor < watts < self._top and not overloaded for watts in readings]
        return Measurement(np.where(trusted, scaled, math.nan), math.nan, status)

    def _fault(self, watts: float) -> Status:
        if math.isfinite(watts):  # a lab's own driver may pass SCPI's sentinels on
            watts = sentinel_watts([watts]) or watts
        if math.isnan(watts):
            return Status.UNREADABLE
        return Status.OVERLOAD if watts >= self._top else Status.BELOW_FLOOR

    def _switch_rf(self, on: bool) -> None:
        if source := self._source:
            with self._lock:
                source.rf_on, self._supervisor.busy = on, source
                self._supervisor.run([source], partial(source.driver.set_output, on))

    def _shut_down(self) -> None:
        try:
            try:
                self._switch_rf(False)
            except (KeyboardInterrupt, SystemExit):  # an impatient second Ctrl-C
                self._switch_rf(False)
                raise
        except InstrumentError as error:
            raise InstrumentError(
                f"THE RF MAY STILL BE ON: switch it off by hand. {error}"
            ) from error
        finally:
            self._supervisor.closed = True


@contextmanager
def open_rig(
    hardware: Hardware,
    *,
    array: Array | None = None,
    meter: Meter | None = None,
    source: Source | None = None,
) -> Iterator[Rig]:
    """Connect the bench and switch the RF on; on leaving, switch it off and keep the last beam.

    An object passed in takes the place of the bench file's driver. The table's other keys
    (wiring, offset and so on) still apply to it, and it is the caller's to close.
    """
    given = {"source": source, "array": array, "meter": meter}
    for role, driver in given.items():
        if driver is None:
            _check_buildable(role, getattr(hardware, role))
    with ExitStack() as stack:
        if source is not None or hardware.source is not None:
            _unwind_on_termination(stack)
        instruments, problems = {}, []
        for role, driver in given.items():
            if driver is not None or getattr(hardware, role) is not None:
                try:
                    instruments[role] = _connect(stack, hardware, role, driver)
                except InstrumentError as error:
                    problems.append(error)
        if problems:
            raise InstrumentError("\n".join(map(str, problems))) from problems[0]
        rig = Rig(hardware, instruments)
        stack.callback(rig._shut_down)
        rig._switch_rf(True)
        yield rig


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
        instrument = Instrument(role, settings, driver, name)
        if built and instrument.can("close"):
            stack.callback(_close, instrument)
        if not instrument.can(METHODS[role]):
            raise InstrumentError(f"a {role} needs a method {METHODS[role]}()")
        instrument.start()
    except Exception as error:
        raise InstrumentError(f"{name}: {describe(error)}") from error
    return instrument


def _check_buildable(role: str, settings: InstrumentSettings | None) -> None:
    if settings and settings.driver == "sim":
        raise ValueError(
            f'{role}.driver = "sim" works only when every instrument is simulated: '
            "name a real driver, or simulate the whole bench"
        )
    if isinstance(settings, PythonSettings) and not settings.factory:
        raise ValueError(f'{role}.driver = "python" needs factory = "module:function"')


def _close(instrument: Instrument) -> None:
    try:
        instrument.driver.close()
    except Exception as error:  # must not hide why the run ended
        logger.warning("%s did not close: %s", instrument.name, describe(error))


def _unwind_on_termination(stack: ExitStack) -> None:
    """Turn signals that would end the process on the spot into SystemExit, so that RF goes off."""

    def leave(number: int, _frame: object) -> None:
        raise SystemExit(128 + number)

    if threading.current_thread() is threading.main_thread():
        for name in ("SIGTERM", "SIGHUP", "SIGBREAK"):
            number = getattr(signal, name, None)
            if number and signal.getsignal(number) is signal.SIG_DFL:
                stack.callback(signal.signal, number, signal.signal(number, leave))
