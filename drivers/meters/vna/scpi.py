"""The one driver behind every network analyser that a `Family` describes."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...errors import InstrumentError, ReadingError
from ...links.scpi import NUMBER, ModelSettings, Scpi, ScpiDriver
from ...links.state import State
from ...links.templates import frequency_values
from ...logs import get_logger
from ...protocols import Status
from .base import VnaSettings, segments

logger = get_logger(__name__)

OUTPUT = ("OUTP OFF", "OUTP ON")
LEVEL_TOLERANCE_DB = 0.05
FREQUENCY_TOLERANCE_HZ = 10.0  # the coarsest step of any of these models is finer
SWEEP_ALLOWANCE = 4  # times the nominal sweep; retuning and a two-port correction lengthen it


class Family(NamedTuple):
    """The commands in which one family of analysers differs from the others."""

    models: str  # a pattern for the second field of *IDN?
    prepare: tuple[str, ...]  # leave one trace, S21, that is sent as text
    held: Mapping[str, str]  # set, and read back after each look
    leftovers: tuple[str, ...]  # set and read back once; some models lack them
    optional: tuple[str, ...]  # the same, but with no plain way to read them back
    parameter: str  # a query whose reply names the trace's parameter
    trigger: str  # starts one sweep, which *OPC? waits for
    read: str  # gives real and imaginary parts, whatever the display shows
    one_frequency: str = ""  # the type of sweep that stays at SENS1:FREQ:CW
    most_points: int = 10_001
    closing: tuple[str, ...] = ()  # give the front panel its sweep back


class ScpiVnaSettings(VnaSettings, ModelSettings):
    """An analyser of a known family."""

    family: ClassVar[Family]

    def build(self, frequency_hz: float) -> "ScpiVna":
        return ScpiVna(self, frequency_hz)


class ScpiVna(ScpiDriver):
    """Measures from port 1 to port 2, on channel 1."""

    def __init__(self, settings: ScpiVnaSettings, frequency_hz: float) -> None:
        self.scpi, self._settings, self._family = Scpi(settings), settings, settings.family
        self._frequency_hz, self._bandwidth_hz = frequency_hz, settings.bandwidth_hz
        self._on, self._state = False, State(self.scpi)
        self._held = {
            "SOUR1:POW": f"{settings.level_dbm:g}",
            "SENS1:AVER": "0",  # it would carry the last beam over
            "SENS1:CORR:STAT": str(int(settings.correction)),
            **self._family.held,
        }
        self._sweeps: list[tuple[dict[str, str], int, int]] = []  # settings, points, points kept
        for start, stop, points, kept in segments(
            settings.sweep_hz(frequency_hz), self._family.most_points
        ):
            kind = "LIN"
            ends = {"SENS1:FREQ:STAR": f"{start:.0f}", "SENS1:FREQ:STOP": f"{stop:.0f}"}
            if start == stop and self._family.one_frequency:
                kind, ends, points = (
                    self._family.one_frequency,
                    {"SENS1:FREQ:CW": f"{start:.0f}"},
                    1,
                )
            sweep = {"SENS1:SWE:TYPE": kind, **ends, "SENS1:SWE:POIN": str(points)}
            self._sweeps.append((sweep, points, kept))
        self._tuned = self._sweeps[0][0]

    def connect(self) -> list[str]:
        """Set it up with the RF off, and leave the RF off."""
        family, scpi, self._on = self._family, self.scpi, False
        # One that we may have switched on gets the command at once, even if it cannot answer.
        queued = scpi.connect(family.models, [OUTPUT[False]] if scpi.identity else [])
        self._tuned = self._sweeps[0][0]
        scpi.configure([OUTPUT[False], *family.prepare], {})
        for command in family.optional:
            scpi.write_if_known(command)
        self._state.clear(family.leftovers)
        commands = (
            *_commands(self._tuned | self._held),  # a power sweep would override the level
            f"SENS1:BWID {self._settings.bandwidth_hz:.12g}",
            *self._settings.setup,
        )
        scpi.configure(commands, frequency_values(self._frequency_hz))
        asked_hz, self._bandwidth_hz = self._bandwidth_hz, scpi.number(scpi.query("SENS1:BWID?"))
        if not math.isclose(asked_hz, self._bandwidth_hz, rel_tol=0.01):
            logger.warning(
                "the %s took bandwidth_hz = %g as %g", scpi.model, asked_hz, self._bandwidth_hz
            )
        self.verify()
        return queued

    def set_output(self, on: bool) -> None:
        """Switch its source; on only if nobody has changed the level or the sweep meanwhile."""
        if on:
            self._expect(self._tuned | self._held)
        self._on = on
        self.scpi.write(OUTPUT[on])
        self.scpi.perform("*OPC?")
        self._expect({"OUTP": str(int(on))})
        if (errors := self.scpi.check()) and on:
            raise InstrumentError(f"sent {OUTPUT[on]!r}, got {'; '.join(errors)}")

    def read_s21(self) -> NDArray[np.complex128]:
        """A fresh S21 at each frequency. Unevenly spaced ones take several sweeps."""
        parts = []
        for sweep, points, kept in self._sweeps:
            if sweep is not self._tuned:
                self._tuned = sweep
                self.scpi.write(";:".join(_commands(sweep)))
                self._expect(sweep)
            sweep_s = points / max(self._bandwidth_hz, 1)
            self.scpi.perform(f"{self._family.trigger};*OPC?", SWEEP_ALLOWANCE * sweep_s)
            parts.append(self._fetch(points)[-kept:])
        return np.concatenate(parts)

    def verify(self) -> Status | None:
        """Check the set-up and the step of the replies; return an overload that it reports."""
        self._expect({"OUTP": str(int(self._on))} | self._tuned | self._held)
        if "S21" not in self.scpi.query(self._family.parameter).upper():
            raise self.scpi.link.fault("expected S21, so the analyser is not as it was set up")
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

    def _expect(self, wanted: Mapping[str, str]) -> None:
        """Read these settings back in one exchange. Some analysers clip a value without a word."""
        replies = self.scpi.query(";:".join(f"{header}?" for header in wanted)).split(";")
        if len(replies) != len(wanted):
            raise self.scpi.link.fault(f"expected {len(wanted)} values")
        for (header, value), reply in zip(wanted.items(), replies, strict=True):
            if not _agrees(header, value, reply.strip()):
                raise InstrumentError(
                    f"{header} is {reply}, not {value}: the analyser cannot take that value, "
                    "or somebody has changed it"
                )


def _commands(settings: Mapping[str, str]) -> list[str]:
    return [f"{header} {value}" for header, value in settings.items()]


def _agrees(header: str, value: str, reply: str) -> bool:
    reply = {"ON": "1", "OFF": "0"}.get(reply.upper(), reply)
    if value.isalpha():
        return reply.upper().startswith(value)
    tolerance = FREQUENCY_TOLERANCE_HZ if "FREQ" in header else LEVEL_TOLERANCE_DB
    return bool(re.fullmatch(NUMBER, reply)) and abs(float(reply) - float(value)) <= tolerance
