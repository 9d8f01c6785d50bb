"""Turns a sweep that was taken without beambench into a log."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..log.layout import LOOKS, Header, Look, Status, check_limits
from ..log.writer import save_log
from .beams import Complex, beams_of
from .cells import HERTZ, plain, quantity, words
from .options import Choices
from .powers import Powers, power_columns, powers_of
from .setups import read_setup
from .sheet import Real, Sheet, listed
from .tables import read_sheet
from .traces import is_trace, powers_from_traces

_STATUS_WORDS = {words(status.name): status for status in Status}
_PER_LOOK = {"unix time s": "time", "serving": "serving"}


class Geometry(NamedTuple):
    positions: Real
    steer: Callable[[Real, Real, Real], Complex]  # from positions, azimuths and elevations
    assumed: str = ""  # what was taken for want of the user's word
    stated: bool = True  # if not, positions in the file come first


@dataclass(frozen=True)
class Imported:
    """What an import made, and all that it took for granted."""

    log: Path
    looks: int
    failed: int  # looks without a reading
    elements: int
    assumed: tuple[str, ...]
    unused: tuple[str, ...]  # the table's other columns


def import_sweep(source: Path, out: Path, geometry: Geometry, choices: Choices) -> Imported:
    try:
        return _import(_table_in(source) if source.is_dir() else source, out, geometry, choices)
    except ValueError:
        if not is_trace(source):
            raise
    raise ValueError(
        f"{source} is one analyser trace, so one look. Import a table with a row a trace, and "
        "columns such as file, azimuth_deg and elevation_deg; --folder says where the traces are"
    )


def _import(source: Path, out: Path, geometry: Geometry, choices: Choices) -> Imported:
    sheet = _open(source, choices)
    setup = read_setup(sheet)
    header, events = setup or (Header(geometry.positions), {})
    _select(sheet, choices)
    positions = _positions(sheet, geometry, header if setup else None)
    frequency_hz = _frequency_hz(sheet, choices) or header.frequency_hz
    beams = beams_of(sheet, choices, len(positions), partial(geometry.steer, positions))
    extras = _exported_columns(sheet) if setup else {}
    watts, status = _powers(sheet, source, choices)
    if not setup:
        _check_sense(sheet, beams.weights, status)
    header = replace(
        header,
        positions=positions,
        frequency_hz=frequency_hz,
        readings_per_look=extras["readings"].shape[1] if "readings" in extras else 1,
    )
    looks = Look(np.nan, np.nan, 0, beams.weights, watts[:, None], *beams.directions_deg.T)
    rows = _pack(sheet, header, looks._asdict() | {"power": watts, "status": status} | extras)
    assumed = tuple(dict.fromkeys(sheet.assumed))
    events["imported"] = {"source": source.name, "assumed": [text[:300] for text in assumed[:12]]}
    save_log(out, header, rows, events | {"ended": {"outcome": "done", "message": ""}})
    unused = tuple(c.label for c in sheet.columns if not c.used and (c.cells != "").any())
    return Imported(out, len(rows), int(np.count_nonzero(status)), len(positions), assumed, unused)


def _table_in(folder: Path) -> Path:
    found = [path for path in folder.iterdir() if path.stem.lower() == "looks"]
    if len(found) != 1:
        raise ValueError(
            f"{folder} needs one table called looks.csv or looks.xlsx, with each trace's file and "
            "beam; or import a table from elsewhere, with --folder"
        )
    return found[0]


def _open(source: Path, choices: Choices) -> Sheet:
    named = (choices.power, choices.azimuth, choices.elevation, choices.beam)
    sheet = read_sheet(source, choices.sheet, [str(name) for name in named if name])
    if not sheet.has_header and choices.power is None:
        raise sheet.error(
            "it has no header. Add one, such as azimuth_deg,elevation_deg,power_dbm, or number "
            "the columns: --azimuth 1 --elevation 2 --power 3 --unit dBm"
        )
    return sheet


def _select(sheet: Sheet, choices: Choices) -> None:
    for condition in choices.where:
        name, equals, wanted = condition.partition("=")
        if not equals:
            raise ValueError(f"--where takes COLUMN=VALUE, not {condition!r}")
        column = sheet.named(name, "--where")
        value = quantity(wanted) or plain(wanted)
        rows = np.array([(quantity(cell) or plain(cell)) == value for cell in column.texts()])
        if not rows.any():
            raise sheet.error(f"no row has {wanted} in {column.label}, as --where asks")
        sheet.keep(rows)


def _positions(sheet: Sheet, geometry: Geometry, exported: Header | None) -> Real:
    own = exported.positions if exported else sheet.extras.get("positions")
    if geometry.stated or own is None:
        sheet.assumed += filter(None, [geometry.assumed])
        own = geometry.positions
    elif not exported:
        sheet.assumed.append("the file's positions are x and y in wavelengths")
        own = own.T if own.shape[1:] != (2,) else own
    if own.dtype.kind not in "iuf" or own.shape[1:] != (2,) or not np.isfinite(own).all():
        raise sheet.error("positions must be finite, with a row of x and y for each element")
    if exported and len(own) != len(exported.positions):
        raise sheet.error(f"it was exported from an array of {len(exported.positions)} elements")
    return np.asarray(own, float)


def _frequency_hz(sheet: Sheet, choices: Choices) -> float | None:
    """The one frequency of the sweep, whose rows are kept if the table has several."""
    column = sheet.find("frequency")
    if column is None:
        return choices.frequency_hz
    values, units = sheet.quantities(column, HERTZ)
    hertz = values * [HERTZ.get(unit, 1) for unit in units]
    found = np.unique(hertz[hertz > 0])
    if not len(found):
        return choices.frequency_hz
    wanted = choices.frequency_hz or float(found[len(found) // 2])
    rows = np.isclose(hertz, wanted, rtol=1e-6 if choices.frequency_hz else 1e-5)
    single = np.ptp(found) < 1e-5 * found[0]  # a marker's readout wanders
    if not rows.any() or not (single or choices.frequency_hz):
        raise sheet.error(
            f"{column.label} has {len(found)} value(s), {found[0]:g} to {found[-1]:g} Hz, and a "
            "log is for one frequency; choose it with --frequency, or with --where"
        )
    if not single:
        sheet.keep(rows)
    return wanted if wanted > 1e5 else None  # anything less is in some unit that is not stated


def _powers(sheet: Sheet, source: Path, choices: Choices) -> Powers:
    files = sheet.find("file") if choices.folder or not power_columns(sheet) else None
    if files and choices.power is None:
        watts, status = powers_from_traces(
            sheet, files, Path(choices.folder or source.parent), choices
        )
    elif choices.folder:
        raise sheet.error("--folder needs a column named file, and no --power")
    else:
        watts, status = powers_of(sheet, choices)
    for column in sheet.columns:
        if column.name == "status":
            said = np.array([_STATUS_WORDS.get(words(str(cell)), -1) for cell in column.cells])
            column.used = bool((said >= 0).all())
            status[said > 0] = np.minimum(said, Status.UNREADABLE)[said > 0]
    return np.where(status == Status.GOOD, watts, np.nan), status


def _exported_columns(sheet: Sheet) -> dict[str, NDArray[Any]]:
    """The fields that only an export has."""
    fields = {
        _PER_LOOK[column.name]: sheet.quantities(column)[0]
        for column in sheet.columns
        if column.name in _PER_LOOK
    }
    for family in ("reading", "phase state", "gain state"):
        if columns := sheet.family(family):
            values = [sheet.quantities(column, ["w"])[0] for column in columns]
            fields[family.replace(" ", "_") + "s"] = np.column_stack(values)
    return fields


def _check_sense(sheet: Sheet, weights: Complex, status: NDArray[np.int8]) -> None:
    if not (status == Status.GOOD).any():
        raise sheet.error("no row has a power; fill them in, or choose another column with --power")
    beams = len({row.tobytes() for row in weights + 0})
    if beams == 1 < len(weights):
        raise sheet.error(
            "every row has the same beam; if the beams go by number, give --beam and --codebook"
        )
    if len(weights) >= 2 * beams:
        others = [column for column in sheet.columns if not column.used]
        sheet.assumed.append(
            f"the {len(weights):,} looks, of only {beams:,} different beams, all saw one scene"
            + f" (--where picks rows by {listed(others[:3])} or another column)" * bool(others)
        )


def _pack(sheet: Sheet, header: Header, fields: dict[str, Any]) -> NDArray[Any]:
    check_limits(len(header.positions), len(sheet.lines), header.readings_per_look)
    rows = np.zeros(len(sheet.lines), LOOKS.dtype(header))
    for name, values in fields.items():
        try:
            with np.errstate(invalid="raise"):
                rows[name] = values
        except (ValueError, FloatingPointError):
            raise sheet.error(f"its {name} are incomplete; export the log again") from None
    return rows
