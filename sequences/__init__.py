"""Which beam to measure next. No I/O."""

from .adaptive import AdaptiveSearch
from .fixed import FixedSequence, beam_list, random_directions, random_phases, raster
from .protocol import Sequence
from .tracking import Tracker

__all__ = [
    "AdaptiveSearch",
    "FixedSequence",
    "Sequence",
    "Tracker",
    "beam_list",
    "random_directions",
    "random_phases",
    "raster",
]
