"""The calibration file: each element's gain and phase, and the bench for which they hold."""

import json
import math
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Self

import numpy as np
from pydantic import BaseModel, Field, ValidationError, model_validator

from ...data import Header
from ...data.text import read_text
from ...estimators.model.geometry import Complex

FORMAT_VERSION = 1

PerElement = tuple[Annotated[float, Field(ge=-1e3, le=1e3)] | None, ...]


class CalibratedArray(BaseModel, frozen=True):
    """The `[array]` keys on which the numbers depend."""

    driver: str
    wiring: tuple[int, ...]
    phase_sign: int
    muted_elements: tuple[int, ...] = ()


class Calibration(BaseModel, frozen=True, allow_inf_nan=False):
    """What `calibrate` found. Lists are in element order, with None for a dead or muted element."""

    format_version: int
    created: str
    frequency_hz: float
    positions: tuple[tuple[float, float], ...]
    array: CalibratedArray
    identity: str
    simulated: bool  # made in a rehearsal on emulators
    azimuth_deg: float
    elevation_deg: float
    looks: int
    logs: tuple[str, ...]  # the readings, in the same folder
    residual_db: float
    gain_db: PerElement
    phase_deg: PerElement
    gain_error_db: PerElement  # one standard error
    phase_error_deg: PerElement
    mend: dict[str, int | list[int]] = {}  # `[array]` settings that the bench file had wrong
    notes: tuple[str, ...] = ()  # what is known about the phase sign and the wiring
    warnings: tuple[str, ...] = ()

    @model_validator(mode="after")
    def _check_elements(self) -> Self:
        lists = (self.gain_db, self.phase_deg, self.gain_error_db, self.phase_error_deg)
        if {len(values) for values in (*lists, self.array.wiring)} != {len(self.positions)}:
            raise ValueError("its lists need one entry for each position")
        if not self.gains.any():
            raise ValueError("it has no working element")
        return self

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a calibration file."""
        return cls.parse(read_text(Path(path)))

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read the text of a calibration file."""
        try:
            version = json.loads(text)["format_version"]
            newer = version > FORMAT_VERSION
        except (ValueError, LookupError, TypeError, RecursionError) as error:
            if isinstance(error, json.JSONDecodeError) and '"gain_db"' in text:  # edited by hand
                raise ValueError(f"the calibration is damaged ({error}); calibrate again") from None
            raise ValueError(
                "the file given as a calibration is not one; `beambench calibrate` writes it"
            ) from None
        if newer:
            raise ValueError(f"the calibration is in the newer format {version}; update beambench")
        try:
            return cls.model_validate_json(text)
        except ValidationError as error:
            first = error.errors()[0]
            problem = " ".join([*map(str, first["loc"][:2]), first["msg"].lower()])
            raise ValueError(f"the calibration is damaged ({problem}); calibrate again") from error

    @property
    def gains(self) -> Complex:
        """(N,): the true response is these times the plane wave; 0 for a dead or muted element."""
        gain_db, phase_deg = np.array([self.gain_db, self.phase_deg], float)
        return np.asarray(np.nan_to_num(10 ** (gain_db / 20) * np.exp(1j * np.radians(phase_deg))))

    @property
    def corrections(self) -> dict[str, int | list[int]]:
        """The `[array]` settings that the bench file had wrong. The file's key is `mend`."""
        return self.mend

    @property
    def dead_elements(self) -> tuple[int, ...]:
        """The elements that were switched on, but let next to nothing through."""
        silent = np.flatnonzero(self.gains == 0).tolist()
        return tuple(element for element in silent if element not in self.array.muted_elements)

    def require_match(self, header: Header, identities: Mapping[str, str]) -> None:
        """Refuse a run at another frequency or on another array, as far as it says what it is."""
        if differences := list(self._differences(header, identities)):
            raise ValueError(
                f"the calibration does not fit: it was made {'; and '.join(differences)}. "
                "Set the bench as it was, or run `beambench calibrate` again."
            )

    def _differences(self, header: Header, identities: Mapping[str, str]) -> Iterator[str]:
        hertz = header.frequency_hz
        if not (math.isnan(hertz) or math.isclose(hertz, self.frequency_hz, rel_tol=1e-6)):
            yield f"at a frequency of {self.frequency_hz / 1e9:.9g} GHz, not {hertz / 1e9:.9g} GHz"
        if len(header.positions) != len(self.positions):
            yield f"for {len(self.positions)} elements, not {len(header.positions)}"
            return
        if np.ptp(header.positions - self.positions, axis=0).max() > 1e-3:
            yield "for other element positions (rows, columns or spacing)"
        settings = json.loads(header.settings)
        if not (array := settings.get("array")):  # an imported log
            return
        now = array | {"wiring": array["wiring"] or list(range(len(self.positions)))}
        made = self.array.model_dump(mode="json")
        for key in ("driver", "wiring", "phase_sign"):
            if made[key] != now[key]:
                yield f"for array.{key} = {json.dumps(made[key])}, not {json.dumps(now[key])}"
        if not set(made["muted_elements"]) <= set(now["muted_elements"]):
            yield f"for array.muted_elements = {made['muted_elements']}"
        rehearsal, identity = settings.get("emulated", False), identities.get("array")
        if self.simulated and not rehearsal and array["driver"] != "sim":
            yield "on emulators, with --simulate"
        elif self.simulated == rehearsal and identity not in (None, self.identity):
            yield f"on the array {self.identity!r}, not {identity!r}"
