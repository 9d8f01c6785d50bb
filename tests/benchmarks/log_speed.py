"""The cost of committing and of reading 16-element looks, beside the same work through h5py."""

import argparse
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np

from beambench.data import Header, Look, read_log, write_log
from beambench.estimators import grid_positions
from tests.benchmarks.common import print_table

HEADER = Header(grid_positions(), readings_per_look=4)
LOOK = Look(1.7e9, 1e-9, 0, np.full(16, 0.25 + 0j), np.full(4, 1e-9), 10.0, 5.0, np.arange(16))


def cpu_us(work, times):
    began = time.process_time()
    for number in range(times):
        work(number)
    return (time.process_time() - began) / times * 1e6


def commit_us(path, rows):
    with write_log(path, HEADER, rows) as writer:
        return cpu_us(lambda _: writer.append(LOOK), rows)


def h5py_commit_us(path, rows):
    with h5py.File(path, "r+") as file:
        columns, count = [file[name] for name in Look._fields], file["count"]

        def commit(number):
            for column, value in zip(columns, LOOK, strict=True):
                column[number] = value
            file.flush()
            count[()] = number + 1
            file.flush()

        return cpu_us(commit, rows)


def h5py_read(path):
    """The same datasets, with no check of their links, shapes or checksums."""
    with h5py.File(path, "r") as file:
        texts = ("kind", "notes", "bench", "settings", "calibration", "software", "events")
        names = (*Look._fields, *texts, "count", "positions", "channels")
        return dict(file.attrs), [file[name][()] for name in names]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=5)
    times = []
    for _ in range(parser.parse_args().trials):
        with tempfile.TemporaryDirectory() as folder:
            long, short = Path(folder) / "long.h5", Path(folder) / "short.h5"
            commit_us(short, 100)
            commits = commit_us(long, 20_000), h5py_commit_us(long, 300)
            reads = [cpu_us(lambda _, f=f, p=short: f(p), 100) for f in (read_log, h5py_read)]
            times.append([commits, reads])
    rows = zip(("Commit a look", "Read a log of 100 looks"), np.median(times, 0), strict=True)
    print_table(
        ["Work", "beambench, CPU µs", "h5py, CPU µs", "Ratio"],
        ([work, f"{us:,.0f}", f"{other:,.0f}", f"{other / us:.1f}"] for work, (us, other) in rows),
    )


if __name__ == "__main__":
    main()
