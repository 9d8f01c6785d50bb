"""A posterior over channels, kept as particles and updated by sequential Monte Carlo."""

import numpy as np

from ..model.geometry import Complex, Real
from ..model.problem import Problem
from .motion import drift
from .moves import REWIRE, Readings, Swarm, judge, place_all_rays, walk
from .prior import (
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
    STEADINESS,
    STRENGTH,
    prior_beliefs,
    survey,
)
from .summary import Channels, principal_waves

STRENGTHS = slice(FIRST_CLUSTER + STRENGTH, None, CLUSTER_COLUMNS)
LANES = 16  # looks are padded to a multiple of this
GOLDEN = 0.618034  # steps of this size visit every part of a circle evenly


class Posterior:
    """Equally likely guesses at the channel, given the readings last shown to it.

    `bench` says what is known beforehand; its readings are not used. Unless `modelled`, the
    array's errors drown its model. A power of zero or less is known only to be too weak to read.
    """

    def __init__(
        self, bench: Problem, modelled: bool, particles: int, rng: np.random.Generator
    ) -> None:
        self.sky, self._modelled = survey(bench), modelled
        self._bench, self._count, self._rng = bench, particles, rng
        self._element_gain = np.sqrt(np.mean(np.abs(self.sky.response) ** 2, axis=0))
        self._swarm: Swarm
        self.fit(np.empty((0, len(self._element_gain)), complex), np.empty(0), 0)

    def fit(self, looks: Complex, power: Real, moves: int) -> float:
        """Start from the prior, let the readings in a little at a time, and return log evidence."""
        noise, positive = self._bench.noise or 0.0, power[power > 0]
        self._unit = float(np.median(positive)) if len(positive) else noise or 1.0
        # A floor far above the readings, or nothing beside them, is no guide.
        floor = noise / self._unit if 1e-9 < noise / self._unit < 30 else None
        self._prior = prior_beliefs(self.sky, floor, self._bench.diversity, self._modelled)
        self._draw_from_prior()
        self._tabulate(looks, power, False)
        self._judge()
        heat, log_evidence = 0.0 if len(power) else 1.0, 0.0
        while heat < 1:
            fit, rise = self._swarm.scores[:, 0], 1 - heat
            while _survival(rise * fit) < 0.5:
                rise *= 0.7
            heat = min(heat + rise, 1.0)
            log_evidence += self._resample(rise * fit)
            self._walk(heat, moves)
        return log_evidence

    def refit(self, looks: Complex, power: Real, moves: int, log_evidence: float) -> float:
        """As `fit`, but keep the present particles too, in proportion to their evidence."""
        old, old_unit = self._swarm, self._unit
        fresh = self.fit(looks, power, moves)
        total = float(np.logaddexp(log_evidence, fresh))
        kept = self._rng.random(self._count) < np.exp(log_evidence - total)
        old.state[:, [LEVEL, FLOOR]] *= old_unit / self._unit
        for part, old_part in zip(self._swarm, old, strict=True):
            np.copyto(np.asarray(part), np.asarray(old_part), where=kept[:, None])
        return float(total - np.log(2))

    def update(self, looks: Complex, power: Real, moves: int) -> tuple[float, float]:
        """Take in the last reading; the others have been seen, but old ones may have been dropped.

        Returns the share of the particles that survived it, and the log of the density, per
        neper, with which they had predicted it.
        """
        appended = len(power) == self._seen + 1
        self._tabulate(looks, power, appended)
        before = self._swarm.scores[:, 0].copy() if appended else self._judge_without_last()
        likelihood = self._judge() - before
        density = self._resample(likelihood)
        if moves:
            self._walk(1.0, moves)
        return _survival(likelihood), density

    def drift(self, speed_deg: float) -> None:
        """Let one look's time pass. The old readings then no longer apply: make no more moves."""
        (state, errors, cells, *_), axes = self._swarm, self.sky.axes
        drift(state, errors, self._velocity, speed_deg / axes[:, 1], self._rng)
        place_all_rays(state, cells, self._prior.laws, axes)

    def channels(self, count: int, rank: int) -> Channels:
        """`count` of the particles, each as its `rank` strongest waves."""
        chosen = np.arange(count) * self._count // count
        state, errors, cells, *_ = self._swarm.take(chosen)
        laws, bins = (
            self._prior.laws,
            (state[:, [DIFFUSE, MISMATCH, STEADINESS]] * BINS).astype(int),
        )
        strength, (diffuse, mismatch, steadiness) = self._strengths(state), bins.T
        shares = strength / strength.sum(axis=1, keepdims=True)
        stray = laws[MISMATCH, mismatch, None]
        errors = errors * self._element_gain * np.sqrt(stray, dtype=np.float32)
        waves = np.zeros((rank, *errors.shape), np.complex64)
        principal_waves(
            self.sky.response.view(np.float32),
            cells,
            shares / (1 + stray),
            errors.view(np.float32),
            waves.view(np.float32),
        )
        return Channels(
            waves,
            state[:, LEVEL] * strength.sum(axis=1) * self._unit,
            laws[DIFFUSE, diffuse],
            state[:, FLOOR] * self._unit,
            self._prior.scatter[steadiness, 0],
            stray[:, 0],
            cells[:, ::RAYS],
            shares * self._modelled,
        )

    def _strengths(self, state: Real) -> Real:
        bins = (state[:, STRENGTHS] * BINS).astype(int)
        return np.asarray(self._prior.laws[FIRST_CLUSTER + STRENGTH, bins])

    def _draw_from_prior(self) -> None:
        rng, prior, count = self._rng, self._prior, self._count
        state = rng.random((count, COLUMNS))
        while (empty := state[:, STRENGTHS].max(axis=1) < ABSENT).any():
            state[empty, STRENGTHS] = rng.random((empty.sum(), CLUSTERS))
        floor, snr = np.clip(rng.standard_t(3, (2, count)), -6, 6)
        state[:, FLOOR] = prior.floor * np.exp(prior.floor_scale * floor)
        signal = state[:, FLOOR] * prior.snr * np.exp(prior.snr_scale * snr)
        state[:, LEVEL] = signal / self._strengths(state).sum(axis=1)
        errors = rng.standard_normal((count, 2 * len(self._element_gain)), np.float32) * 0.5**0.5
        cells = np.empty((count, CLUSTERS * RAYS), np.uint32)
        place_all_rays(state, cells, prior.laws, prior.axes)
        self._velocity = rng.standard_normal((count, CLUSTERS, 2))
        leak, scores = np.empty((count, 0), np.float32), np.empty((count, 2))
        self._swarm = Swarm(state, errors.view(np.complex64), cells, leak, scores)

    def _tabulate(self, looks: Complex, power: Real, appended: bool) -> None:
        limit = power[power > 0].min() if (power > 0).any() else self._unit
        if (power < 0).any():
            # Negative readings show the sensor's own noise: whatever is within it is only a limit.
            limit = max(limit, min(-3 * np.median(power[power < 0]), power.max() / 10))
        (count, elements), padded = looks.shape, len(power) + -len(power) % LANES
        rows = np.zeros((3, padded), np.float32)
        rows[0] = np.inf
        rows[0, :count] = np.clip(np.maximum(power, limit) / self._unit, 1e-30, 1e30)
        rows[1, :count] = power >= limit
        rows[2, :count] = np.vecdot(looks, looks).real
        # As a real matrix, so that one product gives uᴴa with its two parts apart.
        weights = np.zeros((elements, 2, 2, padded), np.float32)
        weights[:, 0, 0, :count] = weights[:, 1, 1, :count] = looks.real.T
        weights[:, 1, 0, :count], weights[:, 0, 1, :count] = looks.imag.T, -looks.imag.T
        matrix = weights.reshape(2 * elements, 2 * padded)
        response = self.sky.response.view(np.float32)
        if appended and padded == len(self._readings.power):
            arrivals = self._readings.arrivals
            arrivals[..., count - 1] = response @ matrix[:, [count - 1, count - 1 + padded]]
        else:
            arrivals = (response @ matrix).reshape(len(response), 2, padded)
        leaks = matrix * np.repeat(self._element_gain, 2)[:, None]
        self._readings: Readings = Readings(arrivals, leaks, *rows)
        self._seen = count
        self._swarm = self._swarm._replace(leak=self._swarm.errors.view(np.float32) @ leaks)

    def _judge(self) -> Real:
        judge(self._swarm, self._readings, self._prior)
        return self._swarm.scores[:, 0].copy()

    def _judge_without_last(self) -> Real:
        power, exact = self._readings.power.copy(), self._readings.exact.copy()
        power[self._seen - 1], exact[self._seen - 1] = np.inf, 0
        judge(self._swarm, self._readings._replace(power=power, exact=exact), self._prior)
        return self._swarm.scores[:, 0].copy()

    def _resample(self, log_weight: Real) -> float:
        """Returns the log of the mean weight."""
        total = np.cumsum(np.exp(log_weight - log_weight.max()))
        marks = (np.arange(self._count) + self._rng.random()) * (total[-1] / self._count)
        parents = np.searchsorted(total[:-1], marks)
        self._swarm = self._swarm.take(parents)
        self._velocity = self._velocity.take(parents, axis=0)
        return float(np.log(total[-1] / self._count) + log_weight.max())

    def _walk(self, heat: float, moves: int) -> None:
        """The more the readings contradict the model, the more moves go to the array's errors."""
        mismatch = self._prior.laws[MISMATCH, (self._swarm.state[:, MISMATCH] * BINS).astype(int)]
        # How often each kind of move is tried, in the order of their numbers.
        shares = np.array([1.5, 0.2 if self._bench.noise else 1, 1.5, 1, 2, 3, 1, 1])
        usual = shares.sum()
        shares[REWIRE] += 30 * np.mean(mismatch / (0.3 + mismatch)) ** 2
        shares[REWIRE + 1 :] *= self._modelled
        turns = np.arange(round(moves * shares.sum() / usual)) * GOLDEN + self._rng.random()
        kinds = np.searchsorted(shares.cumsum()[:-1], turns % 1 * shares.sum())
        tried = self._swarm.take(np.arange(self._count))
        walk(self._swarm, tried, self._readings, self._prior, heat, kinds, self._rng)


def _survival(log_weight: Real) -> float:
    """The effective sample size, as a share."""
    weight = np.exp(log_weight - log_weight.max())
    return float(weight.mean() ** 2 / np.mean(weight**2))
