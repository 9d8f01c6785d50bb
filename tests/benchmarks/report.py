"""The report of a very long log, and how far the live page runs behind one.

python -m tests.benchmarks.report [--rows N] [--seconds S] [--seed N]
"""

import argparse
import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from beambench.data import Header, Look, Snapshot, Status, write_log
from beambench.data.log.layout import LOOKS
from beambench.estimators import FieldOfView, grid_positions, plane_wave, steer
from beambench.hil.report import watching
from tests.benchmarks.common import print_table
from tests.hil.report.browser import CHROMIUM, NO_CHROMIUM, chromium

HEADER = Header(grid_positions(), kind="random_directions", frequency_hz=10e9)
SOURCE_DEG = (20.0, -10.0)
LOOKS_PER_S = 20

# Every 50 ms: the time, and the looks in the panel that holds the answer and the figures.
SAMPLER = """() => {
    window.samples = [];
    setInterval(() => {
        const text = document.querySelector("#run dd:last-of-type").textContent;
        samples.push([Date.now() / 1000, parseInt(text.replaceAll(",", ""))]);
    }, 50);
}"""


def sweep(count, rng):
    """Rows of one fading path, with a failed reading in every thousand."""
    rows = np.zeros(count, LOOKS.dtype(HEADER))
    rows["azimuth_deg"], rows["elevation_deg"] = angles = FieldOfView((-90, 90)).draw(rng, count)
    rows["weights"] = steer(HEADER.positions, *angles)
    signal = np.abs(rows["weights"].conj() @ plane_wave(HEADER.positions, *SOURCE_DEG)) ** 2
    failed = rng.random(count) < 0.001
    rows["power"] = np.where(failed, np.nan, 1e-9 * (signal + 0.1) * rng.gamma(4, 0.25, count))
    rows["readings"], rows["status"] = rows["power"][:, None], failed * Status.UNREADABLE
    rows["time"] = time.time() - np.arange(count)[::-1] / LOOKS_PER_S
    return rows


def timed(*arguments):
    """Seconds on the clock and on the CPU, for a fresh Python."""
    began, before = time.perf_counter(), os.times()
    subprocess.run([sys.executable, *map(str, arguments)], check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - began, sum(os.times()[2:4]) - sum(before[2:4])


def report_row(log, count):
    reading, _ = timed("-c", f"from beambench.data import read_log; read_log({str(log)!r})")
    clock, cpu = timed("-m", "beambench.hil", "report", log)
    megabytes = log.with_suffix(".html").stat().st_size / 1e6
    return f"{count:,}", f"{clock:.1f}", f"{cpu:.1f}", f"{clock / reading:.1f}", f"{megabytes:.2f}"


def lag_row(browser, log, rows):
    """Append looks, each with a new estimate, and see how old the oldest unshown one gets."""
    beam, written = steer(HEADER.positions, *SOURCE_DEG), []
    with write_log(log) as writer, watching(log) as url, browser.new_page() as page:
        before = writer.count
        page.goto(url)
        page.wait_for_selector("#run svg")
        page.evaluate(SAMPLER)
        for row in rows:
            writer.append(Look(time.time(), *row.item()[1:-1]))
            written.append(time.time())
            writer.append_estimate(Snapshot(writer.count, *SOURCE_DEG, 16e-9, np.nan, beam))
            time.sleep(1 / LOOKS_PER_S)
        when, shown = np.array(page.evaluate("samples")).T
    lag = np.maximum(when - np.append(written, np.inf)[shown.astype(int) - before], 0)
    return f"{before:,}", f"{np.median(lag):.2f}", f"{lag.max():.2f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--seconds", type=int, default=15)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    rng, more = np.random.default_rng(options.seed), options.seconds * LOOKS_PER_S
    with TemporaryDirectory() as folder:
        logs = {count: Path(folder, f"{count}.h5") for count in (60, options.rows)}
        for count, log in logs.items():
            with write_log(log, HEADER, count + more) as writer:
                writer._looks.fill(sweep(count, rng))
        timed("-m", "beambench.hil", "report", logs[60])  # compiles the solvers, once for all
        print_table(
            ("Looks", "Report, s (≤ 15)", "CPU, s", "× reading the log", "MB (≤ 5)"),
            (report_row(log, count) for count, log in logs.items()),
        )
        if CHROMIUM is None:
            sys.exit(f"The live page was not timed: {NO_CHROMIUM}.")
        with chromium() as browser:
            print_table(
                ("Looks before", "Live page's median lag, s", "Worst, s (about 1)"),
                (lag_row(browser, log, sweep(more, rng)) for log in logs.values()),
            )


if __name__ == "__main__":
    main()
