"""The calibration file: the array's gains or whole response, and the bench for which they hold."""

import json
import math
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from functools import lru_cache
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import BaseModel, Field, ValidationError, model_validator

from ...data import Header
from ...data.log.layout import MAX_TEXT_BYTES
from ...data.saving import expanded, opened, read_bytes
from ...data.states import KnownStates
from ...data.text import check_size, decode
from ...drivers.arrays.phaser import DRIFT
from ...estimators import MeasuredResponse
from ...estimators.geometry import Complex, Real
from ..view import Shown, View
from ..wording import clipped, gigahertz, label_lines
from .calibration_band import CalibrationBand, between
from .calibration_limits import CalibrationLimits, broken_limits
from .calibration_states import LearntStates
from .calibration_view import dead_warnings, element_table, spread_lines
from .faults import Fault

FORMAT_VERSION = 3
MAX_FILE_BYTES = 2**28  # a log stores only the part for its own frequency
SAME_FREQUENCY = 1e-6  # relative: above rounding in a file, and below any step of a sweep
SAME_POSITION = 1e-3  # wavelengths, which is 0.4° of phase at most
OWN_LABELS = ("source_azimuth_deg", "source_elevation_deg")  # `calibrate` gives them to its logs


class CalibratedArray(BaseModel, frozen=True):
    """The `[array]` keys on which the numbers depend."""

    driver: str  # empty if the readings were imported, so that none of these is known
    wiring: tuple[int, ...]
    phase_sign: int
    muted_elements: tuple[int, ...] = ()
    transmit: bool | None = None  # None if the array has no such key, or the file is older
    channel_table: bool = False  # whether the gains are on top of a state table for each channel

    @classmethod
    def of(cls, header: Header) -> Self:
        """As a run's header states them."""
        unknown = {"driver": "", "wiring": None, "phase_sign": 1}
        settings = json.loads(header.settings)
        array, table = settings.get("array") or unknown, settings.get("state_table")
        own = bool(table) and len(KnownStates.from_stored(table).gains) > 1
        if own and header.calibration:  # one made without the table has levelled its channels
            own = _parsed(header.calibration).array.channel_table
        wiring = array["wiring"] or range(len(header.positions))
        return cls.model_validate(array | {"wiring": wiring, "channel_table": own})

    def differences(self, now: Self) -> Iterator[str]:
        """How a calibration for these keys does not suit those of a bench."""
        if None not in (self.transmit, now.transmit) and self.transmit != now.transmit:
            made, used = ("transmit", "receive") if self.transmit else ("receive", "transmit")
            yield f"in {made}, not in {used} (array.transmit), which takes other paths"
        for key in ("driver", "wiring", "phase_sign"):
            made, used = (json.dumps(getattr(each, key)) for each in (self, now))
            if made != used:
                yield f"for array.{key} = {made}, not {used}"
        if not set(self.muted_elements) <= set(now.muted_elements):
            yield f"for array.muted_elements = {list(self.muted_elements)}"


