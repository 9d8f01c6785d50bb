"""Array geometry, and from weights and powers to a covariance and a beam. No I/O."""

from .beams import best_phases, best_sinr_beam
from .geometry import (
    FieldOfView,
    beam_direction,
    beam_power,
    grid_positions,
    loss_db,
    plane_wave,
    steer,
)
from .methods import METHODS, estimate
from .problem import MeasuredResponse
from .result import Estimate, Path

__all__ = [
    "METHODS",
    "Estimate",
    "FieldOfView",
    "MeasuredResponse",
    "Path",
    "beam_direction",
    "beam_power",
    "best_phases",
    "best_sinr_beam",
    "estimate",
    "grid_positions",
    "loss_db",
    "plane_wave",
    "steer",
]
