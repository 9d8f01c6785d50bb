"""The Phaser's four-line bench file, through libiio, on the emulated kit.

Each kit starts untidy, with its source anywhere from 10.1 to 10.6 GHz and up to 50° off boresight.
Its elements have any phase, and gains that differ by 1 dB rms. The loss is that of the beam on
which the chips are left, against exact phases.
"""

import argparse
import logging
import tempfile
from pathlib import Path

import numpy as np

from beambench.data import read_log
from beambench.drivers import open_rig
from beambench.hil import run
from tests.drivers.radios.kit import UNCALIBRATED, kit, loss_db, true_dbfs

LEVELS_DB = range(0, -51, -5)


def any_kit(seed, **levels):
    rng = np.random.default_rng(seed)
    truth = {"azimuth_deg": rng.uniform(-50, 50), "seed": seed} | levels
    return kit(rng.uniform(10.1e9, 10.6e9), untidy=seed, **truth, **UNCALIBRATED)


def search(seed, snr_db):
    """The loss, and the error of the logged frequency."""
    with any_kit(seed, snr_db=snr_db) as phaser, tempfile.TemporaryDirectory() as folder:
        run(phaser.bench, log := Path(folder, "run.h5"))
        error_hz = read_log(log).header.frequency_hz - phaser.scene.settings.source_hz
        return loss_db(phaser), abs(error_hz)


def reading_errors_db(seed):
    """On the best beam, as the source is turned down. The gain stays as it was first chosen."""
    with any_kit(seed, snr_db=80, noise_dbm=-100) as phaser, open_rig(phaser.bench) as rig:
        best = phaser.bench.array.realise(phaser.scene.covariance[:, 0])
        for phaser.scene.level_db in LEVELS_DB:
            yield 10 * np.log10(1e3 * rig.measure(best, 1).power_watts) - true_dbfs(phaser)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=30)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    seeds = range(1000 * options.seed, 1000 * options.seed + options.trials)
    print("| SNR at one element | Kits | Mean loss | Worst loss | Worst error of the frequency |")
    print("|---|---|---|---|---|")
    for snr_db in (40, 25):
        losses, errors_hz = np.transpose([search(seed, snr_db) for seed in seeds])
        cells = f"{losses.mean():.3f} dB | {losses.max():.3f} dB | {errors_hz.max() / 1e3:.0f} kHz"
        print(f"| {snr_db} dB | {len(seeds)} | {cells} |", flush=True)
    worst = np.abs([list(reading_errors_db(seed)) for seed in seeds]).max(axis=0)
    print("\nThe worst error of one reading, by its level under the best beam:")
    print(", ".join(f"{error:.3f} dB at {-at}" for at, error in zip(LEVELS_DB, worst, strict=True)))


if __name__ == "__main__":
    main()
