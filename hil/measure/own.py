"""A sequence that the user wrote, and the bench on which it runs."""

import logging
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from ...drivers import Setting
from ...estimators.geometry import Complex, Real
from ...sequences import Sequence
from ...sequences.protocol import Proposal
from ..analysis.fitting import tell
from ..bench.file import Bench
from ..bench.tables import Own
from .logbook import Logbook

# Left on the user's object, so that one which is given again does not hear its looks twice.
_HEARD = "_beambench_heard"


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

    def __init__(self, own: Sequence, book: Logbook) -> None:
        self._own, self._book = own, book
        self._log = book.writer.found.header.created
        log, heard = getattr(own, _HEARD, (None, 0))
        self._heard: int = heard if log == self._log else 0

    def ask(self) -> Complex:
        return self._own.ask()

    def tell(self, weights: Complex, power: float) -> None:
        self.observe(weights, power, np.array([power]))

    def propose(self) -> Proposal:
        return self._own.propose() if hasattr(self._own, "propose") else Proposal(self.ask())

    def observe(self, weights: Complex, power: float, readings: Real) -> None:
        if hasattr(self._own, "observe"):
            self._own.observe(weights, power, readings)
        else:
            self._own.tell(weights, power)
        self._heard += 1
        with suppress(AttributeError):  # it is frozen, or has slots
            setattr(self._own, _HEARD, (self._log, self._heard))

    @property
    def done(self) -> bool:
        done = getattr(self._own, "done", False)
        return bool(done() if callable(done) else done)

    def catch_up(self, realise: Callable[[Complex], Setting]) -> None:
        """Go through the logged looks. It is asked too, since that may be what moves it on."""
        others = 0
        for look in self._book.history[self._heard :]:
            others += self.done or not np.allclose(
                realise(self.propose().weights).weights, look.weights
            )
            tell(self, look)
        if others:
            logging.getLogger(__name__).warning(
                "The sequence did not ask for %d of the looks in the log. It was told them as they "
                "were measured. To go on as an unbroken run would, give it the same seed.",
                others,
            )
