"""Reports, their figures, and the live page.

Each figure is a function from a log, or its path, to a matplotlib `Figure`.
"""

from .beam import commanded_phases, pattern_cuts, power_map
from .calibrations import element_errors
from .campaigns import campaign_direction, campaign_power
from .fitting import eigenvalues, prediction, progress
from .history import direction, drift, readings
from .live.server import watching
from .writing import write_report

__all__ = [
    "campaign_direction",
    "campaign_power",
    "commanded_phases",
    "direction",
    "drift",
    "eigenvalues",
    "element_errors",
    "pattern_cuts",
    "power_map",
    "prediction",
    "progress",
    "readings",
    "watching",
    "write_report",
]
