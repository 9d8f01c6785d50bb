"""The posterior over a few paths that do not fade, and so add as fields and not as powers."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .angular import paths_of
from .coherent_walk import AMPLITUDES, LEVELS, PATHS, Single, Whole, stray_power, walk
from .directions import Directions
from .geometry import Complex, Real, beam_power
from .readings import Fit, Readings
from .result import top_beam
from .scoring import OUTLIER_SCORE, Scored

PARTICLES = 2500
MOVES = 6
SURVIVORS = 0.5  # the effective share of the particles that each rise in heat keeps


@dataclass(frozen=True, eq=False)
class StaticScene:
    """The posterior mean, and what the posterior says of it."""

    fit: Fit
    loss_bound_db: float
    score: float  # on the scale of `Scored.score`

    def scored(self, kept: NDArray[np.bool_]) -> Scored:
        return Scored(self.fit, kept, np.inf, self.score + OUTLIER_SCORE * np.count_nonzero(~kept))


def coherent_fit(
    readings: Readings, grid: Directions, missing: Complex | None = None, particles: int = PARTICLES
) -> StaticScene:
    """`missing` holds the looks that gave no reading, for no stated reason."""
    signal = np.maximum(readings.power - readings.known_floor, 0.01 * readings.power)
    amplitude = np.sqrt(signal / signal.mean())
    looks = readings.weights if missing is None else np.vstack([readings.weights, missing[:1000]])
    fields = grid.response @ looks.conj().T
    gain = np.sqrt(np.mean(np.abs(fields) ** 2)) or 1.0
    table = np.stack([fields.real, fields.imag], axis=1) / gain
    guesses, fits = _sample(table.astype(np.float32), amplitude.astype(np.float32), particles)

    directions = guesses[:, :-1:3]
    gains = AMPLITUDES[np.arange(PATHS), guesses[:, 1::3], guesses[:, 2::3]].astype(complex)
    energy = np.sum(np.abs(gains) ** 2, axis=1)
    stray = np.array(list(map(stray_power, energy, guesses[:, -1]))) / energy
    channels = (gains[:, None] @ grid.response[directions])[:, 0]
    # Every particle counts the same, whatever its level, since a beam's loss is a ratio.
    scale = 1 / (energy * (1 + stray))
    seen = beam_power((channels.T * scale) @ channels.conj() / particles, readings.weights)
    scale *= signal.mean() * np.mean(1 / (1 + stray)) / (seen.mean() + 1e-12)
    covariance = (channels.T * scale) @ channels.conj() / particles
    floor = float(np.mean(signal.mean() * stray / (1 + stray)))
    if readings.noise is not None:
        covariance += floor * np.eye(len(covariance))
    noise = floor if readings.noise is None else readings.noise
    power = np.bincount(
        directions.ravel(), (scale[:, None] * np.abs(gains) ** 2).ravel(), len(table)
    )
    paths = paths_of(grid.azimuth_deg, grid.elevation_deg, grid.response, power / particles)
    fit = Fit(
        covariance, noise, True, round(3 * np.count_nonzero(gains) / particles), paths[:PATHS]
    )

    shares = np.abs(channels @ top_beam(covariance).conj()) ** 2 / (
        np.linalg.norm(channels, axis=1) ** 2 + 1e-30
    )
    bound_db = -10 * np.log10(max(np.quantile(shares / (1 + stray), 0.1), 1e-6))
    # The sampler's density is of amplitudes; scores are of log powers.
    density = fits.mean() + np.sum(np.log(amplitude / (2 * np.sqrt(np.pi))))
    return StaticScene(fit, float(bound_db), float(2 * (fit.parameters - density)))


def _sample(table: Single, amplitude: Single, count: int) -> tuple[Whole, Real]:
    """Sequential Monte Carlo: start from the prior, and let the readings in by degrees."""
    rng = np.random.default_rng(0)
    particles = rng.integers(LEVELS, size=(count, 3 * PATHS + 1))
    particles[:, :-1:3] = rng.integers(len(table), size=(count, PATHS))
    particles[:, 0] = np.arange(count) * len(table) // count
    fits, heat = np.empty(count), 0.0
    walk(particles, fits, table, amplitude, heat, np.empty((count, 0), np.int64))
    while heat < 1:
        rise = 1 - heat
        while True:
            weights = np.exp(rise * (fits - fits.max()))
            if not weights.sum() ** 2 < SURVIVORS * count * (weights @ weights):
                break
            rise *= 0.6
        heat += rise
        marks = (np.arange(count) + 0.5) * weights.sum() / count
        particles = particles[np.searchsorted(np.cumsum(weights)[:-1], marks)]
        bits = rng.bit_generator.random_raw((count, MOVES)).view(np.int64)
        walk(particles, fits, table, amplitude, heat, bits)
    return particles, fits
