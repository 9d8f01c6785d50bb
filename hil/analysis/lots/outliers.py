"""Which units of a lot differ from the rest by more than the lot's own scatter explains."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....estimators.geometry import Real, wrapped

# tests/benchmarks/lots.py counts the misses and the false alarms that these give.
FALSE_ALARMS = 0.01  # the chance that a sound unit is named, if the figures scatter normally
FEWEST_UNITS = 5  # from which the scatter is learnt; fewer get each figure's fixed tolerance
SOUND_SHARE = 0.55  # of the units: those nearest to the median are taken to be sound
FEWEST_SOUND = 3  # so that each is held against the scatter of two others
POOLED_PARTS = 4  # beams and frequencies vary together, so many count as no more than these
JOINING = 0.8  # the score up to which others join them; at 1, a slight fault would hide the next
GROSS = 5.0  # standard deviations, beyond which a small lot needs no further proof
MAD_TO_SIGMA = 1.4826


class Criterion(NamedTuple):
    """Something that is compared, and how much of a difference matters."""

    words: str
    unit: str
    least: float  # a smaller difference is never an outlier, however alike the units are
    tolerance: float  # a greater one is, where there are too few units to learn the scatter
    is_error: bool = False  # whether only more of it is bad
    is_relative: bool = False  # whether what all of a unit's parts share is arbitrary

    @property
    def heading(self) -> str:
        """For a table or an axis."""
        return f"{self.words.capitalize()} ({self.unit})"


@dataclass(frozen=True, eq=False)
class LotFigure:
    """One figure of every unit, for each of its parts, such as its beams or its elements."""

    figure: Criterion
    parts: Sequence[str]
    values: Real  # (units, parts); NaN where unknown
    has_golden: bool = False  # the first unit
    to_golden: Real | None = None  # of a distance, which `values` measure from the median
    slack: Real | float = 1.0  # times the usual reach, for parts that do not scatter normally

    @cached_property
    def median(self) -> Real:
        """(parts,)"""
        return self._median(self.values, axis=0)

    @cached_property
    def from_median(self) -> Real:
        """(units, parts)"""
        return self._less(self.median)

    @cached_property
    def differences(self) -> Real:
        """(units, parts) from the golden unit, or else from the median."""
        if self.to_golden is not None:
            return self.to_golden
        return self._less(self.values[0]) if self.has_golden else self.from_median

    @cached_property
    def largest(self) -> Real:
        """(units,) the difference of the part that differs most."""
        worst = np.nan_to_num(np.abs(self.differences), nan=-1).argmax(axis=1)
        return np.asarray(self.differences[np.arange(len(worst)), worst])

    def averaged(self) -> "LotFigure":
        """The mean difference over the parts, in which a small shift of them all shows."""
        mean, to_golden = (_mean(each, 1)[:, None] for each in (self.from_median, self.differences))
        return LotFigure(self.figure, ["on average"], mean, self.has_golden, to_golden)

    def _less(self, reference: Real) -> Real:
        apart = self.values - reference
        if self.figure.is_relative:
            apart = apart - self._median(apart, axis=1)[:, None]
        return wrapped(apart) if self.figure.unit == "°" else apart

    def _median(self, values: Real, axis: int) -> Real:
        """Angles are first unwrapped about their mean direction."""
        if self.figure.unit == "°":
            turns = np.nansum(np.exp(1j * np.radians(values)), axis, keepdims=True)
            values = (middle := np.angle(turns, deg=True)) + wrapped(values - middle)
        return median_of(values, axis)

    def scores(self, sound: NDArray[np.bool_], chance: float) -> tuple[Real, Real]:
        """(units, parts) each difference over the largest that a sound unit may show.

        The first are by the lot alone, and the second heed any golden unit.
        """
        from scipy.special import stdtrit

        # Each unit is held against the others alone, or a fault among the sound would hide itself.
        figure, own = self.figure, np.where(sound[:, None], self.from_median, np.nan)
        count, total, square = (
            np.nansum(each, axis=0) - np.nan_to_num(each) for each in (0 * own + 1, own, own**2)
        )
        count = np.maximum(count, 2)
        centre = total / count
        variance = np.maximum(square - total * centre, 0) / (count - 1)
        pooled = np.median(variance, axis=1, keepdims=True)
        scatter = np.sqrt(np.maximum(variance, pooled) * (1 + 1 / count))
        tail = chance / len(self.parts) / (1 if figure.is_error else 2)
        reach = -stdtrit((count - 1) * min(len(self.parts), POOLED_PARTS), tail) * scatter
        reach = self.slack * np.clip(
            reach, figure.least, np.maximum(figure.tolerance, GROSS * scatter)
        )
        scores = self._size(self.from_median - centre) / reach
        if not self.has_golden:
            return scores, scores
        # The golden unit has its own scatter. But a unit that is like it is never an outlier.
        apart = self._size(self.differences)
        usual = reach if self.to_golden is None else reach + self.median
        far = apart / np.maximum(figure.tolerance, math.sqrt(2) * usual)
        return scores, np.maximum(np.minimum(scores, 2 * apart / reach), far)

    def scores_of_few(self) -> Real:
        """Against the fixed tolerance. Elements are alike, so even two units show their scatter."""
        apart = self.differences * (len(self.values) > 2 or self.has_golden)
        sizes = np.abs(apart[np.nan_to_num(apart) != 0]) if self.figure.is_relative else ()
        scatter = MAD_TO_SIGMA * float(np.median(sizes)) if len(sizes) else 0
        return self._size(apart) / max(self.figure.tolerance, GROSS * scatter)

    def _size(self, apart: Real) -> Real:
        return np.maximum(apart, 0) if self.figure.is_error else np.abs(apart)


def lot_scores(columns: Sequence[LotFigure], suspect: NDArray[np.bool_]) -> list[Real]:
    """Each column's scores; over 1 is an outlier. `suspect` units are known to be faulty.

    Faulty units would widen the scatter and so hide each other. So it is learnt from the units
    nearest to the median, which are then joined by every unit that they do not find to differ.
    """

    def roughly(column: LotFigure) -> Real:
        sizes = np.abs(column.from_median) / column.slack
        return np.asarray(
            sizes / max(float(median_of(sizes.ravel(), 0)), column.figure.least / GROSS)
        )

    if len(suspect) < FEWEST_UNITS or not columns:
        return [column.scores_of_few() for column in columns]
    order = np.lexsort((worst_scores(list(map(roughly, columns))), suspect))
    # The golden unit may be unlike all the others, so they must be enough without it.
    most = max(int((~suspect).sum()) - columns[0].has_golden, FEWEST_SOUND)
    sound = order.argsort() < min(math.ceil(SOUND_SHARE * len(order)), most)
    while True:
        by_lot, scores = zip(
            *(each.scores(sound, FALSE_ALARMS / len(columns)) for each in columns), strict=True
        )
        if not (joining := (worst_scores(by_lot) <= JOINING) & ~sound & ~suspect).any():
            return list(scores)
        sound |= joining


def worst_scores(scores: Sequence[Real]) -> Real:
    """(units,) the highest over all the columns and their parts. An unknown one counts as 0."""
    return np.asarray(np.nan_to_num(np.hstack(scores)).max(axis=1))


def median_of(values: Real, axis: int) -> Real:
    """Of what is known; NaN, without a warning, where nothing is."""
    ordered, count = np.sort(values, axis), np.count_nonzero(~np.isnan(values), axis, keepdims=True)
    middle = np.concatenate([(count - 1) // 2, count // 2], axis)  # NaN is sorted last
    return np.asarray(np.take_along_axis(ordered, middle, axis).mean(axis))


def _mean(values: Real, axis: int) -> Real:
    return np.asarray(np.ma.filled(np.ma.masked_invalid(values).mean(axis), np.nan))
