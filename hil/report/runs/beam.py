"""Figures of the answer: where the power comes from, and the beam that catches it."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ....estimators.array.patterns import AXIS_NAMES, HALF_POWER_DB, Cut
from ...bench.array_model import array_model
from ...bench.beamformer import Direction
from ...procedures.steering import SteeredBeam
from ..drawing.elements import element_map
from ..drawing.plot import FRONT_TICKS, Axis, Marks, Panel, Plot, Scale, draw
from ..drawing.sources import NothingToDrawError, require_source
from ..drawing.style import BLUE, GREY, RED, minus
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
    from matplotlib.figure import Figure

NULL_RANGE_DB = 40  # deep enough to show the nulls that real phase shifters can hold
_FRONT = [Axis(f"{name} (°)", (-90, 90), ticks=FRONT_TICKS) for name in AXES]


def power_map(log: RunSource) -> "Figure":
    """Power over azimuth and elevation, with the looks and the chosen beam marked."""
    return draw(power_plot(Run.of(log)))


def power_plot(run: Run) -> Plot:
    """What `power_map` draws."""
    seen = power_by_direction(run)
    panel = (_plane if len(seen.axes) == 2 else _line)(seen, run.power_label)
    if seen.predicted_dbm is None or run.direction_deg is None:
        return Plot([panel])
    x, y = run.direction_deg
    if len(seen.axes) == 1:
        x = run.direction_deg[seen.axes[0]]
        y = float(np.interp(x, ANGLES, seen.predicted_dbm))
    size = 15 if np.ptp(run.log.header.positions, axis=0).max() < 3 else 10  # to hide no beam
    return Plot([panel._replace(marks=[*panel.marks, Marks(x, y, "*", RED, "Chosen beam", size)])])


def _plane(seen: PowerByDirection, label: str) -> Panel:
    dbm, failed = np.nan_to_num(seen.dbm, nan=seen.limits_dbm[0]), seen.failed
    order = np.flatnonzero(~failed)[dbm[~failed].argsort()]  # the strongest on top
    x, y = seen.angles_deg
    marks = [Marks(x[order], y[order], values=dbm[order])]
    if len(order):
        marks.append(Marks([], [], "o", GREY, "Looks"))  # for the legend
    if failed.any():
        marks.append(Marks(x[failed], y[failed], "x", RED, "No reading"))
    coloured = len(order) or seen.predicted_dbm is not None
    scale = Scale(label, seen.limits_dbm, seen.predicted_dbm) if coloured else None
    return Panel(_FRONT[0], _FRONT[1], marks, scale=scale)


def _line(seen: PowerByDirection, label: str) -> Panel:
    """A line array resolves one angle only."""
    angles, (_, top) = seen.angles_deg[seen.axes[0]], seen.limits_dbm
    marks = [Marks(angles, seen.dbm, ".", GREY, "Looks")] if len(angles) else []
    if seen.predicted_dbm is not None:
        marks.append(Marks(ANGLES, seen.predicted_dbm, "-", BLUE, "Predicted"))
    lowest = np.nanmin(np.append(seen.dbm, seen.limits_dbm))
    if len(x := angles[seen.failed]):  # at the top, since overloads are the strongest looks of all
        marks.append(Marks(x, np.full(len(x), 0.98), "x", RED, "No reading", 5, on_frame=True))
    level = Axis(label, (max(lowest, top - RANGE_DB - 15) - 1, top + 3))
    return Panel(_FRONT[seen.axes[0]], level, marks)


def pattern_cuts(log: RunSource) -> "Figure":
    """The commanded beam's computed cuts, with its half-power width and highest side lobe."""
    return draw(cuts_plot(Run.of(log)))


def cuts_plot(run: Run) -> Plot:
    """What `pattern_cuts` draws."""
    if not (cuts := beam_cuts(run)) or run.direction_deg is None:
        why = why_no_pattern(run) or "the array's response is known in one direction only"
        raise NothingToDrawError(f"no pattern can be computed, as {why}")
    return _cuts(cuts, run.direction_deg)


def predicted_cuts(beam: SteeredBeam) -> "Figure":
    """The pattern that `steer_array` predicts for a beam, with any nulls that lie on its cuts."""
    require_source(beam, SteeredBeam, "a beam from `steer_array`")
    if not beam.cuts:
        raise NothingToDrawError("a single element has no pattern to predict")
    cuts = {AXIS_NAMES.index(name): cut for name, cut in beam.cuts.items()}
    return draw(_cuts(cuts, (beam.azimuth_deg, beam.elevation_deg), beam.nulls_deg))


def _cuts(
    cuts: dict[int, Cut], through_deg: Direction, nulls_deg: Sequence[Direction] = ()
) -> Plot:
    panels, depth_db = [], NULL_RANGE_DB if nulls_deg else RANGE_DB
    for axis, cut in cuts.items():
        marks, held_deg = [Marks(cut.angle_deg, cut.level_db, "-")], through_deg[1 - axis]
        if cut.edges_deg:
            marks.append(Marks(cut.edges_deg, [HALF_POWER_DB] * 2, "|-", RED, size=6))
        if cut.side_lobe_db is not None:
            marks.append(Marks(None, cut.side_lobe_db, "--", GREY, size=0.8))
        on_cut = (null[axis] for null in nulls_deg if null[1 - axis] == held_deg)
        marks += [Marks(angle, None, ":", RED, size=1) for angle in on_cut]
        label = minus(f"{AXES[axis]} (°) at {AXIS_NAMES[1 - axis]} {held_deg:+z.1f}°")
        angle = Axis(label, (cut.angle_deg[0], cut.angle_deg[-1]), ticks=range(-180, 181, 30))
        level = Axis("Level (dB)", (-depth_db, min(cut.level_db.max(), 20) + 2))
        panels.append(Panel(angle, level, marks, minus(cut.describe())))
    return Plot(panels)


def commanded_phases(log: RunSource) -> "Figure":
    """The phase that each element applies in the commanded beam, and its hardware state."""
    run = Run.of(log)
    weights, states = run.beam.weights, run.beam.phase_states
    if states is not None and array_model(run.log.header).states.is_one_bit:
        second = np.where(weights == 0, np.nan, states > states[weights != 0].min(initial=0))
        cells = [[str(state)] for state in states]
        return element_map(run.log.header.positions, second, cells, "State", "Blues", (0, 1))
    phase = np.where(weights == 0, np.nan, np.round(-np.degrees(np.angle(weights)), 6) % 360)
    labels = [[f"{np.rint(degrees) % 360:.0f}°"] for degrees in phase]
    for label, state in zip(labels, () if states is None else states, strict=False):
        if state >= 0:
            label.append(f"state {state}")
    return element_map(run.log.header.positions, phase, labels, "Phase (°)", "twilight", (0, 360))
