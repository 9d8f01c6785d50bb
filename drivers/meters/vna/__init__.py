"""Vector network analysers as meters: a reading is a fresh complex S21 at each frequency."""

from .base import PythonVnaSettings, SimVnaSettings

AnyVna = SimVnaSettings | PythonVnaSettings
