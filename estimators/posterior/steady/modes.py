"""The posterior over the elements' fields, kept as a mixture of its modes.

Readings that repeat to a tenth of a decibel would starve a set of particles. So each mode is found
by Gauss-Newton steps, and stands for a normal law about it (see `laplace`). After each reading the
old modes take two more steps, and new starts join them: some drawn from the mixture, and some at
directions that match the readings. Twins are dropped, and the likeliest of each size of error stay.

The constants marked as tuned were chosen on the `steady` benchmark, on other seeds than it reports.
"""

from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from ...array.directions import Directions, within_view
from ...geometry import Complex, Real, direction_angles, direction_sines, squares
from ...problem import BenchModel
from ..smc import resample
from . import laplace, prior
from .laplace import DRIFT, FLOOR, GAINS, LEVEL, TILT, Looks, Priors
from .readings import scaled_readings

Indices = NDArray[np.intp]
Table = TypeVar("Table", "Guesses", Priors)

PER_BEAMWIDTH = 6  # directions that a mode can be anchored at
TILT_BEAMWIDTHS = 1 / 3  # how far it may lean from its anchor in one update: two such cells
KEPT = 24  # modes; tuned: three times as many gained little, and took twice the time
TWINS = 0.99  # modes whose fields are this alike, within 0.04 dB, count once
# The errors that a start's readings are blurred by, step by step, in fields of one element.
NEW_BLURS = np.array([laplace.FIRST_BLUR, 0.24, 0.14, 0.08, 0.0, 0.0])
OLD_BLURS = np.zeros(2)
# Laplace's evidence errs by a few nepers, and a wrong mode that leads is dearer than a right one
# that waits. So modes are weighed by this power of it. Tuned: at 1, up to a quarter of the
# searches with a target stopped short of it; under 0.3 they stop late.
TEMPERING = 0.3
# With any phases, and fewer looks than twice the elements, most modes are never found. Derived:
# each look short of that hides about this many nepers. Tuned: the share of it that looks go by.
UNFOUND_PER_LOOK, UNFOUND_SHARE = 0.33, 0.45
SHAKE = 1.5  # starts are drawn this much wider than the modes, to reach their neighbours
FRESH_SHARE, FRESH_SHARE_ANY = 0.6, 0.1  # of the starts, that come from a direction instead
EXPLORING = 0.15  # the share of the starts that go to sizes of error whatever their evidence
HOPELESS = 40.0  # nepers behind the best, at which a mode is dropped


class Guesses(NamedTuple):
    """M guesses at the bench, in the unit of the readings."""

    field: Complex  # (M, N)
    floor: Real  # its amplitude
    drift: Real
    array: Indices  # which size of error
    reading: Indices  # which case of the readings' errors


def _take(table: Table, rows: Indices | slice) -> Table:
    return type(table)._make(column[rows] for column in table)


