"""The `bayes` method: its loss, its bound's coverage, and its time and memory on large problems.

python -m tests.benchmarks.bayes [--trials N]
"""

import argparse
import time
import tracemalloc

import numpy as np

from beambench.estimators import estimate, grid_positions, loss_db
from tests.scenes import DIVERSITY, NOISE, fading_trial

from .common import CHANNELS, mean_and_error, print_table

ERRORS = {"gain_db": 1, "phase_deg": 15}
CASES = [("single path", 30, {}), ("NYC", 40, {}), ("NYC", 100, {}), ("NYC", 40, ERRORS)]
SIZES = [(4, 40), (4, 100_000), (16, 2000)]


def trial(rng, method, channel, looks, side=4, **errors):
    """Loss, bound and CPU seconds."""
    positions = grid_positions(side, side)
    covariance, weights, power = fading_trial(
        rng, CHANNELS[channel], looks, positions=positions, **errors
    )
    start = time.process_time()
    found = estimate(weights, power, method, noise=NOISE, diversity=DIVERSITY, positions=positions)
    seconds = time.process_time() - start
    return loss_db(covariance, found.beam), found.loss_bound_db or np.nan, seconds


def accuracy(trials, seed):
    for channel, looks, errors in CASES:
        (loss, bound, seconds), (rival, _, _) = (
            np.transpose(
                [
                    trial(np.random.default_rng([seed, k]), method, channel, looks, **errors)
                    for k in range(trials)
                ]
            )
            for method in ("bayes", "angular_ml")
        )
        name = channel + ", 15° and 1 dB" * bool(errors)
        bounds = f"{np.mean(loss <= bound):.0%}", f"{np.median(bound):.2f}"
        milliseconds = f"{1e3 * np.median(seconds):.0f}"
        yield name, looks, mean_and_error(loss), mean_and_error(rival), *bounds, milliseconds


def sizes(seed):
    for side, looks in SIZES:
        tracemalloc.start()
        loss, _, seconds = trial(np.random.default_rng(seed), "bayes", "single path", looks, side)
        peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        yield f"{side}×{side}", looks, f"{loss:.2f}", f"{seconds:.2f}", f"{peak_mb:.0f}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=300)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    header = ["Case", "Looks", "Mean loss, dB", "angular_ml", "Bound held", "Median bound", "ms"]
    print_table(header, accuracy(options.trials, options.seed))
    print_table(["Array", "Looks", "Loss, dB", "CPU s", "Peak MB"], sizes(options.seed))
