"""The one driver behind every network analyser that a `Family` describes."""

from contextlib import suppress
from typing import ClassVar, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from ...errors import InstrumentError, ReadingError
from ...links.revision import since
from ...links.scpi import Scpi
from ...links.state import read_backs
from ...protocols import Status
from ...sources import ScpiSource, ScpiSourceSettings
from .base import MAX_POINTS, Segment, VnaSettings, segments

OUTPUT = ("OUTP OFF", "OUTP ON")
LINEAR = "SENS1:SWE:TYPE LIN"
SWEEP_ALLOWANCE = 4  # times the nominal sweep; retuning and a two-port correction lengthen it


class Family(NamedTuple):
    """The commands in which one family of analysers differs from the others."""

    models: str  # a pattern for the second field of *IDN?
    prepare: tuple[str, ...]  # leave one trace, S21, that is sent as text
    optional: tuple[str, ...]  # those of them that a model may refuse
    held: tuple[str, ...]  # set, and read back after each look
    plain_level: tuple[str, ...]  # each undoes a setting that could raise the level
    leftovers: tuple[str, ...]  # others that are set and read back once
    parameter: str  # a query whose reply names the trace's parameter
    choice: str  # makes the trace that of another parameter
    trigger: str  # starts one sweep, which *OPC? waits for
    read: str  # gives real and imaginary parts, whatever the display shows
    watched: tuple[str, ...] = ()  # queries of other settings that would change a reading
    source_mode: tuple[str, ...] = ()  # let port 1 transmit
    display: tuple[str, ...] = ()  # show the trace, which changes no reading
    one_frequency: str = ""  # the type of sweep that stays at SENS1:FREQ:CW
    offsets: tuple[str, ...] = ()  # each port's level offset, as R&S has it
    most_points: int = MAX_POINTS
    closing: tuple[str, ...] = ()  # give the front panel its sweep back


class Tuning(NamedTuple):
    """The commands that tune the analyser to one segment, and its numbers of points."""

    commands: tuple[str, ...]
    points: int
    kept: int


class ScpiVnaSettings(VnaSettings, ScpiSourceSettings):
    """An analyser of a known family."""

    family: ClassVar[Family]

    cross_port: Literal[3, 4] | None = Field(default=None, examples=[3])
    """The port that receives the cross polarisation, as port 2 receives the co-polar one."""

    @property
    def has_second_port(self) -> bool:
        return self.cross_port is not None

    def build(self, frequency_hz: float) -> "ScpiVna":
        return ScpiVna(self, frequency_hz)


