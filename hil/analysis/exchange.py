"""Other people's files in and out: the data package, given the geometry and the estimators."""

import logging
import math
import os
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...data import read_log, read_pattern
from ...data.exchange.exporting import check_target, export_looks, export_scenes, export_table
from ...data.exchange.importing import Geometry, Imported, Unsaved, read_sweep
from ...data.exchange.layout import Layout, layout_text, load_layout
from ...data.exchange.questions import MissingFlagsError, all_missing
from ...data.log.layout import check_limits
from ...data.log.manifest import MANIFEST
from ...data.pattern.reader import is_pattern
from ...data.saving import drafted, expanded, locked
from ...drivers.arrays.base import LIGHT_M_PER_S
from ...estimators import FieldOfView, grid_positions, steer
from .export_tables import all_results, campaign_table, log_table
from .fitting import has_signal, remembered_looks
from .patterns.export import export_pattern
from .patterns.far_fields import SUFFIXES, far_field_text
from .patterns.result import analyse_pattern
from .simulated_elements import save_calibration

TABLES = ("looks", "beam", "result", "reference", "checks", "estimates", "codebook", "s21")
DEFAULT_SIDE, DEFAULT_SPACING = 4, 0.5  # the array that is assumed, in elements and wavelengths


def import_log(
    source: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    rows: int | None = None,
    columns: int | None = None,
    spacing_wavelengths: float | None = None,
    spacing_mm: float | None = None,
    transmit_rows: int | None = None,
    transmit_columns: int | None = None,
    positions: ArrayLike | None = None,
    field_of_view: FieldOfView | None = None,
    layout: str | os.PathLike[str] | None = None,
    save_layout: str | os.PathLike[str] | None = None,
    elements: bool = False,
    **choices: Any,
) -> Imported:
    """Turn a table, an .npz or .mat file, or a folder into a new log or pattern file.

    Args:
        rows, columns, spacing_wavelengths, spacing_mm: the array, if it is a grid.
        transmit_rows, transmit_columns: a second array at that spacing, if it is not as large.
        positions: (N, 2) in wavelengths, if it is not.
        field_of_view: where the source can be; every later estimate keeps to it.
        layout: a saved layout. Nothing is then guessed, and the other keywords edit it.
        save_layout: a new file for the layout that was used.
        elements: the patterns are the elements' own, so `out` becomes a calibration.
        choices: the flags of `beambench import`, such as `power="pRx", unit="dBm"`.
    """
    source, out = expanded(source), expanded(out)
    saved = {} if layout is None else load_layout(expanded(layout))
    array: dict[str, Any] = {"rows": rows, "columns": columns}
    array |= {"spacing_wavelengths": spacing_wavelengths, "spacing_mm": spacing_mm}
    if positions is not None or spacing_wavelengths or spacing_mm:  # they replace the file's
        dropped = [key for key in array if positions is not None or key.startswith("spacing")]
        saved = {key: value for key, value in saved.items() if key not in dropped}
    saved |= {"pattern": True} if elements else {}
    far: dict[str, Any] = {"transmit_rows": transmit_rows, "transmit_columns": transmit_columns}
    given = (
        saved | Layout(**choices).stated | {k: v for k, v in (array | far).items() if v is not None}
    )

    def attempt(guesses: dict[str, Any]) -> Unsaved:
        keys = given | guesses
        grid = [keys.pop(key, None) for key in array]
        if positions is None:
            geometry = _grid(*grid)
        elif all(value is None for value in grid):
            geometry = Geometry(np.asarray(positions, float), steer)
        else:
            raise ValueError("give the array as a grid or by its positions (--bench), not both")
        if any(shape := [keys.pop(key, None) for key in far]):
            other = _grid(shape[0] or grid[0], shape[1] or grid[1], *grid[2:])
            geometry = geometry._replace(far_positions=other.positions)
        geometry = geometry._replace(view=vars(field_of_view) if field_of_view else None)
        return read_sweep(source, made, geometry, Layout(**keys), guess=layout is None)

    with ExitStack() as stack:
        made = Path(stack.enter_context(TemporaryDirectory()), "elements.h5") if elements else out
        try:
            account, save, _ = attempt({})
        except MissingFlagsError as first:
            raise all_missing(first, lambda guesses: attempt(guesses).doubts) from None
        if save_layout is not None:  # it gets its name last, so a failed import leaves none
            stated = {key: given[key] for key in array | far if key in given} | dict(account.layout)
            stack.enter_context(locked(path := expanded(save_layout)))
            stack.enter_context(drafted(path)).write_text(layout_text(stated), encoding="utf-8")
        save()
        if not elements:
            return account
        assumed, warnings = save_calibration(read_pattern(made), out)
    assumed, warnings = [*account.assumed, *assumed], [*account.warnings, *warnings]
    return replace(account, log=out, assumed=tuple(assumed), warnings=tuple(warnings))


