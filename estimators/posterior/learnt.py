"""The posterior of a scene like those that a response was learnt from: one steady path.

A learnt response predicts such a scene so closely that a few looks find its direction. The
unknowns are few enough to list: the direction, the floor, and a stray field that stands for all
that the path leaves unexplained. The level is integrated out. Directions that stay likely are
split until their cells are finer than the response is accurate.

A strong stray field means that the scene is of another kind, with reflections or with fading.
Where that is the likelier case, the general models answer.
"""

from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ..array.response import LearntResponse
from ..bound import Draws
from ..geometry import Complex, Real, direction_angles, direction_sines, squares
from ..likelihood.angular import paths_of
from ..problem import Problem
from ..result import Estimate, top_beam
from .smc import resample
from .summary import Channels

# The stray field's power beyond the response's own error, relative to the path's, and its chance.
# More weight on weak fields finds a lone path from fewer looks, and mistakes more scenes for one.
# Set by judgement, and checked on splits of UCLA's 20-04-15 with drift and noise added.
STRAY = np.array([0, 0.002, 0.006, 0.02, 0.06, 0.2, 0.6, 3])
STRAY_CHANCE = np.array([0.2, 0.2, 0.18, 0.14, 0.08, 0.06, 0.07, 0.07])
WEAK_STRAY = 0.03  # up to here the scene counts as one path, whose beam then loses 0.13 dB at most
# Log odds for a strong stray field that the bound adds, so that it also holds in a room where every
# scene has a reflection. More cost looks. Tuned on simulated arrays with one 6 dB down.
CAUTION = 1.0
# Kinds of reading: the floor and the scatter as multiples of the learnt scenes', and the chance.
FLOORS, SCATTERS, KIND_CHANCE = np.transpose(
    [(0.2, 1, 0.15), (1, 1, 0.4), (1, 4, 0.2), (4, 1, 0.15), (16, 1, 0.1)]
)
# The `learning` benchmark checks these.
FINE_ENOUGH = 1e-4  # of the power: finer cells cost time, and no bench repeats to better than 40 dB
USEFUL_ERROR = 0.15  # a response that errs by more is no better than the general models expect
DRAWS = 192  # channels that stand for the posterior in a search; more cost time
BOUND_DRAWS = 1024  # and behind the bound; with fewer, a search may stop on a chance dip of it
DROP_OUT = 0.1  # how likely a gap is in a strong look, beside a gap in one too weak to read
CELLS = 256  # directions that are weighed one by one: more cost time, and hold little weight
ERROR_MARGIN = 1.5  # the response's error stays under this multiple of its mean, 9 times in 10
MOST_LOOKS = 200  # with more, the general models do as well, and can also fit what the path leaves


class _Cells(NamedTuple):
    """Candidate directions."""

    sines: Real  # (G, 2)
    response: Complex  # (G, N)
    prior: Real  # (G,)
    error: Real  # (G,)

    def take(self, chosen: NDArray[Any]) -> "_Cells":
        return _Cells(*(each[chosen] for each in self))


