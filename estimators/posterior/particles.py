"""A posterior over channels, kept as particles and updated by sequential Monte Carlo."""

import numpy as np

from ..geometry import Complex, Real
from ..problem import BenchModel
from . import moves as layout
from .grid import build_grid
from .limits import weakest_readable
from .motion import drift
from .moves import (
    BINS,
    CLUSTERS,
    RAYS,
    STRENGTHS,
    LookTables,
    Particles,
    place_all_rays,
    score,
    walk,
)
from .prior import build_prior
from .smc import effective_share, resample, tempering_step
from .summary import Channels

LANES = 16  # looks are padded to a multiple of this
GOLDEN = 0.618034  # steps of this size visit every part of a circle evenly
SHRINK = 0.7  # between the tempering steps tried; nearer 1 finds longer steps, in more tries
# How often each kind of move is tried. Set by hand: most go to directions, which decide the beam.
MOVE_SHARES = {
    layout.NEW_LEVEL: 1.5,
    layout.NEW_FLOOR: 1.0,
    layout.NEW_NUISANCE: 1.5,
    layout.ELEMENT_ERROR: 1.0,
    layout.NEW_CLUSTER: 2.0,
    layout.NEW_DIRECTION: 3.0,
    layout.NEW_WIDTH: 1.0,
    layout.NEW_STRENGTH: 1.0,
}
KNOWN_FLOOR_SHARE = 0.2  # a floor that was given has little room to move
# Set by hand: a mismatch well over this adds up to about two moves for each of 16 elements.
LARGE_MISMATCH, MOST_ERROR_SHARE = 0.3, 30
# Mixing a cluster's rays into their mean, slopes and curvatures leaves its covariance as it is,
# and gathers its power in the first few.
_X, _Y = layout.RAY_OFFSETS.T
_MIX = np.linalg.qr(np.column_stack([_X**0, _X, _Y, _X**2, _Y**2 + _X * _Y]))[0].T.astype(
    np.float32, order="C"
)


