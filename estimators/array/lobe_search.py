"""A search of an array's states, on one smooth cost of gain, pointing, side lobes and nulls.

The cost is minimised over free weights first. The elements that lie furthest from any state are
then fixed, a few at a time, and the others make up for them. Last, the states are stepped one or
two at a time. tests/benchmarks/side_lobes.py would notice a change to the constants.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from ..geometry import Complex, Real, squares
from .states import Indices, Mask

# The highest lobe is taken as a p-norm of the powers, which puts a beam about 0.4 dB under the
# level. A blunter norm goes first, as it converges quickly.
BLUNT, SHARP = 10.0, 50.0
POINTING_PRICE = 150.0  # derived: a peak that is 1 % of the width off costs 0.3 dB
TURNS, STARTS = 24, 6  # common phases at which a beam is rounded, and the best that are followed up
FIXED_SHARES = (0.15, 0.3, 0.5, 0.75)  # of the elements, after each round
MOVING, PAIRED, WATCHED = 16, 32, 128  # elements, moves and directions that one step considers
MOVES = np.array(
    [(gain, phase) for gain in (0, -1, 1, -2, 2, -5, 5) for phase in (0, -1, 1, -2, 2)]
)


class Term(NamedTuple):
    """Directions that cost `price` dB of gain for each dB by which their norm exceeds its limit."""

    rows: slice
    price: float
    norm: float


@dataclass(frozen=True, eq=False)
class Cost:
    """Of a beam's fields, in nepers of gain. A row's waves are scaled so that its limit is 1."""

    waves: Complex  # (K, N): the peak in each band, pairs beside the first, and then the terms
    bands: Indices  # (K,)
    beside: slice
    terms: tuple[Term, ...]

    def fields(self, weights: Complex) -> Complex:
        """From the (bands, N) weights of one beam."""
        return np.asarray((self.waves @ weights.conj().T)[np.arange(len(self.bands)), self.bands])

    def of(self, fields: Complex, slopes: Real | None = None, sharpest: float = SHARP) -> Real:
        """For (..., K) fields. `slopes` is filled with the derivatives by the log of each power."""
        logs = np.log(squares(fields) + 1e-30)
        tilts = logs[..., self.beside][..., ::2] - logs[..., self.beside][..., 1::2]
        cost = POINTING_PRICE * (tilts**2).sum(axis=-1) - logs[..., 0]
        for rows, price, norm in self.terms:
            norm = min(norm, sharpest)
            excess = norm * (logs[..., rows] - logs[..., self.bands[rows]])
            top = excess.max(axis=-1, initial=0)
            shares = np.exp(np.maximum(excess - top[..., None], -60))
            total = np.exp(-top) + shares.sum(axis=-1)
            cost = cost + price / norm * (top + np.log(total))
            if slopes is not None:
                slopes[rows] = price * shares / total
                slopes -= np.bincount(self.bands[rows], slopes[rows], len(slopes))
        if slopes is not None:
            slopes[0] -= 1
            slopes[self.beside] = 2 * POINTING_PRICE * np.outer(tilts, [1, -1]).ravel()
        return np.asarray(cost)

    def watched(self, fields: Complex) -> tuple[Self, Indices]:
        """The cost of only the highest directions of each term, and the rows that it keeps."""
        levels, kept, terms = np.abs(fields / fields[self.bands]), np.arange(self.beside.stop), []
        for term in self.terms:
            highest = term.rows.start + np.argsort(-levels[term.rows])[:WATCHED]
            terms.append(term._replace(rows=slice(len(kept), len(kept) + len(highest))))
            kept = np.append(kept, highest)
        return replace(self, waves=self.waves[kept], bands=self.bands[kept], terms=(*terms,)), kept

    def minimised(
        self, start: Complex, least: Real, most: Real, free: Mask, norms: Sequence[float] = (SHARP,)
    ) -> Complex:
        """The nearest optimum over the free elements' phases, and their sizes within bounds."""
        from scipy.optimize import Bounds, minimize

        fixed, waves = self.waves[:, ~free] @ start[~free].conj(), self.waves[:, free]

        def cost(point: Real, norm: float) -> tuple[float, Real]:
            sizes, phases = point.reshape(2, -1)
            turns, slopes = np.exp(-1j * phases), np.zeros(len(waves))
            value = self.of(fields := fixed + waves @ (sizes * turns), slopes, norm)
            pull = 2 * turns * ((slopes / (fields + 1e-30)) @ waves)
            return float(value), np.append(pull.real, sizes * pull.imag)

        point, endless = np.append(np.abs(start[free]), np.angle(start[free])), np.inf * most[free]
        bounds = Bounds(np.append(least[free], -endless), np.append(most[free], endless))
        for norm in norms:
            point = minimize(
                cost,
                point,
                (norm,),
                "L-BFGS-B",
                True,
                bounds=bounds,
                tol=1e-4,
                options={"maxfun": 200},
            ).x
        found, (sizes, phases) = start.copy(), point.reshape(2, -1)
        found[free] = sizes * np.exp(1j * phases)
        return found


