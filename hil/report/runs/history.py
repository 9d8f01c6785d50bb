"""Figures of the run as it went: its readings, its drift and the beam's direction."""

from typing import TYPE_CHECKING

import numpy as np

from ....data import Status
from ....data.units import to_dbm
from ....estimators.geometry import Real
from ...analysis.quality import drift_db
from ..drawing.style import (
    BLUE,
    COLOURS,
    GREY,
    RED,
    NothingToDrawError,
    add_legend,
    minus,
    new_figure,
    span_at_least,
)
from .run import Run, RunSource
from .series import direction_series, look_numbers, reading_series

if TYPE_CHECKING:
    from matplotlib.axes import Axes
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
    run = Run.of(log)
    looks = run.history
    if not len(looks):
        raise NothingToDrawError(f"{run.log.path} holds no looks")
    number, dbm = look_numbers(run), to_dbm(looks.power)
    figure, (axes,) = new_figure()
    for series in reading_series(run):
        _trace(axes, *series)
    if noise := run.log.latest("noise").get("watts"):
        axes.axhline(float(to_dbm(noise)), color="black", ls="--", lw=0.8, label="Noise floor")
    for status, (words, marker, colour, height) in _FAILURES.items():
        if len(failed := number[(looks.status == status) & np.isnan(dbm)]):
            apart = failed[np.unique(failed * BINS // len(looks), return_index=True)[1]]
            axes.plot(
                apart,
                np.full(len(apart), height),
                marker,
                color=colour,
                ms=4,
                transform=axes.get_xaxis_transform(),
                label=f"{len(failed):,} {words}",
            )
    margin = max(0.02 * len(looks), 1)
    axes.set(xlabel="Look", ylabel=run.power_label, xlim=(number[0] - margin, number[-1] + margin))
    axes.margins(y=0.14)
    _count_along(axes)
    if np.isnan(dbm).all():
        axes.set_yticks([])
    add_legend(axes)
    return figure


def drift(log: RunSource) -> "Figure":
    """The repeated reference look over time."""
    run = Run.of(log)
    reference = run.log.reference
    good = reference[reference.power > 0]
    change, error = drift_db(reference)
    if change is None:
        raise NothingToDrawError(f"{run.log.path} has no repeated reference look")
    figure, (axes,) = new_figure()
    when, dbm = _elapsed(axes, run, good.time), to_dbm(good.power)
    _trace(axes, when, dbm, BLUE, "Reference look")
    label = minus(f"Drift {change:+.2f}{'' if error is None else f' ± {error:.2f}'} dB")
    ends = dbm.mean() + np.array([-0.5, 0.5]) * change
    axes.plot(when[[0, -1]], ends, color=RED, linewidth=1.2, label=label)
    axes.set_ylabel(run.power_label)
    axes.set_xlim(left=0)
    span_at_least(axes, 1)
    add_legend(axes)
    return figure


def direction(log: RunSource) -> "Figure":
    """Where the run believed the best beam to be: over time if it tracked, else against looks."""
    run = Run.of(log)
    angles, serving = direction_series(run), run.history.serving == 1
    if not angles or np.isfinite(angles[0].y).sum() < 2:
        raise NothingToDrawError(f"{run.log.path} holds no directions found during the run")
    figure, panels = new_figure(len(angles))
    if serving.any():
        along = _elapsed(panels[-1], run, run.history.time[serving])
    else:
        along = angles[0].x
        panels[-1].set_xlabel("Looks")
        _count_along(panels[-1])
    for axes, angle in zip(panels, angles, strict=True):
        _trace(axes, along, angle.y, BLUE, "", joined=not serving.any())
        axes.set_ylabel(f"{angle.label} (°)")
        span_at_least(axes, 10)
    return figure


def _trace(axes: "Axes", x: Real, y: Real, colour: str, label: str, joined: bool = False) -> None:
    """Dots or, where they would be too many to see, their median and whole range."""
    x, y = x[np.isfinite(y)], y[np.isfinite(y)]
    if len(x) > DOTTED:
        middle = [part.mean() for part in np.array_split(x, BINS)]
        parts = [np.sort(part) for part in np.array_split(y, BINS)]
        low, median, high = np.array([part[[0, len(part) // 2, -1]] for part in parts]).T
        axes.fill_between(middle, low, high, color=colour, alpha=0.25, linewidth=0)
        axes.plot(middle, median, color=colour, lw=1, label=label and f"{label}: median, range")
    elif len(x):
        size = 4 if len(x) < 150 else 2.5
        axes.plot(x, y, "o-" if joined else "o", color=colour, ms=size, mew=0, lw=1, label=label)


def _count_along(axes: "Axes") -> None:
    axes.locator_params(axis="x", integer=True, nbins=5, steps=[1, 2, 5, 10])
    axes.xaxis.set_major_formatter("{x:,.0f}")


def _elapsed(axes: "Axes", run: Run, times: Real) -> Real:
    """Times in a unit that suits them, with the axis labelled to match."""
    seconds = times - np.nanmin(np.append(run.history.time, times))
    unit, size = (
        ("h", 3600) if seconds[-1] > 10_800 else ("min", 60) if seconds[-1] > 180 else ("s", 1)
    )
    since = f" since look {run.first_look + 1:,}" if run.first_look else ""
    axes.set_xlabel(f"Time{since} ({unit})")
    return np.asarray(seconds / size)
