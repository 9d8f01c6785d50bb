"""What the posterior believes before any reading, and how a particle is laid out.

A particle is one guess at the bench: a few clusters of rays, a floor, how much the readings
scatter, and how far the array strays from its model. All but the level and the floor are stored
as quantiles of their priors, so a walk in the unit cube needs no prior ratio.
"""

import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .directions import candidate_directions
from .geometry import FieldOfView, Real, plane_wave
from .problem import MeasuredResponse, Problem

# A particle's columns, then each cluster's, counted from its first.
LEVEL, FLOOR, DIFFUSE, MISMATCH, STEADINESS, FIRST_CLUSTER = range(6)
AZIMUTH, ELEVATION, WIDTH, ASPECT, STRENGTH, CLUSTER_COLUMNS = range(6)
CLUSTERS = 3
COLUMNS = FIRST_CLUSTER + CLUSTERS * CLUSTER_COLUMNS
# Five equal rays stand for a Gaussian cluster: unit variance on each axis, and no correlation.
RAY_OFFSETS = np.array([(0.0, 0.0), (-1.5, 0.5), (-0.5, -1.5), (0.5, 1.5), (1.5, -0.5)])
RAYS = len(RAY_OFFSETS)

NEPERS_PER_DB = math.log(10) / 10
TYPICAL_SNR, SNR_SCALE = 10 * NEPERS_PER_DB, 7 * NEPERS_PER_DB  # per element, by Student's law
ABSENT = 0.55  # the chance that a cluster is not there
OUTLIER_DENSITY = 5e-4  # per neper: about one reading in 200 may be anything
STEADIEST = 400.0  # the Gamma shape of readings that repeat to 0.2 dB

BINS = 1024
_QUANTILE = (np.arange(BINS) + 0.5) / BINS
_NORMAL = np.array([NormalDist().inv_cdf(quantile) for quantile in _QUANTILE])


class Prior(NamedTuple):
    laws: Real  # (COLUMNS, BINS) a column's value at each quantile
    scatter: Real  # (BINS, 4) Gamma shape, limits on reading / mean, log density's constant
    axes: Real  # for azimuth, then elevation: the sky's number of cells and its span in degrees
    floor: float  # the centre of Student's law, and its scale in nepers
    floor_scale: float
    floor_moves: float


def prior_beliefs(sky: "Sky", knows_floor: bool, diversity: float | None) -> Prior:
    """The prior, in units of the floor if that is known, and else of a typical reading."""
    laws = np.zeros((COLUMNS, BINS))
    # Power that arrives from everywhere, as a share of the clusters' power.
    laws[DIFFUSE] = _log_linear({0: 1e-5, 0.6: 3e-3, 0.95: 0.1, 1: 1})
    # The power of the array's errors over that of its model: 0.08 for errors of 15° and 1 dB.
    laws[MISMATCH] = _log_linear({0: 1e-4, 0.45: 0.01, 0.55: 0.04, 0.93: 0.15, 0.98: 1, 1: 100})
    clusters = laws[FIRST_CLUSTER:].reshape(CLUSTERS, CLUSTER_COLUMNS, BINS)
    clusters[:, WIDTH] = _or_zero(0.3, -15 * np.log1p(-_QUANTILE))  # rms degrees of azimuth
    clusters[:, ASPECT] = 0.4 * np.exp(0.8 * _NORMAL)  # elevation spread over azimuth spread
    clusters[:, STRENGTH] = _or_zero(ABSENT, np.exp(7 * NEPERS_PER_DB * _NORMAL))
    if diversity is None:
        shapes = _log_linear({0: 1, 0.1: 1, 0.7: 16, 1: STEADIEST})
    else:  # what the model misses may scatter the readings more than fading does
        shape = min(max(diversity, 1), STEADIEST)
        shapes = _log_linear({0: 1, 0.02: min(shape, 8), 0.04: shape, 1: shape})
    floor, floor_scale_db = (1.0, 0.3) if knows_floor else (0.1, 15.0)
    return Prior(
        laws,
        _scatter(shapes),
        sky.axes,
        floor,
        floor_scale_db * NEPERS_PER_DB,
        0.02 if knows_floor else 0.08,
    )


