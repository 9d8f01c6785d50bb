"""A search for the best pair of beams, which chooses each look from the readings so far.

The ends take turns up to a peak. A peak may be only a reflection, so the search then scouts where a
stronger path could hide, and takes turns again from any reading that it cannot explain.
"""

import numpy as np
from numpy.typing import ArrayLike

from ...estimators.geometry import AMPLITUDE_DB_PER_NEPER, Complex
from ...estimators.inputs import checked_array, checked_scatter, checked_target
from ...estimators.pairs.ends import Beam, End, PairEstimate
from ...estimators.pairs.fitting import strongest_pair
from ...estimators.pairs.link import Link
from ...estimators.pairs.side import Side, wide_beams
from ...estimators.pairs.turns import Turns
from ...estimators.result import NOTHING_READ
from ...estimators.scatter import ScatterTest
from ...estimators.threads import one_thread
from ..adaptive import CODEBOOK_POWER_WEIGHT, MOST_RATED, REPEATS
from ..informative import FADING, STEADY, InformationGain, best_phases_to_try

# All were set by hand and checked on the `pairs` benchmark, on other seeds than it reports.
# The far end tries so many wide beams, and holds the strongest. With one, a search in 25 starts in
# a dip of that beam and climbs the reflection.
OPENINGS = 3
SCOUTS = 12  # looks before the first turn, if no wide beam can be made or heard
# A turn ends when this end is expected to lose this share of what the other does, and at most so
# much. The first ends early, since its field is still a mixture of all the paths.
TURN_SHARE, TURN_DB, FIRST_TURN_DB = 0.5, 1.0, 1.5
FIRST_TURN = 9  # looks at least: after fewer, one end in 20 is sure of the reflection
SHORTEST_TURN, FAINT_TURN = 2, 4  # looks; the second, if they hear nothing
TURN_PER_ELEMENT, NUMBERED_TURN = 1.75, 12  # the most looks in a turn
HIDDEN_LOSS_DB, SCOUTING_DB = 8, 2.0  # what a missed path costs; the doubt under which it scouts
SCOUTS_RATED, COVERED = 24, 0.03  # a scout rules out the places of which it gets this share
# A scout is followed if it reads so many times what is explained, and this share of the best.
SURPRISE, WORTH_FOLLOWING = 4, 0.02
OLD_PEAKS = 4  # that are remembered, so that their readings surprise no scout
NEAR_DB = 1.0  # within this, a numbered end reads the rows that may beat its best
LOUDER = 30  # a scene that seemed to fade is tested again by a look so many times stronger

NO_PEAK = (
    "No path has been found yet, so the beams that read the most are given, with no bound. Take "
    "more looks, and check that the source is on."
)


