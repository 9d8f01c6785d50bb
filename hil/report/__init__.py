"""Reports, their figures, and the live page.

Each figure is a function that takes a result or a file's path, and returns a matplotlib `Figure`.
"""

from .calibrations import element_errors
from .campaigns.figures import campaign_direction, campaign_power
from .live.server import watching
from .measured.cuts import against_computed, beam_map, coverage_map, measured_cuts, polar_cuts
from .measured.trends import element_cuts, figures_of_merit, squint
from .runs.beam import commanded_phases, pattern_cuts, power_map, predicted_cuts
from .runs.fitting import eigenvalues, prediction, progress
from .runs.history import direction, drift, readings
from .writing import write_report

__all__ = [
    "against_computed",
    "beam_map",
    "campaign_direction",
    "campaign_power",
    "commanded_phases",
    "coverage_map",
    "direction",
    "drift",
    "eigenvalues",
    "element_cuts",
    "element_errors",
    "figures_of_merit",
    "measured_cuts",
    "pattern_cuts",
    "polar_cuts",
    "power_map",
    "predicted_cuts",
    "prediction",
    "progress",
    "readings",
    "squint",
    "watching",
    "write_report",
]
