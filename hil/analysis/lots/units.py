"""A calibration, a pattern or a run as one unit of a lot: its figures, faults and curves."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ....data import Log, read_log
from ....data.log.journal import FINISHED, Journalled
from ....data.pattern.reader import is_pattern
from ....data.saving import absolute
from ....data.units import to_dbm
from ....estimators.geometry import Complex, Real, squares
from ...bench.calibration_file import Calibration, calibration_of, is_calibration
from ...bench.calibration_limits import band_figures
from ...wording import gigahertz
from ..curves import CurveSet
from ..fitting import has_signal
from ..many_logs import SUFFIXES, matches
from ..one_log import analyse
from ..patterns.result import analyse_pattern, calibration_beside
from ..stored import stored_answer
from .outliers import Criterion

MOST_UNITS = 1000
COMPARED_FREQUENCIES = 3  # beside the chosen one: a line that is too long shows at the band's ends
# Each least difference is about what a bench repeats to, and each tolerance is a plain fault.
FIGURES = {
    "level_db": Criterion("level", "dB", 0.3, 1.5),
    "peak_deg": Criterion("peak's angle", "°", 0.3, 2),
    "width_deg": Criterion("width", "°", 0.3, 3),
    "side_lobe_db": Criterion("side lobe", "dB", 0.5, 3),
    "cross_polar_db": Criterion("cross-polar level", "dB", 1, 5),
    "shape_percent": Criterion("pattern's error", "%", 1.5, 4, is_error=True),
    "aperture_percent": Criterion("worst element's error", "%", 8, 30, is_error=True),
    "azimuth_deg": Criterion("azimuth", "°", 1, 5),
    "elevation_deg": Criterion("elevation", "°", 1, 5),
    "beam_loss_db": Criterion("beam's mismatch", "dB", 0.1, 1, is_error=True),
    "gain_db": Criterion("gain", "dB", 0.5, 3, is_relative=True),
    "phase_deg": Criterion("phase", "°", 5, 30, is_relative=True),
    "states_percent": Criterion("states' error", "%", 10, 20, is_error=True),
    "gain_spread_db": Criterion("gains' spread", "dB", 0.2, 1, is_error=True),
    "residual_db": Criterion("fit's scatter", "dB", 0.1, 0.5, is_error=True),
}
Values = dict[str, dict[str, Any]]  # by the keys above, then by part; None or NaN if unknown


@dataclass(frozen=True, eq=False)
class Unit:
    """One file of a comparison."""

    path: Path
    kind: str  # calibration, pattern or run
    labels: Mapping[str, Any]
    created: str
    frequency_hz: float  # of its figures
    level_unit: str
    curves: CurveSet
    values: Values
    faults: Mapping[object, str] = field(default_factory=dict)  # by what makes two the same
    passed: bool | None = None
    aperture: tuple[Real, Complex] | None = None  # positions, and each beam's intended excitations
    name: str = ""


def read_lot(sources: Iterable[Path], golden: Path | None, hertz: float | None) -> list[Unit]:
    """The units in these files and folders, with any golden one first, and each only once."""
    found = [*filter(None, [golden]), *(path for source in sources for path in _files(source))]
    paths = list({absolute(path).resolve(): path for path in found}.values())
    if not 2 <= len(paths) <= MOST_UNITS:
        raise ValueError(f"a comparison takes 2 to {MOST_UNITS:,} files, not {len(paths):,}")
    kinds = {_kind_of(path): path for path in reversed(paths)}
    if len(kinds) > 1:
        which = " and ".join(f"{path} is a {kind}" for kind, path in kinds.items())
        raise ValueError(f"only files of one kind can be compared, but {which}")
    (kind,) = kinds
    if kind == "run" and hertz is not None:
        raise ValueError("a run has one frequency, so none can be chosen")
    units = [first := _read(paths[0], kind, hertz, ())]
    if golden and "silent" in first.faults:
        raise ValueError(f"{golden} cannot be the golden unit, as {first.faults['silent']}")
    hertz = first.frequency_hz if first.frequency_hz > 0 else None
    for path in paths[1:]:
        units.append(unit := _read(path, kind, hertz, first.curves.beams))
        sizes = len(first.curves.places), len(unit.curves.places)
        if unit.kind != "pattern" and sizes[0] != sizes[1]:
            raise ValueError(f"{first.path} has {sizes[0]} elements, but {path} has {sizes[1]}")
    return _named(units)


def _files(source: Path) -> list[Path]:
    """Of a folder, the patterns, or else the calibrations, or else the runs.

    A pattern may have a calibration beside it, and a calibration has its logs.
    """
    if not (named := matches(source)):
        raise FileNotFoundError(f"there are no files at {source}")
    kinds: dict[str, list[Path]] = {"pattern": [], "calibration": [], "run": []}
    for folder in filter(Path.is_dir, named):
        for path in sorted(folder.rglob("[!.]*"), key=_in_counting_order):
            if path.suffix.lower() in SUFFIXES or is_calibration(path):
                kinds[_kind_of(path)].append(path)
    files = [path for path in named if not path.is_dir()] + next(filter(None, kinds.values()), [])
    if not files:
        raise FileNotFoundError(f"{source} holds no pattern, calibration or run")
    return files


def _in_counting_order(path: Path) -> str:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(path))


def _kind_of(path: Path) -> str:
    if not path.is_file():
        raise FileNotFoundError(f"there is no file {path}")
    if path.suffix.lower() not in SUFFIXES and not h5py.is_hdf5(path):
        return "calibration"
    return "pattern" if is_pattern(path) else "run"


def _read(path: Path, kind: str, hertz: float | None, beams: Sequence[str]) -> Unit:
    try:
        if kind == "calibration":
            return _calibration(Calibration.load(path), path, hertz)
        return _pattern(path, hertz, beams) if kind == "pattern" else _run(path)
    except ValueError as error:
        raise ValueError(str(error) if path.name in str(error) else f"{path}: {error}") from error


def _calibration(found: Calibration, path: Path, hertz: float | None) -> Unit:
    bands = found.bands
    band_hz = np.array([band.frequency_hz for band in bands], float)
    gains, phases = (
        np.array([getattr(b, key) for b in bands], float) for key in ("gain_db", "phase_deg")
    )
    curves = CurveSet.of_elements(band_hz, gains, phases)
    if (own := curves.nearest(hertz or found.frequency_hz or math.nan)) is None:
        raise ValueError(f"{path} was not measured at {gigahertz(hertz or 0)}")
    figures = band_figures(bands[own], found.array.muted_elements)
    values: Values = {"level_db": {"": found.level_db}, "gain_db": {}, "phase_deg": {}}
    values |= {key: {"": figures[key]} for key in ("gain_spread_db", "residual_db")}
    for at in curves.spread(COMPARED_FREQUENCIES, own):
        where = "" if at == own else f" at {gigahertz(band_hz[at])}"
        for key, table in (("gain_db", gains), ("phase_deg", phases)):
            values[key] |= {f"of element {n}{where}": each for n, each in enumerate(table[at])}
    faults: dict[object, str] = {("dead", n): f"element {n} is dead" for n in found.dead_elements}
    for fault in (each for each in found.faults if each.kind not in ("dead", "compression")):
        faults[fault.kind, fault.element] = fault.text[0].lower() + fault.text[1:].rstrip(".")
    if states := bands[own].known_states:
        usual = np.median(states.gains.real, axis=0) + 1j * np.median(states.gains.imag, axis=0)
        errors = np.sqrt(squares(states.gains - usual).mean(axis=(1, 2)) / squares(usual).mean())
        values["states_percent"] = {f"of element {n}": 100 * each for n, each in enumerate(errors)}
    facts = found.labels, found.created, band_hz[own], found.level_unit, curves, values, faults
    return Unit(path, "calibration", *facts, found.passed)


def _pattern(path: Path, hertz: float | None, names: Sequence[str]) -> Unit:
    """Its beams take the first unit's `names`, if they are as many and all named otherwise."""
    own = analyse_pattern(path, elements=False)
    moved = hertz and own.frequency_hz and hertz != own.frequency_hz
    result = analyse_pattern(path, frequency_hz=hertz, elements=False) if moved else own
    if not result.pattern.axes.beams:
        raise ValueError(f"{path} holds no beams; compare the calibration that was saved beside it")
    curves = CurveSet.of_pattern(result)
    if len(names) == len(curves.beams) and set(names).isdisjoint(curves.beams):
        curves = replace(curves, beams=names)
    values: Values = {key: {} for key in ("level_db", "peak_deg", "width_deg")}
    for cut in (cut for cut in result.all_cuts if not cut.beside_peak):
        plane = cut.line.axis, round(cut.line.held_deg)  # only cuts in one plane are alike
        where = f" in {cut.axis} at {plane[1]}°" if any(plane) else ""
        part = f"of beam {curves.beams[cut.beam]}{where}"
        values["peak_deg"][part], values["width_deg"][part] = cut.peak_deg, cut.width_deg
    for beam in result.beams:
        level = beam.peak_level_db and beam.peak_level_db + result.offset_db
        lobes = {key: getattr(beam, key) for key in ("side_lobe_db", "cross_polar_db")}
        for key, value in ({"level_db": level} | lobes).items():
            values.setdefault(key, {})[f"of beam {curves.beams[beam.beam]}"] = value
    facts = result.frequency_hz or math.nan, result.level_unit, curves, values
    saved = result.pattern.axes.probes and is_calibration(calibration_beside(path))
    elements = Calibration.load(calibration_beside(path)) if saved else None
    unit = replace(_measured(result.pattern, "pattern", *facts, elements), passed=own.passed)
    header, weights = result.pattern.header, result.pattern.axes.weights[: len(curves.beams)]
    if not np.isfinite(weights).all():
        return unit
    gains = calibration.gains if (calibration := calibration_of(header)) else 1
    stretch = np.nan_to_num(unit.frequency_hz / header.frequency_hz, nan=1)
    return replace(unit, aperture=(stretch * header.positions, weights.conj() * gains))


