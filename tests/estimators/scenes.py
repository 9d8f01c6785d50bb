"""Channels and readings with known answers."""

import numpy as np

from beambench.estimators import beam_power, plane_wave
from tests.benchmarks.common import POSITIONS


def paths_covariance(*paths, positions=POSITIONS):
    """Q of independently fading (azimuth, elevation, power) paths."""
    azimuth, elevation, power = np.transpose(paths)
    waves = plane_wave(positions, azimuth, elevation)
    return (waves.T * power) @ waves.conj()


def static_covariance(channel):
    return np.outer(channel, channel.conj())


def steady_power(rng, covariance, weights, floor=0.01, scatter_db=0.2):
    scatter = 10 ** (rng.normal(0, scatter_db, len(weights)) / 10)
    return (beam_power(covariance, weights) + floor) * scatter


def objective(covariance, weights, power, noise, mu=0.0):
    """The paper's J, and its gradient by Q, look by look."""
    value, gradient = mu * np.trace(covariance).real, mu * np.eye(len(covariance), dtype=complex)
    for look, reading in zip(weights, power, strict=True):
        mean = (look.conj() @ covariance @ look).real + noise
        value += np.log(mean) + reading / mean
        gradient += (1 / mean - reading / mean**2) * np.outer(look, look.conj())
    return value, gradient
