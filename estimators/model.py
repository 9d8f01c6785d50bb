"""The former paths of some modules, for branches that still import them."""

import sys
from importlib import import_module

__path__: list[str] = []
for _new in ("geometry", "inputs", "result", "problem"):
    sys.modules[f"{__name__}.{_new}"] = import_module(f"..{_new}", __name__)
for _new in ("arrival", "beams", "design", "directions", "patterns", "response", "sinr"):
    sys.modules[f"{__name__}.{_new}"] = import_module(f"..array.{_new}", __name__)
sys.modules[f"{__name__}.bench"] = import_module("..problem", __name__)
