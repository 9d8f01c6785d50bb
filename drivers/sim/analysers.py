"""Emulators of spectrum analysers, with the defaults that make a careless reading wrong."""

import math
import struct
from collections.abc import Callable
from functools import partial
from statistics import fmean, geometric_mean
from typing import ClassVar

from ..meters.instruments import KeysightXSettings, RsFswSettings
from ..units import dbm_to_watts
from .registry import emulator
from .scpi import Action, Knob, RefusalError
from .sensors import CONTINUOUS, DATA_FORMAT, INITIATE, TRIGGER_SOURCE, Measuring

SAMPLES_PER_POINT = 2  # the fewest with which detectors and averages differ
FRESH_POINTS = 32  # a longer trace repeats these, to keep the emulator quick
HERTZ = (1, 1e12)
RBW = "[:SENSe]:BANDwidth|BWIDth[:RESolution]"
TRACE = ":TRACe[:DATA]?"
MIXER_LIMIT_DBM = 0.0  # after the attenuator: it clips here, and only a status bit says so
ALIGN_EVERY, ALIGN_S = 500, 20.0  # sweeps, and the pause; made up, as no real figures were found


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
    """A swept analyser with one trace."""

    signed = ""
    knobs: ClassVar = {
        "continuous": Knob(CONTINUOUS, True),
        "centre": Knob("[:SENSe]:FREQuency:CENTer", 0.75e9, HERTZ),
        "span": Knob("[:SENSe]:FREQuency:SPAN", 1.5e9, (0, 1e12)),
        "rbw": Knob(RBW, 1e6, (1, 10e6)),
        "vbw": Knob("[:SENSe]:BANDwidth|BWIDth:VIDeo", 1e6, (1, 50e6)),
        "sweep": Knob("[:SENSe]:SWEep:TIME", 0.05, (1e-6, 6000)),
        "attenuation": Knob("[:SENSe]:POWer[:RF]:ATTenuation", 10.0, (0, 80)),
        "preamplifier": Knob("[:SENSe]:POWer[:RF]:GAIN[:STATe]", False),
        "offset": Knob(":DISPlay:WINDow:TRACe:Y[:SCALe]:RLEVel:OFFSet", 0.0, (-300, 300), (30,)),
        "shift": Knob("[:SENSe]:FREQuency:OFFSet", 0.0, (-1e11, 1e11)),
        "mode": Knob("[:DISPlay][:WINDow]:TRACe:MODE|TYPE", "WRIT", "WRITe MAXHold"),
        "unit": Knob(":UNIT:POWer", "DBM", "DBM W"),
        "format": DATA_FORMAT._replace(allowed="ASCii REAL,32 REAL,64"),
        "byte_order": Knob(":FORMat:BORDer", "NORM", "NORMal SWAPped"),
    }
    normal_order = "<"
    overload_register, overload_bit = "", 0
    _condition = _event = 0

    def actions(self) -> dict[str, Action]:
        status: dict[str, Action] = {
            f"{self.overload_register}:CONDition?": lambda _: str(self._condition),
            f"{self.overload_register}[:EVENt]?": self._pop_event,
        }
        return (status if self.overload_register else {}) | {
            INITIATE: self.initiate,
            TRACE: lambda _: self.binary(self.levels()) or self.text_trace(),
            "[:SENSe]:FREQuency:STARt?": lambda _: self._edge(-1),
            "[:SENSe]:FREQuency:STOP?": lambda _: self._edge(+1),
        }

    def points(self) -> int:
        """The length of its trace."""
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

    def acquire(self) -> None:
        if not self.overload_register:
            super().acquire()
            return
        trace, limit = self.measure(), dbm_to_watts(MIXER_LIMIT_DBM + self.state["attenuation"])
        if self._overloaded:
            limit, self._overloaded = max(trace) / 2, False
        condition = (max(trace) > limit) << self.overload_bit
        self._event |= condition & ~self._condition  # only its beginning is an event
        self._condition, self.result = condition, [min(watts, limit) for watts in trace]

    def _pop_event(self, _: str) -> str:
        event, self._event = self._event, 0
        return str(event)

    def measures_channel(self) -> bool:
        """Whether it measures channel power."""
        return False

    def initiate(self, _: str = "") -> None:
        """In continuous mode there is no refusal, and no telling when the sweep began."""
        if not (self.state["continuous"] and self.result):
            self.acquire()

    def stored(self) -> list[float]:
        return self.result or [1e-15] * self.points()

    def levels(self) -> list[float]:
        """The stored trace, as it is shown."""
        return [self.level(watts) for watts in self.stored()]

    def text_trace(self) -> str:
        """The stored trace, as it is sent in text."""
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
        """The level of the stored trace's mean power."""
        return self.level(
            self.stored()[0] if len(set(self.stored())) == 1 else fmean(self.stored())
        )


class KeysightX(Analyser):
    """Its input settings outlast a preset, and it pauses now and then to align itself."""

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
        "channel_detector": Knob("[:SENSe]:CHPower:DETector", "AVER", "AVERage POSitive"),
        "channel_mode": Knob(":TRACe:CHPower:TYPE", "WRIT", "WRITe MAXHold"),
        "gain": Knob("[:SENSe]:CORRection:SA[:RF]:GAIN", 0.0, (-120, 120), (-10, 20), kept=True),
        "correction": Knob("[:SENSe]:CORRection:CSET:ALL[:STATe]", False, kept=True),
        "calibrator": Knob("[:SENSe]:FEED:AREFerence", "OFF", "OFF REF50 REF4800", kept=True),
        "alignment": Knob(":CALibration:AUTO", "ON", "ON LIGHt PARTial OFF", kept=True),
    }
    overload_register, overload_bit = ":STATus:QUEStionable:INTegrity", 4
    _sweeps = 0

    def measure(self) -> list[float]:
        self._sweeps += self.state["alignment"] in ("ON", "LIGH")
        if self._sweeps == ALIGN_EVERY:
            self._sweeps, self.busy_s = 0, ALIGN_S
        return super().measure() if self.state["calibrator"] == "OFF" else [1e-15] * self.points()

    def offset_db(self) -> float:
        return super().offset_db() - float(self.state["gain"])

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
    """Its results come from marker functions, which have to be switched on."""

    overload_register, overload_bit = ":STATus:QUEStionable:POWer", 2
    identity = "Rohde&Schwarz,FSW-43,1331.5003K43/000000,6.20SP1"
    knobs: ClassVar = Analyser.knobs | {
        "attenuation": Knob(":INPut:ATTenuation", 10.0, (0, 80)),
        "preamplifier": Knob(":INPut:GAIN:STATe", False),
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


emulator.register(KeysightXSettings, lambda _, scene: KeysightX(scene.read_watts))
emulator.register(RsFswSettings, lambda _, scene: RsFsw(scene.read_watts))
