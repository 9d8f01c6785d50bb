"""Array geometry, and from weights and powers to a covariance and a beam. No I/O."""

from .array.beams import best_phases, best_sinr_beam
from .array.design import design_beam
from .array.directions import beam_direction
from .array.patterns import beam_pattern
from .array.response import LearntResponse, MeasuredResponse
from .calibration.learning import learn_response
from .geometry import (
    FieldOfView,
    beam_power,
    grid_positions,
    loss_db,
    plane_wave,
    steer,
)
from .methods import METHODS, estimate
from .result import Direction, Estimate, Path, Score

__all__ = [
    "METHODS",
    "Direction",
    "Estimate",
    "FieldOfView",
    "LearntResponse",
    "MeasuredResponse",
    "Path",
    "Score",
    "beam_direction",
    "beam_pattern",
    "beam_power",
    "best_phases",
    "best_sinr_beam",
    "design_beam",
    "estimate",
    "grid_positions",
    "learn_response",
    "loss_db",
    "plane_wave",
    "steer",
]
