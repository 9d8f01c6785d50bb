"""Measured patterns against closed forms, predicted beams against the truth, and designed nulls.

Give the folder of third-party data to add the measured elements of a real router.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

from beambench.estimators import beam_pattern, design_beam, grid_positions, plane_wave
from beambench.hil import Bench, Calibration, measure_pattern
from beambench.hil.bench.connect import scene_for
from tests.closed_forms import closed_form

from .common import print_table

BENCH = """
frequency_hz = 10e9
array = { driver = "serial", resource = "unused", settle_s = 0.0 }
meter = { driver = "keysight_power", resource = "ASRLunused::INSTR" }
pattern = { azimuth_deg = { start = -72, stop = 72, step = 3 } }
simulation = { element_cos_power = 1.0, turning_deg_per_s = 3000.0 }

[positioner]
driver = "rotctld"
resource = "socket://unused:1"
azimuth_limits_deg = [-80, 80]
settle_s = 0.0
"""
PNA = {"meter": {"driver": "keysight_pna", "resource": "ASRLunused::INSTR"}}
INSTANT = {
    "array": {"driver": "sim"},
    "meter": {"driver": "sim"},
    "positioner": {"driver": "sim", "azimuth_limits_deg": [-80, 80]},
}
AIMS = (0, 30, -30)  # their phases lie on the steps, so the closed form holds exactly
UNSEEN_BEAMS = 40


def measured(changes, simulate=True, **own):
    bench = Bench.parse(BENCH).changed(changes)
    with tempfile.TemporaryDirectory() as folder:
        result = measure_pattern(bench, Path(folder, "p.h5"), simulate=simulate, **own)
        return bench, result, result.calibration and Calibration.load(result.calibration)


def figure_errors(changes, trials):
    """The worst errors of the peak, the width and the side lobe, over the wire."""
    errors = []
    for seed in range(100, 100 + trials):
        skew = np.random.default_rng(seed).uniform(-4, 4)
        hidden = {"simulation.azimuth_deg": skew, "simulation.seed": seed}
        bench, result, _ = measured({"pattern.beams": [[a, 0] for a in AIMS]} | hidden | changes)
        for aim, cut in zip(AIMS, result.cuts, strict=True):
            found = cut.peak_deg, cut.width_deg, cut.side_lobe_db
            errors.append(np.subtract(found, closed_form(bench.array.columns, aim, skew)))
    return [f"{error:.2f}" for error in np.abs(errors).max(axis=0)]


def beam_errors(bench, response, azimuths, truth, rng, state_errors=np.ones_like):
    """For beams steered anywhere, the rms error down to 20 dB under the peak, in dB."""
    errors = []
    for aim in rng.uniform(-55, 55, UNSEEN_BEAMS):
        beam = design_beam(bench.positions, aim, response=response, phase_steps=64)
        turns = np.rint(np.angle(beam.conj()) * 64 / (2 * np.pi)) / 64 % 1
        true = np.abs(truth @ (beam.conj() * state_errors(turns))) ** 2
        predicted = beam_pattern(beam, bench.positions, azimuths, 0, response)
        error = 10 * np.log10(predicted / predicted.max() / (true / true.max()))
        errors.append(np.sqrt(np.mean(error[true > true.max() / 100] ** 2)))
    return errors


def coupled(changes, trials):
    """Judged at every degree, so mostly between the measured angles."""
    azimuths = np.arange(-72.0, 73)
    for seed in range(100, 100 + trials):
        array = {"coupling_db": -15.0, "gain_error_db": 1.0, "phase_error_deg": 30.0, "seed": seed}
        truth = {f"simulation.{key}": value for key, value in array.items()}
        bench, _, saved = measured(INSTANT | truth | changes | {"pattern.element_patterns": True})
        scene, rng = scene_for(bench, False), np.random.default_rng(seed)
        waves = scene.response(azimuths, 0)
        yield beam_errors(bench, saved.response, azimuths, waves, rng, scene.state_errors)


class Router:
    """The router's elements behind ideal 6-bit shifters, on a table that stops at their angles."""

    def __init__(self, azimuths, responses, seed):
        self.table, self.rng = (
            dict(zip(azimuths, responses, strict=True)),
            np.random.default_rng(seed),
        )
        self.noise = np.sqrt(np.mean(np.abs(responses) ** 2) / 2e3)  # 30 dB under a mean element
        self.azimuth = azimuths[0]

    def apply(self, setting):
        self.weights = setting.weights

    def read_watts(self):
        field = np.vdot(self.weights, self.table[self.azimuth])
        field += self.noise * complex(*self.rng.normal(size=2))
        return 1e-15 * abs(field) ** 2 * 10 ** self.rng.normal(0, 0.01)

    def move_to(self, azimuth):
        self.azimuth = azimuth

    def position(self):
        return self.azimuth

    def moving(self):
        return False

    def stop(self):
        pass


