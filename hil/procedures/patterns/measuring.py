"""Measuring a pattern: every beam at one angle after another, and then the figures."""

import os
import threading
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, Unpack

import numpy as np

from ....data import read_pattern
from ....data.pattern.layout import REFERENCE, PatternRow
from ....data.pattern.writer import write_pattern
from ....data.saving import absolute, as_given, drafted, locked
from ....drivers import InstrumentError
from ....drivers.sim import Scene
from ....estimators.calibration.element_patterns import ElementPatterns
from ...analysis.patterns.elements import OnFit, calibration_from, unobserved
from ...analysis.patterns.result import (
    PatternResult,
    analyse_pattern,
    calibration_beside,
    with_elements,
)
from ...bench.calibration_file import Calibration
from ...bench.connect import OwnInstruments, scene_for
from ...bench.file import Bench
from ...bench.locating import located, must_locate
from ...measure.book import Step
from ...measure.loop import Loop, on_bench
from ...notebook import shows_progress
from .book import SPARE_REFERENCES, PatternBook
from .plan import PatternPlan
from .probe import CROSS_DEG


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


class _PatternSteps:
    """The file's counts alone say what comes next, so a row cannot land in another's place."""

    reference_at_ends = True

    def __init__(self, plan: PatternPlan, book: PatternBook, scene: Scene | None) -> None:
        self._plan, self._book, self._scene, self._beam = plan, book, scene, 0
        # Every look is a chance for one, and `reference` says whether it is due.
        self.reference_every: int | None = int(book.writer.keeps(REFERENCE))
        self._began_at = book.count

    @property
    def done(self) -> bool:
        return self._book.has_all_looks and not self._book.dips

    def next(self) -> Step:
        angle, self._beam, cross = self._place()
        step, is_dip = self._step(angle, self._beam, cross), self._book.has_all_looks
        return replace(step, readings=self._plan.dip_readings) if is_dip else step

    def tell(self, row: PatternRow) -> PatternProgress:
        axes = self._plan.axes
        return PatternProgress(self._book.count, axes.looks, axes.names[self._beam], row)

    def reference(self) -> Step | None:
        plan, (angle, beam, cross) = self._plan, self._place()
        if self._book.has_all_looks and not self.done:
            return None  # the last one makes the file whole, so it follows the dips
        is_due = bool(plan.reference_every) and not beam and angle % plan.reference_every == 0
        if cross:  # a person is not asked to turn the probe back for it
            is_due &= plan.passes > 1 and (plan.wanted.cross_polar == "roll" or not angle)
        if not (is_due or self.done or self._book.count == self._began_at):
            return None
        return replace(self._step(*plan.reference, False), readings=plan.reference_readings)

    def _place(self) -> tuple[int, int, bool]:
        """The next look's angle and beam, and whether it is cross-polar."""
        axes, writer = self._plan.axes, self._book.writer
        if self._book.has_all_looks and self._book.dips:
            return *divmod(self._book.dips[0], len(axes.names)), False
        co = divmod(writer.count, len(axes.names))
        cross = divmod(writer.cross_count, axes.beams or 1)
        is_cross = writer.count == axes.rows if self._plan.passes > 1 else cross[0] < co[0]
        return (*cross, True) if is_cross and axes.has_cross else (*co, False)

    def _step(self, angle: int, beam: int, cross: bool) -> Step:
        azimuth, elevation = self._plan.axes.angles_deg[angle].tolist()
        pose = {"azimuth_deg": azimuth, "elevation_deg": elevation} | self._book.probe.pose(cross)
        if self._scene and self._plan.wanted.cross_polar == "prompt":
            self._scene.probe_deg = CROSS_DEG * cross
        return Step({"array": self._plan.settings[beam]}, pose, cross=cross)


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
    path = absolute(out)
    resumed, saved = resume and path.exists(), calibration_beside(path)
    # A file with no room for a range is from a version that sent a table's weights, not its states.
    as_written = not resumed or read_pattern(path, []).range is not None
    plan = PatternPlan(bench := Bench.of(bench, [path] * resume).one_end(), simulate, as_written)
    scene_for(plan.bench, simulate, **own)  # refuses a senseless simulation before any file exists
    if must_locate(bench) and (resume or not path.exists()):
        bench = located(bench, simulate, plan.axes.angles_deg, **own)
        plan = PatternPlan(bench, simulate, as_written)
    if plan.axes.probes and not path.exists() and os.path.lexists(saved):
        raise FileExistsError(f"the element patterns would go to {saved}; choose another name")

    def sweep(loop: Loop[PatternRow]) -> None:
        loop.noise_floor(plan.noise_readings)
        loop.sweep(_PatternSteps(plan, book, loop.scene), on_look)

    references = plan.references and plan.references + SPARE_REFERENCES
    with write_pattern(path, None if resumed else plan.axes, references) as writer:
        book, signalled = PatternBook(plan, writer, resumed), False
        if unfinished := not writer.found.is_whole:
            with book.noting_failure():
                _, signalled = on_bench(plan.common, book, sweep, stop, own)
        if unfinished or writer.found.outcome != "done":  # as after a kill at the last look
            outcome = "done" if read_pattern(writer.path, []).is_whole else "interrupted"
            writer.record("ended", outcome=outcome)
        writer.sync()
        result = analyse_pattern(as_given(writer.path, out), elements=False)
    if plan.axes.probes and (result.outcome == "done" or not signalled):  # Ctrl-C waits for no fit
        result = with_elements(result, on_fit or unobserved)
    if result.outcome == "done":
        result = _concluded(result, plan.bench, saved, on_fit or unobserved)
    if signalled:
        raise PatternInterrupted(result)
    return result


def _concluded(result: PatternResult, bench: Bench, saved: Path, on_fit: OnFit) -> PatternResult:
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
        before = Calibration.load(bench.locate(bench.calibration)) if bench.calibration else None
        text = calibration_from(pattern.path, fitted, result.signal, before, on_fit).text
        with locked(saved), drafted(saved) as draft:
            draft.write_text(text, "utf-8")
    return replace(result, calibration=as_given(saved, pattern.path.with_name(saved.name)))
