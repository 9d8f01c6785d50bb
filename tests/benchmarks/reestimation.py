"""Re-estimating a folder of logs from the command line, beside one process doing it in turn."""

import argparse
import sys
import tempfile
from pathlib import Path

from beambench.hil import run
from tests.hil.benches import sim

from .common import print_table
from .overhead import seconds

IN_TURN = """
import pathlib, sys
from beambench.hil import analyse
for log in pathlib.Path(sys.argv[1]).iterdir():
    analyse(log, "exact_ml")
"""


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--logs", type=int, default=1000)
    logs = parser.parse_args().logs
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name) / "logs"
        for seed in range(logs):
            changes = {"sequence.readings": 100, "sequence.seed": seed, "simulation.channel": "nyc"}
            run(sim(changes), folder / f"{seed}.h5")
        command = ("estimate", folder, "--method", "exact_ml", "--out", Path(name) / "all.csv")
        times = {
            "`beambench estimate`": seconds(sys.executable, "-m", "beambench.hil", *command),
            "one process": seconds(sys.executable, "-c", IN_TURN, folder),
        }
    rows = [
        [how, f"{took:.1f}", f"{took / min(times.values()):.1f}"] for how, took in times.items()
    ]
    print_table([f"{logs} logs of 100 looks, `exact_ml`", "Seconds", "Ratio"], rows)


if __name__ == "__main__":
    main()