@dataclass(frozen=True, eq=False)
class LonePath:
    """The posterior. Its tables are by direction, stray field and kind of reading."""

    cells: _Cells
    chance: Real
    level: Real  # the path's power at one element
    floor: Real
    error: float  # of a beam that was not learnt, beyond that of `cells`
    scatter: float  # a reading's relative variance of amplitude
    noise: float | None  # the floor, if it was stated

    @classmethod
    def if_likely(cls, problem: Problem) -> Self | None:
        """None unless there is a learnt response, and the scene is probably one steady path."""
        is_heard = (problem.power > (problem.noise or 0)).any()
        if not (problem.array.learnt and len(problem.power) <= MOST_LOOKS and is_heard):
            return None
        found = cls.of(problem)
        useful = found.chance[found.cells.error < USEFUL_ERROR]
        return found if useful[:, STRAY <= WEAK_STRAY].sum() >= 0.5 else None

    @classmethod
    def of(cls, problem: Problem) -> Self:
        """For an array with a learnt response, whatever the scene."""
        learnt = problem.array.learnt
        assert learnt
        scene = _Scene(problem, learnt)
        sines = direction_sines(learnt.azimuth_deg, learnt.elevation_deg)
        cells = _Cells(sines, learnt.response, learnt.prior, learnt.error)
        cells = scene.thinned(cells.take(learnt.in_view(problem.field_of_view)))
        places, spacing = learnt.positions, learnt.spacing
        while True:
            # Within its cell, a direction's error turns the elements' phases by this mean square.
            blur = float(np.mean((2 * np.pi * places) ** 2 @ spacing**2) / 12)
            chance, level, floor = scene.weigh(cells, blur)
            by_cell = chance.sum(axis=(1, 2))
            likely = np.argsort(-by_cell)[: min(CELLS // 4, np.count_nonzero(by_cell > 1e-5))]
            # A vague posterior gains nothing from finer cells.
            if blur < cells.error.min() / 2 + FINE_ENOUGH or by_cell[likely].sum() < 0.95:
                break
            spacing = spacing / 3
            cells = _split(cells.take(likely), places, spacing)
        error = blur + ERROR_MARGIN * learnt.other_look_error
        return cls(cells, chance, level, floor, error, learnt.scatter, problem.noise)

    def draws(self, caution: float = 0.0) -> Draws:
        """`caution` adds log odds in favour of a strong stray field."""
        odds = np.log(self.chance.sum(axis=2) + 1e-300) + (CAUTION + caution) * (STRAY > WEAK_STRAY)
        cell, stray = np.unravel_index(resample(odds.ravel(), 0.5, BOUND_DRAWS)[0], odds.shape)
        error = self.cells.error[cell] + STRAY[stray] + self.error
        return Draws(self.cells.response[None, cell], stray=error)

    def estimate(self, caution: float = 0.0) -> Estimate:
        """Every case counts the same whatever its level, since a beam's loss is a ratio."""
        cells = self.cells
        gain = squares(cells.response).mean(axis=1) + 1e-30
        explained = 1 / (1 + cells.error[:, None] + STRAY + self.error)
        power = np.sum(self.chance.sum(axis=2) * explained, axis=1)
        power *= self._typical(self.level) / (power.sum() * gain)
        covariance = (cells.response.T * power) @ cells.response.conj()
        beam = top_beam(covariance)
        return Estimate(
            covariance,
            beam,
            "learnt_path",
            self._typical(self.floor) if self.noise is None else self.noise,
            paths=paths_of(*direction_angles(cells.sines), cells.response, power)[:1],
            loss_bound_db=self.draws(caution).loss_bound_db(beam),
            beam_is_eigenvector=True,
        )

    def sample(self, rng: np.random.Generator) -> Channels:
        """Equally likely channels, by which a search chooses its next look."""
        drawn = rng.choice(self.chance.size, DRAWS, p=self.chance.ravel())
        cell, stray, _ = np.unravel_index(drawn, self.chance.shape)
        waves, error = self.cells.response[cell], self.cells.error[cell] + STRAY[stray]
        waves /= np.sqrt(squares(waves).mean(axis=1, keepdims=True)) + 1e-30
        waves += np.sqrt(error / 2)[:, None] * (rng.normal(size=(*waves.shape, 2)) @ [1, 1j])
        level, floor = self.level.take(drawn), self.floor.take(drawn)
        return Channels.of_fields(waves, level, floor, np.full(DRAWS, self.scatter), error)

    def _typical(self, values: Real) -> float:
        return float(np.exp(np.sum(self.chance * np.log(values + 1e-300))))


def _split(cells: _Cells, places: Real, spacing: Real) -> _Cells:
    steps = np.array(list(product(*((-step, 0, step) if step else (0,) for step in spacing))))
    tilts = np.exp(2j * np.pi * steps @ places.T)
    return _Cells(
        (cells.sines[:, None] + steps).reshape(-1, 2),
        (cells.response[:, None] * tilts).reshape(-1, len(places)),
        cells.prior.repeat(len(steps)),
        cells.error.repeat(len(steps)),
    )


class _Scene:
    """The readings, as amplitudes that are Rician about each path's and nearly normal."""

    def __init__(self, problem: Problem, learnt: LearntResponse) -> None:
        missing = problem.weights[:0] if problem.missing is None else problem.missing[:MOST_LOOKS]
        weak = problem.below_floor[:MOST_LOOKS]
        # A look that is repeated repeats its error, so it counts once.
        _, first, group = np.unique(
            problem.weights.round(6), axis=0, return_index=True, return_inverse=True
        )
        power = np.bincount(group.ravel(), problem.power) / np.bincount(group.ravel())
        looks = np.vstack([problem.weights[first], weak, missing])
        self._looks, self._length = learnt.realised(looks), squares(looks).sum(axis=1) + 1e-9
        self._unlearnt = learnt.other_look_error * (self._looks == looks).all(axis=1)
        self._drop_out = np.repeat([1e-3, DROP_OUT], [len(weak), len(missing)])
        self._amplitude = np.sqrt(np.maximum(power, 0)) + 1e-9 * np.sqrt(problem.power.max())
        fading = 0.0 if problem.diversity is None else 1 / (4 * problem.diversity)
        self._scatter = np.maximum(learnt.scatter * SCATTERS, fading)[:, None]
        self._floors, self._noise = learnt.floor * FLOORS, problem.noise or 0.0

    def thinned(self, cells: _Cells) -> _Cells:
        """The directions that match the readings best, and a sample that stands for the rest."""
        power = squares(cells.response @ self._looks[: len(self._amplitude)].conj().T)
        power += self._floors.min() * power.mean(axis=1, keepdims=True) + 1e-30
        order = np.argsort(-np.sqrt(power) @ self._amplitude / np.sqrt(power.sum(axis=1)))
        stride = 2 * len(order) // CELLS + 1
        kept = cells.take(np.append(order[:CELLS], order[CELLS + stride // 2 :: stride]))
        kept.prior[CELLS:] *= stride
        return kept

    def weigh(self, cells: _Cells, blur: float) -> tuple[Real, Real, Real]:
        """(G, strays, kinds): each case's chance, its power at one element and its floor."""
        power = squares(cells.response @ self._looks.conj().T)
        power /= squares(cells.response).mean(axis=1, keepdims=True) + 1e-30
        evidence, level, floor = self._evidence(power, cells.error + blur)
        chance = np.exp(evidence - evidence.max()) * cells.prior[:, None, None]
        chance *= np.outer(STRAY_CHANCE, KIND_CHANCE)
        return chance / chance.sum(), level, floor

    def _evidence(self, power: Real, error: Real) -> tuple[Real, Real, Real]:
        amplitude, count = self._amplitude, len(self._amplitude)
        # What a look spends on the path, it does not have for hearing a reflection.
        elsewhere = np.maximum(self._length - power / self._looks.shape[1], 0)
        own = (error[:, None] + self._unlearnt) * self._length
        stray = (own[:, None] + STRAY[:, None] * elsewhere[:, None])[:, :, None]
        power = power[:, None, None]
        # A floor that is stated is in the readings' unit, so it needs a first guess of the level.
        heard = (power + stray)[..., :count].mean(axis=-1, keepdims=True)
        stated = self._noise * heard / max(np.mean(amplitude**2) - self._noise, 0.1 * self._noise)
        floor = np.maximum(self._floors[:, None], stated)
        total = power + stray + floor
        variance = stray / 2 * (1 - 0.57 * stray / total) + self._scatter * total
        mean = np.sqrt(np.maximum(total - variance, 0))

        precision, expected = 1 / variance[..., :count], mean[..., :count]
        square, match = precision @ amplitude**2, (precision * expected) @ amplitude
        scale = (match + np.sqrt(match**2 + 4 * count * square)) / (2 * square)  # of the readings
        misfit = scale**2 * square - 2 * scale * match + np.sum(precision * expected**2, axis=-1)
        evidence = count * np.log(scale) + (np.log(precision).sum(axis=-1) - misfit) / 2
        evidence -= np.log(scale**2 * square + count) / 2
        margin = scale[..., None] * amplitude.min() - mean[..., count:]
        too_weak = (1 + np.tanh(0.8 * margin / np.sqrt(variance[..., count:]))) / 2
        evidence += np.log(self._drop_out + too_weak).sum(axis=-1)
        return evidence, scale**-2, floor[..., 0] * scale**-2
