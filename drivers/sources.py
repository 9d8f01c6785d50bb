"""Signal generators."""

import math
import re
from typing import ClassVar, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from .errors import InstrumentError, UnsafeError
from .links.scpi import NUMBER, ModelSettings, Scpi, ScpiDriver
from .links.state import State
from .links.templates import frequency_values
from .logs import get_logger
from .settings import Carrier, InstrumentSettings, Level, PythonSettings

logger = get_logger(__name__)


class LevelSettings(InstrumentSettings):
    """What the table of everything that makes RF has."""

    transmits = True

    level_dbm: Level = Field(description="The output level.", examples=[-20.0])
    max_level_dbm: Level = Field(
        default=0.0,
        description="The highest level that the bench can take. A higher one is refused.",
    )

    @model_validator(mode="after")
    def _check_level(self) -> Self:
        if self.level_dbm > self.max_level_dbm:
            raise ValueError(
                f"level_dbm = {self.level_dbm:g} is above max_level_dbm = {self.max_level_dbm:g}: "
                "lower it, or raise the limit if the bench can take it"
            )
        return self


class SourceSettings(LevelSettings):
    """The table of a signal generator."""

    frequency_hz: Carrier | None = Field(
        default=None,
        description="The frequency at the source, if a converter makes it differ from the array's.",
        examples=["3 GHz"],
    )


class SimSourceSettings(SourceSettings):
    """The simulated channel's source."""

    driver: Literal["sim"] = Field(default="sim", description="a simulated generator")
    level_dbm: Level = Field(default=-20.0, description="The output level.")


class PythonSourceSettings(PythonSettings, SourceSettings):
    """A lab's own source."""

    driver: Literal["python"] = Field(default="python", description="a source driver of your own")


class Commands(NamedTuple):
    """What differs between the families of generators."""

    models: str
    frequency: str
    output: tuple[str, str]  # off, on
    leftovers: tuple[str, ...]  # each undoes a setting that would change the carrier


# These make the level and the frequency at the connector those that are asked for.
PLAIN_CARRIER = (
    "UNIT:POW DBM",
    "SOUR:FREQ:MODE CW",
    "SOUR:POW:MODE FIX",
    "SOUR:FREQ:OFFS 0",
    "SOUR:FREQ:MULT 1",
    "SOUR:CORR:STAT OFF",
)
LEVEL_OFFSET = "SOUR:POW:OFFS"  # the level that is set and read back is the connector's plus this
LEVEL_TOLERANCE_DB = 0.05  # above the 0.01 to 0.02 dB in which generators set the level
FREQUENCY_TOLERANCE = 1e-6  # relative: a reply with seven digits passes


class GeneratorSettings(SourceSettings, ModelSettings):
    """A generator of a family whose commands the driver knows."""

    commands: ClassVar[Commands]

    def build(self, frequency_hz: float) -> "Generator":
        return Generator(self, frequency_hz)


class KeysightGeneratorSettings(GeneratorSettings):
    """A Keysight ESG, MXG or PSG."""

    commands = Commands(
        r"N51\d\d|E82\d\d|E44[23]\d|E8663",
        "SOUR:FREQ",
        ("OUTP:STAT 0", "OUTP:STAT 1"),
        ("SOUR:POW:REF:STAT OFF", "SOUR:FREQ:REF:STAT OFF", *PLAIN_CARRIER, "OUTP:MOD OFF"),
    )

    driver: Literal["keysight_generator"] = Field(
        default="keysight_generator", description="Keysight MXG or PSG generator"
    )


class RsGeneratorSettings(GeneratorSettings):
    """An R&S generator."""

    commands = Commands(
        r"SM[A-Z]|SG[ST]",
        "SOUR:FREQ:CW",
        ("OUTP:STAT OFF", "OUTP:STAT ON"),
        (
            *PLAIN_CARRIER,
            # Not every model has the switch for all modulations.
            *(f"SOUR:{kind}:STAT OFF" for kind in ("MOD:ALL", "PULM", "IQ", "AM", "FM", "PM")),
        ),
    )

    driver: Literal["rs_generator"] = Field(
        default="rs_generator", description="R&S SMB or SMW generator"
    )


