import numpy as np
import pytest

from beambench.estimators import grid_positions, learn_response, loss_db
from beambench.sequences import AdaptiveSearch, Tracker
from tests.estimators.calibration.real_array import RealArray

LINE = grid_positions(1, 16)


@pytest.fixture(scope="module")
def raw():
    rng = np.random.default_rng(1)
    array = RealArray(rng, LINE, phase_deg=180)
    power = [array.sweep(rng)[1] for _ in range(60)]
    return array, learn_response(array.codebook, power, positions=LINE)


def loss_after(sequence, array, channel, rng, looks):
    for _ in range(looks):
        if not sequence.done:
            look = sequence.ask()
            sequence.tell(look, 1e-9 * array.read(rng, look, channel))
    return loss_db(np.outer(channel, channel.conj()), sequence.estimate().beam)


@pytest.mark.parametrize("from_codebook", [False, True])
def test_a_search_aligns_a_raw_array_in_fewer_looks_than_it_has_elements(raw, from_codebook):
    (array, response), rng = raw, np.random.default_rng(2)
    options = {"codebook": array.codebook if from_codebook else None, "response": response}
    for seed in range(4):
        search = AdaptiveSearch(LINE, seed=seed, scatter_db=0.2, target_loss_db=0.5, **options)
        assert loss_after(search, array, array.sweep(rng)[0], rng, 12) < 0.2
        assert search.done


def test_a_search_goes_on_to_find_a_reflection(raw):
    (array, response), rng = raw, np.random.default_rng(3)
    channel = array.response(10, 0) + 0.6 * array.response(-30, 0)
    search = AdaptiveSearch(LINE, seed=0, scatter_db=0.2, target_loss_db=0.5, response=response)
    assert loss_after(search, array, channel, rng, 40) < 0.8  # the first path alone loses 1.3 dB


def test_the_tracker_uses_the_response(raw):
    (array, response), rng = raw, np.random.default_rng(4)
    tracker = Tracker(LINE, seed=0, probe_share=1, response=response)
    assert loss_after(tracker, array, array.response(20, 0), rng, 14) < 0.5