def _grid(
    rows: int | None, columns: int | None, spacing: float | None, mm: float | None
) -> Geometry:
    if spacing is not None and mm is not None:
        raise ValueError("give the spacing in wavelengths or in millimetres, not both")
    given = {"--rows": rows, "--columns": columns, "--spacing": mm if spacing is None else spacing}
    if not all(value is None or 0 < value < math.inf for value in given.values()):
        raise ValueError("--rows, --columns and --spacing must be above 0")
    shape = rows or DEFAULT_SIDE, columns or DEFAULT_SIDE
    check_limits(math.prod(shape), 1)
    unsaid = [flag for flag, value in given.items() if value is None]
    step = mm / 1e3 / LIGHT_M_PER_S if mm else spacing or DEFAULT_SPACING
    apart = f"{mm:g} mm" if mm else f"{step:g} wavelength"
    assumed = f"the array is {shape[0]}x{shape[1]} at {apart} ({', '.join(unsaid)})"
    return Geometry(
        grid_positions(*shape, step),
        steer,
        assumed if unsaid else "",
        stated=len(unsaid) < len(given),
        per_hertz=mm is not None,
    )


def export_log(
    log: str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    table: str = "looks",
    method: str | None = None,
    interference: str | os.PathLike[str] | None = None,
    force: bool = False,
    beam: str | None = None,
    frequency_hz: float | None = None,
) -> Path:
    """Write the looks, best beam or result of a log or a campaign as .csv, .npz or .mat.

    Args:
        log: a log, a pattern file, or a campaign's folder.
        out: its suffix chooses the format. By default, a CSV file beside the log or in the folder.
        table: one of TABLES. In .npz and .mat, one scene's looks come with the result and the beam.
        method: the estimator, if not the run's.
        interference: a log of the interference alone; the beam is then that of best SINR.
        force: replace an existing file.
        beam, frequency_hz: which of a pattern's goes into an .msi or .ffd file.

    Returns:
        The path of the new file.
    """
    if table not in TABLES:
        raise ValueError(f"--table must be one of {', '.join(TABLES)}, not {table!r}")
    source, against = expanded(log), {"interference": interference}
    if out is not None and (path := expanded(out)).suffix.lower() in SUFFIXES:
        if source.is_dir() or not is_pattern(source):
            raise ValueError(f"only a pattern file can be written as {path.suffix}")
        result = analyse_pattern(source, elements=False, frequency_hz=frequency_hz)
        with locked(path), drafted(path, force) as draft:
            draft.write_text(far_field_text(result, path.suffix.lower(), beam), encoding="utf-8")
        return path
    if beam is not None or frequency_hz is not None:
        raise ValueError("--beam and --frequency are for a file that ends in .msi or .ffd")
    source = source.parent if source.name == MANIFEST else source
    if source.is_dir():
        path = _target(source, out, source / f"{table}.csv", force)
        export_table(path, campaign_table(source, table, path, method, **against), force)
        return path
    ending = ".csv" if table == "looks" else f"-{table}.csv"
    path = _target(source, out, source.with_name(source.stem + ending), force)
    if is_pattern(source):
        export_pattern(source, path, table, force)
        return path
    opened = read_log(source)
    for warning in opened.warnings:
        logging.getLogger(__name__).warning(warning)
    if table != "looks":
        export_table(path, log_table(opened, table, path, method, **against), force)
    elif opened.has_scenes:
        export_scenes(opened, path, force)
    else:
        holds_results = path.suffix.lower() != ".csv"
        wanted = holds_results and has_signal(remembered_looks(opened, opened.looks, method))
        export_looks(opened, path, all_results(opened, method, **against) if wanted else {}, force)
    return path


def _target(source: Path, out: str | os.PathLike[str] | None, default: Path, force: bool) -> Path:
    path = default if out is None else expanded(out)
    if path.exists() and path.samefile(source):
        raise ValueError(f"{path} is the log itself; choose another name with --out")
    check_target(path, force)
    return path
