"""Emulators of power sensors and voltmeters."""

import math
from collections import deque
from collections.abc import Callable, Iterable
from random import Random
from statistics import fmean
from typing import Any, ClassVar

import numpy as np

from ..meters.detector import DetectorSettings, VoltmeterSettings
from ..meters.instruments import KeysightPowerSettings, RsNrpSettings
from ..units import watts_to_dbm
from .registry import emulator
from .scene import Scene
from .scpi import Action, Knob, RefusalError, ScpiDevice

Signal = Callable[[], float]

OVERLOAD = 9.9e37
DETECTOR_HEADROOM_DB = 10  # above the best beam's mean, so that fading seldom overloads it
CORRECTIONS = ("correction", "duty_cycle", "display_offset", "relative", "preamplifier")
CORRECTION_DB = 2.0  # a made-up size of what each adds, if it is on
CONTINUOUS = ":INITiate:CONTinuous"
INITIATE = ":INITiate[:IMMediate]"
TRIGGER_SOURCE = Knob(":TRIGger[:SEQuence]:SOURce", "IMM", "IMMediate BUS HOLD EXTernal INTernal")
DATA_FORMAT = Knob(":FORMat[:READings|TRACe][:DATA]", "ASC", "ASCii")


class Measuring(ScpiDevice):
    """Holds the last result, which a fetch repeats however the beam has changed since."""

    def __init__(self, signal: Signal) -> None:
        self.signal = signal
        self.result: list[float] = []
        self._overloaded = False
        super().__init__()

    def measure(self) -> list[float]:
        """A fresh result."""
        raise NotImplementedError

    def make_untidy(self, random: Random) -> None:
        super().make_untidy(random)
        self.acquire()

    def overload(self) -> bool:
        self._overloaded = True
        return True

    def initiate(self, _: str = "") -> None:
        """As INIT does."""
        if self.state.get("continuous"):
            raise RefusalError(-213, "Init ignored")
        self.acquire()

    def acquire(self) -> None:
        """Measure, and store the result."""
        self.result = self.measure()
        if self._overloaded:
            self.result, self._overloaded = [OVERLOAD] * len(self.result), False

    def stored(self) -> list[float]:
        """The last result."""
        if not self.result:
            raise RefusalError(-230, "Data corrupt or stale")
        return self.result

    def level(self, watts: float) -> float:
        """The power as it is shown, with the offsets that are in force."""
        if watts == OVERLOAD:
            return watts
        watts *= 10 ** (self.offset_db() / 10)
        return watts if self.state["unit"] == "W" else watts_to_dbm(watts)

    def offset_db(self) -> float:
        """What is added to every level."""
        offset_db = self.state.get("offset", 0) * self.state.get("offset_on", True)
        return float(offset_db + CORRECTION_DB * sum(self.state.get(on, 0) for on in CORRECTIONS))


class PowerSensor(Measuring):
    """A running filter, which holds earlier beams unless it is made to refill."""

    knobs: ClassVar = {
        "continuous": Knob(CONTINUOUS, False),
        "trigger": TRIGGER_SOURCE,
        "frequency": Knob("[:SENSe]:FREQuency[:CW|FIXed]", 50e6, (1e3, 1e12)),
        "automatic": Knob("[:SENSe]:AVERage:COUNt:AUTO", True),
        "averaging": Knob("[:SENSe]:AVERage[:STATe]", True),
        "duty_cycle": Knob("[:SENSe]:CORRection:DCYCle:STATe", False),
        "format": DATA_FORMAT,
    }

    def __init__(self, signal: Signal) -> None:
        self.filter: deque[float] = deque()
        super().__init__(signal)

    def refills(self) -> bool:
        """Whether a measurement fills the filter afresh."""
        raise NotImplementedError

    def changed(self, name: str) -> None:
        if name == "count":
            self.state["automatic"] = False
        length = 16 if self.state["automatic"] else int(self.state["count"])
        self.filter = deque(self.filter, length if self.state["averaging"] else 1)

    def measure(self) -> list[float]:
        fresh = self.filter.maxlen if self.refills() else 1
        self.filter.extend(self.signal() for _ in range(fresh or 1))
        return [fmean(self.filter)]

    def fetch(self, _: str) -> str:
        """As FETC? does."""
        if self.state["continuous"]:
            self.acquire()
        return f"{self.level(self.stored()[0]):{self.signed}.8E}"


