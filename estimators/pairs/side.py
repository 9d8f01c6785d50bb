"""What is believed of one end's channel while the other end holds a beam."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..geometry import POWER_DB_PER_NEPER, Complex, Real, squares
from ..likelihood.direction import HALF_BEAMWIDTH_DB, UNSETTLED, with_direction
from ..posterior.belief import Belief
from ..posterior.steady.belief import SteadyBelief
from ..posterior.steady.prior import ARRAYS
from ..posterior.summary import Channels
from ..problem import BenchModel
from ..result import Direction, Estimate
from .ends import Beam, End

PARTICLES = 640  # as in the search of one end
# Set by hand, where more steps and starts stop improving a beam. Undamped steps would oscillate.
ASCENTS, ASCENT_EVERY, DAMPING = 5, 32, 0.5
WIDE_CELLS, WIDE_STARTS, WIDE_ASCENTS = 1024, 16, 30
PEDESTAL = 0.15  # is added to a beam's gains, or one null would pull the whole beam its way
# How far a numbered beam strays from its weights: in fields of one element if those are known, and
# as a share of the strongest field if they are a guess. Set by hand, and checked on `pairs`.
KNOWN_STRAY, GUESSED_STRAY = 0.1, 0.1
ROW_QUANTILE = 0.93  # of a row's losses, as for the steady model's own bound
FAINT_SNR = 2.0  # under this, the floor's own scatter would pass for a signal


class View(NamedTuple):
    """Readings as one end would have had them, had the other end always held its present beam."""

    looks: Complex  # (L, N), each shortened by what the other end's beam then lost
    power: Real
    unexplained: Real  # the variance that this adds to each amplitude
    rows: Real  # the row of each numbered look that was read with that very beam; else −1


class Side:
    """One of the posteriors for a single array, and the beam that it would hold."""

    def __init__(self, end: End, noise: float | None, diversity: float | None, seed: int) -> None:
        self.end, self._seed = end, seed
        self.model = BenchModel(
            array=end.working, field_of_view=end.field_of_view, noise=noise, diversity=diversity
        )
        self._fading = Belief(self.model, PARTICLES, np.random.default_rng(seed))
        arrays = None if end.array.states.is_one_bit else ARRAYS
        self._steady = SteadyBelief(self.model, len(end.working.places), seed, arrays)
        self.is_steady = False
        self.view = View(np.empty((0, end.active.sum()), complex), *np.empty((3, 0)))
        self.believe(self._fading.sample())

    def believe(self, channels: Channels) -> None:
        """Choose the beam that loses least on these equally likely channels."""
        self.channels = channels
        self.beam: Beam
        if self.end.beams is None:
            starts = channels.waves[0, ::ASCENT_EVERY].astype(complex)
            self.beam = phases = _best_phases(self.end, channels, starts, ASCENTS)
            self.power = channels.signal * self.gains(self.end.heard([self.beam]))[0]
            fields = channels.waves[0]
            made = self.model.array.states.along(np.angle(fields))
            strongest = squares(np.vecdot(made, fields)) / len(phases)
            best = np.maximum(channels.signal * strongest, self.power)
        else:
            self.row_power = self._row_power()
            self.beam = int(np.log(self.row_power).sum(axis=1).argmax())
            self.power, best = self.row_power[self.beam], self.row_power.max(axis=0)
        self.losses_db = POWER_DB_PER_NEPER * np.log(best / self.power)

    def gains(self, looks: Complex) -> Real:
        """(L, P) what each look gets of each channel, in powers at one element."""
        return np.asarray(self.channels.receive(looks)[1], float)

    def learn(self, view: View, scatter: float | None, rise: float | None) -> None:
        """Take in a view. `scatter` is None unless the scene is steady.

        `rise` is the factor by which the field has grown with the other end's new beam: None if
        the view has only gained a reading, and 0 if what was believed says nothing of it.
        """
        looks, power = view.looks, view.power
        was_steady, self.is_steady = self.is_steady, scatter is not None and power.max() > 0
        self.view, self._steady.scatter, modes = view, scatter, self._steady.modes
        stray = 0.0 if self.end.weights_known else GUESSED_STRAY**2 * max(power.max(), 0) / 2
        modes.unexplained = view.unexplained + stray * squares(looks).sum(axis=1)
        if not self.is_steady:
            is_next = rise is None and not was_steady
            (self._fading.update if is_next else self._fading.fit)(looks, power)
        elif not was_steady or rise == 0:
            self._steady.fit(looks, power)
        elif rise is None:
            self._steady.follow(looks, power)
        else:
            old = modes.guesses
            modes.guesses = old._replace(field=rise * old.field, leak=rise * old.leak)
            self._steady.update(looks, power)
        self.believe((self._steady if self.is_steady else self._fading).sample())

    @property
    def is_faint(self) -> bool:
        """Whether even the best beam would hardly stand out of the floor."""
        snr = np.median(self.power / self.channels.floor)
        return bool(snr < FAINT_SNR or not (self.view.power > 0).any())

    def estimate(self) -> Estimate:
        """With the bound of this end alone."""
        if self.is_steady:
            found = self._steady.estimate(self.model.array.states)
        else:
            found = self._fading.estimate()
        if self.end.beams is not None:
            bound_db = float(np.quantile(self.losses_db, ROW_QUANTILE))
            found = replace(found, loss_bound_db=max(bound_db, 0.0))
        return found if self.model.noise is None else replace(found, noise=self.model.noise)

    def pointed(self, found: Estimate) -> Estimate:
        """The estimate with its direction, for all the elements."""
        end, is_sure = self.end, (found.loss_bound_db or 0) <= HALF_BEAMWIDTH_DB
        if end.weights_known:
            found = with_direction(found, self.model)
        elif is_sure and end.aims_deg is not None:  # a guessed geometry says no more than the aim
            found = replace(found, direction=self._aim(end.aims_deg), paths=())
        else:
            found = replace(found, direction_note=UNSETTLED, paths=())
        beam = end.widened(found.beam) if end.beams is None else end.weights([self.beam])[0]
        return replace(
            found,
            beam=beam / np.linalg.norm(beam),
            covariance=end.widened(end.widened(found.covariance).T).T,
            cross_term=None if found.cross_term is None else end.widened(found.cross_term),
        )

    def _aim(self, aims_deg: Real) -> Direction:
        """The row's aim. The source may be at the next aim, or at any within the beam's width."""
        power, row = np.median(self.row_power, axis=1), int(self.beam)
        gaps = np.abs(aims_deg - aims_deg[row])
        width = gaps[power >= power[row] / 2].max(axis=0)
        errors = (
            float(max(most, axis[axis > 0].min())) if axis.any() else None
            for most, axis in zip(width, gaps.T, strict=True)
        )
        azimuth, elevation = aims_deg[row].tolist()
        return Direction(azimuth, elevation, next(errors), next(errors))

    def _row_power(self) -> Real:
        """(K, P) in each channel. On a steady scene, a row's own reading outweighs the model."""
        channels, view, rng = self.channels, self.view, np.random.default_rng(self._seed)
        gains = self.gains(self.end.table)
        errors = rng.standard_normal(gains.shape)
        stray = KNOWN_STRAY if self.end.weights_known else GUESSED_STRAY * gains.max(axis=0) ** 0.5
        power = channels.signal * (np.sqrt(gains) + stray * errors) ** 2
        if self.is_steady:
            rows, floor = view.rows[view.rows >= 0].astype(int), np.median(channels.floor)
            count = np.bincount(rows, minlength=len(gains))
            total = np.bincount(rows, view.power[view.rows >= 0], len(gains))
            read = count > 0
            mean = np.maximum(total[read] / count[read] - floor, 0)[:, None]
            variance = ((self._steady.scatter or 0) * mean + floor / 2) / count[read, None]
            power[read] = (np.sqrt(mean) + np.sqrt(variance) * errors[read]) ** 2
        return np.asarray(power + 1e-9 * channels.signal)


