"""The one measuring loop: turn, set, read, commit, and only then tell."""

import logging
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

from ...drivers import Measurement, Rig
from ...drivers.process.stops import Stopped
from ...drivers.sim import Scene
from ..bench.connect import OwnInstruments, connect
from ..bench.plan import Plan
from .book import Book, Row, Step
from .interrupts import stop_on_signals

Heard = TypeVar("Heard", contravariant=True)
News = TypeVar("News", covariant=True)
Outcome = TypeVar("Outcome")


class Steps(Protocol[Heard, News]):
    """What a procedure gives the loop. The book's count says where it is."""

    reference_every: int | None  # looks between repeats of the reference look
    reference_at_ends: bool  # whether that also begins and ends each sweep

    @property
    def done(self) -> bool:
        """Whether no more looks are wanted."""

    def next(self) -> Step:
        """The look to take."""

    def tell(self, row: Heard) -> News:
        """Hear the look as it was committed, and give what an observer is to be told."""

    def reference(self) -> Step | None:
        """The look that is repeated to show drift; None while there is none to choose."""


@dataclass
class Loop(Generic[Row]):
    """Measures on an open rig into an open file."""

    plan: Plan
    book: Book[Row]
    rig: Rig
    scene: Scene | None
    stop: threading.Event
    _pose: Mapping[str, float] | None = None  # to which the positioner was last sent

    def sweep(self, steps: Steps[Row, News], on_look: Callable[[News], None] | None) -> bool:
        """Take the steps. Returns False if a stop came first, and the bench is then safe."""
        try:
            self._sweep(steps, on_look)
        except Stopped:
            self.rig._make_safe()
            return False
        return True

    def measure(self, step: Step) -> Measurement:
        """One look, which is not stored."""
        if step.pose and step.pose != self._pose:
            self._pose = None
            self.rig.move(**step.pose)
            self._pose = step.pose
        return self.rig.measure(step.for_rig, step.readings or self.plan.header.readings_per_look)

    def noise_floor(self, readings: int) -> float | None:
        """In watts, as measured before the file's first look, where the bench allows that."""
        book = self.book
        fresh = not (book.facts["noise"] or book.count or self.stop.is_set())
        if fresh and readings and (floor := self.rig.measure_floor(readings)):
            if floor.power_watts > 0:
                each = floor.readings_watts.tolist()
                book.note("noise", watts=floor.power_watts, source="measured", readings=each)
            else:
                logging.getLogger(__name__).info("The meter cannot read the noise floor.")
        return book.facts["noise"].get("watts")

    def _sweep(self, steps: Steps[Row, News], on_look: Callable[[News], None] | None) -> None:
        book, every = self.book, steps.reference_every
        if every and steps.reference_at_ends and not self.stop.is_set():
            self._repeat_reference(steps)
        while not steps.done:
            if self.stop.is_set():
                raise Stopped
            book.make_room()
            step = steps.next()
            news = steps.tell(book.append(step, self.measure(step)))
            if on_look:
                on_look(news)
            if every and (book.count % every == 0 or (steps.reference_at_ends and steps.done)):
                self._repeat_reference(steps)
            if self.scene:
                self.scene.advance()

    def _repeat_reference(self, steps: Steps[Row, Any]) -> None:
        if step := steps.reference():
            self.book.append_reference(step, self.measure(step))


def on_bench(
    plan: Plan,
    book: Book[Row],
    work: Callable[[Loop[Row]], Outcome],
    stop: threading.Event | None,
    own: OwnInstruments,
) -> tuple[Outcome | None, bool]:
    """Connect, see that the bench is the file's own, and do the work, which ends the file.

    Returns what the work gave, or None if a stop cut it short; and whether a signal came.
    """
    stop = stop or threading.Event()
    try:
        with (
            stop_on_signals(stop) as signals,
            connect(plan.bench, plan.simulate, book.count, **own) as (rig, scene),
        ):
            plan.require_match(rig.identities)
            book.begin(rig, simulated=scene is not None)
            outcome = work(Loop(plan, book, rig, scene, stop))
    except Stopped:  # before the first look or after the last
        return None, bool(signals)
    return outcome, bool(signals)
