"""The computing time that `run --dry-run` promises, against what simulated runs take."""

import tempfile
import time
from pathlib import Path

from beambench.hil import Bench, analyse, run
from beambench.hil.bench.timing import computing_s

from .common import print_table

BENCH = """
frequency_hz = "28 GHz"
array = { driver = "sim" }
meter = { driver = "sim" }
simulation = { channel = "static", detector_noise_db = 0.1 }
"""
SWEEPS = ((4, 60), (4, 2000), (8, 300), (16, 60), (16, 600), (32, 60))  # side, looks
CASES = [
    *((kind, kind, side, 30) for kind in ("adaptive", "track") for side in (4, 8, 16)),
    ("random_directions", "auto", 64, 60),
    *(("random_directions", method, *sweep) for method in ("auto", "exact_ml") for sweep in SWEEPS),
]


def measure(kind, method, side, looks):
    """Seconds of CPU time, as promised and as taken."""
    size = {"array.rows": side, "array.columns": side, "sequence": {"kind": kind, "looks": looks}}
    bench = Bench.parse(BENCH).changed(
        size | ({} if method == kind else {"estimator.method": method})
    )
    with tempfile.TemporaryDirectory() as folder:
        log, began = Path(folder, "run.h5"), time.process_time()
        if method == kind:
            run(bench, log)
        else:  # a run's previews keep a second core busy, and do not delay it
            run(bench.changed({"estimator.method": "off"}), log)
            analyse(log, method)
        return computing_s(bench, looks), time.process_time() - began


def main():
    for case in CASES:
        if case[2:] in ((4, 30), (4, 60)):
            measure(*case)  # loads the solvers
    rows = []
    for kind, method, side, looks in CASES:
        promised, taken = measure(kind, method, side, looks)
        rows.append([method, f"{side}×{side}", looks, f"{promised:.2f}", f"{taken:.2f}"])
    print_table(["Method", "Array", "Looks", "Promised, s", "Taken, s"], rows)


if __name__ == "__main__":
    main()
