"""Any VISA array or bank of phase shifters, from command templates."""

from collections.abc import Iterator
from string import Formatter
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from ..errors import InstrumentError
from ..links.scpi import Conventions, Scpi, VisaSettings
from ..links.state import ScpiDriver, State
from ..links.templates import Line, Query, check_template, fill, frequency_values, placeholders
from ..protocols import MUTED, Setting
from .base import ArraySettings

EXAMPLES = {"channel": 1, "state": 0, "phase_deg": 0.0, "attenuation_db": 0.0, "enabled": 1}
EXAMPLES |= {"beam": 0}

BeamCommand = Annotated[str, AfterValidator(lambda command: check_template(command, EXAMPLES))]
ChannelQuery = Annotated[str, AfterValidator(lambda query: check_template(query, {"channel": 1}))]


class ScpiArraySettings(ArraySettings, Conventions, VisaSettings):
    """An array that the bench file's own commands describe."""

    driver: Literal["scpi"] = "scpi"
    """any VISA array, from templates"""
    commands: tuple[BeamCommand, ...] = Field(examples=[["PHAS {channel},{phase_deg}"]])
    """The command templates that set a beam. One with {channel} is sent for each channel.
    With a table of `beams`, {beam} is the beam's number."""
    first_channel: int = Field(default=1, ge=0)
    """The instrument's number for its first channel."""
    done_query: Line = "*OPC?"
    """The query that answers 1 once the beam is set, or "" if there is none."""
    phase_query: ChannelQuery | None = Field(default=None, examples=["PHAS? {channel}"])
    """The query that reads the phases back after each look."""
    beam_query: Query | None = Field(default=None, examples=["BEAM?"])
    """The query that reads the beam's number back after each look."""

    @property
    def takes_numbers(self) -> bool:
        return "beam" in placeholders(*self.commands)

    @model_validator(mode="after")
    def _check_commands(self) -> Self:
        used = placeholders(*self.commands)
        if not used & {"state", "phase_deg", "beam"}:
            raise ValueError(
                "commands must set the phase, with {state} or {phase_deg}, or else hold {beam}"
            )
        if "beam" in used and not self.beams:
            raise ValueError('{beam} needs a table of the beams, as in beams = "beams.csv"')
        if "beam" in used and (len(used) > 1 or self.phase_query):
            raise ValueError("beside {beam}, no command or query can be about the channels")
        if self.beam_query and "beam" not in used:
            raise ValueError("beam_query needs a command that holds {beam}")
        if self.can_mute and "enabled" not in used:
            raise ValueError("can_mute needs a command that holds {enabled}")
        if self.attenuation_steps and "attenuation_db" not in used:
            raise ValueError("attenuation_steps needs a command that holds {attenuation_db}")
        # A format that is too coarse would round again, after the weights were logged.
        for command in self.commands:
            if not self._keeps_steps(command):
                raise ValueError(f"{command!r} rounds too coarsely for the steps: give more digits")
        return self

    def _keeps_steps(self, command: str) -> bool:
        steps = {"phase_deg": 360 / self.phase_steps, "attenuation_db": self.attenuation_step_db}
        counts = {"phase_deg": self.phase_steps, "attenuation_db": self.attenuation_steps + 1}
        return all(
            abs(float(format(k * steps[name], spec)) / steps[name] - k) <= 0.1
            for _, name, spec, _ in Formatter().parse(command)
            if name in steps and spec
            for k in range(counts[name])
        )

    def build(self, frequency_hz: float) -> "ScpiArray":
        return ScpiArray(self, frequency_hz)


class ScpiArray(ScpiDriver):
    """Fills in the templates, and reads the phases back if it can."""

    def __init__(self, settings: ScpiArraySettings, frequency_hz: float) -> None:
        super().__init__(Scpi(settings))
        self._settings, self._frequency_hz = settings, frequency_hz
        self._values: dict[str, list[Any]] = {}
        self._state = State(self.scpi)

    def connect(self) -> list[str]:
        """Get in step, and send the bench file's set-up."""
        queued = self.scpi.connect()
        self.scpi.configure(self._settings.setup, frequency_values(self._frequency_hz))
        self._state.hold(queries=self._settings.setting_queries)
        return queued

    def apply(self, setting: Setting) -> None:
        """Send the beam, and wait until it is set."""
        settings = self._settings
        self._values = {
            "channel": [settings.first_channel + k for k in range(settings.elements)],
            "state": setting.phase_states.tolist(),
            "phase_deg": (setting.phase_states * (360 / settings.phase_steps)).tolist(),
            "attenuation_db": settings.attenuation_db(setting.gain_states).tolist(),
            "enabled": (setting.gain_states != MUTED).astype(int).tolist(),
        }
        if settings.takes_numbers:
            if setting.beam_number is None:
                raise ValueError("this array is steered by number, and the setting has none")
            self._values = {"beam": [setting.beam_number]}
        for template in settings.commands:
            for command in self._expand(template):
                self.scpi.perform(command)
        if settings.done_query:
            self.scpi.perform(settings.done_query)
        if errors := self.scpi.check():
            raise InstrumentError(f"sent {command!r} and others, got {'; '.join(errors)}")

    def verify(self) -> None:
        """Read the settings and the phases back, as far as the bench file says how."""
        self._state.verify()
        if self._settings.beam_query and self._values:
            beam = self.scpi.number(self.scpi.query(self._settings.beam_query))
            if [beam] != self._values["beam"]:
                raise self.scpi.link.fault(
                    f"it is on beam {beam:g}, so the array has lost its beam"
                )
        if not (self._settings.phase_query and self._values):
            return
        replies = [self.scpi.query(query) for query in self._expand(self._settings.phase_query)]
        found = [self.scpi.number(field.strip()) for field in ",".join(replies).split(",")]
        steps = self._settings.phase_steps
        per_step = 1 if "state" in placeholders(*self._settings.commands) else 360 / steps
        if len(found) != self._settings.elements:
            raise self.scpi.link.fault(f"expected {self._settings.elements} phases in all")
        states = np.rint(np.array(found) / per_step) % steps
        if (wrong := np.flatnonzero(states != self._values["state"])).size:
            raise self.scpi.link.fault(
                f"channel {self._values['channel'][wrong[0]]} reads back as {found[wrong[0]]:g}, "
                "so the array has lost its beam"
            )

    def _expand(self, template: str) -> Iterator[str]:
        if "channel" not in placeholders(template):
            yield fill(template, self._values)
            return
        for row in zip(*self._values.values(), strict=True):
            yield fill(template, dict(zip(self._values, row, strict=True)))
