"""A simulated network analyser, and the emulators of real ones."""

from . import makers, nanovna, ports

__all__ = ["makers", "nanovna", "ports"]