class KeysightPower(PowerSensor):
    """It starts in continuous mode, and only its trigger delay refills the filter."""

    identity = "Keysight Technologies,N1913A,EMULATED,A2.01.15"
    knobs: ClassVar = PowerSensor.knobs | {
        "count": Knob("[:SENSe]:AVERage:COUNt", 4, (1, 1024), untidy=(64,)),
        "delay": Knob(":TRIGger[:SEQuence]:DELay:AUTO", True),
        "step_detection": Knob("[:SENSe]:AVERage:SDETect", True),
        "rate": Knob("[:SENSe]:MRATe", "NORM", "NORMal DOUBle FAST"),
        "unit": Knob(":UNIT:POWer", "DBM", "W DBM"),
        "correction": Knob("[:SENSe]:CORRection:CSET2:STATe", False, kept=True),
        "offset": Knob("[:SENSe]:CORRection:GAIN2", 0.0, (-100, 100), untidy=(20,)),
        "offset_on": Knob("[:SENSe]:CORRection:GAIN2:STATe", False),
        "display_offset": Knob(":CALCulate:GAIN:STATe", False),
        "relative": Knob(":CALCulate:RELative:STATe", False),
    }

    def actions(self) -> dict[str, Action]:
        return {
            INITIATE: self.initiate,
            ":FETCh[:SCALar][:POWer:AC]?": self.fetch,
            ":READ[:SCALar][:POWer:AC]?": self.read,
            ":CALibration:ZERO:AUTO": lambda _: None,
        }

    def restart(self) -> None:
        super().restart()
        self.state["continuous"] = True

    def changed(self, name: str) -> None:
        super().changed(name)
        if name in ("", "frequency", "count"):
            self.result = []

    def refills(self) -> bool:
        return bool(self.state["delay"] and not self.state["continuous"])

    def read(self, _: str) -> str:
        """As READ? does."""
        if self.state["trigger"] in ("BUS", "HOLD"):
            raise RefusalError(-214, "Trigger deadlock")
        self.initiate()
        if self.result == [OVERLOAD]:
            self.complain(-231, "Data questionable;Input Overload")
        return self.fetch("")


class RsNrp(PowerSensor):
    """A moving average holds earlier beams; a repeating one does not."""

    identity = "ROHDE&SCHWARZ,NRP40SN,000000,03.50.25102101"
    signed = ""
    knobs: ClassVar = PowerSensor.knobs | {
        "count": Knob("[:SENSe]:AVERage:COUNt", 4, (1, 65536), untidy=(64,)),
        "function": Knob("[:SENSe]:FUNCtion", "POW:AVG", "POWer:AVG"),
        "control": Knob("[:SENSe]:AVERage:TCONtrol", "REP", "REPeat MOVing"),
        "aperture": Knob("[:SENSe][:POWer][:AVG]:APERture", 0.02, (1e-5, 2)),
        "unit": Knob(":UNIT:POWer", "W", "W DBM"),
        "offset": Knob("[:SENSe]:CORRection:OFFSet", 0.0, (-200, 200), untidy=(20,)),
        "offset_on": Knob("[:SENSe]:CORRection:OFFSet:STATe", False),
    }
    _legacy = _measuring = False

    def pose_as(self, model: str | None, setup: Iterable[str]) -> None:
        self._legacy = (model or "").upper().startswith("NRP-Z")
        if self._legacy:
            del self._actions["*OPC?"]
        super().pose_as(model, setup)

    def actions(self) -> dict[str, Action]:
        return {
            INITIATE: self._start,
            ":FETCh[:SCALar][:POWer][:AVG]?": self.fetch,
            ":STATus:OPERation:CONDition?": self._condition,
            "[:SENSe]:AVERage:RESet": lambda _: self.filter.clear(),
            ":CALibration:ZERO:AUTO": lambda _: None,
        }

    def refills(self) -> bool:
        return bool(self.state["control"] == "REP")

    def _start(self, _: str) -> None:
        """An NRP-Z keeps its old result until it has been seen to be measuring."""
        self._measuring = self._legacy
        if not self._measuring:
            self.initiate()

    def _condition(self, _: str) -> str:
        if not self._measuring:
            return "0"
        self._measuring = False
        self.initiate()
        return "16"


