"""Logs written by hand, with their own physics, for the tests of what shows them."""

import time
from contextlib import contextmanager

import numpy as np

from beambench.data import Header, Look, Snapshot, Status, write_log
from beambench.estimators import grid_positions

MARKUP = "<script>window.hacked=1</script><img src=x> $\\nosuch$ & \x07 温度"
SOURCE_DEG = (25.0, -12.0)
GRID = grid_positions()


def wave(positions, azimuth_deg, elevation_deg):
    azimuth, elevation = np.radians([azimuth_deg, elevation_deg])
    sines = (np.sin(azimuth) * np.cos(elevation), np.sin(elevation))
    return np.exp(2j * np.pi * positions @ sines) / np.sqrt(len(positions))


def looks(count, positions=GRID, source_deg=SOURCE_DEG, **changes):
    """Steered looks at a noise-free source of −50 dBm."""
    for angles in np.random.default_rng(1).uniform(-70, 70, (count, 2)):
        weights = wave(positions, *angles)
        power = 1e-8 * abs(np.vdot(weights, wave(positions, *source_deg))) ** 2 + 1e-12
        yield Look(time.time(), power, Status.GOOD, weights, power, *angles)._replace(**changes)


def belief(count, azimuth_deg, elevation_deg):
    beam = wave(GRID, azimuth_deg, elevation_deg)
    return Snapshot(count, azimuth_deg, elevation_deg, 1e-8, np.nan, beam)


@contextmanager
def writing(path, rows=(), capacity=None, positions=GRID, **header):
    rows = list(rows)
    header = Header(positions, **{"settings": '{"estimator": {"method": "angular_ml"}}'} | header)
    with write_log(path, header, capacity or max(len(rows), 1), references=8) as writer:
        for look in rows:
            writer.append(look)
        yield writer


def written(path, rows, **options):
    with writing(path, rows, **options) as writer:
        writer.record("ended", outcome="done", message="")
    return path
