"""The cost of a look with instant instruments, beside QCoDeS and Bluesky, and start-up time.

Needs the `benchmarks` extra. Every case runs in a process of its own.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from .common import print_table

BENCH = """
frequency_hz = 28e9
array = {driver = "python", settle_s = 0.0}
meter = {driver = "python"}
estimator = {method = "off"}
"""


class Instant:
    def apply(self, setting):
        pass

    def read_watts(self):
        return 1e-9


def beambench(folder, points, done, changes=None):
    from beambench.hil import Bench, run

    bench = Bench.parse(BENCH).changed({"sequence.readings": points} | (changes or {}))
    run(bench, folder / "run.h5", array=Instant(), meter=Instant(), on_look=lambda _: done())


def beambench_estimating(folder, points, done):
    beambench(folder, points, done, {"estimator.method": "auto"})


def qcodes(folder, points, done):
    from qcodes import dataset, parameters

    dataset.initialise_or_create_database_at(folder / "run.db")
    beam = parameters.ManualParameter("beam")
    power = parameters.Parameter("power", get_cmd=Instant().read_watts)
    measurement = dataset.Measurement(dataset.new_experiment("sweep", "instant"))
    measurement.register_parameter(beam).register_parameter(power, setpoints=[beam])
    with measurement.run() as saver:
        for point in range(points):
            beam.set(point)
            saver.add_result((beam, point), (power, power.get()))
            saver.flush_data_to_database(block=True)
            done()


def bluesky(folder, points, done):
    from bluesky import RunEngine, plans
    from bluesky.callbacks.json_writer import JSONLinesWriter
    from ophyd import Signal

    engine = RunEngine()
    engine.subscribe(JSONLinesWriter(str(folder)))
    engine.subscribe(lambda *_: done(), "event")
    engine(plans.scan([Signal(name="power", value=1e-9)], Signal(name="beam"), 0, 1, points))


CASES = {
    "beambench, 1e3 rows": (beambench, 1000),
    "beambench, 1e5 rows": (beambench, 100_000),
    "beambench, 1e6 rows": (beambench, 1_000_000),
    "beambench estimating with `auto`, 1e5 rows": (beambench_estimating, 100_000),
    "QCoDeS, flushing each point": (qcodes, 1000),
    "Bluesky, JSON Lines writer": (bluesky, 500),
}


def measure(case):
    """Microseconds from each acknowledged point to the next, and the process's peak megabytes."""
    import resource

    sweep, points = CASES[case]
    stamps = {}

    def done():
        stamps["last"] = time.perf_counter()
        stamps.setdefault("first", stamps["last"])

    with tempfile.TemporaryDirectory() as folder:
        sweep(Path(folder), points, done)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return (stamps["last"] - stamps["first"]) / (points - 1) * 1e6, peak


def seconds(*command):
    began = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - began


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", choices=CASES, help=argparse.SUPPRESS)
    if case := parser.parse_args().case:
        print(json.dumps(measure(case)))
        return
    offline = os.environ | {"OPHYD_CONTROL_LAYER": "dummy", "OTEL_SDK_DISABLED": "true"}
    costs = {}
    for case, (_, points) in CASES.items():
        command = [sys.executable, "-m", __spec__.name, "--case", case]
        runs = (
            subprocess.check_output(command, env=offline) for _ in range(3 - 2 * (points > 1e4))
        )
        costs[case] = sorted(json.loads(output.splitlines()[-1]) for output in runs)
        costs[case] = costs[case][len(costs[case]) // 2]
    ours = costs["beambench, 1e5 rows"][0]
    print_table(
        ["Case", "µs a point", "Ratio", "Peak MB"],
        [[case, f"{us:.0f}", f"{us / ours:.1f}", f"{mb:.0f}"] for case, (us, mb) in costs.items()],
    )
    starts = {
        "`beambench --help`": ("-m", "beambench.hil", "--help"),
        "importing NumPy and h5py": ("-c", "import numpy, h5py"),
    }
    print_table(
        ["Start-up", "Seconds"],
        [
            [name, f"{statistics.median(seconds(sys.executable, *words) for _ in range(7)):.2f}"]
            for name, words in starts.items()
        ],
    )


if __name__ == "__main__":
    main()
