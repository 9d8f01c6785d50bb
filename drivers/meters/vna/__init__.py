"""Vector network analysers as meters: a reading is a fresh complex S21 at each frequency."""

from .base import PythonVnaSettings, SimVnaSettings
from .families import CopperMountainSettings, EnaSettings, PnaSettings, ZnbSettings
from .nanovna import NanoVnaSettings

AnyVna = (
    SimVnaSettings
    | PnaSettings
    | EnaSettings
    | CopperMountainSettings
    | ZnbSettings
    | NanoVnaSettings
    | PythonVnaSettings
)
