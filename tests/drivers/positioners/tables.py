"""Bench tables for every positioner, and rigs on their emulators."""

from contextlib import contextmanager

import numpy as np

from beambench.drivers import Hardware, open_rig
from beambench.drivers.sim.registry import emulator

from ..benches import SIM, UNUSED, Idle, serving, still_scene

WIRED = {
    "rotctld": {"driver": "rotctld", "resource": "socket://never-opened"},
    "grbl": {"driver": "grbl", **UNUSED},
    "ets_2090": {"driver": "ets_2090", **UNUSED},
    "ets_emcenter": {
        "driver": "ets_emcenter",
        **UNUSED,
        "azimuth_device": "2B",
        "elevation_device": "2A",
    },
    "innco": {"driver": "innco", **UNUSED, "azimuth_device": "DT1", "elevation_device": "DT2"},
    "maturo": {
        "driver": "maturo",
        **UNUSED,
        "elevation_device": "3",
        "termination": "\0",
        "command_gap_s": 0,
    },
}
QUICK = {"azimuth_limits_deg": [-80, 80], "settle_s": 0, "position_file": ""}


def turntable(table, **keys):
    return Hardware(frequency_hz="10 GHz", array=SIM, meter=SIM, positioner=table | QUICK | keys)


def chamber(hardware, **truth):
    return still_scene(
        hardware, azimuth_deg=0, elevation_deg=0, **{"turning_deg_per_s": 3e3} | truth
    )


def source_deg(scene):
    """Where the source truly is, from the phase between neighbouring elements."""
    covariance = scene.covariance
    x, y = np.angle([covariance[1, 0], covariance[4, 0]]) / np.pi
    return np.degrees([np.arcsin(x / np.sqrt(1 - y**2)), np.arcsin(y)]).tolist()


@contextmanager
def controller(table, truth=None, faults=None, lan="socket", **keys):
    """Gives an emulator, its scene, and a function that opens a rig on it, as often as needed."""
    hardware = turntable(table, **keys)
    scene = chamber(hardware, **truth or {})
    device = emulator(hardware.positioner, scene)
    with serving(
        device, faults=faults, timeout_s=hardware.positioner.timeout_s, lan=lan
    ) as endpoint:
        on_visa = hasattr(hardware.positioner, "visa_library")
        address = {"resource": endpoint.visa if on_visa else endpoint.address}

        def opened(**changes):
            served = turntable(table | address, **keys | changes)
            return open_rig(served, array=Idle(), meter=Idle())

        yield device, scene, opened


def look(rig):
    return rig.measure(turntable(SIM).array.realise(np.ones(16)), 1)
