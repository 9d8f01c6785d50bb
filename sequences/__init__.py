"""Which beam to measure next. No I/O."""

from .fixed import FixedSequence, beam_list, random_directions, random_phases, raster
from .protocol import Sequence

__all__ = ["FixedSequence", "Sequence", "beam_list", "random_directions", "random_phases", "raster"]
