"""Lots of 20 tiles of real parts, six of them faulty: which does `compare` name?

python -m tests.benchmarks.lots [--lots N] [--seed N] [--data FOLDER]
"""

import argparse
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import numpy as np

from beambench.drivers.sim import scene
from beambench.estimators import grid_positions
from beambench.hil import calibrate, compare, measure_pattern
from tests.benchmarks.common import print_table
from tests.benchmarks.real_parts import KINDS, part_names, real_bench, truth_of

TILES, FAULTY = 20, 6
# Sound tiles differ by 0.5 dB and 5° rms in each element, by 0.2 dB rms in their common path, and
# by a fifth of their parts' errors.
MADE = {"gain_error_db": 0.5, "phase_error_deg": 5.0, "azimuth_deg": 0.0, "elevation_deg": 0.0}
COMMON_PATH_DB, SNR_DB, COUPLING_DB = 0.2, 50.0, -18.0
RANGE = {
    "positioner": {"driver": "sim", "azimuth_limits_deg": [-80, 80]},
    "pattern.azimuth_deg": {"start": -72, "stop": 72, "step": 4},
    "pattern.beams": [[aim, 0] for aim in range(-45, 46, 15)],
    "simulation.turning_deg_per_s": 1e9,
}
GRID = RANGE | {
    "positioner.elevation_limits_deg": [-60, 60],
    "pattern.azimuth_deg": {"start": -60, "stop": 60, "step": 10},
    "pattern.elevation_deg": {"start": -60, "stop": 60, "step": 10},
    "pattern.beams": [
        [azimuth, elevation] for azimuth in (-28, -9, 13, 31) for elevation in (-17, 11)
    ],
}
WAYS = ("calibrations", "calibrated cuts", "uncalibrated grids", "uncalibrated cuts")


def faults(rng):
    """One of each kind, in random places."""
    a, b, c, d, e, f = rng.permutation(16)[:6].tolist()
    row = 4 * int(rng.integers(4))
    return {
        "dead element": {"dead_elements": [a]},
        "two dead": {"dead_elements": [b, c]},
        "dead row": {"dead_elements": list(range(row, row + 4))},
        "element 8 dB low": {"stuck_attenuators": [[d, 8.0]]},
        "180° bit stuck": {"stuck_bits": [[e, 180, int(rng.integers(2))]]},
        "90° bit stuck": {"stuck_bits": [[f, 90, int(rng.integers(2))]]},
        "all 2 dB low": {"snr_db": SNR_DB - 2},
    }


def design(part, rng):
    """The simulator draws a new part for each seed, but the tiles of a lot share theirs."""
    if part not in KINDS:
        return {}
    _, array = truth_of(real_bench(part, int(rng.integers(2**31))))
    states = np.repeat(np.arange(64)[:, None], 16, axis=1)
    s21 = 4 * array.weights(states, 0 * states)[:, 0].conj()
    table = np.c_[20 * np.log10(abs(s21)), np.angle(s21, deg=True)]
    return {"shifter": "ideal", "shifter_states": table.tolist()}


def measure_lot(folder, part, rng, data):
    """Each tile's files, in a folder for each of the `WAYS`. Returns the faults by tile."""
    kinds, tiles = faults(rng), rng.permutation(TILES)[:FAULTY].astype(str).tolist()
    truth = dict(zip(tiles, rng.permutation(list(kinds)).tolist(), strict=False))
    made = MADE | design(part, rng) | {"coupling_db": COUPLING_DB}
    coupling = scene.coupling_matrix(rng, grid_positions(), COUPLING_DB)
    with patch.object(scene, "coupling_matrix", return_value=coupling):
        for tile in map(str, range(TILES)):
            own = made | {"snr_db": rng.normal(SNR_DB, COMMON_PATH_DB)}
            changes = {
                f"simulation.{k}": v for k, v in (own | kinds.get(truth.get(tile), {})).items()
            }
            bench = real_bench(
                part, int(rng.integers(2**31)), data, changes | {"labels.serial": tile}
            )
            calibrate(bench, calibration := folder / WAYS[0] / f"{tile}.json", states=True)
            plans = RANGE | {"calibration": str(calibration)}, GRID, RANGE
            for way, plan in zip(WAYS[1:], plans, strict=True):
                measure_pattern(bench.changed(plan), folder / way / f"{tile}.h5")
    return truth


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lots", type=int, default=6)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--data", help="The folder of third-party data, for measured parts.")
    options = parser.parse_args()
    parts, outcomes = part_names(options.data), {}
    for lot in range(options.lots):
        rng = np.random.default_rng([options.seed, lot])
        with TemporaryDirectory() as name:
            truth = measure_lot(folder := Path(name), parts[lot % len(parts)], rng, options.data)
            sound = next(tile for tile in map(str, range(TILES)) if tile not in truth)
            for way in WAYS:
                golden = next((folder / way).glob(f"{sound}.*"))
                for reference, file in (("median", None), ("golden unit", golden)):
                    named = set(compare(folder / way, golden=file).outliers)
                    missed = [truth[tile] for tile in truth.keys() - named]
                    outcomes.setdefault((way, reference), []).append(
                        (missed, len(named - set(truth)))
                    )
    print_table(
        ("Files", "Against", "Lots with all six and at most one other", "Others named", "Missed"),
        (
            (
                *key,
                f"{sum(not missed and others <= 1 for missed, others in lots)} of {len(lots)}",
                sum(others for _, others in lots),
                dict(Counter(fault for missed, _ in lots for fault in missed)) or "none",
            )
            for key, lots in outcomes.items()
        ),
    )


if __name__ == "__main__":
    main()
