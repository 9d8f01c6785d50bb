"""The bench file: one description of the instruments and of the job."""

import os
import tomllib
from collections.abc import Collection, Iterable, Iterator, Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import (
    BaseModel,
    Field,
    PrivateAttr,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)
from pydantic_core import ErrorDetails

from ...data.saving import absolute, expanded
from ...data.text import read_text
from ...drivers import Hardware
from ...drivers.arrays.base import MAX_SPACING, wavelength_mm
from ...drivers.hardware import ROLES
from ...drivers.sim import Simulation
from ...estimators.geometry import Real
from .calibration_limits import CalibrationLimits
from .pattern_limits import Override
from .pattern_table import PatternLimits, PatternSettings, RangeSettings
from .tables import (
    SEQUENCES,
    CampaignSettings,
    EstimatorSettings,
    RandomDirections,
    SequenceSettings,
)

# Tables whose keys depend on their `driver` or `kind`.
CHOICES: dict[str, Mapping[str, type[BaseModel]]] = {
    **{name: role.drivers for name, role in ROLES.items()},
    "sequence": SEQUENCES,
}
TABLES: dict[str, type[BaseModel]] = {
    "estimator": EstimatorSettings,
    "simulation": Simulation,
    "campaign": CampaignSettings,
    "calibration_limits": CalibrationLimits,
    "pattern": PatternSettings,
    "pattern.range": RangeSettings,
    "pattern.limits": PatternLimits,
    "pattern.limits.overrides": Override,
}
ENDS = {"receive": "array", "transmit": "transmit_array"}  # each end's role
# The transmitting end's own keys, by those that stand for them when it is the one measured.
_AT_TRANSMITTER = {
    "array": "transmit_array",
    "calibration": "transmit_calibration",
    "simulation.azimuth_deg": "simulation.transmit.azimuth_deg",
    "simulation.elevation_deg": "simulation.transmit.elevation_deg",
}
# Keys that say the same thing, so that setting one replaces the other.
_ALTERNATIVES = [("sequence.looks", "sequence.readings")] + [
    (f"{role}.{key}_mm", f"{role}.{key}_wavelengths")
    for role in ENDS.values()
    for key in ("spacing", "positions")
]
ALTERNATIVE = dict(_ALTERNATIVES) | {second: first for first, second in _ALTERNATIVES}
SLIP_LIKENESS = 0.85  # keys so alike differ by a letter or two, not by their meaning
LONGEST_LIST = 200_000  # the two angles of each of 100,000 beams


class _Link(NamedTuple):
    """What a bench for one of two ends knows of the whole."""

    end: str
    both: "Bench"
    at_first: "Bench"  # the held beam is designed on this, so that no change moves it


