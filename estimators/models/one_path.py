"""One plane wave over a flat floor: the rough model of pencil beams that others have to beat.

A rich model of a real array is often precise and wrong. It explains side lobes that are not the
ideal ones by paths that are not there.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..array.arrival import lies_outside_view
from ..array.directions import Directions
from ..bound import Draws
from ..geometry import Complex, Real, squares
from ..likelihood.direction import HALF_BEAMWIDTH_DB, with_direction
from ..likelihood.plane_wave import PER_BEAMWIDTH, PlaneWave, fit_plane_wave
from ..problem import Problem
from ..result import Estimate
from .base import Mask, Model

# A look this near to the plane wave's beam has the merit of having been measured. Tuned on
# `pencil_sweeps`: more suits the real arrays there, and less suits simulated ones.
AS_GOOD_DB = 0.3
# A lobe is too narrow if its flanks, where the gain should be between these, read under this share
# of what they should. Derived: an array twice as wide gives about that, and fading gives more.
FLANK_GAINS, FLANK_SHARE, FLANK_LOOKS = (0.45, 0.75), 0.25, 4

TOO_NARROW = (
    "The lobe in the readings is narrower than an array of this size can make, so the array is "
    "larger than was stated, and no bound is given. Check its rows, columns and spacing."
)


def one_path(problem: Problem) -> Estimate:
    """The method of that name, which always gives the plane wave's own beam."""
    model = OnePath(replace(problem, steady=False))
    return model.pointed(model.answer())


class OnePath(Model):
    """Unless the readings fade, the strongest look may stand in for the plane wave's beam."""

    name = "one_path"

    def applies(self) -> bool:
        if not self.has_small_geometry:
            return self.problem.array.has_geometry
        return self.problem.is_unrepeated and not self.has_diffuse_looks()

    def answers_alone(self) -> bool:
        return self._is_too_narrow

    def predict(self, known: Mask, wanted: Mask) -> Real:
        wave = fit_plane_wave(self.problem, self.readings[known], self._grid)
        return wave.expected(self.readings.weights[wanted])

    def fit(self) -> Estimate:
        wave, look = self._wave, self._strongest()
        beam, name = (wave.beam, self.name) if look is None else (look, "strongest")
        found = Estimate(wave.covariance(beam), beam, name, wave.noise, paths=(wave.path,))
        return replace(found, warnings=(TOO_NARROW,)) if self._is_too_narrow else found

    def draw(self) -> Draws | None:
        if self._is_too_narrow:
            return None
        return replace(self._wave.draws, stray=self._wave.stray_share)

    def pointed(self, found: Estimate) -> Estimate:
        wave = self._wave
        if _apart_db(found.beam, wave.beam) > HALF_BEAMWIDTH_DB:  # in another lobe
            return with_direction(replace(found, paths=()), self.problem, wave)
        own = replace(found, beam=wave.beam)
        own = with_direction(own, self.problem, wave, wave.covariance(wave.beam))
        return replace(own, beam=found.beam)

    @cached_property
    def _grid(self) -> Directions:
        return self.grid(PER_BEAMWIDTH)

    @cached_property
    def _wave(self) -> PlaneWave:
        return fit_plane_wave(self.problem, self.readings, self._grid)

    @cached_property
    def _is_too_narrow(self) -> bool:
        """Whether the readings' lobe is narrower than the array, as it is described, can make."""
        gains, power = squares(self.readings.weights @ self._wave.beam.conj()), self.readings.power
        flank = (gains > FLANK_GAINS[0]) & (gains < FLANK_GAINS[1])
        if flank.sum() < FLANK_LOOKS or gains.max() < FLANK_GAINS[1]:
            return False
        above = power - np.quantile(power, 0.25)
        peak = above[gains >= FLANK_GAINS[1]].max()
        stands_out = peak > 2 * above[gains < FLANK_GAINS[0]].max(initial=0)
        is_steep = np.quantile(above[flank] / gains[flank], 0.75) < FLANK_SHARE * peak
        return bool(stands_out and is_steep)

    def _strongest(self) -> Complex | None:
        """A steady reading is true of its own beam, so one above the wave's peak is believed."""
        problem, wave, power = self.problem, self._wave, self.readings.power
        look = self.readings.weights[power.argmax()]
        if problem.steady is False or not look.any():
            return None
        is_as_good = _apart_db(look, wave.beam) < AS_GOOD_DB or power.max() > wave.peak
        if not is_as_good or lies_outside_view(look, problem.array, problem.field_of_view):
            return None
        return np.asarray(look / np.linalg.norm(look))


def _apart_db(one: Complex, other: Complex) -> float:
    likeness = abs(np.vdot(one, other)) ** 2 / (squares(one).sum() * squares(other).sum() + 1e-30)
    return float(-10 * np.log10(likeness + 1e-30))
