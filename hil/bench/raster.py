"""Whether a raster makes the looks that its author is likely to expect.

The looks themselves stay as they are, because an interrupted log must resume with the same ones.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ...estimators import FieldOfView
from ...estimators.array.patterns import resolved_axes
from ...estimators.geometry import Real
from ...sequences import raster
from .file import Bench
from .sequence import logged_sequence
from .tables import Raster


def raster_warnings(bench: Bench) -> list[str]:
    """Each says what to write in the bench file. Other kinds of sequence have none."""
    if not isinstance(bench.sequence, Raster):
        return []
    return list(_warnings(bench.sequence, bench.positions[bench.array.active]))


def logged_raster_warnings(settings: Mapping[str, Any], positions: Real) -> list[str]:
    """The same, from the settings that a log holds."""
    table = settings.get("sequence", {})
    if table.get("kind") != "raster":
        return []
    try:
        wanted = logged_sequence(table)
    except ValueError:  # the readings are of use even if these settings are not
        return []
    assert isinstance(wanted, Raster)
    muted = np.isin(np.arange(len(positions)), settings.get("array", {}).get("muted_elements", ()))
    return list(_warnings(wanted, positions[~muted]))


def _warnings(wanted: Raster, positions: Real) -> Iterator[str]:
    limits = {"azimuth": wanted.azimuth_deg, "elevation": wanted.elevation_deg}
    columns, rows = counts = [_angles_between(each, wanted.step_deg) for each in limits.values()]
    for axis, (name, (low, high)) in enumerate(limits.items()):
        if (count := counts[axis]) > 1 and axis not in resolved_axes(positions):
            middle = (low + high) / 2
            yield (
                f"The raster sweeps {count:,} {name}s, but this array cannot steer in {name}, so "
                f"many of its looks are the same beam or nearly so. For a new run, write "
                f"{name}_deg = [{middle:g}, {middle:g}] under [sequence]."
            )
    if wanted.looks and wanted.looks < rows * columns:
        row, column = divmod(wanted.looks - 1, columns)
        azimuth = wanted.azimuth_deg[0] + column * wanted.step_deg
        elevation = wanted.elevation_deg[0] + row * wanted.step_deg
        yield (
            f"The raster has {rows * columns:,} looks, but looks = {wanted.looks} ends it at "
            f"azimuth {azimuth:g}°, elevation {elevation:g}°, so it may miss the source. For a new "
            "run, remove looks from [sequence]. To take fewer looks, raise step_deg, or narrow "
            "azimuth_deg and elevation_deg."
        )


def _angles_between(limits: tuple[float, float], step_deg: float) -> int:
    """As the raster itself counts them."""
    line = raster(np.zeros((1, 2)), step_deg=step_deg, field_of_view=FieldOfView(limits, (0, 0)))
    assert line.length
    return line.length
