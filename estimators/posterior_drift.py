"""How a channel may change from one look to the next."""

import numpy as np

from .geometry import Real
from .posterior_model import (
    ABSENT,
    AZIMUTH,
    CLUSTERS,
    COLUMNS,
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
TURN_CHANCE, RENEWAL_CHANCE = 0.01, 0.003
LEVEL_NEPERS, FLOOR_NEPERS = 0.03, 0.005
ERROR_RENEWAL = 0.25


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
    angles += speed * (velocity + JITTER * jitter)
    # A source that passes behind a flat array seems to come back.
    velocity[(angles < 0) | (angles > 1)] *= -1
    angles[:] = np.minimum(np.abs((angles + 1) % 2 - 1), 1 - 1e-12)
    state[:, [LEVEL, FLOOR]] *= np.exp(rng.normal(0, (LEVEL_NEPERS, FLOOR_NEPERS), (count, 2)))
    fresh = rng.standard_normal((count, 2 * errors.shape[1]), np.float32).view(np.complex64)
    errors *= (1 - ERROR_RENEWAL**2) ** 0.5
    errors += ERROR_RENEWAL * 0.5**0.5 * fresh
    _renew(state, rng)


def _renew(state: Real, rng: np.random.Generator) -> None:
    """Draw a few quantiles anew, so that clusters come and go and nothing is settled for ever."""
    renewals = round(RENEWAL_CHANCE * state.size)
    rows = rng.choice(len(state), renewals, replace=False)
    renewed = state[rows]
    renewed[np.arange(renewals), rng.integers(DIFFUSE, COLUMNS, renewals)] = rng.random(renewals)
    clusters = renewed[:, FIRST_CLUSTER:].reshape(renewals, CLUSTERS, -1)
    absent = clusters[..., STRENGTH] < ABSENT
    clusters[absent, :STRENGTH] = rng.random((absent.sum(), STRENGTH))
    state[rows[~absent.all(axis=1)]] = renewed[~absent.all(axis=1)]
