"""The sweep: turn, measure every beam, and commit each look before the next."""

import logging
import os
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, Unpack

import numpy as np

from ....data import Pattern, Status
from ....data.pattern.layout import PatternRow
from ....data.pattern.writer import PatternWriter, write_pattern
from ....data.saving import absolute, as_given, drafted, locked
from ....data.units import to_watts
from ....drivers import InstrumentError, Rig
from ....drivers.process.stops import Stopped
from ....drivers.sim import Scene
from ....estimators.calibration.element_patterns import ElementPatterns
from ....estimators.geometry import squares
from ...analysis.patterns.elements import OnFit, calibration_from, unobserved
from ...analysis.patterns.result import PatternResult, analyse_pattern, with_elements
from ...bench.changes import require_same_bench, require_same_instruments
from ...bench.connect import OwnInstruments, connect, scene_for
from ...bench.file import Bench
from ...measure.interrupts import stop_on_signals
from ...notebook.progress import shows_progress
from .plan import PatternPlan, corners
from .position import require_same_position


class PatternProgress(NamedTuple):
    """What an observer is told after each look has been committed."""

    looks: int
    """How many looks the file holds now."""
    total: int
    """How many it will hold in the end."""
    beam: str
    """The name of this look's beam."""
    row: PatternRow
    """The look as it was stored."""


class PatternInterrupted(KeyboardInterrupt):
    """Ctrl-C or a termination signal, raised once the sweep has stopped in good order."""

    def __init__(self, result: PatternResult) -> None:
        super().__init__()
        self.result = result
        """The figures of the angles that were measured before the stop."""


@shows_progress("Measuring the pattern")
def measure_pattern(
    bench: Bench | str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    resume: bool = False,
    simulate: bool = False,
    on_look: Callable[[PatternProgress], None] | None = None,
    on_fit: Callable[[float], object] | None = None,
    stop: threading.Event | None = None,
    **own: Unpack[OwnInstruments],
) -> PatternResult:
    """Measure the bench's `[pattern]` into a new file, and take each beam's figures from it.

    With `element_patterns`, their calibration is saved beside it: x.h5 gives x-calibration.json.

    Args:
        resume: go on with the file if there is one.
        simulate: rehearse with the bench's drivers on emulators.
        on_look: called after each look has been committed.
        on_fit: called while the elements' patterns are fitted, with the share that is done.
        stop: when set, ends the sweep as Ctrl-C does. The file holds only whole looks.
        own: a lab's own `array`, `meter`, `source` or `positioner`.
    """
    path, stop = absolute(out), stop or threading.Event()
    plan = PatternPlan(Bench.of(bench), simulate)
    scene_for(plan.bench, simulate, **own)  # refuses a senseless simulation before any file exists
    resumed, saved = resume and path.exists(), path.with_name(f"{path.stem}-calibration.json")
    if plan.axes.probes and not path.exists() and os.path.lexists(saved):
        raise FileExistsError(f"the element patterns would go to {saved}; choose another name")
    signals: list[int] = []
    with write_pattern(path, None if resumed else plan.axes) as writer:
        if resumed:
            _require_same_plan(writer.found, plan)
        limits = plan.wanted.limits.model_dump(mode="json", exclude_none=True)
        if limits != writer.found.latest("limits").get("limits", {}):
            writer.record("limits", limits=limits)
        if writer.count < plan.axes.rows:
            with stop_on_signals(stop) as signals:
                _measure(plan, writer, simulate, stop, on_look, own)
        elif writer.found.outcome != "done":  # it was killed just after its last look
            writer.record("ended", outcome="done")
        writer.sync()
        result = analyse_pattern(as_given(writer.path, out), elements=False)
    if plan.axes.probes and (result.outcome == "done" or not signals):  # Ctrl-C waits for no fit
        result = with_elements(result, on_fit or unobserved)
    if result.outcome == "done":
        result = _concluded(result, saved, on_fit or unobserved)
    if signals:
        raise PatternInterrupted(result)
    return result


