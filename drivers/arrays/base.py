"""The keys that every array has: its layout and its steps."""

from collections.abc import Mapping
from dataclasses import MISSING, fields
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field, model_validator

from ..protocols import MUTED, Setting
from ..settings import Index, InstrumentSettings, PythonSettings, Sign
from .steps import Steps

MAX_ELEMENTS = 4096
MAX_SPACING = 100  # wavelengths; the directions to search grow with the square of this
LIGHT_M_PER_S = 299_792_458


Coordinate = Annotated[float, Field(ge=-1e5, le=1e5)]


def wavelength_mm(frequency_hz: float) -> float:
    """The wavelength in free space."""
    return 1e3 * LIGHT_M_PER_S / frequency_hz


class ArraySettings(InstrumentSettings):
    """The keys of `[array]` that every driver has."""

    # A slot, unlike a field or a cached property, is left out of copies, dumps and comparisons.
    __slots__ = ("_steps",)
    hardware_steps: ClassVar[int | None] = None  # states in a turn, where the part fixes them
    setting_s: ClassVar[float] = 0.0  # the time to send a beam, for planning a run
    full_gain_state: ClassVar[int] = 0  # if not 0, states count down from it as the gain falls
    can_transmit: ClassVar[bool] = True  # whether the driver may serve as `[transmit_array]`

    rows: int = Field(default=4, ge=1)
    """The number of elements from bottom to top."""
    columns: int = Field(default=4, ge=1)
    """The number of elements from side to side."""
    spacing_mm: float | None = Field(default=None, gt=0, le=1e5, examples=[15.0])
    """The distance between neighbouring elements. Prefer this key: it holds at every frequency."""
    spacing_wavelengths: float | None = Field(default=0.5, gt=0, le=MAX_SPACING)
    """The distance between neighbouring elements, if spacing_mm is not given."""
    positions_mm: tuple[tuple[Coordinate, Coordinate], ...] | None = Field(
        default=None, min_length=1, examples=[[[0.0, 0.0], [15.0, 0.0]]]
    )
    """The [x, y] of each element, in place of the grid."""
    positions_wavelengths: tuple[tuple[Coordinate, Coordinate], ...] | None = Field(
        default=None, min_length=1, examples=[[[0.0, 0.0], [0.5, 0.0]]]
    )
    """The [x, y] of each element in wavelengths, in place of the grid."""
    wiring: tuple[Index, ...] | None = Field(default=None, examples=[list(range(16))])
    """Each element's hardware channel, counted from 0. Default: element n is channel n."""
    phase_sign: Sign = 1
    """1 if a larger state advances the phase, and -1 if it delays it."""
    bits: int | None = Field(default=6, ge=1, le=16)
    """The number of phase bits to use."""
    attenuation_steps: int = Field(default=0, ge=0, le=4095)
    """How many gain steps below full gain a beam may use. With 0, only phases are set."""
    attenuation_step_db: float = Field(default=0.5, gt=0, le=30)
    """The size of one gain step."""
    state_table: str | None = Field(default=None, min_length=1, examples=["part.csv"])
    """A table of the phase and gain that each state really gives. The log keeps a copy of it."""
    beams: str | None = Field(default=None, min_length=1, examples=["beams.csv"])
    """A table of numbered beams, with their aims and any weights. Only these are then used."""
    hold: tuple[float, float] | Index | str | None = Field(default=None, examples=[[20.0, 0.0]])
    """The beam to keep while the other end is measured: an [azimuth, elevation], a beam's number,
    or a log whose answer has it. Default: broadside."""
    can_mute: bool = False
    """Whether a channel can be switched off (muted)."""
    muted_elements: tuple[Index, ...] = ()
    """Elements to keep switched off, counted from 0."""
    settle_s: float = Field(default=0.001, ge=0, le=600)
    """The wait between setting a beam and reading the meter."""

    @model_validator(mode="before")
    @classmethod
    def _no_default_beside_millimetres(cls, table: object) -> object:
        if isinstance(table, Mapping) and table.get("spacing_mm") is not None:
            return {"spacing_wavelengths": None, **table}
        return table

    @model_validator(mode="after")
    def _check_layout(self) -> Self:
        last = self.elements - 1
        if (self.spacing_mm is None) == (self.spacing_wavelengths is None):
            raise ValueError("give either spacing_mm or spacing_wavelengths, and not both")
        if self.positions_mm and self.positions_wavelengths:
            raise ValueError("give either positions_mm or positions_wavelengths, and not both")
        if self.elements > MAX_ELEMENTS:
            raise ValueError(f"{self.elements} elements are too many: the most is {MAX_ELEMENTS}")
        if self.wiring is not None and sorted(self.wiring) != list(range(self.elements)):
            raise ValueError(f"wiring must list each channel from 0 to {last} once")
        if self.bits is None and self.hardware_steps is None:
            raise ValueError("bits must be given for this driver")
        if max(self.muted_elements, default=0) > last:
            raise ValueError(f"muted_elements must lie between 0 and {last}")
        if self.muted_elements and not self.can_mute:
            raise ValueError("muted_elements needs can_mute = true, and a part that can")
        if len(set(self.muted_elements)) == self.elements:
            raise ValueError("muted_elements must leave at least one element on")
        return self

    @property
    def elements(self) -> int:
        """How many elements the array has."""
        listed = self.positions_mm or self.positions_wavelengths
        return len(listed) if listed else self.rows * self.columns

    @property
    def takes_numbers(self) -> bool:
        """Whether the driver is given a beam's number alone, so that no states are known."""
        return bool(self.beams) and self.driver in ("sim", "python")

    @property
    def geometry_key(self) -> str:
        """The key that places the elements. A list of positions overrides the grid."""
        keys = ("positions_mm", "positions_wavelengths", "spacing_mm", "spacing_wavelengths")
        return next(key for key in keys if getattr(self, key))

    def positions(self, frequency_hz: float | None = None) -> NDArray[np.float64]:
        """The elements' (N, 2) positions in wavelengths. Millimetres need the frequency."""
        key = self.geometry_key
        places = np.array(getattr(self, key), np.float64)
        if key.startswith("spacing"):
            row, column = np.divmod(np.arange(self.elements), self.columns)
            places = np.column_stack([column, row]) * places
        if not key.endswith("_mm"):
            return places
        if frequency_hz is None:
            raise ValueError(f"{key} needs a frequency, to be turned into wavelengths")
        return places / wavelength_mm(frequency_hz)

    @property
    def phase_steps(self) -> int:
        """How many equal steps of phase the beams use."""
        return self.states_per_turn if self.bits is None else 1 << self.bits

    @property
    def states_per_turn(self) -> int:
        """Raw phase state k is k / states_per_turn of a turn."""
        return self.hardware_steps or self.phase_steps

    @property
    def active(self) -> NDArray[np.bool_]:
        """For each element, whether it may be switched on."""
        return ~np.isin(np.arange(self.elements), self.muted_elements)

    @property
    def channels(self) -> NDArray[np.int64]:
        """Each element's channel."""
        return np.array(self.wiring or range(self.elements), np.int64)

    def attenuation_db(self, gain_states: NDArray[np.int64]) -> NDArray[np.float64]:
        """How far below full gain each raw state is; 0 for a muted channel."""
        steps = np.abs(gain_states - self.full_gain_state) * (gain_states != MUTED)
        return np.asarray(steps * self.attenuation_step_db)

    @property
    def steps(self) -> Steps:
        """The nominal steps, and the raw states that select them."""
        try:
            steps: Steps = object.__getattribute__(self, "_steps")
        except AttributeError:
            keys = (each.name for each in fields(Steps) if each.default is MISSING)
            steps = Steps(**{key: getattr(self, key) for key in keys})
            object.__setattr__(self, "_steps", steps)
        return steps

    def realise(self, weights: ArrayLike) -> Setting:
        """The nearest beam on the nominal steps, with the largest weight at full gain.

        Without gain control only the phases count, and a zero mutes its element if the part can.
        It knows neither `state_table` nor a calibration, which `steer_array` and every job use.
        """
        return self.steps.setting(self.steps.nominal, weights)


class SimArraySettings(ArraySettings):
    """`[array]` for the simulator."""

    driver: Literal["sim"] = "sim"
    """a simulated array"""
    can_mute: bool = True
    """Whether a channel can be switched off (muted)."""
    settle_s: float = Field(default=0.0, ge=0, le=600)
    """The wait between setting a beam and reading the meter."""


class PythonArraySettings(PythonSettings, ArraySettings):
    """`[array]` for a lab's own driver."""

    driver: Literal["python"] = "python"
    """an array driver of your own"""
