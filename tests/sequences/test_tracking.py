import pickle

import numpy as np
import pytest

from beambench.drivers.sim.channels import element_errors
from beambench.estimators import loss_db, plane_wave
from beambench.sequences import Tracker
from tests.benchmarks.tracking import blocked, losses, paths
from tests.scenes import POSITIONS, faded_power, static_covariance, steady_power

KNOWN = {"noise": 0.1, "diversity": 4, "seed": 1, "phase_steps": 64}


def follow(tracker, scenes):
    return list(losses(tracker, 1, scenes, np.random.default_rng(0)))


def test_it_keeps_up_with_a_moving_source_in_constant_memory():
    tracker = Tracker(POSITIONS, probe_share=1, **KNOWN)
    scenes = [paths(azimuth, 10) for azimuth in np.arange(-50, 20, 0.5)]
    follow(tracker, scenes[:50])
    size = len(pickle.dumps(tracker))
    assert np.mean(follow(tracker, scenes[50:])) < 0.5
    assert len(pickle.dumps(tracker)) < 1.001 * size


def test_exact_readings_of_an_imperfect_array_do_not_make_it_lose_the_source():
    means = []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        tracker, gains = Tracker(POSITIONS, noise=1e-3, seed=seed), element_errors(rng, 16, 0.7, 10)
        loss = []
        for azimuth in np.arange(-20, -8, 0.1):
            scene = static_covariance(gains * plane_wave(POSITIONS, azimuth, 5))
            look = tracker.ask()
            tracker.tell(look, steady_power(rng, scene, look[None], 1e-3, 0.05)[0])
            loss.append(loss_db(scene, tracker.beam))
        means.append(np.mean(loss[60:]))
    assert np.mean(means) < 0.4  # the errors alone cost 0.15 dB


def test_it_moves_to_another_path_when_its_own_is_blocked():
    steps = [blocked(Tracker(POSITIONS, **KNOWN), 2, np.random.default_rng(k)) for k in range(3)]
    assert np.median(steps) <= 20


def test_replaying_the_rows_gives_the_same_beam():
    live, replayed = (Tracker(POSITIONS, seed=1) for _ in range(2))
    rng = np.random.default_rng(0)
    for azimuth in range(30):
        weights = live.ask()
        power = faded_power(rng, paths(azimuth, 0), weights)
        live.tell(weights, power)
        replayed.tell(weights, power)
    assert replayed.beam == pytest.approx(live.beam)


def test_one_wild_or_failed_reading_does_not_move_the_beam():
    tracker, scene = Tracker(POSITIONS, **KNOWN), paths(20, 0)
    before = follow(tracker, [scene] * 40)[-1]
    for power in (1e-4, np.nan):
        tracker.tell(tracker.beam, power)
        assert loss_db(scene, tracker.beam) == pytest.approx(before, abs=0.3)


@pytest.mark.parametrize("share", [0.1, 0.75])
def test_the_set_share_of_looks_are_probes_and_the_rest_serve(share):
    active = np.arange(16) > 0
    tracker = Tracker(POSITIONS, probe_share=share, active=active, **KNOWN)
    rng, scene, probes = np.random.default_rng(0), paths(20, 0), 0
    for _ in range(round(15 / share)):
        weights = tracker.ask()
        assert tracker.probing or (weights == tracker.beam).all()
        assert (4 * weights) ** 64 == pytest.approx(active.astype(float))
        probes += tracker.probing
        tracker.tell(weights, faded_power(rng, scene, weights))
    assert probes == 15
    assert loss_db(scene, tracker.estimate().beam) < 2


@pytest.mark.parametrize(
    ("option", "value"), [("probe_share", 0), ("probe_share", 2), ("speed_deg_per_look", 0)]
)
def test_a_bad_option_is_named(option, value):
    with pytest.raises(ValueError, match=option):
        Tracker(POSITIONS, **{option: value})
