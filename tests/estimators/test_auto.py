"""`angular_ml`, and what `auto` chooses and says."""

import numpy as np
import pytest

from beambench.estimators import (
    FieldOfView,
    MeasuredResponse,
    beam_power,
    estimate,
    grid_positions,
    loss_db,
    plane_wave,
    steer,
)
from tests.benchmarks.common import CHANNELS
from tests.rates import usually
from tests.scenes import (
    POSITIONS,
    draw_covariance,
    faded_power,
    fading_trial,
    paths_covariance,
    random_phases,
    static_covariance,
    steady_power,
    steered_looks,
)

geometric = pytest.mark.parametrize("method", ["angular_ml", "auto"])
REFERENCE = {"noise": 0.1, "diversity": 4, "positions": POSITIONS}
LINE = grid_positions(1, 32)


@pytest.fixture
def rng():
    return np.random.default_rng(7)


def said(result):
    return " ".join(result.warnings)


def scrambled(rng, elements=16):
    return np.exp(2j * np.pi * rng.random(elements))


@usually()
def test_angular_ml_reports_the_paths(rng):
    paths = [(-33, 12, 1.0), (41, -20, 0.3)]
    weights = steered_looks(rng, 300)
    power = 1e-9 * faded_power(rng, paths_covariance(*paths), weights, diversity=200)
    found = estimate(weights, power, "angular_ml", positions=POSITIONS).paths
    for path, (azimuth, elevation, level) in zip(found[:2], paths, strict=True):
        assert (path.azimuth_deg, path.elevation_deg) == pytest.approx((azimuth, elevation), abs=1)
        assert path.power * 1e9 == pytest.approx(level, rel=0.1)


@geometric
def test_calibrated_gains_restore_the_geometry(rng, method):
    gains = scrambled(rng) * rng.uniform(0.5, 1.5, 16)
    truth, weights = (
        static_covariance(gains * plane_wave(POSITIONS, 20, -10)),
        random_phases(rng, 30),
    )
    power = steady_power(rng, truth, weights)
    result = estimate(weights, power, method, positions=POSITIONS, response=gains)
    assert loss_db(truth, result.beam) < 0.1
    assert result.paths[0].azimuth_deg == pytest.approx(20, abs=2)


@geometric
def test_a_measured_response_stands_in_for_positions(rng, method):
    azimuth = np.arange(-180.0, 180, 2)
    ring = np.exp(6j * np.cos(np.radians(azimuth[:, None] - 22.5 * np.arange(16))))
    truth, weights = static_covariance(ring[azimuth == 140][0]), random_phases(rng, 30)
    table = MeasuredResponse(azimuth, 0 * azimuth, ring)
    result = estimate(weights, steady_power(rng, truth, weights), method, response=table)
    assert loss_db(truth, result.beam) < 0.1
    assert result.paths[0].azimuth_deg == pytest.approx(140, abs=2)


def test_the_field_of_view_tells_grating_lobes_apart(rng):
    sparse = grid_positions(1, 8, 1.0)
    weights = random_phases(rng, 40, 8)
    power = steady_power(rng, paths_covariance((40, 0, 1), positions=sparse), weights)
    for limits, azimuth in (((0, 60), 40), ((-60, 0), -20.9)):
        result = estimate(
            weights, power, "angular_ml", positions=sparse, field_of_view=FieldOfView(limits)
        )
        assert result.paths[0].azimuth_deg == pytest.approx(azimuth, abs=0.5)


@geometric
@usually(0.8)
def test_a_few_outliers_are_left_out(rng, method):
    truth, weights = paths_covariance((10, 20, 1)), steered_looks(rng, 100)
    power = faded_power(rng, truth, weights)
    power[np.argsort(power)[[5, 30, 60]]] = 200
    result = estimate(weights, power, method, **REFERENCE)
    assert loss_db(truth, result.beam) < 0.1
    assert loss_db(truth, estimate(weights, power, "exact_ml", **REFERENCE).beam) > 3
    assert method != "auto" or "3 of 100 readings" in said(result)


@usually()
def test_looks_below_the_floor_are_evidence(rng):
    losses = []
    for azimuth in np.linspace(-50, 50, 10):
        truth, weights = paths_covariance((azimuth, 10, 1)), steered_looks(rng, 70)
        power = faded_power(rng, truth, weights)
        weak = power < 1
        power[weak] = np.nan
        results = (
            estimate(weights, power, "angular_ml", below_floor=mask, **REFERENCE)
            for mask in (weak, None)
        )
        losses.append([loss_db(truth, result.beam) for result in results])
    flagged, unflagged = np.mean(losses, axis=0)
    assert flagged < unflagged / 2


