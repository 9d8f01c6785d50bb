"""Stand-ins for instruments that only a bench file describes.

They do as its templates say, so they rehearse the file and prove nothing about the instrument.
"""

import re
from collections.abc import Callable, Iterable
from string import Formatter

from ..arrays.scpi import ScpiArraySettings
from ..links.scpi import Conventions
from ..links.templates import is_query, placeholders
from ..meters.detector import SerialAdcSettings
from ..meters.instruments import ScpiMeterSettings
from ..protocols import MUTED
from ..units import watts_to_dbm
from .device import Device
from .ideal import SimArray
from .registry import emulator
from .scene import Scene
from .sensors import detector_volts

BASES = {"b": 2, "x": 16, "X": 16}


def _numbers(template: str, line: str) -> dict[str, list[float]] | None:
    """Each placeholder's numbers, if the template could have made this line."""
    parts = list(Formatter().parse(template))
    one = r" *[-+0-9a-fA-F.]+"
    per_line = one if "channel" in placeholders(template) else f"{one}(?:,{one})*?"
    pattern = "".join(
        re.escape(text) + (f"({per_line})" if name else "") for text, name, _, _ in parts
    )
    if not (match := re.fullmatch(pattern, line)):
        return None
    fields = [(name, BASES.get((spec or " ")[-1])) for _, name, spec, _ in parts if name]
    return {
        name: [int(text, base) if base else float(text) for text in group.split(",")]
        for (name, base), group in zip(fields, match.groups(), strict=True)
    }


class Templated(Device):
    """Keeps to the bench file's conventions, and takes the commands that it names."""

    def __init__(self, conventions: Conventions, accepted: Iterable[str]) -> None:
        self._conventions, self._accepted = conventions, tuple(accepted)
        self.ending = conventions.termination[-1].encode()
        self._errors = 0

    def obey(self, line: str) -> str | None:
        """The reply, "" for none, or None for an unknown command."""
        if line == self._conventions.identity_query:
            return "beambench,stand-in,0,0"
        if line == self._conventions.error_query:
            self._errors, waiting = max(self._errors - 1, 0), self._errors
            return '-113,"Undefined header"' if waiting else '0,"No error"'
        if line in self._conventions.setting_queries:
            return "0"
        if any(_numbers(template, line) is not None for template in self._accepted):
            return "1" if is_query(line) else ""
        return None

    def answer(self, line: bytes) -> bytes:
        if not (text := line.decode("latin-1").strip("\r\n")):
            return b""
        try:
            reply = self.obey(text)
        except (ValueError, IndexError):
            reply = None
        if reply is None:
            self._errors = min(self._errors + 1, 20)
            reply = "Unknown command" if self._conventions.acknowledgement else ""
        reply = reply or self._conventions.acknowledgement
        return (reply + self._conventions.termination).encode() if reply else b""


class TemplatedMeter(Templated):
    """Answers the bench file's query with a reading."""

    def __init__(
        self,
        conventions: Conventions,
        accepted: Iterable[str],
        query: str,
        reading: Callable[[], str],
    ) -> None:
        super().__init__(conventions, accepted)
        self._query, self._reading = query, reading

    def obey(self, line: str) -> str | None:
        return self._reading() if line == self._query else super().obey(line)


class TemplatedArray(Templated):
    """Takes the beam from the lines that the bench file's templates make."""

    def __init__(self, settings: ScpiArraySettings, array: SimArray) -> None:
        super().__init__(settings, settings.setup)
        self._settings, self._array = settings, array
        self._step_deg = 360 / settings.phase_steps
        self.restart()

    def restart(self) -> None:
        count = self._settings.elements
        self._phases, self._gains, self._enabled = [0] * count, [0] * count, [1] * count
        self._beam = 0
        self._radiate()

    def obey(self, line: str) -> str | None:
        settings = self._settings
        if line == settings.beam_query:
            return str(self._beam)
        if line == settings.done_query:
            return "1"
        if settings.phase_query and (asked := _numbers(settings.phase_query, line)) is not None:
            unit = 1 if "state" in placeholders(*settings.commands) else self._step_deg
            return ",".join(f"{self._phases[k] * unit:.9g}" for k in self._channels(asked))
        for template in settings.commands:
            if (values := _numbers(template, line)) is not None:
                self._set(values)
                return "1" if is_query(line) else ""
        return super().obey(line)

    def _channels(self, values: dict[str, list[float]]) -> list[int]:
        if "channel" in values:
            return [int(values["channel"][0]) - self._settings.first_channel]
        return list(range(self._settings.elements))

    def _set(self, values: dict[str, list[float]]) -> None:
        for name, states, step in (
            ("state", self._phases, 1),
            ("phase_deg", self._phases, self._step_deg),
            ("attenuation_db", self._gains, self._settings.attenuation_step_db),
            ("enabled", self._enabled, 1),
        ):
            if name in values:
                for channel, value in zip(self._channels(values), values[name], strict=True):
                    states[channel] = round(value / step)
        if "beam" in values:
            self._array.select(number := int(values["beam"][0]))
            self._beam = number
        elif not self._settings.takes_numbers:
            self._radiate()

    def _radiate(self) -> None:
        gains = [gain if on else MUTED for gain, on in zip(self._gains, self._enabled, strict=True)]
        self._array.set_states(self._phases, gains)


@emulator.register
def _templated_array(settings: ScpiArraySettings, scene: Scene) -> Device:
    return TemplatedArray(settings, SimArray(settings, scene))


@emulator.register
def _templated_meter(settings: ScpiMeterSettings, scene: Scene) -> Device:
    def reading() -> str:
        watts = scene.read_watts()
        value = {"dBm": watts_to_dbm(watts), "W": watts, "mW": 1e3 * watts}[settings.unit]
        return "0," * (settings.field or 0) + f"{value:.8E}"

    return TemplatedMeter(settings, (*settings.setup, *settings.trigger), settings.query, reading)


@emulator.register
def _adc(settings: SerialAdcSettings, scene: Scene) -> Device:
    volts = detector_volts(settings, scene)
    return TemplatedMeter(
        settings, (), settings.query, lambda: f"{volts() / settings.volts_per_count:.9g}"
    )
