from dataclasses import replace

import numpy as np
import pytest

from beambench.estimators import (
    FieldOfView,
    estimate,
    grid_positions,
    learn_response,
    loss_db,
    steer,
)
from beambench.estimators.array.model import ArrayModel
from beambench.estimators.calibration.learning import checked_sweeps, left_out_verdict
from tests.estimators.calibration.real_array import RealArray
from tests.rates import usually

LINE = grid_positions(1, 16)


def learnt(array, rng, scenes=80):
    power = np.array([array.sweep(rng)[1] for _ in range(scenes)])
    power[rng.random(power.shape) < 0.15] = np.nan
    return learn_response(array.codebook, power, positions=array.positions)


@pytest.fixture(scope="module")
def raw():
    """An array with any phases, learnt from scenes whose directions are not known."""
    rng = np.random.default_rng(1)
    array = RealArray(rng, LINE, phase_deg=180)
    return array, learnt(array, rng)


def answer(rng, array, response, count, codebook=None, **scene):
    """The loss and the estimate, from so many looks at a new scene."""
    weights = rng.permutation(array.codebook if codebook is None else codebook)[:count]
    channel, power = array.sweep(rng, looks=weights, **scene)
    found = estimate(weights, power, positions=array.positions, response=response)
    return loss_db(np.outer(channel, channel.conj()), found.beam), found


@usually(0.85, broken=0.65)
def test_a_raw_array_is_aligned_from_six_looks_with_a_true_bound(rng, raw):
    loss, found = answer(rng, *raw, 6)
    assert loss < min(0.2, found.loss_bound_db)


@usually(0.6, broken=0.3)
def test_six_looks_give_a_tight_bound(rng, raw):
    _, found = answer(rng, *raw, 6)
    assert found.loss_bound_db < 0.5
    assert not raw[1].anchored


@usually(0.85, broken=0.65)
def test_few_looks_get_a_wide_bound_that_still_holds(rng, raw):
    loss, found = answer(rng, *raw, 2)
    assert max(loss, 3) <= found.loss_bound_db


@usually(0.8, broken=0.4)
def test_it_serves_looks_that_it_never_saw(rng, raw):
    loss, _ = answer(rng, *raw, 10, RealArray(rng, LINE, looks=10).codebook)
    assert loss < 0.1


@usually(0.7, broken=0.3)
def test_a_strong_reflection_is_gathered_too(rng, raw):
    loss, _ = answer(rng, *raw, 32, reflection_db=-3)
    assert loss < 0.5  # the first path alone loses 1.8 dB


@usually(0.7, broken=0.3)
def test_a_scene_outside_what_was_learnt_is_still_found(rng, raw):
    loss, _ = answer(rng, *raw, 16, azimuth_deg=(58, 70))
    assert loss < 0.5


@usually(0.85)
def test_known_directions_fix_the_response_and_the_angles(rng):
    array, angles = RealArray(rng, phase_deg=180, looks=40), rng.uniform(-10, 50, (2, 60))
    power = [array.read(rng, array.codebook, channel) for channel in array.response(*angles)]
    angles[:, ::2] = np.nan
    response = learn_response(
        array.codebook,
        power,
        positions=array.positions,
        azimuth_deg=angles[0],
        elevation_deg=angles[1],
    )
    truth, found = array.response(31, 12), ArrayModel.of(array.positions, response).at(31, 12)
    assert loss_db(np.outer(truth, truth.conj()), found / np.linalg.norm(found)) < 0.06
    power = array.read(rng, array.codebook[:12], truth)
    result = estimate(array.codebook[:12], power, response=response)
    assert response.anchored
    assert (result.paths[0].azimuth_deg, result.paths[0].elevation_deg) == pytest.approx(
        (31, 12), abs=1.5
    )
    assert np.trace(result.covariance).real == pytest.approx(np.vdot(truth, truth).real, rel=0.1)


@usually(0.85)
def test_scenes_need_not_share_their_looks(rng):
    array = RealArray(rng, LINE, phase_deg=30, looks=600)
    power = np.array([array.sweep(rng)[1] for _ in range(20)])
    power[np.arange(20)[:, None] != np.arange(600) % 20] = np.nan
    response = learn_response(array.codebook, power, positions=LINE)
    loss, _ = answer(rng, array, response, 12)
    assert loss < 0.15


def test_an_element_that_no_look_used_is_left_out_of_the_beam():
    rng = np.random.default_rng(8)
    array = RealArray(rng, LINE)
    array.codebook[:, 3] = 0
    _, found = answer(rng, array, learnt(array, rng, 30), 12)
    assert abs(found.beam[3]) < 1e-9


@usually(0.7)
def test_pencil_beams_on_a_raw_array_claim_no_more_than_they_show(rng):
    array = RealArray(rng, LINE, phase_deg=180)
    array.codebook = steer(LINE, np.linspace(-60, 60, 48), 0)
    response = learnt(array, rng, 40)
    assert not response.anchored
    assert response.other_look_error > 0.5


@usually(0.8)
def test_the_verdict_shows_a_gain_only_where_there_is_one(rng):
    real, ideal = RealArray(rng, LINE), RealArray(rng, LINE)
    ideal.mixing, ideal.state_errors = np.eye(16), np.ones((16, 16))
    verdicts = []
    for array in (real, ideal):
        power = [array.sweep(rng)[1] for _ in range(60)]
        verdicts.append(
            left_out_verdict(checked_sweeps(array.codebook, power, LINE, None, None, None))
        )
    assert verdicts[0].nominal_db > 2 > 0.7 > verdicts[0].learnt_db
    assert verdicts[1].learnt_db == pytest.approx(verdicts[1].nominal_db, rel=0.15)


def test_a_field_of_view_binds_the_path(raw):
    array, response = raw
    power = array.sweep(np.random.default_rng(7))[1]
    view = FieldOfView((5, 15), (-90, 90))
    found = estimate(
        array.codebook[:2], power[:2], response=replace(response, anchored=True), field_of_view=view
    )
    assert all(4.5 < path.azimuth_deg < 15.5 for path in found.paths)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"power": np.ones(20)}, r"shape \(scenes, 20\)"),
        ({"power": np.full((9, 20), -60.0)}, "not dBm"),
        ({"power": np.full((9, 20), np.inf)}, "infinity"),
        ({"power": np.full((9, 20), np.nan)}, "at least 5 scenes"),
        ({"positions": np.zeros((16, 2))}, "different positions"),
        ({"azimuth_deg": np.zeros(3)}, r"azimuth_deg must have shape \(9\)"),
        ({"azimuth_deg": np.full(9, 120)}, "within ±90°"),
    ],
)
def test_bad_input_is_named(changes, message):
    good = {"weights": np.ones((20, 16)), "power": np.ones((9, 20)), "positions": LINE}
    with pytest.raises(ValueError, match=message):
        learn_response(**good | changes)
