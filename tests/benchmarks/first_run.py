"""How much longer `beambench run` takes with nothing compiled yet than it does afterwards."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from beambench.data import read_log

from .common import print_table

BENCH = """
frequency_hz = 10e9
array = {{driver = "sim", rows = 4, columns = 4, spacing_wavelengths = 0.5}}
meter = {{driver = "sim"}}
sequence = {{kind = "{kind}", seed = {seed}}}
estimator = {{method = "{method}"}}
simulation = {{{simulation}}}
"""
STATIC = 'channel = "static"'
CASES = {
    "default": ("random_directions", "auto", ""),
    "exact_ml": ("random_directions", "exact_ml", ""),
    "static": ("random_directions", "auto", STATIC),
    "static, random phases": ("random_phases", "auto", STATIC),
    "adaptive": ("adaptive", "auto", ""),
    "adaptive, static": ("adaptive", "auto", STATIC),
}


def timed_run(folder, log):
    """Wall and processor seconds. Windows does not count a child's processor time."""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
    command = [sys.executable, "-m", "beambench.hil", "run", folder / "bench.toml", "--out", log]
    before = time.perf_counter(), sum(os.times()[2:4])
    subprocess.run(command, env=environment, check=True, capture_output=True)
    return np.subtract((time.perf_counter(), sum(os.times()[2:4])), before)


def row(name, options):
    kind, method, simulation = CASES[name]
    bench = BENCH.format(kind=kind, method=method, simulation=simulation, seed=options.seed)
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        (folder / "bench.toml").write_text(bench)
        logs = [folder / f"{run}.h5" for run in range(1 + options.later)]
        first, *rest = (timed_run(folder, log) for log in logs)
        one, other = (read_log(log) for log in logs[:2])
        same = np.array_equal(one.looks.power, other.looks.power) and np.array_equal(
            one.estimates[-1].beam, other.estimates[-1].beam
        )
    later = np.median(rest, axis=0)
    figures = np.column_stack([first, later, first / later]).ravel()
    return name, *(f"{figure:.1f}" for figure in figures), "yes" if same else "no"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--later", type=int, default=3, help="runs after the first")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    times = [
        f"{clock} {part}" for clock in ("Wall", "CPU") for part in ("first, s", "later, s", "ratio")
    ]
    print_table(["Run", *times, "Same run"], (row(name, options) for name in options.cases))


if __name__ == "__main__":
    main()
