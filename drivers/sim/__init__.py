"""The simulated channel and the instrument emulators."""

from .bench import emulate, positions, simulated_rig
from .faults import Faults
from .scene import Scene, Simulation

__all__ = ["Faults", "Scene", "Simulation", "emulate", "positions", "simulated_rig"]
