import numpy as np
import pytest

from beambench.estimators import grid_positions, plane_wave
from beambench.estimators.array.states import StateTable
from beambench.estimators.calibration.element_patterns import (
    patterns_from_power,
    patterns_from_s21,
    probing_looks,
)
from tests.rates import seed_from, usually

XY = grid_positions(2, 4)
ACTIVE = np.arange(8) != 6
DIRECTIONS = np.column_stack([np.arange(-60.0, 61, 6), np.zeros(21)])


def array(rng):
    """Strongly coupled elements with any phase, one of them muted."""
    mixing = np.diag(np.exp(7j * rng.random(8))) + 0.15 * rng.normal(size=(8, 16)).view(complex)
    return 1e-4 * plane_wave(XY, *DIRECTIONS.T) @ mixing * ACTIVE


def probes(rng, steps, count):
    return probing_looks(StateTable.ideal(steps, active=ACTIVE), 8, count, seed_from(rng))


@usually(0.9, broken=0.5)
def test_powers_give_the_response_up_to_a_phase_despite_a_floor_and_gaps(rng):
    truth, looks = array(rng), probes(rng, 8, 28)
    power = (np.abs(truth @ looks.conj().T) ** 2 + 1e-9) * 10 ** rng.normal(0, 0.005, (21, 28))
    power[3, :2] = power[7, 5:] = np.nan
    table, residual_db = patterns_from_power(looks, power, DIRECTIONS, XY)
    truth = np.delete(truth, 7, axis=0)
    turned = table.response * np.exp(1j * np.angle(np.vecdot(table.response, truth)))[:, None]
    assert np.all(np.linalg.norm(turned - truth, axis=1) < 0.03 * np.linalg.norm(truth, axis=1))
    assert residual_db == pytest.approx(0.05, rel=0.3)


@usually(0.8)
def test_looks_under_the_meters_floor_count_as_under_it_and_not_as_zero(rng):
    truth, looks = array(rng), probes(rng, 8, 28)
    power = np.abs(truth @ looks.conj().T) ** 2
    power[power < np.quantile(power, 0.25)] = 0
    table, _ = patterns_from_power(looks, power, DIRECTIONS, XY)
    assert np.abs(table.response) == pytest.approx(np.abs(truth), abs=2e-6)


def test_s21_gives_the_response_itself_even_with_one_bit():
    rng = np.random.default_rng(0)
    truth, looks = array(rng), probes(rng, 2, 70)  # a few sets of signs may be singular
    s21 = truth @ looks.conj().T
    s21[2, 0] = s21[5, 4:] = np.nan
    table, _ = patterns_from_s21(looks, s21, DIRECTIONS)
    np.testing.assert_allclose(table.response, np.delete(truth, 5, axis=0), atol=1e-15)


def test_no_readings_are_refused():
    with pytest.raises(ValueError, match="enough good readings"):
        patterns_from_power(
            probing_looks(StateTable.ideal(8, active=ACTIVE), 8, 28, 0),
            np.zeros((21, 28)),
            DIRECTIONS,
            XY,
        )


@pytest.mark.parametrize("size", [3, 6, 8, 13])
def test_one_set_of_one_bit_looks_tells_all_elements_apart(size):
    for seed in range(20):
        assert np.linalg.matrix_rank(probing_looks(StateTable.ideal(2), size, size, seed)) == size
