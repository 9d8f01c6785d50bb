"""Verdicts on random patterns with faults, and absolute figures against closed forms."""

import argparse
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

from beambench.hil import Bench, analyse_pattern, calibrate_range, measure_pattern
from tests.closed_forms import half_space_directivity_dbi
from tests.hil.ranges import FAULTS, TroubledRange, calibrated_range

from .common import print_table

WIRED = """
frequency_hz = 10e9
array = { driver = "serial", resource = "unused", settle_s = 0.0 }
meter = { driver = "sim" }
simulation = { element_cos_power = 1.0, cross_polar_db = -25.0, turning_deg_per_s = 1e6 }

[positioner]
driver = "grbl"
resource = "unused"
azimuth_limits_deg = [-95, 95]
roll_limits_deg = [-5, 95]
settle_s = 0.0

[pattern]
azimuth_deg = { start = -48, stop = 48, step = 4 }
beams = [[0, 0], [30, 0]]
"""
BAND = {"start": 9e9, "stop": 11e9, "points": 5}
ADDRESS = {"resource": "TCPIP::127.0.0.1::1::SOCKET"}  # never opened: an emulator takes its place
SOURCE = {"source": {"driver": "keysight_generator", "level_dbm": -10.0, **ADDRESS}}
METERS = {
    "network analyser, second port": {
        "meter": {"driver": "keysight_pna", "frequencies_hz": BAND, "cross_port": 3, **ADDRESS},
        "pattern.cross_polar": "port",
        "simulation.second_port_loss_db": 2.0,
    },
    "power meter, roll axis": SOURCE
    | {"meter": {"driver": "keysight_power", **ADDRESS}, "pattern.cross_polar": "roll"},
    "software radio, prompt": SOURCE
    | {"meter": {"driver": "python_iq"}, "pattern.cross_polar": "prompt"},
}


def true_gain_dbi(aim_deg, ratio):
    """The top of 4 × 4 cos elements whose phases were set at the ratio 1."""
    angles = np.radians(np.linspace(-60, 60, 2401))
    steps = np.pi * (ratio * np.sin(angles) - np.sin(np.radians(aim_deg)))
    power = np.abs(np.exp(1j * np.outer(steps, np.arange(4))).sum(axis=1)) ** 2 * np.cos(angles)
    return 10 * np.log10(power.max())


def absolute_errors(changes, trials):
    """The worst errors of gain, EIRP and the cross-polar level, over beams and frequencies."""
    errors = []
    for seed in range(100, 100 + trials):
        with tempfile.TemporaryDirectory() as folder:
            bench = Bench.parse(WIRED).changed(changes | {"simulation.seed": seed})
            bench = calibrated_range(bench, Path(folder), calibrate_range, simulate=True)
            path = measure_pattern(bench, Path(folder, "p.h5"), simulate=True).pattern.path
            level_dbm = (bench.source or bench.meter).level_dbm
            for hertz in bench.meter.receiver(bench.frequency_hz).frequencies_hz:
                fed_dbm = level_dbm - bench.simulation.cable_loss_db * np.sqrt(hertz / 10e9)
                beams = analyse_pattern(path, frequency_hz=hertz).beams
                for aim, beam in zip((0, 30), beams, strict=True):
                    gain = true_gain_dbi(aim, hertz / 10e9)
                    found = beam.gain_dbi, beam.eirp_dbm, beam.cross_polar_db
                    errors.append(np.subtract(found, (gain, gain + fed_dbm, -25)))
    return [f"{error:.2f}" for error in np.abs(errors).max(axis=0)]


def directivity_error(size, cos_power):
    """The worst of three beams on a 5° grid over the front half of the sphere."""
    span = {"start": -90, "stop": 90, "step": 5}
    changes = {
        "array": {"driver": "sim", "rows": size, "columns": size},
        "meter": {"driver": "sim"},
    }
    changes |= {"positioner": {"driver": "sim", "azimuth_limits_deg": [-90, 90]}}
    changes |= {"positioner.elevation_limits_deg": [-90, 90], "simulation.cross_polar_db": None}
    changes |= {"pattern.azimuth_deg": span, "pattern.elevation_deg": span}
    changes |= {"pattern.beams": [[0, 0], [22.5, -12.5], [-41, 28]]}
    bench = Bench.parse(WIRED).changed(changes | {"simulation.element_cos_power": cos_power})
    with tempfile.TemporaryDirectory() as folder:
        result = measure_pattern(bench, Path(folder, "p.h5"))
    return max(
        abs(beam.directivity_dbi - half_space_directivity_dbi(bench.positions, weights, cos_power))
        for beam, weights in zip(result.beams, result.pattern.axes.weights, strict=True)
    )


def verdicts(count, first):
    """For each kind of fault, what became of the sound patterns and of the broken ones."""
    tally, again = {fault: Counter() for fault in FAULTS}, {"cut": [], "grid": []}
    for seed in range(first, first + count):
        fault = FAULTS[seed % len(FAULTS)]
        bench = TroubledRange(np.random.default_rng(seed), fault)
        with tempfile.TemporaryDirectory() as folder:
            result = bench.measure(Path(folder, "p.h5"))
        passed, pattern = result.passed, result.pattern
        if bench.is_sound:
            again["grid" if bench.grid else "cut"].append(len(pattern.dips) / pattern.count)
        kind = "broken" if bench.excess_db > 1 else "sound" if bench.is_sound else "other"
        tally[fault].update([kind, f"{kind} passed" if passed else f"{kind} failed"])
        if (kind, passed) in (("broken", True), ("sound", False)):
            print(f"Wrong verdict: seed {seed}, {fault}")
    tally["all"] = sum(tally.values(), Counter())
    columns = "broken", "broken passed", "sound", "sound failed", "other", "other passed"
    rows = ([fault, *(each[name] for name in columns)] for fault, each in tally.items())
    print_table(["Fault", *columns], rows)
    for kind, shares in again.items():
        print(f"Of a sound {kind}'s looks, {np.mean(shares):.0%} were read again on average.")


def unseen_dropouts(count, first):
    """The hardest case: one beam's cut, whose highest side lobe is just too high, and drops out."""
    passed = 0
    for seed in range(first, first + count):
        bench = TroubledRange(np.random.default_rng(seed), "dropout", grid=False, margin_db=-1.2)
        with tempfile.TemporaryDirectory() as folder:
            if bench.measure(Path(folder, "p.h5")).passed:
                passed += 1
                print(f"Wrong verdict: seed {seed}")
    print(f"\nWith a brief dropout on a lobe that is 1.2 dB too high, {passed} of {count} passed.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--patterns", type=int, default=500)
    parser.add_argument("--seed", type=int, default=10_000)
    parser.add_argument("--trials", type=int, default=3)
    arguments = parser.parse_args()
    if arguments.trials:
        rows = ([name, *absolute_errors(each, arguments.trials)] for name, each in METERS.items())
        print_table(["Bench", "Gain, dB", "EIRP, dB", "Cross-polar, dB"], rows)
        rows = (
            [f"{size}×{size}", *(f"{directivity_error(size, power):.2f}" for power in (0.0, 1.0))]
            for size in (4, 8, 11)
        )
        print_table(["Directivity's error, dB", "Even elements", "cos elements"], rows)
    verdicts(arguments.patterns, arguments.seed)
    unseen_dropouts(arguments.patterns // 2, arguments.seed + arguments.patterns)


if __name__ == "__main__":
    main()
