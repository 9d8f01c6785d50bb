"""Simulated arrays of real parts: three made-up kinds, and three that were measured."""

from pathlib import Path

import numpy as np

from beambench.drivers.sim import Scene
from beambench.drivers.sim.ideal import SimArray
from beambench.hil import Bench

KINDS = ("switched", "vector_modulator", "varactor")
MEASURED = ("pe44820", "four_bit", "analog")
PLAIN = 'frequency_hz = 10e9\narray.driver = "sim"\nmeter.driver = "sim"'


def part_names(folder=None):
    """The measured parts need the folder of third-party data."""
    return KINDS + MEASURED * bool(folder)


def measured_s21(name, folder):
    """In each state, with the strongest at 1, and the part's `phase_sign`."""
    with np.load(Path(folder) / "phase_shifter_states.npz") as file:
        if name == "pe44820":  # at 2.4 GHz; only its phases are published
            return np.exp(1j * np.radians(file["pe44820_measured_deg"])), 1
        if name == "four_bit":
            s21 = file["four_bit_s"][:, abs(file["four_bit_frequency_hz"] - 2.4e9).argmin(), 1, 0]
            return s21 / s21[0] * abs(s21[0]) / abs(s21).max(), -1
        s21 = file["analog_s21"][:, abs(file["analog_frequency_hz"] - 5.8e9).argmin()]
        logs = np.log(abs(s21) / abs(s21).max()) + 1j * np.unwrap(np.angle(s21 / s21[0]))
        volts = file["analog_control_v"]  # which a converter of 6 bits sets
        return np.exp(np.interp(np.linspace(0, volts[-1], 64), volts, logs)), 1


def real_bench(part, seed, folder=None, changes=None):
    """An uncalibrated 4×4 array, on a steady source that is read to 0.1 dB.

    `part` may also be "ideal", or a "tile" with an S-curve of 15° rms, 2 dB of varying loss and
    coupled elements. `changes` are those of `Bench.changed`.
    """
    rng = np.random.default_rng([seed, 0])
    array = {"attenuation_steps": 31, "attenuation_step_db": 0.5}
    truth = {
        "channel": "static",
        "seed": seed,
        "azimuth_deg": rng.uniform(-50, 50),
        "elevation_deg": rng.uniform(-30, 30),
        "snr_db": 50.0,
        "gain_error_db": 1.0,
        "phase_error_deg": 180.0,
        "detector_noise_db": 0.1,
    }
    if part != "ideal":
        truth |= {"attenuator_error": 0.08, "attenuator_deg_per_db": 1.5, "part_spread": 0.2}
    if part in MEASURED:
        s21, sign = measured_s21(part, folder)
        array |= {"bits": round(np.log2(len(s21))), "phase_sign": sign}
        truth["shifter_states"] = np.c_[20 * np.log10(abs(s21)), np.angle(s21, deg=True)].tolist()
    elif part == "tile":
        angles = np.arange(64) * 2 * np.pi / 64
        curve_deg = np.degrees(angles) - 15 * np.sqrt(2) * np.sin(angles)
        truth["shifter_states"] = np.c_[np.cos(angles) - 1, curve_deg].tolist()
        truth["coupling_db"] = -18.0
    else:
        truth["shifter"] = part
    tables = {f"array.{key}": value for key, value in array.items()}
    tables |= {f"simulation.{key}": value for key, value in truth.items()}
    tables |= {"sequence.seed": seed, "sequence.readings_per_look": 1}
    return Bench.parse(PLAIN).changed(tables | (changes or {}))


def truth_of(bench):
    """The bench's scene, and its array with `weights`, `true_states` and `true_loss_db`."""
    scene = Scene(bench.simulation, bench.positions, bench.sequence.seed)
    return scene, SimArray(bench.array, scene)
