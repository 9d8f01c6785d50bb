"""The posterior over a few clusters, with the beam of least expected loss and a bound on it."""

from dataclasses import replace

import numpy as np

from ..problem import Problem
from ..result import Estimate
from ..threads import one_thread
from .belief import Belief

PARTICLES, MOVES = 384, 20
MOST_LOOKS, MOST_TABLE_ENTRIES = 2048, 2**24


@one_thread()
def bayes(problem: Problem) -> Estimate:
    """The same readings always give the same answer: the particles have a seed of their own."""
    rng = np.random.default_rng(0)
    belief = Belief(problem, PARTICLES, rng)
    looks, power = problem.with_weak_looks()
    most = min(MOST_LOOKS, MOST_TABLE_ENTRIES // len(belief.grid.response))
    used = rng.permutation(len(power))[:most]
    belief.fit(looks[used], power[used], MOVES)
    result = belief.estimate()
    if len(used) == len(power):
        return result
    note = f"bayes used a random {most} of the {len(power)} looks: angular_ml uses them all"
    return replace(result, warnings=(*result.warnings, note))
