"""Channels and readings with known answers."""

import numpy as np

from beambench.drivers.sim.channels import element_errors
from beambench.estimators import FieldOfView, beam_power, grid_positions, plane_wave, steer

POSITIONS = grid_positions(4, 4)
NOISE = 0.1
DIVERSITY = 4


def draw_covariance(rng, channel, gain_db=0.0, phase_deg=0.0, positions=POSITIONS):
    """Q with a trace of N, seen through elements with errors of the given rms sizes."""
    gains = element_errors(rng, len(positions), gain_db, phase_deg)
    covariance = channel(rng).covariance(positions) * np.outer(gains, gains.conj())
    return covariance * len(positions) / np.trace(covariance).real


def steered_looks(rng, count, positions=POSITIONS):
    return steer(positions, *FieldOfView().draw(rng, count))


def random_phases(rng, count, elements=16):
    return np.exp(2j * np.pi * rng.random((count, elements))) / np.sqrt(elements)


def faded_power(rng, covariance, weights, noise=NOISE, diversity=DIVERSITY):
    """Readings that follow the paper's Gamma law."""
    return rng.gamma(diversity, (beam_power(covariance, weights) + noise) / diversity)


def fading_trial(rng, channel, looks, noise=NOISE, gain_db=0.0, phase_deg=0.0, positions=POSITIONS):
    """(Q, weights, power), by default in the reference setting."""
    covariance = draw_covariance(rng, channel, gain_db, phase_deg, positions)
    weights = steered_looks(rng, looks, positions)
    return covariance, weights, faded_power(rng, covariance, weights, noise)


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
