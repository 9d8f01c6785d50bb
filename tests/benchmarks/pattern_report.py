"""The report of 181 angles, 64 beams and 201 frequencies: its time, its size and its redrawing.

python -m tests.benchmarks.pattern_report [--seed N]
"""

import argparse
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from beambench.data import Header
from beambench.data.pattern.layout import PatternAxes
from beambench.data.pattern.writer import save_pattern
from beambench.estimators import grid_positions, steer
from tests.benchmarks.common import print_table
from tests.benchmarks.report import timed
from tests.hil.report.browser import CHROMIUM, NO_CHROMIUM, chromium

ANGLES, AIMS = np.linspace(-90, 90, 181), np.linspace(-50, 50, 64)
HERTZ, POSITIONS = np.linspace(9e9, 11e9, 201), grid_positions(1, 8)
LIMITS = {"side_lobe_db": -8.0, "mask_db": [[30, -6], [40, -10]]}

# The seconds from each choice until the frame after plotly has drawn it.
REDRAWS = """async () => {
    const set = (selector, value) => {
        const control = document.querySelector(selector);
        control.value = value;
        control.dispatchEvent(new Event("input", { bubbles: true }));
    };
    const choices = [
        () => set("[name=frequency]", 0),
        () => document.querySelector("[name=beam][value='7']").click(),
        () => document.querySelector("fieldset:has([name=beam]) button").click(),
        () => set("[name=frequency]", 200),
        () => set("[name=kind]", facts.kinds.at(-1)[0]),
    ];
    const seconds = [];
    for (const choose of choices) {
        const began = performance.now();
        await new Promise((drawn) => (cuts.once("plotly_react", drawn), choose()));
        await new Promise((shown) => requestAnimationFrame(() => setTimeout(shown)));
        seconds.push((performance.now() - began) / 1000);
    }
    return seconds;
}"""


def write_pattern(path, rng, has_cross):
    """A line of 8 elements, read by a network analyser with its noise 50 dB under the peak."""
    weights = steer(POSITIONS, AIMS, 0)
    sines = np.sin(np.radians(ANGLES))[:, None, None] * HERTZ / 10e9
    waves = np.exp(2j * np.pi * sines * POSITIONS[:, :1])

    def read(size):
        s21 = size * weights.conj() @ waves
        s21 += 1e-4 * (rng.normal(size=s21.shape) + 1j * rng.normal(size=s21.shape))
        return 1e-3 * abs(s21) ** 2, s21

    header, names = Header(POSITIONS, frequency_hz=10e9), tuple(map(str, range(len(AIMS))))
    facts = np.c_[ANGLES, 0 * ANGLES], HERTZ, names, np.c_[AIMS, 0 * AIMS], weights
    axes = PatternAxes(header, *facts, has_s21=True, unit="dB", has_cross=has_cross)
    events = {"limits": {"limits": LIMITS}, "ended": {"outcome": "done"}}
    power, s21 = read(0.016)
    save_pattern(path, axes, power, events, s21=s21, cross=read(0.001) if has_cross else None)
    return path


def row(browser, path):
    reading, _ = timed("-c", f"from beambench.data import read_pattern as r; r({str(path)!r})")
    clock, cpu = timed("-m", "beambench.hil", "report", path)
    with browser.new_page() as page:
        page.goto((report := path.with_suffix(".html")).as_uri())
        page.wait_for_selector("#cuts .trace")
        assert page.locator("[name=frequency] option").count() == len(HERTZ)
        seconds = page.evaluate(REDRAWS)
    figures = clock, cpu, clock / reading, report.stat().st_size / 1e6
    return *map("{:.1f}".format, figures), f"{max(seconds[:2]):.2f}", f"{max(seconds[2:]):.2f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    rng = np.random.default_rng(parser.parse_args().seed)
    if CHROMIUM is None:
        sys.exit(f"Nothing was timed: {NO_CHROMIUM}.")
    columns = "Polarisations", "Report, s (≤ 20)", "CPU, s", "× reading the file", "MB (≤ 25)"
    with TemporaryDirectory() as folder, chromium() as browser:
        print_table(
            (*columns, "Redraw of a few beams, s", "Of all 64, s (≤ 1)"),
            (
                (count, *row(browser, write_pattern(Path(folder, f"{count}.h5"), rng, count > 1)))
                for count in (1, 2)
            ),
        )


if __name__ == "__main__":
    main()
