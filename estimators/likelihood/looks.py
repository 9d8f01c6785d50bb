"""What a set of looks can and cannot show of Q."""

import numpy as np
from scipy.linalg import lapack

from ..model.geometry import Complex, beam_power
from ..model.result import top_beam

# These are set by judgement, and checked by tests/benchmarks/estimator_accuracy.py.
RIDGE = 5e-3  # rounded phases show a trace of the rest of Q, too faint to go by
# A look is a pencil beam if it correlates this well with a plane wave. Steered looks of 2 bits
# reach 0.9, and random phases on 16 elements seldom pass 0.7.
PENCIL_CORRELATION = 0.85
MOST_PENCILS = 0.2  # the share of pencil beams that a set of diffuse looks may hold
# Two pairs of elements move together if their phase differences correlate this well, squared.
# Lower, a few random looks pass for steered; higher, coarse phase steps hide the steering.
PAIR_LIKENESS = 0.8**2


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
    weights = sample(weights, 100)
    peaks = np.max(
        np.abs(weights.conj() @ responses.T) / (np.linalg.norm(responses, axis=1) + 1e-300), axis=1
    )
    return bool(
        np.mean(peaks > PENCIL_CORRELATION * np.linalg.norm(weights, axis=1)) < MOST_PENCILS
    )


def are_steered(weights: Complex) -> bool:
    """Whether two pairs of elements keep the same phase difference, as they do in steered looks."""
    weights = sample(weights)
    live = weights[0].nonzero()[0]
    if len(live) < 3:
        return False
    first, second = live[:2]
    conjugate = weights.conj()
    pair = conjugate[:, first] * weights[:, second]
    sizes = (conjugate * weights).real
    likeness = np.abs((weights.T * pair) @ conjugate) ** 2
    likeness[first, second] = likeness[second, first] = 0
    most = np.vdot(pair, pair).real * (sizes.T @ sizes)
    return bool((likeness > PAIR_LIKENESS * most + 1e-30).any())


def measured_beam(covariance: Complex, weights: Complex) -> Complex:
    """The best beam, leaving out whatever part of Q steered looks cannot see.

    Many Q fit such looks equally well, and the solver's choice among them is arbitrary.
    Their common projection on the span of the u·uᴴ gives the better beam.
    """
    if not are_steered(weights):
        return top_beam(covariance)
    weights = sample(weights, max(8 * weights.shape[1], 200))
    single = weights.astype(np.complex64)
    gram = np.abs(single.conj() @ single.T) ** 2
    gram.flat[:: len(gram) + 1] += RIDGE
    shares = lapack.sposv(gram.T, beam_power(covariance, weights), lower=True, overwrite_a=True)[1]
    return top_beam((weights.T * shares) @ weights.conj())
