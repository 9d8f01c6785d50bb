"""How often `check` passes a healthy bench and catches each fault, and the readings it takes."""

import argparse
import logging
from unittest.mock import patch

import numpy as np

from beambench.hil import check_bench
from beambench.hil.procedures.check.probe import FLOOR_READINGS, Probe
from tests.benchmarks.common import print_table
from tests.hil.procedures.chamber import Chamber, bench

ERRORS = {"gain_error_db": 2.0, "phase_error_deg": 180.0, "detector_noise_db": 0.1}
HEALTHY = {
    "single path": {},
    "NYC": {"channel": "nyc"},
    "NYC, uncalibrated": {"channel": "nyc", **ERRORS},
    "static": {"channel": "static"},
    "static, uncalibrated, a reflection": {"channel": "static", "reflections_db": [-6.0], **ERRORS},
    "static at 10 dB": {"channel": "static", "snr_db": 10.0},
}
FAULTS = {  # the chamber's settings, and the topic that must be a problem
    "no signal": ({"snr_db": -60}, "beam"),
    "one stale reading": ({"stale_readings": 1}, "lag"),
    "one stale reading, fading": ({"stale_readings": 1, "fades": True, "snr_db": 10}, "lag"),
    "six stale readings": ({"stale_readings": 6}, "lag"),
    "a running average that keeps 10 %": ({"memory": 0.1}, "lag"),
    "a running average that keeps 80 %": ({"memory": 0.8}, "lag"),
    "a slow array": ({"settle_s": 0.05}, "lag"),
    "a slow array, fading": ({"settle_s": 0.05, "fades": True, "snr_db": 10}, "lag"),
    "an array one command late": ({"late_latch": True}, "lag"),
    "a dead element": ({"dead": (5,)}, "elements"),
    "a dead element at 20 dB": ({"dead": (5,), "snr_db": 20}, "elements"),
}


def healthy(name, seeds):
    passed, quiet, readings = [], [], []
    for seed in seeds:
        simulated = bench(
            array={"driver": "sim"},
            meter={"driver": "sim"},
            sequence__seed=seed,
            simulation=HEALTHY[name],
        )
        with (
            patch("time.sleep"),
            patch.object(Probe, "read", autospec=True, side_effect=Probe.read) as read,
        ):
            checkup = check_bench(simulated)
        passed.append(checkup.usable)
        quiet.append(all(finding.level != "warning" for finding in checkup.findings))
        readings.append(sum(call.args[2] for call in read.call_args_list) + FLOOR_READINGS)
    return name, sum(passed), sum(quiet), int(np.median(readings)), max(readings)


def faulty(name, seeds):
    (settings, topic), refused, named = FAULTS[name], 0, 0
    for seed in seeds:
        chamber = Chamber(seed, **settings)
        with patch("time.sleep", chamber.sleep):
            checkup = check_bench(bench(sequence__seed=seed), **chamber.instruments)
        refused += not checkup.usable
        named += (topic, "problem") in [finding[:2] for finding in checkup.findings]
    return name, refused, named


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    seeds = range(options.seed * options.trials, (options.seed + 1) * options.trials)
    print_table(
        (f"Healthy bench, of {options.trials}", "usable", "no warning", "median readings", "most"),
        (healthy(name, seeds) for name in HEALTHY),
    )
    print_table(
        (f"Fault, of {options.trials}", "refused", "named"),
        (faulty(name, seeds) for name in FAULTS),
    )


if __name__ == "__main__":
    main()
