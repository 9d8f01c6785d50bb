"""The bound on a beam's loss. Every model and every search gets it from this one formula."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .array.states import StateTable
from .geometry import Complex, Real, squares

TURNS = 6  # common phases that are tried for each channel, if the states are coarse
POWER_STEPS = 3  # find a channel's best beam, since they start from its strongest wave


@dataclass(frozen=True, eq=False)
class Draws:
    """P channels that are equally likely under a model, each with Q = Σ wave·waveᴴ + diffuse·I.

    The bound is a quantile of the beam's losses on them. Draws that are known to be surer than
    they should be say so, with a higher quantile, a margin or an allowance.
    """

    waves: NDArray[np.complexfloating[Any, Any]]  # (rank, P, N), strongest first
    diffuse: Real | float = 0.0
    stray: Real | float = 0.0  # power outside the model that a better beam would gather, over Q's
    states: StateTable | None = None  # if given, the bound also holds between beams of these states
    quantile: float = 0.9
    margin: float = 1.0
    allowance_db: float = 0.0
    least_db: float = 0.0

    def loss_bound_db(self, beam: Complex) -> float:
        """What a unit beam loses against the best one, nine times in ten at most."""
        waves, best = self.waves, self.waves[0]
        for _ in range(POWER_STEPS if len(waves) > 1 else 1):
            best = best / (np.linalg.norm(best, axis=1, keepdims=True) + 1e-30)
            best = (np.vecdot(waves, best).T[:, None] @ waves.transpose(1, 0, 2))[:, 0]
        caught = squares(waves @ beam.conj().astype(waves.dtype)).sum(axis=0)
        ratios = [(np.linalg.norm(best, axis=1) + self.diffuse) / (caught + self.diffuse + 1e-30)]
        if self.states:
            most = squares(np.vecdot(_rounded(waves[0], self.states), waves[0]))
            ratios.append(most / (squares(waves[0] @ _rounded(beam, self.states).conj()) + 1e-30))
        ratio = np.quantile(np.maximum(ratios, 1) * (1 + self.stray), self.quantile, axis=1).max()
        return max(self.margin * 10 * float(np.log10(ratio)) + self.allowance_db, self.least_db)


def _rounded(waves: Complex, states: StateTable) -> Complex:
    """For each of (..., N) waves, the states that catch about the most of it."""
    return waves / (np.abs(waves) + 1e-300) if states.is_fine else states.best(waves, TURNS)
