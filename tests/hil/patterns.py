"""Benches and files that the tests of patterns share."""

import numpy as np

from beambench.data import Header
from beambench.data.pattern.layout import PatternAxes
from beambench.data.pattern.writer import save_pattern
from beambench.estimators import grid_positions
from beambench.hil import Bench

RANGE = """
frequency_hz = 10e9

[array]
driver = "sim"

[meter]
driver = "sim"

[positioner]
driver = "sim"
azimuth_limits_deg = [-80, 80]

[pattern]
azimuth_deg = { start = -72, stop = 72, step = 3 }
beams = [[0, 0], [30, 0]]
"""
VNA = {"meter": {"driver": "sim_vna", "frequencies_hz": [9e9, 10e9, 11e9]}}
TWO_AXES = {
    "positioner.elevation_limits_deg": [-50, 50],
    "pattern.azimuth_deg": {"start": -66, "stop": 66, "step": 6},
    "pattern.elevation_deg": {"start": -48, "stop": 48, "step": 6},
}


def on_range(changes=None):
    return Bench.parse(RANGE).changed(changes or {})


def bench_file(folder, more=""):
    (path := folder / "range.toml").write_text(RANGE + more)
    return path


def imported(path, azimuths, power, names=None, status=None):
    """A pattern of (angles, beams) powers, with nothing known about its beams or frequency."""
    beams = power.shape[1]
    axes = PatternAxes(
        Header(grid_positions()),
        np.column_stack([azimuths, np.zeros(len(azimuths))]),
        np.array([np.nan]),
        names or tuple(map(str, range(beams))),
        np.full((beams, 2), np.nan),
        np.full((beams, 16), np.nan, complex),
    )
    events = {"imported": {"source": "a table", "assumed": []}, "ended": {"outcome": "done"}}
    save_pattern(path, axes, power[..., None], events, status=status)
    return path
