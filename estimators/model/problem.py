"""The checked inputs that every method starts from."""

from dataclasses import dataclass

from .geometry import Complex, FieldOfView, Real
from .response import MeasuredResponse


@dataclass(frozen=True, eq=False)
class Problem:
    """Looks that gave a reading, and what is known about the bench.

    `estimate` scales it so that the longest look has unit norm and a typical power is one.
    """

    weights: Complex  # (L, N)
    power: Real  # (L,), finite, possibly slightly negative
    below_floor: Complex  # (M, N) looks known only to be too weak to read
    noise: float | None = None
    diversity: float | None = None
    mu: float = 0.0
    positions: Real | None = None
    response: Complex | MeasuredResponse | None = None  # (N,) element gains, or a full table
    field_of_view: FieldOfView | None = None  # where paths can come from
    iterations: int = 100  # of the paper's algorithms
    start: Complex | None = None  # (N, N) an earlier covariance, for a warm update
    missing: Complex | None = None  # (K, N) looks that gave no reading, for no stated reason

    @property
    def has_geometry(self) -> bool:
        return self.positions is not None or isinstance(self.response, MeasuredResponse)