class Posterior:
    """Equally likely guesses at the channel, given the readings last shown to it.

    A power of zero or less is known only to be too weak to read.
    """

    def __init__(
        self, model: BenchModel, particles: int, rng: np.random.Generator, steadiest: float = np.inf
    ) -> None:
        self.grid, self._steadiest = build_grid(model), steadiest
        self._model, self._count, self._rng = model, particles, rng
        self._element_gain = np.sqrt(np.mean(np.abs(self.grid.response) ** 2, axis=0))
        self._particles: Particles
        self.fit(np.empty((0, len(self._element_gain)), complex), np.empty(0), 0)

    def fit(self, looks: Complex, power: Real, moves: int) -> float:
        """Start from the prior, let the readings in a little at a time, and return log evidence."""
        noise, positive = self._model.noise or 0.0, power[power > 0]
        self._unit = float(np.median(positive)) if len(positive) else noise or 1.0
        # A floor far above the readings, or nothing beside them, is no guide.
        floor = noise / self._unit if 1e-9 < noise / self._unit < 30 else None
        self._prior = build_prior(self.grid, floor, self._model.diversity, self._steadiest)
        self._draw_from_prior()
        self._tabulate(looks, power, False)
        self._score()
        beta, log_evidence = 0.0 if len(power) else 1.0, 0.0
        while beta < 1:
            fit = self._particles.scores[:, 0]
            rise = tempering_step(fit, beta, SHRINK)
            beta = min(beta + rise, 1.0)
            log_evidence += self._resample(rise * fit)
            self._walk(beta, moves)
        return log_evidence

    def refit(self, looks: Complex, power: Real, moves: int, log_evidence: float) -> float:
        """As `fit`, but keep the present particles too, in proportion to their evidence."""
        old, old_unit = self._particles, self._unit
        fresh = self.fit(looks, power, moves)
        total = float(np.logaddexp(log_evidence, fresh))
        kept = self._rng.random(self._count) < np.exp(log_evidence - total)
        old.state[:, [layout.LEVEL, layout.FLOOR]] *= old_unit / self._unit
        for part, old_part in zip(self._particles, old, strict=True):
            np.copyto(np.asarray(part), np.asarray(old_part), where=kept[:, None])
        return float(total - np.log(2))

    def update(self, looks: Complex, power: Real, moves: int) -> tuple[float, float]:
        """Take in the last reading; the others have been seen, but old ones may have been dropped.

        Returns the share of the particles that survived it, and the log of the density, per
        neper, with which they had predicted it.
        """
        appended = len(power) == self._seen + 1
        self._tabulate(looks, power, appended)
        before = self._particles.scores[:, 0].copy() if appended else self._score_without_last()
        likelihood = self._score() - before
        density = self._resample(likelihood)
        if moves:
            self._walk(1.0, moves)
        return effective_share(likelihood), density

    def drift(self, speed_deg: float) -> None:
        """Let one look's time pass. The old readings then no longer apply: make no more moves."""
        (state, errors, cells, *_), axes = self._particles, self.grid.axes
        drift(state, errors, self._velocity, speed_deg / axes[:, 1], self._rng)
        place_all_rays(state, cells, self._prior.inverse_cdf, axes)

    def channels(self, count: int, rank: int) -> Channels:
        """`count` of the particles, each as its `rank` strongest waves."""
        chosen = np.arange(count) * self._count // count
        state, errors, cells, *_ = self._particles.take(chosen)
        inverse_cdf = self._prior.inverse_cdf
        bins = (state[:, [layout.DIFFUSE, layout.MISMATCH, layout.STEADINESS]] * BINS).astype(int)
        strength, (diffuse, mismatch, steadiness) = self._strengths(state), bins.T
        shares = strength / strength.sum(axis=1, keepdims=True)
        stray = inverse_cdf[layout.MISMATCH, mismatch, None]
        errors = errors * self._element_gain * np.sqrt(stray, dtype=np.float32)
        return Channels(
            _principal_waves(self.grid.response, cells, shares / (1 + stray), errors, rank),
            state[:, layout.LEVEL] * strength.sum(axis=1) * self._unit,
            inverse_cdf[layout.DIFFUSE, diffuse],
            state[:, layout.FLOOR] * self._unit,
            self._prior.scatter[steadiness, 0],
            stray[:, 0],
            cells[:, ::RAYS],
            shares,
            np.zeros(count, complex),
        )

    def _strengths(self, state: Real) -> Real:
        bins = (state[:, STRENGTHS] * BINS).astype(int)
        return np.asarray(self._prior.inverse_cdf[STRENGTHS[0], bins])

    def _draw_from_prior(self) -> None:
        rng, prior, count = self._rng, self._prior, self._count
        state = rng.random((count, layout.COLUMNS))
        while (empty := state[:, STRENGTHS].max(axis=1) < layout.ABSENT).any():
            state[np.ix_(empty, STRENGTHS)] = rng.random((empty.sum(), CLUSTERS))
        floor, snr = np.clip(rng.standard_t(3, (2, count)), -6, 6)
        state[:, layout.FLOOR] = prior.floor * np.exp(prior.floor_scale * floor)
        signal = state[:, layout.FLOOR] * prior.snr * np.exp(prior.snr_scale * snr)
        state[:, layout.LEVEL] = signal / self._strengths(state).sum(axis=1)
        errors = rng.standard_normal((count, 2 * len(self._element_gain)), np.float32) * 0.5**0.5
        cells = np.empty((count, CLUSTERS * RAYS), np.uint32)
        place_all_rays(state, cells, prior.inverse_cdf, prior.axes)
        self._velocity = rng.standard_normal((count, CLUSTERS, 2))
        leak, scores = np.empty((count, 0), np.float32), np.empty((count, 2))
        self._particles = Particles(state, errors.view(np.complex64), cells, leak, scores)

    def _tabulate(self, looks: Complex, power: Real, appended: bool) -> None:
        limit = weakest_readable(power) if (power > 0).any() else self._unit
        count, padded = len(looks), len(power) + -len(power) % LANES
        rows = np.zeros((3, padded), np.float32)
        rows[0] = np.inf
        rows[0, :count] = np.clip(np.maximum(power, limit) / self._unit, 1e-30, 1e30)
        rows[1, :count] = power >= limit
        rows[2, :count] = np.vecdot(looks, looks).real
        matrix = _as_real_matrix(looks, padded)
        response = self.grid.response
        if appended and padded == len(self._tables.power):
            arrivals, heard = (
                self._tables.arrivals,
                response @ looks[-1].conj().astype(np.complex64),
            )
            arrivals[:, 0, count - 1], arrivals[:, 1, count - 1] = heard.real, heard.imag
        else:
            arrivals = (response.view(np.float32) @ matrix).reshape(len(response), 2, padded)
        leaks = matrix * np.repeat(self._element_gain, 2)[:, None]
        self._tables: LookTables = LookTables(arrivals, leaks, *rows)
        self._seen = count
        self._particles = self._particles._replace(
            leak=self._particles.errors.view(np.float32) @ leaks
        )

    def _score(self) -> Real:
        score(self._particles, self._tables, self._prior)
        return self._particles.scores[:, 0].copy()

    def _score_without_last(self) -> Real:
        power, exact = self._tables.power.copy(), self._tables.exact.copy()
        power[self._seen - 1], exact[self._seen - 1] = np.inf, 0
        score(self._particles, self._tables._replace(power=power, exact=exact), self._prior)
        return self._particles.scores[:, 0].copy()

    def _resample(self, log_weight: Real) -> float:
        """Returns the log of the mean weight."""
        parents, log_mean = resample(log_weight, self._rng.random())
        self._particles = self._particles.take(parents)
        self._velocity = self._velocity.take(parents, axis=0)
        return log_mean

    def _walk(self, beta: float, moves: int) -> None:
        """The more the readings contradict the model, the more moves go to the array's errors."""
        mismatch = self._prior.inverse_cdf[
            layout.MISMATCH, (self._particles.state[:, layout.MISMATCH] * BINS).astype(int)
        ]
        shares = np.array([MOVE_SHARES[kind] for kind in range(len(MOVE_SHARES))])
        if self._model.noise:
            shares[layout.NEW_FLOOR] = KNOWN_FLOOR_SHARE
        usual = shares.sum()
        shares[layout.ELEMENT_ERROR] += (
            MOST_ERROR_SHARE * np.mean(mismatch / (LARGE_MISMATCH + mismatch)) ** 2
        )
        turns = np.arange(round(moves * shares.sum() / usual)) * GOLDEN + self._rng.random()
        kinds = np.searchsorted(shares.cumsum()[:-1], turns % 1 * shares.sum())
        walk(self._particles, self._tables, self._prior, beta, kinds, self._rng)


