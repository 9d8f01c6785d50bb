"""The posterior over the elements' fields, kept as a mixture of its modes.

Readings that repeat to a tenth of a decibel would starve a set of particles. So each mode is found
by Gauss-Newton steps, and stands for a normal law about it (see `laplace`). After each reading the
old modes take two more steps, and new starts join them: some drawn from the mixture, and some at
directions that match the readings. Twins are dropped, and the likeliest of each size of error stay.

The constants marked as tuned were chosen on the `steady` benchmark, on other seeds than it reports.
"""

import math
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from ...array.directions import Directions, within_view
from ...array.shared_states import SharedStates
from ...geometry import Complex, Real, direction_angles, direction_sines, squares
from ...likelihood.readings import strong_and_random
from ...problem import BenchModel
from ..smc import resample
from . import laplace, prior
from .fronts import Fronts, phase_offsets
from .laplace import COMMON, CURVE, DRIFT, FLOOR, LEAK, LEVEL, OFF, TILT, Looks, Priors
from .readings import Scaled, scaled_readings
from .shifters import TRUSTING_ODDS, WARY_ODDS, Shifters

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
# The same for a kind of shifter that lags. It is the best mode with needless terms, which Laplace's
# method judges well. Tuned on `real_search`, with `WARY_ODDS`.
LAGGING_TEMPERING = 0.7
# With any phases, and fewer looks than twice the elements, most modes are never found. Derived:
# each look short of that hides about this many nepers. Tuned: the share of it that looks go by.
UNFOUND_PER_LOOK, UNFOUND_SHARE = 0.33, 0.45
SHAKE = 1.5  # starts are drawn this much wider than the modes, to reach their neighbours
FRESH_SHARE, FRESH_SHARE_ANY = 0.6, 0.1  # of the starts, that come from a direction instead
EXPLORING = 0.15  # the share of the starts that go to sizes of error whatever their evidence
HOPELESS = 40.0  # nepers behind the best, at which a mode is dropped
# The `laplace.work` of one mode up to which all modes and starts can be afforded: that of 8×8
# elements after 140 looks. Beyond it there are fewer, so that an update stays near 35 ms.
FULL_WORK = 4.5e6
MOST_MATCHED = 2**26  # multiplications in matching plane waves to the readings, about 5 ms
# Until there are three readings an element, a fit to scattered waves swings about its peak unless
# the readings are blurred by this share of them. Tuned on random looks at `surface`'s rooms.
ROOM_BLUR = 0.5
MIRRORED = 0.25  # the likeness to another mode's conjugate from which a mode is its mirror image


class Guesses(NamedTuple):
    """M guesses at the bench, in the unit of the readings."""

    field: Complex  # (M, N)
    front: Real  # (M, 5) its slopes, which are direction sines, and its curves
    leak: Complex  # what every look receives besides
    common: Complex  # (M, K) the terms of the states' errors, which all elements share
    floor: Real  # its amplitude
    drift: Real
    array: Indices  # which size of error
    reading: Indices  # which case of the readings' errors


def _take(table: Table, rows: Indices | slice) -> Table:
    return type(table)._make(column[rows] for column in table)