class Search:
    """Finds states for one cost. A state is its index into an element's flattened table."""

    def __init__(self, cost: Cost, table: Complex) -> None:
        self._cost, self._shape = cost, table.shape[2:]
        self._table, self._each = table.reshape(*table.shape[:2], -1), np.arange(table.shape[1])
        self._full, self._least = table[0, :, 0], np.abs(table[0, :, -1]).max(axis=1)

    def weights(self, states: Indices) -> Complex:
        """(bands, N)"""
        return np.asarray(self._table[:, self._each, states])

    def nearest(self, wanted: Complex) -> Indices:
        return np.asarray(squares(self._table[0] - wanted[:, None]).argmin(axis=1))

    def beams(self, start: Complex) -> Iterator[Complex]:
        """The weights of local optima, the most promising first."""
        reach, every = np.median(np.abs(self._full), axis=1), np.ones(len(start), bool)
        least = np.minimum(self._least, reach)
        ideal = self._cost.minimised(start * reach, least, reach, every, (BLUNT, SHARP))
        # The golden angle, so that the turns also fall differently between even steps.
        turned = ideal * np.exp(1j * np.pi * (3 - math.sqrt(5)) * np.arange(TURNS))[:, None]
        misfits = [squares(self.weights(self.nearest(each))[0] - each).sum() for each in turned]
        for each in turned[np.argsort(misfits)[:STARTS]]:
            yield self.weights(self._stepped(self._fixed_in_turn(each)))

    def _fixed_in_turn(self, wanted: Complex) -> Indices:
        free = np.ones(len(wanted), bool)
        for share in (0, *FIXED_SHARES):
            made = self.weights(self.nearest(wanted))
            misfit = np.where(free, np.abs(made[0] - wanted), np.inf)
            free[np.argsort(-misfit)[: int(share * len(free))]] = False
            # At the other frequencies, an element is taken to change as its nearest state does.
            changes = np.divide(made, made[0], out=np.ones_like(made), where=made[0] != 0)
            cost = replace(self._cost, waves=self._cost.waves * changes.conj()[self._cost.bands])
            facing = np.abs(np.angle(self._full * wanted.conj()[:, None])).argmin(axis=1)
            most = np.abs(self._full[self._each, facing])
            start = np.where(free, wanted, made[0])
            wanted = cost.minimised(start, np.minimum(self._least, most), most, free)
        return self.nearest(wanted)

    def _stepped(self, states: Indices) -> Indices:
        groups = np.array_split(self._each, math.ceil(len(states) / MOVING))
        for group in groups * min(len(groups), 2):
            while (better := self._step(states, group)) is not None:
                states = better
        return states

    def _step(self, states: Indices, group: Indices) -> Indices | None:
        """The best move of one or two elements of a group, if any helps."""
        fields = self._cost.fields(weights := self.weights(states))
        cost, kept = self._cost.watched(fields)
        gain, phase = np.divmod(states[group, None], self._shape[1])
        moves = gain + MOVES[:, 0], phase + MOVES[:, 1]
        moved = np.ravel_multi_index(moves, self._shape, ("clip", "wrap"))
        pairs = np.column_stack([group.repeat(len(MOVES)), moved.ravel()])
        element, state = np.unique(pairs[states[pairs[:, 0]] != pairs[:, 1]], axis=0).T
        steps = (self._table[:, element, state] - weights[:, element]).conj()
        changes = (steps[cost.bands] * cost.waves[:, element]).T.astype(np.complex64, "C")
        before: Any = fields[kept].astype(np.complex64)  # twice as quick
        few = np.argsort(singles := cost.of(before + changes))[:PAIRED]
        first, second = few[np.array(np.triu_indices(len(few)))]
        costs = np.where(first == second, singles[first], np.inf)
        two = element[first] != element[second]
        costs[two] = cost.of(before + changes[first[two]] + changes[second[two]])
        now = self._cost.of(fields)
        for best in costs.argsort()[:4]:  # a direction that was not watched may have risen
            tried, both = states.copy(), [first[best], second[best]]
            tried[element[both]] = state[both]
            if self._cost.of(self._cost.fields(self.weights(tried))) < now - 1e-4:
                return tried
        return None