class Calibration(Shown, CalibrationBand, frozen=True):
    """What `calibrate` found, at `frequency_hz` and perhaps at others, which `at` gives."""

    format_version: int
    """1 for gains at one frequency, 2 for anything more, and 3 with states."""
    created: str
    """The local time at which it was made, in ISO 8601."""
    positions: tuple[tuple[float, float], ...]
    """The elements' positions, in wavelengths at `frequency_hz`."""
    array: CalibratedArray
    """The array's settings for which it holds."""
    identity: str
    """The array's model and serial number; empty if they are not known."""
    simulated: bool
    """Whether it was made in a rehearsal on emulators."""
    azimuth_deg: float
    """The source's azimuth in the first run."""
    elevation_deg: float
    """The source's elevation in the first run."""
    looks: int
    """The number of looks that the gains were fitted to."""
    logs: tuple[str, ...]
    """The logs that hold the readings."""
    mend: dict[str, int | list[int]] = Field(default={})
    """The `[array]` settings that the bench file had wrong; see `corrections`."""
    notes: tuple[str, ...] = ()
    """What is known about the phase sign and the wiring."""
    warnings: tuple[str, ...] = ()
    """Anything that puts the calibration in doubt."""
    other_frequencies: tuple[CalibrationBand, ...] = ()
    """The calibration at each further frequency."""
    nominal_residual_db: float | None = None
    """For a learnt response, the nominal model's rms error on sweeps left out."""
    faults: tuple[Fault, ...] = ()
    """What `calibrate` found broken: dead elements, stuck bits, a compressing meter and so on."""
    labels: dict[str, bool | int | float | str] = Field(default={})
    """The user's own values, such as a serial number."""
    level_db: float | None = None
    """The level of a typical element in the first run, by which units can be compared."""
    level_unit: str = ""
    """The unit of that level."""
    bench_notes: str = ""
    """The `notes` of the bench file."""
    limits: CalibrationLimits | None = None
    """The bench file's `[calibration_limits]`, by which it is judged."""

    @model_validator(mode="after")
    def _check_bands(self) -> Self:
        for band in self.bands:
            lists = [band.gain_db, band.phase_deg, band.gain_error_db, band.phase_error_deg]
            lists += band.table.real[:1] if band.table else []
            if band.states and len(band.states.shifter.gain_db) != len(self.positions):
                raise ValueError("its states need one row for each position")
            if {len(values) for values in (*lists, self.array.wiring)} != {len(self.positions)}:
                raise ValueError("its lists need one entry for each position")
            if not band.gains.any():
                raise ValueError("it has no working element")
        listed = (band.states for band in self.bands)
        if len({each and (each.phase_states, each.gain_states) for each in listed}) > 1:
            raise ValueError("it must list the same states at each frequency")
        if self.other_frequencies and len(set(self.frequencies_hz)) != len(self.bands):
            raise ValueError("each of its frequencies must be stated, and only once")
        return self

    @classmethod
    def from_responses(
        cls,
        responses: Mapping[float, Complex | MeasuredResponse],
        header: Header,
        *,
        identities: Mapping[str, str] | None = None,
        residual_db: float = 0.0,
        states: Mapping[float, LearntStates] | None = None,
        **facts: Any,
    ) -> Self:
        """From (N,) element gains or a measured response at each frequency in hertz.

        Args:
            header: of the run that measured them. It gives the positions and the array's settings.
            identities: of that run's instruments.
            residual_db: how far the readings lie from the responses, rms.
            states: with which each response was fitted, where they are not the run's own.
            facts: other fields, such as `logs`, `looks`, `notes` and `warnings`.
        """
        bands, before = [], calibration_of(header)
        # The run's weights came from these states, so the responses hold only with them.
        own = before.states if before else None
        if before and own:
            facts.setdefault("faults", [each for each in before.faults if "stuck" in each.kind])
        for hertz, response in responses.items():
            stated = None if math.isnan(hertz) else hertz
            positions = _positions_at(header, stated)
            there = (states or {}).get(hertz, own)
            bands.append(
                CalibrationBand.holding(stated, positions, response, residual_db, None, there)
            )
        return cls.from_bands(bands, header, identities or {}, **facts)

    @classmethod
    def from_bands(
        cls,
        bands: Sequence[CalibrationBand],
        header: Header,
        identities: Mapping[str, str],
        **facts: Any,
    ) -> Self:
        """As `from_responses`. The band nearest to the header's frequency comes first."""
        if not bands:
            raise ValueError("a calibration needs a response at one frequency or more")
        first, *others = sorted(
            bands, key=lambda band: abs((band.frequency_hz or 0) - header.frequency_hz)
        )
        array, settings = CalibratedArray.of(header), json.loads(header.settings)
        plain = not (others or first.table) and first.frequency_hz and array.driver
        fields = {
            "format_version": FORMAT_VERSION if first.states else 1 if plain else 2,
            "created": datetime.now().astimezone().isoformat(timespec="seconds"),
            "positions": _positions_at(header, first.frequency_hz).tolist(),
            "array": array,
            "identity": identities.get("array", ""),
            "simulated": settings.get("emulated", False),
            "labels": {k: v for k, v in settings.get("labels", {}).items() if k not in OWN_LABELS},
            "level_unit": header.unit,
            "bench_notes": header.notes,
            "limits": settings.get("calibration_limits"),
            "azimuth_deg": 0.0,
            "elevation_deg": 0.0,
            "looks": 0,
            "logs": (),
            "other_frequencies": sorted(others, key=lambda band: band.frequency_hz or 0),
        }
        return cls.model_validate(dict(first) | fields | facts)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a calibration file."""
        return cls.parse(_read(expanded(path)))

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

    def view(self) -> View:
        """What a person is shown of it."""
        known = self.frequencies_hz
        band = " to ".join(dict.fromkeys(map(gigahertz, known[:1] + known[-1:])))
        what = f"response in {len(self.table.azimuth_deg):,} directions" if self.table else "gains"
        what += " and states" if self.states else ""
        tested = ", and those left out are" if self.states and not self.table else ","
        headline = f"{len(self.positions)} elements' {what} at {band or 'an unknown frequency'}"
        shown = [("Shown at", gigahertz(self.frequency_hz or 0))] if self.other_frequencies else []
        verdict = "PASS: the array meets them" if self.passed else "FAIL: the array breaks them"
        if self.passed and self.limits and self.limits.faults is not None and not self.states:
            verdict += ", but only --states would try any attenuators"
        lines = [
            *([] if self.passed is None else [("Limits", verdict)]),
            *spread_lines(self),
            *label_lines(self.labels),
            ("Holds", headline),
            *shown,
            ("Fit", f"{self.looks:,} looks{tested} predicted within {self.residual_db:.2f} dB rms"),
            ("Readings", clipped(", ".join(self.logs), 200) or "not stated"),
            *([] if self.dead_elements else [("Dead", "no element")]),
            *(
                ("To correct", f"set `array.{key} = {value}` in the bench file")
                for key, value in self.corrections.items()
            ),
        ]
        table = element_table(self, self.array.wiring, self.dead_elements)
        warnings = [*dead_warnings(self.dead_elements), *self.warnings]
        return View(headline, lines, [table], warnings, self.notes, self.failures, self.passed)

    @property
    def text(self) -> str:
        """The file's JSON, with each list of numbers on one line."""
        later = {1: {"table", "other_frequencies", "nominal_residual_db", "states"}, 2: {"states"}}
        fields = self.model_dump(mode="json", exclude=later.get(self.format_version))
        first = {key: fields[key] for key in ("format_version", "created")}
        text = json.dumps(first | fields, indent=1, ensure_ascii=False)
        return re.sub(r'\[\n[^][{"]*\]', lambda row: "".join(row[0].split()), text) + "\n"

    @property
    def response(self) -> Complex | MeasuredResponse:
        """All that is known of the array, as `estimate` and the searches take it."""
        return self.table.response(np.array(self.positions)) if self.table else self.gains

    @property
    def bands(self) -> tuple[CalibrationBand, ...]:
        """What is known at each frequency, in rising order."""
        return tuple(
            sorted((self, *self.other_frequencies), key=lambda band: band.frequency_hz or 0)
        )

    @property
    def frequencies_hz(self) -> tuple[float, ...]:
        """Those at which the array was measured, in rising order."""
        return tuple(band.frequency_hz for band in self.bands if band.frequency_hz)

    @property
    def corrections(self) -> dict[str, int | list[int]]:
        """The `[array]` settings that the bench file had wrong. The file's key is `mend`."""
        return self.mend

    @property
    def dead_elements(self) -> tuple[int, ...]:
        """The elements that were switched on, but let next to nothing through."""
        silent = np.flatnonzero(self.gains == 0).tolist()
        return tuple(element for element in silent if element not in self.array.muted_elements)

    @property
    def failures(self) -> tuple[str, ...]:
        """Each limit that the array breaks, in a sentence."""
        limits = self.limits or CalibrationLimits()
        return tuple(broken_limits(limits, self.bands, self.array.muted_elements, self.faults))

    @property
    def passed(self) -> bool | None:
        """Whether the array meets its limits; None without any."""
        return None if self.limits in (None, CalibrationLimits()) else not self.failures

    def at(self, frequency_hz: float) -> Self:
        """The calibration for one frequency: a measured one, or one between two that are alike."""
        known, unstated = self.frequencies_hz, math.isnan(frequency_hz)
        same = np.isclose(known, frequency_hz, rtol=SAME_FREQUENCY)
        if len(known) < 2 and (unstated or same.all()):
            return self
        if self.array.driver == "phaser" and len(known) == 1:  # its source drifts
            same = np.isclose(known, frequency_hz, rtol=DRIFT)
        if unstated:
            raise ValueError(
                "the calibration covers several frequencies, and the log does not state its own. "
                "Import it again with --frequency."
            )
        if not (same.any() or known[0] < frequency_hz < known[-1]):
            span = " to ".join(map(gigahertz, sorted({known[0], known[-1]})))
            made = "at frequencies from" if self.other_frequencies else "at a frequency of"
            raise _misfit([f"{made} {span}, not {gigahertz(frequency_hz)}"])
        assert self.frequency_hz
        positions = np.array(self.positions) * (frequency_hz / self.frequency_hz)
        if same.any():
            band = self.bands[same.argmax()]
        else:
            above = int(np.searchsorted(known, frequency_hz))
            band = between(self.bands[above - 1], self.bands[above], frequency_hz, positions)
        fields = {key: getattr(band, key) for key in CalibrationBand.model_fields}
        fields |= {"positions": positions.tolist(), "other_frequencies": ()}
        fields |= {} if self.other_frequencies else {"frequency_hz": frequency_hz}
        return self.model_validate(dict(self) | fields)

    def require_match(self, header: Header, identities: Mapping[str, str]) -> None:
        """Refuse a run at another frequency or on another array, as far as it says what it is."""
        if differences := list(self.at(header.frequency_hz)._differences(header, identities)):
            raise _misfit(differences)

    def _differences(self, header: Header, identities: Mapping[str, str]) -> Iterator[str]:
        if len(header.positions) != len(self.positions):
            yield f"for {len(self.positions)} elements, not {len(header.positions)}"
            return
        if np.ptp(header.positions - self.positions, axis=0).max() > SAME_POSITION:
            span, now = (np.ptp(each, axis=0).max() for each in (self.positions, header.positions))
            yield (
                "for other element positions (rows, columns or spacing), which span "
                f"{span:.3f} wavelengths at this frequency where the bench's span {now:.3f}"
            )
        array = CalibratedArray.of(header)
        if not (array.driver and self.array.driver):  # one of them comes from imported readings
            return
        yield from self.array.differences(array)
        if self.states:
            yield from self.states.differences(json.loads(header.settings)["array"])
        elif self.array.channel_table and not array.channel_table:
            yield "with an array.state_table for each channel, which this bench lacks"
        rehearsal = json.loads(header.settings).get("emulated", False)
        identity = identities.get("array") if self.identity else None
        if self.simulated and not rehearsal and array.driver != "sim":
            yield "on emulators, with --simulate"
        elif self.simulated == rehearsal and identity not in (None, self.identity):
            yield f"on the array {self.identity!r}, not {identity!r}"


