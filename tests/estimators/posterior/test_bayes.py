import numpy as np
import pytest

from beambench.drivers.sim.channels import nyc, single_path
from beambench.estimators import (
    FieldOfView,
    MeasuredResponse,
    estimate,
    grid_positions,
    loss_db,
    plane_wave,
)
from beambench.estimators.array.model import ArrayModel
from beambench.estimators.posterior.particles import Posterior
from beambench.estimators.problem import Problem
from tests.rates import usually
from tests.scenes import POSITIONS, faded_power, fading_trial, random_phases, steered_looks

KNOWN = {"noise": 0.1, "diversity": 4, "positions": POSITIONS}


@pytest.fixture
def rng():
    return np.random.default_rng(3)


def one_path(rng, looks, positions=POSITIONS, gains=1, direction=(25, -10)):
    wave = plane_wave(positions, *direction) * gains
    covariance, weights = np.outer(wave, wave.conj()), random_phases(rng, looks, len(positions))
    return covariance, weights, faded_power(rng, covariance, weights)


@pytest.mark.parametrize(("channel", "looks"), [(single_path, 30), (nyc, 40)])
@usually(0.93, broken=0.8)
def test_the_loss_is_within_its_bound(rng, channel, looks):
    covariance, weights, power = fading_trial(rng, channel, looks)
    found = estimate(weights, power, "bayes", **KNOWN)
    assert loss_db(covariance, found.beam) <= found.loss_bound_db


@usually(0.55, broken=0.3)
def test_the_loss_and_its_bound_are_small(rng):
    covariance, weights, power = fading_trial(rng, nyc, 40)
    found = estimate(weights, power, "bayes", **KNOWN)
    assert loss_db(covariance, found.beam) < 0.3
    assert found.loss_bound_db < 1.5


@usually(0.7)
def test_it_finds_two_paths_with_their_powers_and_the_floor(rng):
    waves = plane_wave(POSITIONS, [30, -40], [10, -20])
    covariance, weights = (waves.T * [3e-9, 1e-9]) @ waves.conj(), steered_looks(rng, 150)
    power = faded_power(rng, covariance, weights, noise=3e-10, diversity=16)
    found = estimate(weights, power, "bayes", positions=POSITIONS)
    paths = np.array([(p.azimuth_deg, p.elevation_deg, p.power) for p in found.paths[:2]])
    assert paths[:, :2] == pytest.approx(np.array([[30, 10], [-40, -20]]), abs=5)
    assert paths[:, 2] / [3e-9, 1e-9] == pytest.approx([1, 1], rel=0.3)
    assert 0.5 < found.noise / 3e-10 < 1.5
    assert np.linalg.norm(found.covariance - covariance) < 0.25 * np.linalg.norm(covariance)
    assert np.linalg.eigvalsh(found.covariance)[0] > -1e-14


def test_the_answer_is_the_same_in_any_unit(rng):
    _, weights, power = one_path(rng, 20)
    plain, tiny = (estimate(weights, k * power, "bayes", positions=POSITIONS) for k in (1, 1e-12))
    assert tiny.beam == pytest.approx(plain.beam)
    assert tiny.covariance * 1e12 == pytest.approx(plain.covariance)


@usually()
def test_outliers_negative_readings_and_gaps_do_little_harm(rng):
    covariance, weights, power = one_path(rng, 80)
    power += rng.normal(0, 0.15, 80) - 0.1
    power[:3] = 1e4, 300, 1e-7
    weak = np.arange(80) >= 60
    weak &= power < 0.5
    power[weak] = np.nan
    assert (power < 0).any()
    found = estimate(weights, power, "bayes", positions=POSITIONS, below_floor=weak)
    assert loss_db(covariance, found.beam) < 0.3


@usually(0.7)
def test_looks_below_the_floor_say_where_the_source_is_not(rng):
    covariance, weights, power = fading_trial(rng, single_path, 80)
    weak = power < np.sort(power)[-3]
    power[weak] = np.nan
    without, told = (
        estimate(weights, power, "bayes", below_floor=w, **KNOWN) for w in (None, weak)
    )
    assert loss_db(covariance, told.beam) < told.loss_bound_db < without.loss_bound_db / 2


@usually()
def test_one_look_leaves_a_wide_bound(rng):
    _, weights, power = one_path(rng, 1)
    assert estimate(weights, power, "bayes", **KNOWN).loss_bound_db > 6


@pytest.mark.parametrize(
    "positions",
    [
        grid_positions(1, 8),
        grid_positions(8, 1),
        grid_positions(8, 8),
        np.random.default_rng(0).uniform(0, 2, (12, 2)),
    ],
)
@usually()
def test_other_geometries(rng, positions):
    covariance, weights, power = one_path(rng, 60, positions)
    found = estimate(weights, power, "bayes", positions=positions)
    assert loss_db(covariance, found.beam) < 0.4


@pytest.mark.parametrize("measured", [False, True])
@usually()
def test_a_known_response_stands_in_for_the_ideal_one(rng, measured):
    gains = np.exp(2j * np.pi * rng.random(16)) * np.linspace(0, 2, 16)
    covariance, weights, power = one_path(rng, 30, gains=gains, direction=(25, 0))
    azimuth = np.arange(-90.0, 90, 2)
    table = MeasuredResponse(azimuth, 0 * azimuth, plane_wave(POSITIONS, azimuth, 0) * gains)
    known = {"response": table} if measured else {"response": gains, "positions": POSITIONS}
    found = estimate(weights, power, "bayes", **known)
    assert loss_db(covariance, found.beam) < 0.3
    assert found.paths[0].azimuth_deg == pytest.approx(25, abs=4)


def test_paths_lie_within_the_field_of_view(rng):
    _, weights, power = one_path(rng, 4)
    view = FieldOfView((10, 40), (-15, -5))
    path = estimate(weights, power, "bayes", field_of_view=view, **KNOWN).paths[0]
    assert 10 <= path.azimuth_deg <= 40
    assert -15 <= path.elevation_deg <= -5


@usually()
def test_an_uncalibrated_array_is_noticed(rng):
    gains = np.exp(2j * np.pi * rng.random(16))
    covariance, weights, power = one_path(rng, 200, gains=gains)
    found = estimate(weights, power, "bayes", **KNOWN)
    assert "calibrate" in " ".join(found.warnings)
    assert not found.paths
    assert loss_db(covariance, found.beam) < 1


@usually()
def test_it_says_when_it_leaves_looks_out(rng, monkeypatch):
    monkeypatch.setattr("beambench.estimators.models.fading.MOST_LOOKS", 40)
    covariance, weights, power = one_path(rng, 5000)
    found = estimate(weights, power, "bayes", **KNOWN)
    assert "40 of the 5000" in " ".join(found.warnings)
    assert loss_db(covariance, found.beam) < 0.5


def test_the_moves_keep_to_the_posterior_that_weighing_the_prior_gives():
    _, weights, power = fading_trial(np.random.default_rng(4), nyc, 3)
    bench = Problem(
        weights, power, weights[:0], noise=0.1, diversity=4.0, array=ArrayModel(POSITIONS)
    )
    summaries = []
    for particles, moves in ((40_000, 0), (2000, 100)):
        posterior = Posterior(bench, particles, np.random.default_rng(0))
        posterior.fit(weights, power, moves)
        channels = posterior.channels(2000, 1)
        values = [channels.signal, channels.mismatch, channels.shares.max(axis=1)]
        summaries.append([*np.log(values).mean(axis=1), (channels.shares > 0).mean()])
    assert summaries[1] == pytest.approx(summaries[0], abs=0.2)
