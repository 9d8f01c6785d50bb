"""A simulated network analyser, and the emulators of real ones."""

from . import ports

__all__ = ["ports"]
