"""Writes a log's readings, and results from them, for spreadsheets, NumPy and MATLAB."""

import logging
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..log.layout import END_FIELDS, MAX_INPUT_CELLS, NO_NUMBER, TRANSMIT, Status
from ..log.reader import Log, Rows, read_sweeps
from ..log.scenes import NamedBeams, read_scenes
from ..saving import drafted, locked, write_columns
from ..units import to_dbm
from .export_metadata import setup_columns, setup_text
from .formats.arrays import RESULT_PREFIX, flatten

_MAT_BYTES = 2**31


def check_target(path: Path, replace: bool) -> None:
    """Refuse before any work is done."""
    if path.suffix.lower() not in (".csv", ".npz", ".mat"):
        raise ValueError(
            f"cannot export to {path}; the name must end in .csv, .npz or .mat, "
            "or for a pattern in .msi or .ffd"
        )
    if path.exists() and not replace:
        raise FileExistsError(f"{path} exists; choose another name with --out, or give --force")


def export_looks(log: Log, path: Path, results: Mapping[str, Any], replace: bool) -> None:
    """A CSV file holds the looks alone; the other formats hold the results too."""
    columns = table_columns(log, "looks", path)
    if path.suffix.lower() == ".csv":
        export_table(path, columns | setup_columns(log), replace)
    else:
        known = {RESULT_PREFIX + name: value for name, value in results.items()}
        about: dict[str, Any] = {
            f"{end}positions": h.positions for end, h in log.header.ends.items()
        }
        about["setup"] = setup_text(log)
        export_table(path, columns | about | known, replace)


def export_scenes(log: Log, path: Path, replace: bool) -> None:
    """A CSV file has a row a look. The other formats have a matrix of scenes by beams."""
    codebook, scenes = read_scenes(log.path)
    each_scene = {"scene": _typed(scenes.names), **_known_angles(scenes.directions_deg, "source_")}
    each_beam = codebook_columns(codebook, path)
    if path.suffix.lower() != ".csv":
        watts, weak = scenes.matrices(len(codebook.names))
        power = {"power_dbm": np.where(weak | (watts <= 0), -np.inf, to_dbm(watts))}
        about = {"positions": log.header.positions, "setup": setup_text(log)}
        export_table(path, each_scene | each_beam | power | about, replace)
        return
    if len(scenes.power) * (len(each_beam) + len(each_scene) + 4) > MAX_INPUT_CELLS:
        each_beam = {"beam": each_beam["beam"]}
        logging.getLogger(__name__).warning(
            "The beams are too many to repeat in every scene; export them with --table codebook."
        )
    columns = {name: cells[scenes.scene] for name, cells in each_scene.items()}
    columns |= {"beam": each_beam["beam"][scenes.beam], "power_dbm": to_dbm(scenes.power)}
    columns |= {"power_w": scenes.power, "status": _status_names(scenes.status)}
    columns |= {name: cells[scenes.beam] for name, cells in each_beam.items()}
    export_table(path, columns | setup_columns(log), replace)


def export_table(path: Path, columns: Mapping[str, Any], replace: bool) -> None:
    """Named columns or variables, in the format that the suffix names."""
    known = {name: value for name, value in columns.items() if value is not None}
    with locked(path), drafted(path, replace) as draft:
        if path.suffix.lower() == ".csv":
            write_columns(draft, known)
            return
        with draft.open("wb") as file:
            if path.suffix.lower() == ".npz":
                np.savez(file, **known)
                return
            from scipy.io import savemat

            if max(np.asarray(value).nbytes for value in known.values()) >= _MAT_BYTES:
                raise ValueError("a .mat variable holds under 2 GiB; read the log with h5read")
            # MATLAB's names have no dots, and a campaign's keys do.
            variables = {re.sub(r"\W", "_", name, flags=re.ASCII): v for name, v in known.items()}
            savemat(file, variables, oned_as="column")


def table_columns(log: Log, table: str, path: Path) -> dict[str, NDArray[Any]]:
    """One of a log's tables as arrays, with its matrices split up if the path is a CSV file's."""
    if not len(rows := getattr(log, table)):
        raise ValueError(f"{log.path} has nothing to export in its {table} table")
    arrays = {
        "azimuth_deg": rows.azimuth_deg,
        "elevation_deg": rows.elevation_deg,
        f"power_{log.header.unit.lower()}": to_dbm(rows.power),
        "power_w": rows.power,
    }
    if table == "estimates":
        arrays = {"looks": rows.looks} | arrays
        arrays |= {"loss_bound_db": rows.loss_bound_db, "weights": rows.beam}
    else:
        arrays |= _measured(rows)
        if len(ends := log.ends) > 1:
            far = getattr(ends[1], table)
            own = _measured(far) | {name: far[name] for name in ("azimuth_deg", "elevation_deg")}
            arrays |= {TRANSMIT + name: own[name] for name in END_FIELDS if name in own}
    return _for_format(arrays, path)


