"""The simulated channel and the instrument emulators."""

from importlib import import_module
from pkgutil import walk_packages

from .bench import emulate, positions, simulated_rig
from .device import Device
from .faults import Faults
from .registry import emulator, instant
from .scene import Scene, Simulation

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

for _module in walk_packages(__path__, f"{__name__}."):  # each registers its own emulators
    import_module(_module.name)
