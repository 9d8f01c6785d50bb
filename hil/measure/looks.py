"""A run's steps: a sequence proposes each look, and hears what it gave."""

from typing import NamedTuple

import numpy as np

from ...data import Look, Snapshot, Status
from ...data.log.layout import MAX_ESTIMATES
from ...estimators.likelihood.direction import with_direction
from ...sequences import Sequence
from ..analysis.fitting import tell
from ..bench.ends import beams_in
from ..bench.paired import Paired
from ..bench.plan import Plan
from .book import Step
from .logbook import Logbook
from .online import OnlineEstimator, snapshot


class Progress(NamedTuple):
    """What an observer is told after each look has been committed."""

    looks: int
    """The number of looks so far."""
    total: int | None
    """The most looks that the run will take; None for a run with no end."""
    look: Look
    """The look that was just taken."""
    estimate: Snapshot | None
    """The newest estimate, which may be some looks behind."""


class SequenceSteps:
    """The `Steps` of a run."""

    reference_at_ends = False  # the reference may be chosen from the first looks

    def __init__(
        self, plan: Plan, book: Logbook, sequence: Sequence, online: OnlineEstimator | None
    ) -> None:
        self._plan, self._book, self._sequence, self._online = plan, book, sequence, online
        self._paired = sequence if isinstance(sequence, Paired) else None
        self.reference_every = plan.bench.sequence.reference_every
        repeats = book.writer.found.reference
        self._reference = beams_in(repeats[0]) if len(repeats) else None
        self._stored_at = 0  # the looks behind the last estimate in the log

    @property
    def done(self) -> bool:
        return self._sequence.done or self._book.count == self._plan.looks

    def next(self) -> Step:
        if self._paired:
            beams, (aim_deg, far_deg) = self._paired.next()
            return Step(self._plan.settings(*beams), None, aim_deg, transmit_aim_deg=far_deg)
        weights, aim_deg, serving = self._sequence.propose()
        return Step({"array": self._plan.realise(weights)}, None, aim_deg, serving)

    def tell(self, row: Look) -> Progress:
        tell(self._sequence, row)
        latest = self._update_estimate() if self._online or self._sequence.has_estimate else None
        return Progress(self._book.count, self._plan.looks, row, latest)

    def reference(self) -> Step | None:
        if self._reference is None:
            if direction := self._plan.bench.sequence.reference_deg:
                self._reference = tuple(
                    end.model.steer(*direction) for end in self._plan.ends.values()
                )
            elif (looks := self._book.read().looks).status.min() == Status.GOOD:
                self._reference = beams_in(looks[np.nanargmax(looks.power)])
            else:
                return None
        return Step(self._plan.settings(*self._reference))

    def _update_estimate(self) -> Snapshot | None:
        """The newest estimate; the log keeps an evenly spaced selection."""
        writer, latest = self._book.writer, None
        if self._sequence.has_estimate:
            found = self._sequence.estimate()
            if not self._paired:  # which judges its own directions
                found = with_direction(found, self._plan.model)
            latest = snapshot(writer.count, found)
        elif self._online:
            self._online.notify()
            latest = self._online.latest
        if latest and abs(latest.looks - self._stored_at) >= writer.capacity / MAX_ESTIMATES:
            writer.append_estimate(latest)
            self._stored_at = latest.looks
        return latest
