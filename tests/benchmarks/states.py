"""What `calibrate --states` learns of real parts, how long it takes, and the faults it names."""

import argparse
import logging
import tempfile
import time
from collections import defaultdict
from itertools import count
from pathlib import Path
from unittest.mock import patch

import numpy as np

from beambench.estimators import plane_wave
from beambench.estimators.array.design import designed
from beambench.estimators.array.model import ArrayModel
from beambench.hil import calibrate, check_bench
from beambench.hil.bench.plan import Plan
from beambench.hil.procedures import calibration
from tests.benchmarks.common import print_table
from tests.benchmarks.real_parts import part_names, real_bench, truth_of

AHEAD = {"simulation.azimuth_deg": 0.0, "simulation.elevation_deg": 0.0}
AIMS_DEG = (-24, -12, 0, 12, 24)  # rounding alone moves one beam's side lobe by a decibel
ROUGH = "ideal, with 3° errors"
NAMES = count()


def learnt(bench, folder, **options):
    path = Path(folder) / f"{next(NAMES)}.json"
    return path, calibrate(bench, path, states=True, **options)


def side_lobe_db(weights, gains, positions, aim_deg):
    """The highest level beyond where an exact 30 dB taper has its first nulls, and a margin."""
    sines = np.linspace(-1, 1, 1001)
    waves = plane_wave(positions, np.degrees(np.arcsin(sines)), 0 * sines)
    pattern = np.abs((waves * gains) @ weights.conj())
    outside = np.abs(sines - np.sin(np.radians(aim_deg))) > 3.1 / len(gains)
    return 20 * np.log10(pattern[outside].max() / pattern.max())


def taper_trial(bench, looks, folder):
    """Side lobes by the learnt and the true table, the states' errors, and their error bars."""
    scene, array = truth_of(bench)
    path, found = learnt(bench, folder, looks=looks)
    plan, true = Plan(bench.changed({"calibration": str(path)})), array.true_states(32)
    model, levels = ArrayModel.of(bench.positions, scene.gains, true), []
    for aim in AIMS_DEG:
        setting = plan.realise(designed(plan.array, (aim, 0), "chebwin:30"))
        made = array.weights(setting.phase_states, setting.gain_states)
        beams = made, designed(model, (aim, 0), "chebwin:30")
        levels.append([side_lobe_db(beam, scene.gains, bench.positions, aim) for beam in beams])
    ratios = true.weights[:, 0].conj() / found.known_states.gains[:, 0]
    misses = np.angle(ratios / ratios.mean(axis=1, keepdims=True), deg=True)
    within = np.mean(np.abs(misses) < 2 * np.array(found.states.shifter_error.phase_deg))
    return *np.mean(levels, axis=0), misses.std(), within, found.residual_db, bool(found.warnings)


def tapers(options, folder):
    for part in options.parts or part_names(options.data):
        for each in options.looks:
            changes = AHEAD | {"array.rows": 1, "array.columns": 16, "meter.driver": options.meter}
            benches = (real_bench(part, seed, options.data, changes) for seed in options.seeds)
            trials = np.array([taper_trial(bench, 16 * each, folder) for bench in benches])
            ours, true, error, within, left_out, warned = trials.T
            yield (
                *(part, each, f"{np.median(true):.1f}", f"{np.median(ours):.1f}"),
                f"{np.median(ours - true):.1f}, {np.max(ours - true):.1f}",
                *(f"{np.median(error):.1f}°", f"{within.mean():.0%}"),
                *(f"{np.median(left_out):.2f}", int(warned.sum())),
            )


def speeds(options, folder):
    import resource

    for part in options.parts or part_names(options.data):
        bench = real_bench(
            part, 0, options.data, {"array.rows": options.side, "array.columns": options.side}
        )
        spent = []

        def timed(*arguments, fit_run=calibration.fit_run, spent=spent):
            began, found = time.process_time(), fit_run(*arguments)
            spent.append(time.process_time() - began)
            return found

        with patch.object(calibration, "fit_run", timed):
            found = learnt(bench, folder)[1]
        peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        yield (
            part,
            options.side**2,
            f"{spent[0]:.1f}",
            f"{peak_gb:.2f}",
            found.residual_db,
            len(found.faults),
        )