def wide_beams(end: End, count: int, seed: int) -> list[Beam]:
    """Beams that hear all of the field of view about evenly, each with other dips."""
    waves = end.working.grid(end.field_of_view, 4, WIDE_CELLS).response
    waves = waves / np.sqrt(squares(waves).mean())
    if end.beams is not None:
        gains = squares(end.table.conj() @ waves.T)
        return list(np.argsort(-np.log(gains + PEDESTAL).sum(axis=1))[:count].tolist())
    rng, ones = np.random.default_rng(seed), np.ones(len(waves))
    channels = Channels.of_fields(waves, ones, ones, ones, ones)
    found: list[Beam] = []
    for _ in range(count):
        starts = np.exp(2j * np.pi * rng.random((WIDE_STARTS, waves.shape[1])))
        found.append(_best_phases(end, channels, starts, WIDE_ASCENTS))
        # What the beams so far hear counts as heard, so the next one fills their dips.
        gains = channels.receive(end.heard(found))[1].mean(axis=0)
        channels = replace(channels, diffuse=(gains - channels.diffuse) / 2)
    return found


def _best_phases(end: End, channels: Channels, beams: Complex, ascents: int) -> Complex:
    """The phases of least mean loss in dB, from these starts."""
    length = len(end.active) ** -0.5
    for _ in range(ascents):
        beams = length * np.exp(1j * np.angle(beams))
        received, gains = channels.receive(beams)
        gains += PEDESTAL
        best = beams[np.log(gains).sum(axis=1).argmax()]
        beams = channels.pull(received, 1 / gains) + DAMPING * len(channels.signal) * beams
    return end.widened(length * end.working.states.along(np.angle(best).astype(float)))