class Modes:
    """`arrays` are the sizes of error that compete. A power up to zero was too weak to read."""

    def __init__(
        self, model: BenchModel, elements: int, arrays: tuple[prior.ArrayErrors, ...]
    ) -> None:
        self._model, self._grid = model, _directions(model, elements)
        self.gain = float(squares(self._grid.response).mean())
        self._waves = (self._grid.response / np.sqrt(self.gain)).astype(np.complex64)
        self._lengths = np.vecdot(self._waves, self._waves).real + 1e-30
        self._sines = direction_sines(self._grid.azimuth_deg, self._grid.elevation_deg)
        if (xy := model.array.positions) is None:
            self._offsets, self._tilt = np.zeros((2, elements)), np.full(2, 1e-3)
        else:
            self._offsets = (2 * np.pi * (xy - xy.mean(axis=0))).T.copy()
            tilt = TILT_BEAMWIDTHS / (np.ptp(xy, axis=0) + 0.5)
            self._tilt = np.minimum(tilt, np.ptp(self._sines, axis=0) + 1e-3)  # within the view
        self.arrays = prior.array_priors(arrays, elements, self._tilt)
        self.clear()

    def clear(self) -> None:
        none = np.empty(0, np.intp)
        field = np.empty((0, self._waves.shape[1]), complex)
        self.guesses = Guesses(field, np.empty(0), np.empty(0), none, none)
        self.log_weight, self.log_evidence = np.empty(0), -np.inf

    def update(
        self,
        looks: Complex,
        power: Real,
        scatter: float | None,
        starts: int,
        rng: np.random.Generator,
    ) -> None:
        """Fit these readings, of which one at least is above zero, from the modes and new starts.

        `scatter` is the relative variance of a reading's amplitude, if that is known.
        """
        self.readings = np.array(prior.reading_errors(scatter))
        scaled = scaled_readings(looks, power, self._model.noise, self._offsets)
        new = self._starts(scaled.looks, scaled.field_unit, scaled.unit, starts, rng)
        self._scaled = scaled
        self._settle(new, NEW_BLURS)

    def add_mirror_images(self) -> None:
        """Steered looks read a field and its mirror image alike, and starts seldom find both."""
        self._settle(self.guesses._replace(field=self.guesses.field[:, ::-1].conj()), OLD_BLURS)

    def draw(
        self, count: int, rng: np.random.Generator, width: float = 1.0
    ) -> tuple[Complex, Indices]:
        """(count, N) equally likely fields, and the mode that each comes from."""
        modes, looks = resample(self.log_weight, 0.5, count)[0], self._scaled.looks
        normal = width * rng.standard_normal((count, self._points.shape[1] + len(looks.age)))
        fields = laplace.draw(self._points, self._priors, looks, modes, normal)
        return fields * self._scaled.field_unit, modes

    def direction_deg(self, mode: int) -> tuple[float, float]:
        """The azimuth and elevation of a mode's plane wave."""
        cell, model = self._cells[mode], self._model
        if model.array.table:  # which may reach behind the array
            return float(self._grid.azimuth_deg[cell]), float(self._grid.elevation_deg[cell])
        sines = self._sines[cell] + self._points[mode, TILT:GAINS]
        azimuth, elevation = direction_angles(within_view(sines, model.field_of_view))
        return float(azimuth), float(elevation)

    def _settle(self, new: Guesses, new_blurs: Real) -> None:
        """Move the modes and the new guesses towards their peaks, and keep the likeliest."""
        scaled, old = self._scaled, len(self.guesses.field)
        guesses = Guesses._make(map(np.concatenate, zip(self.guesses, new, strict=True)))
        points, priors, cells = self._anchored(guesses)
        fields, evidence = np.empty_like(guesses.field), np.empty(len(points))
        for rows, blurs in (slice(old), OLD_BLURS), (slice(old, None), new_blurs):
            part = _take(priors, rows)
            evidence[rows] = laplace.descend(points[rows], part, scaled.looks, blurs, fields[rows])
        evidence += self.arrays.log_constant[guesses.array] + scaled.log_jacobian
        steered = priors.concentration > 0
        evidence[steered] += np.log(self._prior_near(cells[steered]))
        unfound = ~steered * UNFOUND_PER_LOOK * max(2 * fields.shape[1] - len(scaled.looks.age), 0)
        chance = np.log(self.arrays.chance[guesses.array] * self.readings[guesses.reading, -1])
        log_weight = TEMPERING * (evidence + UNFOUND_SHARE * unfound + chance)

        kept = _likeliest(log_weight, fields, guesses.array)
        floor, drift = np.abs(points[:, FLOOR]) * scaled.unit, points[:, DRIFT]
        found = guesses._replace(field=fields * scaled.field_unit, floor=floor, drift=drift)
        self.guesses, self._priors = _take(found, kept), _take(priors, kept)
        self._points, self._cells = points[kept], cells[kept]
        self.log_weight = log_weight[kept] - np.logaddexp.reduce(log_weight[kept])
        self.log_evidence = float(np.logaddexp.reduce((evidence + unfound + chance)[kept]))

    def _starts(
        self, looks: Looks, field_unit: float, unit: float, count: int, rng: np.random.Generator
    ) -> Guesses:
        chance, known = self.arrays.chance, len(self.log_weight) > 0
        shares = np.bincount(self.guesses.array, np.exp(self.log_weight), len(chance))
        array = resample(np.log(shares + EXPLORING * chance), rng.random(), count)[0]
        reading = resample(np.log(self.readings[:, -1]) / 2, rng.random(), count)[0]
        rng.shuffle(reading)
        steered = self.arrays.concentration[array] > 0
        fresh = rng.random(count) < np.where(steered, FRESH_SHARE, FRESH_SHARE_ANY) + (not known)
        field = np.empty((count, self._waves.shape[1]), complex)
        if self._model.noise is None:  # from nothing up to the weakest reading
            floor = unit * looks.amplitude.min() * rng.random(count) ** 2
        else:
            floor = np.full(count, unit * looks.floor)
        if fresh.any():
            field[fresh] = field_unit * self._matching_waves(looks, array[fresh], rng)
        if len(drawn := rng.permutation(np.flatnonzero(~fresh))):
            field[drawn], parents = self.draw(len(drawn), rng, SHAKE)
            alike = rng.random(len(drawn)) < 0.5
            reading[drawn[alike]] = self.guesses.reading[parents[alike]]
            floor[drawn[alike]] = self.guesses.floor[parents[alike]]
        return Guesses(field, floor, np.zeros(count), array, reading)

    def _matching_waves(self, looks: Looks, array: Indices, rng: np.random.Generator) -> Complex:
        """Waves drawn by how well each explains the readings, were their errors independent."""
        count, amplitude = len(looks.age), looks.amplitude.astype(np.float32)
        power = squares(self._waves @ (looks.real + 1j * looks.imag).T.astype(np.complex64))
        waves = np.empty((len(array), self._waves.shape[1]), complex)
        totals, log_prior = power @ np.ones_like(amplitude), np.log(self._grid.prior)
        for which in np.unique(array):
            rows, size = np.flatnonzero(array == which), float(self.arrays.size[which])
            variance = size**2 / 2 + 0.01
            match = np.sqrt(power + variance / 2) @ amplitude
            level = match / (totals + count * variance / 2)
            misfit = np.maximum(amplitude @ amplitude - match * level, 0) / (variance * level**2)
            # Student's law, since the variance is only a guess.
            score = -(count + 3) / 2 * np.log(4 + misfit) - (count - 1) * np.log(level)
            score = score + log_prior + rng.gumbel(size=len(score))
            best = np.argpartition(-score, min(len(rows), len(score)) - 1)[: len(rows)]
            best = np.resize(best[np.argsort(-score[best])], len(rows))
            errors = rng.normal(0, 0.7 * size, (len(rows), waves.shape[1]))
            waves[rows] = self._waves[best] * level[best, None] * np.exp(1j * errors)
        return waves

    def _anchored(self, guesses: Guesses) -> tuple[Real, Priors, Indices]:
        """Each guess as its nearest direction's response, with errors."""
        scaled, elements = self._scaled, self._waves.shape[1]
        fields = guesses.field / scaled.field_unit
        likeness = squares(fields.conj().astype(np.complex64) @ self._waves.T)
        cells = (likeness / self._lengths).argmax(axis=1)
        anchor = self._waves[cells].astype(complex)
        sizes, turned = np.abs(anchor), fields * anchor.conj()
        level = np.abs(turned).sum(axis=1) / (np.vecdot(sizes, sizes) + 1e-30) + 1e-9
        points = np.zeros((len(fields), GAINS + 2 * elements))
        points[:, LEVEL], points[:, DRIFT] = np.log(level), guesses.drift
        points[:, FLOOR] = guesses.floor / scaled.unit
        gains = np.abs(fields) / (level[:, None] * sizes + 1e-30) - 1
        points[:, GAINS : GAINS + elements] = gains * (sizes > 0)
        points[:, GAINS + elements :] = np.angle(turned * turned.sum(axis=1, keepdims=True).conj())

        spread = self.arrays.spread[guesses.array]
        if self._model.noise is not None:
            spread[:, FLOOR] = prior.KNOWN_FLOOR_SPREAD * scaled.looks.floor + 1e-6
        scatter, floor_variance, stray, _ = self.readings[guesses.reading].T.copy()
        stray = self.arrays.state[guesses.array] ** 2 + stray**2
        concentration = self.arrays.concentration[guesses.array]
        return points, Priors(anchor, spread, concentration, scatter, floor_variance, stray), cells

    def _prior_near(self, cells: Indices) -> Real:
        """The chance of the directions that a mode at each cell stands for."""
        places = (self._sines / self._tilt).astype(np.float32)
        x, y = (axis[cells, None] - axis for axis in places.T)
        return np.asarray(np.exp(-np.minimum(x * x + y * y, 60) / 2) @ self._grid.prior)


def _directions(model: BenchModel, elements: int) -> Directions:
    if (array := model.array).has_geometry:
        return array.grid(model.field_of_view, PER_BEAMWIDTH)
    gains = np.ones(elements, complex) if array.gains is None else array.gains
    return Directions(np.zeros(1), np.zeros(1), gains[None], np.ones(1), np.zeros(2))


def _likeliest(log_weight: Real, fields: Complex, array: Indices) -> Indices:
    """The modes to keep, likeliest first. The later ones of a size of error give way to others."""
    order = np.argsort(-log_weight)
    order = order[log_weight[order] >= log_weight[order[0]] - TEMPERING * HOPELESS]
    shapes = fields[order] / (np.linalg.norm(fields[order], axis=1, keepdims=True) + 1e-30)
    earlier = np.triu(array[order, None] == array[order], 1)
    single = ~(earlier & (squares(shapes.conj() @ shapes.T) > TWINS)).any(axis=0)
    merit = log_weight[order] - 1.5 * np.log1p(earlier[single].sum(axis=0))
    return np.asarray(order[single][np.sort(np.argsort(-merit[single])[:KEPT])])
