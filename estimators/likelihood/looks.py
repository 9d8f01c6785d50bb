"""What a set of looks can and cannot show of Q."""

from dataclasses import astuple, replace

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from ..geometry import Complex, FieldOfView, Real, beam_power, squares
from ..problem import BenchModel
from ..result import top_beam
from .products import dominant_vector, outer_sum

# These are set by judgement, and checked by tests/benchmarks/estimator_accuracy.py.
RIDGE = 5e-3  # rounded phases show a trace of the rest of Q, too faint to go by
# A look is a pencil beam if it correlates this well with a plane wave. Steered looks of 2 bits
# reach 0.9, and random phases on 16 elements seldom pass 0.7.
PENCIL_CORRELATION = 0.85
MOST_PENCILS = 0.2  # the share of pencil beams that a set of diffuse looks may hold
# Two pairs of elements move together if their phase differences correlate this well, squared.
# Lower, a few random looks pass for steered; higher, coarse phase steps hide the steering.
PAIR_LIKENESS = 0.8**2
CUT_CORRELATION = 0.95  # derived: looks of 3 bits reach this, and a fifth of a beamwidth off do not
CUT_LOOKS = 8  # fewer may lie in one cut by chance


def sample(weights: Complex, count: int = 1000) -> Complex:
    """At most `count` of the looks, spread without falling in step with a raster."""
    if len(weights) <= count:
        return weights
    return weights[np.random.default_rng(0).choice(len(weights), count, replace=False)]


def are_real(weights: Complex) -> bool:
    """Whether each look's weights are real, but for a common phase."""
    weights = sample(weights)
    return bool(np.abs(np.sum(weights**2, axis=1)).sum() > 0.999 * np.linalg.norm(weights) ** 2)


def are_diffuse(weights: Complex, responses: Complex) -> bool:
    """Whether nearly all looks listen all round, as random phases do, and so hear paths at once."""
    pencils = _peak_correlations(sample(weights, 100), responses) > PENCIL_CORRELATION
    return bool(pencils.mean() < MOST_PENCILS)


def single_cut(model: BenchModel, weights: Complex) -> FieldOfView | None:
    """The cut in which all looks point, if the array and its view leave the other angle open."""
    array, view = model.array, model.field_of_view or FieldOfView()
    if array.positions is None or array.table or len(weights) < CUT_LOOKS:
        return None
    if not (np.ptp(array.positions, axis=0).all() and np.ptp(astuple(view), axis=1).all()):
        return None
    looks = sample(weights)
    azimuth, elevation = np.round(array.aim(looks[0])).tolist()
    cuts = (
        replace(view, elevation_deg=(np.clip(elevation, *view.elevation_deg),) * 2),
        replace(view, azimuth_deg=(np.clip(azimuth, *view.front_azimuth_deg),) * 2),
    )
    ideal = (array.grid(cut).response for cut in cuts)
    holds = [_peak_correlations(looks, each).min() > CUT_CORRELATION for each in ideal]
    return cuts[holds.index(True)] if sum(holds) == 1 else None


def _peak_correlations(weights: Complex, responses: Complex) -> Real:
    """(L,) each look's highest correlation with any of (G, N) responses."""
    shapes = responses / (np.linalg.norm(responses, axis=1, keepdims=True) + 1e-300)
    peaks = np.abs(weights.conj() @ shapes.T).max(axis=1)
    return np.asarray(peaks / (np.linalg.norm(weights, axis=1) + 1e-300))


def are_steered(weights: Complex) -> bool:
    """Whether two pairs of elements keep the same phase difference, as they do in steered looks."""
    weights = sample(weights)
    live = weights[0].nonzero()[0][:3].tolist()
    if len(live) < 3:
        return False
    first, second, third = live
    own = weights[:, first].conj() * weights[:, second]
    least = PAIR_LIKENESS * np.vdot(own, own).real
    following = weights[:, second].conj() * weights[:, third]  # in a grid, that is the twin
    if abs(np.vdot(following, own)) ** 2 > least * np.vdot(following, following).real + 1e-30:
        return True
    sizes = squares(weights)
    twins = np.abs(outer_sum(weights, own)) ** 2 > least * (sizes.T @ sizes) + 1e-30
    twins[first, second] = twins[second, first] = False
    return bool(twins.any())


def measured_beam(covariance: Complex, weights: Complex) -> Complex:
    """The best beam, leaving out whatever part of Q steered looks cannot see.

    Many Q fit such looks equally well, and the solver's choice among them is arbitrary.
    Their common projection on the span of the u·uᴴ gives the better beam.
    """
    if not are_steered(weights):
        return top_beam(covariance)
    weights = sample(weights, max(8 * weights.shape[1], 200))
    power = beam_power(covariance, weights)
    shares = lapack.sposv(_overlaps(weights).T, power, lower=True, overwrite_a=True)[1]
    return dominant_vector(outer_sum(weights, shares))


def _overlaps(weights: Complex) -> NDArray[np.float32]:
    """|uᴴv|² for each pair of looks, plus the ridge. Real products of singles are the quickest."""
    looks = weights.astype(np.complex64, order="C")
    parts = np.dot(np.concatenate([looks, 1j * looks]).view(np.float32), looks.view(np.float32).T)
    parts *= parts
    overlaps: NDArray[np.float32] = parts[: len(looks)] + parts[len(looks) :]
    overlaps.ravel()[:: len(looks) + 1] += RIDGE
    return overlaps
