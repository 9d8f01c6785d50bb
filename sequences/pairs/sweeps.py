"""The sweeps that a search for a pair of beams is compared with."""

import math
from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from ...estimators.pairs.ends import Beam, End, PairEstimate
from ...estimators.pairs.fitting import strongest_pair
from ...estimators.pairs.link import Link
from ...estimators.pairs.side import wide_beams
from ...estimators.result import NOTHING_READ
from ..baselines import DftSweep


class _Sweep(ABC):
    """An end that is not numbered sweeps its orthogonal pencil beams."""

    length: int  # looks in all

    def __init__(self, ends: tuple[End, ...]) -> None:
        self._link, self._told = Link(ends, None, None, seed=0), 0
        self._beams = [_sectors(end) for end in ends]

    @abstractmethod
    def ask(self) -> tuple[Beam, ...]:
        """The beams to measure next."""

    def tell(self, beams: tuple[Beam, ...], power: float) -> None:
        """The beams as realised, and the power: NaN if unread, 0 if below the meter's range."""
        self._link.add(tuple([beam] for beam in beams), np.array([power], float))
        self._told += 1

    def observe(self, beams: tuple[Beam, ...], power: float, readings: ArrayLike) -> None:
        """As `tell`."""
        self.tell(beams, power)

    @property
    def done(self) -> bool:
        return self._told >= self.length

    @property
    def has_estimate(self) -> bool:
        return len(self._link.power) > 0

    def estimate(self) -> PairEstimate:
        """The pair that read the most."""
        if not self.has_estimate:
            raise ValueError(NOTHING_READ)
        return strongest_pair(self._link)


class EveryPair(_Sweep):
    """Every beam of the receiving end, for each beam of the transmitting end in turn."""

    def __init__(self, ends: tuple[End, ...]) -> None:
        super().__init__(ends)
        self.length = math.prod(map(len, self._beams))

    def ask(self) -> tuple[Beam, ...]:
        return self.look(self._told % self.length)

    def look(self, number: int) -> tuple[Beam, ...]:
        """The beams of any of its looks."""
        rows = np.unravel_index(number, [len(each) for each in self._beams], order="F")
        return tuple(each[row] for each, row in zip(self._beams, rows, strict=True))


class SectorSweep(_Sweep):
    """The transmitting end sweeps, and then holds its best while the receiving end does.

    As in IEEE 802.11ad, the receiving end first listens with the widest beam that it has.
    """

    def __init__(self, ends: tuple[End, ...]) -> None:
        super().__init__(ends)
        self.length = sum(map(len, self._beams))
        self._held = wide_beams(ends[0], 1, seed=0)[0]
        self._first = self.length - len(self._beams[0])  # the looks of the transmitting end

    def ask(self) -> tuple[Beam, ...]:
        if self._told < self._first:
            return self._held, self._beams[1][self._told]
        swept = self._beams[0][(self._told - self._first) % len(self._beams[0])]
        if not self.has_estimate:
            return swept, *(each[0] for each in self._beams[1:])
        return swept, *self._link.beams[self._link.power.argmax()][1:]


def _sectors(end: End) -> list[Beam]:
    if end.beams is not None:
        return list(range(len(end.beams)))
    sines = DftSweep(end.array.places, field_of_view=end.field_of_view).first_pass
    looks = np.exp(2j * np.pi * sines @ end.working.places.T)
    if end.working.gains is not None:
        looks = looks * end.working.gains
    return list(end.widened(end.working.states.along(np.angle(looks))) / np.sqrt(len(end.active)))
