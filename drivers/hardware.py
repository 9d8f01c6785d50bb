"""The instruments of a bench file, and the table of the roles that they play."""

from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    SerializeAsAny,
    TypeAdapter,
    ValidationInfo,
    field_validator,
    model_validator,
)
from pydantic_core import PydanticKnownError

from .arrays.base import ArraySettings
from .meters.base import MeterSettings
from .positioners.base import PositionerSettings
from .registry import ARRAYS, METERS, POSITIONERS, SOURCES, Drivers
from .settings import Carrier, InstrumentSettings, Settings
from .sources import SourceSettings


class Role(NamedTuple):
    """A kind of instrument. Its name in `ROLES` is its table's name, and a field of `Hardware`."""

    drivers: Drivers[Any]  # the table's class, by its `driver` key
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
    "transmit_array": Role(ARRAYS, "apply"),
    "array": Role(ARRAYS, "apply"),
    "meter": Role(METERS, "read_watts"),
}


class Hardware(BaseModel):
    """What is on the bench. Validating it imports its drivers' tables, and opens no port."""

    model_config = Settings.model_config | ConfigDict(strict=False)

    frequency_hz: Carrier = Field(examples=["10 GHz"])
    """The frequency at the array, in hertz or as text such as "28 GHz"."""
    array: SerializeAsAny[ArraySettings]
    """The phased array."""
    meter: SerializeAsAny[MeterSettings]
    """The instrument that reads the power."""
    source: SerializeAsAny[SourceSettings] | None = None
    """A signal generator that beambench switches on and off."""
    positioner: SerializeAsAny[PositionerSettings] | None = None
    """A turntable under the array."""
    transmit_array: SerializeAsAny[ArraySettings] | None = None
    """A second array, at the source's end of the link."""

    @field_validator(*ROLES, mode="before")
    @classmethod
    def _check_by_driver(cls, table: Any, field: ValidationInfo) -> Any:
        """Its errors are those that pydantic gives for a union with `driver` as its tag."""
        drivers = ROLES[role := str(field.field_name)].drivers
        if table is None and not cls.model_fields[role].is_required():
            return None
        if not isinstance(table, Mapping | InstrumentSettings):
            raise PydanticKnownError("model_attributes_type")
        tag = {"discriminator": "'driver'"}
        if (name := dict(table).get("driver")) is None:
            raise PydanticKnownError("union_tag_not_found", tag)
        kind: Any = drivers.get(name := str(name))
        if not kind:
            known = ", ".join(map(repr, drivers.names()))
            context = tag | {"tag": name, "expected_tags": known}
            raise PydanticKnownError("union_tag_invalid", context)
        return _by_name(kind).validate_python({name: table})[name]

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if far := self.transmit_array:
            _check_transmitter(far, self.array)
        for table in self.instruments.values():
            table.check_bench(self)
        self.meter.receiver(self.frequency_hz)
        return self

    @property
    def instruments(self) -> dict[str, InstrumentSettings]:
        """The tables that this bench has, by role, in the order of `ROLES`."""
        return {role: table for role in ROLES if (table := getattr(self, role)) is not None}

    @property
    def arrays(self) -> dict[str, ArraySettings]:
        """The tables of its arrays, by role: the receiving one first."""
        tables = reversed(self.instruments.items())
        return {role: table for role, table in tables if isinstance(table, ArraySettings)}


def _check_transmitter(far: ArraySettings, near: ArraySettings) -> None:
    if not far.can_transmit:
        raise ValueError(
            f'transmit_array.driver = "{far.driver}" can only receive, and a source must not feed '
            'its output. Put that array in [array], or send with a driver of your own ("python")'
        )
    # The key of a unit that has two modes. Nothing switches an amplifier on unless it is told to.
    if not getattr(far, "transmit", True):
        raise ValueError("[transmit_array] is in its receiving mode: add transmit = true to it")
    if getattr(near, "transmit", False):
        raise ValueError("beside a [transmit_array], [array] receives: remove its transmit = true")
    if far.address and far.address == near.address and _commands(far) == _commands(near):
        raise ValueError(f"[array] and [transmit_array] are both the one at {far.address}")


def _commands(array: ArraySettings) -> object:
    """What tells apart two arrays behind one controller."""
    return array.model_dump(include={"commands", "first_channel", "factory", "options"})


@cache
def _by_name(kind: Any) -> TypeAdapter[dict[str, Any]]:
    """Checks a table under its driver's name, which then stands in each error's place."""
    return TypeAdapter(dict[str, kind])
