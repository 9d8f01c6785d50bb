"""What the posterior believes before any reading, and how a particle is laid out.

A particle is one guess at the bench: a few clusters of rays, a floor, how much the readings
scatter, and how far the array strays from its model. All but the level and the floor are stored
as quantiles of their priors, so a walk in the unit cube needs no prior ratio.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..model.directions import candidate_directions
from ..model.geometry import FieldOfView, Real, direction_sines
from ..model.problem import Problem
from ..model.response import MeasuredResponse

# A particle's columns, then each cluster's, counted from its first.
LEVEL, FLOOR, DIFFUSE, MISMATCH, STEADINESS, FIRST_CLUSTER = range(6)
AZIMUTH, ELEVATION, WIDTH, ASPECT, STRENGTH, CLUSTER_COLUMNS = range(6)
CLUSTERS = 3
COLUMNS = FIRST_CLUSTER + CLUSTERS * CLUSTER_COLUMNS
# Five equal rays stand for a Gaussian cluster: unit variance on each axis, and no correlation.
RAY_OFFSETS = np.array([(0.0, 0.0), (-1.5, 0.5), (-0.5, -1.5), (0.5, 1.5), (1.5, -0.5)])
RAYS = len(RAY_OFFSETS)

Waves = NDArray[np.complex64]

NEPERS_PER_DB = math.log(10) / 10
ABSENT = 9 / 16  # the chance that a cluster is not there
OUTLIER_DENSITY = 5e-4  # per neper: about one reading in 200 may be anything
STEADIEST = 400.0  # the Gamma shape of readings that repeat to 0.2 dB

BINS = 1024
_QUANTILE = (np.arange(BINS) + 0.5) / BINS
_NORMAL = np.array([NormalDist().inv_cdf(quantile) for quantile in _QUANTILE])


class Prior(NamedTuple):
    """Powers are in units of a typical reading."""

    laws: Real  # (COLUMNS, BINS) a column's value at each quantile
    scatter: Real  # (BINS, 4) Gamma shape, limits on reading / mean, log density's constant
    axes: Real  # as in `Sky`
    # The logarithms of the floor and of the SNR at one element follow Student's law.
    floor: float
    floor_scale: float
    snr: float
    snr_scale: float


def prior_beliefs(
    sky: "Sky", floor: float | None, diversity: float | None, modelled: bool
) -> Prior:
    laws = np.zeros((COLUMNS, BINS))
    # Diffuse power arrives from everywhere, and is a share of the clusters' power. The mismatch is
    # the power of the array's errors over that of its model: 0.08 for errors of 15° and 1 dB.
    if modelled:
        laws[DIFFUSE] = _log_linear({0: 1e-5, 0.6: 3e-3, 0.96: 0.1, 1: 0.5})
        laws[MISMATCH] = _log_linear({0: 1e-4, 0.4: 0.01, 0.5: 0.05, 0.92: 0.15, 1: 1})
    else:
        laws[DIFFUSE], laws[MISMATCH] = _log_linear({0: 1e-5, 0.5: 0.01, 1: 1}), 1e4
    clusters = laws[FIRST_CLUSTER:].reshape(CLUSTERS, CLUSTER_COLUMNS, BINS)
    # In rms degrees of azimuth. Five rays cannot fill a cluster many beams wide.
    clusters[:, WIDTH] = _or_zero(0.3, -min(15, 0.55 * sky.beamwidth_deg) * np.log1p(-_QUANTILE))
    clusters[:, ASPECT] = 0.4 * np.exp(0.8 * _NORMAL)  # elevation spread over azimuth spread
    clusters[:, STRENGTH] = _or_zero(ABSENT, np.exp(7 * NEPERS_PER_DB * _NORMAL))
    if diversity is None:
        shapes = _log_linear({0: 1, 0.1: 1, 0.7: 16, 1: STEADIEST})
    else:  # what the model misses may scatter the readings more than fading does
        shape = min(max(diversity, 1), STEADIEST)
        shapes = _log_linear({0: 1, 0.02: min(shape, 8), 0.04: shape, 1: shape})
    floor, floor_scale_db = (0.1, 15.0) if floor is None else (floor, 0.3)
    snr = max(10.0, 0.1 / floor)
    scales = NEPERS_PER_DB * floor_scale_db, NEPERS_PER_DB * 7
    return Prior(laws, _scatter(shapes), sky.axes, floor, scales[0], snr, scales[1])


def _log_linear(knots: dict[float, float]) -> Real:
    """The quantile function through these values, log-uniform between them."""
    return np.asarray(np.exp(np.interp(_QUANTILE, list(knots), np.log(list(knots.values())))))


def _or_zero(chance: float, law: Real) -> Real:
    """The quantile function of a value that is zero with this chance, and else follows the law."""
    return np.interp((_QUANTILE - chance) / (1 - chance), _QUANTILE, law) * (chance < _QUANTILE)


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
    response: Waves  # (G, N), with a mean square of one
    gain: float  # the mean square that was divided out
    axes: Real  # for each angle, the number of cells and their span in degrees
    beamwidth_deg: float

    @cached_property
    def coarseness_db(self) -> float:
        """What a beam loses by pointing half a cell off on each axis."""
        cells, loss = np.arange(0, len(self.response), 7), 0.0
        for stride in {1, int(self.axes[1, 0])}:
            pairs = self.response[
                np.array([cells, np.minimum(cells + stride, len(self.response) - 1)])
            ]
            pairs /= np.linalg.norm(pairs, axis=2, keepdims=True) + 1e-30
            unlike = 1 - np.abs(np.vecdot(*pairs)) ** 2
            loss += np.median(unlike[unlike > 1e-5]) if (unlike > 1e-5).any() else 0
        return float(loss) / 4 / NEPERS_PER_DB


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
        aperture = math.sqrt(response.shape[1]) / 2  # as if square, at half a wavelength
    else:
        assert problem.positions is not None
        angles, axes = _grid(*_front(problem.positions, problem.field_of_view or FieldOfView()))
        aperture = np.ptp(problem.positions, axis=0).max() + 0.5
        # Phases are referred to the array's centre, so that neighbouring rays stay in step.
        offsets = 2 * np.pi * (problem.positions - problem.positions.mean(axis=0))
        phase = (direction_sines(*angles.T) @ offsets.T).astype(np.float32)
        response = np.cos(phase) + 1j * np.sin(phase)
        if problem.response is not None:
            response = response * problem.response
    gain = float(np.mean(np.abs(response) ** 2))
    return Sky(
        angles,
        (response / math.sqrt(gain)).astype(np.complex64, order="C"),
        gain,
        axes,
        math.degrees(1 / aperture),
    )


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
    excess = max(wanted.prod() / most, 1) ** (1 / max(int(np.sum(wanted > 1)), 1))
    cells = np.ceil(wanted / excess)
    sides = (limits[k, 0] + (np.arange(cells[k]) + 0.5) / cells[k] * span[k] for k in (0, 1))
    angles = np.stack(np.meshgrid(*sides, indexing="ij"), axis=-1).reshape(-1, 2)
    return angles, np.column_stack([cells, np.maximum(span, 1e-3)])
