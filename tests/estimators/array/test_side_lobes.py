"""Beams for a side-lobe level, judged by patterns worked out from first principles."""

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.signal import argrelmax, windows

from beambench.estimators import MeasuredResponse, grid_positions, plane_wave
from beambench.estimators.array.design import design_beam, designed
from beambench.estimators.array.measured_states import MeasuredStates
from beambench.estimators.array.model import ArrayModel
from beambench.estimators.array.sky import highest_side_lobes_db
from tests.rates import usually

LINE, SQUARE = grid_positions(1, 16), grid_positions()
STEPS = {"phase_steps": 64, "amplitudes": 10 ** (-np.arange(63) / 40)}
ANGLES = np.linspace(-90, 90, 1801)


def figures(weights, waves):
    """The angle of the peak, and the highest other maximum in dB, from the waves at ANGLES."""
    power = np.abs(waves @ weights.conj()) ** 2
    tops = np.sort(power[argrelmax(np.pad(power, 1))[0] - 1])
    return ANGLES[power.argmax()], 10 * np.log10(tops[-2] / tops[-1])


def coupled(xy, rng):
    """The waves from any azimuths, for elements of any phase that couple at -18 dB."""
    apart = np.linalg.norm(xy[:, None] - xy, axis=-1) + np.eye(len(xy))
    leaks = 0.063 / apart * np.exp(2j * np.pi * (rng.random() - apart))
    np.fill_diagonal(leaks, 1)
    leaks *= np.exp(rng.normal(0, 0.1, len(xy)) + 2j * np.pi * rng.random(len(xy)))
    return lambda az: plane_wave(xy, az, 0) @ leaks * np.sqrt(np.cos(np.radians(az)))[..., None]


def measured(waves):
    return MeasuredResponse(ANGLES[::30], 0 * ANGLES[::30], waves(ANGLES[::30]))


@pytest.mark.parametrize("level", [-20, -30])
def test_the_gain_is_that_of_the_best_linear_programme(level):
    def most_gain(edge):
        rows = np.cos(np.pi * np.outer(np.linspace(edge, 1, 200), np.arange(8) + 0.5))
        limits = np.vstack([rows, -rows]) - 10 ** (level / 20)
        half = linprog(-np.ones(8), limits, np.zeros(400), bounds=(0, 1)).x
        taper = np.append(half[::-1], half)
        valid = taper.any() and figures(taper, plane_wave(LINE, ANGLES, 0))[1] < level + 0.1
        return taper.sum() * valid

    best = max(map(most_gain, np.arange(0.13, 0.24, 0.01)))
    beam = design_beam(LINE, 20, side_lobes_db=level, **STEPS)
    peak, lobe = figures(beam, plane_wave(LINE, ANGLES, 0))
    assert peak == pytest.approx(20, abs=0.2)
    assert level - 1.5 < lobe < level
    assert -0.1 < 20 * np.log10(best / abs(4 * np.vdot(beam, plane_wave(LINE, 20, 0)))) < 0.3


def test_the_level_holds_off_the_cuts_too_and_beside_a_null():
    beam = design_beam(SQUARE, 10, 5, side_lobes_db=-22, nulls_deg=[(-50, 0)], **STEPS)
    azimuth, elevation = np.meshgrid(ANGLES[::20], ANGLES[::20])
    waves, aimed = plane_wave(SQUARE, azimuth, elevation), plane_wave(SQUARE, 10, 5)
    level = 20 * np.log10(np.abs(waves @ beam.conj() / np.vdot(beam, aimed)))
    u, v = np.angle(waves[..., [1, 4]]).transpose(2, 0, 1) / np.pi
    assert level[np.hypot(u - 0.173, v - 0.087) > 0.7].max() < -22
    assert level[45, 20] < -40


@usually(0.9, broken=0.4)
def test_coupled_elements_behind_shifters_of_270_degrees_meet_the_level(rng):
    turn, loss = np.linspace(0, np.pi, 44), np.arange(32)[:, None] / 2
    gain_db, degrees = -3 * np.sin(turn) - loss, 135 * np.cos(turn) + 1.5 * loss
    part = 10 ** (gain_db / 20) * np.exp(1j * np.radians(degrees))
    waves, aim = coupled(xy := grid_positions(2, 8), rng), rng.uniform(-30, 30)
    array = ArrayModel.of(xy, measured(waves), MeasuredStates.of(part[None]))
    beam = designed(array, (aim, 0), side_lobes_db=-25)
    assert np.abs(4 * beam.conj()[:, None] - part.ravel()).min(axis=1) == pytest.approx(0)
    peak, lobe = figures(beam, waves(ANGLES))
    assert peak == pytest.approx(aim, abs=1)
    assert lobe < -24.5


@usually(0.9, broken=0.3)
def test_a_taper_is_no_worse_for_measured_element_patterns(rng):
    waves = coupled(SQUARE, rng)
    plain, better = (
        figures(design_beam(SQUARE, 15, taper="chebwin:25", response=known, **STEPS), waves(ANGLES))
        for known in (waves(np.array(0.0)), measured(waves))
    )
    assert better[1] < plain[1] + 0.2
    assert better[0] == pytest.approx(plain[0], abs=3)


def test_a_level_far_out_of_reach_gives_what_can_be_had():
    beam = design_beam(LINE, 20, side_lobes_db=-80, **STEPS)
    assert figures(beam, plane_wave(LINE, ANGLES, 0))[1] < -38


@pytest.mark.filterwarnings("ignore:This window")
def test_the_predicted_side_lobe_is_the_highest_anywhere():
    xy, window = grid_positions(8, 8), windows.chebwin(8, 30)
    taper, squares = np.outer(window, window).ravel(), (-1.0) ** (2 * xy.sum(axis=1))
    # A chequerboard of phase errors makes a copy of the beam, tan(error) high, far off both cuts.
    beams = plane_wave(xy, 40, 30) * taper * np.exp(1j * np.radians([[0], [20]]) * squares)
    found = highest_side_lobes_db(ArrayModel(xy), beams, np.array([(40, 30)] * 2))
    assert found == pytest.approx([-30, 20 * np.log10(np.tan(np.radians(20)))], abs=0.3)
    pair = ArrayModel(grid_positions(2, 2))
    assert np.isnan(highest_side_lobes_db(pair, np.ones((1, 4)), np.zeros((1, 2))))


@pytest.mark.parametrize(
    ("xy", "options", "message"),
    [
        (LINE, {"side_lobes_db": 25}, "such as -25; not 25"),
        (LINE, {"side_lobes_db": np.nan}, "such as -25"),
        (LINE, {"side_lobes_db": -25, "taper": "hann"}, "either a taper or"),
        (grid_positions(64, 64), {"side_lobes_db": -25}, "too large"),
    ],
)
def test_what_cannot_be_designed_is_refused(xy, options, message):
    with pytest.raises(ValueError, match=message):
        design_beam(xy, 0, **options, **STEPS)


def test_a_beam_off_the_measured_plane_is_designed_on_the_guess():
    response = measured(lambda az: plane_wave(LINE, az, 0))
    beam = design_beam(LINE, 10, 30, response=response, side_lobes_db=-35, **STEPS)
    assert figures(beam, plane_wave(LINE, ANGLES, 30))[1] < -35
