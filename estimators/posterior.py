"""A posterior over channels, kept as particles and updated by sequential Monte Carlo."""

import numpy as np

from .geometry import Complex, Real
from .posterior_model import (
    ABSENT,
    BINS,
    CLUSTER_COLUMNS,
    CLUSTERS,
    COLUMNS,
    DIFFUSE,
    FIRST_CLUSTER,
    FLOOR,
    LEVEL,
    MISMATCH,
    RAYS,
    SNR_SCALE,
    STEADINESS,
    STRENGTH,
    TYPICAL_SNR,
    prior_beliefs,
    survey,
)
from .posterior_summary import Channels
from .posterior_walk import Readings, walk
from .problem import Problem

STRENGTHS = slice(FIRST_CLUSTER + STRENGTH, None, CLUSTER_COLUMNS)
LANES = 16


class Posterior:
    """Equally likely guesses at the channel, given the readings last shown to it.

    The problem given here says what is known about the bench; its readings are not used.
    """

    def __init__(self, bench: Problem, particles: int, rng: np.random.Generator) -> None:
        self.sky = survey(bench)
        self._noise, self._count, self._rng = bench.noise or None, particles, rng
        self._prior = prior_beliefs(self.sky, self._noise is not None, bench.diversity)
        self._element_gain = np.sqrt(np.mean(np.abs(self.sky.response) ** 2, axis=0))
        self._unit = self._noise or 1.0
        self._cells = np.empty((particles, CLUSTERS, RAYS), np.uint64)
        self._fit = np.zeros(particles)
        self.fit(np.empty((0, len(self._element_gain)), complex), np.empty(0), 0)

    def fit(self, looks: Complex, power: Real, moves: int) -> None:
        """Start from the prior, and let the readings in a little at a time.

        A power of −∞ is one known only to be too weak to read.
        """
        if self._noise is None and (power > 0).any():
            self._unit = float(np.median(power[power > 0]))
        self._readings = self._tabulate(looks, power)
        self._draw_from_prior()
        self._walk(0.0, 0)
        heat = 0.0 if len(power) else 1.0
        while heat < 1:
            rise = self._affordable_rise(1 - heat)
            heat = min(heat + rise, 1.0)
            self._resample(rise * self._fit)
            self._walk(heat, moves)

    def update(self, looks: Complex, power: Real, moves: int) -> float:
        """Take in the last reading; the others have been seen, and old ones may have been dropped.

        Returns the effective share of the particles that survived it.
        """
        readings = self._tabulate(looks, power)
        self._readings = readings._replace(
            least_ratio=readings.least_ratio.copy(),
            power=readings.power.copy(),
            exact=readings.exact - int(readings.least_ratio[len(power) - 1] == 0),
        )
        self._readings.least_ratio[len(power) - 1], self._readings.power[len(power) - 1] = 1, 0
        self._walk(1.0, 0)
        before, self._readings = self._fit.copy(), readings
        self._walk(1.0, 0)
        gain = self._fit - before
        self._resample(gain)
        self._walk(1.0, moves)
        return _survival(gain)

    def channels(self, count: int | None = None) -> Channels:
        """The particles, or `count` of them evenly spread, in the unit of the readings."""
        chosen = slice(None, None, max(self._count // (count or self._count), 1))
        particles, cells = self._particles[chosen], self._cells[chosen].astype(np.intp)
        values = self._prior.laws[
            np.arange(COLUMNS), (np.clip(particles, 0, 1 - 1e-12) * BINS).astype(int)
        ]
        power = particles[:, LEVEL, None] * values[:, STRENGTHS]
        signal, mismatch = power.sum(axis=1), values[:, MISMATCH]
        errors = self._errors[chosen] * self._element_gain * np.sqrt(mismatch)[:, None]
        waves = self.sky.response[cells] + errors.astype(np.complex64)[:, None, None]
        waves *= np.sqrt(power / (RAYS * signal * (1 + mismatch))[:, None]).astype(np.float32)[
            ..., None, None
        ]
        return Channels(
            waves.reshape(len(particles), CLUSTERS * RAYS, -1),
            signal * self._unit,
            values[:, DIFFUSE],
            particles[:, FLOOR] * self._unit,
            self._prior.scatter[(particles[:, STEADINESS] * BINS).astype(int), 0],
            mismatch,
            cells[:, :, 0],
            power / signal[:, None],
        )

    def _tabulate(self, looks: Complex, power: Real) -> Readings:
        # Negative readings show the sensor's own noise: whatever is within it is only a limit.
        negative = power[(power < 0) & np.isfinite(power)]
        limit = min(power[power > 0], default=self._unit)
        if len(negative):
            limit = max(limit, min(-3 * np.median(negative), np.max(power) / 10))
        padded = LANES * (len(power) // LANES + bool(len(power) % LANES))
        rows = np.zeros((3, padded), np.float32)
        rows[0, : len(power)] = np.clip(np.maximum(power, limit) / self._unit, 1e-30, 1e30)
        rows[1] = 1
        rows[1, : len(power)] = power < limit
        rows[2, : len(power)] = np.sum(np.abs(looks) ** 2, axis=1)
        weights = np.zeros((looks.shape[1], 2, 2, padded), np.float32)
        weights[:, 0, :, : len(power)] = np.stack([looks.real.T, -looks.imag.T], axis=1)
        weights[:, 1, :, : len(power)] = np.stack([looks.imag.T, looks.real.T], axis=1)
        arrivals = self.sky.response.view(np.float32) @ weights.reshape(2 * len(weights), -1)
        leaks = weights[:, 0] * self._element_gain[:, None, None]
        return Readings(
            arrivals.reshape(len(arrivals), 2, padded), leaks, *rows, int(np.sum(power >= limit))
        )

    def _draw_from_prior(self) -> None:
        rng, prior, count = self._rng, self._prior, self._count
        particles = rng.random((4 * count + 64, COLUMNS))
        particles = particles[particles[:, STRENGTHS].max(axis=1) > ABSENT + 1 / BINS][:count]
        strength = prior.laws[
            FIRST_CLUSTER + STRENGTH, (particles[:, STRENGTHS] * BINS).astype(int)
        ]
        floor, snr = np.clip(rng.standard_t(3, (2, count)), -8, 8)
        particles[:, FLOOR] = prior.floor * np.exp(prior.floor_scale * floor)
        signal = particles[:, FLOOR] * np.exp(TYPICAL_SNR + SNR_SCALE * snr)
        particles[:, LEVEL] = signal / strength.sum(axis=1)
        self._particles = particles
        self._errors = rng.normal(0, np.sqrt(0.5), (count, 2 * len(self._element_gain))).view(
            complex
        )

    def _affordable_rise(self, most: float) -> float:
        """The largest step in heat that about half of the particles survive."""
        rise = most
        while _survival(rise * self._fit) < 0.5:
            rise *= 0.7
        return rise

    def _resample(self, log_weight: Real) -> None:
        total = np.cumsum(np.exp(log_weight - log_weight.max()))
        marks = (np.arange(self._count) + self._rng.random()) * (total[-1] / self._count)
        parents = np.searchsorted(total[:-1], marks)
        self._particles, self._errors = self._particles[parents], self._errors[parents]

    def _walk(self, heat: float, moves: int) -> None:
        walk(
            self._particles,
            self._errors,
            self._cells,
            self._fit,
            self._readings,
            self._prior,
            heat,
            moves,
            self._rng,
        )


def _survival(log_weight: Real) -> float:
    """The effective sample size, as a share."""
    weight = np.exp(log_weight - log_weight.max())
    return float(weight.mean() ** 2 / np.mean(weight**2))
