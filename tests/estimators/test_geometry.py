import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from beambench.estimators import (
    FieldOfView,
    beam_direction,
    beam_power,
    grid_positions,
    loss_db,
    plane_wave,
    steer,
)
from beambench.estimators.array.model import ArrayModel

SQUARE = grid_positions(4, 4)


def directions(positions, response=None, field_of_view=None):
    return ArrayModel.of(positions, response).grid(field_of_view)


def test_elements_count_along_rows():
    assert grid_positions(2, 3, 0.5).tolist() == [
        [0, 0],
        [0.5, 0],
        [1, 0],
        [0, 0.5],
        [0.5, 0.5],
        [1, 0.5],
    ]


def test_phase_leads_on_the_side_of_the_source():
    assert plane_wave(grid_positions(2, 2), 30, 0) == pytest.approx([1, 1j, 1, 1j])
    assert plane_wave(grid_positions(2, 2), 0, -30) == pytest.approx([1, 1, -1j, -1j])


@given(st.floats(-60, 60), st.floats(-60, 60), st.integers(0, 99))
def test_a_steered_beam_points_where_it_was_steered(azimuth, elevation, seed):
    gains = np.exp(2j * np.pi * np.random.default_rng(seed).random(16))
    beam = steer(SQUARE, azimuth, elevation, gains)
    assert np.linalg.norm(beam) == pytest.approx(1)
    assert beam_direction(beam, SQUARE, gains) == pytest.approx((azimuth, elevation), abs=0.1)


def test_a_line_array_reports_no_elevation():
    line = grid_positions(1, 8)
    assert beam_direction(steer(line, -25, 0), line) == pytest.approx((-25, 0), abs=0.1)


def test_power_and_loss():
    channel = np.array([1, 1j])
    covariance = np.outer(channel, channel.conj())
    assert beam_power(covariance, np.array([[1, 1j], [1, -1j], [1, 0]])) == pytest.approx([4, 0, 1])
    assert loss_db(covariance, np.array([1, 0j])) == pytest.approx(3.0103, abs=1e-4)


@pytest.mark.parametrize("limits", [(10, -10), (-200, 0), (0, np.nan)])
def test_a_field_of_view_checks_its_limits(limits):
    with pytest.raises(ValueError, match="azimuth_deg"):
        FieldOfView(azimuth_deg=limits)


@given(st.floats(-180, 180), st.floats(-90, 90))
def test_some_candidate_is_close_to_every_direction(azimuth, elevation):
    match = np.abs(directions(SQUARE).response @ plane_wave(SQUARE, azimuth, elevation).conj()) / 16
    assert match.max() > 0.97


def test_candidates_keep_to_the_field_of_view():
    grid = directions(SQUARE, field_of_view=FieldOfView((10, 50), (5, 5)))
    assert 10 < grid.azimuth_deg.min() < 13
    assert 46 < grid.azimuth_deg.max() < 50
    assert grid.elevation_deg == pytest.approx(5)
    assert grid.prior @ grid.azimuth_deg == pytest.approx(30, abs=0.1)


def test_a_line_array_has_one_row_of_candidates():
    assert not directions(grid_positions(1, 8)).elevation_deg.any()
    assert not directions(grid_positions(8, 1)).azimuth_deg.any()
