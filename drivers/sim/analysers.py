"""Emulators of spectrum analysers, with the defaults that make a careless reading wrong."""

import math
import struct
from collections.abc import Callable
from functools import partial
from statistics import fmean, geometric_mean
from time import monotonic
from typing import ClassVar

from ..meters.instruments import KeysightXSettings, RigolSettings, RsFswSettings, SiglentSettings
from .registry import emulator
from .scpi import Action, Knob, RefusalError
from .sensors import CONTINUOUS, DATA_FORMAT, INITIATE, TRIGGER_SOURCE, Measuring, Signal

SAMPLES_PER_POINT = 2  # the fewest with which detectors and averages differ
FRESH_POINTS = 32  # a longer trace repeats these, to keep the emulator quick
HERTZ = (1, 1e12)
RBW = "[:SENSe]:BANDwidth|BWIDth[:RESolution]"
TRACE = ":TRACe[:DATA]?"


def _mean_of_volts(watts: list[float]) -> float:
    return fmean(map(math.sqrt, watts)) ** 2


def _mean_of_decibels(watts: list[float]) -> float:
    return geometric_mean(max(sample, 1e-30) for sample in watts)


# By detector, or for the averaging detector by average type. The others take the peak.
DETECTION: dict[str, Callable[[list[float]], float]] = {
    **dict.fromkeys(("RMS", "POW"), fmean),
    **dict.fromkeys(("LOG", "LOGP"), _mean_of_decibels),
    **dict.fromkeys(("AVER", "VAV", "SCAL", "VOLT"), _mean_of_volts),
}


