"""The simple answers, one plane wave or the strongest look, and when they beat a richer model.

A rich model of a real array is often precise and wrong: it explains side lobes that are not the
ideal ones by paths that are not there. So the two compete on looks left out of both fits.
"""

from dataclasses import replace

import numpy as np

from ..array.arrival import coherence, lies_outside_view
from ..geometry import Complex, Real, squares
from ..problem import Problem
from ..result import Estimate
from .direction import HALF_BEAMWIDTH_DB, with_direction
from .one_path import OnePath, fit_one_path
from .readings import Readings
from .scoring import DECISIVE, Scored, rms_error_db

# These five were set on every second scene of the `pencil_sweeps` benchmark, and on simulations.
# Giving the richer model more cases suits the simulations, and giving it fewer suits the data.
LONE_PATH_COHERENCE = 0.97  # with this, the richer model says what the simple one does, more finely
FADING_VARIANCE = 0.15  # of the strong looks' log powers about the fit; steady ones stay under it
SAME_BEAM_DB = 1.0  # beams no further apart agree
AS_GOOD_DB = 0.3  # a look this near to the plane wave's beam has the merit of having been measured
LUCKY_FADE_DB = 2.0  # the strongest of many faded looks reads about this much too high
# A lobe is too narrow if its flanks, where the gain should be between these, read under this share
# of what they should. Derived: an array twice as wide gives about that, and fading gives more.
FLANK_GAINS, FLANK_SHARE, FLANK_LOOKS = (0.45, 0.75), 0.25, 4

TOO_NARROW = (
    "The lobe in the readings is narrower than an array of this size can make, so the array is "
    "larger than was stated, and no bound is given. Check its rows, columns and spacing."
)


def one_path(problem: Problem) -> Estimate:
    """The method of that name."""
    readings = Readings.of(problem)
    return simple_estimate(problem, readings, fit_one_path(problem, readings))


def simple_answer(
    problem: Problem, readings: Readings, paths: Scored, rich: Estimate, predicted: Real
) -> Estimate | None:
    """The better simple answer, or None if the richer model has earned its place.

    Args:
        paths: the fit of several fading paths, which shows how the readings scatter.
        rich: the richer model's answer.
        predicted: its prediction of each look, from a fit without that look.
    """
    simple = fit_one_path(problem, readings)
    if _too_narrow(readings, simple):
        return simple_estimate(problem, readings, simple)
    if coherence(rich.covariance, simple.beam) > LONE_PATH_COHERENCE:
        return None
    lead = _lead(readings, predicted, simple)
    agree = _apart_db(rich.beam, simple.beam) < SAME_BEAM_DB
    look, fades = readings.weights[readings.power.argmax()], _fades(readings, paths)
    is_better = _strongest_is_better(look, readings, simple, fades)
    if is_better and not lies_outside_view(look, problem.array, problem.field_of_view):
        return simple_estimate(problem, readings, simple, look)
    if fades:
        wins = lead > (-DECISIVE if agree else DECISIVE)
    else:
        wins = lead > DECISIVE and (agree or rich.method != "angular_ml")
    return None if wins else simple_estimate(problem, readings, simple)


def _strongest_is_better(
    look: Complex, readings: Readings, simple: OnePath, fades: bool | None
) -> bool:
    """A steady reading is true of its own beam, so one above the plane wave's peak is believed."""
    excess_db = 10 * np.log10(readings.power.max() / simple.peak)
    apart_db = _apart_db(look, simple.beam)
    if apart_db > HALF_BEAMWIDTH_DB:  # a path of its own
        return bool(excess_db > (LUCKY_FADE_DB if fades else 0))
    return not fades and bool(apart_db < AS_GOOD_DB or (fades is not None and excess_db > 0))


def simple_estimate(
    problem: Problem, readings: Readings, simple: OnePath, look: Complex | None = None
) -> Estimate:
    """The plane wave as an estimate, or else one `look` with the plane wave's direction."""
    narrow = _too_narrow(readings, simple)
    beam = simple.beam if look is None else look / np.linalg.norm(look)
    found = Estimate(
        simple.covariance(beam),
        simple.beam,
        "one_path" if look is None else "strongest",
        simple.noise,
        paths=(simple.path,),
        loss_bound_db=None if narrow else simple.pointing_loss_db(beam) + simple.stray_db,
        held_out_error_db=rms_error_db(readings, simple.held_out),
        warnings=(TOO_NARROW,) if narrow else (),
    )
    if look is not None and _apart_db(beam, simple.beam) > HALF_BEAMWIDTH_DB:  # in another lobe
        return with_direction(replace(found, beam=beam, paths=()), problem, simple)
    return replace(
        with_direction(found, problem, simple, simple.covariance(simple.beam)), beam=beam
    )


def _too_narrow(readings: Readings, simple: OnePath) -> bool:
    gains = squares(readings.weights @ simple.beam.conj())
    flank = (gains > FLANK_GAINS[0]) & (gains < FLANK_GAINS[1])
    if flank.sum() < FLANK_LOOKS or gains.max() < FLANK_GAINS[1]:
        return False
    above = readings.power - np.quantile(readings.power, 0.25)
    peak = above[gains >= FLANK_GAINS[1]].max()
    stands_out = peak > 2 * above[gains < FLANK_GAINS[0]].max(initial=0)
    return bool(stands_out and np.quantile(above[flank] / gains[flank], 0.75) < FLANK_SHARE * peak)


def _lead(readings: Readings, predicted: Real, simple: OnePath) -> float:
    """How much better the richer model predicts left-out looks, as a difference in score."""
    both = np.isfinite(predicted) & np.isfinite(simple.held_out)
    rich, plain = (
        np.sum(np.log(readings.power[both] / each[both]) ** 2) + 1e-9
        for each in (predicted, simple.held_out)
    )
    return float(simple.independent_looks * np.log(plain / rich))


def _fades(readings: Readings, paths: Scored) -> bool | None:
    """None if the looks are too few to tell."""
    if not np.isfinite(paths.scatter):
        return None
    ratios, spare = readings.ratios(paths.fit), len(readings) - paths.fit.parameters
    variance = np.average(np.log(ratios) ** 2, weights=readings.power / ratios)
    return bool(variance * len(readings) / spare > FADING_VARIANCE)


def _apart_db(one: Complex, other: Complex) -> float:
    likeness = abs(np.vdot(one, other)) ** 2 / (squares(one).sum() * squares(other).sum() + 1e-30)
    return float(-10 * np.log10(likeness + 1e-30))
