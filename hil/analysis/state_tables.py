"""Writes the tables that `array.state_table` reads, from Touchstone files or a calibration."""

from pathlib import Path
from typing import Any

import numpy as np

from ...data.exchange.state_folders import read_state_folder
from ...data.saving import drafted, locked, write_columns
from ...estimators.geometry import Complex
from ..bench.calibration_file import Calibration

SILENT = 1e-5  # the gain of a dead or muted element, since a table's gains are in dB


def import_states(
    folder: Path, out: Path, trace: str | None = None, frequency_hz: float | None = None
) -> list[str]:
    """From a file for each state or voltage. Returns what was assumed."""
    _require_free(out)
    keys, gains, assumed = read_state_folder(folder, trace or "S21", frequency_hz)
    _save(out, keys, gains)
    return assumed


def export_states(source: Path, out: Path, force: bool = False) -> None:
    """A calibration's learnt states at all its frequencies, times each element's own gain."""
    _require_free(out, force)
    found, rows, gains = Calibration.load(source), [], []
    for band in found.bands:
        if not (known := band.known_states):
            raise ValueError(
                f"{source} holds no states; `beambench calibrate --states` learns them"
            )
        axes: list[Any] = [[band.frequency_hz], found.array.wiring]
        axes += [known.gain_states, known.phase_states]
        rows.append(np.reshape(np.meshgrid(*axes, indexing="ij"), (4, -1)))
        gains.append(known.gains * np.where(band.gains == 0, SILENT, band.gains)[:, None, None])
    hertz, *numbers = np.hstack(rows)
    keys = dict(zip(("channel", "gain_state", "phase_state"), np.array(numbers, int), strict=True))
    _save(out, {"frequency_hz": hertz} | keys, np.ravel(gains), force)


def _require_free(out: Path, force: bool = False) -> None:
    if out.suffix.lower() != ".csv":
        raise ValueError(f"a table of states is a CSV file, so end the name {out} in .csv")
    if out.exists() and not force:
        raise FileExistsError(f"{out} exists; choose another name with --out")


def _save(out: Path, keys: dict[str, Any], gains: Complex, force: bool = False) -> None:
    figures = {"gain_db": 20 * np.log10(np.abs(gains)), "phase_deg": np.angle(gains, deg=True)}
    with locked(out), drafted(out, force) as draft:
        write_columns(draft, keys | {name: values.round(4) for name, values in figures.items()})
