"""Kills `pattern` at random moments, resumes it, and checks every row and every move.

The emulators run in this process, so the table outlives each kill, and may still be turning when
the next run starts. Readings are checked against a closed form at the planned beam and angle.
"""

import argparse
import multiprocessing
import tempfile
import time
from pathlib import Path

import numpy as np

from beambench.data import read_pattern
from beambench.drivers.sim import emulate
from beambench.hil import Bench, measure_pattern
from beambench.hil.bench.connect import scene_for
from tests.closed_forms import line_power

from .common import print_table

BENCH = """
frequency_hz = 10e9
array = { driver = "serial", resource = "unused" }
meter = { driver = "keysight_power", resource = "TCPIP::unused::5025::SOCKET" }
simulation = { snr_db = 90.0, noise_dbm = -130.0, backlash_deg = 1.0, turning_deg_per_s = 20.0 }

[positioner]
driver = "rotctld"
resource = "socket://unused:1"
azimuth_limits_deg = [-95, 95]
settle_s = 0.0

[pattern]
azimuth_deg = { start = -30, stop = 30, step = 2 }
beams = [[0, 0], [30, 0], [-30, 0]]
"""
AIMS = (0, 30, -30)
LAG_DEG = 0.5  # half the backlash; a move that ended from the wrong side would lead instead
PEAK_W = 16 * 1e-3 * 10 ** ((90 - 130) / 10)
TOLERANCE = 1e-3  # of the peak's amplitude: on the main lobe's side, that is 0.03°


def measure(settings, path, told):
    def tell(progress):
        told.value = progress.looks

    measure_pattern(Bench.model_validate_json(settings), path, resume=True, on_look=tell)


def wrong_rows(pattern):
    """Those whose angle, or whose power, is not that of their place in the file."""
    planned = pattern.axes.angles_deg[:, :1]
    true = np.column_stack([line_power(planned, 4, aim, -LAG_DEG, cos_power=0) for aim in AIMS])
    good = np.abs(np.sqrt(pattern.power[..., 0] / PEAK_W) - np.sqrt(true)) < TOLERANCE
    good &= np.abs(pattern.directions_deg[..., 0] - planned) < 0.02
    return int((~good).ravel()[: pattern.count].sum())


def trial(driver, kills, folder, rng):
    """A row of the table. A run fails if it ends by itself with an error."""
    bench = Bench.parse(BENCH).changed({"positioner.driver": driver})
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([measure_pattern.__module__, "pyvisa_py", "scipy.interpolate"])
    scene, told = scene_for(bench, True), context.Value("q", 0, lock=False)
    lost = moving = failed = number = 0
    with emulate(bench, scene) as served:
        served = served.changed({"positioner.position_file": str(folder / f"{driver}.json")})
        settings = served.model_dump_json(exclude_unset=True)
        for kill in range(kills + 1):
            path, before = folder / f"{driver}-{number}.h5", told.value
            (run := context.Process(target=measure, args=(settings, path, told))).start()
            # One kill in four comes before the first look: in creation, or in the first move.
            while kill % 4 and told.value == before and run.is_alive():
                time.sleep(0.001)
            run.join(rng.uniform(0, 0.4 if kill % 4 else 1.5) if kill < kills else None)
            failed += bool(run.exitcode)
            run.kill()
            run.join()
            field = scene.covariance
            time.sleep(0.002)
            moving += not np.array_equal(field, scene.covariance)
            pattern = read_pattern(path) if path.exists() else None
            lost += max(told.value - (pattern.count if pattern else 0), 0)
            if pattern and pattern.outcome == "done":
                number, told.value = number + 1, 0
    patterns = [read_pattern(path) for path in folder.glob(f"{driver}-*.h5")]
    assert all(pattern.outcome == "done" and not pattern.warnings for pattern in patterns)
    rows = sum(pattern.count for pattern in patterns)
    return driver, kills, moving, rows, lost, sum(map(wrong_rows, patterns)), failed


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--drivers", nargs="+", default=["rotctld", "grbl"])
    options, rng = parser.parse_args(), np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        print_table(
            ("Positioner", "Kills", "While it turned", "Rows", "Lost", "Wrong", "Runs that failed"),
            (trial(driver, options.kills, Path(folder), rng) for driver in options.drivers),
        )


if __name__ == "__main__":
    main()