def router(folder, trials):
    """Every fourth angle is measured, about 3° apart. The elements' positions are not known."""
    with np.load(folder / "talon_60ghz_element_responses.npz") as file:
        azimuths, responses = file["azimuth_deg"].astype(float), file["response"].astype(complex)
    for seed in range(trials):
        angles, waves = azimuths[seed % 4 :: 4], responses[seed % 4 :: 4]
        changes = {
            "array": {"driver": "python", "rows": 4, "columns": 8, "settle_s": 0.0},
            "meter": {"driver": "python"},
            "positioner": {"driver": "python", "azimuth_limits_deg": [-180, 180], "settle_s": 0.0},
            "positioner.approach": "either",
            "pattern": {"azimuth_deg": angles, "element_patterns": True},
            "sequence.seed": seed,
        }
        own = dict.fromkeys(("array", "meter", "positioner"), Router(angles, waves, seed))
        bench, _, saved = measured(changes, False, **own)
        yield beam_errors(bench, saved.response, angles, waves, np.random.default_rng(seed))


def null(bits):
    xy = grid_positions()
    beam = design_beam(xy, 20, nulls_deg=[(-23, 4)], phase_steps=2**bits)
    wanted, unwanted = 20 * np.log10(np.abs(plane_wave(xy, [20, -23], [0, 4]) @ beam.conj()) / 4)
    return bits, f"{wanted - unwanted:.0f}", f"{-wanted:.2f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", type=Path)
    parser.add_argument("--trials", type=int, default=8)
    options = parser.parse_args()
    noisy = {"simulation.detector_noise_db": 0.1}
    cases = {
        "4×4, power meter": {},
        "4×4, network analyser": PNA,
        "2×8, power meter": {"array.rows": 2, "array.columns": 8},
        "1×16, power meter": {"array.rows": 1, "array.columns": 16},
        "4×4, readings that scatter by 0.1 dB": noisy,
    }
    print_table(
        ("Bench", "Peak (°)", "Width (°)", "Side lobe (dB)"),
        ([name, *figure_errors(changes, options.trials)] for name, changes in cases.items()),
    )
    arrays = {
        "Coupled, power": coupled({}, options.trials),
        "The same at 30 dB SNR and 0.1 dB scatter": coupled(
            noisy | {"simulation.snr_db": 30.0}, options.trials
        ),
        "Coupled, S21": coupled({"meter": {"driver": "sim_vna"}}, options.trials),
        "Coupled, power, states that err by 1° and 0.1 dB": coupled(
            {"simulation.state_error_deg": 1.0, "simulation.state_error_db": 0.1}, options.trials
        ),
        "The same with 3° and 0.3 dB": coupled(
            {"simulation.state_error_deg": 3.0, "simulation.state_error_db": 0.3}, options.trials
        ),
    }
    if options.data:
        arrays["Router, power"] = router(options.data, options.trials // 2)
    print_table(
        ("Array and readings", "Mean of the beams (dB rms)", "Worst beam"),
        (
            (name, f"{np.mean(errors):.2f}", f"{np.max(errors):.2f}")
            for name, trials in arrays.items()
            for errors in [list(trials)]
        ),
    )
    print_table(("Phase bits", "Null (dB down)", "Cost (dB)"), map(null, (7, 6, 4, 3)))


if __name__ == "__main__":
    main()
