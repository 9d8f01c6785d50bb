"""The points of the figures that both the report and the live page draw."""

from typing import NamedTuple

import numpy as np

from ....data.units import to_dbm
from ....estimators.array.patterns import resolved_axes
from ....estimators.geometry import Real
from ..drawing.style import BLUE, COLOURS, PALE
from .computed import AXES
from .run import Run


class Series(NamedTuple):
    """Points that share a colour and a name."""

    x: Real
    y: Real
    colour: str
    label: str


def look_numbers(run: Run) -> Real:
    """Counted from 1, through all the files of a run."""
    return np.arange(run.first_look, run.count, dtype=float) + 1


def reading_series(run: Run) -> list[Series]:
    """Each look's level against its number, with a tracker's probes apart from its beam."""
    number, dbm, serving = look_numbers(run), to_dbm(run.history.power), run.history.serving == 1
    if not serving.any():
        return [Series(number, dbm, BLUE, "Looks")]
    probes = Series(number[~serving], dbm[~serving], PALE, "Probes")
    return [probes, Series(number[serving], dbm[serving], BLUE, "Serving beam")]


def direction_series(run: Run) -> list[Series]:
    """Each angle that the array can steer, against looks: as served, or else as estimated."""
    serving = run.history.serving == 1
    rows = run.history[serving] if serving.any() else run.log.estimates
    looks = look_numbers(run)[serving] if serving.any() else rows["looks"]
    return [
        Series(looks, rows[f"{AXES[axis].lower()}_deg"], COLOURS[axis], AXES[axis])
        for axis in resolved_axes(run.log.header.positions)
    ]
