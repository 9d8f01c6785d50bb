"""A range's calibration, and the offsets that make a pattern's levels absolute.

A level is the sum, in dB, of the power fed to the antenna that transmits, the gain of the antenna
under test, and the range's `path`, less the loss before the meter. The path is the probe's gain
less the loss in free space. A measured one also takes in the meter's own scale, such as dBFS.
"""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import TypeAdapter

from ...data.exchange.frequency_tables import read_decibels
from ...data.text import read_text
from ...drivers.arrays.base import LIGHT_M_PER_S
from ...estimators.geometry import Real
from ..view import Shown, View
from ..wording import gigahertz, label_lines
from .changes import changed_settings
from .file import Bench
from .pattern_limits import SAME_HZ
from .pattern_table import RangeSettings

FORMAT = {"format": "beambench range 1"}
# Keys that may change without changing a level's meaning, or whose change is allowed for.
_FREE = {"frequencies_hz", "level_dbm", "bandwidth_hz", "integration_s", "discard_readings"}
_FREE |= {"floor_dbm", "overload_dbm", "cross_port", "samples"}
CHANGED_LOSS_DB = 0.05  # less is rounding


@dataclass(frozen=True, repr=False)
class RangeCalibration(Shown):
    """What `calibrate-range` measured. Each list has a value for each frequency."""

    frequencies_hz: list[float]
    """Rising."""
    reference_dbi: list[float]
    """The reference antenna's gain."""
    path_db: list[float]
    """The probe's gain less the loss in free space, on the meter's scale."""
    cross_path_db: list[float] | None
    """The same through the second port, if the pattern uses one."""
    losses_db: list[float]
    """The sum of the bench file's losses, which the path is without."""
    error_db: float
    """The largest standard error of the readings."""
    knows_level: bool
    """Whether the source's level was known. If not, the path includes it."""
    simulated: bool
    """Whether the readings are from the simulator or from emulators."""
    instruments: dict[str, dict[str, Any]]
    """The meter's and the source's tables."""
    identities: dict[str, str]
    """What each instrument called itself."""
    labels: dict[str, Any]
    """The bench file's labels."""
    created: str
    """The date and time, in UTC."""

    @classmethod
    def load(cls, path: Path) -> Self:
        """Read a file that `calibrate-range` wrote."""
        if not path.is_file():
            raise FileNotFoundError(f"there is no {path}; `beambench calibrate-range` writes it")
        try:
            if (facts := json.loads(read_text(path)))["format"] != FORMAT["format"]:
                raise ValueError
            found = TypeAdapter(cls).validate_python(facts)
            lists = [each for each in asdict(found).values() if isinstance(each, list)]
            if not (np.isfinite(lists).all() and found.frequencies_hz):
                raise ValueError
        except (ValueError, KeyError, TypeError):
            raise ValueError(
                f"{path} is damaged, or is not a file from this version's `beambench "
                "calibrate-range`"
            ) from None
        return found

    def summary(self) -> dict[str, Any]:
        """The file's contents, which `calibrate-range --json` also prints."""
        return FORMAT | asdict(self)

    def view(self) -> View:
        """What a person is shown of it."""
        band = " to ".join(map(gigahertz, sorted({self.frequencies_hz[k] for k in (0, -1)})))
        gain, path = (
            " to ".join(dict.fromkeys(f"{end:.2f}" for end in (min(each), max(each))))
            for each in (self.reference_dbi, self.path_db)
        )
        lines = [("Range", f"calibrated at {band}"), ("Reference", f"{gain} dBi")]
        lines += [("Path", f"{path} dB, read to ±{self.error_db:.2f} dB")]
        return View(lines[0][1], [*lines, *label_lines(self.labels)])


class Absolute(NamedTuple):
    """What a pattern file keeps of its range."""

    offsets_db: Real  # (3, F), as in `Pattern.range`
    facts: dict[str, Any]  # for its journal: the `method` in words, and any `warnings`


class Budget(NamedTuple):
    """The bench file's own part of a level, at each frequency."""

    level_dbm: float | None  # of the source, if that is known
    fed_db: Real  # the power fed to the antenna that transmits, on the meter's scale
    source_loss_db: Real
    meter_loss_db: Real


def budget_of(bench: Bench, wanted: RangeSettings, frequencies_hz: Real) -> Budget:
    """A network analyser reads a ratio, so its own level drops out."""
    source = bench.meter if bench.meter.measures_s21 else bench.source
    level = getattr(source, "level_dbm", None)
    if level is not None and wanted.source_dbm is not None:
        raise ValueError(
            "pattern.range.source_dbm is only for a source with no level_dbm of its own"
        )
    level = wanted.source_dbm if level is None else level
    before, after = (
        decibels(bench, terms, frequencies_hz, as_loss=True)
        for terms in (wanted.source_loss_db, wanted.meter_loss_db)
    )
    return Budget(level, (0 if bench.meter.measures_s21 else level or 0) - before, before, after)


