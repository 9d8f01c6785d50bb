"""Emulators of Keysight's, R&S's and Copper Mountain's network analysers."""

from collections.abc import Mapping
from functools import partial
from typing import ClassVar

import numpy as np

from ...meters.vna.families import CopperMountainSettings, EnaSettings, PnaSettings, ZnbSettings
from ..registry import emulator
from ..scpi import Action, Knob, RefusalError
from .scpi import DE_EMBEDDING, KNOBS, VnaDevice

LEAST_S21 = 1e-10  # what a trace that has not been swept shows, in dB
OFFSETS = {  # R&S's, of ports 1 and 2
    "offset": ":SOURce:POWer[:LEVel][:IMMediate]:OFFSet",
    "offset_2": ":SOURce:POW2[:LEVel][:IMMediate]:OFFSet",
}


def _words(argument: str) -> list[str]:
    return [word.strip("\"' ") for word in argument.split(",")]


class NamedTraces(VnaDevice):
    """An analyser on which a trace is created, selected and deleted by name."""

    quote: str

    def actions(self) -> dict[str, Action]:
        return super().actions() | {
            ":CALCulate:PARameter:DELete:ALL": lambda _: self.traces.clear(),
            ":CALCulate:PARameter:DELete": self._delete,
            ":CALCulate:PARameter:SELect": self._select,
            ":CALCulate:PARameter:SELect?": lambda _: self.quote + self.selected + self.quote,
            ":CALCulate:PARameter:CATalog[:EXTended]?": self._catalogue,
            ":CALCulate:DATA?": lambda _: self.block(self.trace()),
            ":DISPlay:WINDow[:STATe]": lambda _: None,
            ":DISPlay[:WINDow]:TRACe|TRAC2:FEED|EFEed": lambda _: None,
        }

    def define(self, argument: str) -> None:
        """Create a trace, without selecting it."""
        name, parameter = _words(argument)
        if name in self.traces:
            raise RefusalError(110, "Duplicate measurement name")
        self.traces[name] = parameter.upper()

    def modify(self, argument: str) -> None:
        """Give another parameter to the trace that is named, or else to the selected one."""
        *_, name, parameter = self.selected, *_words(argument)
        self._select(name)
        self.traces[name] = parameter.upper()

    def _catalogue(self, _: str) -> str:
        return self.quote + ",".join(map(",".join, self.traces.items())) + self.quote

    def _select(self, argument: str) -> None:
        if (name := _words(argument)[0]) not in self.traces:
            raise RefusalError(106, "Requested measurement not found")
        self.selected = name

    def _delete(self, argument: str) -> None:
        self.traces.pop(_words(argument)[0], None)


class Pna(NamedTraces):
    """Sweeps when its sweep mode is set to single, and then holds."""

    identity = "Keysight Technologies,N5227B,MY00000000,A.15.20.08"
    quote = '"'
    calibration = '"No Calset Selected"'
    knobs: ClassVar[Mapping[str, Knob]] = KNOBS | {
        "mode": Knob("[:SENSe]:SWEep:MODE", "CONT", "HOLD CONTinuous GROups SINGle"),
        "averaging_mode": Knob("[:SENSe]:AVERage:MODE", "SWE", "POINt SWEep"),
        "trigger": Knob(":TRIGger[:SEQuence]:SOURce", "IMM", "IMMediate EXTernal MANual"),
        "coupled": Knob(":SOURce:POWer:COUPle", True),
        "slope": Knob(":SOURce:POWer[:LEVel]:SLOPe:STATe", False),
        "source_correction": Knob(":SOURce:POWer:CORRection[:STATe]", False),
        "port_1": Knob(":SOURce:POWer:MODE", "AUTO", "AUTO ON OFF"),
        "port_2": Knob(":SOURce:POW2:MODE", "AUTO", "AUTO ON OFF"),
        "offset_mode": Knob("[:SENSe]:FOM[:STATe]", False),
        **DE_EMBEDDING,
    }

    def actions(self) -> dict[str, Action]:
        return super().actions() | {
            ":CALCulate:PARameter[:DEFine]:EXTended": self.define,
            ":CALCulate:PARameter:MODify:EXTended": self.modify,
            ":FORMat[:DATA]?": lambda _: self.data_format.replace("ASC", "ASC,0"),
            "[:SENSe]:CORRection:CSET:ACTivate?": lambda _: self.calibration,
            ":SYSTem:ACTive:CHANnel?": lambda _: "+1",
            ":SYSTem:CAPability:HARDware:PORTs:COUNt?": lambda _: "+2",
            ":DISPlay:WINDow:CATalog?": lambda _: '"1"',
        }

    def changed(self, name: str) -> None:
        super().changed(name)
        if name == "mode" and self.state["mode"] == "SING" and self.state["trigger"] == "IMM":
            self.sweep()
            self.state["mode"] = "HOLD"


