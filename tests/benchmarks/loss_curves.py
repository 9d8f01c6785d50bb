"""The loss against looks as simulated logs give it, beside the loss that their scenes had."""

import argparse
import tempfile
from pathlib import Path

import numpy as np

from beambench.drivers.sim import Scene
from beambench.hil import analyse, loss_curves, run
from tests.hil.benches import sim

from .common import print_table

METHODS = ("auto", "exact_ml", "strongest")


def logs_and_truths(folder, channel, looks, seeds):
    """Each log's covariance, which the simulator makes again from the log's seed."""
    truths = {}
    for seed in seeds:
        changes = {"sequence.readings": looks, "sequence.seed": seed, "simulation.channel": channel}
        bench = sim(changes | {"estimator.method": "strongest"})
        run(bench, folder / f"{seed}.h5")
        truths[folder / f"{seed}.h5"] = Scene(bench.simulation, bench.positions, seed).covariance
    return truths


def true_loss_db(truth, beam):
    """Against the best beam of phases alone, which power iteration finds."""
    best = np.linalg.eigh(truth)[1][:, -1]
    for _ in range(30):
        best = np.exp(1j * np.angle(truth @ best)) / np.sqrt(len(best))
    return 10 * np.log10(np.vdot(best, truth @ best).real / np.vdot(beam, truth @ beam).real)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--logs", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--looks", type=int, nargs="+", default=[30, 60, 100])
    parser.add_argument("--length", type=int, default=200, help="of each log")
    parser.add_argument("--channels", nargs="+", default=["single_path", "nyc"])
    parser.add_argument("--methods", nargs="+", default=METHODS)
    given, rows = parser.parse_args(), []
    for channel in given.channels:
        with tempfile.TemporaryDirectory() as name:
            seeds = range(given.seed * given.logs, (given.seed + 1) * given.logs)
            truths = logs_and_truths(Path(name), channel, given.length, seeds)
            curves = loss_curves(name, given.methods, given.looks).curves
            for method, curve in curves.items():
                cells = []
                for count, found in curve.items():
                    beams = (analyse(log, method, looks=count).commanded.weights for log in truths)
                    true = np.mean(list(map(true_loss_db, truths.values(), beams)))
                    cells.append(f"{found.mean():.2f} ({true:.2f})")
                rows.append([channel, method, *cells])
    print_table(["Channel", "Method", *(f"{n} looks: from logs (true)" for n in given.looks)], rows)


if __name__ == "__main__":
    main()
