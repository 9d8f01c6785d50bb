"""Emulators of Siglent's and Rigol's analysers, whose *RST may recall a user's own preset."""

from collections.abc import Iterable
from time import monotonic
from typing import ClassVar

from ..links.templates import is_query
from ..meters.instruments import RigolSettings, SiglentSettings
from .analysers import TRACE, Analyser
from .registry import emulator
from .scpi import Action, Knob
from .sensors import INITIATE, TRIGGER_SOURCE, Signal

RIGOL_TOP_HZ = {"DSA815": 1.5e9, "DSA832": 3.2e9, "DSA875": 7.5e9}
RIGOL_SOCKET = 5555
RIGOL_RESET_S = 0.02  # a real one takes seconds


class FixedTrace(Analyser):
    """An analyser whose model fixes the length of its trace."""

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
        "unit": Analyser.knobs["unit"]._replace(kept=True),
        "offset": Analyser.knobs["offset"]._replace(kept=True),
        "trigger": TRIGGER_SOURCE._replace(allowed="IMMediate VIDeo EXTernal"),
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
    """It clamps a frequency in silence, and its own socket hangs after a query that it lacks."""

    identity = "Rigol Technologies,DSA875,EMULATED,00.01.18.00.02"
    knobs: ClassVar = Analyser.knobs | {
        "reference": Knob(":DISPlay:WINdow:TRACe:Y[:SCALe]:RLEVel", 0.0, (-100, 20)),
        "detector": Knob("[:SENSe]:DETector[:FUNCtion]", "POS", "POSitive RMS SAMPle VAVerage"),
        "trigger": TRIGGER_SOURCE._replace(allowed="IMMediate VIDeo EXTernal", kept=True),
        "offset": Knob(
            ":DISPlay:WINdow:TRACe:Y[:SCALe]:RLEVel:OFFSet", 0.0, (-300, 300), (30,), True
        ),
    }
    reset_s, _top_hz, _hung = RIGOL_RESET_S, float("inf"), False

    def pose_as(self, model: str | None, setup: Iterable[str]) -> None:
        super().pose_as(model, setup)
        self._top_hz = RIGOL_TOP_HZ.get((model or "").upper()[:6], self._top_hz)

    def reset(self) -> None:
        super().reset()
        self.busy_s = self.reset_s

    def restart(self) -> None:
        super().restart()
        self._hung, self.busy_s = False, 0.0

    def changed(self, name: str) -> None:
        super().changed(name)
        self.state["centre"] = min(self.state["centre"], self._top_hz)

    def initiate(self, _: str = "") -> None:
        if self.state["trigger"] == "IMM":
            super().initiate()

    def answer(self, line: bytes) -> bytes:
        reply = b"" if self._hung else super().answer(line)
        self._hung |= self.port == RIGOL_SOCKET and is_query(line.decode("latin-1")) and not reply
        return reply

    def actions(self) -> dict[str, Action]:
        return super().actions() | {":STATus:OPERation:CONDition?": lambda _: "0"}

    def text_trace(self) -> str:
        text = ",".join(f" {level:e}" for level in self.levels())
        return f"#9{len(text):09d}{text}"


emulator.register(SiglentSettings, lambda table, scene: Siglent(scene.read_watts, table.points))
emulator.register(RigolSettings, lambda table, scene: Rigol(scene.read_watts, table.points))
