"""What readings that may fade say of the channel.

The model. Either the array is about as described and the channel is a few fading clusters, or the
array is far off and the channel is one field at each element. Particles keep the first case, and
the modes of the steady model the second, told that the readings scatter. One set of particles would
not do for both: guesses at a poor array predict badly at first, and would die out long before the
readings could prove them right.

The algorithm. The odds between the two are the ratio of their evidence. Looks, beam and bound each
mix channels of both kinds by those odds, with a prior trust in the array of their own. Few fading
readings fit a poor array in far more ways than are ever found, so the bound also heeds the
evidence that the array is not mapped at all.
"""

import math
from dataclasses import replace

import numpy as np

from ..bound import Draws
from ..geometry import Complex, Real
from ..problem import BenchModel
from ..result import Estimate
from .particles import Posterior
from .steady.belief import SteadyBelief
from .steady.prior import POOR_ARRAYS
from .summary import FAINT, Channels, summarise
from .unmapped import unmapped_log_evidence

# These were tuned on the `search` benchmark. More moves and starts gain little, and cost time.
FIT_MOVES, UPDATE_MOVES, RIVAL_STARTS = 8, 5, 12
FIRST_LOOKS = 16  # are chosen by the particles alone: so few cannot map a poor array anyway
# When under this share of the particles foresaw a reading, or they gave it under this log density,
# all may have lost track of the truth, and a fresh fit joins them. That takes ten looks' time.
FEW_SURVIVORS, SURPRISE = 0.12, -2.7
REFIT_LOOKS = 32  # after more, starting again would lose more than it found
# A finite set of particles is surer than it should be, so the bound takes a higher quantile of
# their losses, and a margin. Tuned on `search coverage`.
QUANTILE, MARGIN = 0.95, 1.15
ERROR_ALLOWANCE_DB = 0.15  # few looks cannot rule out array errors, but particles soon do
SETTLED = -6.0, 12.0  # log odds against the array past which the loser counts for nothing
# Prior log odds for the array. Doubting it wrongly wastes only one look, but spoils a beam. Both
# are low because the modes understate the evidence of fading readings, by 2 to 5 nepers.
LOOK_TRUST, BEAM_TRUST = -1.5, 4.0
# The same for the bound, against a poor array that the modes have found and against one that they
# have not. Higher values tighten the bound on good arrays, and let it fail on poor ones.
FOUND_TRUST, UNMAPPED_TRUST = 3.0, 1.0


