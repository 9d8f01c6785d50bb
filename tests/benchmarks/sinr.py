"""Best SINR from two simulated sweeps: what is predicted, against what the true scene gives."""

import argparse
import tempfile
from pathlib import Path

import numpy as np

from beambench.data import read_log
from beambench.drivers.sim import Scene
from beambench.estimators import beam_power
from beambench.hil import Bench, analyse, run

from .common import print_table

BENCH = """
frequency_hz = "28 GHz"
array = { driver = "sim" }
meter = { driver = "sim" }
sequence = { kind = "random_phases", looks = 100, check_looks = 0 }
estimator = { method = "off" }
simulation = { channel = "static", elevation_deg = 0.0, detector_noise_db = 0.2 }
"""
ERRORS = {"simulation.phase_error_deg": 25.0, "simulation.gain_error_db": 1.0}
CASES = {
    "ideal elements": {},
    "errors of 25° and 1 dB": ERRORS,
    "those errors, and gain control": ERRORS | {"array.attenuation_steps": 63},
    "those errors, and 4 bits": ERRORS | {"array.bits": 4},
    "errors of 5°, 60 steered looks": {
        "simulation.phase_error_deg": 5.0,
        "sequence.kind": "random_directions",
        "sequence.looks": 60,
    },
    "fading, 10 dB over the floor": {"simulation.channel": "single_path"},
}


def trial(folder, changes, seed):
    """The predicted and the true SINR, and how far the interference and the signal truly fell."""
    rng = np.random.default_rng(seed)
    azimuth = rng.uniform(-25, 25)
    angles = azimuth, azimuth + rng.choice([-1, 1]) * rng.uniform(15, 45)
    bench = Bench.parse(BENCH).changed(changes | {"simulation.seed": seed})
    logs, truths = [], []
    for number, angle in enumerate(angles):
        each = bench.changed({"simulation.azimuth_deg": angle, "sequence.seed": 2 * seed + number})
        logs.append(run(each, folder / f"{number}.h5").log)
        truths.append(Scene(each.simulation, each.positions).covariance)
    result = analyse(logs[0], interference=logs[1])
    plain = np.exp(1j * np.angle(analyse(logs[0]).estimate.beam))
    beams = [bench.array.realise(beam).weights for beam in (result.estimate.beam, plain)]
    signal, interference = (beam_power(truth, np.array(beams)) for truth in truths)
    noise = read_log(logs[1]).latest("noise")["watts"]
    ratios = signal[0] / (interference[0] + noise), *(p[1] / p[0] for p in (interference, signal))
    return result.sinr_db, *(10 * np.log10(ratios))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=30)
    parser.add_argument("--seed", type=int, default=0)
    options, rows = parser.parse_args(), []
    for name, changes in CASES.items():
        found = []
        for seed in range(1000 * options.seed, 1000 * options.seed + options.trials):
            with tempfile.TemporaryDirectory() as folder:
                found.append(trial(Path(folder), changes, seed))
        predicted, true, rejection, cost = np.transpose(found)
        medians = (f"{np.median(values):.1f}" for values in (true, rejection, cost))
        low, middle, high = np.percentile(predicted - true, [10, 50, 90])
        rows.append([name, *medians, f"{middle:+.1f} ({low:+.1f} to {high:+.1f})"])
    headings = "True SINR", "Interference falls", "Signal falls", "Predicted − true (10 to 90 %)"
    print_table(["Bench", *headings], rows)


if __name__ == "__main__":
    main()
