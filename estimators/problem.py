"""The checked inputs that every method starts from."""

from dataclasses import dataclass

from .geometry import Complex, FieldOfView, Real


@dataclass(frozen=True, eq=False)
class MeasuredResponse:
    """An array's complex response, (G, N), measured at G directions."""

    azimuth_deg: Real
    elevation_deg: Real
    response: Complex


@dataclass(frozen=True, eq=False)
class Problem:
    """Looks that gave a reading, and what is known about the bench."""

    weights: Complex  # (L, N)
    power: Real  # (L,), finite, possibly slightly negative
    below_floor: Complex  # (M, N) looks known only to be too weak to read
    noise: float | None = None
    diversity: float | None = None
    mu: float = 0.0
    positions: Real | None = None
    response: Complex | MeasuredResponse | None = None  # (N,) element gains, or a full table
    field_of_view: FieldOfView | None = None  # where paths can come from
