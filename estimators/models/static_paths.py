"""A few paths that do not fade, and so add as fields and not as powers."""

from functools import cached_property

import numpy as np

from ..array.directions import Directions
from ..bound import Draws
from ..geometry import Complex, Real, beam_power, squares
from ..likelihood.angular import paths_of
from ..likelihood.fits import as_estimate
from ..likelihood.readings import Fit, Readings
from ..posterior.smc import resample, tempering_step
from ..posterior.static_moves import AMPLITUDES, LEVELS, PATHS, Single, Whole, stray_power, walk
from ..result import Estimate
from .base import Mask, Model

PARTICLES, QUICK_PARTICLES = 3000, 150  # the `measured_data` benchmark gains nothing from more
MOVES = 12
SHRINK = 0.6  # between the tempering steps tried; nearer 1 finds longer steps, in more tries
LOOKS_PER_ELEMENT, MOST_LOOKS = 6, 1000  # with more, a fit of each element's field does better


class StaticPaths(Model):
    """It alone learns from the looks that gave no reading: they may have fallen in nulls."""

    name = "static_paths"

    def applies(self) -> bool:
        are_few = 3 <= len(self.readings) <= min(LOOKS_PER_ELEMENT * self.elements, MOST_LOOKS)
        is_open = self.has_small_geometry and self.problem.is_unrepeated
        return is_open and are_few and self.has_diffuse_looks()  # a pencil beam hears one path

    def predict(self, known: Mask, wanted: Mask) -> Real:
        fit, _ = _fitted(self.readings[known], self._grid, None, QUICK_PARTICLES)
        return self.readings[wanted].expected(fit)

    def fit(self) -> Estimate:
        return as_estimate(self.name, self.problem, self._posterior[0])

    def draw(self) -> Draws:
        return self._posterior[1]

    @cached_property
    def _grid(self) -> Directions:
        return self.grid(8)

    @cached_property
    def _posterior(self) -> tuple[Fit, Draws]:
        return _fitted(self.readings, self._grid, self.problem.missing, PARTICLES)


def _fitted(
    readings: Readings, grid: Directions, missing: Complex | None, particles: int
) -> tuple[Fit, Draws]:
    signal = np.maximum(readings.power - readings.known_floor, 0.01 * readings.power)
    amplitude = np.sqrt(signal / signal.mean())
    looks = readings.weights if missing is None else np.vstack([readings.weights, missing[:1000]])
    fields = grid.response @ looks.conj().T
    table = np.stack([fields.real, fields.imag], axis=1) / (np.sqrt(squares(fields).mean()) or 1.0)
    guesses = _sample(table.astype(np.float32), amplitude.astype(np.float32), particles)
    return _summarise(guesses, grid, readings, float(signal.mean()))


def _summarise(
    guesses: Whole, grid: Directions, readings: Readings, level: float
) -> tuple[Fit, Draws]:
    """The mean channel, scaled to read `level` on average, and each particle's own."""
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

    noise = stray = float(level * (1 - explained.mean()))
    if readings.noise is not None:
        covariance, noise = covariance + stray * np.eye(len(covariance)), readings.noise
    power = scale * np.bincount(directions.ravel(), squares(gains).ravel(), len(grid.response))
    paths = paths_of(grid.azimuth_deg, grid.elevation_deg, grid.response, power)
    parameters = round(3 * np.count_nonzero(gains) / len(gains))
    fit = Fit(covariance, noise, True, parameters, paths[:PATHS])
    return fit, Draws(channels[None], stray=1 / explained - 1)


def _sample(table: Single, amplitude: Single, count: int) -> Whole:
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
    return particles
