"""Figures of the run as it went: its readings, its drift and the beam's direction."""

from typing import TYPE_CHECKING

import numpy as np

from ....data import Status
from ....data.units import to_dbm
from ....estimators.array.patterns import resolved_axes
from ....estimators.geometry import Real
from ...analysis.quality import drift_db
from ..drawing.plot import Axis, Marks, Panel, Plot, draw
from ..drawing.sources import NothingToDrawError
from ..drawing.style import BLUE, COLOURS, GREY, PALE, RED, minus
from .computed import AXES
from .run import Run, RunSource

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DOTTED = 600  # more points than this are drawn as a band
BINS = 200  # along such a band
# Each is marked along an edge of the panel: its words, marker, colour and height.
_FAILURES = {
    Status.OVERLOAD: ("overloaded", "^", RED, 0.98),
    Status.BELOW_FLOOR: ("below range", "v", COLOURS[4], 0.02),
    Status.UNREADABLE: ("unreadable", "x", COLOURS[3], 0.05),
    Status.DAMAGED: ("damaged", "s", "black", 0.08),
    Status.GOOD: ("at or under 0 W", "1", GREY, 0.02),
}


def readings(log: RunSource) -> "Figure":
    """Every look's power in order, and the looks that gave none."""
    return draw(readings_plot(Run.of(log)))


def readings_plot(run: Run) -> Plot:
    """What `readings` draws. A tracker's probes are set apart from its beam."""
    looks = run.history
    if not len(looks):
        raise NothingToDrawError(f"{run.log.path} holds no looks")
    number, dbm = np.arange(run.first_look + 1, run.count + 1, dtype=float), to_dbm(looks.power)
    if (serving := looks.serving == 1).any():
        marks = _trace(number[~serving], dbm[~serving], PALE, "Probes")
        marks += _trace(number[serving], dbm[serving], BLUE, "Serving beam")
    else:
        marks = _trace(number, dbm, BLUE, "Looks")
    if noise := run.log.noise_watts:
        marks.append(Marks(None, float(to_dbm(noise)), "--", "black", "Noise floor", 0.8))
    for status, (words, marker, colour, height) in _FAILURES.items():
        if len(failed := number[(looks.status == status) & np.isnan(dbm)]):
            x = failed[np.unique(failed * BINS // len(looks), return_index=True)[1]]
            label = f"{len(failed):,} {words}"
            marks.append(Marks(x, np.full(len(x), height), marker, colour, label, on_frame=True))
    margin = max(0.02 * len(looks), 1)
    along = Axis("Look", (number[0] - margin, number[-1] + margin), counts=True)
    level = Axis(run.power_label, least_span=1, ticks=[] if np.isnan(dbm).all() else None)
    return Plot([Panel(along, level, marks)])


def drift(log: RunSource) -> "Figure":
    """The repeated reference look over time."""
    run = Run.of(log)
    good = run.log.reference[run.log.reference.power > 0]
    change, error = drift_db(good.power)
    if change is None:
        raise NothingToDrawError(f"{run.log.path} has no repeated reference look")
    (along, when), dbm = _elapsed(run, good.time), to_dbm(good.power)
    label = minus(f"Drift {change:+.2f}{'' if error is None else f' ± {error:.2f}'} dB")
    line = Marks(when[[0, -1]], dbm.mean() + np.array([-0.5, 0.5]) * change, "-", RED, label)
    marks = [*_trace(when, dbm, BLUE, "Reference look"), line]
    return draw(Plot([Panel(along, Axis(run.power_label, least_span=1), marks)]))


def direction(log: RunSource) -> "Figure":
    """Where the run believed the best beam to be: over time if it tracked, else against looks."""
    return draw(direction_plot(Run.of(log)))


def direction_plot(run: Run) -> Plot:
    """What `direction` draws: each angle that the array can steer."""
    served = (serving := run.history.serving == 1).any()
    rows = run.history[serving] if served else run.log.estimates
    names = [AXES[axis] for axis in resolved_axes(run.log.header.positions)]
    if not names or np.isnan(rows["azimuth_deg"]).all():
        raise NothingToDrawError(f"{run.log.path} holds no directions found during the run")
    along, x = (
        _elapsed(run, rows["time"])
        if served
        else (Axis("Looks", (0, None), counts=True), rows["looks"])
    )
    traces = {name: _trace(x, rows[f"{name.lower()}_deg"], BLUE, "", not served) for name in names}
    return Plot([Panel(along, Axis(f"{n} (°)", least_span=10), each) for n, each in traces.items()])


def _trace(x: Real, y: Real, colour: str, label: str, joined: bool = False) -> list[Marks]:
    """Dots or, where they would be too many to see, their median and whole range."""
    x, y = x[np.isfinite(y)], y[np.isfinite(y)]
    if len(x) <= DOTTED:
        size = 4 if len(x) < 150 else 2.5
        return [Marks(x, y, "o-" if joined else "o", colour, label, size)] if len(x) else []
    middle = [part.mean() for part in np.array_split(x, BINS)]
    parts = [np.sort(part) for part in np.array_split(y, BINS)]
    low, median, high = np.array([part[[0, len(part) // 2, -1]] for part in parts]).T
    label = label and f"{label}: median, range"
    return [Marks(middle, median, "-", colour, label, 1, spread=(low, high))]


def _elapsed(run: Run, times: Real) -> tuple[Axis, Real]:
    """An axis of time in a unit that suits these times, and their places on it."""
    seconds = times - np.nanmin(np.append(run.history.time, times))
    unit, size = (
        ("h", 3600) if seconds[-1] > 10_800 else ("min", 60) if seconds[-1] > 180 else ("s", 1)
    )
    since = f" since look {run.first_look + 1:,}" if run.first_look else ""
    return Axis(f"Time{since} ({unit})", (0, None)), np.asarray(seconds / size)
