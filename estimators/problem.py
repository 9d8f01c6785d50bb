"""What is known of a bench, and the checked inputs that every method starts from."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from .array.model import UNKNOWN_ARRAY, ArrayModel
from .geometry import Complex, FieldOfView, Real


@dataclass(frozen=True, eq=False, kw_only=True)
class BenchModel:
    """The array, the floor and the fading. Whatever is unknown is None."""

    array: ArrayModel = UNKNOWN_ARRAY
    field_of_view: FieldOfView | None = None  # where paths can come from
    noise: float | None = None  # the floor
    diversity: float | None = None  # independent fades in a look

    def as_arguments(self) -> dict[str, Any]:
        """As `estimate` and the searches take it."""
        known = {name: getattr(self, name) for name in ("field_of_view", "noise", "diversity")}
        return known | {"positions": self.array.positions, "response": self.array}


@dataclass(frozen=True, eq=False)
class Problem(BenchModel):
    """Looks that gave a reading, and what is known about the bench.

    `estimate` scales it so that the longest look has unit norm and a typical power is one.
    """

    weights: Complex  # (L, N)
    power: Real  # (L,), finite, possibly slightly negative
    below_floor: Complex  # (M, N) looks known only to be too weak to read
    mu: float = 0.0
    iterations: int = 100  # of the paper's algorithms
    start: Complex | None = None  # (N, N) an earlier covariance, for a warm update
    missing: Complex | None = None  # (K, N) looks that gave no reading, for no stated reason
    scatter_db: float | None = None  # how well looks repeat, if the scene is known to be steady
    steady: bool | None = None  # whether the scene is; None while nothing shows

    @property
    def is_unrepeated(self) -> bool:
        """Whether no repeated readings, and no user, have said how much a look scatters."""
        return self.scatter_db is None and self.diversity is None

    def with_weak_looks(self) -> tuple[Complex, Real]:
        """The weights and powers, followed by the looks under the floor with a power of zero."""
        power = np.append(self.power, np.zeros(len(self.below_floor)))
        return np.vstack([self.weights, self.below_floor]), power

    def of_looks(self, kept: NDArray[np.bool_]) -> Self:
        """Only some of the looks, in the order of `with_weak_looks`."""
        read, weak = np.split(kept, [len(self.power)])
        weights, power = self.weights[read], self.power[read]
        return replace(self, weights=weights, power=power, below_floor=self.below_floor[weak])

    def realised(self) -> Self:
        """The same problem, with each look as the array really makes it."""
        real = self.array.realised
        return replace(
            self,
            weights=real(self.weights),
            below_floor=real(self.below_floor),
            missing=None if self.missing is None else real(self.missing),
        )
