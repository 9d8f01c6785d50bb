"""How a file is to be read: which column holds what. With a whole layout, nothing is guessed."""

import json
import math
import os
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from ..log.layout import MAX_TEXT_BYTES
from ..saving import absolute, expanded, read_bytes
from ..text import check_size, decode
from .cells import DEGREES, POWER_UNITS, words

ColumnName = str | int | None  # a name, or a number counted from 1
Edits = dict[str, Any]  # new values for some fields of a layout

ONE_SCENE, EACH_SWEEP = "none", "sweep"  # what `scene` takes besides columns
SPHERICAL, ZENITH = "spherical", "zenith"
SOURCE_ROLES = ("source azimuth", "source elevation")
_ROLES = ("power", "azimuth", "elevation", "beam", *SOURCE_ROLES)
_PATHS = ("codebook", "transmit_codebook", "folder")
_OTHER_SPELLINGS = {
    **dict.fromkeys(("count", "linear", "lin", "raw"), "counts"),
    **dict.fromkeys(("amplitudes", "magnitude", "mag"), "amplitude"),
}
_CHOICES = {
    "source_angles": ("", SPHERICAL, ZENITH),
    "word_base": (2, 10, 16),
    "first_beam": (None, 0, 1),
    "heading": ("", "beam", "scene", "frequency", "steering", *_ROLES[1:3], *SOURCE_ROLES),
}


@dataclass(frozen=True)
class Layout:
    """A flag of `beambench import` sets the field of its name. The manual lists the others."""

    pattern: bool = False
    sheet: str | None = None
    where: Sequence[str] = ()  # COLUMN=VALUE
    ignore: Sequence[str | int] = ()

    power: ColumnName = None  # for a matrix FIRST-LAST, or a name with # for its number
    heading: str = ""  # what the labels of a matrix's columns are
    beam_axes: Sequence[int] = ()  # of a matrix, counted from 1
    unit: str = ""
    loss: bool = False
    missing: float | None = None
    floor_dbm: float | None = None
    frequency_column: ColumnName = None
    frequency_hz: float | None = None
    file_column: ColumnName = None
    folder: str | os.PathLike[str] | None = None
    trace: str | int | None = None
    span_hz: float = 0.0

    azimuth: ColumnName = None
    elevation: ColumnName = None
    spherical: bool = False
    angle_unit: str = ""
    phases: str | None = None  # FIRST-LAST column numbers
    words: ColumnName = None
    word_base: int = 16
    phase_bits: int | None = None
    lsb_first: bool = False
    conjugate: bool = False
    beam: ColumnName = None
    codebook: str | os.PathLike[str] | None = None
    codebook_beam: ColumnName = None
    first_beam: int | None = None  # the number of a codebook's first row, if no column says
    transmit_beam: ColumnName = None  # these three are about a second array, at the source
    transmit_azimuth: ColumnName = None
    transmit_elevation: ColumnName = None
    transmit_codebook: str | os.PathLike[str] | None = None  # if it is not `codebook`

    scene: Sequence[str | int] = ()
    scene_names: Sequence[str | int] = ()
    source_azimuth: ColumnName = None
    source_elevation: ColumnName = None
    source_angles: str = ""  # if those two columns are theta and phi
    boresight_deg: float = 0.0
    reverse: bool = False
    second_cut: ColumnName = None  # the levels of an elevation cut beside the azimuth cut
    cross: ColumnName = None
    polarisation: ColumnName = None
    co_polar: str = ""  # the value of that column in co-polar rows
    apart: Sequence[str | int] = ()  # further columns that tell a pattern's beams apart
    average: bool = False

    def __post_init__(self) -> None:
        for name, known, hint in (
            ("unit", POWER_UNITS, "dBm, dB, dBi, W, mW, dBuV, V, mV, amplitude or counts"),
            ("angle_unit", DEGREES, "deg or rad"),
        ):
            given = getattr(self, name)
            spelt = " ".join(words(given))
            object.__setattr__(self, name, _OTHER_SPELLINGS.get(spelt, spelt))
            if given and getattr(self, name) not in known:
                raise ValueError(f"--{name.replace('_', '-')} must be {hint}, not {given!r}")
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) not in choices:
                allowed = ", ".join(repr(each) for each in choices if each not in ("", None))
                raise ValueError(f"{name} must be one of {allowed}, not {value!r}")
        for name in (field.name for field in fields(self) if field.default == ()):
            value = getattr(self, name)
            object.__setattr__(self, name, (value,) if isinstance(value, str | int) else (*value,))
        self._check_numbers()

    def _check_numbers(self) -> None:
        if self.phase_bits is not None and not 1 <= self.phase_bits <= 16:
            raise ValueError(f"--phase-bits must be 1 to 16, not {self.phase_bits}")
        if self.frequency_hz is not None and not 0 < self.frequency_hz < math.inf:
            raise ValueError(f"--frequency must be above 0 Hz, not {self.frequency_hz}")
        if self.span_hz and not (self.span_hz > 0 and self.frequency_hz):
            raise ValueError("--span must be above 0 Hz, and needs --frequency as its centre")
        if not abs(self.boresight_deg) <= 360:
            raise ValueError(f"--boresight must be within ±360°, not {self.boresight_deg}")
        if not -300 <= (self.floor_dbm or 0) <= 100:
            raise ValueError(f"--floor must be from -300 to 100 dBm, not {self.floor_dbm}")

    @property
    def roles(self) -> dict[str, str]:
        """The column that was chosen for each role."""
        chosen = {role: getattr(self, role.replace(" ", "_")) for role in _ROLES}
        return {role: str(name) for role, name in chosen.items() if name is not None}

    @property
    def is_steered(self) -> bool:
        """Whether the beams are ideal ones, made from their angles."""
        return self.azimuth is not None or self.elevation is not None

    @property
    def stated(self) -> Edits:
        """The fields that differ from their defaults, as TOML and JSON can hold them."""
        values = {f.name: getattr(self, f.name) for f in fields(self)}
        changed = {f.name: values[f.name] for f in fields(self) if values[f.name] != f.default}
        return dict(json.loads(json.dumps(changed, default=os.fspath)))


