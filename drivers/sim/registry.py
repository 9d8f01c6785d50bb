"""What stands in for each table of a bench file. Each module registers its own, by table class."""

from functools import singledispatch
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
    raise NotImplementedError(f"the driver {settings.driver} has no emulator")


def has_emulator(settings: object) -> bool:
    """Whether one is registered for this table's class, or for a class that it derives from."""
    return emulator.dispatch(type(settings)) is not emulator.dispatch(object)


@singledispatch
def instant(settings: Any, scene: Scene) -> Any:
    """An instrument that works on the scene directly, with no wire."""
    raise NotImplementedError(f"the driver {settings.driver} cannot be simulated")


instant.register(ArraySettings, SimArray)
instant.register(MeterSettings, lambda _, scene: SimMeter(scene))
instant.register(SourceSettings, lambda settings, scene: SimSource(settings.level_dbm, scene))
