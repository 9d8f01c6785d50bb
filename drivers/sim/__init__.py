"""The simulated channel and the instrument emulators."""

from .scene import Scene, Simulation

__all__ = ["Scene", "Simulation"]