def s21_columns(log: Log) -> dict[str, NDArray[Any]]:
    """A row for each look of a network analyser at each frequency."""
    frequency_hz, s21 = read_sweeps(log.path)
    look, point = np.indices(s21.shape).reshape(2, -1)
    s21 = s21.ravel()
    with np.errstate(divide="ignore"):
        polar = {"s21_db": 20 * np.log10(np.abs(s21)), "s21_deg": np.angle(s21, deg=True)}
    place = {"look": look, "frequency_hz": frequency_hz[point]}
    return place | polar | {"s21_re": s21.real, "s21_im": s21.imag}


def codebook_columns(codebook: NamedBeams, path: Path) -> dict[str, NDArray[Any]]:
    """A row a beam, as --codebook takes it."""
    angles = _known_angles(codebook.directions_deg)
    return _for_format(
        {"beam": _typed(codebook.names), **angles, "weights": codebook.weights}, path
    )


def joined_tables(parts: Iterable[tuple[Mapping[str, Any], Mapping[str, Any]]]) -> dict[str, Any]:
    """Tables one below another, each after its labels. Cells that one of them lacks are blank."""
    tables = []
    for labels, table in parts:
        arrays = {name: np.asarray(cells) for name, cells in table.items() if cells is not None}
        if rows := max(map(len, arrays.values()), default=0):
            texts = {k: v if np.isscalar(v) else str(v) for k, v in labels.items()}
            repeated = {name: np.repeat(value, rows) for name, value in texts.items()}
            tables.append((rows, repeated | arrays | repeated))
    if not tables:
        raise ValueError("there is nothing to export in that table")
    names = {name: None for _, table in tables for name in table}
    return {name: _joined([(rows, table.get(name)) for rows, table in tables]) for name in names}


def _joined(pieces: list[tuple[int, NDArray[Any] | None]]) -> NDArray[Any]:
    given = [piece for _, piece in pieces if piece is not None]
    if len(given) == len(pieces) and len({piece.shape[1:] for piece in given}) == 1:
        return np.concatenate(given)
    kind = np.result_type(float, *{piece.dtype for piece in given})
    shape = (sum(rows for rows, _ in pieces), *max(piece.shape[1:] for piece in given))
    whole, start = np.full(shape, "" if kind.kind == "U" else np.nan, kind), 0
    for rows, piece in pieces:
        if piece is not None:
            whole[(slice(start, start + rows), *map(slice, piece.shape[1:]))] = piece
        start += rows
    return whole


def _known_angles(directions_deg: NDArray[np.float64], prefix: str = "") -> dict[str, NDArray[Any]]:
    pairs = zip(("azimuth_deg", "elevation_deg"), directions_deg.T, strict=True)
    return {prefix + name: angles for name, angles in pairs if np.isfinite(angles).any()}


def _typed(names: NDArray[np.str_]) -> NDArray[Any]:
    """Numbers as numbers, because the text -20 would be escaped as a formula."""
    for kind in (int, float):
        with suppress(ValueError, OverflowError):
            numbers = names.astype(kind)
            if np.array_equal(np.char.mod("%.15g", numbers), names):
                return numbers
    return names


def _status_names(status: NDArray[np.int8]) -> NDArray[np.str_]:
    return np.array([each.name.lower() for each in Status]).take(status, mode="clip")


def _for_format(arrays: dict[str, NDArray[Any]], path: Path) -> dict[str, NDArray[Any]]:
    if path.suffix.lower() != ".csv":
        return arrays
    return dict(pair for name, array in arrays.items() for pair in flatten(name, array))


def _measured(looks: Rows) -> dict[str, NDArray[Any]]:
    """The measured columns, without those that hold no information."""
    arrays = {"status": _status_names(looks.status), "unix_time_s": looks.time}
    if looks.serving.any():
        arrays["serving"] = looks.serving
    if "beam_number" in (looks.dtype.names or ()) and (looks.beam_number != NO_NUMBER).any():
        arrays["beam_number"] = looks.beam_number
    arrays["weights"] = looks.weights
    if not np.array_equal(looks.readings, looks.power[:, None], equal_nan=True):
        arrays["readings_w"] = looks.readings
    if (looks.phase_states >= 0).any():
        arrays |= {"phase_states": looks.phase_states, "gain_states": looks.gain_states}
    return arrays
