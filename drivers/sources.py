"""Signal generators, and what they share with the source of a network analyser."""

import re
from collections.abc import Iterable
from typing import ClassVar, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from .errors import InstrumentError, UnsafeError
from .links.revision import since
from .links.scpi import NUMBER, ModelSettings, Scpi
from .links.state import ScpiDriver, State, read_backs
from .links.templates import frequency_values
from .logs import get_logger
from .settings import Carrier, InstrumentSettings, Level, PythonSettings

logger = get_logger(__name__)


class LevelSettings(InstrumentSettings):
    """What the table of everything that makes RF has."""

    transmits = True

    level_dbm: Level = Field(examples=[-20.0])
    """The output level."""
    max_level_dbm: Level = 0.0
    """The highest level that the bench can take. A higher one is refused."""

    @model_validator(mode="after")
    def _check_level(self) -> Self:
        if self.level_dbm > self.max_level_dbm:
            raise ValueError(
                f"level_dbm = {self.level_dbm:g} is above max_level_dbm = {self.max_level_dbm:g}: "
                "lower it, or raise the limit if the bench can take it"
            )
        return self


class ScpiSourceSettings(LevelSettings, ModelSettings):
    """A source that takes `setup` commands, which may raise its level."""

    max_correction_db: float | None = Field(default=None, ge=0, le=100, examples=[3.0])
    """The most that a level correction, slope or sweep in `setup` adds to the level. It counts
    towards `max_level_dbm` if `setup` switches one on."""


class SourceSettings(LevelSettings):
    """The table of a signal generator."""

    frequency_hz: Carrier | None = Field(default=None, examples=["3 GHz"])
    """The frequency at the source, if a converter makes it differ from the array's."""


class SimSourceSettings(SourceSettings):
    """The simulated channel's source."""

    driver: Literal["sim"] = "sim"
    """a simulated generator"""
    level_dbm: Level = -20.0
    """The output level."""


class PythonSourceSettings(PythonSettings, SourceSettings):
    """A lab's own source."""

    driver: Literal["python"] = "python"
    """a source driver of your own"""


class Commands(NamedTuple):
    """What differs between the families of generators."""

    models: str
    frequency: str
    output: tuple[str, str]  # off, on
    plain_level: tuple[str, ...]  # each undoes a setting that could raise the level
    leftovers: tuple[str, ...]  # each undoes another setting that would change the carrier


IN_DBM = "UNIT:POW DBM"
# A list of frequencies has levels of its own.
PLAIN_LEVEL = ("SOUR:FREQ:MODE CW", "SOUR:POW:MODE FIX", "SOUR:CORR:STAT OFF")
PLAIN_FREQUENCY = ("SOUR:FREQ:OFFS 0", "SOUR:FREQ:MULT 1")
LEVEL_OFFSET = "SOUR:POW:OFFS"  # the level that is set and read back is the connector's plus this
FREQUENCY_TOLERANCE = 1e-6  # relative: a reply with seven digits passes


class GeneratorSettings(SourceSettings, ScpiSourceSettings):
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
        ("SOUR:POW:REF:STAT OFF", *PLAIN_LEVEL),
        ("SOUR:FREQ:REF:STAT OFF", *PLAIN_FREQUENCY, "OUTP:MOD OFF"),
    )

    driver: Literal["keysight_generator"] = "keysight_generator"
    """Keysight MXG or PSG generator"""


class RsGeneratorSettings(GeneratorSettings):
    """An R&S generator."""

    commands = Commands(
        r"SM[A-Z]|SG[ST]",
        "SOUR:FREQ:CW",
        ("OUTP:STAT OFF", "OUTP:STAT ON"),
        PLAIN_LEVEL,
        (
            *PLAIN_FREQUENCY,
            # Not every model has the switch for all modulations.
            *(f"SOUR:{kind}:STAT OFF" for kind in ("MOD:ALL", "PULM", "IQ", "AM", "FM", "PM")),
        ),
    )

    driver: Literal["rs_generator"] = "rs_generator"
    """R&S SMB or SMW generator"""


