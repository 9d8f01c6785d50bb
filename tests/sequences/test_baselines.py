import numpy as np
import pytest

from beambench.estimators import beam_power, grid_positions, loss_db, plane_wave
from beambench.sequences.baselines import Bisection, DftSweep


@pytest.mark.parametrize("kind", [DftSweep, Bisection])
@pytest.mark.parametrize("shape", [(4, 4), (1, 8)])
def test_a_rival_finds_a_path_between_its_beams_though_a_reading_fails(kind, shape):
    positions = grid_positions(*shape)
    wave = plane_wave(positions, 33, -8)
    covariance, rival = np.outer(wave, wave.conj()), kind(positions)
    for look in range(17):
        assert np.linalg.norm(rival.beam) == pytest.approx(1)
        weights = rival.ask()
        assert np.abs(weights) == pytest.approx(len(positions) ** -0.5)
        rival.tell(weights, 1e-9 * (beam_power(covariance, weights) + 0.1) if look else np.nan)
    assert loss_db(covariance, rival.beam) < 0.1


def test_the_first_pass_of_a_sweep_is_an_orthogonal_basis():
    sweep, looks = DftSweep(grid_positions()), []
    for _ in range(16):
        looks.append(sweep.ask())
        sweep.tell(looks[-1], 1.0)
    assert np.array(looks) @ np.conj(looks).T == pytest.approx(np.eye(16), abs=0.05)