def is_calibration(path: Path) -> bool:
    """Whether a JSON file is one, or was meant to be: a damaged one must not go unnoticed."""
    if not (path.is_file() and path.suffix.lower() == ".json"):
        return False
    with opened(path) as file:
        start = file.read(2**18).replace(b"\0", b"")  # as in UTF-16
    return not start or all(key in start for key in (b"format_version", b"gain_db", b"residual_db"))


def text_for_log(path: Path, frequency_hz: float) -> str:
    """What a log stores of a calibration file: all of it, or the part for the log's frequency."""
    text = _read(expanded(path))
    whole = _parsed(text)
    if whole.other_frequencies:
        text = whole.at(frequency_hz).text
    if len(text.encode()) > MAX_TEXT_BYTES:
        raise ValueError(
            f"{path} holds over {MAX_TEXT_BYTES // 2**20} MiB for one frequency, which is more "
            "than a log can store. Measure the response at fewer directions."
        )
    return text


def calibration_of(header: Header) -> Calibration | None:
    """The calibration that is in force in a run, at the run's frequency."""
    return _parsed(header.calibration).at(header.frequency_hz) if header.calibration else None


@lru_cache(maxsize=2)  # a file and its part: every estimate asks, and a whole response is large
def _parsed(text: str) -> Calibration:
    return Calibration.parse(text)


def _read(path: Path) -> str:
    check_size(path, MAX_FILE_BYTES)
    return decode(read_bytes(path))


def _positions_at(header: Header, frequency_hz: float | None) -> Real:
    """The elements stay where they are, so in wavelengths they spread as the frequency rises."""
    stretch = (frequency_hz or math.nan) / header.frequency_hz
    return header.positions * (1.0 if math.isnan(stretch) else stretch)


def _misfit(differences: Sequence[str]) -> ValueError:
    return ValueError(
        f"the calibration does not fit: it was made {'; and '.join(differences)}. "
        "Set the bench as it was, or run `beambench calibrate` again."
    )
