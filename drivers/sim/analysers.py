"""Emulators of spectrum analysers, with the defaults that make a careless reading wrong."""

import math
from statistics import fmean, geometric_mean
from time import monotonic
from typing import ClassVar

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


AVERAGES = {"RMS": fmean, "POW": fmean, "LOG": _mean_of_decibels, "LOGP": _mean_of_decibels}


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
        "format": DATA_FORMAT,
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
            detect = AVERAGES.get(self.state.get("average", ""), _mean_of_volts)
        else:
            detect = {"RMS": fmean, "VAV": _mean_of_volts}.get(detector, max)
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

    def levels(self, form: str) -> list[str]:
        texts = {watts: format(self.level(watts), form) for watts in set(self.stored())}
        return [texts[watts] for watts in self.stored()]

    def mean_level(self) -> float:
        return self.level(
            self.stored()[0] if len(set(self.stored())) == 1 else fmean(self.stored())
        )


class KeysightX(Analyser):
    identity = "Keysight Technologies,N9020A,EMULATED,A.13.07"
    signed = "+"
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
        return {
            ":CONFigure:SANalyzer": lambda _: self._configure(channel=False),
            ":CONFigure:CHPower": lambda _: self._configure(channel=True),
            INITIATE: self.initiate,
            TRACE: lambda _: ",".join(self.levels(".5E")),
            ":READ:SANalyzer?": lambda _: self._pairs(self.acquire()),
            ":FETCh:SANalyzer?": self._pairs,
            ":READ:CHPower?": lambda _: self._channel_power(self.acquire()),
            ":FETCh:CHPower?": self._channel_power,
            ":FETCh:CHPower:CHPower?": lambda _: self._channel_power().split(",")[0],
        }

    def measures_channel(self) -> bool:
        return bool(self.state.get("channel"))

    def _configure(self, channel: bool) -> None:
        kept = {name: self.state[name] for name in ("centre", "continuous")}
        self.reset()
        self.state |= kept | {"channel": channel}
        if channel:
            self.state |= {"detector": "AVER", "average": "RMS"}

    def _pairs(self, _: object) -> str:
        step_s = self.state["sweep"] / self.points()
        return ",".join(f"{k * step_s:.9E}, {y}" for k, y in enumerate(self.levels(".5E")))

    def _channel_power(self, _: object = None) -> str:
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
        return {
            INITIATE: self.initiate,
            TRACE: lambda _: ",".join(self.levels(".9E")),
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
        return {INITIATE: self._start_sweep, TRACE: self._trace}

    def _start_sweep(self, _: str) -> None:
        self._old_trace = self._trace("")
        self._sweep_ends = monotonic() + self.state["sweep"]
        self.initiate()

    def _trace(self, _: str) -> str:
        if monotonic() < self._sweep_ends:
            return self._old_trace
        return ",".join(self.levels(".9e")) + ",\0"


class Rigol(FixedTrace):
    identity = "Rigol Technologies,DSA875,EMULATED,00.01.18.00.02"
    knobs: ClassVar = Analyser.knobs | {
        "reference": Knob(":DISPlay:WINdow:TRACe:Y[:SCALe]:RLEVel", 0.0, (-100, 20)),
        "detector": Knob("[:SENSe]:DETector[:FUNCtion]", "POS", "POSitive RMS SAMPle VAVerage"),
    }

    def actions(self) -> dict[str, Action]:
        return {
            INITIATE: self.initiate,
            TRACE: self._block,
            ":STATus:OPERation:CONDition?": lambda _: "0",
        }

    def _block(self, _: str) -> str:
        text = ",".join(f" {level}" for level in self.levels(".6e"))
        return f"#9{len(text):09d}{text}"
