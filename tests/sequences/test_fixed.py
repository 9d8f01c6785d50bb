import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from beambench.estimators import FieldOfView, grid_positions
from beambench.sequences import beam_list, random_directions, random_phases, raster

XY = grid_positions()


def take(sequence, count):
    weights, directions = [], []
    for _ in range(count):
        weights.append(sequence.ask())
        directions.append(sequence.direction_deg)
        sequence.tell(weights[-1], 1.0)
    return np.array(weights), np.array(directions)


def test_random_directions_are_uniform_in_the_field_of_view_and_point_where_they_say():
    view = FieldOfView((-10, 50), (5, 25))
    weights, directions = take(random_directions(XY, seed=4, field_of_view=view), 2000)
    assert stats.kstest(directions[:, 0], stats.uniform(-10, 60).cdf).pvalue > 1e-6
    assert stats.kstest(directions[:, 1], stats.uniform(5, 20).cdf).pvalue > 1e-6
    assert len(np.unique(directions[:, 0])) == 2000
    azimuth, elevation = np.radians(directions).T
    step_x, step_y = (np.angle(weights[:, n] / weights[:, 0]) for n in (1, 4))
    np.testing.assert_allclose(step_x, np.pi * np.sin(azimuth) * np.cos(elevation))
    np.testing.assert_allclose(step_y, np.pi * np.sin(elevation))


def test_random_phases_have_unit_norm_and_span_every_hermitian_matrix_but_the_diagonal():
    weights, _ = take(random_phases(4, seed=1), 50)
    np.testing.assert_allclose(abs(weights), 0.5)
    outer = np.einsum("li,lj->lij", weights, weights.conj()).reshape(50, -1)
    assert np.linalg.matrix_rank(outer) == 16 - 3


@given(seed=st.integers(0, 2**32), done=st.integers(0, 600))
def test_replaying_readings_leads_to_the_look_of_an_unbroken_run(seed, done):
    unbroken, _ = take(random_directions(XY, seed=seed), done + 1)
    resumed = random_directions(XY, seed=seed)
    for weights in unbroken[:-1]:
        resumed.tell(weights, np.nan)
    np.testing.assert_array_equal(resumed.ask(), unbroken[-1])


def test_a_raster_includes_both_limits_and_then_ends():
    sweep = raster(XY, step_deg=0.1, field_of_view=FieldOfView((0, 0.3), (10, 10.1)))
    _, directions = take(sweep, sweep.length)
    expected = [(az, el) for el in (10, 10.1) for az in (0, 0.1, 0.2, 0.3)]
    np.testing.assert_allclose(directions, expected)
    with pytest.raises(IndexError, match="only 8 looks"):
        sweep.ask()


def test_a_beam_list_is_played_in_order():
    beams = np.exp(1j * np.arange(900).reshape(300, 3))
    np.testing.assert_array_equal(take(beam_list(beams), 300)[0], beams)
    with pytest.raises(ValueError, match="finite weights"):
        beam_list([[1, np.nan]])


def test_a_proposal_carries_its_direction_and_a_raster_says_when_it_is_done():
    sweep = raster(grid_positions(), step_deg=90, field_of_view=FieldOfView((-45, 45), (10, 10)))
    for azimuth in (-45, 45):
        assert not sweep.done
        weights, direction_deg, serving = sweep.propose()
        assert (direction_deg, serving) == ((azimuth, 10), False)
        sweep.tell(weights, 1.0)
    assert sweep.done
    assert not sweep.has_estimate
