"""The simulated channel and the instrument emulators."""

from . import radios  # noqa: F401 (it registers an ideal radio)
from .bench import emulate, positions, simulated_rig
from .device import Device
from .faults import Faults
from .positioners import motor  # noqa: F401 (this an ideal positioner)
from .registry import emulator, instant
from .scene import Scene, Simulation
from .vnas import ports  # noqa: F401 (and this an ideal network analyser)

__all__ = [
    "Device",
    "Faults",
    "Scene",
    "Simulation",
    "emulate",
    "emulator",
    "instant",
    "positions",
    "simulated_rig",
]