class Belief:
    """A power of zero or less was too weak to read.

    If the model has no diversity, `steadiest` is the highest that the readings are credited with.
    """

    def __init__(
        self,
        model: BenchModel,
        particles: int,
        rng: np.random.Generator,
        steadiest: float | None = None,
    ) -> None:
        self._clusters = Posterior(model, particles, rng, steadiest or np.inf)
        self.grid = self._clusters.grid
        elements, seed = self.grid.response.shape[1], int(rng.spawn(1)[0].integers(2**63))
        self._rival = SteadyBelief(model, elements, seed, POOR_ARRAYS, RIVAL_STARTS)
        diversity = model.diversity or steadiest
        self._rival.scatter = diversity and 1 / (4 * diversity)
        self._evidence, self.heard = 0.0, 0
        self._readings = np.empty((0, elements), complex), np.empty(0)
        self._silent = True  # so far, nothing gives a scale
        self._log_odds: float | None = None  # against the array; None until it is needed

    def fit(self, looks: Complex, power: Real, moves: int = FIT_MOVES) -> None:
        """Start afresh from these readings."""
        self._readings, self.heard, self._log_odds = (looks, power), len(power), None
        self._silent = not (power > 0).any()
        self._evidence = self._clusters.fit(looks, power, moves)

    def update(self, looks: Complex, power: Real) -> float:
        """Take in the last reading. Returns the log density, per neper, that it was given."""
        if self._silent or not (power > 0).any():
            self.fit(looks, power)
            return 0.0
        early = self.heard < FIRST_LOOKS
        doubt, density = -np.inf if early else self._doubt(), 0.0
        self._readings, self.heard, self._log_odds = (looks, power), self.heard + 1, None
        if doubt <= SETTLED[1]:
            density = self._update_clusters(looks, power)
        if not early:
            before = self._rival.modes.log_evidence
            self._rival.update(looks, power)
            if doubt > SETTLED[1]:
                density = self._rival.modes.log_evidence - before
            # Once old readings are dropped, the two no longer account for the same ones.
            comparable = doubt <= SETTLED[1] and len(power) == self.heard
            odds = self._rival.modes.log_evidence - self._evidence
            self._log_odds = odds if comparable else doubt
        return density

    @property
    def signal(self) -> float:
        """The median power at one element, by the particles."""
        return float(np.median(self._clusters.channels(64, 1).signal))

    @property
    def doubts_model(self) -> bool:
        return self._cautious_doubt() > 0

    def drift(self, speed_deg: float) -> None:
        """Let one look's time pass, and trust the array. Use `filter` from now until a `fit`."""
        self._log_odds = -np.inf
        self._clusters.drift(speed_deg)

    def filter(self, looks: Complex, power: Real) -> float:
        """As `update`, but the earlier readings only show the meter's range."""
        return self._clusters.update(looks, power, 0)[1]

    def sample(self) -> Channels:
        """Enough of the belief to choose a look by."""
        doubt = -np.inf if self.heard < FIRST_LOOKS else self._doubt()
        return self._channels(256, 3, doubt - LOOK_TRUST)

    def estimate(self, caution: float = 0.0) -> Estimate:
        """`caution` is added to the log odds against the array, for the bound alone."""
        likely = self._likely()
        found = summarise(likely, self.grid)
        found = replace(found, loss_bound_db=self.draws(caution, likely).loss_bound_db(found.beam))
        if self._silent:
            nothing = 0 * found.covariance
            return replace(found, covariance=nothing, noise=0.0, paths=(), warnings=(FAINT,))
        return found

    def draws(self, caution: float = 0.0, likely: Channels | None = None) -> Draws:
        """The channels behind the bound, which trust the array's model less than the beam does."""
        if SETTLED[0] < (doubt := self._cautious_doubt()) < SETTLED[1]:
            likely = self._channels(512, 6, doubt + caution)
        channels = likely or self._likely()
        looks_per_element = self.heard / self.grid.response.shape[1]
        return Draws(
            channels.waves,
            channels.diffuse,
            # Steered looks cannot tell diffuse power from what the elements' errors scatter. The
            # median is next to nothing unless the readings call for it.
            stray=float(np.median(channels.diffuse)),
            quantile=QUANTILE,
            margin=MARGIN,
            allowance_db=self.grid.coarseness_db + ERROR_ALLOWANCE_DB / max(looks_per_element, 1),
            # With 2N unknowns, modes that agree before some 3N fading looks miss others.
            least_db=10 * math.log10(3 / looks_per_element) if doubt > 0 else 0.0,
        )

    def _likely(self) -> Channels:
        return self._channels(512, 6, self._doubt() - BEAM_TRUST)

    def _update_clusters(self, looks: Complex, power: Real) -> float:
        survival, density = self._clusters.update(looks, power, UPDATE_MOVES)
        self._evidence += density
        if (survival < FEW_SURVIVORS or density < SURPRISE) and len(power) <= REFIT_LOOKS:
            moves = 2 * min(len(power), FIT_MOVES)
            self._evidence = self._clusters.refit(looks, power, moves, self._evidence)
        return density

    def _doubt(self) -> float:
        """The log odds against the array. For the first looks the rival is fitted only if asked."""
        if self._silent:
            return -np.inf
        if self._log_odds is None:
            looks, power = self._readings
            self._rival.fit(looks, power, rounds=1 + min(len(power) // FIRST_LOOKS, 4))
            self._log_odds = self._rival.modes.log_evidence - self._evidence
        return self._log_odds

    def _cautious_doubt(self) -> float:
        """The log odds that the bound goes by, with their prior."""
        if (doubt := self._doubt()) == -np.inf:
            return doubt
        unfound = unmapped_log_evidence(self._readings[1]) - self._rival.modes.log_evidence
        return doubt + float(np.logaddexp(-FOUND_TRUST, unfound - UNMAPPED_TRUST))

    def _channels(self, count: int, rank: int, log_odds: float) -> Channels:
        poor = round(count * (1 + math.tanh(log_odds / 2)) / 2)
        if not poor:
            return self._clusters.channels(count, rank)
        rival = self._rival.sample(poor)
        if poor == count:
            return rival
        waves = np.pad(rival.waves, ((0, rank - 1), (0, 0), (0, 0)))
        return self._clusters.channels(count - poor, rank) + replace(rival, waves=waves)
