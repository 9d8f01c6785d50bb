"""What stands in for each table of a bench file. Each module registers its own, by table class."""

from functools import cache, singledispatch
from importlib import import_module
from pkgutil import walk_packages
from typing import Any

from ..arrays.base import ArraySettings
from ..meters.base import MeterSettings
from ..sources import SourceSettings
from .device import Device
from .ideal import SimArray, SimMeter, SimSource
from .scene import Scene


@singledispatch
def emulator(settings: Any, scene: Scene) -> Device:
    """The instrument as its wire sees it. A plug-in adds its own with `emulator.register`."""
    if not has_emulator(settings):
        raise NotImplementedError(f"the driver {settings.driver} has no emulator")
    return emulator(settings, scene)


def has_emulator(settings: object) -> bool:
    """Whether one is registered for this table's class, or for a class that it derives from."""
    _register_built_in()
    return emulator.dispatch(type(settings)) is not emulator.dispatch(object)


@cache
def _register_built_in() -> None:
    """Only on first use, since they import every driver, and a run needs just its own."""
    for module in walk_packages(import_module(__package__).__path__, f"{__package__}."):
        import_module(module.name)


@singledispatch
def instant(settings: Any, scene: Scene) -> Any:
    """An instrument that works on the scene directly, with no wire."""
    raise NotImplementedError(f"the driver {settings.driver} cannot be simulated")


instant.register(ArraySettings, SimArray)
instant.register(MeterSettings, lambda _, scene: SimMeter(scene))
instant.register(SourceSettings, lambda settings, scene: SimSource(settings.level_dbm, scene))