class Analyser(Measuring):
    signed = ""
    knobs: ClassVar = {
        "continuous": Knob(CONTINUOUS, True),
        "centre": Knob("[:SENSe]:FREQuency:CENTer", 0.75e9, HERTZ),
        "span": Knob("[:SENSe]:FREQuency:SPAN", 1.5e9, (0, 1e12)),
        "rbw": Knob(RBW, 1e6, (1, 10e6)),
        "vbw": Knob("[:SENSe]:BANDwidth|BWIDth:VIDeo", 1e6, (1, 50e6)),
        "sweep": Knob("[:SENSe]:SWEep:TIME", 0.05, (1e-6, 6000)),
        "attenuation": Knob("[:SENSe]:POWer[:RF]:ATTenuation", 10.0, (0, 80)),
        "mode": Knob("[:DISPlay][:WINDow]:TRACe:MODE|TYPE", "WRIT", "WRITe MAXHold"),
        "unit": Knob(":UNIT:POWer", "DBM", "DBM W"),
        "format": DATA_FORMAT._replace(allowed="ASCii REAL,32 REAL,64"),
        "byte_order": Knob(":FORMat:BORDer", "NORM", "NORMal SWAPped"),
    }
    normal_order = "<"

    def actions(self) -> dict[str, Action]:
        return {
            INITIATE: self.initiate,
            TRACE: lambda _: self.binary(self.levels()) or self.text_trace(),
            "[:SENSe]:FREQuency:STARt?": lambda _: self._edge(-1),
            "[:SENSe]:FREQuency:STOP?": lambda _: self._edge(+1),
        }

    def points(self) -> int:
        return int(self.state["points"])

    def changed(self, name: str) -> None:
        if name == "rbw":  # down to a step of 1 or 3
            decade = 10 ** math.floor(math.log10(self.state["rbw"]))
            self.state["rbw"] = decade * (3.0 if self.state["rbw"] >= 3 * decade else 1.0)

    def measure(self) -> list[float]:
        """One sweep, in watts."""
        detector, points = self.state["detector"], self.points()
        if detector == "AVER":
            detector = self.state.get("average", detector)
        detect = DETECTION.get(detector, max)
        fresh = [
            detect([self.signal() for _ in range(SAMPLES_PER_POINT)])
            for _ in range(min(points, FRESH_POINTS))
        ]
        trace = [fresh[k % len(fresh)] for k in range(points)]
        if self.state["span"] and not self.measures_channel():  # the tone fills one point only
            trace = [watts if k == points // 2 else 1e-15 for k, watts in enumerate(trace)]
        if self.state["mode"] == "MAXH" and len(self.result) == points:
            return list(map(max, trace, self.result))
        return trace

    def measures_channel(self) -> bool:
        return False

    def initiate(self, _: str = "") -> None:
        """In continuous mode there is no refusal, and no telling when the sweep began."""
        if not (self.state["continuous"] and self.result):
            self.acquire()

    def stored(self) -> list[float]:
        return self.result or [1e-15] * self.points()

    def levels(self) -> list[float]:
        return [self.level(watts) for watts in self.stored()]

    def text_trace(self) -> str:
        return ",".join(f"{level:.5E}" for level in self.levels())

    def binary(self, values: list[float]) -> str | None:
        """The values as a block, if the format is a binary one."""
        if code := {"REAL,32": "f", "REAL,64": "d"}.get(self.state["format"]):
            order = "<" if self.state["byte_order"] == "SWAP" else self.normal_order
            data = struct.pack(f"{order}{len(values)}{code}", *values).decode("latin-1")
            return f"#{len(str(len(data)))}{len(data)}{data}"
        return None

    def _edge(self, side: int) -> str:
        return self.number(self.state["centre"] + side * self.state["span"] / 2)

    def mean_level(self) -> float:
        return self.level(
            self.stored()[0] if len(set(self.stored())) == 1 else fmean(self.stored())
        )


class KeysightX(Analyser):
    identity = "Keysight Technologies,N9020A,EMULATED,A.13.07"
    options, signed, normal_order = '"544"', "+", ">"
    knobs: ClassVar = Analyser.knobs | {
        "application": Knob(":INSTrument[:SELect]", "SA", "SA"),
        "points": Knob("[:SENSe]:SWEep:POINts", 1001, (1, 100_001)),
        "detector": Knob("[:SENSe]:DETector:TRACe", "POS", "AVERage POSitive SAMPle NORMal"),
        "average": Knob("[:SENSe]:AVERage:TYPE", "LOG", "RMS LOG SCALar"),
        "trigger": TRIGGER_SOURCE,
        "channel_width": Knob("[:SENSe]:CHPower:BANDwidth:INTegration", 2e6, HERTZ),
        "channel_span": Knob("[:SENSe]:CHPower:FREQuency:SPAN", 3e6, HERTZ),
        "channel_rbw": Knob("[:SENSe]:CHPower:BANDwidth[:RESolution]", 27e3, HERTZ),
        "channel_averaging": Knob("[:SENSe]:CHPower:AVERage[:STATe]", True),
    }

    def actions(self) -> dict[str, Action]:
        return super().actions() | {
            ":INSTrument:CATalog?": lambda _: '"SA 1"',
            ":CONFigure:CATalog?": lambda _: '"SAN, CHP"',
            ":CONFigure?": lambda _: "CHP" if self.measures_channel() else "SAN",
            ":CONFigure:SANalyzer": lambda _: self._configure(channel=False),
            ":CONFigure:CHPower": lambda _: self._configure(channel=True),
            ":READ:SANalyzer?": partial(self._read, self._pairs),
            ":FETCh:SANalyzer?": self._pairs,
            ":READ:CHPower?": partial(self._read, self._channel_power),
            ":FETCh:CHPower?": self._channel_power,
            ":FETCh:CHPower:CHPower?": lambda _: self._channel_power("").split(",")[0],
        }

    def measures_channel(self) -> bool:
        return bool(self.state.get("channel"))

    def _configure(self, channel: bool) -> None:
        kept = {name: self.state[name] for name in ("centre", "continuous", "format", "byte_order")}
        self.reset()
        self.state |= kept | {"channel": channel}
        if channel:
            self.state |= {"detector": "AVER", "average": "RMS"}

    def _read(self, fetch: Action, argument: str) -> str | None:
        self.acquire()
        return fetch(argument)

    def _pairs(self, _: str) -> str:
        step_s = self.state["sweep"] / self.points()
        values = [value for k, y in enumerate(self.levels()) for value in (k * step_s, y)]
        return self.binary(values) or ", ".join(f"{value:.5E}" for value in values)

    def _channel_power(self, _: str) -> str:
        if not self.measures_channel():
            raise RefusalError(-221, "Settings conflict")
        density = self.mean_level() - 10 * math.log10(self.state["channel_width"])
        return f"{self.mean_level():.9E},{density:.9E}"


class RsFsw(Analyser):
    identity = "Rohde&Schwarz,FSW-43,1331.5003K43/000000,6.20SP1"
    knobs: ClassVar = Analyser.knobs | {
        "attenuation": Knob(":INPut:ATTenuation", 10.0, (0, 80)),
        "reference": Knob(":DISPlay[:WINDow]:TRACe:Y[:SCALe]:RLEVel", 0.0, (-130, 30)),
        "points": Knob("[:SENSe]:SWEep:POINts", 1001, (101, 100_001)),
        "sweeps": Knob("[:SENSe]:SWEep:COUNt", 0, (0, 200_000)),
        "detector": Knob("[:SENSe][:WINDow]:DETector[:FUNCtion]", "APE", "APEak RMS AVERage"),
        "summary": Knob(":CALCulate:MARKer:FUNCtion:SUMMary[:STATe]", False),
        "rms": Knob(":CALCulate:MARKer:FUNCtion:SUMMary:RMS[:STATe]", False),
        "power": Knob(":CALCulate:MARKer:FUNCtion:POWer:SELect", "OFF", "CPOWer"),
        "neighbours": Knob("[:SENSe]:POWer:ACHannel:ACPairs", 1, (0, 12)),
        "channel_width": Knob("[:SENSe]:POWer:ACHannel:BANDwidth", 14e3, HERTZ),
    }

    def actions(self) -> dict[str, Action]:
        function = ":CALCulate:MARKer:FUNCtion"
        return super().actions() | {
            f"{function}:SUMMary:RMS:RESult?": lambda _: self._result(
                self.state["summary"] and self.state["rms"] and not self.state["span"]
            ),
            f"{function}:SUMMary:MEAN:RESult?": lambda _: self.number(
                self.level(_mean_of_volts(self.stored()))
            ),
            f"{function}:POWer:RESult?": lambda _: self._result(self.measures_channel()),
        }

    def measures_channel(self) -> bool:
        return bool(self.state["power"] == "CPOW" and self.state["span"])

    def _result(self, available: bool) -> str:
        if not available:
            raise RefusalError(-200, "Execution error;Function not available")
        return self.number(self.mean_level())


class FixedTrace(Analyser):
    def __init__(self, signal: Signal, points: int) -> None:
        self._points = points
        super().__init__(signal)

    def points(self) -> int:
        return self._points


class Siglent(FixedTrace):
    """Its *OPC? answers at once, and the old trace stays until the sweep has had its time."""

    identity = "Siglent Technologies,SSA3032X Plus,EMULATED,3.2.2.5.0"
    greeting = b"Welcome to the SCPI instrument\r\n"
    knobs: ClassVar = Analyser.knobs | {
        "detector": Knob("[:SENSe]:DETector:TRACe[:FUNCtion]", "POS", "AVERage POSitive SAMPle"),
        "average": Knob("[:SENSe]:AVERage:TYPE", "LOGP", "LOGPower POWer VOLTage"),
    }
    _old_trace, _sweep_ends = "", 0.0

    def actions(self) -> dict[str, Action]:
        return super().actions() | {INITIATE: self._start_sweep, TRACE: self._trace}

    def _start_sweep(self, _: str) -> None:
        self._old_trace = self._trace("")
        self._sweep_ends = monotonic() + self.state["sweep"]
        self.initiate()

    def _trace(self, _: str) -> str:
        if monotonic() < self._sweep_ends:
            return self._old_trace
        return self.text_trace() + ",\0"


class Rigol(FixedTrace):
    identity = "Rigol Technologies,DSA875,EMULATED,00.01.18.00.02"
    knobs: ClassVar = Analyser.knobs | {
        "reference": Knob(":DISPlay:WINdow:TRACe:Y[:SCALe]:RLEVel", 0.0, (-100, 20)),
        "detector": Knob("[:SENSe]:DETector[:FUNCtion]", "POS", "POSitive RMS SAMPle VAVerage"),
    }

    def actions(self) -> dict[str, Action]:
        return super().actions() | {":STATus:OPERation:CONDition?": lambda _: "0"}

    def text_trace(self) -> str:
        text = ",".join(f" {level:e}" for level in self.levels())
        return f"#9{len(text):09d}{text}"


emulator.register(KeysightXSettings, lambda _, scene: KeysightX(scene.read_watts))
emulator.register(RsFswSettings, lambda _, scene: RsFsw(scene.read_watts))
emulator.register(SiglentSettings, lambda table, scene: Siglent(scene.read_watts, table.points))
emulator.register(RigolSettings, lambda table, scene: Rigol(scene.read_watts, table.points))
