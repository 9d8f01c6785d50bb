"""Sequences for an array at each end, or for numbered beams, as the measuring loop takes them."""

import math
from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from ...data import Header, Look
from ...data.numbered import NumberedBeams
from ...estimators import Estimate, FieldOfView
from ...estimators.geometry import Complex
from ...estimators.pairs.ends import End, PairEstimate
from ...sequences import Sequence
from ...sequences.protocol import NOWHERE
from . import tables
from .array_model import array_model
from .ends import Beams, beams_in
from .sequence import build_sequence

PAIR_METHODS = ("auto", "strongest")
BASELINES = ("every_pair", "sector_sweep")  # whose own answer is the pair that read the most
ONE_END = 'hold one of them, with sequence.end = "receive" or "transmit"'

Aims = list[tuple[float, float]]


class Link:
    """A log's ends as the search knows them. It has rows where the bench has numbers."""

    def __init__(self, header: Header, view: FieldOfView | None) -> None:
        self._tables = [NumberedBeams.of(end) for end in header.ends.values()]
        self.ends = tuple(
            End(array_model(end), field_of_view=view)
            if table is None
            else End(array_model(end), table.weights, table.aims_deg, table.weights_known, view)
            for end, table in zip(header.ends.values(), self._tables, strict=True)
        )

    def numbers(self, asked: Iterable[Any]) -> Beams:
        """From the search's terms to the bench's."""
        ends = zip(self._tables, asked, strict=True)
        return tuple(table.numbers[beam] if table else beam for table, beam in ends)

    def rows(self, look: Look) -> tuple[Any, ...]:
        """From a logged look to the search's terms."""
        ends = zip(self._tables, beams_in(look), strict=True)
        return tuple(table.rows[int(beam)] if table else beam for table, beam in ends)

    def answer(self, found: PairEstimate) -> Estimate:
        """The receiving end's estimate, which holds the other's."""
        near, *far = (
            replace(end, beam_number=table.numbers[row] if table and row is not None else None)
            for end, table, row in zip(found.ends, self._tables, found.rows, strict=True)
        )
        return replace(near, transmit=far[0] if far else None)


class Paired(Sequence):
    """The loop calls `next` and `hear`, since a look is more than one array's weights."""

    def ask(self) -> Complex:
        raise TypeError("this sequence proposes a beam for each end")

    def tell(self, weights: Complex, power: float) -> None:
        raise TypeError("this sequence hears a beam for each end")

    @abstractmethod
    def next(self) -> tuple[Beams, Aims]:
        """The look to take, and where each of the two ends points, if it is a pencil beam."""

    @abstractmethod
    def hear(self, look: Look, power: float) -> None:
        """The look as it was committed."""


class Chosen(Paired):
    """The search for a pair, or one of its baselines."""

    def __init__(self, link: Link, chooser: Any) -> None:
        self._link, self._chooser = link, chooser
        self.length: int | None = getattr(chooser, "length", None)

    def next(self) -> tuple[Beams, Aims]:
        return self._link.numbers(self._chooser.ask()), [NOWHERE, NOWHERE]

    def hear(self, look: Look, power: float) -> None:
        self._chooser.observe(self._link.rows(look), power, np.asarray(look.readings))

    @property
    def done(self) -> bool:
        return bool(self._chooser.done)

    @property
    def has_estimate(self) -> bool:
        """A sweep leaves that to the log."""
        return self.length is None and bool(self._chooser.has_estimate)

    def estimate(self) -> Estimate:
        return self._link.answer(self._chooser.estimate())


class AtRandom(Paired):
    """A random sweep of each end, both at once."""

    def __init__(self, sweeps: list[Sequence]) -> None:
        self._sweeps = sweeps

    def next(self) -> tuple[Beams, Aims]:
        looks = [sweep.propose() for sweep in self._sweeps]
        return tuple(look.weights for look in looks), [look.direction_deg for look in looks]

    def hear(self, look: Look, power: float) -> None:
        for sweep in self._sweeps:
            sweep.tell(sweep.ask(), math.nan)


def paired_sequence(
    wanted: tables.SequenceSettings, header: Header, noise: float | None, diversity: float | None
) -> Paired | None:
    """A fresh one; None if the sequence for one array serves."""
    is_baseline = wanted.kind in BASELINES
    if is_baseline and not header.is_wide:
        raise ValueError(
            f'sequence.kind = "{wanted.kind}" needs two arrays to steer, or array.beams; one '
            'array is swept with kind = "raster"'
        )
    if not (header.transmit or is_baseline or (header.is_wide and wanted.kind == "adaptive")):
        return None
    from ...sequences import pairs  # late, as it loads the solvers

    link = Link(header, getattr(wanted, "field_of_view", None))
    match wanted:
        case tables.EveryPair():
            return Chosen(link, pairs.EveryPair(link.ends))
        case tables.SectorSweep():
            return Chosen(link, pairs.SectorSweep(link.ends))
        case tables.Adaptive(beams=str()):
            raise ValueError("sequence.beams is for one array; give each its own key `beams`")
        case tables.Adaptive(seed=seed, target_loss_db=target_db):
            search = pairs.PairSearch(
                link.ends, noise=noise, diversity=diversity, seed=seed, target_loss_db=target_db
            )
            return Chosen(link, search)
        case tables.RandomDirections() | tables.RandomPhases():
            # With one seed for both, the two ends would always point alike.
            each = wanted, wanted.model_copy(update={"seed": wanted.seed + 2**63})
            ends = zip(each, link.ends, strict=True)
            return AtRandom([build_sequence(own, end.array, noise, diversity) for own, end in ends])
    raise ValueError(
        f'sequence.kind = "{wanted.kind}" steers one array, and this bench has two; {ONE_END}, or '
        'choose "adaptive", "every_pair" or "sector_sweep"'
    )


def require_pair_method(method: str) -> None:
    """Refuse an estimator that knows only one array."""
    if method not in PAIR_METHODS:
        raise ValueError(
            f"the method {method} estimates one array, and these looks steer two; use "
            f"{' or '.join(PAIR_METHODS)}, or {ONE_END}"
        )
