"""How a channel may change from one look to the next."""

import numpy as np

from ..model.geometry import Real
from .prior import (
    ABSENT,
    AZIMUTH,
    CLUSTERS,
    DIFFUSE,
    ELEVATION,
    FIRST_CLUSTER,
    FLOOR,
    LEVEL,
    STRENGTH,
    Waves,
)

# Each per look. The first three are in units of the typical speed.
JITTER, ACCELERATION, TURN = 0.5, 0.04, 1.0
TURN_CHANCE, JUMP_CHANCE = 0.01, 0.003
LEVEL_NEPERS, FLOOR_NEPERS = 0.03, 0.005
ERROR_RENEWAL = 0.25
# The span of each quantile's step: the bench's three, then each cluster's but for its angles.
_WANDER = np.array([0.1, 0.1, 0.05] + [0, 0, 0.1, 0.1, 0.03] * CLUSTERS)


def drift(
    state: Real, errors: Waves, velocity: Real, speed: Real, rng: np.random.Generator
) -> None:
    """Age the particles by one look, in place.

    `velocity` is (P, clusters, 2), in units of `speed`, which is in spans of the sky per look.
    """
    count = len(state)
    clusters = state[:, FIRST_CLUSTER:].reshape(count, CLUSTERS, -1)
    push, jitter = rng.standard_normal((2, *velocity.shape), np.float32)
    turning = rng.random((count, CLUSTERS, 1)) < TURN_CHANCE
    velocity *= 0.995
    velocity += push * np.where(turning, TURN, ACCELERATION)
    angles = clusters[..., AZIMUTH : ELEVATION + 1]
    angles += np.clip(speed * (velocity + JITTER * jitter), -0.5, 0.5)
    # A source that passes behind a flat array seems to come back.
    velocity[(angles < 0) | (angles > 1)] *= -1
    angles[:] = _fold(angles)
    state[:, [LEVEL, FLOOR]] *= np.exp(rng.normal(0, (LEVEL_NEPERS, FLOOR_NEPERS), (count, 2)))
    fresh = rng.standard_normal((count, 2 * errors.shape[1]), np.float32).view(np.complex64)
    errors *= (1 - ERROR_RENEWAL**2) ** 0.5
    errors += ERROR_RENEWAL * 0.5**0.5 * fresh
    _renew(state, rng)


def _renew(state: Real, rng: np.random.Generator) -> None:
    """Let the quantiles wander and a few jump, so that clusters come, change and go."""
    renewed = state.copy()
    quantiles = renewed[:, DIFFUSE:]
    quantiles += _WANDER * (rng.random(quantiles.shape) - 0.5)
    jumps = rng.integers(quantiles.shape, size=(round(JUMP_CHANCE * quantiles.size), 2))
    quantiles[*jumps.T] = rng.random(len(jumps))
    quantiles[:] = _fold(quantiles)
    clusters = renewed[:, FIRST_CLUSTER:].reshape(len(state), CLUSTERS, -1)
    absent = clusters[..., STRENGTH] < ABSENT
    clusters[absent, :STRENGTH] = rng.random((absent.sum(), STRENGTH))
    np.copyto(state, renewed, where=~absent.all(axis=1, keepdims=True))


def _fold(quantiles: Real) -> Real:
    return np.asarray(np.minimum(1 - np.abs(1 - np.abs(quantiles)), 1 - 1e-12))
