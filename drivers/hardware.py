"""The instruments of a bench file, and the table of the roles that they play."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self, get_args

from pydantic import BaseModel, ConfigDict, Field, model_validator

from .arrays.adar1000 import Adar1000Settings
from .arrays.adar1000_iio import Adar1000IioSettings
from .arrays.base import ArraySettings, PythonArraySettings, SimArraySettings
from .arrays.scpi import ScpiArraySettings
from .arrays.serial import SerialArraySettings
from .arrays.vendors import TmytekSettings
from .meters.base import MeterSettings, PythonMeterSettings, SimMeterSettings
from .meters.detector import SerialAdcSettings, VoltmeterSettings
from .meters.instruments import (
    KeysightPowerSettings,
    KeysightXSettings,
    RigolSettings,
    RsFswSettings,
    RsNrpSettings,
    ScpiMeterSettings,
    SiglentSettings,
)
from .meters.tinysa import TinySaSettings
from .meters.vna import AnyVna
from .meters.vna.base import VnaSettings
from .positioners import AnyPositioner
from .positioners.base import PositionerSettings
from .settings import Carrier, InstrumentSettings
from .sources import (
    KeysightGeneratorSettings,
    PythonSourceSettings,
    RsGeneratorSettings,
    SimSourceSettings,
    SourceSettings,
)

AnyArray = (
    SimArraySettings
    | SerialArraySettings
    | Adar1000Settings
    | Adar1000IioSettings
    | TmytekSettings
    | ScpiArraySettings
    | PythonArraySettings
)
AnyMeter = (
    SimMeterSettings
    | KeysightPowerSettings
    | RsNrpSettings
    | KeysightXSettings
    | RsFswSettings
    | SiglentSettings
    | RigolSettings
    | TinySaSettings
    | VoltmeterSettings
    | SerialAdcSettings
    | ScpiMeterSettings
    | PythonMeterSettings
    | AnyVna
)
AnySource = (
    SimSourceSettings | KeysightGeneratorSettings | RsGeneratorSettings | PythonSourceSettings
)


def _by_driver(union: object) -> dict[str, Any]:
    return {settings.model_fields["driver"].default: settings for settings in get_args(union)}


ARRAYS: dict[str, type[ArraySettings]] = _by_driver(AnyArray)
METERS: dict[str, type[MeterSettings]] = _by_driver(AnyMeter)
SOURCES: dict[str, type[SourceSettings]] = _by_driver(AnySource)
POSITIONERS: dict[str, type[PositionerSettings]] = _by_driver(AnyPositioner)


class Role(NamedTuple):
    """A kind of instrument. Its name in `ROLES` is its table's name, and a field of `Hardware`."""

    drivers: Mapping[str, type[InstrumentSettings]]  # the table's class, by its `driver` key
    method: str  # the one method that every driver of this kind must have
    in_each_look: bool = True  # whether each look needs it in step, and ends with its `verify()`
    stop: str = ""  # a method that is called on every way out
    if_not_stopped: str = ""  # what the user is told if that fails


# In the order in which they are connected, which is also the order in which a signal passes them.
ROLES = {
    "positioner": Role(
        POSITIONERS,
        "move_to",
        stop="stop",
        if_not_stopped="THE POSITIONER MAY STILL BE MOVING: stop it by hand.",
    ),
    "source": Role(SOURCES, "set_output"),
    "array": Role(ARRAYS, "apply"),
    "meter": Role(METERS, "read_watts"),
}


class Hardware(BaseModel):
    """What is on the bench. Validating it touches no file, port or module."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    frequency_hz: Carrier = Field(
        description='The frequency at the array, in hertz or as text such as "28 GHz".',
        examples=["10 GHz"],
    )
    array: AnyArray = Field(discriminator="driver", description="The phased array.")
    meter: AnyMeter = Field(
        discriminator="driver", description="The instrument that reads the power."
    )
    source: AnySource | None = Field(
        default=None,
        discriminator="driver",
        description="A signal generator that beambench switches on and off.",
    )
    positioner: AnyPositioner | None = Field(
        default=None, discriminator="driver", description="A turntable under the array."
    )

    @model_validator(mode="after")
    def _check_sweep(self) -> Self:
        if isinstance(self.meter, VnaSettings):
            self.meter.carrier_index(self.frequency_hz)
        return self

    @property
    def instruments(self) -> dict[str, InstrumentSettings]:
        """The tables that this bench has, by role, in the order of `ROLES`."""
        return {role: table for role in ROLES if (table := getattr(self, role)) is not None}
