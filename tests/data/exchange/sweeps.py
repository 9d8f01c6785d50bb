"""Imports for a 2 x 2 array, with its geometry written out here."""

from pathlib import Path

import h5py
import numpy as np

from beambench.data import read_log
from beambench.data.exchange.importing import Geometry, read_sweep
from beambench.data.exchange.layout import Layout
from beambench.data.log.scenes import read_scenes
from tests.data.logs import HEADER


def steer(positions, azimuth_deg, elevation_deg):
    azimuth, elevation = np.radians(azimuth_deg), np.radians(elevation_deg)
    sines = np.column_stack([np.sin(azimuth) * np.cos(elevation), np.sin(elevation)])
    return np.exp(2j * np.pi * sines @ positions.T) / np.sqrt(len(positions))


def imported(folder, content, /, **choices):
    """The log and the account of an import, from a file or from a table's contents."""
    source, out = content, folder / "imported.h5"
    if not isinstance(content, Path):
        source = folder / "table.csv"
        source.write_bytes(content if isinstance(content, bytes) else content.encode())
    out.unlink(missing_ok=True)
    geometry = Geometry(HEADER.positions, steer, stated=False)
    made, save, _ = read_sweep(source, out, geometry, Layout(**choices), guess=True)
    save()
    # Whatever was guessed is in the layout, so with it alone the file is read in the same way.
    (again := folder / "again.h5").unlink(missing_ok=True)
    read_sweep(source, again, geometry, Layout(**made.layout), guess=False).save()
    assert_same_contents(out, again)
    return read_log(out), made


def scenes_of(log):
    """A log's codebook, its scenes, and their levels in dBm with a row a scene."""
    codebook, scenes = read_scenes(log.path)
    return codebook, scenes, 10 * np.log10(scenes.matrices(len(codebook.names))[0]) + 30


def line_levels(source_deg, azimuths_deg, elements=4):
    """In dBm, what pencil beams of a half-wavelength line read, over a floor 30 dB down."""
    offset = np.sin(np.radians(azimuths_deg)) - np.sin(np.radians(source_deg))
    field = np.exp(1j * np.pi * np.multiply.outer(offset, np.arange(elements))).mean(axis=-1)
    return (10 * np.log10(abs(field) ** 2 + 1e-3) - 50).round(2)


def text_of(rows, header=None):
    return "".join(",".join(map(str, row)) + "\n" for row in [*filter(None, [header]), *rows])


def assert_same_contents(first, second):
    def contents(path):
        with h5py.File(path) as file:
            file.visit((names := []).append)
            datasets = [name for name in names if isinstance(file[name], h5py.Dataset)]
            return {name: file[name][()] for name in datasets if name != "events"}

    np.testing.assert_equal(contents(second), contents(first))
