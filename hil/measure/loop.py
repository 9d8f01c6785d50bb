"""The control loop: propose, realise, measure, commit, and only then tell."""

import logging
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...data import Look, Snapshot, Status
from ...data.log.layout import MAX_ESTIMATES
from ...drivers import Rig
from ...drivers.sim import Scene
from ...estimators.geometry import Complex
from ...estimators.likelihood.direction import with_direction
from ...sequences import Sequence
from ...sequences.protocol import Proposal
from ..analysis.fitting import tell
from ..bench.plan import Plan
from .logbook import Logbook
from .online import OnlineEstimator, snapshot

_STATUS = {status.name.lower(): int(status) for status in Status}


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


@dataclass
class Loop:
    """Measures on an open rig into an open log."""

    plan: Plan
    rig: Rig
    scene: Scene | None
    book: Logbook
    stop: threading.Event
    on_look: Callable[[Progress], None] | None

    def __post_init__(self) -> None:
        self._bench = self.plan.bench
        self._channels = np.asarray(self._bench.array.channels)
        stored = self.book.writer.found
        self._reference = stored.reference.weights[0] if len(stored.reference) else None
        self._stored_at = 0  # the looks behind the last estimate in the log

    def sweep(self, sequence: Sequence, online: OnlineEstimator | None) -> str:
        """Take looks until the sequence ends or a stop is asked for. Returns the outcome."""
        book, total, every = self.book, self.plan.looks, self._bench.sequence.reference_every
        while True:
            if sequence.done:
                return "done" if self.plan.target_loss_db is None else "target met"
            if book.count == total:
                return "done"
            if self.stop.is_set():
                return "interrupted"
            book.make_room()
            look, s21 = self._take(sequence.propose())
            book.writer.append(look, s21)
            tell(sequence, look)
            latest = self._update_estimate(sequence, online)
            if self.on_look:
                self.on_look(Progress(book.count, total, look, latest))
            if every and book.count % every == 0:
                self._measure_reference()
            if self.scene:
                self.scene.advance()

    def measure(self, weights: Complex, serving: bool = False) -> Look:
        """A look outside the sequence, for the reference or the final check."""
        return self._take(Proposal(weights, serving=serving))[0]

    def noise_floor(self) -> float | None:
        """In watts: measured where the bench allows, else from the bench file, else unknown."""
        wanted = self._bench.estimator
        fresh = not (self.book.fact("noise") or self.book.count or self.stop.is_set())
        if (
            fresh
            and wanted.noise_readings
            and (floor := self.rig.measure_floor(wanted.noise_readings))
        ):
            if floor.power_watts > 0:
                readings = floor.readings_watts.tolist()
                self.book.note(
                    "noise", watts=floor.power_watts, source="measured", readings=readings
                )
            else:
                logging.getLogger(__name__).info("The meter cannot read the noise floor.")
        return self.book.fact("noise").get("watts", wanted.noise_watts)

    def _take(self, wanted: Proposal) -> tuple[Look, Complex | None]:
        """One row, with the very setting that it was read under, and any network analyser's S21."""
        setting = self.plan.realise(wanted.weights)
        taken = self.rig.measure(setting, self._bench.sequence.readings_per_look)
        look = Look(
            time.time(),
            taken.power_watts,
            _STATUS[taken.status],
            setting.weights,
            taken.readings_watts,
            *wanted.direction_deg,
            setting.phase_states[self._channels],
            setting.gain_states[self._channels],
            wanted.serving,
        )
        return look, taken.s21

    def _update_estimate(
        self, sequence: Sequence, online: OnlineEstimator | None
    ) -> Snapshot | None:
        """The newest estimate; the log keeps an evenly spaced selection."""
        writer, latest = self.book.writer, None
        if sequence.has_estimate:
            latest = snapshot(writer.count, with_direction(sequence.estimate(), self.plan.model))
        elif online:
            online.notify()
            latest = online.latest
        if latest and abs(latest.looks - self._stored_at) >= writer.capacity / MAX_ESTIMATES:
            writer.append_estimate(latest)
            self._stored_at = latest.looks
        return latest

    def _measure_reference(self) -> None:
        if self._reference is None:
            if direction := self._bench.sequence.reference_deg:
                self._reference = self.plan.array.steer(*direction)
            elif (looks := self.book.read().looks).status.min() == Status.GOOD:
                self._reference = looks.weights[np.nanargmax(looks.power)]
            else:
                return
        self.book.writer.append_reference(self.measure(self._reference))
