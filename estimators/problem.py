"""The checked inputs that every method starts from."""

from dataclasses import dataclass

import numpy as np

from .geometry import Complex, FieldOfView, Real


@dataclass(frozen=True, eq=False)
class MeasuredResponse:
    """An array's complex response, (G, N), measured at G directions."""

    azimuth_deg: Real
    elevation_deg: Real
    response: Complex

    def __post_init__(self) -> None:
        for name, kind in (("azimuth_deg", float), ("elevation_deg", float), ("response", complex)):
            object.__setattr__(self, name, np.asarray(getattr(self, name), kind))
            if not np.isfinite(getattr(self, name)).all():
                raise ValueError(f"A measured response's {name} must be finite: drop the gaps")
        rows = self.response.shape[:1]
        if (
            self.response.ndim != 2
            or not self.azimuth_deg.shape == self.elevation_deg.shape == rows
        ):
            raise ValueError(
                "A measured response needs G azimuths, G elevations and a (G, N) response, not "
                f"{self.azimuth_deg.shape}, {self.elevation_deg.shape} and {self.response.shape}"
            )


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
