from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

from beambench.estimators import grid_positions, loss_db, plane_wave, steer
from beambench.hil.study.steady import BENCHES
from beambench.sequences import AdaptiveSearch
from beambench.sequences.baselines import OneAtATime
from tests.benchmarks.steady import stepped_loss_db
from tests.rates import seed_from, usually
from tests.scenes import POSITIONS

RAW = BENCHES["any_phases"]


def measure(trial, sequence, looks):
    next(count for count in trial.looks(sequence) if count == looks or sequence.done)


def drawn(rng, bench, **options):
    """A trial on the bench, and a search that is told its scatter and its phase steps."""
    known = {"scatter_db": bench.scatter_db, "phase_steps": bench.phase_steps}
    return bench.draw(rng), AdaptiveSearch(POSITIONS, seed=seed_from(rng), **known | options)


@pytest.mark.parametrize(("name", "looks"), [("ideal", 6), ("25_deg", 18), ("any_phases", 28)])
@usually(0.7, broken=0.3)
def test_few_looks_align_an_array_whatever_its_errors_and_level(rng, name, looks):
    trial, search = drawn(rng, BENCHES[name])
    measure(trial, search, looks)
    assert trial.loss_db(search.estimate().beam) < 0.2


@pytest.mark.parametrize("name", BENCHES)
@usually(0.97, broken=0.5)
def test_it_stops_on_a_beam_that_meets_the_target(rng, name):
    trial, search = drawn(rng, BENCHES[name], target_loss_db=0.5)
    measure(trial, search, 50)
    assert search.done
    assert stepped_loss_db(trial, search.estimate()) <= 0.5


@pytest.mark.parametrize(
    "change", [{"dead": 2}, {"phase_steps": 4}, {"drift_db": 0.03}, {"scatter_db": 0.5}]
)
@usually()
def test_it_allows_for_a_worse_bench(rng, change):
    trial, search = drawn(rng, replace(RAW, **change))
    measure(trial, search, 44)
    found = search.estimate()
    assert stepped_loss_db(trial, found) < found.loss_bound_db < 0.7


@usually()
def test_untold_it_repeats_a_look_and_finds_the_scene_steady(rng):
    trial, search = drawn(rng, RAW, scatter_db=None)
    asked = [search.ask() for _ in islice(trial.looks(search), 36)]
    repeats = len(asked) - len(np.unique(np.round(asked, 6), axis=0))
    assert 1 <= repeats <= 4
    assert trial.loss_db(search.estimate().beam) < 0.2


@usually(0.8, broken=0.25)
def test_a_calibration_and_a_codebook_are_used(rng):
    gains = np.exp(2j * np.pi * rng.random(16))
    field = gains * plane_wave(POSITIONS, 25, -10)
    codebook = steer(POSITIONS, rng.uniform(-60, 60, 40), rng.uniform(-60, 60, 40), gains)
    known = {"scatter_db": 0.1, "response": gains, "codebook": codebook}
    search = AdaptiveSearch(POSITIONS, seed=seed_from(rng), **known)
    for _ in range(8):
        look = search.ask()
        assert (codebook == look).all(axis=1).any()
        search.tell(look, abs(np.vdot(look, field)) ** 2)
    found = search.estimate()
    assert loss_db(np.outer(field, field.conj()), found.beam) < 0.1
    assert found.paths[0].azimuth_deg == pytest.approx(25, abs=2)
    assert found.paths[0].power == pytest.approx(1, rel=0.2)


def test_replaying_the_readings_resumes_it_exactly():
    rng, field = np.random.default_rng(0), RAW.draw(np.random.default_rng(0)).field
    whole, resumed = (AdaptiveSearch(POSITIONS, seed=1) for _ in range(2))
    for _ in range(10):
        look = whole.ask()
        readings = abs(np.vdot(look, field)) ** 2 * rng.lognormal(0, 0.02, 4)
        whole.observe(look, readings.mean(), readings)
        whole.estimate()
        resumed.observe(look, readings.mean(), readings)
    assert resumed.estimate().method == "steady"
    assert np.array_equal(resumed.ask(), whole.ask())
    assert np.array_equal(resumed.estimate().beam, whole.estimate().beam)


@pytest.mark.parametrize("positions", [grid_positions(1, 8), np.zeros((1, 2))])
@usually()
def test_weak_failed_and_wild_readings_do_not_spoil_it(rng, positions):
    field = 1e-6 * plane_wave(positions, 25, 0)
    search = AdaptiveSearch(positions, scatter_db=0.1, seed=seed_from(rng))
    for count in range(24):
        look = search.ask()
        power = abs(np.vdot(look, field)) ** 2
        spoilt = {0: 0.0, 3: np.nan, 9: 10 * power}.get(count, power * (power > 2e-13))
        search.tell(look, spoilt)
    assert loss_db(np.outer(field, field.conj()), search.estimate().beam) < 0.2


def test_a_scene_cannot_be_both_steady_and_fading():
    with pytest.raises(ValueError, match=r"scatter_db.*diversity"):
        AdaptiveSearch(POSITIONS, scatter_db=0.1, diversity=4)


@usually(0.7, broken=0.4)
def test_one_pass_over_the_elements_nearly_aligns_them(rng):
    trial, rival = RAW.draw(rng), OneAtATime(16)
    assert trial.loss_db(rival.beam) > 5
    measure(trial, rival, 31)
    assert trial.loss_db(rival.beam) < 1.5
    measure(trial, rival, 32)
    assert trial.loss_db(rival.beam) < 0.7
