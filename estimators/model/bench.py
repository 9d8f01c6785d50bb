"""What is known of a bench before any reading."""

from dataclasses import dataclass

from .geometry import Complex, FieldOfView, Real
from .response import MeasuredResponse


@dataclass(frozen=True, eq=False, kw_only=True)
class BenchModel:
    """The array, the floor and the fading. Whatever is unknown is None."""

    positions: Real | None = None  # (N, 2) in wavelengths
    response: Complex | MeasuredResponse | None = None  # (N,) element gains, or a full table
    field_of_view: FieldOfView | None = None  # where paths can come from
    noise: float | None = None  # the floor
    diversity: float | None = None  # independent fades in a look

    @property
    def has_geometry(self) -> bool:
        return self.positions is not None or isinstance(self.response, MeasuredResponse)