class ScpiSource(ScpiDriver):
    """An instrument whose RF is off while it is set up, and goes on only as it was set up."""

    _settings: ScpiSourceSettings

    def __init__(
        self,
        scpi: Scpi,
        output: tuple[str, str],
        essential: Iterable[str],
        plain_level: tuple[str, ...],
        joins: bool | None = False,
    ) -> None:
        super().__init__(scpi)
        self._plain_level = plain_level
        self._output, self._on = output, False  # its commands for off and on; which one holds
        self._state = State(scpi, [*read_backs(output), *essential], FREQUENCY_TOLERANCE, joins)

    def set_output(self, on: bool) -> None:
        """Switch the RF, and read the switch back."""
        if on:
            self._check_setup()
            self._check_limit()
        self._on = on
        self.scpi.write(command := self._output[on])
        self.scpi.perform("*OPC?")
        self._state.expect(read_backs([command]))
        if (errors := self.scpi.check()) and on:
            raise InstrumentError(f"sent {command!r}, got {'; '.join(errors)}")

    def _check_setup(self) -> None:
        """Raise if somebody has changed a setting meanwhile."""
        raise NotImplementedError

    def _offset_level_dbm(self) -> float:
        """The level at the connector, with any level offset that the instrument holds."""
        raise NotImplementedError

    def _check_limit(self) -> None:
        """An offset is read. What a correction or a sweep adds, only the bench file can say."""
        settings, level_dbm = self._settings, self._offset_level_dbm()
        causes = ["its level offset"] if level_dbm > settings.level_dbm else []
        # With no `setup`, these were all cleared and read back on connecting.
        if settings.setup and (raising := self._state.changed(self._plain_level)):
            if settings.max_correction_db is None:  # the bench file asked for it, so it stands
                logger.warning(
                    "`setup` changed %s, which can raise the level above max_level_dbm by an "
                    "unknown amount. Set max_correction_db to the most that this adds",
                    " and ".join(raising),
                )
            else:
                level_dbm += settings.max_correction_db
                causes.append(f"max_correction_db = {settings.max_correction_db:g}")
        if level_dbm > settings.max_level_dbm:
            raise UnsafeError(
                f"{' and '.join(causes)} would put {level_dbm:+g} dBm on the connector, above "
                f"max_level_dbm = {settings.max_level_dbm:g}, so the RF stays off. Lower "
                "level_dbm, or change `setup`"
            )

    def connect_with_rf_off(self, models: str = "") -> list[str]:
        """Get in step and switch the RF off, without any set-up."""
        off, self._on, first = [self._output[False]], False, not self.scpi.identity
        # One that we may have switched on gets the command at once, even if it cannot answer.
        queued = self.scpi.connect(models, [] if first else off)
        if first:  # a condition such as a cold oven may be queued again at any time
            self.scpi.disregard(queued)
        self.scpi.configure(off, {})
        return queued

    def _send_setup(self, setup: Iterable[str], frequency_hz: float) -> None:
        """Any of the bench file's commands, such as a preset, might switch the RF on."""
        for command in setup:
            try:
                self.scpi.configure([command], frequency_values(frequency_hz))
            finally:
                self.scpi.write(self._output[False])


class Generator(ScpiSource):
    """A generator is never reset, which would lose its reference and its level limit."""

    _settings: GeneratorSettings

    def __init__(self, settings: GeneratorSettings, frequency_hz: float) -> None:
        self._settings, self._frequency_hz = settings, frequency_hz
        self._carrier = (
            f"{settings.commands.frequency} {frequency_hz:.12g}",
            f"SOUR:POW {settings.level_dbm:.12g}",
        )
        commands, essential = settings.commands, read_backs(self._carrier)
        super().__init__(Scpi(settings), commands.output, essential, commands.plain_level)

    def connect(self) -> list[str]:
        """Set it up, and leave the RF off."""
        scpi, settings = self.scpi, self._settings
        queued = self.connect_with_rf_off(settings.commands.models)
        self._state.clear(plain := [IN_DBM, *self._plain_level, *settings.commands.leftovers])
        self._clear_level_offset()
        scpi.configure(self._carrier, {})
        if settings.setup:  # a unit, an offset or a multiplier in it moves what is read back
            self._send_setup(settings.setup, self._frequency_hz)
            self._state.clear([IN_DBM])
            scpi.configure(self._carrier, {})
        scpi.perform("*OPC?")
        carrier = read_backs(self._carrier)
        self._state.hold([*plain, *self._carrier], [f"{LEVEL_OFFSET}?"], settings.setup, carrier)
        self.verify()
        return queued

    def verify(self) -> None:
        """Read back the switch and the set-up. A loop that has unlocked shows only as an error."""
        self._state.verify(read_backs([self._output[self._on], *self._carrier]))
        if since(2) and (errors := self.scpi.check()):
            raise InstrumentError(f"its error queue holds {'; '.join(errors)}")

    def _level_offset_db(self) -> float:
        if (reply := self._state.confirmed(f"{LEVEL_OFFSET}?")) is None:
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

    def _check_setup(self) -> None:
        self._state.verify(read_backs(self._carrier))

    def _offset_level_dbm(self) -> float:
        return self._settings.level_dbm - self._level_offset_db()
