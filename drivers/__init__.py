"""Links, arrays, meters and sources, and the rig that works them together."""

from .arrays.base import ArraySettings
from .errors import InstrumentError
from .hardware import ARRAYS, METERS, POSITIONERS, SOURCES, Hardware
from .opening import open_rig
from .protocols import Array, Measurement, Meter, Positioner, Setting, Source, Status
from .rig import Rig

__all__ = [
    "ARRAYS",
    "METERS",
    "POSITIONERS",
    "SOURCES",
    "Array",
    "ArraySettings",
    "Hardware",
    "InstrumentError",
    "Measurement",
    "Meter",
    "Positioner",
    "Rig",
    "Setting",
    "Source",
    "Status",
    "open_rig",
]