class Bench(Hardware):
    """A checked bench file. Make one with `Bench.load` or `Bench.parse`."""

    notes: str = Field(default="", examples=["horn at 2 m"])
    """Your own notes, which are stored with the run."""
    calibration: str | None = Field(default=None, examples=["calibration.json"])
    """A file from `beambench calibrate`. The log keeps a copy of it."""
    transmit_calibration: str | None = Field(default=None, examples=["transmit.json"])
    """The same for [transmit_array], from `beambench calibrate --end transmit`."""
    labels: dict[str, bool | int | float | str] = Field(default={})
    """A table of your own values, which every result keeps and a campaign can sweep."""
    sequence: Annotated[SequenceSettings, Field(discriminator="kind")] = RandomDirections()
    """How the looks are chosen."""
    estimator: EstimatorSettings = EstimatorSettings()
    """How the beam is estimated."""
    simulation: Simulation = Field(default=Simulation(), validate_default=True)
    """The simulated channel."""
    campaign: CampaignSettings | None = None
    """The runs of a campaign, if this is one."""
    calibration_limits: CalibrationLimits | None = None
    """What `beambench calibrate` demands of the array."""
    pattern: PatternSettings | None = None
    """What `beambench pattern` measures."""

    _folder: Path = PrivateAttr(Path())
    _text: str = PrivateAttr("")
    _begun: tuple[Path, ...] = PrivateAttr(())
    _link: _Link | None = PrivateAttr(None)

    @field_validator("sequence", mode="before")
    @classmethod
    def _default_kind(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        if "looks" in table and "readings" in table:
            if table["looks"] != table["readings"]:
                raise ValueError("readings is the older name of looks, so give only looks")
            table = {key: value for key, value in table.items() if key != "readings"}
        return {"kind": "random_directions", **table}

    @field_validator("simulation")
    @classmethod
    def _default_chamber(cls, table: Simulation, bench: ValidationInfo) -> Simulation:
        """A turntable, a network analyser or a Phaser has a steady source by default."""
        turned = bench.data.get("positioner") is not None
        meter = bench.data.get("meter")
        if turned or (meter and (meter.measures_s21 or meter.driver == "phaser")):
            return table.in_chamber(turned, bench.data.get("transmit_array") is not None)
        return table

    @model_validator(mode="after")
    def _check_arrays(self) -> Self:
        for role, array in self.arrays.items():
            spacing = (array.spacing_mm or 0) / wavelength_mm(self.frequency_hz)
            if spacing > MAX_SPACING:
                raise ValueError(
                    f"{role}.spacing_mm is {spacing:,.0f} wavelengths at this frequency_hz, and "
                    f"the most is {MAX_SPACING}; check both numbers"
                )
        if self.transmit_calibration and not self.transmit_array:
            raise ValueError("transmit_calibration needs a [transmit_array]")
        return self

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a bench file. Files that it names are found beside it."""
        if not (found := absolute(path)).is_file():
            raise FileNotFoundError(f"there is no bench file {path}; `beambench init` writes one")
        text = read_text(found)
        try:
            bench = cls.parse(text)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from error
        bench._folder = found.parent
        return bench

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read the text of a bench file."""
        try:
            bench = cls._checked(tomllib.loads(text))
        except tomllib.TOMLDecodeError as error:
            raise ValueError(_explain_syntax(error, text)) from error
        bench._text = text
        return bench

    def changed(self, changes: Mapping[str, Any]) -> Self:
        """A copy with other values for some keys, such as `{"sequence.looks": 100}`."""
        if link := self._link:
            if link.end == "transmit":
                changes = {_at_transmitter(key): value for key, value in changes.items()}
            return self._seen_again(link, link.both.changed(changes))
        tables = self.model_dump(mode="json", exclude_unset=True)
        for key, value in changes.items():
            *path, last = key.split(".")
            table = tables
            for name in path:
                if not isinstance(table := table.setdefault(name, {}), dict):
                    raise ValueError(f"{key}: {name} is not a table of this bench")
            if key in ALTERNATIVE and ALTERNATIVE[key] not in changes:
                table.pop(ALTERNATIVE[key].rpartition(".")[2], None)
            table[last] = _plain(value)
        bench = self._checked(tables)
        bench._folder, bench._text, bench._begun = self._folder, self._text, self._begun
        return bench

    @property
    def positions(self) -> Real:
        """The elements' (N, 2) positions, in wavelengths at this bench's frequency."""
        return self.array.positions(self.frequency_hz)

    def at_frequency(self, frequency_hz: float | str) -> Self:
        """The same array at another frequency: its elements stay as many millimetres apart."""
        if link := self._link:
            return self._seen_again(link, link.both.at_frequency(frequency_hz))
        changed = self.changed({"frequency_hz": frequency_hz})
        stretch = changed.frequency_hz / self.frequency_hz
        stretched = {
            f"{role}.{key}": np.multiply(getattr(array, key), stretch)
            for role, array in self.arrays.items()
            if not (key := array.geometry_key).endswith("_mm")
        }
        return changed.changed(stretched) if stretched and stretch != 1 else changed

    def one_end(self, end: str | None = None) -> Self:
        """The bench with its "receive" or "transmit" end as the array, and the other end held.

        Every function that takes a bench then works on that end. By default it is the one in
        `sequence.end`, or else the receiving one.
        """
        if self._link and end in (None, self._link.end):
            return self
        end = end or ("transmit" if self.sequence.end == "transmit" else "receive")
        if end not in ENDS:
            raise ValueError(f"an end is receive or transmit, not {end!r}")
        if (both := self.both_ends).transmit_array:
            return self._seen_again(_Link(end, both, both), both)
        if end == "transmit":
            raise ValueError("the bench has no [transmit_array], so it has no transmitting end")
        return self

    @property
    def both_ends(self) -> "Bench":
        """The whole bench, if this is `one_end` of it."""
        return self._link.both if self._link else self

    @property
    def role(self) -> str:
        """The name that `array` has in the bench file."""
        return ENDS[self._link.end] if self._link else "array"

    @property
    def held(self) -> "Bench | None":
        """The other end, if this is `one_end` of two."""
        if not (link := self._link):
            return None
        return link.at_first.one_end("transmit" if link.end == "receive" else "receive")

    def _seen_again(self, link: _Link, both: "Bench") -> Self:
        keys = dict(both) | {"transmit_array": None, "transmit_calibration": None}
        if link.end == "transmit":
            keys |= {"array": both.transmit_array, "calibration": both.transmit_calibration}
        view = self.model_copy(update=keys)
        view._link = link._replace(both=both)
        return view

    def with_only(self, *roles: str) -> Self:
        """A copy for connecting only these instruments. It lacks the others' tables."""
        return self.model_copy(update=dict.fromkeys(self.instruments.keys() - set(roles)))

    def __repr__(self) -> str:
        parts = ", ".join(f"{role} {table.driver}" for role, table in self.instruments.items())
        size = f"{self.array.elements} elements at {self.frequency_hz / 1e9:.6g} GHz"
        return f"<Bench: {size}; {parts}; {self.sequence.kind} looks>"

    @property
    def text(self) -> str:
        """The file as the user wrote it, without later changes."""
        return self._text

    @property
    def resuming(self) -> tuple[Path, ...]:
        """The files that `of` was told are being resumed."""
        return self._begun

    def locate(self, name: str) -> Path:
        """Where a file that the bench file names is."""
        return self._folder / expanded(name)

    @classmethod
    def of(cls, source: "Self | str | os.PathLike[str]", resuming: Iterable[Path] = ()) -> Self:
        """A bench, or its file, that finds its files even if the working folder then changes.

        Args:
            resuming: logs or patterns, whose copy of the state table serves if that file is gone.
        """
        bench = cls.load(source) if isinstance(source, str | os.PathLike) else source.model_copy()
        bench._folder = absolute(bench._folder)
        bench._begun = (*resuming, *bench._begun)
        if link := bench._link:
            bench._link = _Link(
                link.end, Bench.of(link.both, bench._begun), Bench.of(link.at_first)
            )
        return bench

    @classmethod
    def _checked(cls, tables: dict[str, Any]) -> Self:
        try:
            return cls.model_validate(tables)
        except ValidationError as error:
            problems = list(dict.fromkeys(map(_explain, error.errors())))
            raise ValueError("\n  ".join(problems)) from error


def _at_transmitter(key: str) -> str:
    table, dot, rest = key.partition(".")
    return _AT_TRANSMITTER.get(key) or _AT_TRANSMITTER.get(table, table) + dot + rest


def _plain(value: Any) -> Any:
    """A value with Python's numbers and lists in place of NumPy's."""
    is_long_range = isinstance(value, range) and value[LONGEST_LIST:]
    if is_long_range or (isinstance(value, np.ndarray) and value.size > LONGEST_LIST):
        raise ValueError(f"no key of a bench takes more than {LONGEST_LIST:,} values")
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    return list(map(_plain, value)) if isinstance(value, list | tuple | range) else value


def flatten(tables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Dotted keys with their values."""
    for key, value in tables.items():
        if isinstance(value, Mapping):
            yield from flatten(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _explain(error: ErrorDetails) -> str:
    """One of pydantic's findings, in the bench file's terms."""
    place = [part for part in error["loc"] if isinstance(part, str)]
    model: type[BaseModel] = Bench
    if len(place) > 1 and place[0] in CHOICES:
        model = CHOICES[place[0]].get(place.pop(1), Bench)
    elif len(place) > 1:
        model = TABLES.get(".".join(place[:-1])) or TABLES.get(place[0], Bench)
    key, context = ".".join(place), error.get("ctx", {})
    match error["type"]:
        case "extra_forbidden" if key == "transmit_array.calibration":
            return f"{key} is not a key here; write transmit_calibration, above the first table"
        case "extra_forbidden":
            return f"{key} is not a key here; {_suggest_key(place[-1], model)}"
        case "missing" if len(place) == 1 and key in CHOICES:
            return f"the [{key}] table is missing; add it, with a driver"
        case "missing" if isinstance(error["loc"][-1], str):
            return f"{key} is missing; add it"
        case "union_tag_not_found":
            return f"{key}.driver is missing; choose from {', '.join(names_of(key))}"
        case "union_tag_invalid":
            tag = context["discriminator"].strip("'")
            word = context["tag"]
            return f"{key}.{tag}: {word!r} is unknown; {suggest(word, names_of(key))}"
        case "value_error":
            return f"{key}: {context['error']}" if key else str(context["error"])
    problem = error["msg"].removeprefix("Input ").replace("a valid ", "of type ")
    return f"{key}: {problem}, not {error['input']!r:.60}"


def _suggest_key(key: str, model: type[BaseModel]) -> str:
    needed = _choices_with(key, model)
    # A top-level key typed below a table's heading falls into that table.
    if key in Bench.model_fields:
        move = "move it to the top of the file, above the first table"
        return f"{move}. In this table it needs {needed}" if needed else move
    if needed:
        close = get_close_matches(key, model.model_fields, n=1, cutoff=SLIP_LIKENESS)
        return f"it needs {needed}" + (f". Or did you mean {close[0]}?" if close else "")
    tables = {name: list(models.values()) for name, models in CHOICES.items()}
    del tables["transmit_array"]  # which has the keys of [array]
    tables |= {name: [table] for name, table in TABLES.items()}
    homes = [name for name, kinds in tables.items() if any(key in k.model_fields for k in kinds)]
    if homes and not any(model in tables[name] for name in homes):
        return f"it belongs in {' or '.join(f'[{name}]' for name in homes)}"
    older = {"readings": None} if model in SEQUENCES.values() else {}
    return suggest(key, model.model_fields | older)


def _choices_with(key: str, model: type[BaseModel]) -> str:
    """The other kinds or drivers of the same table that have this key, as one would write them."""
    for table, models in CHOICES.items():
        names = [f'"{name}"' for name, other in models.items() if key in other.model_fields]
        if names and model in models.values():
            listed = " or ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
            return f"{'kind' if table == 'sequence' else 'driver'} = {listed}"
    return ""


def names_of(table: str) -> list[str]:
    """The drivers or kinds that a table can name. No plug-in is loaded for this."""
    return ROLES[table].drivers.names() if table in ROLES else list(CHOICES[table])


def suggest(word: str, known: Collection[str]) -> str:
    """Advice for an unknown word: those that begin with it, the nearest, or else all of them."""
    longer = [name for name in known if word and name.startswith(word.lower())]
    if not (close := longer or get_close_matches(word.lower(), known, n=1)):
        return f"choose from {', '.join(known)}"
    others = f" Or {', '.join(close[1:])}?" if close[1:] else ""
    return f"did you mean {close[0]}?{others}"


def _explain_syntax(error: tomllib.TOMLDecodeError, text: str) -> str:
    if "\0" in text:
        return "this is not a text file; a bench file is TOML, and `beambench init` writes one"
    number = str(error).rpartition("at line ")[2].partition(",")[0]
    line = text.rstrip("\n").split("\n")[int(number) - 1 if number.isdigit() else -1]
    if "twice" in str(error):
        fix = "the file already has this table; remove this heading, and move its keys up there"
    elif "overwrite" in str(error):
        fix = "this key is already set in the same table; keep only one of the two lines"
    elif "\xa0" in line:
        fix = "it has a no-break space, as in text copied from a web page; type its spaces again"
    elif "\\" in line:
        fix = "put text with backslashes in 'single quotes'"
    elif "=" in line:
        fix = 'text needs "straight quotes", and a number looks like -1.5, without a unit'
    else:
        fix = "each line is a [table] heading, a key = value, or a # comment"
    return f"not valid TOML: {error}\n  {line.strip():.100}\n  {fix}"
