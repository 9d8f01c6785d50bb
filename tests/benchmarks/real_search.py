"""Whole runs on real phase shifters: is "target met" true, and is the bound of a sweep?

python -m tests.benchmarks.real_search [DATA] [--trials N] [--seed N] [--only TABLE ...]
"""

import argparse
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np

from beambench.hil import calibrate, run
from beambench.hil.measure.online import OnlineEstimator

from .common import mean_and_error, print_table
from .real_parts import part_names, real_bench

TARGET_DB, MOST_LOOKS = 0.5, 160
SEARCH = {"sequence": {"kind": "adaptive", "looks": MOST_LOOKS, "target_loss_db": TARGET_DB}}
ALIGNED = {"simulation.phase_error_deg": 10.0}
SCENES = 4  # for each calibration, which takes far longer than a search


def ran(bench, changes=None):
    with tempfile.TemporaryDirectory() as folder, mock.patch.object(OnlineEstimator, "notify"):
        seeded = {"sequence.seed": bench.simulation.seed, "sequence.readings_per_look": 1}
        return run(bench.changed(changes or {}).changed(seeded), Path(folder) / "run.h5")


def held(results):
    bounds = [(each.true_loss_db, each.estimate.loss_bound_db) for each in results]
    return f"{np.mean([bound is not None and loss <= bound for loss, bound in bounds]):.0%}"


def searches(benches):
    results = [ran(bench, SEARCH) for bench in benches]
    met = [each for each in results if each.outcome == "target met"]
    looks = [each.looks if each.outcome == "target met" else np.inf for each in results]
    return (
        len(met),
        sum(each.true_loss_db > TARGET_DB for each in met),
        "{:.0f}, {:.0f}".format(*np.quantile(looks, [0.5, 0.8], method="higher")),
        mean_and_error([each.true_loss_db for each in results]),
        held(results),
    )


def sweeps(benches, kind):
    results = [ran(bench, {"sequence": {"kind": kind, "looks": 80}}) for bench in benches]
    bounds = [each.estimate.loss_bound_db or np.inf for each in results]
    loss = mean_and_error([each.true_loss_db for each in results])
    return loss, f"{np.median(bounds):.2f}", held(results)


def calibrated(benches):
    """Twelve looks at a source that has moved since the calibration."""
    losses = []
    for bench in benches[: max(len(benches) // SCENES, 1)]:
        rng = np.random.default_rng(bench.simulation.seed)
        with tempfile.TemporaryDirectory() as folder:
            ahead = {"simulation.azimuth_deg": 0.0, "simulation.elevation_deg": 0.0}
            calibrate(bench.changed(ahead), path := Path(folder) / "states.json", states=True)
            for angles in rng.uniform(-1, 1, (SCENES, 2)) * [50, 30]:
                changes = {"sequence": {"kind": "adaptive", "looks": 12}, "calibration": str(path)}
                changes |= dict(zip(ahead, angles, strict=True))
                losses.append(ran(bench, changes).true_loss_db)
    return mean_and_error(losses), f"{np.quantile(losses, 0.9):.2f}"


SEARCHED = ["Target met", "Of those, false", "Looks: median, 8 in 10", "Loss, dB", "Bound held"]
SWEPT = ["Loss, dB", "Median bound, dB", "Bound held"]
# What is measured, the table's columns, and the changes to the bench.
TABLES = {
    "search": (searches, SEARCHED, {}),
    "aligned": (searches, SEARCHED, ALIGNED),
    "calibrated": (calibrated, ["Loss after 12 looks, dB", "9 in 10"], {}),
    "random_phases": (lambda benches: sweeps(benches, "random_phases"), SWEPT, {}),
    "steered": (lambda benches: sweeps(benches, "random_directions"), SWEPT, ALIGNED),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", help="the folder with the measured parts")
    parser.add_argument("--trials", type=int, default=40)
    parser.add_argument("--seed", type=int, default=1000, help="the first; tuning used lower ones")
    parser.add_argument("--only", nargs="+", choices=TABLES, default=TABLES)
    parser.add_argument("--parts", nargs="+")
    options = parser.parse_args()
    seeds = range(options.seed, options.seed + options.trials)
    for name in options.only:
        measure, header, changes = TABLES[name]
        rows = (
            (part, *measure([real_bench(part, seed, options.data, changes) for seed in seeds]))
            for part in options.parts or (*part_names(options.data), "tile")
        )
        print_table([name, *header], rows)


if __name__ == "__main__":
    main()