class Modes:
    """`arrays` are the sizes of error that compete. A power up to zero was too weak to read."""

    def __init__(
        self,
        model: BenchModel,
        elements: int,
        arrays: tuple[prior.ArrayErrors, ...],
        shifters: Shifters,
    ) -> None:
        self._model, self._grid = model, _directions(model, elements)
        self.shifters = shifters
        self.gain = float(squares(self._grid.response).mean())
        self._waves = (self._grid.response / np.sqrt(self.gain)).astype(np.complex64)
        gains = model.array.gains
        self._boresight = (
            np.ones(elements, complex) if gains is None else gains / np.sqrt(self.gain)
        )
        self._lengths = np.vecdot(self._waves, self._waves).real + 1e-30
        self._sines = direction_sines(self._grid.azimuth_deg, self._grid.elevation_deg)
        if (xy := model.array.positions) is None:
            self._offsets, self._tilt = np.zeros((LEAK - TILT, elements)), np.full(2, 1e-3)
        else:
            self._offsets = phase_offsets(xy)
            tilt = TILT_BEAMWIDTHS / (np.ptp(xy, axis=0) + 0.5)
            self._tilt = np.minimum(tilt, np.ptp(self._sines, axis=0) + 1e-3)  # within the view
        self.arrays = prior.array_priors(arrays, elements, self._tilt, shifters)
        self.unexplained: Real | float = 0.0  # a further variance of each reading's amplitude
        self.clear()

    def clear(self) -> None:
        self.guesses = self._blank(np.empty(0, np.intp), np.empty(0, np.intp))
        self.log_weight, self.log_evidence = np.empty(0), -np.inf
        vars(self).pop("_fronts", None)

    def update(
        self,
        looks: Complex,
        power: Real,
        scatter: float | None,
        starts: int,
        rng: np.random.Generator,
        patience: float = 1.0,
        wary: bool = False,
    ) -> None:
        """Fit these readings, of which one at least is above zero, from the modes and new starts.

        `scatter` is the relative variance of a reading's amplitude, if that is known.
        On a large array, the update may take `patience` times as long as a search could wait.
        If `wary`, poor shifters get their share of the starts as in `draw`.
        """
        self.readings = np.array(prior.reading_errors(scatter))
        scaled = scaled_readings(looks, power, self._model.noise, self._offsets, self.shifters)
        scaled.looks.variance[:] += self.unexplained / scaled.unit**2
        share = min(patience * self.affordable(len(power)), 1)
        self._most_kept = math.ceil(share * KEPT)
        starts = max(round(share * starts), not len(self.log_weight))
        new = self._starts(looks, power, scaled, starts, rng, wary)
        self._scaled = scaled
        self._settle(new, NEW_BLURS)

    def affordable(self, looks: int) -> float:
        """The share of the usual modes and starts that a search has time for; over 1 if all."""
        return FULL_WORK / laplace.work(looks, COMMON + 2 * self._waves.shape[1])

    def add_mirror_images(self) -> None:
        """Steered looks read a field and its mirror image alike, and starts seldom find both."""
        old = self.guesses
        front = old.front * [1, 1, -1, -1, -1]
        new = old._replace(field=old.field[:, ::-1].conj(), front=front, leak=old.leak.conj())
        self._settle(new, OLD_BLURS)

    def draw(
        self, count: int, rng: np.random.Generator, width: float = 1.0, wary: bool = False
    ) -> Guesses:
        """Equally likely guesses. If `wary`, poor shifters have the odds that a bound allows."""
        modes, looks = resample(self._log_weight(wary), 0.5, count)[0], self._scaled.looks
        normal = width * rng.standard_normal((count, self._points.shape[1] + len(looks.age)))
        points, fields = laplace.draw(self._points, self._priors, looks, modes, normal)
        return self._moved(_take(self.guesses, modes), points, fields, self._cells[modes])

    @property
    def is_poor(self) -> NDArray[np.bool_]:
        """For each mode, whether its states have errors in common."""
        return np.asarray(self.shifters.spread[self.arrays.shifter[self.guesses.array]].any(1))

    def poor_share(self, wary: bool) -> float:
        """The chance that the states are poor."""
        return float(np.exp(self._log_weight(wary)) @ self.is_poor)

    def states(self, guesses: Guesses) -> SharedStates:
        """What the phase states do in each guess."""
        kinds, (ring, shapes, *_) = self.arrays.shifter[guesses.array], self.shifters
        return SharedStates(ring, laplace.state_errors(guesses.common, kinds, shapes))

    def direction_deg(self, mode: int) -> tuple[float, float]:
        """The azimuth and elevation of a mode's plane wave."""
        cell, model = self._cells[mode], self._model
        if model.array.table:  # which may reach behind the array
            return float(self._grid.azimuth_deg[cell]), float(self._grid.elevation_deg[cell])
        sines = within_view(self.guesses.front[mode, :2], model.field_of_view)
        azimuth, elevation = direction_angles(sines)
        return float(azimuth), float(elevation)

    def _log_weight(self, wary: bool) -> Real:
        """If `wary`, each kind of shifter weighs as its best mode does, however many it has."""
        kinds = self.arrays.shifter[self.guesses.array]
        if not (wary and kinds.any()):
            return self.log_weight
        _, leaders, group = np.unique(kinds, return_index=True, return_inverse=True)
        lead = self.log_weight[leaders] / TEMPERING - math.log(TRUSTING_ODDS) * (kinds[leaders] > 0)
        poor = self.is_poor[leaders]
        lead -= lead[~poor].max(initial=lead.max() - HOPELESS)
        shares = np.minimum(TEMPERING * lead, LAGGING_TEMPERING * lead) + math.log(WARY_ODDS) * poor
        totals = np.log(np.bincount(group, np.exp(self.log_weight)))
        weights = self.log_weight + (shares - totals)[group]
        return np.asarray(weights - np.logaddexp.reduce(weights))

    def _settle(self, new: Guesses, new_blurs: Real) -> None:
        """Move the modes and the new guesses towards their peaks, and keep the likeliest."""
        scaled, parts = self._scaled, (self.guesses, self._with_other_shifters(), new)
        guesses = Guesses._make(map(np.concatenate, zip(*parts, strict=True)))
        old = len(guesses.array) - len(new.array)
        points, priors, cells = self._anchored(guesses)
        fields, evidence = np.empty_like(guesses.field), np.empty(len(points))
        for rows, blurs in (slice(old), OLD_BLURS), (slice(old, None), new_blurs):
            part = _take(priors, rows)
            evidence[rows] = laplace.descend(points[rows], part, scaled.looks, blurs, fields[rows])
        evidence += self.arrays.log_constant[guesses.array] + scaled.log_jacobian
        steered = priors.concentration > 0
        planar = steered & (priors.in_room == 0)
        evidence[planar] += np.log(self._prior_near(cells[planar]))
        unfound = ~steered * UNFOUND_PER_LOOK * max(2 * fields.shape[1] - len(scaled.looks.age), 0)
        chance = np.log(self.arrays.chance[guesses.array] * self.readings[guesses.reading, -1])
        log_weight = TEMPERING * (evidence + UNFOUND_SHARE * unfound + chance)

        kept = _likeliest(log_weight, fields, guesses.array, self._model.array.states.is_one_bit)
        # The best of each kind of shifter stays, since the bound asks how far behind it is.
        leaders = np.unique(priors.shifter[kept], return_index=True)[1]
        kept = np.union1d(kept[: self._most_kept], kept[leaders])
        kept = kept[np.argsort(-log_weight[kept])]
        floor, drift = np.abs(points[:, FLOOR]) * scaled.unit, points[:, DRIFT]
        found = self._moved(guesses, points, fields, cells)._replace(floor=floor, drift=drift)
        self.guesses, self._priors = _take(found, kept), _take(priors, kept)
        self._points, self._cells = points[kept], cells[kept]
        self.log_weight = log_weight[kept] - np.logaddexp.reduce(log_weight[kept])
        self.log_evidence = float(np.logaddexp.reduce((evidence + unfound + chance)[kept]))

    def _with_other_shifters(self) -> Guesses:
        """The likeliest mode, as a start for each other kind of shifter."""
        count, best = len(self.arrays.chance), self.guesses.array[:1, None]
        sizes = count // len(self.shifters.own)
        rows = (best + np.arange(sizes, count, sizes)).ravel() % count
        copies = _take(self.guesses, 0 * rows)
        return copies._replace(array=rows, common=0 * copies.common)

    def _moved(self, guesses: Guesses, points: Real, fields: Complex, cells: Indices) -> Guesses:
        """The guesses with the fields and the terms of these points."""
        terms = points[:, : -2 * fields.shape[1]]
        terms = terms * (self.arrays.spread[guesses.array, : terms.shape[1]] > 0)
        terms[:, TILT:CURVE] += self._sines[cells] * (1 - self.arrays.in_room[guesses.array, None])
        parts = terms[:, LEAK:].view(complex)
        return guesses._replace(
            field=fields * self._scaled.field_unit,
            front=terms[:, TILT:LEAK],
            leak=parts[:, 0] * self._scaled.unit,
            common=parts[:, 1:],
        )

    def _blank(self, array: Indices, reading: Indices) -> Guesses:
        count, sizes = len(array), (self._waves.shape[1], self.shifters.shapes.shape[2])
        field, common = (np.zeros((count, size), complex) for size in sizes)
        front, leak = np.zeros((count, LEAK - TILT)), np.zeros(count, complex)
        return Guesses(field, front, leak, common, np.zeros(count), np.zeros(count), array, reading)

    @cached_property
    def _fronts(self) -> Fronts:
        return Fronts(self._model.array.places, self._boresight, self._model.field_of_view)

    def _starts(
        self,
        looks: Complex,
        power: Real,
        scaled: Scaled,
        count: int,
        rng: np.random.Generator,
        wary: bool,
    ) -> Guesses:
        chance, known = self.arrays.chance, len(self.log_weight) > 0
        exploring = EXPLORING * (KEPT / self._most_kept) ** 2  # a few starts must try other sizes
        shares = np.bincount(self.guesses.array, np.exp(self._log_weight(wary)), len(chance))
        array = resample(np.log(shares + exploring * chance), rng.random(), count)[0]
        reading = resample(np.log(self.readings[:, -1]) / 2, rng.random(), count)[0]
        rng.shuffle(reading)
        steered = self.arrays.concentration[array] > 0
        fresh = rng.random(count) < np.where(steered, FRESH_SHARE, FRESH_SHARE_ANY) + (not known)
        new, in_room = self._blank(array, reading), self.arrays.in_room[array] > 0
        if self._model.noise is None:  # from nothing up to the weakest reading
            new.floor[:] = scaled.unit * scaled.looks.amplitude.min() * rng.random(count) ** 2
        else:
            new.floor[:] = scaled.unit * scaled.looks.floor
        if (rows := fresh & ~in_room).any():
            new.field[rows] = scaled.field_unit * self._matching_waves(
                scaled.looks, array[rows], rng
            )
        if len(curved := rng.permutation(np.flatnonzero(fresh & in_room))):
            found = self._fronts.matching(looks, power, len(curved), rng)
            new.field[curved], new.front[curved, :3], new.leak[curved] = found
        if len(drawn := rng.permutation(np.flatnonzero(~fresh))):
            parents, alike = self.draw(len(drawn), rng, SHAKE, wary), rng.random(len(drawn)) < 0.5
            new.field[drawn], new.front[drawn], new.leak[drawn], new.common[drawn], *_ = parents
            kinds = self.arrays.shifter[[array[drawn], parents.array]]
            new.common[drawn[kinds[0] != kinds[1]]] = 0
            reading[drawn[alike]] = parents.reading[alike]
            new.floor[drawn[alike]] = parents.floor[alike]
        if known and self._model.array.states.is_one_bit:  # a twin that led would oust the others
            leader = self.guesses.field[0]
            twins = np.abs(new.field @ leader) > np.abs(new.field @ leader.conj())
            new.field.imag[twins] *= -1
            new.leak.imag[twins] *= -1
            new.front[twins] *= -1
        return new

    def _matching_waves(self, looks: Looks, array: Indices, rng: np.random.Generator) -> Complex:
        """Waves drawn by how well each explains the readings, were their errors independent."""
        used = strong_and_random(looks.amplitude, MOST_MATCHED // self._waves.size + 2)
        count, amplitude = len(used), looks.amplitude[used].astype(np.float32)
        power = squares(self._waves @ (looks.real + 1j * looks.imag)[used].T.astype(np.complex64))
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
        """Each guess as its own wavefront or its nearest direction's response, with errors."""
        scaled, elements = self._scaled, self._waves.shape[1]
        fields = guesses.field / scaled.field_unit
        likeness = squares(fields.conj().astype(np.complex64) @ self._waves.T)
        cells = (likeness / self._lengths).argmax(axis=1)
        spread, in_room = self.arrays.spread[guesses.array], self.arrays.in_room[guesses.array]
        room = in_room > 0
        anchor = np.where(room[:, None], self._boresight, self._waves[cells])
        turned, powers = fields * anchor.conj(), squares(anchor)
        turned[room] *= np.exp(-1j * (guesses.front[room] @ self._offsets))
        common_phase = np.exp(-1j * np.angle(turned.sum(axis=1)))
        turned *= common_phase[:, None]
        sizes = np.where(room[:, None], turned.real, np.abs(turned))
        level = sizes.sum(axis=1) / (powers.sum(axis=1) + 1e-30) + 1e-9
        usual = level[:, None] * powers + 1e-30
        points = np.empty_like(spread)
        points[:, LEVEL], points[:, DRIFT] = np.log(level), guesses.drift
        points[:, FLOOR] = guesses.floor / scaled.unit
        points[:, TILT:LEAK] = guesses.front * room[:, None]
        terms = np.column_stack([guesses.leak * common_phase / scaled.unit, guesses.common])
        points[:, LEAK : -2 * elements] = terms.view(float)
        points[:, -2 * elements : -elements] = (sizes / usual - 1) * (powers > 0)
        points[:, -elements:] = np.where(room[:, None], turned.imag / usual, np.angle(turned))
        points *= spread > 0

        spread[:, LEAK:COMMON] *= level[:, None]
        if self._model.noise is not None:
            spread[:, FLOOR] = prior.KNOWN_FLOOR_SPREAD * scaled.looks.floor + 1e-6
        scatter, floor_variance, stray, _ = self.readings[guesses.reading].T.copy()
        stray = self.arrays.state[guesses.array] ** 2 + stray**2
        unsettled = in_room * max(1 - len(scaled.looks.age) / (3 * elements), 0)
        stray += unsettled * (ROOM_BLUR * spread[:, -1]) ** 2
        concentration = self.arrays.concentration[guesses.array]
        errors = self.arrays.shifter[guesses.array], scatter, floor_variance, stray
        return (
            points,
            Priors(anchor, np.maximum(spread, OFF), concentration, in_room, *errors),
            cells,
        )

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


def _likeliest(log_weight: Real, fields: Complex, array: Indices, one_bit: bool) -> Indices:
    """The modes in their order of merit. The later ones of a size of error give way to others."""
    order = np.argsort(-log_weight)
    order = order[log_weight[order] >= log_weight[order[0]] - TEMPERING * HOPELESS]
    shapes = fields[order] / (np.linalg.norm(fields[order], axis=1, keepdims=True) + 1e-30)
    earlier = np.triu(array[order, None] == array[order], 1)
    likeness = squares(shapes.conj() @ shapes.T)
    single = ~(earlier & (likeness > TWINS)).any(axis=0)
    if one_bit:  # two states read a field and its conjugate alike, and one beam serves both
        mirrored = squares(shapes @ shapes.T) > np.maximum(likeness, MIRRORED)
        for row in range(len(order)):  # one that is dropped must not take its own twins along
            single[row] &= not (mirrored[row, :row] & single[:row]).any()
    merit = log_weight[order] - 1.5 * np.log1p(earlier[single].sum(axis=0))
    return np.asarray(order[single][np.argsort(-merit[single])])
