"""What SCPI network analysers share: a source, a sweep that must be started, and stored traces."""

from collections.abc import Mapping
from random import Random
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from ...meters.vna.scpi import ScpiVnaSettings
from ..scene import Scene
from ..scpi import Action, Knob, RefusalError, ScpiDevice, spells
from .ports import SimVna

HERTZ = (9e3, 1.1e12)
CROSS_POLAR = ("S31", "S41")  # through the probe's second port
REFLECTION = 0.1  # what every other parameter but S21 reads
KNOBS = {
    "output": Knob(":OUTPut[:STATe]", True),  # so a preset switches the RF on
    "level": Knob(":SOURce:POWer[:LEVel][:IMMediate][:AMPLitude]", 0.0, (-90, 20), (15,)),
    "start": Knob("[:SENSe]:FREQuency:STARt", 10e6, HERTZ, (15e9,)),
    "stop": Knob("[:SENSe]:FREQuency:STOP", 20e9, HERTZ),
    "cw": Knob("[:SENSe]:FREQuency:CW|FIXed", 1e9, HERTZ),
    "points": Knob("[:SENSe]:SWEep:POINts", 201, (1, 100_001), (11, 1601)),
    "type": Knob("[:SENSe]:SWEep:TYPE", "LIN", "LINear LOGarithmic POWer CW POINt"),
    "time": Knob("[:SENSe]:SWEep:TIME", 0.01, (0, 1e5)),
    "auto_time": Knob("[:SENSe]:SWEep:TIME:AUTO", True),
    "bandwidth": Knob("[:SENSe]:BANDwidth|BWIDth[:RESolution]", 10e3, (1, 1e6)),
    "averaging": Knob("[:SENSe]:AVERage[:STATe]", False),
    "averages": Knob("[:SENSe]:AVERage:COUNt", 16, (1, 65536)),
    "correction": Knob("[:SENSe]:CORRection[:STATe]", False),
    "byte_order": Knob(":FORMat:BORDer", "NORM", "NORMal SWAPped"),
}
DE_EMBEDDING = {
    "extension": Knob("[:SENSe]:CORRection:EXTension[:STATe]", False),
    "fixture": Knob(":CALCulate:FSIMulator:STATe", False),
}
DE_EMBEDDED = 1.5j  # a made-up factor on S21, while either is on
POWER_SWEEP_TOP_DBM = 10.0
# Made-up sizes of what a power slope and a source power calibration add. Each maker spells them
# differently.
RAISED_DB = {"slope": 3.0, "source_correction": 6.0}


class VnaDevice(ScpiDevice):
    """Its traces change only in a sweep, so a client that starts none reads an old beam."""

    widths: ClassVar[Mapping[str, int]] = {"ASC": 0, "REAL,32": 4, "REAL,64": 8}  # bytes a number
    length_digits = 1  # at the least, in the header of a block

    def __init__(self, settings: ScpiVnaSettings, scene: Scene) -> None:
        self._ports = SimVna(settings, scene)
        self.highest_dbm = -np.inf  # that its source has given in a sweep
        self.reverse_sweeps = 0  # in which port 2 drove the array's output
        self.faults: list[tuple[int, str]] = []  # of its hardware, which every sweep reports
        self._s21: NDArray[np.complex128]
        self._sweeps: int  # in its average
        super().__init__()

    def actions(self) -> dict[str, Action]:
        return {
            ":FORMat[:DATA]": self._set_format,
            ":FORMat[:DATA]?": lambda _: self.data_format,
            "[:SENSe]:AVERage:CLEar": lambda _: self._forget(),
            "[:SENSe]:FREQuency:DATA?": lambda _: self.block(self.frequencies_hz()),
        }

    def reset(self) -> None:
        self.traces, self.selected = {"CH1_S11_1": "S11"}, "CH1_S11_1"
        self.data_format, self._overloaded = "ASC", False
        super().reset()

    def make_untidy(self, random: Random) -> None:
        self.traces[self.selected] = random.choice(["S11", "S12"])
        self.data_format = random.choice(list(self.widths))
        super().make_untidy(random)

    def changed(self, name: str) -> None:
        state = self.state
        if name in ("start", "stop"):  # each pushes the other along
            state["start"], state["stop"] = (
                min(state["start"], state[name]),
                max(state["stop"], state[name]),
            )
        if name in ("", "start", "stop", "cw", "points", "type"):
            self._forget()
        self._ports.level_dbm = self.level_dbm()
        self._ports.set_output(state["output"] and state.get("port_1") != "OFF")

    def overload(self) -> bool:
        self._overloaded = True
        return True

    def level_dbm(self) -> float:
        """What port 1 gives when the RF is on."""
        level = POWER_SWEEP_TOP_DBM if self.state["type"] == "POW" else self.state["level"]
        return float(level + sum(db for name, db in RAISED_DB.items() if self.state[name]))

    def frequencies_hz(self) -> NDArray[np.float64]:
        """Those of the present sweep."""
        state = self.state
        if state["type"] not in ("LIN", "LOG"):
            return np.full(int(state["points"]), state["cw"])
        spaced = np.linspace if state["type"] == "LIN" else np.geomspace
        return np.asarray(spaced(state["start"], state["stop"], int(state["points"])))

    def sweep(self) -> None:
        """Measure once."""
        self._ports.select_port(self.traces.get(self.selected) in CROSS_POLAR)
        state, s21 = self.state, self._ports.sweep(self.frequencies_hz())
        s21 *= DE_EMBEDDED if any(map(state.get, DE_EMBEDDING)) else 1
        self._sweeps = min(self._sweeps + 1, state["averages"]) if state["averaging"] else 1
        self._s21 = self._s21 + (s21 - self._s21) / self._sweeps if self._sweeps > 1 else s21
        if state["output"]:
            self.highest_dbm = max(self.highest_dbm, self.level_dbm())
            self.reverse_sweeps += state["correction"] or "S12" in self.traces.values()
        for fault in self.faults:
            self.complain(*fault)
        if self._overloaded:
            self._overloaded = False
            self.complain(1, "Receiver overload")

    def trace(self) -> NDArray[np.complex128]:
        """The selected trace's values."""
        if self.selected not in self.traces:
            raise RefusalError(103, "CALC measurement selection set to none")
        is_through = self.traces[self.selected] in ("S21", *CROSS_POLAR)
        return self._s21 if is_through else 0 * self._s21 + REFLECTION

    def block(self, values: NDArray[np.inexact]) -> str:
        """Numbers in the present format; a complex one is its real and its imaginary part."""
        numbers = values.view(np.float64)
        if not (width := self.widths[self.data_format]):
            return ",".join(["%+.9E"] * len(numbers)) % tuple(numbers.tolist())
        order = "<" if self.state["byte_order"] == "SWAP" else ">"
        data = numbers.astype(f"{order}f{width}").tobytes().decode("latin-1")
        length = str(len(data)).zfill(self.length_digits)
        return f"#{len(length)}{length}{data}"

    def _forget(self) -> None:
        self._s21, self._sweeps = np.zeros(int(self.state["points"]), np.complex128), 0

    def _set_format(self, argument: str) -> None:
        chosen = argument.upper().replace(" ", "")
        chosen = "ASC" if spells("ASCii", chosen.removesuffix(",0")) else chosen
        if chosen not in self.widths:
            raise RefusalError(-224, "Illegal parameter value")
        self.data_format = chosen
