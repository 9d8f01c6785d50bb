"""Whole runs on benches drawn at random: is what they say true, or at least warned of?"""

import argparse
import tempfile
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import numpy as np

from beambench.drivers.sim import Scene
from beambench.estimators import beam_direction
from beambench.estimators.geometry import direction_sines
from beambench.hil import Bench, Result, run
from beambench.hil.measure.online import OnlineEstimator

from . import real_parts
from .common import print_table

SHAPES = [(1, 8), (1, 16), (2, 4), (4, 4), (4, 4), (4, 4), (4, 8), (8, 8)]
KINDS = {
    "random_directions": 0.25,
    "random_phases": 0.2,
    "raster": 0.15,
    "list": 0.1,
    "adaptive": 0.22,
    "track": 0.08,
}
PHASE_ERRORS_DEG = [0, 0, 10, 10, 25, 45, 180]
REAL_SHARE = 0.25  # of the benches, whose phase shifters are not ideal
HALF_POWER = 0.443  # half a beamwidth, in direction sines, times the aperture in wavelengths


def draw_bench(seed, folder):
    """A bench, and how far its floor lies under the best beam."""
    rng = np.random.default_rng(seed)
    rows, columns = SHAPES[rng.integers(len(SHAPES))]
    elements, kind = rows * columns, str(rng.choice(list(KINDS), p=list(KINDS.values())))
    channel = str(rng.choice(["static", "static", "single_path", "nyc"]))
    errors, depth_db = float(rng.choice(PHASE_ERRORS_DEG)), rng.uniform(5, 40)
    simulation = {
        "channel": channel,
        "azimuth_deg": rng.uniform(-60, 60),
        "elevation_deg": rng.uniform(-35, 35) if rows > 1 else 0.0,
        "snr_db": depth_db - 10 * np.log10(elements),
        "phase_error_deg": errors,
        "gain_error_db": min(errors / 20, 1.5),
        "detector_noise_db": float(rng.choice([0.05, 0.2, 0.5])),
        "dead_elements": rng.choice(elements, rng.choice([0, 0, 0, 0, 1, 2]), False).tolist(),
        "reflections_db": [rng.uniform(-20, -6)] if rng.random() < 0.3 else [],
    }
    array = {
        "driver": "sim",
        "rows": rows,
        "columns": columns,
        "spacing_wavelengths": float(rng.choice([0.5, rng.uniform(0.4, 0.9)])),
        "bits": int(rng.integers(2, 9)),
        "can_mute": bool(rng.random() < 0.8),
    }
    looks = round(rng.uniform(30, 80) * max(elements / 16, 1) ** 0.5)
    sequence = {"kind": kind, "seed": seed, "readings": looks}
    if kind == "adaptive":
        sequence["target_loss_db"] = float(rng.choice([0.5, 1.0]))
    elif kind == "raster":
        sequence = {"kind": kind, "seed": seed, "step_deg": 15.0 if rows > 1 else 3.0}
        sequence["elevation_deg"] = [-45.0, 45.0] if rows > 1 else [0.0, 0.0]
    elif kind == "list":
        angles = rng.uniform(-1, 1, (looks, 2)) * [70, 45 * (rows > 1)]
        table = folder / f"{seed}.csv"
        np.savetxt(table, angles, delimiter=",", header="azimuth_deg,elevation_deg", comments="")
        sequence |= {"beams": str(table)}
    if rng.random() < REAL_SHARE:
        simulation |= {"shifter": str(rng.choice(real_parts.KINDS)), "part_spread": 0.2}
    tables = {"array": array, "sequence": sequence, "simulation": simulation}
    plain = Bench.parse('frequency_hz = 28e9\narray.driver = "sim"\nmeter.driver = "sim"')
    return plain.changed(tables), depth_db


