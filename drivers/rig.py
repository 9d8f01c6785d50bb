"""The instruments working together: set a beam, settle, read, and prove that all held."""

import math
import threading
from collections.abc import Callable, Iterable
from contextlib import nullcontext
from operator import methodcaller
from typing import Any

import numpy as np

from .errors import ReadingError
from .hardware import ROLES, Hardware
from .meters.base import SENTINEL, censored_mean, sentinel_watts
from .meters.vna.base import Sweeps, VnaSettings
from .positioners.base import Direction
from .positioners.mount import Mount
from .process.recovery import Instrument, Result, Supervisor
from .process.shutdown import Shutdown
from .process.stops import at_once, heed, pause
from .protocols import Measurement, Setting, Status
from .units import dbm_to_watts

UNREADABLE_LOOKS = 3  # in a row, at which the meter counts as failed; chosen by judgement


class Rig:
    """A connected bench, from `open_rig`. Threads may share it: each call has it to itself."""

    def __init__(self, hardware: Hardware, instruments: dict[str, Instrument]) -> None:
        self.identities = {role: instrument.identity for role, instrument in instruments.items()}
        """Each instrument's model and serial number, by its role."""
        self._hardware, self._instruments = hardware, instruments
        self._array, self._meter = instruments["array"], instruments["meter"]
        self._transmitters = [each for each in instruments.values() if each.transmits]
        self._in_look = [each for role, each in instruments.items() if ROLES[role].in_each_look]
        self._verifiable = [each for each in self._in_look if each.can("verify")]
        self._supervisor, self._lock = Supervisor(), threading.RLock()
        self._shutdown = Shutdown(list(instruments.values()), self._supervisor, self._lock)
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
        return self._mount.direction_deg if "positioner" in self._instruments else None

    def move(self, azimuth_deg: float | None, elevation_deg: float | None = 0.0) -> Direction:
        """Turn until the source lies in this direction, and give the direction read back.

        None leaves an axis where it is. A direction outside the limits moves nothing.
        """
        with self._lock, at_once():
            targets = self._mount.targets(azimuth_deg, elevation_deg)
            return self.call("positioner", lambda _: self._mount.move(targets))

    def check_reach(self, directions: Iterable[Direction]) -> None:
        """Refuse any direction outside the limits, the controller's own included. Nothing moves."""
        for direction in directions:
            self._mount.targets(*direction)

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
        if sweeps := self._sweeps:
            taken = self._assess(sweeps.watts(readings), overloaded)
            taken.s21 = sweeps.mean(readings, taken.status is Status.GOOD)
        else:
            taken = self._assess(readings, overloaded)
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
        with self._lock:
            return self._supervisor.call(self._instruments[role], action)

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

    def _make_safe(self) -> None:
        """After a stop: the RF off and the motors still, before anything that takes time."""
        self._shutdown.make_safe()

    @property
    def _mount(self) -> Mount:
        if "positioner" not in self._instruments:
            raise ValueError("this bench has no [positioner] table")
        mount: Mount = self._instruments["positioner"].driver
        return mount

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
            pause(settle_s)
        self._supervisor.busy = self._meter
        meter, sweeps = self._meter.driver, self._sweeps
        readings: list[Any] = []
        for _ in range(self._hardware.meter.discard_readings + count):
            if readings:
                heed()
            readings.append(sweeps.read(meter) if sweeps else float(meter.read_watts()))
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
        faults, scaled = set(), []
        for watts in readings:
            scaled.append(watts * self._scale)
            if not self._floor < watts < self._top:
                faults.add(self._fault(watts))
        if not (faults or overloaded):
            return Measurement(np.array(scaled), sum(scaled) / len(scaled), Status.GOOD)
        trusted = [self._floor < watts < self._top and not overloaded for watts in readings]
        kept = np.where(trusted, scaled, math.nan)
        if overloaded or Status.OVERLOAD in faults:
            self._meter.warn(
                "overload",
                f"{self._meter.name} is overloaded. The look is left out, although it may be "
                "the strongest: lower the level or add attenuation",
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
        with self._lock, at_once() if on else nullcontext():
            for source in self._transmitters:
                source.rf_on = on and not self._supervisor.closed
                self._supervisor.call(source, methodcaller("set_output", on))
