import numpy as np
import pytest

from beambench.estimators import loss_db
from beambench.estimators.bound import Draws


def test_the_bound_is_the_quantile_of_the_losses_on_the_channels():
    rng = np.random.default_rng(0)
    waves = rng.normal(size=(200, 8, 4)).view(complex) * [1, 0.3] + [3, 0]
    covariances = waves @ waves.conj().transpose(0, 2, 1) + 0.1 * np.eye(8)
    beam = np.full(8, 8**-0.5, complex)
    expected_db = np.quantile([loss_db(each, beam) for each in covariances], 0.9)
    draws = Draws(waves.transpose(2, 0, 1), diffuse=0.1)
    assert draws.loss_bound_db(beam) == pytest.approx(expected_db, abs=0.01)


def test_power_outside_the_model_counts_as_lost():
    wave = np.ones((1, 5, 4), complex)
    assert Draws(wave, stray=1.0).loss_bound_db(wave[0, 0] / 2) == pytest.approx(3.01, abs=0.01)
