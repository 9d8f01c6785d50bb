"""Each element's complex pattern, from the same probing looks at many directions.

With S21 the looks give linear equations. With powers alone, each direction is a phase retrieval
from so few looks that a search from nothing may end at a wrong solution. But the response changes
little between neighbouring directions, so a right solution anywhere spreads to the rest.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..array.response import MeasuredResponse
from ..array.states import StateTable
from ..geometry import Complex, Real, direction_sines, plane_wave, squares
from .retrieval import Solution, descend, first_guess

# Looks for each element. 4 is the bound for any phase retrieval to have one solution. With S21,
# 1 would do; 2 halves the noise, and leaves something over with which to judge the fit.
POWER_LOOKS, S21_LOOKS = 4, 2
FEWEST_POWER_LOOKS = 3  # with fewer, a fit has too little left over to show that it is wrong
NEIGHBOURS = 4  # directions from which a solution is tried: those around a point of a grid
BETTER = 0.95  # of the misfit: a solution that gains less is the same one, found again
SETTLED = 1e-3  # of the squared error: far under BETTER, and each direction descends many times
# The share of the variance of a direction's amplitudes that its fit leaves unexplained. For 4 to 32
# elements, noise alone leaves 0.25 to 1.4, and shifters with errors of 15° leave about 0.14. So a
# direction may leave the lower of these, or twice what the strongest do, but never the higher.
UNEXPLAINED = (0.2, 0.3)


class ElementPatterns(NamedTuple):
    """The response at those directions that had enough readings, and how well it fits them."""

    response: MeasuredResponse  # in the square root of the powers' unit
    residual_db: float  # the rms error of a reading of average power


def probing_looks(states: StateTable, size: int, count: int, seed: int) -> Complex:
    """(count, size) looks at full gain: orthogonal sets, each behind a random phase mask."""
    active = states.working(size)
    elements = int(active.sum())
    sets, step = np.divmod(np.arange(count), elements)
    masks = np.random.default_rng(seed).random((count // elements + 1, elements))
    turns = masks[sets] + np.outer(step, np.arange(elements)) / elements
    if states.is_one_bit:  # Fourier's rounded rows can be singular; no corner of Hadamard's is
        turns = masks[sets] + np.bitwise_count(step[:, None] & np.arange(elements)) % 2 / 2
    looks = np.zeros((count, len(active)), complex)
    looks[:, active] = states.of_elements(active).along(2 * np.pi * turns) / np.sqrt(len(active))
    return looks


def patterns_from_s21(looks: Complex, s21: Complex, directions_deg: Real) -> ElementPatterns:
    """From (L, N) looks and their (G, L) readings uᴴh, NaN where missing, at (G, 2) directions."""
    used = np.asarray(looks.any(axis=0))
    rows, read = looks[:, used].conj(), np.isfinite(s21)
    fields = np.full((len(s21), used.sum()), np.nan, complex)
    for kept in np.unique(read, axis=0):  # as a rule, there is one
        alike = (read == kept).all(axis=1)
        if kept.any() and np.linalg.matrix_rank(rows[kept]) == used.sum():
            fields[alike] = np.linalg.lstsq(rows[kept], s21[alike][:, kept].T)[0].T
    # Half of a complex error lies along the reading, and so changes its level.
    errors = squares(s21 - fields @ rows.T) / 2
    return _patterns(fields, used, directions_deg, errors, squares(s21), used.sum())


def patterns_from_power(
    looks: Complex,
    power: Real,
    directions_deg: Real,
    positions: Real,
    on_progress: Callable[[float], object] = lambda _share: None,
) -> ElementPatterns:
    """From (L, N) looks and their (G, L) linear powers, NaN where missing, at (G, 2) directions.

    A power of 0 was too weak to read, and says only that it was under every power that was read.
    The phase that all elements share at a direction cannot be seen, and changes no beam's power.
    `on_progress` is told the share of the work that is done.
    """
    from scipy.spatial import KDTree

    used = np.asarray(looks.any(axis=0))
    rows, waves = looks[:, used].conj(), plane_wave(positions[used], *directions_deg.T)
    enough = np.isfinite(power).sum(axis=1) >= FEWEST_POWER_LOOKS * used.sum()
    weakest = power[power > 0].min(initial=np.inf)
    fits, passes = {}, 2 * int(enough.sum())  # each is fitted alone, and then helps its neighbours
    for at in np.flatnonzero(enough).tolist():
        fits[at] = _Retrieval(rows, power[at], waves[at], weakest)
        on_progress(len(fits) / passes)
    depth = np.prod(np.cos(np.radians(directions_deg)), axis=1)
    tree = KDTree(points := np.column_stack([direction_sines(*directions_deg.T), depth]))
    around = tree.query(points, 1 + np.arange(min(NEIGHBOURS + 1, len(points))))[1]
    waiting = dict.fromkeys(sorted(fits, key=lambda at: -fits[at].misfit))  # the best comes first
    fewest_waiting = len(waiting)
    while waiting:
        at, _ = waiting.popitem()
        for near in around[at].tolist():
            start = fits[at].field * waves[near] / waves[at]
            if near != at and near in fits and fits[near].improve_from(start):
                waiting[near] = None
        fewest_waiting = min(fewest_waiting, len(waiting))
        on_progress(1 - fewest_waiting / passes)
    fields, errors = np.full(waves.shape, np.nan, complex), np.full(power.shape, np.nan)
    for at, fit in fits.items():
        fields[at] = fit.field * np.sqrt(fit.unit)
        errors[at] = fit.misfit * fit.unit
    return _patterns(fields, used, directions_deg, errors, power, 2 * used.sum())


def _patterns(
    fields: Complex,
    used: NDArray[np.bool_],
    directions_deg: Real,
    errors: Real,
    power: Real,
    unknowns: int,
) -> ElementPatterns:
    """`errors` are the squared errors of the (G, L) amplitudes; `unknowns` count at a direction."""
    spare = max(1 - unknowns / power.shape[1], 1e-9)  # the fit absorbs the rest of the noise
    solved = np.asarray(np.isfinite(fields).all(axis=1))
    if solved.any() and used.sum() > 1:  # each is judged by itself, since an average hides noise
        spread = np.nanvar(np.sqrt(np.abs(power[solved])), axis=1)
        left = np.nanmean(errors[solved], axis=1) / spare / np.maximum(spread, 1e-300)
        usual = np.median(left[spread >= np.quantile(spread, 0.75)])
        solved[solved] = left <= np.clip(2 * usual, *UNEXPLAINED)
    if not fields[solved].any():
        raise ValueError("No direction has enough good readings to show the elements' patterns")
    response = np.zeros((solved.sum(), len(used)), complex)
    response[:, used] = fields[solved]
    relative = np.sqrt(np.nanmean(errors[solved]) / spare / np.nanmean(np.abs(power[solved])))
    table = MeasuredResponse(directions_deg[solved, 0], directions_deg[solved, 1], response)
    return ElementPatterns(table, float(20 * np.log10(1 + relative)))


class _Retrieval:
    """One direction: power = |rows · field|² + floor, in units of the mean power."""

    def __init__(self, rows: Complex, power: Real, wave: Complex, weakest: float) -> None:
        read = np.isfinite(power)
        self.unit = float(np.abs(power[read]).mean())
        self._rows, self._power = rows[read], power[read] / (self.unit or 1)
        self._weak = self._power == 0
        self._power[self._weak] = weakest / self.unit if self.unit else 0
        # A power errs by twice its amplitude times the field's error. The constant keeps a
        # reading in a null from being trusted without limit.
        self._trust = 0.5 / np.sqrt(np.abs(self._power) + 0.05)
        self.field, self.misfit = np.zeros_like(wave), 0.0
        if self.unit:
            self.misfit = np.inf
            self.improve_from(wave)
            self.improve_from(first_guess(self._rows, self._power / (1 + self._weak)))

    def improve_from(self, field: Complex) -> bool:
        """Descend from a start of any scale; keep the result if it fits better."""
        if not (self.misfit > 1e-12 and field.any()):
            return False
        start = Solution(field / np.sqrt(squares(self._rows @ field).mean()), 0.0)
        found, misfit = descend(self._rows, self._power, self._trust, start, SETTLED, self._weak)
        if better := misfit < BETTER * self.misfit:
            self.field, self.misfit = found.field, misfit
        return better