class ScpiVna(ScpiSource):
    """Measures from port 1 to port 2, on channel 1."""

    _settings: ScpiVnaSettings

    def __init__(self, settings: ScpiVnaSettings, frequency_hz: float) -> None:
        self._settings, self._family = settings, settings.family
        self._frequency_hz, self._bandwidth_hz = frequency_hz, settings.bandwidth_hz
        self._parameter = "S21"
        self._level = f"SOUR1:POW {settings.level_dbm:g}"
        self._held = (
            "SENS1:AVER 0",  # it would carry the last beam over
            f"SENS1:CORR:STAT {settings.correction:d}",
            *self._family.held,
        )
        parts = segments(settings.sweep_hz(frequency_hz), self._family.most_points)
        self._tunings = [_tuning(part, self._family) for part in parts]
        self._tuned = self._tunings[0]
        level = read_backs([self._level])
        super().__init__(Scpi(settings), OUTPUT, level, self._family.plain_level, joins=None)

    def connect(self) -> list[str]:
        """Set it up, and leave the RF off."""
        family, scpi, state = self._family, self.scpi, self._state
        queued = self.connect_with_rf_off(family.models)
        scpi.configure(family.prepare, {}, family.optional)
        if self._parameter != "S21":
            scpi.configure([family.choice.format(self._parameter)], {})
        for command in family.display:
            scpi.write(command)
        scpi.check()  # a window that is open already may be refused
        no_offsets = (f"{header} 0,CPAD" for header in family.offsets)
        plain = [*no_offsets, *family.plain_level, *family.leftovers]
        state.clear(plain := plain + [*family.source_mode] * since(2))
        self._tuned = self._tunings[0]
        # The type of sweep comes first, as a power sweep would override the level.
        scpi.configure([*self._tuned.commands, self._level], {}, [LINEAR])
        state.clear(self._held)
        scpi.configure([bandwidth := f"SENS1:BWID {self._settings.bandwidth_hz:.12g}"], {})
        self._send_setup(self._settings.setup, self._frequency_hz)
        self._bandwidth_hz = state.bandwidth_hz("SENS1:BWID?", "bandwidth_hz", self._bandwidth_hz)
        watched = [family.parameter] * (not self._settings.cross_port)  # else `_due` alone has it
        watched += ["FORM:DATA?", *family.watched]
        state.hold([*plain, self._level, bandwidth], watched, self._settings.setup, self._due())
        self.verify()
        return queued

    def read_s21(self) -> NDArray[np.complex128]:
        """A fresh S21 at each frequency. Unevenly spaced ones take several sweeps."""
        parts = []
        for tuning in self._tunings:
            if tuning is not self._tuned:
                if since(2):  # tuning would hide a change that spoilt the part before
                    self._check_setup()
                self._tuned = tuning
                for command in tuning.commands[1:]:  # all are of one type
                    self.scpi.write(command)
                self._state.expect_together(read_backs(tuning.commands))
            sweep_s = tuning.points / max(self._bandwidth_hz, 1)
            self.scpi.perform(f"{self._family.trigger};*OPC?", SWEEP_ALLOWANCE * sweep_s)
            parts.append(self._fetch(tuning.points)[-tuning.kept :])
        return np.concatenate(parts)

    def select_port(self, cross: bool) -> None:
        """Measure from port 1 to `cross_port` from now on, or else to port 2."""
        self._parameter = f"S{self._settings.cross_port if cross else 2}1"
        self.scpi.configure([self._family.choice.format(self._parameter)], {})

    def verify(self) -> Status | None:
        """Check the set-up and the step of the replies; return an overload that it reports."""
        self._check_setup()
        if not (errors := self.scpi.check()):
            return None
        if all("overload" in entry.lower() for entry in errors):
            return Status.OVERLOAD
        raise ReadingError(f"after a sweep, its error queue holds {'; '.join(errors)}")

    def close(self) -> None:
        """Hand the front panel back, which is a courtesy that may fail."""
        with suppress(InstrumentError):
            for command in self._family.closing if self.scpi.identity else ():
                self.scpi.write(command)
        super().close()

    def _fetch(self, points: int) -> NDArray[np.complex128]:
        fields = self.scpi.query(self._family.read).split(",")
        if len(fields) == 2 * points:
            with suppress(ValueError):
                return np.array(fields, np.float64).view(np.complex128)
        raise self.scpi.link.fault(f"expected {points} pairs of numbers", ReadingError)

    def _check_setup(self) -> None:
        self._state.verify(self._due())

    def _due(self) -> dict[str, str]:
        commands = OUTPUT[self._on], self._level, *self._tuned.commands, *self._held
        return read_backs(commands) | {self._family.parameter: self._parameter}

    def _offset_level_dbm(self) -> float:
        """The highest of any port. An offset is added to the level, or with ONLY replaces it."""
        levels = [level_dbm := self._settings.level_dbm]
        for header in self._family.offsets if self._settings.setup else ():
            if (reply := self._state.confirmed(f"{header}?")) is not None:
                offset, _, kind = reply.upper().partition(",")
                base_dbm = 0 if "ONLY" in kind else level_dbm
                levels.append(base_dbm + self.scpi.number(offset.strip()))
        return max(levels)


def _tuning(segment: Segment, family: Family) -> Tuning:
    start, stop, points, kept = segment
    tuning = [LINEAR, f"SENS1:FREQ:STAR {start:.0f}", f"SENS1:FREQ:STOP {stop:.0f}"]
    if start == stop and family.one_frequency:
        tuning, points = [f"SENS1:SWE:TYPE {family.one_frequency}", f"SENS1:FREQ:CW {start:.0f}"], 1
    return Tuning((*tuning, f"SENS1:SWE:POIN {points}"), points, kept)
