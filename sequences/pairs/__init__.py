"""Which pair of beams to measure next, with an array at each end or with numbered beams."""

from ...estimators.pairs.ends import Beam, End, PairEstimate
from ...estimators.pairs.fitting import estimate_pair
from .search import PairSearch
from .sweeps import EveryPair, SectorSweep

__all__ = ["Beam", "End", "EveryPair", "PairEstimate", "PairSearch", "SectorSweep", "estimate_pair"]
