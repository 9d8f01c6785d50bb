"""Signal generators."""

import math
from typing import ClassVar, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from .errors import InstrumentError
from .links.scpi import ModelSettings, Scpi, ScpiDriver
from .links.templates import frequency_values
from .settings import Carrier, InstrumentSettings, Level, PythonSettings


class SourceSettings(InstrumentSettings):
    """What the table of everything that makes RF has."""

    transmits = True

    level_dbm: Level = Field(description="output level", examples=[-20.0])
    max_level_dbm: Level = Field(default=0.0, description="the most that the bench can take")
    frequency_hz: Carrier | None = Field(
        default=None,
        description="at the source, if a converter makes it differ from the array's",
        examples=["3 GHz"],
    )

    @model_validator(mode="after")
    def _check_level(self) -> Self:
        if self.level_dbm > self.max_level_dbm:
            raise ValueError(
                f"level_dbm = {self.level_dbm:g} is above max_level_dbm = {self.max_level_dbm:g}: "
                "lower it, or raise the limit if the bench can take it"
            )
        return self


class SimSourceSettings(SourceSettings):
    driver: Literal["sim"] = Field(default="sim", description="a simulated generator")
    level_dbm: Level = Field(default=-20.0, description="output level")


class PythonSourceSettings(PythonSettings, SourceSettings):
    driver: Literal["python"] = Field(default="python", description="a source driver of your own")


class Commands(NamedTuple):
    models: str
    frequency: str
    output: tuple[str, str]  # off, on
    plain_carrier: tuple[str, ...] = ()  # refused by units that have no modulator


class GeneratorSettings(SourceSettings, ModelSettings):
    commands: ClassVar[Commands]

    def build(self, frequency_hz: float) -> "Generator":
        return Generator(self, frequency_hz)


class KeysightGeneratorSettings(GeneratorSettings):
    commands = Commands(
        r"N51\d\d|E82\d\d|E44[23]\d|E8663",
        "SOUR:FREQ",
        ("OUTP:STAT 0", "OUTP:STAT 1"),
        ("OUTP:MOD OFF",),
    )

    driver: Literal["keysight_generator"] = Field(
        default="keysight_generator", description="Keysight MXG or PSG generator"
    )


class RsGeneratorSettings(GeneratorSettings):
    commands = Commands(r"SM[A-Z]|SG[ST]", "SOUR:FREQ:CW", ("OUTP:STAT OFF", "OUTP:STAT ON"))

    driver: Literal["rs_generator"] = Field(
        default="rs_generator", description="R&S SMB or SMW generator"
    )


class Generator(ScpiDriver):
    def __init__(self, settings: GeneratorSettings, frequency_hz: float) -> None:
        self.scpi = Scpi(settings)
        self._settings, self._commands = settings, settings.commands
        self._frequency_hz, self._on = frequency_hz, False

    def connect(self) -> list[str]:
        """Leaves the output off."""
        commands, self._on = self._commands, False
        # One that we may have switched on gets the command at once, even if it cannot answer.
        opening = [commands.output[False]] if self.scpi.identity else []
        queued = self.scpi.connect(commands.models, opening)
        setup = (
            commands.output[False],
            commands.frequency + " {frequency_hz}",
            "SOUR:POW {level_dbm}",
            *commands.plain_carrier,
            *self._settings.setup,
        )
        values = dict(self._settings) | frequency_values(self._frequency_hz)
        self.scpi.configure(setup, values, commands.plain_carrier)
        self.scpi.perform("*OPC?")
        self.verify()
        return queued

    def set_output(self, on: bool) -> None:
        if on:  # never at a level that someone has changed meanwhile
            self._check_carrier()
        self._on = on
        self.scpi.write(command := self._commands.output[on])
        self.scpi.perform("*OPC?")
        self._expect("OUTP:STAT?", on, 0)
        if (errors := self.scpi.check()) and on:
            raise InstrumentError(f"sent {command!r}, got {'; '.join(errors)}")

    def verify(self) -> None:
        self._expect("OUTP:STAT?", self._on, 0)
        self._check_carrier()

    def _check_carrier(self) -> None:
        self._expect("SOUR:POW?", self._settings.level_dbm, 0.05)
        self._expect(f"{self._commands.frequency}?", self._frequency_hz, 1e-6 * self._frequency_hz)

    def _expect(self, query: str, wanted: float, tolerance: float) -> None:
        if not math.isclose(self.scpi.number(self.scpi.query(query)), wanted, abs_tol=tolerance):
            raise self.scpi.link.fault(f"expected {wanted:.12g}")