def _require_same_plan(found: Pattern, plan: PatternPlan) -> None:
    require_same_bench(found, plan.axes.header)
    if bool(found.axes.probes) != bool(plan.axes.probes):
        how = "with" if found.axes.probes else "without"
        raise ValueError(f"cannot resume {found.path} in this way: it was begun {how} --elements")
    before, now = found.axes.columns(), plan.axes.columns()
    for what, names in (
        ("angles", ("azimuth_deg", "elevation_deg")),
        ("beams", ("phase_states", "gain_states", "beam_azimuth_deg", "beam_elevation_deg")),
    ):
        if not all(np.array_equal(before[name], now[name], equal_nan=True) for name in names):
            raise ValueError(
                f"cannot resume {found.path}, as the pattern's {what} have changed. "
                "Undo that, or start a new file."
            )
    for warning in found.warnings:
        logging.getLogger(__name__).warning(warning)


def _measure(
    plan: PatternPlan,
    writer: PatternWriter,
    simulate: bool,
    stop: threading.Event,
    on_look: Callable[[PatternProgress], None] | None,
    own: OwnInstruments,
) -> None:
    """Connect and sweep. Whatever goes wrong after the first contact is written in the file."""
    known, measuring = writer.found.latest("instruments"), False
    try:
        with connect(plan.bench, simulate, writer.count, **own) as (rig, scene):
            if plan.calibration:
                plan.calibration.require_match(plan.axes.header, rig.identities)
            rig.check_reach(corners(plan.axes.angles_deg))
            if known:
                require_same_instruments(writer.path, known["identities"], rig.identities)
                if scene is None:  # a simulated table starts afresh, and has no count to lose
                    require_same_position(rig, plan, writer.path)
                writer.record("resumed", looks=writer.count)
            else:
                writer.record("instruments", identities=dict(rig.identities))
            measuring = True
            outcome = _sweep(plan, writer, rig, scene, stop, on_look)
        writer.record("ended", outcome=outcome)
    except Stopped:
        writer.record("ended", outcome="interrupted")
    except BaseException as error:
        if measuring:
            outcome = "failed" if isinstance(error, Exception) else "interrupted"
            writer.record("ended", outcome=outcome, message=str(error)[:1000])
        elif not writer.count:  # nothing in it, so let the same command be tried again
            writer.file.remove()
        raise


def _sweep(
    plan: PatternPlan,
    writer: PatternWriter,
    rig: Rig,
    scene: Scene | None,
    stop: threading.Event,
    on_look: Callable[[PatternProgress], None] | None,
) -> str:
    """The file's count alone says what comes next, so a row cannot land in another's place."""
    axes, turned_to = plan.axes, None
    while writer.count < axes.rows:
        if stop.is_set():
            return "interrupted"
        angle, beam = divmod(writer.count, len(plan.settings))
        if angle != turned_to:
            rig.move(*axes.angles_deg[angle].tolist())
            turned_to = angle
        taken = rig.measure(plan.settings[beam], axes.header.readings_per_look)
        assert taken.direction_deg is not None
        power = taken.power_watts if taken.s21 is None else to_watts(0) * squares(taken.s21)
        status = Status[taken.status.name]
        writer.append(row := PatternRow(time.time(), status, taken.direction_deg, power, taken.s21))
        if on_look:
            on_look(PatternProgress(writer.count, axes.rows, axes.names[beam], row))
        if scene:
            scene.advance()
    return "done"


def _concluded(result: PatternResult, saved: Path, on_fit: OnFit) -> PatternResult:
    """Refuse a pattern without any signal, and save the element patterns if there are any."""
    pattern = result.pattern
    if not np.any(pattern.power > 0):
        raise InstrumentError(
            f"none of the {pattern.count:,} looks in {pattern.path} gave a good reading above "
            "0 W; `beambench check` finds out why"
        )
    if not pattern.axes.probes:
        return result
    if result.response is None or result.residual_db is None:
        raise InstrumentError(
            f"no angle in {pattern.path} has enough good readings for the elements' patterns; "
            "`beambench check` finds out why"
        )
    if not saved.exists():  # else an earlier run of this same file saved it
        fitted = ElementPatterns(result.response, result.residual_db)
        text = calibration_from(pattern.path, fitted, on_fit).text
        with locked(saved), drafted(saved) as draft:
            draft.write_text(text, "utf-8")
    return replace(result, calibration=as_given(saved, pattern.path.with_name(saved.name)))
