"""The best pair of beams, from readings that were all taken beforehand."""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from ..geometry import AMPLITUDE_DB_PER_NEPER, Real, squares
from ..inputs import checked_array, checked_scatter
from ..result import NOTHING_READ, POOR_BOUND_DB, Estimate
from ..scatter import ScatterTest
from ..threads import one_thread
from .ends import Beam, Beams, End, PairEstimate
from .link import Link
from .turns import Turns

TURNS = 4  # two for each end
TRIED_SCATTER = (0.5 / AMPLITUDE_DB_PER_NEPER) ** 2  # for the fit that shows if a scene is steady
MISSED = 0.5  # an unsure fit that expects under this share of the strongest reading has missed it
NO_FIT = (
    "No model explains these readings, so the beams that read the most are given, with no bound. "
    "Check the arrays' geometry and calibration, or use the adaptive search."
)


@one_thread()
def estimate_pair(
    ends: tuple[End, ...],
    looks: tuple[Beams, ...],
    power: ArrayLike,
    *,
    noise: float | None = None,
    diversity: float | None = None,
    scatter_db: float | None = None,
    method: str = "auto",
) -> PairEstimate:
    """The best pair, with a 90 % bound on its loss.

    Args:
        looks: for each end, (L, N) weights, or the (L,) rows of its numbered beams.
        power: (L,) NaN where unread, and zero or less where too weak to read.
        scatter_db: says that the scene is steady, as `diversity` says that it fades.
        method: "auto", or "strongest" for the pair that read the most, which has no bound.
    """
    if method not in ("auto", "strongest"):
        raise ValueError(
            f'A pair of beams is estimated by "auto" or "strongest", not by {method!r}'
        )
    link = Link(ends, noise, diversity, seed=0)
    link.add(looks, checked_array("power", power, float, "L"))
    if not len(link.power):
        raise ValueError(NOTHING_READ)
    if method == "strongest":
        return strongest_pair(link)
    if (scatter_db := checked_scatter(scatter_db, diversity)) is not None:
        link.scatter = (scatter_db / AMPLITUDE_DB_PER_NEPER) ** 2
    elif diversity is None:
        link.scatter = _scatter_shown(link)
    fit = min(_fits(link), key=lambda each: each.bound_db)
    if fit.bound_db > POOR_BOUND_DB and fit.expected.max() < MISSED * link.power.max():
        return strongest_pair(link, NO_FIT)
    return fit.found


def strongest_pair(link: Link, *warnings: str) -> PairEstimate:
    """The pair with the highest mean reading."""
    which = np.unique(np.hstack(link.looks), axis=0, return_inverse=True)[1].ravel()
    means = (np.bincount(which, link.power) / np.bincount(which))[which]
    beams, noise, found = link.beams[means.argmax()], link.noise or 0.0, []
    for end, beam in zip(link.ends, beams, strict=True):
        look = end.weights([beam])[0]
        length = squares(look).sum() + 1e-300
        covariance = max(means.max() - noise, 0) * np.outer(look, look.conj()) / length**2
        found.append(
            Estimate(covariance, look / np.sqrt(length), "strongest", noise, warnings=warnings)
        )
    return PairEstimate(tuple(found), tuple(row if isinstance(row, int) else None for row in beams))


class _Fit(NamedTuple):
    found: PairEstimate
    bound_db: float
    expected: Real  # for each reading

    @classmethod
    def of(cls, turns: Turns) -> Self:
        found, expected = turns.estimate(), turns.expected(turns.link.looks) + turns.floor
        return cls(found, found.ends[0].loss_bound_db or 0, expected)


def _fits(link: Link, count: int = TURNS) -> Iterator[_Fit]:
    """The answer after each turn, from the strongest reading and from the likeliest lone path."""
    turns = Turns(link)
    turns.begin(0, link.beams[link.power.argmax()][-1])
    if len(link.ends) == 1:
        yield _Fit.of(turns)
        return
    matched = Turns(link)
    matched.assume(link.matching_waves())
    matched.begin(0)
    for each, held in (turns, _held_in_sweep(link)), (matched, None):
        for turn in range(1, count):
            each.begin(turn % 2, held if turn == 1 else None)
            yield _Fit.of(each)


def _held_in_sweep(link: Link) -> Beam:
    """The receiving beam that was read most often, and among equals the strongest."""
    _, which, counts = np.unique(link.looks[0], axis=0, return_inverse=True, return_counts=True)
    return link.beams[int(np.lexsort((link.power, counts[which.ravel()]))[-1])][0]


def _scatter_shown(link: Link) -> float | None:
    """By repeated pairs, or else by how the strongest readings scatter about a fit."""
    test = ScatterTest.of(np.hstack(link.looks), link.power[:, None], link.noise)
    if test.steady is None and link.power.max() > 0:
        # With few readings for its elements, the steady model would fit the fades too.
        is_long = len(link.power) >= 2 * sum(each.shape[1] for each in link.looks)
        link.scatter = TRIED_SCATTER if is_long else None
        expected = min(_fits(link, 3), key=lambda each: each.bound_db).expected
        test = ScatterTest.about(link.power, expected)
    return test.scatter if test.steady else None
