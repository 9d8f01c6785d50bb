"""The posterior of a scene like those that a response was learnt from: one steady path.

A learnt response predicts such a scene so closely that a few looks find its direction. The
unknowns are few enough to list: the direction, the floor, and a stray field that stands for all
that the path leaves unexplained. The level is integrated out. Directions that stay likely are
split until their cells are finer than the response is accurate.

A strong stray field means that the scene is of another kind, with reflections or with fading.
Where that is the likelier case, there is no answer here and the general models give theirs.
"""

from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..likelihood.angular import paths_of
from ..model.geometry import Complex, Real, direction_angles, direction_sines, squares
from ..model.problem import Problem
from ..model.response import LearntResponse
from ..model.result import Estimate, top_beam

# The stray field's power beyond the response's own error, relative to the path's, and its chance.
# Tuned by tests/benchmarks/learning.py, on simulated arrays and UCLA's 20-04-15: more weight on
# weak fields finds a lone path from fewer looks, and mistakes more scenes for one.
STRAY = np.array([0, 0.002, 0.006, 0.02, 0.06, 0.2, 0.6, 3])
STRAY_CHANCE = np.array([0.3, 0.2, 0.12, 0.08, 0.07, 0.07, 0.08, 0.08])
WEAK_STRAY = 0.03  # up to here the scene counts as one path, whose beam then loses 0.13 dB at most
# These are set by judgement. An unknown floor is some multiple of that in the learnt scenes.
FLOORS, FLOOR_CHANCE = np.array([0.2, 1, 4, 16]), np.array([0.2, 0.5, 0.2, 0.1])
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


def with_real_looks(problem: Problem) -> Problem:
    """The same problem, with each look that was learnt as the array really makes it."""
    if not isinstance(response := problem.response, LearntResponse):
        return problem
    return replace(
        problem,
        weights=response.realised(problem.weights),
        below_floor=response.realised(problem.below_floor),
        missing=None if problem.missing is None else response.realised(problem.missing),
    )


def lone_path(problem: Problem) -> Estimate | None:
    """The estimate, if there is a learnt response and the scene is probably one steady path."""
    learnt = problem.response
    if not isinstance(learnt, LearntResponse):
        return None
    if len(problem.power) > MOST_LOOKS or not problem.power.max() > (problem.noise or 0):
        return None
    scene = _Scene(problem, learnt)
    sines = direction_sines(learnt.azimuth_deg, learnt.elevation_deg)
    cells = _Cells(sines, learnt.response, learnt.prior, learnt.error)
    cells = scene.thinned(cells.take(learnt.in_view(problem.field_of_view)))
    places, spacing = learnt.positions, learnt.spacing
    while True:
        # Within its cell, a direction's error turns the elements' phases by this mean square.
        blur = float(np.mean((2 * np.pi * places) ** 2 @ spacing**2) / 12)
        chance, level, floor = scene.weigh(cells, blur)
        if blur < cells.error.min() / 2:
            break
        by_cell = chance.sum(axis=(1, 2))
        likely = np.argsort(-by_cell)[: min(CELLS // 4, np.count_nonzero(by_cell > 1e-5))]
        if by_cell[likely].sum() < 0.95:  # so vague a posterior gains nothing from finer cells
            break
        spacing = spacing / 3
        cells = _split(cells.take(likely), places, spacing)
    if chance[:, STRAY <= WEAK_STRAY].sum() < 0.5:
        return None
    return _summary(
        problem, cells, chance, level, floor, blur + ERROR_MARGIN * learnt.other_look_error
    )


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
        looks = np.vstack([problem.weights, weak, missing])
        self._looks, self._length = learnt.realised(looks), squares(looks).sum(axis=1)
        self._unlearnt = learnt.other_look_error * (self._looks == looks).all(axis=1)
        self._drop_out = np.repeat([1e-3, DROP_OUT], [len(weak), len(missing)])
        self._amplitude = np.sqrt(np.maximum(problem.power, 0))
        fading = 0.0 if problem.diversity is None else 1 / (4 * problem.diversity)
        self._scatter = max(learnt.scatter, fading)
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
        """(G, strays, floors): each case's chance, its power at one element and its floor."""
        power = squares(cells.response @ self._looks.conj().T)
        power /= squares(cells.response).mean(axis=1, keepdims=True) + 1e-30
        evidence, level, floor = self._evidence(power, cells.error + blur)
        chance = np.exp(evidence - evidence.max()) * cells.prior[:, None, None]
        chance *= np.outer(STRAY_CHANCE, FLOOR_CHANCE)
        return chance / chance.sum(), level, floor

    def _evidence(self, power: Real, error: Real) -> tuple[Real, Real, Real]:
        amplitude, count = self._amplitude, len(self._amplitude)
        power = power[:, None, None]
        stray = (error[:, None, None] + STRAY[:, None] + self._unlearnt) * self._length
        stray = stray[:, :, None]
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


def _summary(
    problem: Problem, cells: _Cells, chance: Real, level: Real, floor: Real, error: float
) -> Estimate:
    """Every case counts the same whatever its level, since a beam's loss is a ratio."""
    shapes = cells.response / (np.linalg.norm(cells.response, axis=1, keepdims=True) + 1e-30)
    explained = 1 / (1 + cells.error[:, None] + STRAY + error)
    by_stray = chance.sum(axis=2)
    share = np.sum(by_stray * explained, axis=1)
    share *= np.exp(np.sum(chance * np.log(level))) / share.sum()
    covariance = len(shapes.T) * (shapes.T * share) @ shapes.conj()
    beam = top_beam(covariance)
    caught = squares(shapes @ beam.conj())[:, None] * explained
    least = np.quantile(caught, 0.1, weights=by_stray, method="inverted_cdf")
    gain = squares(cells.response).mean(axis=1) + 1e-30
    noise = float(np.exp(np.sum(chance * np.log(floor + 1e-30))))
    return Estimate(
        covariance,
        beam,
        "learnt_path",
        noise if problem.noise is None else problem.noise,
        paths=paths_of(*direction_angles(cells.sines), cells.response, share / gain)[:1],
        loss_bound_db=float(-10 * np.log10(max(least, 1e-6))),
        beam_is_eigenvector=True,
    )