def layout_lines(stated: Edits) -> list[str]:
    """As lines of TOML, which writes text, numbers and lists as JSON does."""
    return [f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in stated.items()]


def layout_text(stated: Edits) -> str:
    """A layout file. Its paths are whole, so that it serves from any folder."""
    paths = {key: str(absolute(expanded(stated[key]))) for key in _PATHS if key in stated}
    lines = ["# A layout for `beambench import --layout`.", *layout_lines(stated | paths)]
    return "\n".join(lines) + "\n"


def load_layout(path: Path) -> Edits:
    """The keys of a saved layout, which are those of `Layout` and of the array."""
    check_size(path, MAX_TEXT_BYTES)
    try:
        stated = tomllib.loads(decode(read_bytes(path)))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ValueError(f"{path} is not valid TOML: {error}") from None
    kinds: dict[str, Any] = {field.name: field.type for field in fields(Layout)}
    kinds |= dict.fromkeys(("rows", "columns", "transmit_rows", "transmit_columns"), int)
    kinds |= {"spacing_wavelengths": float, "spacing_mm": float}
    for key, value in stated.items():
        if key not in kinds:
            raise ValueError(f"{path}: a layout has no key {key}; it has {', '.join(kinds)}")
        is_list = getattr(Layout, key, None) == () and not isinstance(value, list)
        try:
            TypeAdapter(kinds[key]).validate_python([value] if is_list else value, strict=True)
        except ValidationError as error:
            problem = error.errors()[0]["msg"].replace("Input", key, 1)
            raise ValueError(f"{path}: {problem}, not {value!r}") from None
    return stated | {key: path.parent / expanded(stated[key]) for key in _PATHS if key in stated}
