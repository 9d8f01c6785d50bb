"""The two ends' posteriors take turns, and neither forgets what it has read.

While one end holds a beam, the link is a bench with a single array. A reading that was taken with
another beam held is one of that bench too, with its look shortened by what that beam lost. This is
exact for a single path, once the far end is known. So each such reading carries the far end's
doubt, and an allowance for a second path, which the two beams would have heard differently.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..array.states import Indices
from ..geometry import POWER_DB_PER_NEPER, Complex, Real, squares
from ..likelihood.readings import strong_and_random
from ..posterior.steady.shifters import states_in_doubt
from ..posterior.summary import Channels
from ..result import ASSUMED_STATES, Estimate, bound_warnings
from .ends import Beam, PairEstimate
from .link import Link
from .side import Side, View

# The power of the other paths over the strongest one's, as it is allowed for. Set by hand, and
# checked on the rooms of `pairs`. Beams whose weights are a guess get the second number.
SECOND_PATH, SECOND_PATH_GUESSED = 0.1, 0.3
# A reading is left out if its look's length is in more doubt than this, as a relative variance.
MOST_DOUBT = 0.2
SAME = 1e-4  # the doubt under which two beams of the far end count as one
MEMORY = 512  # readings in a view; more would slow each look, and add little
STALE_MARGIN = 2.3  # derived: the 90 % point of a power that fades, over its mean
# If a path that is so much stronger could hide in this share of the places, the bound is at least
# the next step. The share is over a tenth, since most links have no such path at all.
HIDDEN_DB, OPEN_SHARE = (1.5, 3, 6, 12), 0.15
MATCH_ERROR = 0.25  # of each element's field, about the plane wave that a start is matched with


class Turns:
    """The way up to one peak of the link. `turn` is the end that is learning."""

    def __init__(self, link: Link) -> None:
        self.link, self.turn, self.turns, self.heard = link, 0, 0, 0
        self.sides = [
            Side(end, link.noise, link.diversity, link.seed + 1 + number)
            for number, end in enumerate(link.ends)
        ]
        self.held: list[Beam] = [side.beam for side in self.sides]
        # For each end, the other end's beam while it last learnt.
        self._learnt_with: list[Beam | None] = [None for _ in self.sides]

    @property
    def side(self) -> Side:
        return self.sides[self.turn]

    @property
    def power(self) -> float:
        """What the pair is fairly sure to read."""
        if not len(self.side.view.power):
            return 0.0
        return float(np.quantile(self.side.power, 0.25)) * self._shortfall()

    @property
    def loss_db(self) -> float:
        """What the pair is expected to lose against the peak itself."""
        return float(self.side.losses_db.mean()) + self.resting_loss_db()

    @property
    def floor(self) -> float:
        return float(np.median(self.side.channels.floor))

    def assume(self, waves: list[Complex]) -> None:
        """Start from about these waves."""
        rng = np.random.default_rng(self.link.seed)
        for side, wave in zip(self.sides, waves, strict=True):
            ones = np.ones(len(side.channels.signal))
            errors = rng.normal(0, MATCH_ERROR / 2**0.5, (len(ones), 2 * len(wave))).view(complex)
            side.believe(Channels.of_fields(wave * (1 + errors), ones, ones, ones, ones))

    def begin(self, turn: int, held: Beam | None = None) -> None:
        """Give an end its turn, while the other holds this beam, or else its best."""
        far, link = turn - 1, self.link
        self.turn, self.heard, self.turns = turn, 0, self.turns + 1
        self.held[far] = self.sides[far].beam if held is None else held
        before, self._learnt_with[turn] = self._learnt_with[turn], self.held[far]
        view = self._view(np.arange(len(link.power)))
        if len(view.power):
            rise = 0.0
            if before is not None:
                length, doubt, _ = self._related(far, link.ends[far].heard([before]))
                rise = 1 / length[0] if doubt[0] < MOST_DOUBT else 0.0
            self.side.learn(view, link.scatter, rise)
        else:
            self.side.view = view

    def hear(self) -> None:
        """Take in the link's last reading."""
        self.heard += 1
        old, new = self.side.view, self._view(np.array([len(self.link.power) - 1]))
        if len(new.power):
            view = View._make(np.concatenate(both)[-MEMORY:] for both in zip(old, new, strict=True))
            self.side.learn(view, self.link.scatter, None if len(old.power) else 0.0)

    def expected(self, looks: list[Complex]) -> Real:
        """What pairs of looks should read from this peak."""
        power = np.full(len(looks[0]), np.median(self.side.power) * self._shortfall())
        for side, each in zip(self.sides, looks, strict=True):
            power *= side.gains(each).mean(axis=1) / side.gains(side.end.heard([side.beam])).mean()
        return power

    def resting_loss_db(self) -> float:
        """What the end that holds its beam is expected to lose."""
        if len(self.sides) == 1:
            return 0.0
        return float(self.sides[self.turn - 1].losses_db.mean()) + self._staleness()[1]

    def hiding(self, others: Sequence["Turns"] = (), excess_db: float = HIDDEN_DB[0]) -> Real:
        """As `Link.hiding`, for a path so much stronger than this peak, beside these others."""
        expected = sum(each.expected(self.link.looks) for each in dict.fromkeys([self, *others]))
        return self.link.hiding(
            self.power * 10 ** (excess_db / 10), np.asarray(expected + self.floor)
        )

    def estimate(self, others: Sequence["Turns"] = ()) -> PairEstimate:
        """The bound also allows for a stronger path that the looks have missed."""
        found = [side.estimate() for side in self.sides]
        bound_db = sum(each.loss_bound_db or 0 for each in found)
        if len(found) == 2:
            length, stale_db = self._staleness()
            bound_db += STALE_MARGIN * stale_db
            found[self.turn - 1] = _scaled(found[self.turn - 1], 1 / length**2)
            found[self.turn] = _scaled(found[self.turn], self._shortfall())
        for excess_db in HIDDEN_DB:
            if self.hiding(others, excess_db).mean() < OPEN_SHARE:
                break
            bound_db = max(bound_db, 2 * excess_db)
        ends = []
        for side, each in zip(self.sides, found, strict=True):
            bounded = replace(each, loss_bound_db=bound_db)
            warnings = each.warnings or bound_warnings(bounded, "Take more looks.")
            if side.end.beams is None and states_in_doubt(side.end.array) is not None:
                warnings += (ASSUMED_STATES,)
            ends.append(side.pointed(replace(bounded, warnings=warnings)))
        rows = (side.beam if isinstance(side.beam, int) else None for side in self.sides)
        return PairEstimate(tuple(ends), tuple(rows))

    def _staleness(self) -> tuple[float, float]:
        """The resting end learnt with an older beam of this end. Its length, and the cost in dB."""
        if (before := self._learnt_with[self.turn - 1]) is None:
            return 1.0, 0.0
        looks = self.side.end.heard([before])
        length, _, other = self._related(self.turn, looks, self.side.beam)
        shift = SECOND_PATH * other[0] / (length[0] ** 2 * self._gain(self.turn, self.side.beam))
        return float(length[0]), POWER_DB_PER_NEPER * float(np.log1p(shift))

    def _shortfall(self) -> float:
        """What the resting end's best beam gets over the one that it holds, once it has learnt."""
        far = self.turn - 1
        if len(self.sides) == 1 or self._learnt_with[far] is None:
            return 1.0
        return self._gain(far, self.sides[far].beam) / self._gain(far, self.held[far])

    def _gain(self, end: int, beam: Beam) -> float:
        return float(self.sides[end].gains(self.link.ends[end].heard([beam])).mean())

    def _related(self, end: int, looks: Complex, beam: Beam | None = None) -> tuple[Real, ...]:
        """How an end's looks compare with its held beam, or with this one.

        Returns the amplitude that each gets over the beam's, the relative variance of that, and the
        power that it gets of another path, beyond that share of what the beam gets.
        """
        if len(self.sides) == 1:
            return np.ones(len(looks)), np.zeros(len(looks)), np.zeros(len(looks))
        held = self.link.ends[end].heard([self.held[end] if beam is None else beam])
        sizes, size = (np.sqrt(self.sides[end].gains(each)) for each in (looks, held))
        length = sizes @ size[0] / squares(size).sum() + 1e-30
        doubt = squares(sizes / length[:, None] - size).sum(axis=1) / squares(size).sum()
        other = squares(looks).sum(axis=1) + length**2 * squares(held).sum()
        return length, doubt, np.maximum(other - 2 * length * np.abs(looks @ held[0].conj()), 0)

    def _view(self, rows: Indices) -> View:
        link, far = self.link, self.turn - 1
        length, doubt, other = self._related(far, link.looks[far][rows])
        other = other * (SECOND_PATH if link.ends[far].weights_known else SECOND_PATH_GUESSED)
        error = doubt + other / (2 * length**2 * self._gain(far, self.held[far]))
        looks, power = link.looks[self.turn][rows], link.power[rows]
        # The other end's own turn repeats one look of this end, and its readings count only once.
        order = np.argsort(error, kind="stable")
        is_first = np.zeros(len(rows), bool)
        is_first[order[np.unique(looks[order], axis=0, return_index=True)[1]]] = True
        kept = np.flatnonzero((error < SAME) | (is_first & (error < MOST_DOUBT)))
        kept = kept[strong_and_random(power[kept], MEMORY)]
        level = link.power.max(initial=0) / np.prod([each.shape[1] for each in link.looks])
        unexplained = doubt * np.maximum(power, 0) + other * level
        numbers = np.full(len(rows), -1.0)
        if self.side.end.beams is not None:
            numbers[error < SAME] = [link.beams[row][self.turn] for row in rows[error < SAME]]
        shortened = np.asarray(looks[kept] * length[kept, None], complex)
        return View(shortened, power[kept], unexplained[kept], numbers[kept])


def _scaled(found: Estimate, factor: float) -> Estimate:
    """As it is when the other end's beam brings so many times the power."""
    return replace(
        found,
        covariance=factor * found.covariance,
        paths=tuple(replace(path, power=factor * path.power) for path in found.paths),
        leak=factor * found.leak,
        cross_term=None if found.cross_term is None else factor * found.cross_term,
    )
