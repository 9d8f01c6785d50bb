"""The posterior over a few paths that do not fade, and so add as fields and not as powers."""

from typing import NamedTuple

import numpy as np

from ..array.directions import Directions
from ..geometry import Complex, Real, beam_power, squares
from ..likelihood.angular import paths_of
from ..likelihood.readings import Fit, Readings
from ..result import top_beam
from .smc import resample, tempering_step
from .static_moves import AMPLITUDES, LEVELS, PATHS, Single, Whole, stray_power, walk

PARTICLES = 3000
MOVES = 12
SHRINK = 0.6  # between the tempering steps tried; nearer 1 finds longer steps, in more tries


class StaticScene(NamedTuple):
    """The posterior mean, and what the posterior says of it."""

    fit: Fit
    loss_bound_db: float
    score: float  # on the scale of `Scored.score`


def coherent_fit(
    readings: Readings, grid: Directions, missing: Complex | None = None, particles: int = PARTICLES
) -> StaticScene:
    """`missing` holds the looks that gave no reading, for no stated reason."""
    signal = np.maximum(readings.power - readings.known_floor, 0.01 * readings.power)
    amplitude = np.sqrt(signal / signal.mean())
    looks = readings.weights if missing is None else np.vstack([readings.weights, missing[:1000]])
    fields = grid.response @ looks.conj().T
    table = np.stack([fields.real, fields.imag], axis=1) / (np.sqrt(squares(fields).mean()) or 1.0)
    guesses, fits = _sample(table.astype(np.float32), amplitude.astype(np.float32), particles)
    fit, bound_db = _summarise(guesses, grid, readings, float(signal.mean()))
    # The sampler's density is of amplitudes; scores are of log powers.
    density = fits.mean() + np.sum(np.log(amplitude / (2 * np.sqrt(np.pi))))
    return StaticScene(fit, bound_db, float(2 * (fit.parameters - density)))


def _summarise(
    guesses: Whole, grid: Directions, readings: Readings, level: float
) -> tuple[Fit, float]:
    """The mean channel, scaled to read `level` on average, and the bound on its beam's loss."""
    directions = guesses[:, :-1:3]
    gains = AMPLITUDES[np.arange(PATHS), guesses[:, 1::3], guesses[:, 2::3]].astype(complex)
    energy = squares(gains).sum(axis=1)
    explained = energy / (energy + stray_power(energy, guesses[:, -1]))
    # Every particle counts the same, whatever its level, since a beam's loss is a ratio.
    gains *= np.sqrt(explained / energy)[:, None]
    channels = gains[:, :1] * grid.response[directions[:, 0]]
    for path in range(1, PATHS):
        present = gains[:, path] != 0
        channels[present] += gains[present, path, None] * grid.response[directions[present, path]]
    covariance = channels.T @ channels.conj()
    scale = level * explained.mean() / (beam_power(covariance, readings.weights).mean() + 1e-12)
    covariance *= scale
    caught = squares(channels @ top_beam(covariance).conj()) / (
        np.vecdot(channels, channels).real + 1e-30
    )
    bound_db = -10 * np.log10(max(np.quantile(caught * explained, 0.1), 1e-6))

    noise = stray = float(level * (1 - explained.mean()))
    if readings.noise is not None:
        covariance, noise = covariance + stray * np.eye(len(covariance)), readings.noise
    power = scale * np.bincount(directions.ravel(), squares(gains).ravel(), len(grid.response))
    paths = paths_of(grid.azimuth_deg, grid.elevation_deg, grid.response, power)
    parameters = round(3 * np.count_nonzero(gains) / len(gains))
    return Fit(covariance, noise, True, parameters, paths[:PATHS]), float(bound_db)


def _sample(table: Single, amplitude: Single, count: int) -> tuple[Whole, Real]:
    """Sequential Monte Carlo: start from the prior, and let the readings in by degrees."""
    rng = np.random.default_rng(0)
    particles = rng.integers(LEVELS, size=(count, 3 * PATHS + 1))
    particles[:, :-1:3] = rng.integers(len(table), size=(count, PATHS))
    particles[:, 0] = np.arange(count) * len(table) // count
    fits, beta = np.empty(count), 0.0
    walk(particles, fits, table, amplitude, beta, np.empty((count, 0), np.int64))
    while beta < 1:
        rise = tempering_step(fits, beta, SHRINK)
        beta += rise
        particles = particles[resample(rise * fits, 0.5)[0]]
        bits = rng.bit_generator.random_raw((count, MOVES)).view(np.int64)
        walk(particles, fits, table, amplitude, beta, bits)
    return particles, fits