def tiles(part, seed, data):
    """A healthy tile and two faulty ones, each with the words that must be said of its faults."""
    rough = {"simulation.state_error_deg": 3.0} if part == ROUGH else {}
    changes = rough | {"simulation.coupling_db": -18.0}
    bench = real_bench("ideal" if rough else part, seed, data, changes)
    yield bench, {}
    rng = np.random.default_rng([seed, *part.encode()])
    channels = rng.permutation(16).tolist()
    worths = 180 / 2.0 ** rng.permutation(min(bench.array.bits, 6))[:3]
    bits = [
        (n, worth, int(rng.integers(2)))
        for n, worth in zip(channels, worths.tolist(), strict=False)
    ]
    words = {
        f"a {worth:.3g}° bit": f"{worth:.3g}° bit of the phase shifter of channel {n} "
        for n, worth, _ in bits
    }
    words["an attenuator"] = f"The attenuator of channel {channels[3]} "
    stuck = {"stuck_bits": bits, "stuck_attenuators": [(channels[3], rng.uniform(0, 10))]}
    yield bench.changed({f"simulation.{key}": value for key, value in stuck.items()}), words
    bench = bench.changed({"simulation.dead_elements": channels[:3]})
    scene, array = truth_of(bench)
    best = (
        np.sqrt(scene.covariance.diagonal().real)
        @ np.abs(array.true_states().weights).mean(axis=(1, 2))
        / 4
    )
    # The simulated meter reads 3 dB low at 5.85 dB above its 1 dB point.
    limit = {"simulation.compression_dbm": 10 * np.log10(best**2 / 1e-3) - 5.85}
    yield (
        bench.changed(limit),
        {"3 dead elements": sorted(channels[:3]), "3 dB of compression": "compresses"},
    )


def said(bench, folder):
    """For `check` and then `calibrate`: every complaint but that of dead elements, and those."""
    with patch("time.sleep"):
        texts = [
            each.text
            for each in check_bench(bench).findings
            if each.level in ("warning", "problem")
        ]
    dead = [
        n for n in range(16) if any(f" {n} (channel" in text for text in texts if "Dead" in text)
    ]
    yield [text for text in texts if "Dead" not in text], dead
    found = learnt(bench, folder)[1]
    yield list(found.warnings), list(found.dead_elements)


def faults(options, folder):
    counts = defaultdict(lambda: [[], []])
    for part in options.parts or (*part_names(options.data), ROUGH):
        for seed in options.seeds:
            for bench, words in tiles(part, seed, options.data):
                for command, (texts, dead) in enumerate(said(bench, folder)):
                    phrases = [each for each in words.values() if isinstance(each, str)]
                    for name, wanted in words.items():
                        named = dead == wanted or (
                            wanted in phrases and any(wanted in t for t in texts)
                        )
                        counts[f"{name}: named"][command].append(named)
                        if options.verbose and not named:
                            print(part, seed, command, name, texts, dead)
                    others = [text for text in texts if not any(each in text for each in phrases)]
                    others += sorted(set(dead) - set(bench.simulation.dead_elements))
                    name = "a faulty tile: anything else" if words else "a healthy tile: accused"
                    counts[name][command].append(bool(others))
                    if options.verbose and others:
                        print(part, seed, command, name, others)
    for name, (checked, calibrated) in sorted(counts.items()):
        yield name, len(checked), sum(checked), sum(calibrated)


TABLES = {
    tapers: (
        *("Part", "Looks an element", "True table, dB", "Learnt, dB", "Difference: median, worst"),
        *("Phase error", "Within 2σ", "Left out, dB", "Warned"),
    ),
    speeds: ("Part", "Elements", "Fit, s", "Peak memory, GB", "Left out, dB", "Faults"),
    faults: ("Case", "Tiles", "check", "calibrate --states"),
}


def main():
    tables = {table.__name__: table for table in TABLES}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=tables)
    parser.add_argument("data", nargs="?", help="the folder of third-party data")
    parser.add_argument("--trials", type=int, default=10)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--looks", type=int, nargs="+", default=[32, 12])
    parser.add_argument("--meter", default="sim", choices=["sim", "sim_vna"])
    parser.add_argument("--side", type=int, default=16, help="of the array that is timed")
    parser.add_argument("--parts", nargs="+")
    parser.add_argument("--verbose", action="store_true", help="print each miss and false alarm")
    options = parser.parse_args()
    options.seeds = range(options.seed * options.trials, (options.seed + 1) * options.trials)
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as folder:
        print_table(TABLES[tables[options.table]], tables[options.table](options, folder))


if __name__ == "__main__":
    main()
