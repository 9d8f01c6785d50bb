"""Beams for -25 dB on 2×8 coupled elements, after `calibrate --states` and `pattern --elements`.

Each beam is then measured on the simulated turntable, and its true pattern is worked out too.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np

from beambench.estimators.array.patterns import fine_cut
from beambench.hil import calibrate, make_codebook, measure_pattern

from .common import print_table
from .real_parts import part_names, real_bench, truth_of

AIMS_DEG, FINE_DEG = np.arange(-30, 31, 10.0), np.linspace(-84, 84, 673)
RANGE = {
    "array.rows": 2,
    "array.columns": 8,
    "simulation.coupling_db": -18.0,
    "simulation.azimuth_deg": 0.0,
    "simulation.elevation_deg": 0.0,
    "positioner": {"driver": "sim", "azimuth_limits_deg": [-90, 90]},
    "pattern.azimuth_deg": {"start": -84, "stop": 84, "step": 3},
}


def true_cuts(bench, book):
    scene, array = truth_of(bench)
    weights = array.weights(book.phase_states, book.gain_states)
    powers = np.abs(weights.conj() @ scene._antenna.response(FINE_DEG, 0.0).T) ** 2
    return [fine_cut(FINE_DEG, power, aim) for power, aim in zip(powers, AIMS_DEG, strict=True)]


def trial(bench, folder):
    """A row for each beam."""
    calibrate(bench, folder / "states.json", states=True)
    bench = bench.changed({"calibration": str(folder / "states.json")})
    elements = measure_pattern(bench.changed({"pattern.element_patterns": True}), folder / "e.h5")
    before = true_cuts(bench, make_codebook(bench, AIMS_DEG, taper="chebwin:25"))
    bench = bench.changed({"calibration": str(elements.calibration)})
    after = true_cuts(bench, make_codebook(bench, AIMS_DEG, taper="chebwin:25"))
    began = time.process_time()
    book = make_codebook(bench, AIMS_DEG, side_lobes_db=-25)
    seconds = (time.process_time() - began) / len(AIMS_DEG)
    beams = {
        "pattern.beams": str(book.save(folder / "beams.csv")),
        "pattern.azimuth_deg": FINE_DEG[::8],
    }
    measured = measure_pattern(bench.changed(beams), folder / "beams.h5").summary()["cuts"]
    return np.transpose(
        [
            [cut["side_lobe_db"] for cut in measured],
            np.abs([cut["peak_deg"] for cut in measured] - AIMS_DEG),
            book.side_lobe_db,
            *(
                [cut.side_lobe_db for cut in cuts]
                for cuts in (true_cuts(bench, book), before, after)
            ),
            [seconds] * len(AIMS_DEG),
        ]
    ).astype(float)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=8, help="arrays of each part")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--data", help="the folder that holds phase_shifter_states.npz")
    parser.add_argument("--parts", nargs="*")
    options, rows = parser.parse_args(), []
    for part in options.parts or part_names(options.data):
        found = []
        for seed in range(1000 * options.seed, 1000 * options.seed + options.trials):
            with tempfile.TemporaryDirectory() as folder:
                found += [*trial(real_bench(part, seed, options.data, RANGE), Path(folder))]
        lobe, pointing, predicted, true, before, after, seconds = np.transpose(found)
        rows.append(
            [
                part,
                f"{np.sum((lobe <= -24) & (pointing <= 2))} of {len(lobe)}",
                f"{np.median(lobe):.1f}, {lobe.max():.1f}",
                f"{true.max():.1f}",
                f"{pointing.max():.1f}°",
                f"{np.abs(predicted - lobe).max():.1f}",
                f"{np.median(before):.1f} → {np.median(after):.1f}",
                f"{seconds.mean():.2f} s",
            ]
        )
    headings = "Within -24 dB and 2°", "Measured: median, worst", "True, worst", "Pointing, worst"
    print_table(["Part", *headings, "Prediction's error, worst", "Taper", "A beam"], rows)


if __name__ == "__main__":
    main()
