"""What the bench file's instrument tables have in common."""

import re
from collections.abc import Mapping
from decimal import Decimal
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    Strict,
    model_validator,
)

from .factories import call_factory, rehearse_factory

if TYPE_CHECKING:
    from .hardware import Hardware

HERTZ_EXPONENTS = {"": 0, "k": 3, "m": 6, "g": 9, "t": 12}
LOWEST_CARRIER_HZ = 1e5  # less is a number of GHz or MHz that lacks its unit


def _hertz(value: object) -> object:
    if not isinstance(value, str):
        return value
    if match := re.fullmatch(r"\s*(\d*\.?\d+(?:e[+-]?\d\d?)?)\s*([kmgt]?)hz\s*", value.lower()):
        return float(Decimal(match[1]).scaleb(HERTZ_EXPONENTS[match[2]]))
    if re.fullmatch(r"[\d.e+\s]*\d\s*", value.lower()):
        raise ValueError(f'{value!r} has no unit: give the unit, as in "28 GHz"')
    raise ValueError(f'{value!r} is not a frequency: write a number of hertz, or as in "28 GHz"')


def _radio(hertz: float) -> float:
    if not 0 < hertz <= 1e13:
        raise ValueError("must be above 0 and at most 10 THz")
    return hertz


def _carrier(hertz: float) -> float:
    if hertz < LOWEST_CARRIER_HZ:
        raise ValueError(
            f'{hertz:g} Hz is too low for a radio frequency: give the unit, as in "28 GHz"'
        )
    return hertz


def _sign(value: int) -> int:
    if abs(value) != 1:
        raise ValueError("must be 1 or -1")
    return value


def _factory_name(name: str) -> str:
    if not re.fullmatch(r"\w+(\.\w+)*:\w+(\.\w+)*", name):
        raise ValueError(f'{name!r} must have the form "module:function"')
    return name


Frequency = Annotated[float, Strict(), BeforeValidator(_hertz), AfterValidator(_radio)]
Carrier = Annotated[Frequency, AfterValidator(_carrier)]
Index = Annotated[int, Field(ge=0)]
Level = Annotated[float, Field(ge=-200, le=100)]
Sign = Annotated[int, AfterValidator(_sign)]
FactoryName = Annotated[str, AfterValidator(_factory_name)]


def _frozen(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    return tuple(map(_frozen, value)) if isinstance(value, list | tuple | range) else value


class Settings(BaseModel):
    """A table of the bench file, which refuses unknown keys and wrong types.

    The docstring under a key describes it to users, in `beambench init` and in the manual.
    """

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        strict=True,
        allow_inf_nan=False,
        defer_build=True,
        use_attribute_docstrings=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _take_lists(cls, table: object) -> object:
        if isinstance(table, Mapping):
            return {key: _frozen(value) for key, value in table.items()}
        return table


class InstrumentSettings(Settings):
    """The table of one instrument."""

    transmits: ClassVar[bool] = False  # if so, its driver has `set_output`, whatever its role
    switches_off: ClassVar[bool] = False  # if so, a signal must not keep it from being closed
    method: ClassVar[str] = ""  # one that its driver has in place of its role's own

    driver: str
    """The name of the driver."""
    recovery_s: float = Field(default=10.0, ge=0, le=86400)
    """How long to keep trying if the instrument stops answering."""

    @property
    def address(self) -> str:
        """Where the instrument is reached, which a run locks; "" if that is not known."""
        return getattr(self, "resource", "")

    @property
    def simulated(self) -> bool:
        """Whether the driver exists only on the simulated channel."""
        return self.driver in ("sim", "sim_vna")

    def check_bench(self, bench: "Hardware") -> None:
        """Raise ValueError if the rest of the bench file does not suit this instrument."""

    def build(self, frequency_hz: float) -> Any:
        """The driver, not yet connected."""
        raise NotImplementedError

    def wrap(self, driver: Any) -> Any:
        """What the rig works with, given a driver that was built, simulated or passed in."""
        return driver

    def rehearse(self) -> None:
        """Before `--simulate` leaves its driver out, refuse what can be seen to be wrong."""

    def at_emulator(self, address: str) -> Self:
        """The table for reaching its emulator, at a pty's path or at socket://HOST:PORT."""
        if "resource" not in type(self).model_fields:  # else a rehearsal would reach the real one
            raise ValueError(f"the driver {self.driver} needs a `resource`, or an `at_emulator`")
        return self.model_copy(update={"resource": address})


class PythonSettings(InstrumentSettings):
    """A lab's own instrument, made by a function of theirs."""

    factory: FactoryName | None = Field(default=None, examples=["my_lab:open_instrument"])
    """The function or class that makes the instrument, as "module:name"."""
    options: dict[str, Any] = {}
    """Keyword arguments for the factory."""

    @property
    def address(self) -> str:
        return str(self.options.get("resource", ""))

    def build(self, frequency_hz: float) -> Any:
        assert self.factory is not None
        return call_factory(self.factory, self.options, self._offered(frequency_hz))

    def rehearse(self) -> None:
        if self.factory:
            rehearse_factory(self.factory, self.options, self._offered(0.0))

    def _offered(self, frequency_hz: float) -> dict[str, Any]:
        """What a factory gets if it has a parameter of that name."""
        return dict(self, frequency_hz=frequency_hz)
