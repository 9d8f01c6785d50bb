"""A direction is given with its uncertainty and its aliases, or not at all."""

from dataclasses import replace

import numpy as np
import pytest

from beambench.estimators import Estimate, FieldOfView, estimate, grid_positions, plane_wave
from beambench.estimators.array.model import ArrayModel
from beambench.estimators.array.response import MeasuredResponse
from beambench.estimators.likelihood.direction import with_direction
from beambench.estimators.problem import BenchModel
from beambench.estimators.result import leading_modes
from tests.rates import usually
from tests.scenes import POSITIONS, random_phases, static_covariance, steady_power


def judged(field, positions=POSITIONS, bound_db=0.02, **model):
    """What is made of a channel that is known almost exactly."""
    beam = field / np.linalg.norm(field)
    found = Estimate(static_covariance(field), beam, "auto", 0.0, loss_bound_db=bound_db)
    return with_direction(
        found, BenchModel(array=ArrayModel.of(positions, model.pop("response", None)), **model)
    )


@pytest.mark.parametrize("shape", [(1, 8), (4, 4), (8, 8)])
@usually(0.98, broken=0.94)
def test_arbitrary_phases_seldom_pass_for_a_direction(rng, shape):
    positions = grid_positions(*shape)
    found = judged(random_phases(rng, 1, len(positions))[0], positions)
    assert found.direction is None
    assert "Calibrate" in found.direction_note


@pytest.mark.parametrize("error_deg", [10, 30])
def test_the_uncertainty_covers_the_tilt_that_element_errors_give(error_deg):
    rng, ratios = np.random.default_rng(1), []
    for truth in rng.uniform(-40, 40, (400, 2)):
        errors = np.exp(1j * np.radians(rng.normal(0, error_deg, 16)))
        aim = judged(plane_wave(POSITIONS, *truth) * errors).direction
        off = np.abs(truth - (aim.azimuth_deg, aim.elevation_deg))
        ratios += list(off / (aim.azimuth_error_deg, aim.elevation_error_deg))
    assert np.mean(np.array(ratios) < 1) > 0.87  # at 30° it is 0.91, with a standard error of 0.01
    assert np.median(ratios) > 0.15


def test_grating_lobes_are_listed_and_a_field_of_view_settles_them():
    wide = grid_positions(4, 4, 0.7)
    alias_deg = np.degrees(np.arcsin(np.sin(np.radians(35)) - 1 / 0.7))
    found = judged(plane_wave(wide, alias_deg, 0), wide)
    assert found.direction.azimuth_deg == pytest.approx(35, abs=0.1)
    assert found.direction.aliases == (pytest.approx((alias_deg, 0), abs=0.1),)
    assert "field of view" in found.direction_note
    settled = judged(plane_wave(wide, alias_deg, 0), wide, field_of_view=FieldOfView((-70, 0)))
    assert settled.direction.azimuth_deg == pytest.approx(alias_deg, abs=0.1)
    assert (settled.direction.aliases, settled.direction_note) == ((), "")


def test_the_opposite_edge_is_an_alias_only_while_the_beam_is_in_doubt():
    wave = plane_wave(POSITIONS, 70, 0)
    assert judged(wave).direction.aliases == ()
    assert judged(wave, bound_db=0.5).direction.aliases[0][0] < -85


def test_the_other_lobes_of_a_ragged_beam_are_no_aliases():
    wave = plane_wave(POSITIONS, 40, 20)
    beam = wave + 0.9 * plane_wave(POSITIONS, -10, -10)
    found = Estimate(static_covariance(wave), beam / np.linalg.norm(beam), "auto", 0.0)
    aim = with_direction(replace(found, loss_bound_db=2.8), BenchModel(array=ArrayModel(POSITIONS)))
    assert aim.direction.aliases == ()
    assert aim.direction.azimuth_deg == pytest.approx(40, abs=5)


def test_a_line_array_gives_no_uncertainty_for_the_angle_that_it_cannot_tell():
    line = grid_positions(1, 8)
    aim = judged(plane_wave(line, 20, 0), line).direction
    assert (aim.azimuth_error_deg < 2, aim.elevation_error_deg) == (True, None)
    level = judged(plane_wave(POSITIONS, 20, 0), field_of_view=FieldOfView(elevation_deg=(0, 0)))
    assert level.direction.elevation_error_deg is None


def test_a_response_measured_in_one_cut_gives_no_uncertainty_for_the_other_angle():
    azimuth = np.arange(-60.0, 61)
    cut = MeasuredResponse(azimuth, 0 * azimuth, plane_wave(POSITIONS, azimuth, 0))
    aim = judged(plane_wave(POSITIONS, 20, 0), response=cut).direction
    assert (aim.azimuth_error_deg < 3, aim.elevation_error_deg) == (True, None)


def test_dead_elements_cost_no_direction_and_a_wide_bound_does():
    wave = plane_wave(POSITIONS, 20, -10)
    assert judged(wave * (np.arange(16) % 3 > 0)).direction.azimuth_deg == pytest.approx(20, abs=1)
    assert judged(wave, bound_db=6).direction is None


@usually()
def test_a_calibration_gives_an_uncalibrated_array_its_direction_back(rng):
    gains, weights = 4 * random_phases(rng, 1)[0], random_phases(rng, 80)
    power = steady_power(rng, static_covariance(gains * plane_wave(POSITIONS, 20, -10)), weights)
    raw, known = (
        estimate(weights, power, positions=POSITIONS, response=each) for each in (None, gains)
    )
    assert (raw.direction, raw.paths) == (None, ())
    assert known.direction.azimuth_deg == pytest.approx(20, abs=1)


def test_a_large_arrays_leading_modes_are_found_without_the_rest():
    waves = plane_wave(grid_positions(24, 24), [10, -30, 50], [0, 20, -5])
    covariance = (waves.T * [3, 2, 1]) @ waves.conj() + 5 * np.eye(576)
    values, vectors = leading_modes(covariance, 3)
    assert values == pytest.approx(576 * np.array([3, 2, 1]) + 5, rel=1e-3)
    assert np.abs(np.vecdot(vectors.T, waves)) == pytest.approx([24] * 3, rel=1e-3)
