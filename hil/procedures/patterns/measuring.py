"""Measuring a pattern: every beam at one angle after another, and then the figures."""

import os
import threading
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, Unpack

import numpy as np

from ....data.pattern.layout import PatternRow
from ....data.pattern.writer import write_pattern
from ....data.saving import absolute, as_given, drafted, locked
from ....drivers import InstrumentError
from ....estimators.calibration.element_patterns import ElementPatterns
from ...analysis.patterns.elements import OnFit, calibration_from, unobserved
from ...analysis.patterns.result import PatternResult, analyse_pattern, with_elements
from ...bench.connect import OwnInstruments, scene_for
from ...bench.file import Bench
from ...bench.locating import located, must_locate
from ...measure.book import Step
from ...measure.loop import Loop, on_bench
from ...notebook import shows_progress
from .book import PatternBook
from .plan import PatternPlan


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
    """The file's count alone says what comes next, so a row cannot land in another's place."""

    reference_at_ends = True

    def __init__(self, plan: PatternPlan, book: PatternBook) -> None:
        self._plan, self._book, self._beams = plan, book, len(plan.settings)
        every = plan.wanted.reference_every if book.writer.keeps_references else None
        self.reference_every = every and every * self._beams

    @property
    def done(self) -> bool:
        return self._book.count == self._plan.axes.rows

    def next(self) -> Step:
        return self._step(*divmod(self._book.count, self._beams))

    def tell(self, row: PatternRow) -> PatternProgress:
        axes, count = self._plan.axes, self._book.count
        return PatternProgress(count, axes.rows, axes.names[(count - 1) % self._beams], row)

    def reference(self) -> Step:
        return self._step(self._plan.reference_angle, 0)

    def _step(self, angle: int, beam: int) -> Step:
        azimuth, elevation = self._plan.axes.angles_deg[angle].tolist()
        pose = {"azimuth_deg": azimuth, "elevation_deg": elevation}
        return Step({"array": self._plan.settings[beam]}, pose)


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
    plan = PatternPlan(bench := Bench.of(bench, [path] * resume), simulate)
    scene_for(plan.bench, simulate, **own)  # refuses a senseless simulation before any file exists
    if must_locate(bench) and (resume or not path.exists()):
        plan = PatternPlan(located(bench, simulate, plan.axes.angles_deg, **own), simulate)
    resumed, saved = resume and path.exists(), path.with_name(f"{path.stem}-calibration.json")
    if plan.axes.probes and not path.exists() and os.path.lexists(saved):
        raise FileExistsError(f"the element patterns would go to {saved}; choose another name")

    def sweep(loop: Loop[PatternRow]) -> None:
        loop.noise_floor(plan.noise_readings)
        loop.sweep(_PatternSteps(plan, book), on_look)

    with write_pattern(path, None if resumed else plan.axes, plan.references) as writer:
        book, signalled = PatternBook(plan, writer, resumed), False
        if unfinished := writer.count < plan.axes.rows:
            with book.noting_failure():
                _, signalled = on_bench(plan.common, book, sweep, stop, own)
        if unfinished or writer.found.outcome != "done":  # as after a kill at the last look
            outcome = "done" if writer.count == plan.axes.rows else "interrupted"
            writer.record("ended", outcome=outcome)
        writer.sync()
        result = analyse_pattern(as_given(writer.path, out), elements=False)
    if plan.axes.probes and (result.outcome == "done" or not signalled):  # Ctrl-C waits for no fit
        result = with_elements(result, on_fit or unobserved)
    if result.outcome == "done":
        result = _concluded(result, saved, on_fit or unobserved)
    if signalled:
        raise PatternInterrupted(result)
    return result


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