class PairSearch:
    """Finds the best pair of beams, or the best beam of one numbered array.

    Args:
        ends: the receiving end, and the transmitting one if there is one.
        noise, diversity, scatter_db, seed, target_loss_db: as in `AdaptiveSearch`.
    """

    def __init__(
        self,
        ends: tuple[End, ...],
        *,
        noise: float | None = None,
        diversity: float | None = None,
        scatter_db: float | None = None,
        seed: int | None = None,
        target_loss_db: float | None = None,
    ) -> None:
        self._target_db = checked_target(target_loss_db)
        self._link = link = Link(
            ends, noise, diversity, int(np.random.default_rng(seed).integers(2**62))
        )
        if (scatter_db := checked_scatter(scatter_db, diversity)) is not None:
            link.scatter = (scatter_db / AMPLITUDE_DB_PER_NEPER) ** 2
        self._test = ScatterTest(noise) if scatter_db is None and diversity is None else None
        self._tested_from, self._tested_power = REPEATS.start, 0.0
        self._told, self._scouted_from = 0, 0
        self._failed: list[tuple[Beam, ...]] = []  # the looks since the last one that was read
        self._peaks: list[Turns] = []
        self._turns: Turns | None = None  # None while it scouts
        self._estimate: PairEstimate | None = None
        # The end that takes the first turn. A numbered one does, if the other can make wide beams.
        self._first = int(len(ends) == 2 and ends[1].beams is not None and ends[0].beams is None)
        self._opening: list[tuple[Beam, ...]] = []
        if len(ends) == 1:
            self._start(0)
        elif ends[1 - self._first].beams is None:
            (held,) = wide_beams(ends[self._first], 1, link.seed)
            tried = wide_beams(ends[1 - self._first], OPENINGS, link.seed)
            self._opening = [(each, held) if self._first else (held, each) for each in tried]

    @property
    def has_estimate(self) -> bool:
        """Whether `estimate` would answer now."""
        return len(self._link.power) > 0

    @property
    def done(self) -> bool:
        """Whether `target_loss_db` was given, and the bound on the pair's loss is within it."""
        if self._target_db is None or not (self.has_estimate and self._peaks):
            return False
        return (self.estimate().ends[0].loss_bound_db or 0) <= self._target_db

    @one_thread()
    def estimate(self) -> PairEstimate:
        """The pair of least expected loss, and a 90 % bound on that loss."""
        if not self.has_estimate:
            raise ValueError(NOTHING_READ)
        if self._estimate is None:
            best = self._best
            self._estimate = (
                best.estimate(self._peaks) if best else strongest_pair(self._link, NO_PEAK)
            )
        return self._estimate

    @one_thread()
    def ask(self) -> tuple[Beam, ...]:
        """The beams to measure next, which depend only on what has been told."""
        link, rng = self._link, np.random.default_rng([self._link.seed, self._told])
        in_doubt = self._test is not None and self._test.steady is None and (link.power > 0).any()
        if in_doubt and 0 <= self._told - self._tested_from < len(REPEATS):
            return link.beams[link.power.argmax()]
        if self._told < len(self._opening):
            return self._opening[self._told]
        if self._turns is None:
            return self._scout(rng)
        beams, turn = list(self._turns.held), self._turns.turn
        beams[turn] = _probe(self._turns.side, [each[turn] for each in self._failed], rng)
        return tuple(beams)

    def tell(self, beams: tuple[Beam, ...], power: float) -> None:
        """The beams as realised, and the power: NaN if unread, 0 if below the meter's range."""
        self.observe(beams, power, [power])

    @one_thread()
    def observe(self, beams: tuple[Beam, ...], power: float, readings: ArrayLike) -> None:
        """As `tell`, with the single readings, whose scatter shows whether the scene fades."""
        link, singles = self._link, checked_array("readings", readings, float, "R")
        link.add(tuple([beam] for beam in beams), np.array([power], float))
        self._told += 1
        if np.isnan(power):  # which may be a meter that has nothing to read, in a null
            self._failed.append(beams)
            if len(self._failed) >= FAINT_TURN and self._turns and self._turns.side.is_faint:
                self._give_up()
            return
        self._estimate, self._failed = None, []
        if self._test is not None and power > 0 and np.isfinite(singles).any():
            self._test_scatter(self._test, power, np.nan_to_num(singles))
        if self._turns is None:
            self._after_scout()
        else:
            self._turns.hear()
            self._after_probe(self._turns)

    @property
    def _best(self) -> Turns | None:
        """A peak that is hardly known may promise more than it has, so its doubt counts too."""
        if len(self._peaks) < 2:
            return next(iter(self._peaks), None)
        return max(self._peaks, key=lambda each: each.power * 10 ** (-each.loss_db / 10))

    def _test_scatter(self, test: ScatterTest, power: float, singles: ArrayLike) -> None:
        # The floor's own noise passes for fading, so a verdict from weak looks does not stand.
        if not test.steady and power > LOUDER * self._tested_power > 0:
            test = self._test = ScatterTest(self._link.noise)
            self._tested_from, self._tested_power = self._told, 0.0
        test.add(np.concatenate([looks[-1] for looks in self._link.looks]), np.asarray(singles))
        is_repeat = 0 < self._told - self._tested_from <= len(REPEATS)
        if np.size(singles) > 1 or (is_repeat and not self._tested_power):
            self._tested_power = max(self._tested_power, power)
        self._link.scatter = test.scatter if test.steady else None

    def _start(self, reading: int) -> None:
        """Take turns from the beams of this reading."""
        link, self._turns = self._link, Turns(self._link)
        self._turns.begin(self._first, link.beams[reading][self._first - 1] if link.beams else None)
        self._peaks = [*sorted(self._peaks, key=lambda each: each.power)[-OLD_PEAKS:], self._turns]

    def _give_up(self) -> None:
        """The end that holds its beam may be in a null."""
        if self._turns and len(self._link.ends) == 2:
            self._peaks.remove(self._turns)
            self._turns, self._scouted_from = None, len(self._link.power)

    def _after_probe(self, turns: Turns) -> None:
        side, link = turns.side, self._link
        if len(link.ends) == 1 or turns.heard < SHORTEST_TURN:
            return
        if side.is_faint:
            if turns.heard >= FAINT_TURN:
                self._give_up()
            return
        if turns.turns == 1 and len(link.power) < len(self._opening) + FIRST_TURN:
            return
        loss_db, other_db = float(side.losses_db.mean()), turns.resting_loss_db()
        best = self._best or turns
        is_beaten = turns.power * 10 ** (2 * (loss_db + other_db) / 10) < best.power
        enough_db = min(TURN_SHARE * other_db, TURN_DB if turns.turns > 1 else FIRST_TURN_DB)
        if is_beaten or self._is_worth_scouting(turns, 0.5):  # the half keeps it from dithering
            self._turns = None
        elif loss_db < enough_db or turns.heard >= _longest_turn(side):
            turns.begin(1 - turns.turn)

    def _is_worth_scouting(self, turns: Turns, eagerness: float = 1.0) -> bool:
        """Whether more is likely to be lost to a hidden path than to the doubt about this peak."""
        loss_db = turns.loss_db
        if turns.turns < 2 or loss_db > SCOUTING_DB:
            return False
        hidden_db = HIDDEN_LOSS_DB * (self._best or turns).hiding(self._peaks).mean()
        return bool(eagerness * hidden_db > loss_db)

    def _after_scout(self) -> None:
        link, best = self._link, self._best
        if best is None:
            scouted = link.power[self._scouted_from :]
            is_opened = self._told == len(self._opening)
            if (is_opened or len(scouted) >= SCOUTS) and (scouted > 0).any():
                self._start(self._scouted_from + int(scouted.argmax()))
            return
        looks = [each[-1:] for each in link.looks]
        expected = sum(peak.expected(looks)[0] for peak in self._peaks)
        if link.power[-1] > SURPRISE * (expected + best.floor) + WORTH_FOLLOWING * best.power:
            self._start(-1)
        elif not self._is_worth_scouting(best):
            self._turns = best
            best.begin(1 - best.turn)

    def _scout(self, rng: np.random.Generator) -> tuple[Beam, ...]:
        """Of some pairs that aim at hiding places, the one that would rule out the most."""
        link, best = self._link, self._best
        if best:
            chances = best.hiding(self._peaks) + 1e-30
        else:
            chances = link.hiding(link.power.max(initial=0) / COVERED, 0 * link.power) + 1e-30
        waves = link.waves_from(rng.choice(len(chances), SCOUTS_RATED, p=chances / chances.sum()))
        beams = [_aimed(end, each) for end, each in zip(link.ends, waves, strict=True)]
        shares = link.shares([end.heard(each) for end, each in zip(link.ends, beams, strict=True)])
        chosen = (np.minimum(shares, COVERED) @ chances).argmax()
        return tuple(each[chosen] for each in beams)