def _log_linear(knots: dict[float, float]) -> Real:
    """The quantile function through these values, log-uniform between them."""
    return np.asarray(np.exp(np.interp(_QUANTILE, list(knots), np.log(list(knots.values())))))


def _or_zero(chance: float, law: Real) -> Real:
    """The quantile function of a value that is zero with this chance, and else follows the law."""
    return np.interp((_QUANTILE - chance) / (1 - chance), _QUANTILE, law, left=0)


def _scatter(shapes: Real) -> Real:
    """Gamma laws that level off where an outlier becomes the likelier cause."""
    constant = shapes * np.log(shapes) - shapes - np.array([math.lgamma(each) for each in shapes])
    deviance = (constant - math.log(OUTLIER_DENSITY)) / shapes
    logs = np.sqrt(2 * deviance) * np.array([[-1], [1]])
    for _ in range(8):  # Newton's method on exp(t) − t − 1 = deviance
        logs -= (np.expm1(logs) - logs - deviance) / np.expm1(logs)
    return np.column_stack([shapes, *np.exp(logs), constant])


@dataclass(frozen=True, eq=False)
class Sky:
    """The array's response on a grid that is even in azimuth and elevation, as the prior is."""

    angles_deg: Real  # (G, 2) azimuth and elevation, which varies fastest
    response: NDArray[np.complex64]  # (G, N), with a mean square of one
    gain: float  # the mean square that was divided out
    axes: Real  # for each angle, the number of cells and their span in degrees


def survey(problem: Problem) -> Sky:
    """Grid the field of view at about a twelfth of a beamwidth."""
    known = candidate_directions(problem, per_beamwidth=1)
    if isinstance(problem.response, MeasuredResponse):
        from scipy.spatial import KDTree

        measured = np.column_stack([known.azimuth_deg, known.elevation_deg])
        limits = np.column_stack([measured.min(axis=0), measured.max(axis=0)])
        angles, axes = _grid(limits, np.full(2, 4.0))
        nearest = KDTree(measured).query(angles)[1]
        angles, response = measured[nearest], known.response[nearest]
    else:
        assert problem.positions is not None
        angles, axes = _grid(*_front(problem.positions, problem.field_of_view or FieldOfView()))
        # Phases are referred to the array's centre, so that neighbouring rays stay in step.
        response = plane_wave(problem.positions - problem.positions.mean(axis=0), *angles.T)
        response *= 1 if problem.response is None else problem.response
    gain = float(np.mean(np.abs(response) ** 2))
    return Sky(angles, (response / np.sqrt(gain)).astype(np.complex64), gain, axes)


def _front(positions: Real, view: FieldOfView) -> tuple[Real, Real]:
    """Limits on the two angles, with the back folded to the front, and cells per degree."""
    low, high = view.azimuth_deg
    sines = np.sin(np.radians([low, high, *(side for side in (-90, 90) if low < side < high)]))
    limits = np.array([np.degrees(np.arcsin([sines.min(), sines.max()])), view.elevation_deg])
    aperture = np.ptp(positions, axis=0)
    # A line array cannot tell one of the angles, which is taken as near to zero as may be.
    blind = aperture < 1e-9
    limits[blind] = np.clip(0, limits[blind, :1], limits[blind, 1:])
    return limits, np.radians(12 * (np.maximum.accumulate(aperture) + 0.5))


def _grid(limits: Real, per_degree: Real, most: int = 16_000) -> tuple[Real, Real]:
    span = np.ptp(limits, axis=1)
    wanted = np.maximum(span * per_degree, 1)
    excess = max(wanted.prod() / most, 1) ** (1 / max(np.count_nonzero(wanted > 1), 1))
    cells = np.ceil(wanted / excess)
    sides = (limits[k, 0] + (np.arange(cells[k]) + 0.5) / cells[k] * span[k] for k in (0, 1))
    angles = np.stack(np.meshgrid(*sides, indexing="ij"), axis=-1).reshape(-1, 2)
    return angles, np.column_stack([cells, np.maximum(span, 1e-3)])