@dataclass
class Trial:
    bench: Bench
    depth_db: float
    result: Result

    @property
    def bound_db(self):
        return self.result.estimate.loss_bound_db

    @property
    def beamwidths_off(self):
        """From the source or, if nearer, from the best beam of a perfect array in that scene."""
        bench, result, truth = self.bench, self.result, self.bench.simulation
        if result.azimuth_deg is None:
            return 0.0
        perfect = {"phase_error_deg": 0.0, "gain_error_db": 0.0, "dead_elements": ()}
        scene = Scene(truth.model_copy(update=perfect), bench.positions, bench.sequence.seed)
        best = np.linalg.eigh(scene.covariance)[1][:, -1]
        right = [(truth.azimuth_deg, truth.elevation_deg)]
        if truth.channel == "nyc":
            right.append(beam_direction(best, bench.positions))
        counts = np.array([bench.array.columns, bench.array.rows])
        width = 2 * HALF_POWER / (counts * bench.array.spacing_wavelengths)
        said = direction_sines(result.azimuth_deg, result.elevation_deg)
        errors = (direction_sines(*np.transpose(right)) - said) / width * (counts > 1)
        return np.linalg.norm(errors, axis=1).min()

    @property
    def misleads(self):
        """Whether it is wrong with no warning."""
        overrun = self.bound_db is not None and self.result.true_loss_db > self.bound_db + 1
        return not self.result.warnings and (overrun or self.beamwidths_off > 0.5)

    @property
    def sound(self):
        """A nearly ideal array without grating lobes, well over its floor, and one main path.

        A fixed sweep must also have two looks an element.
        """
        array, truth = self.bench.array, self.bench.simulation
        good = truth.phase_error_deg <= 10 and not truth.dead_elements and self.depth_db >= 15
        good &= self.bench.sequence.kind == "adaptive" or self.result.looks >= 2 * array.elements
        good &= truth.shifter == "ideal"
        return good and array.spacing_wavelengths <= 0.5 and truth.channel != "nyc"

    @property
    def families(self):
        array, truth = self.bench.array, self.bench.simulation
        return [
            "all",
            *["sound benches"] * self.sound,
            f"channel: {truth.channel}",
            f"sequence: {self.bench.sequence.kind}",
            f"errors: {truth.phase_error_deg:3.0f}°",
            f"array: {array.elements:2} elements",
            "bits: 2 or 3" if array.bits < 4 else "bits: 4 to 8",
            "spacing: over 0.5" if array.spacing_wavelengths > 0.5 else "spacing: up to 0.5",
            "floor: 5 to 15 dB down" if self.depth_db < 15 else "floor: 15 to 40 dB down",
            f"shifters: {'ideal' if truth.shifter == 'ideal' else 'real'}, "
            + ("steady" if truth.channel == "static" else "fading"),
            *["dead elements"] * bool(truth.dead_elements),
        ]


def trial(seed, folder, readings=4):
    bench, depth_db = draw_bench(seed, folder)
    bench = bench.changed({"sequence.readings_per_look": readings})
    with mock.patch.object(OnlineEstimator, "notify"):  # a preview, which the answer does not use
        return Trial(bench, depth_db, run(bench, folder / f"{seed}.h5"))


def row(name, trials):
    bounded = [each for each in trials if each.bound_db is not None]
    shares = (
        [each.misleads for each in trials],
        [bool(each.result.warnings) for each in trials],
        [each.result.azimuth_deg is not None for each in trials],
        [each.bound_db is not None for each in trials],
        [each.result.true_loss_db <= each.bound_db for each in bounded],
    )
    medians = ([each.result.true_loss_db for each in trials], [each.bound_db for each in bounded])
    met = [each for each in trials if each.result.outcome == "target met"]
    short = sum(each.result.true_loss_db > each.bench.sequence.target_loss_db for each in met)
    return (
        name,
        len(trials),
        *(f"{np.mean(each):.1%}" for each in shares),
        *(f"{np.median(each):.2f}" for each in medians),
        f"{short} of {len(met)}",
    )


def report(trials):
    families = {}
    for each in trials:
        for name in each.families:
            families.setdefault(name, []).append(each)
    header = ["Benches", "Runs", "Wrong, unwarned", "Warned", "Direction given", "Bound given"]
    header += ["Bound held", "Median loss, dB", "Median bound, dB", "False 'target met'"]
    print_table(header, (row(name, families[name]) for name in sorted(families)))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument(
        "--seed", type=int, default=200_000, help="the first; tuning used lower ones"
    )
    parser.add_argument("--readings", type=int, default=4, help="in each look")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        seeds = range(options.seed, options.seed + options.runs)
        report([trial(seed, Path(folder), options.readings) for seed in seeds])


if __name__ == "__main__":
    main()