class Znb(NamedTraces):
    """Takes INIT only when it is not sweeping continuously."""

    identity = "Rohde-Schwarz,ZNB20-2Port,1311601062100000,3.45"
    quote, signed = "'", ""
    knobs: ClassVar[Mapping[str, Knob]] = KNOBS | {
        "continuous": Knob(":INITiate:CONTinuous[:ALL]", True),
        "sweeps": Knob("[:SENSe]:SWEep:COUNt", 1, (1, 100_000), (10,)),
        "trigger": Knob(":TRIGger[:SEQuence]:SOURce", "IMM", "IMMediate EXTernal MANual"),
        "slope": Knob(":SOURce:POWer[:LEVel][:IMMediate]:SLOPe", 0.0, (-40, 40), (1,)),
        "offset": Knob(OFFSETS["offset"], 0.0, (-300, 300), (20,)),
        "offset_2": Knob(OFFSETS["offset_2"], 0.0, (-300, 300)),
        "port_2": Knob(":SOURce:POW2:PERManent[:STATe]", False),
        "conversion": Knob("[:SENSe]:FREQuency:CONVersion", "FUND", "FUNDamental ARBitrary"),
        "source_correction": Knob(":SOURce:POWer:CORRection:STATe", False),
    }

    def actions(self) -> dict[str, Action]:
        return super().actions() | {
            ":CALCulate:PARameter:SDEFine": self.define,
            ":CALCulate:PARameter:MEASure": self.modify,
            ":INITiate[:IMMediate]": self._initiate,
            **{header: partial(self._set_offset, name) for name, header in OFFSETS.items()},
            **{f"{header}?": partial(self._offset, name) for name, header in OFFSETS.items()},
            ":FORMat[:DATA]?": lambda _: self.data_format.replace("ASC", "ASC,0"),
            ":INSTrument:NSELect?": lambda _: "1",
        }

    def level_dbm(self) -> float:
        replaced_dbm = self.state["level"] if self.state.get("offset kind") == "ONLY" else 0
        return float(super().level_dbm() + self.state["offset"] - replaced_dbm)

    def _set_offset(self, name: str, argument: str) -> None:
        offset, kind = _words(argument)
        self.state[f"{name} kind"] = kind.upper()[:4]
        self.store(name, offset)

    def _offset(self, name: str, _: str) -> str:
        return f"{self.number(self.state[name])},{self.state.get(f'{name} kind', 'CPAD')}"

    def _initiate(self, _: str) -> None:
        if self.state["continuous"]:
            raise RefusalError(-213, "Init ignored")
        if self.state["trigger"] == "IMM":
            self.sweep()


class Ena(VnaDevice):
    """Sweeps on TRIG:SING, if it is waiting for a trigger from the bus."""

    identity = "Agilent Technologies,E5071C,MY00000000,B.13.10"
    length_digits = 6
    widths: ClassVar[Mapping[str, int]] = {"ASC": 0, "REAL32": 4, "REAL": 8}
    knobs: ClassVar[Mapping[str, Knob]] = KNOBS | {
        "points": Knob("[:SENSe]:SWEep:POINts", 201, (2, 1601)),
        "type": Knob("[:SENSe]:SWEep:TYPE", "LIN", "LINear LOGarithmic POWer"),
        "continuous": Knob(":INITiate:CONTinuous", True),
        "trigger": Knob(":TRIGger[:SEQuence]:SOURce", "INT", "INTernal EXTernal MANual BUS"),
        "point_trigger": Knob(":TRIGger[:SEQuence]:POINt", False),
        "count": Knob(":CALCulate:PARameter:COUNt", 1, (1, 16)),
        "parameter": Knob(":CALCulate:PARameter:DEFine", "S11", "S11 S21 S12 S22 S31 S41"),
        "shown": Knob(":CALCulate[:SELected]:FORMat", "MLOG", "MLOGarithmic POLar"),
        "windows": Knob(":DISPlay:SPLit", "D1", "D1 D12 D1_2"),
        "coupled": Knob(":SOURce:POWer:PORT:COUPle", True),
        "slope": Knob(":SOURce:POWer[:LEVel]:SLOPe:STATe", False),
        **DE_EMBEDDING,
        "source_correction": Knob(":SOURce:POWer:PORT:CORRection[:STATe]", False),
    }

    def actions(self) -> dict[str, Action]:
        return super().actions() | {
            ":CALCulate:PARameter:SELect": lambda _: None,
            ":CALCulate[:SELected]:DATA:SDATa?": lambda _: self.block(self.trace()),
            ":CALCulate[:SELected]:DATA:FDATa?": self._as_shown,
            ":CALCulate2|CALCulate3|CALCulate4:PARameter:COUNt?": lambda _: "+1",
            ":SOURce|SOURce2|SOURce3|SOURce4:POWer:ATTenuation?": lambda _: "+0",
            ":TRIGger[:SEQuence]:SINGle": self._trigger,
        }

    def changed(self, name: str) -> None:
        super().changed(name)
        self.traces[self.selected] = self.state["parameter"]

    def _as_shown(self, _: str) -> str:
        values = self.trace()
        if self.state["shown"] == "MLOG":
            values = 20 * np.log10(np.abs(values) + LEAST_S21) + 0j
        return self.block(values)

    def _trigger(self, _: str) -> None:
        if self.state["trigger"] != "BUS" or not self.state["continuous"]:
            raise RefusalError(-211, "Trigger ignored")
        if not self.state["point_trigger"]:
            self.sweep()


class CopperMountain(Ena):
    """Follows the ENA's commands."""

    identity = "CMT, C4209, 00000000, 22.4.1/2"
    signed = ""
    knobs: ClassVar[Mapping[str, Knob]] = {
        **Ena.knobs,
        "points": Knob("[:SENSe]:SWEep:POINts", 201, (2, 500_001)),
        "windows": Knob(":DISPlay:SPLit", 1, (1, 16)),
    }

    def actions(self) -> dict[str, Action]:
        return super().actions() | {
            ":SERVice:CHANnel:ACTive|COUNt?": lambda _: "1",
            ":SERVice:CHANnel:TRACe:ACTive?": lambda _: "1",
            ":DISPlay:WINDow:ACTivate": lambda _: None,
        }


emulator.register(PnaSettings, Pna)
emulator.register(ZnbSettings, Znb)
emulator.register(EnaSettings, Ena)
emulator.register(CopperMountainSettings, CopperMountain)
