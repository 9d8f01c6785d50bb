"""The search for a pair of beams, beside a sector sweep and every pair.

python -m tests.benchmarks.pairs [--trials N] [--seed N] [--data FOLDER] [ROW ...]
"""

import argparse
import time
from dataclasses import replace

import numpy as np

from beambench.sequences.pairs import EveryPair, PairSearch, SectorSweep, estimate_pair

from ..links import FADES, Setting, Trial, direct, room
from .common import ROOM_FILES, mean_and_error, means_at, print_table

TIMED = 8  # trials, whose steps include an estimate as those of a run do
NUMBERED = Setting(numbered=(True, True))
FADING = Setting(fades=True, snr_db=10)
# Each setting, and the looks at which its loss is given.
ROWS = {
    "10_deg": (Setting(), (18, 32)),
    "any_phases": (Setting(phase_deg=1000), (56, 80)),
    "no_reflection": (Setting(direct), (18, 32)),
    "weak": (Setting(snr_db=0), (32, 64)),
    "fading": (FADING, (32, 64)),
    "numbered": (NUMBERED, (40, 64)),
    "numbered_aims": (replace(NUMBERED, guess=(4, 4)), (40, 64)),
    "numbered_wrong_guess": (replace(NUMBERED, shape=(4, 8), guess=(4, 4)), (64,)),
    "numbered_line": (replace(NUMBERED, shape=(1, 16)), (64,)),
    "numbered_8x8": (replace(NUMBERED, shape=(8, 8)), (64,)),
    "numbered_far_end": (Setting(numbered=(False, True)), (32,)),
    "numbered_alone": (Setting(numbered=(True,)), (10, 16)),
}


def room_rows(folder):
    for name in ROOM_FILES.values():
        paths, label = room(f"{folder}/{name}.npz"), name.split("_")[1]
        for kind, setting in ("steady", Setting()), ("fading", FADING):
            yield f"{label}_{kind}", (replace(setting, paths=paths), (32, 48))
            numbered = replace(setting, paths=paths, numbered=(True, True))
            yield f"{label}_{kind}_numbered", (numbered, (64,))


def search_once(trial, marks, seed):
    """At each mark the loss and its bound, and the CPU time of each step."""
    known = {"diversity": FADES} if trial.setting.fades else {"scatter_db": 0.1}
    search, scores, seconds = PairSearch(trial.ends, noise=trial.noise, seed=seed, **known), [], []
    for look in range(1, marks[-1] + 1):
        began = time.process_time()
        trial.run(search, 1)
        if seed < TIMED or look in marks:
            found = search.estimate()
        seconds.append(time.process_time() - began)
        if look in marks:
            scores.append((trial.loss_db(found.beams), found.ends[0].loss_bound_db))
    return scores, seconds


def sector_loss_db(trial):
    sweep = SectorSweep(trial.ends)
    return trial.loss_db(trial.run(sweep, sweep.length).estimate().beams)


def every_loss_db(trial):
    """Its looks do not depend on the readings, so they are read all at once, which is quicker."""
    sweep = EveryPair(trial.ends)
    looks = list(map(sweep.look, range(sweep.length)))
    power = [trial.read(beams).mean() for beams in looks]
    found = estimate_pair(trial.ends, tuple(zip(*looks, strict=True)), power, method="strongest")
    return trial.loss_db(found.beams)


def row(name, setting, marks, options):
    trials = [Trial(setting, [options.seed, number]) for number in range(options.trials)]
    runs = [search_once(trial, marks, seed) for seed, trial in enumerate(trials)]
    loss, bound = np.array([scores for scores, _ in runs], float).T  # no bound counts as not held
    ms = 1e3 * np.array([seconds for _, seconds in runs[:TIMED]])
    rivals = (sector_loss_db, every_loss_db) * (not options.alone)
    return (
        name,
        means_at(marks, loss),
        ", ".join(f"{each:.2f}" for each in np.median(loss, axis=1)),
        ", ".join(f"{share:.0%}" for share in np.mean(loss <= 1, axis=1)),
        ", ".join(f"{share:.0%}" for share in np.mean(loss <= bound + 1e-9, axis=1)),
        ", ".join(f"{each:.2f}" for each in np.nanmedian(bound, axis=1)),
        f"{np.median(ms):.0f}, {ms.mean():.0f}, {np.quantile(ms, 0.99):.0f}",
        *(mean_and_error([rival(trial) for trial in trials]) for rival in rivals),
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", help=f"any of {', '.join(ROWS)}, or a room; all if none")
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--data", help="the folder of the ray-traced rooms")
    parser.add_argument("--alone", action="store_true", help="leave the two sweeps out")
    options = parser.parse_args()
    rows = ROWS | dict(room_rows(options.data) if options.data else ())
    for setting in Setting(), FADING:  # so that no step is timed with the loading of its kernels
        search_once(Trial(setting, 0), (6,), 0)
    header = ["Link", "Mean loss, dB, at so many looks", "Median", "Within 1 dB", "Bound held"]
    header += [
        "Median bound",
        "CPU ms a step: median, mean, 99 in 100",
        *["Sector sweep", "Every pair"] * (not options.alone),
    ]
    print_table(header, (row(name, *rows[name], options) for name in options.rows or rows))
