"""A planar array that is swept in one cut, with a steady source."""

import numpy as np
import pytest

from beambench.estimators import FieldOfView, beam_power, estimate, loss_db, plane_wave, steer
from tests.rates import usually
from tests.scenes import POSITIONS, static_covariance, steady_power

SWEPT = np.linspace(-60, 60, 25)


def swept(rng, source, looks, **known):
    channel, weights = static_covariance(plane_wave(POSITIONS, *source)), steer(POSITIONS, *looks)
    power = steady_power(rng, channel, weights, scatter_db=0.1)
    found = estimate(weights, power, positions=POSITIONS, **known)
    return found, loss_db(channel, found.beam)


@pytest.mark.parametrize("scatter_db", [None, 0.1])
@pytest.mark.parametrize("azimuth", [-33, 7])
@usually()
def test_a_view_that_is_the_cut_gives_a_tight_bound(rng, azimuth, scatter_db):
    view = FieldOfView(elevation_deg=(0, 0))
    found, loss = swept(rng, (azimuth, 0), (SWEPT, 0), field_of_view=view, scatter_db=scatter_db)
    assert loss < found.loss_bound_db < 0.5
    assert found.direction.azimuth_deg == pytest.approx(azimuth, abs=1)
    assert beam_power(found.covariance, found.beam) == pytest.approx(16, rel=0.1)
    assert found.warnings == ()


@pytest.mark.parametrize(
    ("source", "looks"), [((7, 0), (SWEPT, 0)), ((41, 10), (SWEPT, 10)), ((0, -12), (0, SWEPT))]
)
@usually(0.8)
def test_without_a_view_the_beam_stays_in_the_cut_and_has_no_bound(rng, source, looks):
    found, loss = swept(rng, source, looks)
    assert loss < 0.1
    assert found.loss_bound_db is None
    assert found.warnings[0].startswith("All looks lie in one cut")


@usually()
def test_a_second_cut_settles_the_other_angle(rng):
    cross = np.append(SWEPT, 0 * SWEPT), np.append(0 * SWEPT, SWEPT)
    found, loss = swept(rng, (10, 15), cross)
    assert loss < found.loss_bound_db < 0.5
