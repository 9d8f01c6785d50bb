"""Links, arrays, meters and sources, and the rig that works them together."""

from .arrays.base import ArraySettings
from .errors import InstrumentError
from .hardware import ARRAYS, METERS, SOURCES, Hardware
from .protocols import Array, Measurement, Meter, Setting, Source, Status
from .rig import Rig, open_rig

__all__ = [
    "ARRAYS",
    "METERS",
    "SOURCES",
    "Array",
    "ArraySettings",
    "Hardware",
    "InstrumentError",
    "Measurement",
    "Meter",
    "Rig",
    "Setting",
    "Source",
    "Status",
    "open_rig",
]
