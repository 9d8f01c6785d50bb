"""Emulators of signal generators, which keep whatever their last user set."""

import math
from typing import ClassVar

from ..sources import KeysightGeneratorSettings, RsGeneratorSettings
from .ideal import SimSource
from .registry import emulator, instant
from .scpi import Knob, ScpiDevice

POWER = "[:SOURce]:POWer[:LEVel][:IMMediate]"
FREQUENCY = "[:SOURce]:FREQuency"
DBUV_AT_0_DBM = 107
# Made-up sizes: each only has to spoil a reading.
CORRECTION_DB, REFERENCE_DBM, SPOILT_CARRIER_DB = 3.0, -20.0, -10.0
MODULATIONS = {"pulse": "PULM", "iq": "IQ", "am": "AM", "fm": "FM", "pm": "PM"}


class Generator(ScpiDevice):
    """`highest_dbm` is the most that its connector has ever carried."""

    knobs: ClassVar = {
        "frequency": Knob(f"{FREQUENCY}[:CW|FIXed]", 1e9, (9e3, 1e12), untidy=(433e6,)),
        "mode": Knob(f"{FREQUENCY}:MODE", "CW", "CW FIXed SWEep LIST"),
        "shift": Knob(f"{FREQUENCY}:OFFSet", 0.0, (-1e11, 1e11), untidy=(70e6,)),
        "multiplier": Knob(f"{FREQUENCY}:MULTiplier", 1.0, (1, 1000), untidy=(4,)),
        "level": Knob(f"{POWER}[:AMPLitude]", -30.0, (-145, 30), untidy=(-50,)),
        "offset": Knob(f"{POWER}:OFFSet", 0.0, (-100, 100), untidy=(-30, -12)),
        "level_mode": Knob("[:SOURce]:POWer:MODE", "FIX", "FIXed CW SWEep LIST"),
        "unit": Knob(":UNIT:POWer", "DBM", "DBM DBUV"),
        "correction": Knob("[:SOURce]:CORRection[:STATe]", False),
        "pulse": Knob("[:SOURce]:PULM:STATe", False),
        "output": Knob(":OUTPut[:STATe]", False),
    }

    def __init__(self, source: SimSource) -> None:
        self._source, self.highest_dbm = source, -math.inf
        super().__init__()

    @property
    def connector_dbm(self) -> float:
        """The level at the output while that is on."""
        state = self.state
        shown = state["level"] - DBUV_AT_0_DBM * (state["unit"] == "DBUV")
        shown += REFERENCE_DBM * state.get("relative", False)
        return float(shown - state["offset"] + CORRECTION_DB * state["correction"])

    def modulates(self) -> bool:
        """Whether any modulation reaches the output."""
        return any(self.state.get(name) for name in MODULATIONS)

    def changed(self, name: str) -> None:
        state = self.state
        if name == "offset":  # it moves the level that is shown, and not the output's
            state["level"] += state["offset"] - self._offset_db
        self._offset_db: float = state["offset"]
        steady = {state["mode"], state["level_mode"]} <= {"CW", "FIX"} and not self.modulates()
        tuned = (state["shift"], state["multiplier"]) == (0, 1) and not state.get("relative_hz")
        self._source.level_dbm = self.connector_dbm + SPOILT_CARRIER_DB * (not (steady and tuned))
        self._source.set_output(state["output"])
        if state["output"]:
            self.highest_dbm = max(self.highest_dbm, self.connector_dbm)


class KeysightGenerator(Generator):
    """One switch passes or blocks every modulation."""

    identity = "Agilent Technologies, N5183B, EMULATED, B.01.96"
    options = '"540"'
    knobs: ClassVar = Generator.knobs | {
        "modulation": Knob(":OUTPut:MODulation[:STATe]", True),
        "relative": Knob("[:SOURce]:POWer:REFerence:STATe", False),
        "relative_hz": Knob(f"{FREQUENCY}:REFerence:STATe", False),
    }
    untidy_conditions = ((514, "Reference Oven Cold"),)

    def modulates(self) -> bool:
        return bool(self.state["modulation"]) and super().modulates()


class RsGenerator(Generator):
    """Each modulation has a switch of its own."""

    identity = "Rohde&Schwarz,SMW200A,1412.0000K02/000000,04.30.005.29 SP2"
    signed = ""
    knobs: ClassVar = (
        Generator.knobs
        | {name: Knob(f"[:SOURce]:{word}:STATe", False) for name, word in MODULATIONS.items()}
        | {"modulation": Knob("[:SOURce]:MODulation[:ALL][:STATe]", False)}
    )

    def changed(self, name: str) -> None:
        if name == "modulation" and not self.state[name]:
            self.state |= dict.fromkeys(MODULATIONS, False)
        super().changed(name)


emulator.register(KeysightGeneratorSettings, lambda *both: KeysightGenerator(instant(*both)))
emulator.register(RsGeneratorSettings, lambda *both: RsGenerator(instant(*both)))
