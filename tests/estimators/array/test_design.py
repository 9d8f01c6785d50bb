import itertools

import numpy as np
import pytest
from scipy.signal import windows

from beambench.estimators import MeasuredResponse, grid_positions, plane_wave
from beambench.estimators.array.design import best_ratio_phases, design_beam
from beambench.estimators.array.states import StateTable
from tests.rates import usually

XY = grid_positions()


def gain_db(weights, azimuth, elevation, gains=1):
    """Against 16 ideal elements in phase, from first principles."""
    az, el = np.radians([azimuth, elevation])
    wave = gains * np.exp(2j * np.pi * (XY[:, 0] * np.sin(az) * np.cos(el) + XY[:, 1] * np.sin(el)))
    return 20 * np.log10(abs(np.vdot(weights, wave)) / 4)


def test_seven_bit_phases_alone_make_a_deep_null_at_small_cost():
    weights = design_beam(XY, 20, nulls_deg=[(-23, 4)], phase_steps=128)
    assert (4 * weights) ** 128 == pytest.approx(np.ones(16))
    assert gain_db(weights, 20, 0) > -1
    assert gain_db(weights, -23, 4) < -45


@usually(0.9, broken=0.5)
def test_nulls_allow_for_the_calibration_and_for_a_dead_element(rng):
    gains = np.exp(rng.normal(0, 0.15, 16) + 2j * np.pi * rng.random(16))
    gains[5] = 0
    nulls = [(-35, 10), (50, -25)]
    weights = design_beam(XY, 5, 10, response=gains, nulls_deg=nulls, phase_steps=64)
    assert weights[5] == 0
    peak = gain_db(weights, 5, 10, gains)
    assert peak > 20 * np.log10(np.abs(gains).mean()) - 2
    assert max(gain_db(weights, *null, gains) for null in nulls) < peak - 35


def test_a_measured_response_steers_where_the_ideal_array_would_not():
    angles, errors = np.arange(-60.0, 61, 5), np.exp(1j * np.arange(16.0) ** 2)
    table = MeasuredResponse(angles, 0 * angles, plane_wave(XY, angles, 0) * errors)
    assert gain_db(design_beam(XY, 22, response=table), 22, 0, errors) == pytest.approx(0, abs=0.01)


@pytest.mark.filterwarnings("ignore:This window")
def test_a_taper_is_scipys_window_on_each_axis_and_evens_out_the_elements():
    gains = np.linspace(1, 2, 16)
    weights = design_beam(XY, 0, taper="chebwin:25", response=gains, amplitudes=None)
    window = np.outer(windows.chebwin(4, 25), windows.chebwin(4, 25)).ravel()
    assert np.abs(weights).max() == pytest.approx(0.25)
    assert weights * gains / (weights * gains).max() == pytest.approx(window)


def test_a_taper_does_not_silence_the_array_for_a_nearly_dead_element():
    gains = np.where(np.arange(16) == 5, 1e-3, 1)
    weights = design_beam(XY, 0, taper="boxcar", response=gains, amplitudes=None)
    assert gain_db(weights, 0, 0, gains) > -7


def test_amplitudes_are_those_that_the_hardware_has():
    levels = 10 ** (-np.arange(20) / 20)
    weights = design_beam(XY, 20, taper="hamming", nulls_deg=[(-40, 0)], amplitudes=levels)
    assert np.abs(4 * np.abs(weights)[:, None] - levels).min(axis=1) == pytest.approx(0)
    assert gain_db(weights, -40, 0) < gain_db(weights, 20, 0) - 35


def test_the_boresight_beam_has_no_phase():
    assert design_beam(XY, 0, phase_steps=64) == pytest.approx(np.full(16, 0.25))


@usually(0.9, broken=0.6)
def test_the_best_ratio_is_near_that_of_a_search_of_every_state(rng):
    waves = rng.normal(size=(3, 10)).view(complex)
    every = np.exp(2j * np.pi * np.array(list(itertools.product(range(8), repeat=5))) / 8)

    def ratio(beams):
        powers = np.abs(beams.conj() @ waves.T) ** 2
        return powers[..., 0] / (1 + powers[..., 1:].sum(axis=-1))

    beam = best_ratio_phases(
        waves[:1], waves[1:], 1, np.exp(1j * np.angle(waves[0])), StateTable.ideal(8)
    )
    assert ratio(beam) > 0.9 * ratio(every).max()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"taper": "hamming"}, "needs gain control"),
        ({"taper": "chebwin", "amplitudes": None}, "taper 'chebwin' cannot be made"),
        ({"taper": -np.ones(16), "amplitudes": None}, "negative"),
        ({"nulls_deg": [(0, 95)]}, "within ±90°"),
        ({"nulls_deg": [(np.nan, 0)]}, "finite"),
        ({"active": np.zeros(16, bool)}, "No element is active"),
    ],
)
def test_what_cannot_be_made_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        design_beam(XY, 20, **options)