def _principal_waves(
    response: layout.Waves, cells: layout.Cells, shares: Real, errors: layout.Waves, rank: int
) -> layout.Waves:
    """(rank, P, N): each particle's strongest waves, in falling order."""
    count = len(cells)
    rays = response.take(cells.T, axis=0)
    mixed = (_MIX @ rays.view(np.float32).reshape(CLUSTERS, RAYS, -1)).reshape(len(rays), count, -1)
    mixed[::RAYS] += _MIX[0].sum() * errors.view(np.float32)  # they move only the mean
    scales = np.sqrt(shares.T / RAYS, dtype=np.float32).repeat(RAYS, axis=0)
    order = np.argsort(-(scales**2 * np.vecdot(mixed, mixed)), axis=0)[:rank]
    strongest = order * count + np.arange(count)
    waves = mixed.reshape(-1, mixed.shape[2]).take(strongest, axis=0)
    waves *= scales.take(strongest)[..., None]
    return waves.view(np.complex64)


def _as_real_matrix(looks: Complex, padded: int) -> layout.Single:
    """The (2N, 2·padded) matrix that takes a wave to uᴴa for each look, real parts first.

    The wave is a row of complex numbers seen as pairs of reals. Single-precision real products are
    the quickest that BLAS has, and the kernels want the two parts apart.
    """
    count, elements = looks.shape
    weights = np.zeros((elements, 2, 2, padded), np.float32)
    weights[:, 0, 0, :count] = weights[:, 1, 1, :count] = looks.real.T
    weights[:, 1, 0, :count], weights[:, 0, 1, :count] = looks.imag.T, -looks.imag.T
    return weights.reshape(2 * elements, 2 * padded)
