"""Kills a log's writer at random moments, creation included, and checks what is left.

After each kill there must be no log, or one in which plain h5py finds every acknowledged row with
the right values. A new writer must then go on, and leave nothing beside the log.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np

from beambench.data import read_log, write_log
from tests.data.logs import HEADER, look, sound_rows

CAPACITY = 50_000
WRITING_S = 0.1


def write_until_killed(path):
    """Acknowledges each row with a byte on standard output, after one that says "starting"."""
    os.write(1, b"s")
    with write_log(path, HEADER, CAPACITY) as writer:
        for number in range(CAPACITY - 1):
            writer.append(look(number))
            os.write(1, b".")
            if number % 200 == 0:
                writer.record("resumed", looks=number)
        sys.stdin.read()


def start_writer(path):
    command = [sys.executable, "-m", __spec__.name, "--write", str(path)]
    child = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0)
    assert child.stdout.read(1) == b"s"
    return child


def creation_s(path):
    with start_writer(path) as child:
        began = time.perf_counter()
        child.stdout.read(1)
        child.kill()
        return time.perf_counter() - began


def trial(path, delay_s):
    """When the kill came, and the numbers of rows acknowledged and lost."""
    with start_writer(path) as child:
        time.sleep(delay_s)
        child.kill()
        acknowledged = len(child.stdout.read())
    exists = path.exists()
    found = sound_rows(path) if exists else 0
    with write_log(path, None if exists else HEADER, 1) as writer:
        writer.append(look(found))
    resumed = sound_rows(path) == found + 1 and not read_log(path).warnings
    moment = "while writing rows" if found else "before the first row" if exists else "in creation"
    return moment, Counter(
        kills=1,
        acknowledged=acknowledged,
        lost=max(acknowledged - found, 0),
        resumed=int(resumed and list(path.parent.iterdir()) == [path]),
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--write", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.write:
        write_until_killed(arguments.write)
        return
    from tests.benchmarks.common import print_table  # not in the writers, which must start fast

    rng, totals = np.random.default_rng(arguments.seed), {}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "run.h5"
        early_s = 1.2 * creation_s(path)
        for number in range(arguments.trials):
            path.unlink(missing_ok=True)
            delay_s = rng.uniform(0, early_s) + number % 2 * rng.uniform(0, WRITING_S)
            moment, counts = trial(path, delay_s)
            totals.setdefault(moment, Counter()).update(counts)
    totals["in all"] = total = sum(totals.values(), Counter())
    columns = ("kills", "acknowledged", "lost", "resumed")
    print_table(
        ["Killed", "Kills", "Rows acknowledged", "Rows lost", "Resumed cleanly"],
        ([moment, *(f"{counts[name]:,}" for name in columns)] for moment, counts in totals.items()),
    )
    sys.exit(bool(total["lost"]) or total["resumed"] != total["kills"])


if __name__ == "__main__":
    main()
