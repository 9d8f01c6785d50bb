"""The best pair of beams, from readings that were all taken beforehand."""

import numpy as np
from numpy.typing import ArrayLike

from ..geometry import AMPLITUDE_DB_PER_NEPER, squares
from ..inputs import checked_array, checked_scatter
from ..result import Estimate
from ..scatter import ScatterTest
from ..threads import one_thread
from .ends import Beams, End, PairEstimate
from .link import Link
from .turns import Turns

TURNS = 4  # two for each end; more change the answer by under 0.02 dB on `pairs`
NOTHING_READ = "There is no reading to estimate from: measure at least one look"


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
    return best_turns(link).estimate()


def strongest_pair(link: Link) -> PairEstimate:
    """The pair with the highest mean reading."""
    which = np.unique(np.hstack(link.looks), axis=0, return_inverse=True)[1].ravel()
    means = (np.bincount(which, link.power) / np.bincount(which))[which]
    beams, noise, found = link.beams[means.argmax()], link.noise or 0.0, []
    for end, beam in zip(link.ends, beams, strict=True):
        look = end.weights([beam])[0]
        length = squares(look).sum() + 1e-300
        covariance = max(means.max() - noise, 0) * np.outer(look, look.conj()) / length**2
        found.append(Estimate(covariance, look / np.sqrt(length), "strongest", noise))
    return PairEstimate(tuple(found), tuple(None if np.ndim(row) else int(row) for row in beams))


def best_turns(link: Link, turns: int = TURNS) -> Turns:
    """The higher of the peaks that are reached from the strongest reading and from a lone path."""
    starts = [Turns(link) for _ in link.ends]
    starts[0].begin(0, link.beams[link.power.argmax()][-1])
    if len(starts) == 1:
        return starts[0]
    starts[1].assume(link.matching_waves())
    starts[1].begin(0)
    for each in starts:
        for turn in range(1, turns):
            each.begin(turn % 2)
    return max(starts, key=lambda each: each.power)


def _scatter_shown(link: Link) -> float | None:
    """By repeated pairs, or else by how the strongest readings scatter about a fit."""
    test = ScatterTest.of(np.hstack(link.looks), link.power[:, None], link.noise)
    if test.steady is None and link.power.max() > 0:
        fitted = best_turns(link, 2)
        expected = fitted.expected(link.looks) + np.median(fitted.side.channels.floor)
        test = ScatterTest.about(link.power, expected)
    return test.scatter if test.steady else None
