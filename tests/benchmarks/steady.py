"""The search on steady benches: its loss, its bound, when it stops, and its speed.

python -m tests.benchmarks.steady [--trials N] [--seed N] [BENCH ...]
"""

import argparse
import time
from dataclasses import replace

import numpy as np

from beambench.estimators import best_phases, grid_positions, loss_db
from beambench.estimators.array.beams import realisable_beam
from beambench.estimators.array.states import StateTable
from beambench.hil.study.steady import BENCHES
from beambench.sequences import AdaptiveSearch
from beambench.sequences.baselines import OneAtATime

from .common import mean_and_error, means_at, print_table

TARGET_DB = 0.5
RAW = BENCHES["any_phases"]
# Each bench, the looks at which its loss is given, and the most that it may take to stop.
CASES = {
    "ideal": (BENCHES["ideal"], (4, 5, 6), 44),
    "10_deg_reflection": (BENCHES["10_deg_reflection"], (10, 16), 44),
    "25_deg": (BENCHES["25_deg"], (14, 24), 44),
    "45_deg_reflection": (BENCHES["45_deg_reflection"], (22, 32), 44),
    "any_phases": (RAW, (24, 32), 44),
    "any_phases_8x8": (replace(RAW, side=8), (100, 136), 136),
    "strong_reflection": (replace(BENCHES["10_deg_reflection"], reflection_db=-4), (32,), 80),
    "noise_0.5_db": (replace(RAW, scatter_db=0.5), (32,), 80),
    "floor_10_db": (replace(RAW, floor_db=-10), (48,), 120),
    "two_dead": (replace(RAW, dead=2), (32,), 80),
    "2_bits": (replace(RAW, phase_steps=4), (32,), 80),
    "drift": (replace(RAW, drift_db=0.02), (32,), 80),
}


def stepped_loss_db(trial, found):
    """Of the beam that a run would command, against the best that the array can make."""
    steps = trial.bench.phase_steps
    best = best_phases(np.outer(trial.field, trial.field.conj()), steps)
    return trial.loss_db(realisable_beam(found, StateTable.ideal(steps))) - trial.loss_db(best)


def search_once(trial, marks, most):
    """At each mark the loss and whether the bound held; the looks and loss at the stop; times."""
    bench = trial.bench
    search = AdaptiveSearch(
        grid_positions(bench.side, bench.side),
        scatter_db=bench.scatter_db,
        # A high floor scatters the readings more than that, so it is stated, as a run measures it.
        noise=trial.watts * 10 ** (bench.floor_db / 10) if bench.floor_db > RAW.floor_db else None,
        phase_steps=bench.phase_steps,
        seed=trial.seed + 1,
    )
    scores, stop, seconds, began = [], None, [], time.process_time()
    for looks in trial.looks(search):
        seconds.append(time.process_time() - began)
        if looks in marks:
            found = search.estimate()
            whole = loss_db(np.outer(trial.field, trial.field.conj()), found.beam)
            worst = max(whole, stepped_loss_db(trial, found))
            scores.append((trial.loss_db(found.beam), worst <= found.loss_bound_db))
        if stop is None and search.estimate().loss_bound_db <= TARGET_DB:
            stop = looks, stepped_loss_db(trial, search.estimate())
        if looks >= (marks[-1] if stop else most):
            break
        began = time.process_time()
    return scores, stop or (np.inf, 0), seconds


def rival_loss_db(trial):
    rival, whole_pass = OneAtATime(len(trial.field)), 2 * len(trial.field) - 1
    return next(trial.loss_db(rival.beam) for looks in trial.looks(rival) if looks == whole_pass)


def row(name, count, seed):
    bench, marks, most = CASES[name]
    trials = [bench.draw(np.random.default_rng([seed, number])) for number in range(count)]
    scores, stops, seconds = zip(*(search_once(each, marks, most) for each in trials), strict=True)
    loss, held = np.transpose(scores)
    looks, final = np.transpose(stops)
    return (
        name,
        means_at(marks, loss),
        mean_and_error([rival_loss_db(each) for each in trials]),
        ", ".join(f"{share:.0%}" for share in held.mean(axis=1)),
        "{:.0f}, {:.0f}".format(*np.quantile(looks, [0.5, 0.9], method="higher")),
        f"{np.mean(final > TARGET_DB):.1%}",
        f"{1e3 * np.median(np.concatenate(seconds)):.1f}",
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("benches", nargs="*", help=f"any of {', '.join(CASES)}; all if none")
    parser.add_argument("--trials", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    header = ["Bench", "Mean loss, dB, at so many looks", "One at a time, 2N − 1 looks"]
    header += ["Bound held", f"Looks to stop at {TARGET_DB} dB: median, 9 in 10", "Stopped short"]
    rows = (row(name, options.trials, options.seed) for name in options.benches or CASES)
    print_table([*header, "CPU ms a step"], rows)
