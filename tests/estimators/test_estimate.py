"""What holds for every method."""

import subprocess
import sys

import numpy as np
import pytest

from beambench.estimators import METHODS, MeasuredResponse, estimate, grid_positions, loss_db, steer
from tests.benchmarks.common import CHANNELS
from tests.rates import usually
from tests.scenes import (
    POSITIONS,
    faded_power,
    fading_trial,
    paths_covariance,
    random_phases,
)

every_method = pytest.mark.parametrize("method", METHODS)
_, WEIGHTS, POWER = fading_trial(np.random.default_rng(0), CHANNELS["NYC"], 70)


def assert_well_formed(result, elements):
    assert result.covariance.shape == (elements, elements)
    assert np.array_equal(result.covariance, result.covariance.conj().T)
    values = np.linalg.eigvalsh(result.covariance)
    assert values[0] >= -1e-6 * values[-1]
    assert np.linalg.norm(result.beam) == pytest.approx(1)
    assert 0 <= result.noise < np.inf


@every_method
@pytest.mark.parametrize("noise", [0.1, None])
def test_the_unit_of_power_changes_nothing(method, noise):
    one = estimate(WEIGHTS, POWER, method, noise=noise, mu=0.1, positions=POSITIONS)
    noise = noise and noise * 1e-12
    tiny = estimate(WEIGHTS, POWER * 1e-12, method, noise=noise, mu=0.1e12, positions=POSITIONS)
    assert one.method == method
    assert tiny.beam == pytest.approx(one.beam, abs=1e-9)
    assert tiny.covariance * 1e12 == pytest.approx(one.covariance, abs=1e-6)
    assert tiny.noise * 1e12 == pytest.approx(one.noise)


@pytest.mark.parametrize("method", ["exact_ml", "approx_ml", "angular_ml", "strongest"])
def test_weights_are_used_as_given(method):
    one = estimate(WEIGHTS, POWER, method, noise=0.1, positions=POSITIONS)
    longer = estimate(4 * WEIGHTS, POWER, method, noise=0.1, positions=POSITIONS)
    assert 16 * longer.covariance == pytest.approx(one.covariance)


@every_method
def test_a_missing_reading_counts_as_a_look_not_taken(method):
    gaps = np.where(np.arange(70) < 4, np.nan, POWER)
    expected = estimate(WEIGHTS[4:], POWER[4:], method, positions=POSITIONS)
    assert estimate(WEIGHTS, gaps, method, positions=POSITIONS).beam == pytest.approx(expected.beam)


@every_method
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("shape", "looks", "readings"),
    [
        ((1, 1), 5, "faded"),
        ((4, 4), 1, "faded"),
        ((4, 4), 2, "faded"),
        ((1, 8), 12, "equal"),
        ((3, 1), 20, "zero"),
        ((2, 2), 70, "zeroed sensor"),
    ],
)
def test_awkward_sweeps_give_a_well_formed_answer(method, shape, looks, readings):
    rng, positions = np.random.default_rng(1), grid_positions(*shape)
    weights = random_phases(rng, looks, len(positions))
    power = {
        "faded": faded_power(rng, paths_covariance((20, 0, 1), positions=positions), weights),
        "equal": np.ones(looks),
        "zero": np.zeros(looks),
        "zeroed sensor": rng.normal(size=looks),
    }[readings]
    assert_well_formed(estimate(weights, power, method, positions=positions), len(positions))


@pytest.mark.parametrize("method", ["exact_ml", "angular_ml", "auto"])
@usually()
def test_tapered_and_muted_looks(rng, method):
    truth = paths_covariance((-30, 15, 1))
    weights = random_phases(rng, 150) * rng.choice([0, 0.5, 1], (150, 16))
    weights[0] = 0
    result = estimate(
        weights, faded_power(rng, truth, weights, 0.05, 400), method, positions=POSITIONS
    )
    assert loss_db(truth, result.beam) < 0.05
    assert result.noise == pytest.approx(0.05, rel=0.3)
    assert np.trace(result.covariance).real == pytest.approx(16, rel=0.1)


@pytest.mark.parametrize("method", ["exact_ml", "approx_ml", "angular_ml", "auto"])
def test_a_large_array(method):
    rng, positions = np.random.default_rng(3), grid_positions(12, 12)
    truth = paths_covariance((22, -9, 1), positions=positions)
    # The raster cannot miss the narrow lobe, and the random phases reach every dimension.
    raster = steer(positions, *np.mgrid[-40:41:5, -40:41:5].reshape(2, -1))
    weights = np.vstack([raster, random_phases(rng, 400, 144)])
    power = faded_power(rng, truth, weights, diversity=100)
    result = estimate(weights, power, method, noise=0.1, positions=positions)
    assert result.converged
    assert loss_db(truth, result.beam) < 1


@every_method
def test_readings_of_zero_give_no_power(method):
    result = estimate(WEIGHTS[:10], np.zeros(10), method, positions=POSITIONS)
    assert not result.covariance.any()
    assert result.noise == 0


def test_strongest_is_the_best_look():
    beam = estimate(WEIGHTS, POWER, "strongest").beam
    assert abs(beam.conj() @ WEIGHTS[POWER.argmax()]) == pytest.approx(1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"method": "music"}, "choose from auto"),
        ({"weights": WEIGHTS[0]}, r"weights must have shape \(L, N\)"),
        ({"weights": WEIGHTS * np.nan}, "weights must be finite"),
        ({"weights": WEIGHTS * 0}, "weights zero"),
        ({"power": POWER[1:]}, r"power must have shape \(70\)"),
        ({"power": POWER * 1j}, "power must be an array of float"),
        ({"power": POWER * np.inf}, "give NaN"),
        ({"power": POWER * np.nan}, "no reading"),
        ({"power": POWER - 70}, "not dBm"),
        ({"noise": -70}, "noise must be a linear number"),
        ({"diversity": 0}, "diversity must be"),
        ({"mu": -1}, "mu must be"),
        ({"iterations": 0}, "iterations must be"),
        ({"positions": POSITIONS[1:]}, r"positions must have shape \(16, 2\)"),
        ({"method": "angular_ml"}, "give positions"),
        ({"response": np.ones(3)}, "response must have shape"),
        ({"response": np.zeros(16)}, "calibrate again"),
        ({"response": MeasuredResponse([0], [0], np.ones((1, 3)))}, "response must have shape"),
        ({"below_floor": [True]}, "below_floor must have shape"),
        ({"start": estimate(np.ones((1, 2)), [1], "strongest")}, "start's covariance"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        estimate(**{"weights": WEIGHTS, "power": POWER, **change})


def test_a_measured_response_checks_its_shape():
    with pytest.raises(ValueError, match="G azimuths"):
        MeasuredResponse([0, 1], [0], np.ones((2, 4)))


def test_importing_loads_no_compiler():
    code = "import sys, beambench.estimators; print({'numba', 'scipy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