def test_ordinary_runs_raise_no_alarm(rng):
    trials = [fading_trial(rng, CHANNELS["NYC"], 100) for _ in range(20)]
    results = [estimate(weights, power, **REFERENCE) for _, weights, power in trials]
    assert sum(not result.warnings for result in results) >= 16  # 1.6 % of such runs warn
    # The mean of four fading readings scatters by 2.4 dB, which no fit can predict.
    assert 2.3 < np.mean([result.held_out_error_db for result in results]) < 3.1


@usually(0.8)
def test_few_fading_looks_get_a_good_beam_and_a_bound(rng):
    truth, weights = paths_covariance((30, 0, 1)), steered_looks(rng, 30)
    result = estimate(weights, faded_power(rng, truth, weights), **REFERENCE)
    assert result.method == "auto"
    assert loss_db(truth, result.beam) < 0.5
    assert 0 < result.loss_bound_db < 2


@pytest.mark.parametrize("positions", [POSITIONS, None])
@pytest.mark.parametrize("outliers", [0, 3])
@usually(0.65)
def test_an_uncalibrated_array_is_fitted_without_its_geometry(rng, positions, outliers):
    truth, weights = static_covariance(scrambled(rng)), random_phases(rng, 100)
    power = steady_power(rng, truth, weights)
    power[:outliers] *= 30
    result = estimate(weights, power, positions=positions)
    assert loss_db(truth, result.beam) < 0.02
    assert 0.15 < result.held_out_error_db < 0.6
    assert len(result.warnings) == bool(outliers)


@usually()
def test_an_uncalibrated_array_on_a_fading_channel_is_too(rng):
    truth, weights = static_covariance(scrambled(rng)), random_phases(rng, 300)
    result = estimate(weights, faded_power(rng, truth, weights), **REFERENCE)
    assert loss_db(truth, result.beam) < 0.3


@usually(0.7, broken=0.4)
def test_coherent_paths_beat_fading_ones_on_a_static_scene(rng):
    waves = plane_wave(LINE, rng.uniform(-60, 60, 2), 0)
    truth = static_covariance(
        (waves[0] + 0.7 * scrambled(rng, 1) * waves[1]) * np.exp(0.2j * rng.normal(size=32))
    )
    weights = random_phases(rng, 36, 32)
    power = steady_power(rng, truth, weights)
    coherent, fading = (
        estimate(weights, power, each, positions=LINE) for each in ("auto", "angular_ml")
    )
    assert loss_db(truth, coherent.beam) < 1 < loss_db(truth, fading.beam)
    assert loss_db(truth, coherent.beam) <= coherent.loss_bound_db


@pytest.mark.parametrize("cause", ["nulls", "drop-outs"])
@usually(0.85, broken=0.6)
def test_gaps_in_a_static_scene_may_be_nulls_or_drop_outs(rng, cause):
    truth = paths_covariance((rng.uniform(-45, 45), 0, 1), positions=LINE)
    weights = random_phases(rng, 20, 32)
    power = steady_power(rng, truth, weights, 0.05, 0.5)
    power[np.argsort(power)[:5] if cause == "nulls" else slice(5)] = np.nan
    assert loss_db(truth, estimate(weights, power, positions=LINE).beam) < 1


@usually()
def test_real_weights_predict_new_looks_and_say_what_is_hidden(rng):
    truth = static_covariance(rng.normal(size=24).view(complex))
    weights, others = rng.choice([-1.0, 1.0], (2, 150, 12)) / np.sqrt(12)
    result = estimate(weights, steady_power(rng, truth, weights, 0.1))
    predicted = beam_power(result.covariance, others) + result.noise
    assert np.std(10 * np.log10(predicted / (beam_power(truth, others) + 0.1))) < 0.3
    assert "all real" in said(result)


@usually(0.8)
def test_steered_looks_on_an_uncalibrated_array_ask_for_random_phases(rng):
    truth = static_covariance(np.exp(0.7j * rng.normal(size=16)))
    weights = steered_looks(rng, 100)
    result = estimate(weights, steady_power(rng, truth, weights), positions=POSITIONS)
    assert "random phases" in said(result)


@usually()
def test_too_few_looks_are_pointed_out(rng):
    _, weights, power = fading_trial(rng, CHANNELS["NYC"], 20)
    assert "at least 60" in said(estimate(weights, power))
    assert "in doubt" in said(estimate(weights[:2], power[:2], **REFERENCE))


