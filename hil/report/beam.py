"""Figures of the answer: where the power comes from, and the beam that catches it."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ...data import Status
from ...estimators import plane_wave
from ...estimators.geometry import Real, direction_angles, direction_sines
from ..units import to_dbm
from .elements import element_map
from .patterns import AXES, HALF_POWER_DB, beam_cuts, resolved_axes, steered_power
from .run import Run, RunSource
from .style import BLUE, GREY, RED, NothingToDrawError, add_legend, new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

RANGE_DB = 30
MARKED_LOOKS = 5000
_ANGLES = np.linspace(-90, 90, 241)
_TICKS = range(-90, 91, 30)
_STAR: dict[str, Any] = {"marker": "*", "s": 190, "c": RED, "edgecolors": "white", "zorder": 5}


def power_map(log: RunSource) -> "Figure":
    """Power over azimuth and elevation, with the looks and the chosen beam marked."""
    run = Run.of(log)
    steerable, sines = resolved_axes(run.log.header.positions), _look_sines(run)
    aimed = np.isfinite(sines).all(axis=1)
    if not steerable or not (run.result.estimate or aimed.any()):
        raise NothingToDrawError(f"{run.log.path} has no directions to draw")
    looks = run.log.looks
    marked = np.random.default_rng(0).permutation(np.flatnonzero(aimed))[:MARKED_LOOKS]
    angles = direction_angles(sines[marked] * np.isin([0, 1], steerable))
    dbm, failed = to_dbm(looks.power[marked]), looks.status[marked] != Status.GOOD
    figure, (axes,) = new_figure()
    if len(steerable) == 2:
        _plane(axes, run, np.array(angles), dbm, failed)
    else:
        _line(axes, run, steerable[0], angles[steerable[0]], dbm)
    axes.set(xlabel=f"{AXES[steerable[0]]} (°)", xlim=(-90, 90), xticks=_TICKS)
    add_legend(axes, columns=4)
    return figure


def _look_sines(run: Run) -> Real:
    """(L, 2) where each look points; NaN unless it is a pencil beam."""
    looks, positions = run.log.looks, run.log.header.positions
    sines = direction_sines(looks.azimuth_deg, looks.elevation_deg)
    if run.log.header.kind != "imported":
        return sines
    # A table of phases names no angles, though its beams may have them.
    unnamed = np.flatnonzero(np.isnan(sines).any(axis=1))[:500]
    grid = np.reshape(np.meshgrid(_ANGLES[::3], _ANGLES[::3]), (2, -1))
    weights = looks.weights[unnamed]
    if len(unnamed):
        match = np.abs(weights.conj() @ plane_wave(positions, *grid).T)
        pencil = match.max(axis=1) > 0.95 * np.abs(weights).sum(axis=1)
        if pencil.mean() > 0.5:  # else they are random phases, a few of them alike by chance
            sines[unnamed[pencil]] = direction_sines(*grid[:, match.argmax(axis=1)[pencil]])
    return sines


def _dot_area(count: int) -> float:
    return float(np.clip(5000 / max(count, 1), 2, 24))


def _plane(axes: "Axes", run: Run, angles: Real, dbm: Real, failed: Any) -> None:
    from matplotlib.colors import Normalize

    found = run.result.estimate
    predicted = to_dbm(steered_power(run, _ANGLES, _ANGLES)) if found else np.empty(0)
    levels = np.append(predicted, dbm)
    levels = levels[np.isfinite(levels)]
    top = levels.max() if len(levels) else 0.0
    scale = Normalize(np.clip(levels.min(initial=top), top - RANGE_DB, top - 3), top)
    area, many = _dot_area(len(dbm)), len(dbm) > 500
    order = np.flatnonzero(~failed)[np.argsort(np.nan_to_num(dbm[~failed], nan=-np.inf))]
    dots = axes.scatter(
        *angles[:, order],
        area,
        np.nan_to_num(dbm[order], nan=top - RANGE_DB),
        cmap="viridis",
        norm=scale,
        edgecolors="white",
        linewidths=0.15 if many else 0.6,
        rasterized=many,
        clip_on=many,
    )
    if len(order):
        axes.scatter([], [], 24, GREY, edgecolors="white", label="Looks")
    if failed.any():
        axes.scatter(*angles[:, failed], area, RED, marker="x", rasterized=many, label="Failed")
    if found:
        image = np.nan_to_num(predicted, nan=top - RANGE_DB)
        edges = (-90, 90, -90, 90)
        axes.imshow(image, "viridis", scale, extent=edges, origin="lower", aspect="auto")
        axes.scatter(*run.direction_deg, **_STAR, clip_on=False, label="Chosen beam")
    axes.grid(visible=not found)
    axes.set(ylabel="Elevation (°)", ylim=(-90, 90), yticks=_TICKS)
    if len(levels):
        bar = axes.figure.colorbar(dots, ax=axes, label="Power (dBm)", pad=0.03, aspect=28)
        bar.ax.tick_params(labelsize=9)


def _line(axes: "Axes", run: Run, axis: int, angles: Real, dbm: Real) -> None:
    """A line array resolves one angle only."""
    if len(dbm):
        area, many = _dot_area(len(dbm)), len(dbm) > 500
        axes.scatter(angles, dbm, area, GREY, linewidths=0, rasterized=many, label="Looks")
    if run.result.estimate:
        grid = (np.zeros(1), _ANGLES) if axis else (_ANGLES, np.zeros(1))
        predicted = to_dbm(steered_power(run, *grid)).ravel()
        axes.plot(_ANGLES, predicted, color=BLUE, label="Predicted")
        chosen = run.direction_deg[axis]
        axes.scatter(chosen, np.interp(chosen, _ANGLES, predicted), **_STAR, label="Chosen beam")
    low, high = axes.get_ylim()
    axes.set(ylabel="Power (dBm)", ylim=(max(low, high - RANGE_DB - 15), high))


def pattern_cuts(log: RunSource) -> "Figure":
    """The commanded beam's array factor, with its half-power width and highest side lobe."""
    run = Run.of(log)
    if not (cuts := beam_cuts(run)):
        raise NothingToDrawError("a single element has no array factor")
    figure, panels = new_figure(len(cuts), share_x=False)
    for axes, (axis, cut) in zip(panels, cuts.items(), strict=True):
        axes.plot(cut.angle_deg, cut.level_db)
        if cut.edges_deg:
            axes.plot(cut.edges_deg, [HALF_POWER_DB] * 2, "|-", color=RED, linewidth=1)
        if cut.side_lobe is not None:
            axes.axhline(cut.level_db[cut.side_lobe], color=GREY, linestyle="--", linewidth=0.8)
        held = f" at {AXES[1 - axis].lower()} {run.direction_deg[1 - axis]:+.1f}°"
        axes.set(
            xlabel=f"{AXES[axis]} (°){held if len(cuts) == 2 else ''}".replace("-", "−"),
            ylabel="Level (dB)",
            xlim=(-90, 90),
            xticks=_TICKS,
            ylim=(-RANGE_DB, min(cut.level_db.max(), 20) + 2),
        )
        axes.set_title(cut.describe().replace("-", "−"), loc="right", fontsize=9, pad=3)
    return figure


def commanded_phases(log: RunSource) -> "Figure":
    """The phase that each element applies in the commanded beam, and its hardware state."""
    run = Run.of(log)
    weights, states = run.beam.weights, run.beam.phase_states
    phase = np.where(weights == 0, np.nan, np.round(-np.degrees(np.angle(weights)), 6) % 360)
    labels = [[f"{degrees:.0f}°"] for degrees in phase]
    for label, state in zip(labels, () if states is None else states, strict=False):
        label += [f"state {state}"] * int(state >= 0)
    return element_map(run.log.header.positions, phase, labels, "Phase (°)", "twilight", (0, 360))
