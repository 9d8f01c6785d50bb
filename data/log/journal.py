"""What a log and a pattern file share: a header and a journal, and the facts that those hold."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from .layout import MANY_SCENES, Header, journal_line

Events = tuple[dict[str, Any], ...]
STRONGEST_LOOK = "strongest look"  # what a run was `left_on`, if that beat the estimated beam
FINISHED = ("done", "target met")  # the outcomes that leave nothing to resume


class Ending(NamedTuple):
    """How a run ended. While it goes on, and after a kill, every field has its default."""

    outcome: str | None = None
    message: str = ""
    true_loss_db: float | None = None  # known only in simulation
    left_on: str = ""  # if not on the estimated beam
    answer_crc32: int | None = None

    @classmethod
    def of(cls, events: Events) -> "Ending":
        """From the last `ended` event, unless the run was resumed after it."""
        turns = (facts for facts in reversed(events) if facts["event"] in ("resumed", "ended"))
        return cls(**_among(cls._fields, next(turns, {})))


class Import(NamedTuple):
    """What `beambench import` said of the table that it read."""

    source: str = ""
    assumed: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


class Journalled:
    """A header, and a journal of events."""

    path: Path
    """The file."""
    header: Header
    """What was known before the first look."""
    events: Events
    """The journal, oldest first."""
    warnings: tuple[str, ...]
    """What is damaged in the file."""

    def latest(self, event: str) -> dict[str, Any]:
        """The facts of the newest such event; empty if there was none."""
        return next((facts for facts in reversed(self.events) if facts["event"] == event), {})

    @property
    def settings(self) -> dict[str, Any]:
        """Every setting of the run, defaults included, as tables of keys."""
        return dict(json.loads(self.header.settings))

    @property
    def labels(self) -> dict[str, Any]:
        """The user's own values, such as a serial number."""
        return dict(self.settings.get("labels", {}))

    @property
    def outcome(self) -> str | None:
        """How the run ended; None while it goes on, and after a kill."""
        return self.ending.outcome

    @property
    def ending(self) -> Ending:
        """The `outcome` with its `message` and, in simulation, the `true_loss_db`."""
        return Ending.of(self.events)

    @property
    def identities(self) -> dict[str, str]:
        """What each instrument called itself, by its role."""
        return dict(self.latest("instruments").get("identities", {}))

    @property
    def noise_watts(self) -> float | None:
        """The noise floor, if it was measured."""
        return self.latest("noise").get("watts")

    @property
    def imported(self) -> Import | None:
        """The `source` of imported readings, and what was `assumed`; None for a measurement."""
        facts = _among(Import._fields, self.latest("imported"))
        return Import(**facts) if self.latest("imported") else None

    @property
    def moves(self) -> tuple[str, ...]:
        """A message for each time that another program moved or replaced the file in a run."""
        return tuple(event["message"] for event in self.events if event["event"] == "moved")

    @property
    def has_bench(self) -> bool:
        """Whether the settings describe the bench. Those of an imported table do not."""
        return "array" in self.settings

    @property
    def has_scenes(self) -> bool:
        """Whether it holds many imported scenes, each of which has an answer of its own."""
        return self.header.kind == MANY_SCENES

    @property
    def is_tracking(self) -> bool:
        """Whether the run followed a moving source."""
        return self.header.kind == "track"

    @property
    def is_simulated(self) -> bool:
        """Whether the readings are from the simulator or from emulators."""
        settings = self.settings
        meter = settings.get("meter", {}).get("driver")
        return bool(settings.get("emulated")) or meter in ("sim", "sim_vna")


def _among(names: tuple[str, ...], facts: dict[str, Any]) -> dict[str, Any]:
    return {k: tuple(v) if isinstance(v, list) else v for k, v in facts.items() if k in names}


def parse_journal(journal: str) -> tuple[Events, int]:
    """The events, and how many lines are spoilt. An unfinished last line was never committed."""
    events, lines = [], journal.encode().split(b"\n")[:-1]
    for line in lines:
        with suppress(ValueError, RecursionError):
            if isinstance(facts := json.loads(line), dict) and "event" in facts:
                facts.pop("crc32", None)
                if journal_line(facts) == line + b"\n":
                    events.append(facts)
    return tuple(events), len(lines) - len(events)
