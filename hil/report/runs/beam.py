"""Figures of the answer: where the power comes from, and the beam that catches it."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ....estimators.array.patterns import AXIS_NAMES, HALF_POWER_DB, Cut
from ...bench.beamformer import Direction
from ...procedures.steering import SteeredBeam
from ..drawing.elements import element_map
from ..drawing.sources import require_source
from ..drawing.style import (
    BLUE,
    GREY,
    RED,
    NothingToDrawError,
    add_colour_bar,
    add_legend,
    dot_area,
    minus,
    new_figure,
)
from .computed import (
    ANGLES,
    AXES,
    RANGE_DB,
    PowerByDirection,
    beam_cuts,
    power_by_direction,
    why_no_pattern,
)
from .run import Run, RunSource

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

NULL_RANGE_DB = 40  # deep enough to show the nulls that real phase shifters can hold
_TICKS = range(-90, 91, 30)


def power_map(log: RunSource) -> "Figure":
    """Power over azimuth and elevation, with the looks and the chosen beam marked."""
    run = Run.of(log)
    seen = power_by_direction(run)
    figure, (axes,) = new_figure()
    (_plane if len(seen.axes) == 2 else _line)(axes, seen, run.power_label)
    if seen.predicted_dbm is not None and run.direction_deg:
        x, y = run.direction_deg
        if len(seen.axes) == 1:
            x = run.direction_deg[seen.axes[0]]
            y = float(np.interp(x, ANGLES, seen.predicted_dbm))
        size = 15 if np.ptp(run.log.header.positions, axis=0).max() < 3 else 10  # to hide no beam
        axes.plot(x, y, "*", c=RED, ms=size, mec="w", mew=0.8, clip_on=False, label="Chosen beam")
    axes.set(xlabel=f"{AXES[seen.axes[0]]} (°)", xlim=(-90, 90), xticks=_TICKS)
    add_legend(axes)
    return figure


def _plane(axes: "Axes", seen: PowerByDirection, label: str) -> None:
    (bottom, top), failed = seen.limits_dbm, seen.failed
    scale: dict[str, Any] = {"cmap": "viridis", "vmin": bottom, "vmax": top}
    area, many = dot_area(len(failed)), len(failed) > 500
    dbm = np.nan_to_num(seen.dbm, nan=bottom)
    order = np.flatnonzero(~failed)[dbm[~failed].argsort()]  # the strongest on top
    rim: dict[str, Any] = {"edgecolors": "white", "linewidths": 0.15 if many else 0.7}
    x, y = seen.angles_deg[:, order]
    dots = axes.scatter(x, y, area, dbm[order], rasterized=many, clip_on=many, **scale, **rim)
    if len(order):
        axes.plot([], [], "o", c=GREY, ms=4.5, label="Looks")
    if failed.any():
        x, y = seen.angles_deg[:, failed]
        axes.plot(x, y, "x", c=RED, ms=max(area, 8) ** 0.5, rasterized=many, label="No reading")
    if seen.predicted_dbm is not None:
        edges = (-90, 90, -90, 90)
        axes.imshow(seen.predicted_dbm, extent=edges, origin="lower", aspect="auto", **scale)
        axes.grid(visible=False)
    axes.set(ylabel="Elevation (°)", ylim=(-90, 90), yticks=_TICKS)
    if len(order) or seen.predicted_dbm is not None:
        step = 5 if top - bottom > 15 else 2
        ticks = step * np.arange(np.ceil(bottom / step), top / step)
        add_colour_bar(axes, dots, label, ticks)


def _line(axes: "Axes", seen: PowerByDirection, label: str) -> None:
    """A line array resolves one angle only."""
    if count := len(seen.dbm):
        angles, many = seen.angles_deg[seen.axes[0]], count > 500
        axes.scatter(angles, seen.dbm, dot_area(count), GREY, lw=0, rasterized=many, label="Looks")
    if seen.predicted_dbm is not None:
        axes.plot(ANGLES, seen.predicted_dbm, color=BLUE, label="Predicted")
    if seen.failed.any():  # at the top edge, since overloads are the strongest looks of all
        x = seen.angles_deg[seen.axes[0], seen.failed]
        edge = axes.get_xaxis_transform()
        axes.plot(x, np.full(len(x), 0.98), "x", c=RED, ms=5, transform=edge, label="No reading")
    low, high = axes.get_ylim()
    axes.set(ylabel=label, ylim=(max(low, high - RANGE_DB - 15), high))


def pattern_cuts(log: RunSource) -> "Figure":
    """The commanded beam's computed cuts, with its half-power width and highest side lobe."""
    run = Run.of(log)
    if not (cuts := beam_cuts(run)) or run.direction_deg is None:
        why = why_no_pattern(run) or "the array's response is known in one direction only"
        raise NothingToDrawError(f"no pattern can be computed, as {why}")
    return _cuts_figure(cuts, run.direction_deg)


def predicted_cuts(beam: SteeredBeam) -> "Figure":
    """The pattern that `steer_array` predicts for a beam, with any nulls that lie on its cuts."""
    require_source(beam, SteeredBeam, "a beam from `steer_array`")
    if not beam.cuts:
        raise NothingToDrawError("a single element has no pattern to predict")
    cuts = {AXIS_NAMES.index(name): cut for name, cut in beam.cuts.items()}
    return _cuts_figure(cuts, (beam.azimuth_deg, beam.elevation_deg), beam.nulls_deg)


def _cuts_figure(
    cuts: dict[int, Cut], through_deg: Direction, nulls_deg: Sequence[Direction] = ()
) -> "Figure":
    figure, panels = new_figure(len(cuts), share_x=False)
    depth_db = NULL_RANGE_DB if nulls_deg else RANGE_DB
    for axes, (axis, cut) in zip(panels, cuts.items(), strict=True):
        axes.plot(cut.angle_deg, cut.level_db)
        if cut.edges_deg:
            axes.plot(cut.edges_deg, [HALF_POWER_DB] * 2, "|-", color=RED, linewidth=1)
        if cut.side_lobe_db is not None:
            axes.axhline(cut.side_lobe_db, color=GREY, linestyle="--", linewidth=0.8)
        for null in nulls_deg:
            if null[1 - axis] == through_deg[1 - axis]:
                axes.axvline(null[axis], color=RED, linestyle=":", linewidth=1)
        held = f"{AXIS_NAMES[1 - axis]} {through_deg[1 - axis]:+z.1f}°"
        axes.set(xlabel=minus(f"{AXES[axis]} (°) at {held}"), xticks=range(-180, 181, 30))
        axes.set(ylabel="Level (dB)", ylim=(-depth_db, min(cut.level_db.max(), 20) + 2))
        axes.set_xlim(cut.angle_deg[0], cut.angle_deg[-1])
        axes.set_title(minus(cut.describe()), loc="right", fontsize=9, pad=3)
    return figure


def commanded_phases(log: RunSource) -> "Figure":
    """The phase that each element applies in the commanded beam, and its hardware state."""
    run = Run.of(log)
    weights, states = run.beam.weights, run.beam.phase_states
    phase = np.where(weights == 0, np.nan, np.round(-np.degrees(np.angle(weights)), 6) % 360)
    labels = [[f"{np.rint(degrees) % 360:.0f}°"] for degrees in phase]
    for label, state in zip(labels, () if states is None else states, strict=False):
        if state >= 0:
            label.append(f"state {state}")
    return element_map(run.log.header.positions, phase, labels, "Phase (°)", "twilight", (0, 360))
