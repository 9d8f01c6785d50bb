"""Array geometry, and from weights and powers to a covariance and a beam. No I/O."""

from .calibration.learning import learn_response
from .methods import METHODS, estimate
from .model.beams import best_phases, best_sinr_beam
from .model.design import design_beam
from .model.geometry import (
    FieldOfView,
    beam_direction,
    beam_power,
    grid_positions,
    loss_db,
    plane_wave,
    steer,
)
from .model.patterns import beam_pattern
from .model.response import LearntResponse, MeasuredResponse
from .model.result import Direction, Estimate, Path

__all__ = [
    "METHODS",
    "Direction",
    "Estimate",
    "FieldOfView",
    "LearntResponse",
    "MeasuredResponse",
    "Path",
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
