"""A sequence that the user wrote, and the bench on which it runs."""

import logging
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ...data import Look
from ...drivers import Setting
from ...estimators.geometry import Complex, Real
from ...sequences import Sequence
from ...sequences.protocol import Proposal
from ..analysis.fitting import tell
from ..bench.file import Bench
from ..bench.tables import Own
from .logbook import Logbook

_PLACE = "_beambench_place"  # the attribute of the user's object that holds its `_Place`


@dataclass
class _Place:
    """How far an object has got, so that one which is given again repeats and skips no look."""

    log: float  # by the time of its creation
    heard: int = 0
    asked: Proposal | None = None  # and not yet heard


def with_own_sequence(bench: Bench, sequence: Sequence) -> Bench:
    """The bench with `kind = "own"`, and those keys of its `[sequence]` that still apply."""
    if isinstance(sequence, type) or not all(hasattr(sequence, name) for name in ("ask", "tell")):
        raise TypeError(
            f"sequence must be an object with ask() and tell(weights, power), not {sequence!r:.60}"
        )
    kept = bench.sequence.model_dump(include=set(Own.model_fields), exclude_unset=True)
    if looks := kept.pop("looks", None) or getattr(sequence, "length", None):
        kept["looks"] = looks
    return bench.changed({"sequence": kept | {"kind": "own", "name": type(sequence).__name__}})


class OwnSequence(Sequence):
    """Gives any object with `ask` and `tell` the rest of a `Sequence`.

    It makes no estimate: the answer comes from the log alone, and so needs none of this code.
    """

    def __init__(self, own: Sequence, book: Logbook, realise: Callable[[Complex], Setting]) -> None:
        self._own, self._realise = own, realise
        log, place = book.writer.found.header.created, getattr(own, _PLACE, None)
        self._place: _Place = place if place and place.log == log else _Place(log)
        with suppress(AttributeError):  # it is frozen, or has slots
            setattr(own, _PLACE, self._place)
        self._catch_up(book.history[self._place.heard :])

    def ask(self) -> Complex:
        return self.propose().weights

    def tell(self, weights: Complex, power: float) -> None:
        self.observe(weights, power, np.array([power]))

    def propose(self) -> Proposal:
        if self._place.asked is None:
            own = self._own
            asked = own.propose() if hasattr(own, "propose") else Proposal(own.ask())
            self._realise(asked.weights)  # a look that is refused must not be asked for again
            self._place.asked = asked
        return self._place.asked

    def observe(self, weights: Complex, power: float, readings: Real) -> None:
        if hasattr(self._own, "observe"):
            self._own.observe(weights, power, readings)
        else:
            self._own.tell(weights, power)
        self._place.heard += 1
        self._place.asked = None

    @property
    def done(self) -> bool:
        done = self._place.asked is None and getattr(self._own, "done", False)
        return bool(done() if callable(done) else done)

    def _catch_up(self, looks: Iterable[Look]) -> None:
        """Go through the logged looks. It is asked too, since that may be what moves it on."""
        others = 0
        for look in looks:
            others += self.done or not np.allclose(self._realise(self.ask()).weights, look.weights)
            tell(self, look)
        if others:
            logging.getLogger(__name__).warning(
                "The sequence did not ask for %d of the looks in the log. It was told them as they "
                "were measured. To go on as an unbroken run would, give it the same seed.",
                others,
            )