class Generator(ScpiDriver):
    """A generator is never reset, which would lose its reference and its level limit."""

    def __init__(self, settings: GeneratorSettings, frequency_hz: float) -> None:
        self.scpi = Scpi(settings)
        self._settings, self._commands = settings, settings.commands
        self._frequency_hz, self._on, self._state = frequency_hz, False, State(self.scpi)

    def connect(self) -> list[str]:
        """Leaves the output off."""
        commands, self._on = self._commands, False
        # One that we may have switched on gets the command at once, even if it cannot answer.
        opening = [commands.output[False]] if self.scpi.identity else []
        queued = self.scpi.connect(commands.models, opening)
        values = dict(self._settings) | frequency_values(self._frequency_hz)
        self.scpi.configure([commands.output[False]], values)
        self._state.clear(commands.leftovers)
        self._clear_level_offset()
        carrier = (commands.frequency + " {frequency_hz}", "SOUR:POW {level_dbm}")
        self.scpi.configure(carrier, values)
        if self._settings.setup:  # an offset or a multiplier in it moves what is read back
            self.scpi.configure([*self._settings.setup, *carrier], values)
        self.scpi.perform("*OPC?")
        self.verify()
        return queued

    def set_output(self, on: bool) -> None:
        if on:  # never at a level that someone has changed meanwhile
            self._check_carrier()
            self._check_limit()
        self._on = on
        self.scpi.write(command := self._commands.output[on])
        self.scpi.perform("*OPC?")
        self._expect("OUTP:STAT?", on, 0)
        if (errors := self.scpi.check()) and on:
            raise InstrumentError(f"sent {command!r}, got {'; '.join(errors)}")

    def verify(self) -> None:
        self._expect("OUTP:STAT?", self._on, 0)
        self._check_carrier()

    def _level_offset_db(self) -> float:
        reply = self.scpi.query_if_known(f"{LEVEL_OFFSET}?")
        if reply != self.scpi.query_if_known(f"{LEVEL_OFFSET}?"):  # no refusal may rest on noise
            raise self.scpi.link.fault("the same offset came differently twice")
        self.scpi.check()  # that these were its replies
        if reply is None:
            return 0.0
        # Some instruments say "1" or a word to any query that they lack.
        suspect = reply == "1" or not re.fullmatch(NUMBER, reply)
        unknown = suspect and self.scpi.drop_if_unsupported(f"{LEVEL_OFFSET}?", reply)
        return 0.0 if unknown else self.scpi.number(reply)

    def _clear_level_offset(self) -> None:
        """Clear it only if the connector then gets less than it would have."""
        if re.search(r"POW[\w:]*:OFFS", " ".join(self._settings.setup), re.IGNORECASE):
            return
        offset_db = self._level_offset_db()
        if offset_db > 0:
            raise UnsafeError(
                f"it holds a level offset of {offset_db:+g} dB, which may stand for an amplifier "
                f'after it, so the RF stays off. Add setup = ["{LEVEL_OFFSET} {offset_db:g}"] to '
                "keep the offset, or the same with 0 to clear it"
            )
        self._state.clear([f"{LEVEL_OFFSET} 0"])
        if offset_db:
            logger.warning(
                "The %s held a level offset of %+g dB, which has been cleared: level_dbm is the "
                "level at its connector",
                self.scpi.model,
                offset_db,
            )

    def _check_limit(self) -> None:
        settings, offset_db = self._settings, self._level_offset_db()
        if (level_dbm := settings.level_dbm - offset_db) > settings.max_level_dbm:
            raise UnsafeError(
                f"its level offset of {offset_db:+g} dB would put {level_dbm:+g} dBm on the "
                f"connector, above max_level_dbm = {settings.max_level_dbm:g}, so the RF stays off"
            )

    def _check_carrier(self) -> None:
        self._expect("SOUR:POW?", self._settings.level_dbm, LEVEL_TOLERANCE_DB)
        self._expect(
            f"{self._commands.frequency}?",
            self._frequency_hz,
            FREQUENCY_TOLERANCE * self._frequency_hz,
        )

    def _expect(self, query: str, wanted: float, tolerance: float) -> None:
        if not math.isclose(self.scpi.number(self.scpi.query(query)), wanted, abs_tol=tolerance):
            raise self.scpi.link.fault(f"expected {wanted:.12g}")
