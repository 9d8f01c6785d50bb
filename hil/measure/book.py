"""The file that is measured into, be it a log or a pattern: how it begins, resumes and fails."""

import logging
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from ...data import Header, Status
from ...data.log.committing import JournalWriter
from ...data.log.journal import Journalled
from ...drivers import Measurement, Rig, Setting
from ..bench.changes import require_same_bench, require_same_instruments

Row = TypeVar("Row")

STATUS_CODES = {status.name.lower(): int(status) for status in Status}  # by the rig's status
FACTS = ("instruments", "noise", "positioner")  # events that hold for a whole run


@dataclass(slots=True)
class Step:
    """One look: where the positioner must be, and what each array must be set to."""

    settings: Mapping[str, Setting]  # by each array's role
    pose: Mapping[str, float] | None = None  # by axis, as `Rig.move` names them; None stays
    aim_deg: tuple[float, float] = (math.nan, math.nan)  # if it is a pencil beam
    serving: bool = False  # the best beam so far, and not a probe
    readings: int = 0  # if it is to have more than other looks
    cross: bool = False  # whether it is in the cross polarisation
    transmit_aim_deg: tuple[float, float] = (math.nan, math.nan)

    @property
    def for_rig(self) -> Setting | Mapping[str, Setting]:
        """A lone setting is for whichever end the rig does not hold."""
        return self.settings if len(self.settings) > 1 else self.settings["array"]


class Book(ABC, Generic[Row]):
    """What the loop needs of a file. A subclass says how a look becomes one of its rows."""

    writer: JournalWriter
    count: int  # the looks that are committed, which alone says what comes next

    def __init__(self, found: Journalled, resumed: bool) -> None:
        self.resumed, self._measuring = resumed, False
        self.facts = {event: found.latest(event) for event in FACTS}

    @abstractmethod
    def append(self, step: Step, taken: Measurement) -> Row:
        """Commit the next look."""

    @abstractmethod
    def append_reference(self, step: Step, taken: Measurement) -> None:
        """Commit a repeat of the reference look."""

    @abstractmethod
    def confirm_position(self, rig: Rig, simulated: bool) -> None:
        """Refuse a positioner that cannot serve this file, before anything is measured into it."""

    def make_room(self) -> None:
        """Called before a look is measured, so that no reading waits on a new file."""

    def begin(self, rig: Rig, simulated: bool) -> None:
        """Note which instruments answered. They must be those that began the file."""
        if known := self.facts["instruments"]:
            require_same_instruments(self.writer.path, known["identities"], rig.identities)
        self.confirm_position(rig, simulated)
        if not known:
            self.note("instruments", identities=dict(rig.identities))
        if self.resumed:
            self.writer.record("resumed", looks=self.count)
        self._measuring = True

    def note(self, event: str, **facts: Any) -> None:
        """Record one of the `FACTS`."""
        self.facts[event] = facts
        self.writer.record(event, **facts)

    @contextmanager
    def noting_failure(self) -> Iterator[None]:
        """Whatever goes wrong after the first contact with the bench is written in the file."""
        try:
            yield
        except BaseException as error:
            if self._measuring:
                outcome = "failed" if isinstance(error, Exception) else "interrupted"
                self.writer.record("ended", outcome=outcome, message=str(error)[:1000])
            elif not self.resumed:  # nothing in it, so let the same command be tried again
                self.writer.file.remove()
            raise


def require_resumable(found: Journalled, header: Header) -> None:
    """Refuse a file that another bench began, and warn of any damage."""
    require_same_bench(found, header)
    for warning in found.warnings:
        logging.getLogger(__name__).warning(warning)