class Voltmeter(Measuring):
    """A 34401A, which on RS-232 must be put in remote mode first."""

    identity = "HEWLETT-PACKARD,34401A,0,11-5-2"
    knobs: ClassVar = {
        "function": Knob("[:SENSe]:FUNCtion", "VOLT", "VOLTage VOLTage:DC"),
        "range": Knob("[:SENSe]:VOLTage[:DC]:RANGe", 10.0, (0, 1000), untidy=(0.1,)),
        "nplc": Knob("[:SENSe]:VOLTage[:DC]:NPLCycles", 10.0, (0.02, 100)),
        "mathematics": Knob(":CALCulate:STATe", False),
        "high_impedance": Knob(":INPut:IMPedance:AUTO", False),
        "trigger": TRIGGER_SOURCE,
        "delay": Knob(":TRIGger:DELay:AUTO", True),
        "triggers": Knob(":TRIGger:COUNt", 1, (1, 50000)),
        "samples": Knob(":SAMPle:COUNt", 1, (1, 512), untidy=(5,)),
    }

    def actions(self) -> dict[str, Action]:
        return {
            ":CONFigure[:VOLTage][:DC]": self._configure,
            INITIATE: self.initiate,
            ":FETCh?": self._fetch,
            ":READ?": self._read,
            ":SYSTem:REMote": lambda _: self._control(remote=True),
            ":SYSTem:LOCal": lambda _: self._control(remote=False),
        }

    def restart(self) -> None:
        super().restart()
        self.remote = False

    def measure(self) -> list[float]:
        volts = (self.signal() for _ in range(int(self.state["samples"])))
        limit = 1.2 * self.state["range"]
        return [v if abs(v) <= limit else math.copysign(OVERLOAD, v) for v in volts]

    def _control(self, remote: bool) -> None:
        if not self.on_serial_line:
            raise RefusalError(514, "Command allowed only with RS-232")
        self.remote = remote

    def _configure(self, argument: str) -> None:
        self.reset()
        self.store("range", argument.split(",")[0] or "10")

    def _fetch(self, _: str) -> str:
        return ",".join(f"{volts:+.8E}" for volts in self.stored())

    def _read(self, _: str) -> str:
        if self.on_serial_line and not self.remote:
            raise RefusalError(550, "Command not allowed in local")
        self.initiate()
        reply, self.result = self._fetch(""), []  # READ? bypasses the memory
        return reply


def detector_volts(settings: DetectorSettings, scene: Scene) -> Signal:
    """The detector's volts, behind an amplifier that brings the best beam into its range."""
    levels_dbm, volts = np.array(sorted(settings.calibration)).T
    best_field = math.sqrt(np.trace(scene.covariance).real) + abs(scene.steady_fields[1])
    best_watts = best_field**2 + scene.noise_watts
    gain_db = levels_dbm[-1] - DETECTOR_HEADROOM_DB - watts_to_dbm(best_watts)
    beyond = math.copysign(0.01, volts[-1] - volts[0])  # where it saturates

    def law(level_dbm: Any) -> Any:
        return level_dbm if settings.law == "log" else 10 ** (level_dbm / 20)

    def output() -> float:
        level = law(watts_to_dbm(scene.read_watts()) + gain_db)
        return float(
            np.interp(level, law(levels_dbm), volts, volts[0] - beyond, volts[-1] + beyond)
        )

    return output


emulator.register(KeysightPowerSettings, lambda _, scene: KeysightPower(scene.read_watts))
emulator.register(RsNrpSettings, lambda _, scene: RsNrp(scene.read_watts))
emulator.register(VoltmeterSettings, lambda table, scene: Voltmeter(detector_volts(table, scene)))
