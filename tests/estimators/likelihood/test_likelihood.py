"""The solvers against the paper's objective, worked out separately."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import approx_fprime

from beambench.estimators import beam_power, estimate, loss_db, plane_wave
from beambench.estimators.likelihood import mixture
from beambench.estimators.likelihood.kernels import FactorProblem, factor_misfit, misfit
from beambench.estimators.likelihood.readings import Readings
from tests.benchmarks.common import CHANNELS
from tests.rates import usually
from tests.scenes import (
    POSITIONS,
    faded_power,
    fading_trial,
    objective,
    paths_covariance,
    random_phases,
    static_covariance,
    steady_power,
    steered_looks,
)

seeds = st.integers(0, 9999)


def nyc_trial(seed, looks=100):
    return fading_trial(np.random.default_rng(seed), CHANNELS["NYC"], looks)


@given(seeds, st.sampled_from([0.0, 0.5]))
def test_the_factor_gradient_matches_finite_differences(seed, tail):
    rng = np.random.default_rng(seed)
    looks, power, point = rng.normal(size=(45, 6)), rng.gamma(4, size=42), rng.normal(size=13)
    readings = Readings(looks.view(complex), power, 1.0, 0.0, 0.3, None, 0.2)
    problem, gradient = FactorProblem.of(2, readings.weights, readings, tail), np.empty(13)
    factor_misfit(point, problem, gradient)
    numerical = approx_fprime(point, lambda x: factor_misfit(x, problem, np.empty(13)))
    assert gradient == pytest.approx(numerical, rel=1e-4, abs=1e-4)


@given(seeds)
def test_the_misfit_is_j_less_a_constant(seed):
    mean, power = np.random.default_rng(seed).lognormal(0, 2, (2, 100))
    expected = np.sum(np.log(mean) + power / mean) - np.sum(np.log(power) + 1)
    assert misfit(mean, power, 0.0, np.empty(100)) == pytest.approx(expected)


@given(seeds, st.sampled_from([0.0, 0.5]))
def test_exact_ml_meets_the_optimality_conditions(seed, mu):
    _, weights, power = nyc_trial(seed)
    result = estimate(weights, power, "exact_ml", noise=0.1, mu=mu)
    value, gradient = objective(result.covariance, weights, power, 0.1, mu)
    scale = np.linalg.norm(objective(result.covariance, weights, 0 * power, 0.1, mu)[1], 2)
    assert result.converged
    assert result.objective == pytest.approx(value)
    assert np.linalg.eigvalsh(gradient)[0] > -0.01 * scale
    assert abs(np.trace(gradient @ result.covariance)) < 0.01 * len(power)


def test_exact_ml_grows_to_the_full_rank_of_a_rich_channel():
    rng = np.random.default_rng(0)
    factor = rng.normal(size=(8, 16)).view(complex)
    truth, weights = factor @ factor.conj().T, rng.normal(size=(400, 16)).view(complex)
    result = estimate(weights, beam_power(truth, weights) + 1, "exact_ml", noise=1)
    assert np.linalg.norm(result.covariance - truth) < 1e-3 * np.linalg.norm(truth)


@pytest.mark.parametrize("noise", [0.0, None])
@given(seeds)
def test_exact_ml_recovers_a_noise_free_channel(noise, seed):
    rng = np.random.default_rng(seed)
    truth, weights = static_covariance(rng.normal(size=32).view(complex)), random_phases(rng, 130)
    assert (
        loss_db(truth, estimate(weights, beam_power(truth, weights), "exact_ml", noise=noise).beam)
        < 0.01
    )


@pytest.mark.parametrize(
    ("fast", "printed"), [("exact_ml", "algorithm_1"), ("approx_ml", "algorithm_2")]
)
@pytest.mark.parametrize("mu", [0.0, 0.5])
def test_the_fast_solvers_reach_what_the_printed_ones_do(fast, printed, mu):
    rng = np.random.default_rng(4)
    weights = random_phases(rng, 30, 4)
    power = faded_power(rng, static_covariance(np.array([1, 1j, -1, 0.5])), weights)
    slow = estimate(weights, power, printed, noise=0.1, mu=mu, iterations=4000)
    assert slow.converged
    assert estimate(weights, power, fast, noise=0.1, mu=mu).objective == pytest.approx(
        slow.objective, abs=0.02
    )


@pytest.mark.parametrize("method", ["algorithm_1", "algorithm_2"])
def test_the_printed_algorithms_trace_a_falling_objective(method):
    _, weights, power = nyc_trial(1)
    short, full = (
        estimate(weights, power, method, noise=0.1, mu=0.3, iterations=n) for n in (30, None)
    )
    assert len(full.objective_trace) == 100
    assert np.all(np.diff(full.objective_trace) <= 0)
    assert full.objective_trace[29] == pytest.approx(
        objective(short.covariance, weights, power, 0.1, 0.3)[0]
    )
    assert not short.converged


def test_algorithm_1_takes_the_printed_steps():
    _, weights, power = nyc_trial(2)
    noise, power = 0.1 / power.mean(), power / power.mean()
    covariance, step = np.eye(16), 1.0
    for _ in range(25):
        value, gradient = objective(covariance, weights, power, noise)
        values, vectors = np.linalg.eigh(covariance - step * gradient)
        trial = vectors @ np.diag(np.maximum(values, 0)) @ vectors.conj().T
        promised = np.trace(gradient @ (trial - covariance)).real
        success = objective(trial, weights, power, noise)[0] < value + promised / 2
        covariance, step = (trial, 2 * step) if success else (covariance, step / 2)
    result = estimate(weights, power, "algorithm_1", noise=noise, iterations=25)
    assert result.covariance == pytest.approx(covariance, abs=1e-6)


def test_a_warm_update_finds_the_same_minimum():
    _, weights, power = nyc_trial(3)
    result = None
    for looks in range(1, 101):
        result = estimate(weights[:looks], power[:looks], "exact_ml", noise=0.1, start=result)
    assert result.objective == pytest.approx(
        estimate(weights, power, "exact_ml", noise=0.1).objective, abs=0.03
    )


@pytest.mark.parametrize("method", ["approx_ml", "angular_ml"])
def test_working_on_a_subset_of_atoms_finds_the_same_minimum(method, monkeypatch):
    _, weights, power = nyc_trial(5, 300)
    whole = estimate(weights, power, method, noise=0.1, positions=POSITIONS)
    monkeypatch.setattr(mixture, "TABLE_SIZE", 0)
    subset = estimate(weights, power, method, noise=0.1, positions=POSITIONS)
    assert subset.converged
    assert subset.objective == pytest.approx(whole.objective, abs=0.05)


@usually(0.65)
def test_the_reference_setting_ranks_the_methods_as_the_paper_does(rng):
    losses = []
    for _ in range(60):
        truth, weights, power = fading_trial(rng, CHANNELS["NYC"], 100)
        methods = ("angular_ml", "exact_ml", "approx_ml", "strongest")
        results = (
            estimate(weights, power, each, noise=0.1, positions=POSITIONS) for each in methods
        )
        losses.append([loss_db(truth, result.beam) for result in results])
    angular, exact, approximate, strongest = np.mean(losses, axis=0)
    assert angular < 0.2
    assert angular < exact < 0.5
    assert approximate < min(1, strongest / 2)


@usually(0.85, broken=0.7)
def test_exact_ml_finds_a_static_source_from_few_steered_looks(rng):
    truth = static_covariance(plane_wave(POSITIONS, rng.uniform(-50, 50), 10))
    weights = steered_looks(rng, 45)
    found = estimate(weights, steady_power(rng, truth, weights), "exact_ml")
    assert loss_db(truth, found.beam) < 0.2


@pytest.mark.parametrize("method", ["exact_ml", "angular_ml"])
def test_negative_readings_do_not_bias_the_level(method):
    rng, truth = np.random.default_rng(6), paths_covariance((25, 10, 1))
    weights = steered_looks(rng, 1000)
    power = beam_power(truth, weights) + rng.normal(0, 0.1, 1000)
    result = estimate(weights, power, method, positions=POSITIONS)
    assert np.mean(power < 0) > 0.1
    fitted = beam_power(result.covariance, weights) + result.noise
    assert np.mean(fitted - power) == pytest.approx(0, abs=0.015)
    assert loss_db(truth, result.beam) < 0.02
