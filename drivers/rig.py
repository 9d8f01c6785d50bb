"""The instruments working together: set a beam, settle, read, and prove that all held."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from operator import methodcaller
from time import perf_counter
from typing import Any

import numpy as np

from .errors import ReadingError
from .hardware import ROLES, Hardware
from .positioners.base import Direction
from .positioners.mount import Mount
from .process.recovery import Instrument, Result, Supervisor
from .process.shutdown import Shutdown
from .process.stops import Turns, at_once, heed, pause
from .protocols import Measurement, Setting, Status

UNREADABLE_LOOKS = 3  # in a row, at which the meter has failed: two may be one burst of noise
QUICK_LOOK_S = 0.001  # is over too soon to look for a stop between its readings
SEARCH_BEAMS = 16  # on which a radio looks for its tone: one of so many random beams is strong

Settings = Mapping[str, Setting]  # for each array, by its role


class Rig:
    """A connected bench, from `open_rig`. Threads may share it: each call has it to itself."""

    def __init__(self, hardware: Hardware, instruments: dict[str, Instrument]) -> None:
        self.identities = {role: instrument.identity for role, instrument in instruments.items()}
        """Each instrument's model and serial number, by its role."""
        self.beams: dict[str, list[Setting]] = {}
        """The beams of each array that has a table of them. The rig makes up no others."""
        self._instruments = instruments
        self._arrays = hardware.arrays
        self._settle_s = max((table.settle_s for table in self._arrays.values()), default=0)
        if "meter" in instruments:  # a rig that only steers has none
            self._meter = instruments["meter"]
            self._receiver = hardware.meter.receiver(hardware.frequency_hz)
            self._discarded = hardware.meter.discard_readings
            self._to_search = self._meter.can("find_signal")
            self._converts = self._meter.can("find_source")  # with an LO that the array has
        self._transmitters = [each for each in instruments.values() if each.transmits]
        self._in_look = [each for role, each in instruments.items() if ROLES[role].in_each_look]
        self._verifiable = [each for each in self._in_look if each.can("verify")]
        self._supervisor, self._lock = Supervisor(), Turns()
        self._shutdown = Shutdown(list(instruments.values()), self._supervisor, self._lock)
        self._settings: dict[str, Setting] = {}  # as last applied
        self._steered = next(iter(self._arrays), "array")  # the one that a lone setting is for
        self._held: Settings = {}
        self._unreadable_looks = 0

    def hold(self, role: str, setting: Setting) -> None:
        """Keep one of two arrays on a beam. A lone setting is then for the other array.

        The beam is sent again in every look, so that no reading is taken after it was lost.
        """
        with self._lock:
            self._steered = "transmit_array" if role == "array" else "array"
            self._held = {role: setting}

    @property
    def direction_deg(self) -> Direction | None:
        """The source's azimuth and elevation, as the positioner last read; None without one."""
        return self._mount.direction_deg if "positioner" in self._instruments else None

    def move(
        self,
        azimuth_deg: float | None,
        elevation_deg: float | None = 0.0,
        roll_deg: float | None = None,
    ) -> Direction:
        """Turn until the source lies in this direction, and give the direction read back.

        None leaves an axis where it is. A direction outside the limits moves nothing.
        """
        with self._lock, at_once():
            targets = self._mount.targets(azimuth_deg, elevation_deg, roll_deg)
            return self.call("positioner", lambda _: self._mount.move(targets))

    def check_reach(self, directions: Iterable[Iterable[float | None]]) -> None:
        """Refuse any direction outside the limits, the controller's own included. Nothing moves."""
        for direction in directions:
            self._mount.targets(*direction)

    def apply(self, setting: Setting | Settings) -> None:
        """Put the array on a beam, or each array by its role, and check that it is there."""
        settings = self._by_role(setting)
        arrays = [self._instruments[role] for role in settings]

        def steer() -> None:
            self._steer(settings)
            self._verify([array for array in arrays if array.can("verify")])

        with self._lock:
            self._supervisor.run(arrays, steer)

    def measure(self, setting: Setting | Settings, count: int) -> Measurement:
        """Take fresh readings of a beam. Those taken around a fault are taken again."""
        if count < 1:
            raise ValueError(f"a look needs at least one reading, not {count}")
        settings = self._by_role(setting)
        with self._lock:
            try:
                readings, overloaded = self._look_at_source(settings, count)
            except ReadingError as error:
                self._unreadable_looks += 1
                if self._unreadable_looks >= UNREADABLE_LOOKS:
                    raise
                self._meter.warn("unreadable", f"{error}. The look is marked unreadable")
                readings, overloaded = [math.nan] * count, False
            else:
                self._unreadable_looks = 0
            taken = self._receiver.look(readings, overloaded)
            if "positioner" in self._instruments:
                taken.direction_deg = self.direction_deg
        if taken.status is Status.OVERLOAD:
            self._meter.warn(
                "overload",
                f"{self._meter.name} is overloaded. The look is left out, although it may be "
                "the strongest: lower the level or add attenuation",
            )
        return taken

    def measure_floor(self, count: int) -> Measurement | None:
        """Read with the RF off, or else beside a radio's signal, or else with every element muted.

        Gives None if none of these can be done.
        """
        muted = {
            role: each.realise(np.zeros(each.elements))
            for role, each in self._arrays.items()
            if each.can_mute and not each.takes_numbers
        }
        with self._lock:
            beams = self._any_beams(None) | self._settings
            with suppress(ReadingError):  # which the looks then meet, and count
                self._find_signal()  # while the RF is on
            if self._transmitters and self._receiver.reads_without_rf:
                with self.rf_off():
                    floor = self.measure(beams, count)
            elif beside := self._floor_beside_signal(beams, count):
                floor = beside
            elif muted:
                floor = self.measure(beams | muted, count)
                self.apply(beams)
            else:
                return None
        return floor

    @contextmanager
    def rf_off(self) -> Iterator[None]:
        """Keep the RF off within the block."""
        try:
            self._switch_rf(False)
            yield
        except BaseException:  # RF stays off, unless another look is asked for
            for source in self._transmitters:
                source.rf_on, source.in_step = True, False
            raise
        self._switch_rf(True)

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

    def _by_role(self, setting: Setting | Settings) -> Settings:
        if isinstance(setting, Setting):
            return {self._steered: setting, **self._held}
        return {**self._held, **setting}

    def _any_beams(self, rng: np.random.Generator | None) -> dict[str, Setting]:
        """A random beam for each array that is not held, or else its broadside or first beam."""
        beams = {}
        for role, each in self._arrays.items():
            if listed := self.beams.get(role):
                beams[role] = listed[rng.integers(len(listed)) if rng else 0]
            elif not each.takes_numbers:
                turns = rng.random(each.elements) if rng else np.zeros(each.elements)
                beams[role] = each.realise(np.exp(2j * np.pi * turns))
        return beams | dict(self._held)

    def _find_signal(self) -> None:
        """Once, let a radio find its tone, since the first look may be a null."""
        if self._converts:
            self._meter.driver.find_source(self)
        if not self._to_search:
            return
        self._to_search = False
        rng = np.random.default_rng(0)
        for number in range(SEARCH_BEAMS):  # the first is the broadside beam
            beams = self._any_beams(rng if number else None)
            # A reference antenna has no beams, so the tone must follow the source's switch.
            with self.rf_off() if number % 2 and not beams else nullcontext():
                found = self._look(beams, 1, methodcaller("find_signal"))[0][-1]
            if found or not (beams or self._transmitters):
                break
        else:
            self._meter.warn(
                "no signal",
                f"{self._meter.name} saw no tone that follows the beam, on {SEARCH_BEAMS} beams. "
                "It goes on looking: check the source's level and frequency",
            )

    def _look_at_source(self, settings: Settings, count: int) -> tuple[list[Any], bool]:
        """A look that missed a free-running source is taken once more, and else has no readings."""
        self._find_signal()
        for _ in range(2):
            taken = self._look(settings, count, self._receiver.read)
            can_miss = self._converts and all(source.rf_on for source in self._transmitters)
            if not (can_miss and self._meter.driver.missed_source(self, settings)):
                return taken
        return [math.nan] * count, False

    def _floor_beside_signal(self, beams: Settings, count: int) -> Measurement | None:
        if not self._meter.can("read_noise_watts"):
            return None
        floor = self._receiver.look(*self._look(beams, count, methodcaller("read_noise_watts")))
        return floor if floor.status is Status.GOOD else None

    def _look(
        self, settings: Settings, count: int, read: Callable[[Any], Any]
    ) -> tuple[list[Any], bool]:
        """The readings, and whether an instrument was overloaded while they were taken.

        Each fault halves the readings risked at once, or a long look might never get through.
        """
        readings: list[Any] = []
        at_once, overloaded = count, False

        def attempt() -> None:
            nonlocal at_once, overloaded
            size = min(at_once, count - len(readings))
            at_once = size // 2 or 1
            self._steer(settings)
            if self._settle_s:
                pause(self._settle_s)
            self._supervisor.busy = self._meter
            driver = self._meter.driver
            part: list[Any] = []
            heed_from = perf_counter() + QUICK_LOOK_S
            for _ in range(self._discarded + size):
                if part and perf_counter() > heed_from:
                    heed()
                part.append(read(driver))
            # Only afterwards can an instrument show that it held its state throughout.
            if self._verifiable and self._verify(self._verifiable):
                overloaded = True
            readings.extend(part[self._discarded :] if self._discarded else part)
            at_once = size

        while len(readings) < count:
            self._supervisor.run(self._in_look, attempt)
        return readings, overloaded

    def _steer(self, settings: Settings) -> None:
        for role, setting in settings.items():
            self._supervisor.busy = array = self._instruments[role]
            array.driver.apply(setting)
            self._settings[role] = setting

    def _verify(self, instruments: list[Instrument]) -> bool:
        """Raise unless each is as it was set. Returns whether one was overloaded."""
        overloaded = False
        for instrument in instruments:
            self._supervisor.busy = instrument
            overloaded |= instrument.driver.verify() is Status.OVERLOAD
        return overloaded

    def _switch_rf(self, on: bool) -> None:
        with self._lock, at_once() if on else nullcontext():
            for source in self._transmitters:
                source.rf_on = on and not self._supervisor.closed
                self._supervisor.call(source, methodcaller("set_output", on))
