"""Turntables of one or two axes: their tables, their drivers, and the rules of a safe move."""

from .base import PythonPositionerSettings, SimPositionerSettings
from .chamber import EmCenterSettings, Ets2090Settings, InncoSettings, MaturoSettings
from .grbl import GrblSettings
from .manual import ManualSettings
from .rotctld import RotctldSettings

AnyPositioner = (
    SimPositionerSettings
    | RotctldSettings
    | GrblSettings
    | Ets2090Settings
    | EmCenterSettings
    | InncoSettings
    | MaturoSettings
    | ManualSettings
    | PythonPositionerSettings
)
