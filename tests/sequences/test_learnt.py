import numpy as np
import pytest

from beambench.estimators import grid_positions, learn_response, loss_db
from beambench.sequences import AdaptiveSearch, Tracker
from tests.estimators.calibration.real_array import RealArray
from tests.rates import seed_from, usually

LINE = grid_positions(1, 16)


@pytest.fixture(scope="module")
def raw():
    rng = np.random.default_rng(1)
    array = RealArray(rng, LINE, phase_deg=180)
    power = [array.sweep(rng)[1] for _ in range(60)]
    return array, learn_response(array.codebook, power, positions=LINE)


def searching(rng, response, **options):
    known = {"scatter_db": 0.2, "target_loss_db": 0.5, "response": response}
    return AdaptiveSearch(LINE, seed=seed_from(rng), **known, **options)


def loss_after(sequence, array, channel, rng, looks):
    for _ in range(looks):
        if not sequence.done:
            look = sequence.ask()
            sequence.tell(look, 1e-9 * array.read(rng, look, channel))
    return loss_db(np.outer(channel, channel.conj()), sequence.estimate().beam)


@pytest.mark.parametrize("from_codebook", [False, True])
@usually(0.9, broken=0.5)
def test_a_search_aligns_a_raw_array_in_fewer_looks_than_it_has_elements(rng, raw, from_codebook):
    array, response = raw
    search = searching(rng, response, codebook=array.codebook if from_codebook else None)
    assert loss_after(search, array, array.sweep(rng)[0], rng, 12) < 0.2
    assert search.done


@usually(0.65)
def test_a_search_goes_on_to_find_a_reflection(rng, raw):
    array, response = raw
    channel = array.response(10, 0) + 0.6 * array.response(-30, 0)
    search = searching(rng, response)
    assert loss_after(search, array, channel, rng, 40) < 0.8  # the first path alone loses 1.3 dB


@usually()
def test_the_tracker_uses_the_response(rng, raw):
    array, response = raw
    tracker = Tracker(LINE, seed=seed_from(rng), probe_share=1, response=response)
    assert loss_after(tracker, array, array.response(20, 0), rng, 14) < 0.5
