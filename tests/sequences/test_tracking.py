import pickle

import numpy as np
import pytest

from beambench.drivers.sim.channels import element_errors
from beambench.estimators import loss_db, plane_wave
from beambench.sequences import Tracker
from tests.benchmarks.tracking import blocked, losses, paths
from tests.rates import seed_from, usually
from tests.scenes import POSITIONS, faded_power, static_covariance, steady_power


def told(rng, **options):
    known = {"noise": 0.1, "diversity": 4, "phase_steps": 64}
    return Tracker(POSITIONS, seed=seed_from(rng), **known, **options)


def follow(tracker, scenes, rng):
    return list(losses(tracker, 1, scenes, rng))


@usually()
def test_it_keeps_up_with_a_moving_source_in_constant_memory(rng):
    tracker = told(rng, probe_share=1)
    scenes = [paths(azimuth, 10) for azimuth in np.arange(-40, 10, 0.5)]
    follow(tracker, scenes[:40], rng)
    size = len(pickle.dumps(tracker))
    assert np.mean(follow(tracker, scenes[40:], rng)) < 0.5  # a beam that stays put loses 4 dB
    assert len(pickle.dumps(tracker)) < 1.001 * size


@usually(0.9, broken=0.4)
def test_exact_readings_of_an_imperfect_array_do_not_make_it_lose_the_source(rng):
    tracker = Tracker(POSITIONS, noise=1e-3, seed=seed_from(rng))
    gains, loss = element_errors(rng, 16, 0.7, 10), []
    for azimuth in np.arange(-20, -8, 0.1):
        scene = static_covariance(gains * plane_wave(POSITIONS, azimuth, 5))
        look = tracker.ask()
        tracker.tell(look, steady_power(rng, scene, look[None], 1e-3, 0.05)[0])
        loss.append(loss_db(scene, tracker.beam))
    assert np.mean(loss[60:]) < 0.4  # the errors alone cost 0.15 dB


@usually()
def test_it_moves_to_another_path_when_its_own_is_blocked(rng):
    assert blocked(told(rng), 2, rng) <= 20


def test_replaying_the_rows_gives_the_same_beam():
    live, replayed = (Tracker(POSITIONS, seed=1) for _ in range(2))
    rng = np.random.default_rng(0)
    for azimuth in range(30):
        weights = live.ask()
        power = faded_power(rng, paths(azimuth, 0), weights)
        live.tell(weights, power)
        replayed.tell(weights, power)
    assert replayed.beam == pytest.approx(live.beam)


@usually()
def test_one_wild_or_failed_reading_does_not_move_the_beam(rng):
    tracker, scene = told(rng), paths(20, 0)
    before = follow(tracker, [scene] * 40, rng)[-1]
    for power in (1e-4, np.nan):
        tracker.tell(tracker.beam, power)
        assert loss_db(scene, tracker.beam) == pytest.approx(before, abs=0.3)


@usually(0.8)
def test_a_wild_reading_after_a_deep_fade_does_not_lose_the_source(rng):
    tracker, scene = told(rng), paths(20, 0)
    follow(tracker, [scene] * 40, rng)
    for power in (2.5, 1e-4):  # the mean is 16, and one fade in 250 is as deep as the first
        tracker.tell(tracker.beam, power)
    assert loss_db(scene, tracker.beam) < 3


@pytest.mark.parametrize("share", [0.1, 0.75])
def test_the_set_share_of_looks_are_probes_and_the_rest_serve(share):
    active = np.arange(16) > 0
    rng, scene, probes = np.random.default_rng(0), paths(20, 0), 0
    tracker = told(rng, probe_share=share, active=active)
    for _ in range(40):
        weights = tracker.ask()
        assert tracker.probing or (weights == tracker.beam).all()
        assert (4 * weights) ** 64 == pytest.approx(active.astype(float))
        probes += tracker.probing
        tracker.tell(weights, faded_power(rng, scene, weights))
    assert probes == 40 * share


@usually()
def test_a_small_share_of_probes_still_finds_the_source(rng):
    tracker, scene = told(rng, probe_share=0.2, active=np.arange(16) > 0), paths(20, 0)
    follow(tracker, [scene] * 75, rng)
    assert loss_db(scene, tracker.estimate().beam) < 2


@pytest.mark.parametrize(
    ("option", "value"), [("probe_share", 0), ("probe_share", 2), ("speed_deg_per_look", 0)]
)
def test_a_bad_option_is_named(option, value):
    with pytest.raises(ValueError, match=option):
        Tracker(POSITIONS, **{option: value})
