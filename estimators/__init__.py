"""Array geometry, and from weights and powers to a covariance and a beam. No I/O."""

from .geometry import (
    FieldOfView,
    beam_direction,
    beam_power,
    grid_positions,
    loss_db,
    plane_wave,
    steer,
)
from .problem import MeasuredResponse
from .result import Estimate, Path

__all__ = [
    "Estimate",
    "FieldOfView",
    "MeasuredResponse",
    "Path",
    "beam_direction",
    "beam_power",
    "grid_positions",
    "loss_db",
    "plane_wave",
    "steer",
]
