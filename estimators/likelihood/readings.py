"""Readings made fit for a Gamma likelihood, and how far a fit is from them."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ..geometry import Complex, Real, beam_power
from ..problem import Problem
from ..result import Path

# A null deeper than this, under the typical power, counts as this deep. Real arrays make no
# deeper ones, and a smaller value lets one null rule the fit.
DYNAMIC_RANGE = 1e-4
FOLDS = 5  # into which looks are split, to be left out in turn: more take longer
DECISIVE = 8.0  # a difference in −2 log likelihood that settles a choice: odds of about 50 to 1


@dataclass(frozen=True, eq=False)
class Fit:
    """A solver's answer."""

    covariance: Complex
    noise: float
    converged: bool
    parameters: int  # how many real numbers were free
    paths: tuple[Path, ...] = ()


@dataclass(frozen=True, eq=False)
class Readings:
    """Strictly positive powers, whose mean is uᴴQu + noise + pedestal.

    A pedestal under readings and model alike lets in zero and negative readings without bias.
    """

    weights: Complex
    power: Real
    typical: float  # the mean power, but for the highest few
    pedestal: float
    noise: float | None
    diversity: float | None
    mu: float

    @classmethod
    def of(cls, problem: Problem) -> Self:
        weights, power = problem.weights, problem.power
        ordered = np.sort(power)
        lowest, most = float(ordered[0]), ordered[: len(power) - len(power) // 16]
        typical = max(float(np.abs(most).sum()) / len(most), 1e-8)
        pedestal = max(DYNAMIC_RANGE * typical - (problem.noise or 0), 0)
        if lowest <= 0:
            pedestal = DYNAMIC_RANGE * typical - 3 * lowest
        if len(problem.below_floor):
            # All that is known of these is that they lie between zero and the weakest reading.
            halfway = max(lowest, 0) / 2
            weights = np.vstack([weights, problem.below_floor])
            power = np.append(power, np.full(len(problem.below_floor), halfway))
            pedestal = max(pedestal, halfway)
        return cls(
            weights,
            power + pedestal,
            typical,
            pedestal,
            problem.noise,
            problem.diversity,
            problem.mu,
        )

    def __len__(self) -> int:
        return len(self.power)

    def __getitem__(self, rows: NDArray[Any]) -> Self:
        return replace(self, weights=self.weights[rows], power=self.power[rows])

    @property
    def known_floor(self) -> float:
        return self.pedestal + (self.noise or 0.0)

    def expected(self, fit: Fit) -> Real:
        """What the fit expects of each reading."""
        signal = np.maximum(beam_power(fit.covariance, self.weights), 0)
        return np.asarray(signal + fit.noise + self.pedestal)


def strong_and_random(power: Real, most: int) -> NDArray[np.int64]:
    """All the looks or, of more than `most`, the strongest and a random share of the rest."""
    strong, rest = np.split(np.argsort(-power), [most // 8])
    drawn = np.random.default_rng(0).permutation(rest)[: most - len(strong)]
    return np.sort(np.append(strong, drawn))


def folds_of(count: int) -> NDArray[np.int64]:
    """Each look's fold. Every model gets the same, so that their errors can be compared."""
    return np.random.default_rng(0).permutation(count) % FOLDS
