"""The Phaser's four-line bench file, through libiio, on the emulated kit.

Each kit starts untidy, with its source anywhere from 10.1 to 10.6 GHz and up to 50° off boresight.
Its elements have any phase, and gains that differ by 1 dB rms. The loss is that of the beam on
which the chips are left, against exact phases.
"""

import argparse
import logging
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np

from beambench.data import read_log
from beambench.drivers import InstrumentError, open_rig
from beambench.drivers.sim import Faults
from beambench.drivers.sim.radios import FULL_SCALE_DBM
from beambench.hil import run
from tests.benchmarks.common import print_table
from tests.drivers.benches import random_settings, true_watts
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


def row(snr_db, seeds):
    losses, errors_hz = np.transpose([search(seed, snr_db) for seed in seeds])
    cells = f"{losses.mean():.3f} dB", f"{losses.max():.3f} dB", f"{errors_hz.max() / 1e3:.0f} kHz"
    return f"{snr_db} dB", len(seeds), *cells


def reading_errors_db(seed):
    """On the best beam, as the source is turned down. The gain stays as it was first chosen."""
    with any_kit(seed, snr_db=80, noise_dbm=-100) as phaser, open_rig(phaser.bench) as rig:
        best = phaser.bench.array.realise(phaser.scene.covariance[:, 0])
        for phaser.scene.level_db in LEVELS_DB:
            yield 10 * np.log10(1e3 * rig.measure(best, 1).power_watts) - true_dbfs(phaser)


def soak(rate, looks, seed):
    """A row of soak.py. The faults strike the search for the source and the way out too."""
    outcomes, slowest_s, faults = Counter(), 0.0, Faults(rate, seed)
    with any_kit(seed, snr_db=80, noise_dbm=-100, faults=faults, timeout_s=0.25) as phaser:
        # Each gain code is rounded, by up to 0.4 % of full gain.
        rounding = 0.004 * np.sqrt(np.diag(phaser.scene.covariance).real / 8).sum()
        with open_rig(phaser.bench) as rig:
            for setting in random_settings(phaser.bench, looks, seed):
                start = time.perf_counter()
                try:
                    look = rig.measure(setting, 2)
                except InstrumentError as error:
                    print(error, file=sys.stderr)
                    outcomes["failed"] += 1
                    continue
                slowest_s = max(slowest_s, time.perf_counter() - start)
                gain_db = rig.call("meter", lambda meter: meter.settings.gain_db) - FULL_SCALE_DBM
                read = look.readings_watts[np.isfinite(look.readings_watts)] / 10 ** (gain_db / 10)
                errors = np.abs(read**0.5 - true_watts(phaser.scene, setting) ** 0.5)
                outcomes["wrong" if (errors > rounding).any() else look.status] += 1
        outcomes["left sending"] += phaser.board.output("VCTRL_1") or phaser.board.output("VCTRL_2")
    return outcomes + Counter(faults=faults.injected.total()), slowest_s


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=30)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    seeds = range(1000 * options.seed, 1000 * options.seed + options.trials)
    print_table(
        ("SNR at one element", "Kits", "Mean loss", "Worst loss", "Worst error of the frequency"),
        (row(snr_db, seeds) for snr_db in (40, 25)),
    )
    worst = np.abs([list(reading_errors_db(seed)) for seed in seeds]).max(axis=0)
    print("\nThe worst error of one reading, by its level under the best beam:")
    print(", ".join(f"{error:.3f} dB at {-at}" for at, error in zip(LEVELS_DB, worst, strict=True)))


if __name__ == "__main__":
    main()
