"""How true a software radio's readings are, from its strongest beam to one 50 dB weaker.

The Pluto's driver reads its emulator through libiio. The best beam reads -6 dBFS, and each capture
holds noise of -62 dBFS, DC at -45 dBFS and an image 40 dB down. Each run has its own error of
frequency, up to ±50 ppm at 5.8 GHz, and its own drift, up to ±2 kHz a look. Its first look is a
null, and the levels then come in random order with a null before every third.

The rivals read the same captures: their mean power without DC, and the highest bin of their
windowed spectrum away from DC. A null's truth is the noise, so it shows only how low each reads.
"""

import argparse
from collections import defaultdict

import numpy as np
from scipy.signal import periodogram

from beambench.drivers import Hardware
from beambench.drivers.sim import Scene, Simulation, positions, simulated_rig
from tests.benchmarks.common import print_table
from tests.drivers.benches import PLUTO

LEVELS_DBFS = (-6, -16, -26, -36, -46, -56)
NOISE_DBFS, DBFS_LESS_DBM = -62, -5
REPEATS = 4


def rivals_dbfs(samples):
    hertz, bins = periodogram(samples, window="hann", scaling="spectrum", return_onesided=False)
    return 10 * np.log10([np.var(samples), bins[np.abs(hertz) > 0.01].max()])


def one_run(seed, samples, found):
    rng, meter = np.random.default_rng(seed), PLUTO | {"samples": samples}
    hardware = Hardware(frequency_hz=5.8e9, array={"driver": "sim"}, meter=meter)
    noise_dbm = NOISE_DBFS - DBFS_LESS_DBM + 10 * np.log10(9 / samples)
    truth = Simulation(
        channel="static",
        noise_dbm=noise_dbm,
        snr_db=-40 - noise_dbm,
        tone_error_ppm=rng.uniform(-50, 50),
        drift_hz_per_look=rng.uniform(-2e3, 2e3),
    )
    scene = Scene(truth, positions(hardware.array), seed)
    best = hardware.array.realise(np.linalg.eigh(scene.covariance)[1][:, -1])
    watts = (best.weights.conj() @ scene.covariance @ best.weights).real
    best_dbfs = 10 * np.log10(watts / 1e-3) + DBFS_LESS_DBM
    null, captures = hardware.array.realise(np.zeros(16)), []
    with simulated_rig(hardware, scene, wire=True) as rig:
        radio = rig.call("meter", lambda meter: meter.radio)
        read_iq = radio.read_iq
        radio.read_iq = lambda count: captures.append(read_iq(count)) or captures[-1]
        for number, level_dbfs in enumerate(rng.permutation(LEVELS_DBFS * REPEATS)):
            for level, beam in [(None, null), (level_dbfs, best)][number % 3 > 0 :]:
                scene.level_db = (level or LEVELS_DBFS[0]) - best_dbfs
                ours = 10 * np.log10(rig.measure(beam, 1).power_watts / 1e-3)
                found[level].append([ours, *rivals_dbfs(captures.pop()[0])])
                scene.advance()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--samples", type=int, default=16384)
    options, found = parser.parse_args(), defaultdict(list)
    for trial in range(options.trials):
        one_run(1000 * options.seed + trial, options.samples, found)
    rows = []
    for level in LEVELS_DBFS:
        errors = np.array(found[level]) - level
        worst = (f"{error:.2f}" for error in np.abs(errors).max(axis=0))
        rows.append([level, len(errors), f"{np.sqrt(np.mean(errors[:, 0] ** 2)):.3f}", *worst])
    nulls = (f"{level:.0f} dBFS" for level in np.max(found[None], axis=0))
    rows.append(["null", len(found[None]), "", *nulls])
    headings = "Level, dBFS", "Readings", "Rms error, dB", "Worst", "Mean power", "Highest bin"
    print_table(headings, rows)


if __name__ == "__main__":
    main()
