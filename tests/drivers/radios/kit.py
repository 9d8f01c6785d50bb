"""A Phaser kit on emulators, and the truth about it."""

from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np

from beambench.drivers.sim.bench import emulators, serve
from beambench.drivers.sim.radios import FULL_SCALE_DBM
from beambench.hil import Bench
from beambench.hil.bench.connect import scene_for

FOUR_LINES = """\
frequency_hz = "10.4 GHz"
array = {{ driver = "phaser", resource = "{}" }}
meter = {{ driver = "phaser", resource = "{}" }}
sequence = {{ kind = "adaptive", looks = 40 }}
"""
NEVER_OPENED = FOUR_LINES.format("ip:127.0.0.1:1", "ip:127.0.0.1:2")
UNCALIBRATED = {"phase_error_deg": 180.0, "gain_error_db": 1.0}


@contextmanager
def kit(source_hz=10.25e9, faults=None, untidy=None, timeout_s=20, **truth):
    """`text` is its owner's bench file, which says nothing of the truth."""
    truth = {"source_hz": source_hz, "azimuth_deg": 20, "elevation_deg": 0} | truth
    patience = {"array.timeout_s": timeout_s, "meter.timeout_s": timeout_s}
    true = Bench.parse(NEVER_OPENED).changed(patience | {"simulation": truth})
    scene = scene_for(true, simulate=True)
    devices = emulators(true, scene, true.instruments, untidy)
    with serve(true, devices, faults=faults) as served:
        text = FOUR_LINES.format(served.array.resource, served.meter.resource)
        yield SimpleNamespace(
            text=text,
            bench=Bench.parse(text).changed(patience),
            scene=scene,
            board=devices["array"],
            pluto=devices["meter"],
        )


def true_dbfs(kit):
    """Of the beam that the chips are on, without the noise."""
    gain_db = kit.pluto.chip.number("in voltage0 hardwaregain")
    watts = kit.scene.mean_watts() - kit.scene.noise_watts
    return 10 * np.log10(1e3 * watts) + gain_db - FULL_SCALE_DBM


def loss_db(kit):
    """Of the beam that the chips are on, against full gain and exact phases."""
    best = np.sqrt(np.diag(kit.scene.covariance).real).sum() ** 2 / 8
    return 10 * np.log10(best / (kit.scene.mean_watts() - kit.scene.noise_watts))
