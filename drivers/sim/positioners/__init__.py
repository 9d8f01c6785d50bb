"""A simulated turntable, and the emulators of the controllers that turn it."""

from . import chamber, grbl, motor, rotctld

__all__ = ["chamber", "grbl", "motor", "rotctld"]
