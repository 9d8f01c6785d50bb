"""Which class checks the table of each `driver`: a built-in one, or one that a package installs.

A package declares its own as these are declared, among its entry points. No driver's code is
imported until that driver is asked for, and this module imports nothing slow.
"""

from collections.abc import Iterator, MutableMapping
from contextlib import suppress
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, Generic, Literal, TypeVar, get_args, get_origin

from .logs import get_logger

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

    from .arrays.base import ArraySettings
    from .meters.base import MeterSettings
    from .positioners.base import PositionerSettings
    from .settings import InstrumentSettings
    from .sources import SourceSettings

logger = get_logger(__name__)

GROUP = "beambench.drivers"
BUILT_IN = {
    "array.sim": "arrays.base:SimArraySettings",
    "array.serial": "arrays.serial:SerialArraySettings",
    "array.adar1000": "arrays.adar1000:Adar1000Settings",
    "array.adar1000_iio": "arrays.adar1000_iio:Adar1000IioSettings",
    "array.phaser": "arrays.phaser:PhaserSettings",
    "array.tmytek": "arrays.vendors:TmytekSettings",
    "array.opensource_ris": "arrays.opensource_ris:OpenSourceRisSettings",
    "array.scpi": "arrays.scpi:ScpiArraySettings",
    "array.python": "arrays.base:PythonArraySettings",
    "meter.sim": "meters.base:SimMeterSettings",
    "meter.keysight_power": "meters.instruments:KeysightPowerSettings",
    "meter.rs_nrp": "meters.instruments:RsNrpSettings",
    "meter.keysight_xseries": "meters.instruments:KeysightXSettings",
    "meter.rs_fsw": "meters.instruments:RsFswSettings",
    "meter.siglent_ssa": "meters.instruments:SiglentSettings",
    "meter.rigol_dsa": "meters.instruments:RigolSettings",
    "meter.tinysa": "meters.tinysa:TinySaSettings",
    "meter.voltmeter": "meters.detector:VoltmeterSettings",
    "meter.serial_adc": "meters.detector:SerialAdcSettings",
    "meter.scpi": "meters.instruments:ScpiMeterSettings",
    "meter.python": "meters.base:PythonMeterSettings",
    "meter.pluto": "meters.radios.pluto:PlutoSettings",
    "meter.usrp": "meters.radios.usrp:UsrpSettings",
    "meter.phaser": "meters.radios.phaser:PhaserMeterSettings",
    "meter.python_iq": "meters.radios.base:PythonIqSettings",
    "meter.sim_vna": "meters.vna.base:SimVnaSettings",
    "meter.keysight_pna": "meters.vna.families:PnaSettings",
    "meter.keysight_ena": "meters.vna.families:EnaSettings",
    "meter.copper_mountain": "meters.vna.families:CopperMountainSettings",
    "meter.rs_znb": "meters.vna.families:ZnbSettings",
    "meter.nanovna": "meters.vna.nanovna:NanoVnaSettings",
    "meter.python_vna": "meters.vna.base:PythonVnaSettings",
    "source.sim": "sources:SimSourceSettings",
    "source.keysight_generator": "sources:KeysightGeneratorSettings",
    "source.rs_generator": "sources:RsGeneratorSettings",
    "source.pluto": "meters.radios.pluto_source:PlutoSourceSettings",
    "source.python": "sources:PythonSourceSettings",
    "positioner.sim": "positioners.base:SimPositionerSettings",
    "positioner.rotctld": "positioners.rotctld:RotctldSettings",
    "positioner.grbl": "positioners.grbl:GrblSettings",
    "positioner.ets_2090": "positioners.chamber:Ets2090Settings",
    "positioner.ets_emcenter": "positioners.chamber:EmCenterSettings",
    "positioner.innco": "positioners.chamber:InncoSettings",
    "positioner.maturo": "positioners.chamber:MaturoSettings",
    "positioner.manual": "positioners.manual:ManualSettings",
    "positioner.python": "positioners.base:PythonPositionerSettings",
}

Table = TypeVar("Table", bound="InstrumentSettings")


