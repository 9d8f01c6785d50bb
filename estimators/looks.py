"""What a set of looks can and cannot show of Q."""

import numpy as np

from .geometry import Complex, beam_power, squares
from .result import top_beam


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
    return bool(np.mean(peaks > 0.85 * np.linalg.norm(weights, axis=1)) < 0.2)


def are_steered(weights: Complex) -> bool:
    """Whether some pairs of elements keep the same phase difference, as in steered looks."""
    weights = sample(weights)
    sizes = squares(weights)
    if weights.shape[1] < 3:
        return False
    first, second = np.argsort(-sizes.sum(axis=0).round(6), kind="stable")[:2]
    pair = weights[:, first].conj() * weights[:, second]
    likeness = squares((weights.T * pair) @ weights.conj())
    likeness /= (sizes.T @ sizes) * squares(pair).sum() + 1e-300
    likeness[first, second] = likeness[second, first] = 0
    return bool(likeness.max() > 0.64)


def measured_beam(covariance: Complex, weights: Complex) -> Complex:
    """The best beam, leaving out whatever part of Q steered looks cannot see.

    Many Q fit such looks equally well, and the solver's choice among them is arbitrary.
    Their common projection on the span of the u·uᴴ gives the better beam.
    """
    if not are_steered(weights):
        return top_beam(covariance)
    weights = sample(weights, max(8 * weights.shape[1], 200))
    gram = squares(weights.conj() @ weights.T)
    gram.flat[:: len(gram) + 1] += 1e-3
    shares = np.linalg.solve(gram, beam_power(covariance, weights))
    return top_beam((weights.T * shares) @ weights.conj())