@usually(0.8)
def test_a_source_that_is_off_is_pointed_out(rng):
    result = estimate(steered_looks(rng, 100), rng.gamma(4, 0.025, 100), **REFERENCE)
    assert "source is on" in said(result)


@usually()
def test_a_single_cut_is_enough_only_if_the_source_is_known_to_lie_on_it(rng):
    weights = steer(POSITIONS, np.linspace(-80, 80, 70), 0)
    power = faded_power(rng, paths_covariance((20, 0, 1)), weights)
    assert "only 4 of the array's 16" in said(estimate(weights, power, **REFERENCE))
    level = FieldOfView(elevation_deg=(0, 0))
    assert not estimate(weights, power, field_of_view=level, **REFERENCE).warnings


def steady_trial(rng):
    """The loss and the bound of 50 looks, of either kind, on an array with errors up to 25°."""
    phase_deg, draw_looks = rng.choice([0, 10, 25]), rng.choice([steered_looks, random_phases])
    truth = draw_covariance(rng, CHANNELS["single path"], phase_deg / 25, phase_deg)
    weights = draw_looks(rng, 50)
    power = steady_power(rng, truth, weights)
    result = estimate(weights, power, positions=POSITIONS, scatter_db=0.2)
    return loss_db(truth, result.beam), result.loss_bound_db


@usually(0.9, broken=0.75)
def test_bounds_on_steady_readings_hold(rng):
    loss, bound = steady_trial(rng)
    assert loss <= bound


@usually(0.6, broken=0.3)
def test_bounds_on_steady_readings_are_tight(rng):
    _, bound = steady_trial(rng)
    assert bound < 0.4


def steered_trial(rng):
    """The loss and the result of 50 steered looks, on an array with errors of 25°."""
    truth = draw_covariance(rng, CHANNELS["single path"], gain_db=1, phase_deg=25)
    weights = steered_looks(rng, 50)
    result = estimate(weights, steady_power(rng, truth, weights), positions=POSITIONS)
    return loss_db(truth, result.beam), result


@usually(0.9, broken=0.7)
def test_bounds_hold_on_steered_looks_with_only_the_positions_given(rng):
    loss, result = steered_trial(rng)
    assert result.warnings or loss <= result.loss_bound_db


@usually(0.6, broken=0.3)
def test_steered_looks_show_some_of_an_arrays_errors(rng):
    loss, _ = steered_trial(rng)
    assert loss < 0.6  # a plane wave loses 0.8 dB


def test_the_scores_show_each_model_that_was_tried_and_the_best_answers(rng):
    truth, weights = static_covariance(scrambled(rng)), random_phases(rng, 90)
    result = estimate(weights, steady_power(rng, truth, weights), positions=POSITIONS)
    best, *others = result.scores
    errors_db = {each.model: each.held_out_error_db for each in result.scores}
    assert (best.model, best.score) == (result.chosen, 0)
    assert best.held_out_error_db == result.held_out_error_db < 1.5
    assert [each.score for each in others] == sorted(each.score for each in others)
    # To a model of an ideal array these readings are as good as random, which scatter by 5.6 dB.
    assert min(errors_db["static_paths"], errors_db["fading"]) > 3


@usually()
def test_a_steady_scene_with_interference_leaves_it_out(rng):
    truth, weights = paths_covariance((10, 20, 1)), random_phases(rng, 80)
    power = steady_power(rng, truth, weights)
    power[:3] = 60
    result = estimate(weights, power, positions=POSITIONS, scatter_db=0.2)
    assert loss_db(truth, result.beam) < 0.05
    assert "3 of 80" in said(result)


@usually(0.85, broken=0.6)
def test_a_free_fit_gets_a_bound_that_holds(rng):
    truth, weights = static_covariance(scrambled(rng)), random_phases(rng, 100)
    result = estimate(weights, steady_power(rng, truth, weights))
    assert loss_db(truth, result.beam) <= result.loss_bound_db < 0.05


@usually()
def test_a_free_fit_to_steered_looks_says_why_it_has_no_bound(rng):
    _, weights, power = fading_trial(rng, CHANNELS["NYC"], 100)
    result = estimate(weights, power)
    assert result.loss_bound_db is None
    assert "No bound" in said(result)


def test_no_bound_stands_beside_an_error_that_refutes_it():
    line = grid_positions(1, 4)
    weights = steer(line, [0, *range(-40, 41, 10)], 0)
    power = beam_power(paths_covariance((20, 0, 1), positions=line), weights) + 0.01
    power[0] = 1e7  # a row of frequencies, taken for a reading
    result = estimate(weights, power, positions=line)
    assert result.loss_bound_db is None or result.loss_bound_db > 3
    assert result.warnings