def decibels(bench: Bench, terms: Sequence[float | str], hertz: Real, as_loss: bool) -> Real:
    """The sum of these numbers and files at each frequency."""
    parts = (
        read_decibels(bench.locate(t), hertz, as_loss) if isinstance(t, str) else t for t in terms
    )
    return np.asarray(sum(parts, np.zeros(len(hertz))))


def instruments_of(bench: Bench) -> dict[str, dict[str, Any]]:
    """The tables on which the meaning of a level depends."""
    tables = {"meter": bench.meter, "source": bench.source}
    return {role: table.model_dump(mode="json") for role, table in tables.items() if table}


def absolute(bench: Bench, wanted: RangeSettings, hertz: Real, simulate: bool) -> Absolute | None:
    """None if the bench file gives neither a calibration nor a distance."""
    if not (wanted.calibration or wanted.distance_m):
        if wanted.model_fields_set:
            raise ValueError("pattern.range needs a calibration, or probe_gain_dbi and distance_m")
        return None
    budget, facts = budget_of(bench, wanted, hertz), dict[str, Any]()
    knew_level, imbalance = True, np.zeros(len(hertz))
    if wanted.distance_m:
        if bench.meter.unit_name == "dBFS":
            raise ValueError("levels in dBFS have no known scale; use `beambench calibrate-range`")
        spreading = 20 * np.log10(4 * np.pi * wanted.distance_m * hertz / LIGHT_M_PER_S)
        path = decibels(bench, wanted.probe_gain_dbi, hertz, as_loss=False) - spreading
        facts["method"] = f"from the probe's gain, and free space over {wanted.distance_m:g} m"
    else:
        found = RangeCalibration.load(file := bench.locate(wanted.calibration or ""))
        at = _places(found, file, bench, hertz, simulate)
        path, knew_level = np.take(found.path_db, at), found.knows_level
        imbalance = path - np.take(found.cross_path_db or found.path_db, at)
        more = budget.source_loss_db + budget.meter_loss_db - np.take(found.losses_db, at)
        facts = {
            "method": f"by {file.name} of {found.created[:10]}",
            "identities": found.identities,
        }
        if abs(worst := more[np.abs(more).argmax()]) > CHANGED_LOSS_DB:
            facts["method"] += f", with up to {worst:+.1f} dB of loss that was not there then"
    sends = bench.role != "array" or getattr(bench.array, "transmit", False)
    transmits = sends if wanted.transmits is None else wanted.transmits
    has_gain, has_eirp = knew_level == (budget.level_dbm is not None), transmits and knew_level
    if not (has_gain or has_eirp):
        raise ValueError(
            "gain needs the source's level, both here and in any calibration of the range, or in "
            "neither: give pattern.range.source_dbm, or calibrate the range again"
        )
    received = budget.meter_loss_db - path
    eirp = received + (budget.level_dbm or 0) * bench.meter.measures_s21
    unknown = np.full(len(hertz), np.nan)
    gain = received - budget.fed_db if has_gain else unknown
    by_port = bool(bench.pattern and bench.pattern.cross_polar == "port")
    return Absolute(np.array([gain, eirp if has_eirp else unknown, imbalance * by_port]), facts)


def _places(found: RangeCalibration, file: Path, bench: Bench, hertz: Real, simulate: bool) -> Any:
    """Each frequency's place in a calibration, which must be of this same bench."""
    before, now = (
        {role: {k: v for k, v in table.items() if k not in _FREE} for role, table in each.items()}
        for each in (found.instruments, instruments_of(bench))
    )
    # An array that has its own transmitter takes the source's place.
    changes = changed_settings({role: before.get(role) for role in now}, now)
    if found.simulated != (simulate or bench.meter.simulated):
        changes.append("only one of the two is simulated")
    if bench.pattern and bench.pattern.cross_polar == "port" and not found.cross_path_db:
        changes.append("the second port was not measured")
    known = np.array(found.frequencies_hz)
    at = np.minimum(np.searchsorted(known, hertz * (1 - SAME_HZ)), len(known) - 1)
    if (lacking := np.abs(known[at] / hertz - 1) > SAME_HZ).any():
        changes.append(f"{gigahertz(hertz[lacking][0])} was not measured")
    if changes:
        raise ValueError(
            f"{file} does not hold for this bench: {'; '.join(changes)}. Undo that, or run "
            "`beambench calibrate-range` again."
        )
    return at