def _run(path: Path) -> Unit:
    log: Log = read_log(path)
    if log.has_scenes:
        raise ValueError(f"{path} holds many scenes; `beambench estimate` lists them side by side")
    result = stored_answer(log) or (analyse(log) if has_signal(log.looks) else None)
    beam = np.full(len(log.header.positions), np.nan + 0j)
    values: Values = {}
    if result and result.estimate:
        beam = np.where(result.estimate.beam == 0, np.nan, result.estimate.beam)
        beam *= np.exp(-1j * np.angle(np.nansum(beam * np.abs(beam))))
        values = {key: {"": getattr(result, key)} for key in ("azimuth_deg", "elevation_deg")}
        values["level_db"] = {"": result.measured_dbm or result.power_dbm}
    gain_db = to_dbm(1e-3 * len(beam) * np.abs(beam) ** 2)
    own_hz = np.array([log.header.frequency_hz])
    curves = CurveSet.of_elements(own_hz, gain_db[None], np.angle(beam, deg=True)[None])
    return _measured(log, "run", own_hz[0], log.header.unit, curves, values)


def _measured(
    file: Journalled,
    kind: str,
    hertz: float,
    level_unit: str,
    curves: CurveSet,
    values: Values,
    elements: Calibration | None = None,
) -> Unit:
    """Its `elements` are compared too, or else its calibration, which hides their errors."""
    faults: dict[object, str] = {}
    if not values or all(level is None for level in values["level_db"].values()):
        faults["silent"] = "the readings show no beam"
    elif file.outcome not in (*FINISHED, "continued"):
        faults["unfinished"] = "the measurement is not finished"
    if calibration := elements or calibration_of(file.header):
        known = _calibration(calibration, file.path, None)
        values = values | {key: known.values[key] for key in ("gain_db", "phase_deg")}
        faults |= known.faults
    created = datetime.fromtimestamp(file.header.created, UTC).astimezone()
    facts = file.labels, created.isoformat(timespec="seconds"), hertz, level_unit, curves
    return Unit(file.path, kind, *facts, values, faults)


def _named(units: Sequence[Unit]) -> list[Unit]:
    """By their serial numbers if those tell them apart, or else by the ends of their paths."""
    paths = [unit.path.absolute().parts for unit in units]
    ways = [[str(unit.labels.get("serial", "")) or unit.path.name for unit in units]]
    ways += [["/".join(path[-n:]) for path in paths] for n in range(1, max(map(len, paths)) + 1)]
    names = next(way for way in ways if len(set(way)) == len(way))
    return [replace(unit, name=name) for unit, name in zip(units, names, strict=True)]
