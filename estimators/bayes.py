"""The posterior over a few clusters, with the beam of least expected loss and a bound on it."""

import numpy as np

from .posterior import Posterior
from .posterior_summary import summarise
from .problem import Problem
from .result import Estimate

PARTICLES, MOVES = 256, 60
MOST_LOOKS, MOST_TABLE_ENTRIES = 2048, 2**24


def bayes(problem: Problem) -> Estimate:
    rng = np.random.default_rng(0)
    posterior = Posterior(problem, PARTICLES, rng)
    looks = np.vstack([problem.weights, problem.below_floor])
    power = np.append(problem.power, np.full(len(problem.below_floor), -np.inf))
    most = min(MOST_LOOKS, MOST_TABLE_ENTRIES // len(posterior.sky.response))
    used = rng.permutation(len(power))[:most]
    posterior.fit(looks[used], power[used], MOVES)
    return summarise(posterior.channels(), posterior.sky)
