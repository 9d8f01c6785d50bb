"""How a channel may change from one look to the next."""

import numpy as np

from ..geometry import Real
from . import moves as layout

# All are per look, and were set by hand. Larger values follow a change sooner, and make the beam
# wander more while nothing changes; the `tracking` benchmark shows both.
JITTER, ACCELERATION = 0.5, 0.04  # rms steps of direction and of velocity, in typical speeds
TURN, TURN_CHANCE = 1.0, 0.01  # a sudden change of velocity, and how often it comes
VELOCITY_KEPT = 0.995  # a path that is not seen to move comes to rest in some 200 looks
LEVEL_NEPERS, FLOOR_NEPERS = 0.03, 0.005  # rms steps: 0.13 dB and 0.02 dB
ERROR_RENEWAL = 0.25  # keeps the particles' element errors from collapsing to one guess
JUMP_CHANCE = 0.003  # that a quantile is drawn afresh, as when a cluster appears
# The span of each quantile's step: the bench's three, then each cluster's but for its angles.
_WANDER = np.array([0.1, 0.1, 0.05] + [0, 0, 0.1, 0.1, 0.03] * layout.CLUSTERS)


def drift(
    state: Real, errors: layout.Waves, velocity: Real, speed: Real, rng: np.random.Generator
) -> None:
    """Age the particles by one look, in place.

    `velocity` is (P, clusters, 2), in units of `speed`, which is in spans of the grid per look.
    """
    count = len(state)
    clusters = state[:, layout.FIRST_CLUSTER :].reshape(count, layout.CLUSTERS, -1)
    push, jitter = rng.standard_normal((2, *velocity.shape), np.float32)
    turning = rng.random((count, layout.CLUSTERS, 1)) < TURN_CHANCE
    velocity *= VELOCITY_KEPT
    velocity += push * np.where(turning, TURN, ACCELERATION)
    angles = clusters[..., layout.AZIMUTH : layout.ELEVATION + 1]
    angles += np.clip(speed * (velocity + JITTER * jitter), -0.5, 0.5)
    # A source that passes behind a flat array seems to come back.
    velocity[(angles < 0) | (angles > 1)] *= -1
    angles[:] = _fold(angles)
    state[:, [layout.LEVEL, layout.FLOOR]] *= np.exp(
        rng.normal(0, (LEVEL_NEPERS, FLOOR_NEPERS), (count, 2))
    )
    fresh = rng.standard_normal((count, 2 * errors.shape[1]), np.float32).view(np.complex64)
    errors *= (1 - ERROR_RENEWAL**2) ** 0.5
    errors += ERROR_RENEWAL * 0.5**0.5 * fresh
    _renew(state, rng)


def _renew(state: Real, rng: np.random.Generator) -> None:
    """Let the quantiles wander and a few jump, so that clusters come, change and go."""
    renewed = state.copy()
    quantiles = renewed[:, layout.DIFFUSE :]
    quantiles += _WANDER * (rng.random(quantiles.shape) - 0.5)
    jumps = rng.integers(quantiles.shape, size=(round(JUMP_CHANCE * quantiles.size), 2))
    quantiles[*jumps.T] = rng.random(len(jumps))
    quantiles[:] = _fold(quantiles)
    clusters = renewed[:, layout.FIRST_CLUSTER :].reshape(len(state), layout.CLUSTERS, -1)
    absent = clusters[..., layout.STRENGTH] < layout.ABSENT
    clusters[absent, : layout.STRENGTH] = rng.random((absent.sum(), layout.STRENGTH))
    np.copyto(state, renewed, where=~absent.all(axis=1, keepdims=True))


def _fold(quantiles: Real) -> Real:
    return np.asarray(np.minimum(1 - np.abs(1 - np.abs(quantiles)), 1 - 1e-12))
