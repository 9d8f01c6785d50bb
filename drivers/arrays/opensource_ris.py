"""The open 16×16 reflecting surface of Heinrichs, Sezgin and Kronberger, after its firmware 1.1."""

import re
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from ..links.link import Link, LinkDriver, SerialSettings
from ..logs import get_logger
from ..protocols import Setting
from .base import ArraySettings

logger = get_logger(__name__)

SIDE = 16  # cells
CELL_MM = 20.0, 13.0  # wide and high, from the board's placement file
BAND_HZ = 5.15e9, 5.875e9
PATTERN = "#0X[0-9A-F]{64}"


class OpenSourceRisSettings(ArraySettings, SerialSettings):
    """The OpenSourceRIS. Seen from the front, element 0 is its bottom left cell."""

    hardware_steps = 2
    setting_s = 0.015  # a pattern and its read-back are 150 bytes, at 115,200 baud

    driver: Literal["opensource_ris"] = "opensource_ris"
    """the OpenSourceRIS reflecting surface, over USB"""
    rows: int = Field(default=SIDE, ge=SIDE, le=SIDE)
    """The number of cells from bottom to top."""
    columns: int = Field(default=SIDE, ge=SIDE, le=SIDE)
    """The number of cells from side to side."""
    spacing_mm: float | None = Field(default=CELL_MM[0], gt=0, le=1e5)
    """The distance between columns. The rows are 13/20 of this apart."""
    spacing_wavelengths: None = None
    """The surface's size is fixed, so this key does not apply."""
    bits: int = Field(default=1, ge=1, le=1)
    """Each cell is off or on."""

    @model_validator(mode="after")
    def _check_cells(self) -> Self:
        if self.elements != SIDE**2:
            raise ValueError(f"the surface has {SIDE**2} cells, not {self.elements}")
        if self.can_mute or self.attenuation_steps:
            raise ValueError("the surface's cells have no gain steps, and cannot be muted")
        return self

    @property
    def advice_on_silence(self) -> str:
        """Its firmware does not listen again after an error of its UART."""
        return "Check that baud is 115200, and switch the surface off and on"

    def positions(self, frequency_hz: float | None = None) -> NDArray[np.float64]:
        """The cells' (N, 2) positions in wavelengths, which need the frequency."""
        places = super().positions(frequency_hz)
        return places * CELL_MM / CELL_MM[0] if self.geometry_key == "spacing_mm" else places

    def build(self, frequency_hz: float) -> "OpenSourceRis":
        if not BAND_HZ[0] <= frequency_hz <= BAND_HZ[1]:
            logger.warning(
                "The surface is made for 5.15 to 5.875 GHz, and frequency_hz is %g GHz. "
                "Its two states may hardly differ there.",
                frequency_hz / 1e9,
            )
        return OpenSourceRis(self)


class OpenSourceRis(LinkDriver):
    """Its commands have no checksum, and Bluetooth can set it too, so each pattern is read back."""

    def __init__(self, settings: OpenSourceRisSettings) -> None:
        self._link = Link(settings)
        self._digits = ""

    def connect(self) -> None:
        """Get in step, and check that it is the same surface, and of the right size."""
        self._link.open()
        # The newline ends whatever fragment it holds. If that was a whole pattern, it answers.
        self._link.send(b"\n")
        self._link.drain()
        serial = self._ask("?SerialNo", r"#SerNo: *\d+").removeprefix("#SerNo:").strip()
        if self._identity not in ("", identity := f"OpenSourceRIS {serial}"):
            raise self._link.fault(f"the surface is no longer {self._identity}")
        self._ask("?Pattern", PATTERN)
        self._identity = identity

    def apply(self, setting: Setting) -> None:
        """Send the cells in reading order, from the top left. The reply follows the latch."""
        top_first = setting.phase_states.reshape(SIDE, SIDE)[::-1]
        self._digits = np.packbits(top_first).tobytes().hex().upper()
        self._ask(f"!0x{self._digits}", "#OK")

    def verify(self) -> None:
        """Check that it still holds the pattern."""
        if self._digits and self._ask("?Pattern", PATTERN) != f"#0X{self._digits}":
            raise self._link.fault(
                "the surface holds another pattern; did it restart, or was it set over Bluetooth?"
            )

    def _ask(self, command: str, expected: str) -> str:
        self._link.send(f"{command}\n".encode())
        # Only a reply starts with #. A debugging build explains itself, and a restart greets.
        while not (reply := self._link.read_line()).startswith(("#", "ERROR")):
            pass
        if reply == "#READY!":
            raise self._link.fault("the surface has restarted; check its power supply")
        if not re.fullmatch(expected, reply):
            raise self._link.fault(f"this is not how a surface of {SIDE}×{SIDE} cells answers")
        return reply
