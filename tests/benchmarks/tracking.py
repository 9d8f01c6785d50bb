"""The tracker beside repeated sweeps: a moving source, and a blocked one.

python -m tests.benchmarks.tracking [--trials N]
"""

import argparse
from collections import deque

import numpy as np

from beambench.estimators import loss_db, plane_wave
from beambench.sequences import Tracker
from beambench.sequences.baselines import DftSweep
from tests.scenes import DIVERSITY, NOISE, POSITIONS, faded_power

from .common import mean_and_error, print_table
from .search import PHASE_STEPS, stepped

WARM_UP, STEPS, DEG_PER_STEP = 40, 120, 0.5
SECOND_PATH_DB, BLOCKAGE_DB, PATIENCE = -6, 30, 40


class RepeatedSweeps:
    """Sweeps for ever, a probe each step, and serves the best fit to the last whole sweep."""

    def __init__(self):
        self._sweep, self._left = DftSweep(POSITIONS), len(POSITIONS)
        self.beam = self._sweep.beam

    def ask(self):
        return stepped(self._sweep.ask())

    def tell(self, weights, power):
        self._sweep.tell(weights, power)
        self._left -= 1
        if not self._left:
            beam = stepped(self._sweep.beam)
            self.__init__()
            self.beam = beam


def paths(azimuth_deg, elevation_deg, power=1.0):
    waves = np.atleast_2d(plane_wave(POSITIONS, azimuth_deg, elevation_deg))
    return (waves.T * power) @ waves.conj()


def losses(follower, looks_per_step, covariances, rng):
    for covariance in covariances:
        for _ in range(looks_per_step):
            weights = follower.ask()
            follower.tell(weights, faded_power(rng, covariance, weights))
        yield loss_db(covariance, follower.beam)


def moving(follower, looks_per_step, rng):
    """Mean loss while a source crosses the front of the array, where it moves fastest."""
    way, start, elevation = rng.choice([-1, 1]), rng.uniform(-70, -10), rng.uniform(-30, 30)
    azimuths = way * (start + DEG_PER_STEP * np.arange(WARM_UP + STEPS))
    scenes = (paths(azimuth, elevation) for azimuth in azimuths)
    return np.mean(deque(losses(follower, looks_per_step, scenes, rng), STEPS))


def blocked(follower, looks_per_step, rng):
    """Steps until the beam is back within 1 dB, on a second path at least 40° away."""
    first = rng.uniform(-60, 60)
    azimuths = [first, (first + 60 + rng.uniform(40, 80)) % 120 - 60]
    elevations, power = rng.uniform(-30, 30, 2), 10 ** (np.array([0, SECOND_PATH_DB]) / 10)
    power /= power.sum()
    before = paths(azimuths, elevations, power)
    after = paths(azimuths, elevations, power * [10 ** (-BLOCKAGE_DB / 10), 1])
    scenes = [before] * WARM_UP + [after] * PATIENCE
    for step, loss in enumerate(losses(follower, looks_per_step, scenes, rng), 1 - WARM_UP):
        if step > 0 and loss <= 1:
            return step
    return np.inf


def tracker(share):
    known = {"noise": NOISE, "diversity": DIVERSITY, "phase_steps": PHASE_STEPS}
    return lambda seed: Tracker(POSITIONS, probe_share=share, seed=seed, **known)


FOLLOWERS = [
    ("tracker", "a probe", tracker(1.0), 1),
    ("repeated sweeps", "a probe", lambda _: RepeatedSweeps(), 1),
    ("tracker, default share", "a probe and a serving look", tracker(0.5), 2),
    ("repeated sweeps", "two probes", lambda _: RepeatedSweeps(), 2),
    ("tracker, default share", "a probe or a serving look", tracker(0.5), 1),
]


def rows(trials, seed):
    for name, budget, build, looks in FOLLOWERS:
        loss, steps = (
            [scene(build(k), looks, np.random.default_rng([seed, k])) for k in range(count)]
            for scene, count in ((moving, max(trials // 3, 2)), (blocked, trials))
        )
        back = f"{np.mean(np.array(steps) <= 20):.0%}"
        yield name, budget, mean_and_error(loss), f"{np.median(steps):g}", back


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=45, help="blockages; a third as many moves")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    header = [
        "Follower",
        "Each step",
        "Moving: mean loss, dB",
        "Blocked: median steps",
        "Back in 20",
    ]
    print_table(header, rows(arguments.trials, arguments.seed))