def _longest_turn(side: Side) -> int:
    """An end that learns slowly, near the floor, is helped by a better beam at the other end."""
    most = max(int(TURN_PER_ELEMENT * side.end.active.sum()), NUMBERED_TURN)
    return most if side.end.beams is None else min(len(side.end.beams), NUMBERED_TURN)


def _aimed(end: End, waves: Complex) -> list[Beam]:
    if end.beams is not None:
        return list(np.abs(waves @ end.table.conj().T).argmax(axis=1).tolist())
    phases = end.working.states.along(np.angle(waves))
    return list(end.widened(phases) / np.sqrt(len(end.active)))


def _probe(side: Side, failed: list[Beam], rng: np.random.Generator) -> Beam:
    """The most telling beam that this end can make. Looks that failed may have been too weak."""
    end, strategy = side.end, STEADY if side.is_steady else FADING
    weight = min(len(failed), FAINT_TURN) / 2
    if end.beams is None:
        length = len(end.active) ** -0.5
        phases = best_phases_to_try(
            side.channels, strategy, weight, end.working.places, length, rng
        )
        return end.widened(length * end.working.states.along(phases))
    rows = np.arange(len(end.beams))
    if failed and len(untried := np.setdiff1d(rows, np.array(failed))):
        rows = untried
    # Unless readings are known to fade, a repeat would mostly repeat the same error.
    if side.is_steady and len(unread := np.setdiff1d(rows, side.view.rows)):
        rows = unread
    if side.is_steady and side.losses_db.mean() < NEAR_DB:
        gains = np.log(side.row_power[rows] / side.power)
        return int(rows[np.logaddexp(0, 20 * gains).sum(axis=1).argmax()])
    rows = rng.permutation(rows)[:MOST_RATED]
    weight += CODEBOOK_POWER_WEIGHT
    return int(rows[InformationGain(side.channels, strategy, weight)(end.table[rows])[0].argmax()])
