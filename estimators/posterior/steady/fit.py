"""The steady model, fitted to readings that were all taken beforehand."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...geometry import Complex, Real, squares
from ...likelihood.scoring import FOLDS
from ...problem import Problem
from ...result import Estimate
from ...threads import one_thread
from .belief import SteadyBelief

MOST_LOOKS = 512  # more take longer, and the errors of the shifters' states then limit the answer
LEAST_BOUND_DB = 0.02  # derived: the loss to errors of 4°, which steered looks can hardly see


class SteadyFit(NamedTuple):
    estimate: Estimate  # with a bound, and the error on looks that were left out
    log_evidence: float  # the log density of the logarithms of the powers that were used
    used: int  # how many looks that is


@one_thread()
def steady_fit(problem: Problem, scatter: float | None = None) -> SteadyFit:
    """`scatter` is a power's relative variance, if known. One power must be above zero."""
    looks, power = problem.with_weak_looks()
    rng = np.random.default_rng(0)
    used = np.union1d(rng.permutation(len(power))[:MOST_LOOKS], [power.argmax()])
    rng.shuffle(used)  # in a raster's own order, a slope of the pattern would pass for drift
    looks, power = looks[used], power[used]
    belief = SteadyBelief(problem, looks.shape[1], seed=0)
    belief.scatter = None if scatter is None else scatter / 4
    belief.fit(looks, power)
    belief.modes.add_mirror_images()
    found, evidence = belief.estimate(), belief.modes.log_evidence
    bound_db = max(found.loss_bound_db or 0, LEAST_BOUND_DB)
    error_db = _held_out_error_db(belief, looks, power, rng)
    found = replace(found, loss_bound_db=bound_db, held_out_error_db=error_db)
    return SteadyFit(found, evidence, len(used))


def _held_out_error_db(
    belief: SteadyBelief, looks: Complex, power: Real, rng: np.random.Generator
) -> float | None:
    """The modes move to fit the other folds. With few looks they stay near, so this is kind."""
    read, modes = np.flatnonzero(power > 0), belief.modes
    if len(read) < 2 * FOLDS:
        return None
    whole, ratios = (modes.guesses, modes.log_weight), []
    for fold in np.array_split(rng.permutation(read), FOLDS):
        modes.guesses, modes.log_weight = whole
        rest = np.delete(np.arange(len(power)), fold)
        modes.update(looks[rest], power[rest], belief.scatter, 0, rng)
        each = squares(looks[fold].conj() @ modes.guesses.field.T) + modes.guesses.floor**2
        ratios.append(power[fold] / (each @ np.exp(modes.log_weight) + 1e-300))
    return float(np.sqrt(np.mean((10 * np.log10(np.concatenate(ratios))) ** 2)))