class Drivers(MutableMapping[str, type[Table]], Generic[Table]):
    """The classes of one kind of instrument's tables, by their `driver` key.

    Asking for a faulty plug-in raises ValueError. Iterating passes over it.
    """

    def __init__(self, kind: str, base: str) -> None:
        self._kind, self._base = kind, f"{__package__}.{base}"
        self._loaded: dict[str, type[Table]] = {}
        self.built_in = {
            name.removeprefix(f"{kind}."): f"{__package__}.{place}"
            for name, place in BUILT_IN.items()
            if name.startswith(f"{kind}.")
        }

    def names(self) -> list[str]:
        """Every name on offer. No code is loaded."""
        return list(dict.fromkeys([*self.built_in, *self._installed(), *self._loaded]))

    def __getitem__(self, name: str) -> type[Table]:
        if name not in self._loaded:
            self._loaded[name] = self._load(name)
        return self._loaded[name]

    def __setitem__(self, name: str, table: type[Table]) -> None:
        self._loaded[name] = self._checked(name, table)

    def __delitem__(self, name: str) -> None:
        del self._loaded[name]

    def __contains__(self, name: object) -> bool:
        return name in self.built_in or name in self.names()

    def __iter__(self) -> Iterator[str]:
        for name in self.names():
            with suppress(ValueError):
                if name in self.built_in or self[name]:
                    yield name

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __repr__(self) -> str:
        return f"<{self._kind} drivers: {', '.join(self.names())}>"

    def copy(self) -> dict[str, type[Table]]:
        """As a plain dict."""
        return dict(self)

    def __or__(self, other: dict[str, Any]) -> dict[str, Any]:
        return {**self, **other}

    def __ror__(self, other: dict[str, Any]) -> dict[str, Any]:
        return {**other, **self}

    def __ior__(self, other: dict[str, Any]) -> "Drivers[Table]":
        self.update(other)
        return self

    def _load(self, name: str) -> type[Table]:
        offers = self._installed().get(name, [])
        packages = " and ".join(sorted(each.dist.name for each in offers if each.dist))
        if name in self.built_in:
            if offers:
                logger.warning("%s is built in, so the one from %s is not used", name, packages)
            return self._checked(name, resolve_name(self.built_in[name]))
        if len(offers) > 1:
            raise ValueError(f"{packages} each install a driver {name}; uninstall all but one")
        if not offers:
            if any(each.name == name for each in _entry_points()):
                raise ValueError(f'the entry point {name} needs its kind: "{self._kind}.{name}"')
            raise KeyError(name)
        try:
            return self._checked(name, offers[0].load())
        except (Exception, SystemExit) as error:  # importing runs whatever the package holds
            raise ValueError(
                f"the driver {name} cannot be loaded from {offers[0].value} "
                f"({type(error).__name__}: {error}). Repair or reinstall {packages}"
            ) from error

    def _checked(self, name: str, table: Any) -> type[Table]:
        base = resolve_name(self._base)
        if not (isinstance(table, type) and issubclass(table, base)):
            raise TypeError(f"the table of {self._kind}.{name} must be a {base.__name__} class")
        found: type[Table] = table
        choices = found.model_fields["driver"].annotation
        if get_origin(choices) is Literal and name not in get_args(choices):
            raise TypeError(f'{table.__name__} must declare driver: Literal["{name}"]')
        found.model_rebuild()  # so that a key of a type that cannot be checked is reported here
        return found

    def _installed(self) -> "dict[str, list[EntryPoint]]":
        offers: dict[str, list[EntryPoint]] = {}
        for each in _entry_points():
            kind, _, name = each.name.partition(".")
            if kind == self._kind and name:
                offers.setdefault(name, []).append(each)
        return offers


def _entry_points() -> "list[EntryPoint]":
    from importlib.metadata import entry_points

    return list(entry_points(group=GROUP))


ARRAYS: "Drivers[ArraySettings]" = Drivers("array", "arrays.base:ArraySettings")
METERS: "Drivers[MeterSettings]" = Drivers("meter", "meters.base:MeterSettings")
SOURCES: "Drivers[SourceSettings]" = Drivers("source", "sources:SourceSettings")
POSITIONERS: "Drivers[PositionerSettings]" = Drivers(
    "positioner", "positioners.base:PositionerSettings"
)
