"""Two posteriors, weighed by how well each predicts: one with the array's model, and one without.

A single set of particles would not do. Guesses without the model predict poorly at first, so they
would die out long before the readings could prove them right.
"""

import math
from dataclasses import replace

import numpy as np

from ..model.bench import BenchModel
from ..model.geometry import Complex, Real
from ..model.result import Estimate
from .particles import Posterior
from .summary import FAINT, Channels, summarise

FREE_PARTICLES = 128
FIT_MOVES, UPDATE_MOVES = 8, 5
FREE_MOVES, FREE_EARLY_MOVES = 64, 6
FIRST_LOOKS = 16  # are chosen by the model alone
REFIT_LOOKS = 32  # after more, starting again would lose more than it found
RETRIALS = (32, 48, 64, 96, 128)  # by these looks, a model that is only nearly right may lose
ERROR_ALLOWANCE_DB = 0.15  # few looks cannot rule out array errors, but particles soon do
STEADY_SHAPE = 16  # of readings that scatter by about a decibel
SETTLED = -6.0, 12.0  # log odds against the model past which the loser is left alone
# Prior log odds for the model. It is cheap to doubt it in the bound, and dear in the beam.
BOUND_TRUST, LOOK_TRUST, BEAM_TRUST = 0.75, 2.5, 5.0


class Belief:
    """What the readings say of the channel. One of zero or less was too weak to read.

    The bound stays wide until the readings favour the model by nine to one. By Ville's inequality,
    a wrong model ever gets that far in at most one run in nine.
    """

    def __init__(self, model: BenchModel, particles: int, rng: np.random.Generator) -> None:
        self._modelled = Posterior(model, True, particles, rng)
        self.grid = self._modelled.grid
        nowhere = np.zeros((self.grid.response.shape[1], 2))
        blind = replace(model, positions=nowhere, response=None, field_of_view=None)
        self._free = Posterior(blind, False, FREE_PARTICLES, rng.spawn(1)[0])
        self._log_odds, self._evidence, self._heard = 0.0, 0.0, 0
        self._silent = True  # so far, nothing gives a scale
        self._least_doubt = -np.inf  # as log odds, for the looks and the bound
        # The free posterior's early updates wait until needed, each with the model's credit.
        self._backlog: list[tuple[Complex, Real, float]] = []

    def fit(self, looks: Complex, power: Real, moves: int = FIT_MOVES) -> None:
        """Start afresh from these readings."""
        self._catch_up()
        self._heard, self._least_doubt = len(power), -np.inf
        self._silent = not (power > 0).any()
        self._evidence = self._modelled.fit(looks, power, moves)
        self._log_odds = self._free.fit(looks, power, FIT_MOVES) - self._evidence

    def update(self, looks: Complex, power: Real) -> float:
        """Take in the last reading, and return the log density, per neper, that it was given."""
        if self._silent:
            self.fit(looks, power)
            return 0.0
        self._heard += 1
        early = self._heard < FIRST_LOOKS
        if not early and self._catch_up() > SETTLED[1]:
            return self._free.update(looks, power, FREE_MOVES)[1]
        survival, density = self._modelled.update(looks, power, UPDATE_MOVES)
        evidence = self._evidence + density
        # When few particles foresaw a reading, all may have lost track of the truth.
        if (survival < 0.12 or density < -2.7) and len(power) <= REFIT_LOOKS:
            evidence = self._modelled.refit(looks, power, 2 * min(len(power), FIT_MOVES), evidence)
        self._backlog.append((looks, power, evidence - self._evidence))
        self._evidence = evidence
        if not early and self._catch_up() < 0 and self._heard in RETRIALS and self._least_doubt < 0:
            self._log_odds = self._free.fit(looks, power, FREE_MOVES // 2) - evidence
        return density

    def expect_steady(self, looks: Complex, power: Real) -> None:
        """The readings do not fade. If the model needs them to, it is wrong, whatever the odds."""
        if self._least_doubt > 0:
            return
        if np.quantile(self._modelled.channels(256, 1).shape, 0.8) < STEADY_SHAPE:
            self._catch_up()
            self._least_doubt = 2 * LOOK_TRUST
            self._log_odds = self._free.fit(looks, power, FREE_MOVES) - self._evidence

    @property
    def signal(self) -> float:
        """The median power at one element, by the model."""
        return float(np.median(self._modelled.channels(64, 1).signal))

    @property
    def doubts_model(self) -> bool:
        return self._catch_up() > 1

    def drift(self, speed_deg: float) -> None:
        """Let one look's time pass, and trust the model. Use `filter` from now until a `fit`."""
        self._log_odds = -np.inf
        self._modelled.drift(speed_deg)

    def filter(self, looks: Complex, power: Real) -> float:
        """As `update`, but the earlier readings only show the meter's range."""
        return self._modelled.update(looks, power, 0)[1]

    def sample(self) -> Channels:
        """Enough of the belief to choose a look by."""
        doubt = -np.inf if self._heard < FIRST_LOOKS else self._doubt()
        return self._channels(256, 3, doubt - LOOK_TRUST)

    def estimate(self, caution: float = 0.0) -> Estimate:
        """`caution` is added to the log odds against the model, for the bound alone."""
        likely, doubt = self._channels(512, 6, self._catch_up() - BEAM_TRUST), self._doubt()
        unsettled = SETTLED[0] < doubt < SETTLED[1]
        doubtful = self._channels(512, 6, doubt + caution - BOUND_TRUST) if unsettled else likely
        found = summarise(likely, doubtful, self.grid)
        if self._silent:
            nothing = 0 * found.covariance
            return replace(found, covariance=nothing, noise=0.0, paths=(), warnings=(FAINT,))
        elements_per_look = len(found.beam) / max(self._heard, 1)
        bound = (found.loss_bound_db or 0) + ERROR_ALLOWANCE_DB * min(elements_per_look, 1)
        if doubt > 0:  # with 2N unknowns, particles that agree before some 3N looks have collapsed
            bound = max(bound, 10 * math.log10(3 * elements_per_look))
        return replace(found, loss_bound_db=bound)

    def _doubt(self) -> float:
        return max(self._log_odds, self._least_doubt)

    def _catch_up(self) -> float:
        for looks, power, credit in self._backlog:
            if self._doubt() > SETTLED[0]:
                hard = len(power) > FIRST_LOOKS and self._doubt() > -3
                moves = FREE_MOVES if hard else FREE_EARLY_MOVES
                self._log_odds += self._free.update(looks, power, moves)[1] - credit
        self._backlog.clear()
        return self._log_odds

    def _channels(self, count: int, rank: int, log_odds: float) -> Channels:
        free = round(count * (1 + math.tanh(log_odds / 2)) / 2)
        if free in (0, count):
            return (self._free if free else self._modelled).channels(count, rank)
        return self._modelled.channels(count - free, rank) + self._free.channels(free, rank)
