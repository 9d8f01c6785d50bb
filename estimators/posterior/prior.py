"""What the posterior believes before any reading.

The bench is a few clusters of rays over a floor, read through elements with small errors. The
knots below are judgements, each given as {quantile: value}: wide enough for the New York channel,
ray-traced rooms and element errors of 15° and 1 dB (the `search coverage` benchmark), and no
wider, since whatever the prior allows costs looks to rule out.
"""

import math
from statistics import NormalDist

import numpy as np
from scipy.special import gammaln

from ..geometry import POWER_DB_PER_NEPER, Real
from . import moves
from .grid import DirectionGrid
from .moves import BINS, Prior

DIFFUSE_SHARE = {0: 1e-5, 0.6: 3e-3, 0.96: 0.1, 1: 0.5}  # from everywhere, over the clusters' power
# The power of the array's errors over that of its model: 0.08 for errors of 15° and 1 dB.
MISMATCH = {0: 1e-4, 0.4: 0.01, 0.5: 0.05, 0.92: 0.15, 1: 1}
SINGLE_RAY_CHANCE = 0.3  # that a cluster has no width
WIDTH_DEG = 15.0  # a cluster's mean rms spread in azimuth, as measured in New York
WIDEST_BEAMWIDTHS = 0.55  # five rays cannot fill a cluster many beams wide
ASPECT = 0.4  # a cluster's spread in elevation over that in azimuth, as measured in New York
ASPECT_SPREAD = 0.8  # the rms of that ratio's logarithm
STRENGTH_SPREAD_DB = 7.0  # rms, between clusters
STEADIEST = 400.0  # derived: the Gamma shape of readings that repeat to 0.2 dB
UNKNOWN_SHAPE = {0: 1, 0.1: 1, 0.7: 16, 1: STEADIEST}  # from Rayleigh fading to none
OUTLIER_DENSITY = 5e-4  # per neper: about one reading in 200 may be anything
# Floors are in units of a typical reading. The paper's SNR is the centre, with Student's tails.
UNKNOWN_FLOOR, UNKNOWN_FLOOR_SPREAD_DB, KNOWN_FLOOR_SPREAD_DB = 0.1, 15.0, 0.3
SNR, SNR_SPREAD_DB = 10.0, 7.0

_QUANTILE = (np.arange(BINS) + 0.5) / BINS
_NORMAL = np.array([NormalDist().inv_cdf(quantile) for quantile in _QUANTILE])


def build_prior(
    grid: DirectionGrid, floor: float | None, diversity: float | None, steadiest: float
) -> Prior:
    """Without a `diversity`, the readings' Gamma shape is at most `steadiest`."""
    inverse_cdf = np.zeros((moves.COLUMNS, BINS))
    inverse_cdf[moves.DIFFUSE] = _log_linear(DIFFUSE_SHARE)
    inverse_cdf[moves.MISMATCH] = _log_linear(MISMATCH)
    clusters = inverse_cdf[moves.FIRST_CLUSTER :].reshape(moves.CLUSTERS, -1, BINS)
    width_deg = min(WIDTH_DEG, WIDEST_BEAMWIDTHS * grid.beamwidth_deg)
    clusters[:, moves.WIDTH] = _or_zero(SINGLE_RAY_CHANCE, -width_deg * np.log1p(-_QUANTILE))
    clusters[:, moves.ASPECT] = ASPECT * np.exp(ASPECT_SPREAD * _NORMAL)
    strengths = np.exp(STRENGTH_SPREAD_DB / POWER_DB_PER_NEPER * _NORMAL)
    clusters[:, moves.STRENGTH] = _or_zero(moves.ABSENT, strengths)
    if diversity is None:
        shapes = np.minimum(_log_linear(UNKNOWN_SHAPE), steadiest)
    else:  # on one bench in 25, what the model misses scatters the readings more than fading does
        shape = min(max(diversity, 1), STEADIEST)
        shapes = _log_linear({0: 1, 0.02: min(shape, 8), 0.04: shape, 1: shape})
    floor_spread_db = UNKNOWN_FLOOR_SPREAD_DB if floor is None else KNOWN_FLOOR_SPREAD_DB
    floor = UNKNOWN_FLOOR if floor is None else floor
    return Prior(
        inverse_cdf,
        _scatter(shapes),
        grid.axes,
        floor,
        floor_spread_db / POWER_DB_PER_NEPER,
        max(SNR, UNKNOWN_FLOOR / floor),
        SNR_SPREAD_DB / POWER_DB_PER_NEPER,
    )


def _log_linear(knots: dict[float, float]) -> Real:
    """The quantile function through these values, log-uniform between them."""
    return np.asarray(np.exp(np.interp(_QUANTILE, list(knots), np.log(list(knots.values())))))


def _or_zero(chance: float, law: Real) -> Real:
    """The quantile function of a value that is zero with this chance, and else follows the law."""
    return np.interp((_QUANTILE - chance) / (1 - chance), _QUANTILE, law) * (chance < _QUANTILE)


def _scatter(shapes: Real) -> Real:
    """Gamma laws that level off where an outlier becomes the likelier cause."""
    constant = shapes * np.log(shapes) - shapes - gammaln(shapes)
    deviance = (constant - math.log(OUTLIER_DENSITY)) / shapes
    logs = np.sqrt(2 * deviance) * np.array([[-1], [1]])
    for _ in range(8):  # Newton's method on exp(t) − t − 1 = deviance
        logs -= (np.expm1(logs) - logs - deviance) / np.expm1(logs)
    return np.column_stack([shapes, *np.exp(logs), constant])
