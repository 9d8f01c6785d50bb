"""Recordings of what passed between the drivers and their instruments, and their replay."""

from .recorder import Recording, recording
from .replaying import ReplayError, replay

__all__ = ["Recording", "ReplayError", "recording", "replay"]
