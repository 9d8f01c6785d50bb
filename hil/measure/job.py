"""The whole job: sweep, log, estimate, and leave the array on the best beam."""

import os
import threading
from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from ...data import Log
from ...drivers import InstrumentError
from ...drivers.process.stops import Stopped
from ...drivers.sim import Scene
from ...estimators import Estimate, beam_power, best_phases
from ...estimators.geometry import Complex
from ...sequences import Sequence
from ..analysis.commanded_beam import commanded
from ..analysis.conclusion import conclude
from ..analysis.final_check import STRONGEST_LOOK, FinalCheck, looks_to_check
from ..analysis.fitting import fit, has_signal, remembered_looks, tell
from ..analysis.one_log import analyse
from ..analysis.result import Result
from ..analysis.stored import end_with_answer, stored_answer
from ..bench.connect import OwnInstruments, connect, scene_for
from ..bench.file import Bench
from ..bench.plan import Plan
from ..notebook.progress import shows_progress
from .interrupts import stop_on_signals
from .logbook import open_logbook
from .loop import Loop, Progress
from .online import OnlineEstimator, snapshot, warm_up

FINISHED = ("done", "target met")
NO_BEAM_SET = "it was stopped before it could leave the array on the best beam"


class Interrupted(KeyboardInterrupt):
    """Ctrl-C or a termination signal, raised once the run has stopped in good order."""

    def __init__(self, result: Result) -> None:
        super().__init__()
        self.result = result


@shows_progress("Measuring")
def run(
    bench: Bench | str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    resume: bool = False,
    simulate: bool = False,
    on_look: Callable[[Progress], None] | None = None,
    stop: threading.Event | None = None,
    **own: Unpack[OwnInstruments],
) -> Result:
    """Measure into a new log, estimate, and leave the array on the best beam.

    Args:
        resume: go on with the log if there is one.
        simulate: rehearse with the bench's drivers on emulators.
        on_look: called after each look has been committed.
        stop: when set, ends the run as Ctrl-C does. The log holds only whole looks.
        own: a lab's own `array`, `meter` or `source`.
    """
    bench = Bench.of(bench)
    if bench.campaign:
        raise ValueError("this bench describes a campaign of several runs; use run_campaign")
    plan, stop = Plan(bench, simulate), stop or threading.Event()
    scene_for(bench, simulate, **own)  # refuses a senseless simulation before any log exists
    with open_logbook(plan, Path(out), resume) as book:
        if book.writer.found.outcome in FINISHED:
            log = book.read()
            if not _estimating(bench):
                return conclude(log, log.looks.status, None)
            return stored_answer(log) or analyse(log)
        if _estimating(bench):
            warm_up(bench.estimator.method)
        try:
            with (
                stop_on_signals(stop) as signals,
                connect(bench, simulate, book.count, **own) as (rig, scene),
            ):
                if plan.calibration:
                    plan.calibration.require_match(plan.header, rig.identities)
                book.begin(rig.identities, rig.direction_deg)
                result = _measure(Loop(plan, rig, scene, book, stop, on_look))
        except Stopped:  # before the first look or after the last
            book.writer.record("ended", outcome="interrupted", message=NO_BEAM_SET)
            log = book.read()
            estimable = _estimating(bench) and has_signal(log.looks)
            result = analyse(log) if estimable else conclude(log, log.looks.status, None)
    if signals:
        raise Interrupted(result)
    return result


def _measure(loop: Loop) -> Result:
    book, bench = loop.book, loop.plan.bench
    sequence = loop.plan.sequence(loop.noise_floor())
    for look in book.history:
        tell(sequence, look)
    online = OnlineEstimator(book.peek) if _estimating(bench) else None
    with online.running() if online else nullcontext():
        try:
            outcome = loop.sweep(sequence, online)
        except Stopped:
            outcome = "interrupted"
        if outcome == "interrupted":
            loop.rig._make_safe()
    finished = outcome in FINISHED
    found, facts = _command_best(loop, sequence, finished) if _estimating(bench) else (None, {})
    log, message = book.read(slice(0)), _why(outcome, loop)
    if outcome == "target met" and found and _refuted(found, log):
        outcome, message = "done", "the search reached its target, but the final check refuted it"
    facts |= {"outcome": outcome, "message": message}
    return end_with_answer(book.writer, log, book.statuses(), found, **facts)


def _command_best(
    loop: Loop, sequence: Sequence, check: bool
) -> tuple[Estimate | None, dict[str, Any]]:
    """Measure the best beam in turn with the strongest look, and leave the array on the better."""
    log, writer, bench = loop.book.read(), loop.book.writer, loop.plan.bench
    if not has_signal(looks := remembered_looks(log, log.looks)):
        if check:
            last = "last " if len(looks) < loop.book.count else ""
            raise InstrumentError(
                f"none of the {last}{len(looks)} looks gave a good reading above 0 W; "
                "`beambench check` finds out why. Correct that, and start a new log."
            )
        return None, {}
    found = fit(log, log.looks, sequence=sequence)
    writer.append_estimate(snapshot(len(log.looks), found))
    best = commanded(log, found).weights
    turns = looks_to_check(log, best) * (bench.sequence.check_looks if check else 0)
    writer.record_checks(*(loop.measure(weights, serving=is_best) for weights, is_best in turns))
    facts: dict[str, Any] = {}
    checked = FinalCheck.of(loop.book.read(slice(0)))
    if checked and checked.strongest and checked.prefers_strongest:
        best, facts["left_on"] = checked.strongest.weights, STRONGEST_LOOK
    loop.rig.apply(bench.array.realise(best))
    if loop.scene:
        facts["true_loss_db"] = _true_loss_db(loop.scene, bench, best)
    return found, facts


def _true_loss_db(scene: Scene, bench: Bench, weights: Complex) -> float:
    """Against the best beam that the array can make, which is what a bound speaks of."""
    truth = scene.covariance
    rival = best_phases(truth, bench.array.phase_steps, bench.array.active)
    best, power = beam_power(truth, np.array([rival, weights]))
    return float(10 * np.log10(best / max(power, 1e-30 * best))) if best > power else 0.0


def _refuted(found: Estimate, log: Log) -> bool:
    check = FinalCheck.of(log)
    return check is not None and check.applied_to(found, switched=False).loss_bound_db is None


def _why(outcome: str, loop: Loop) -> str:
    if loop.book.count > loop.book.writer.count:
        return (
            f"this is the run's last file; with the earlier ones it has {loop.book.count:,} looks"
        )
    target = loop.plan.target_loss_db
    if target is None or outcome not in FINISHED:
        return ""
    if outcome == "target met":
        return f"the bound on the loss fell under {target:g} dB"
    return f"the budget of looks ran out before the bound on the loss fell under {target:g} dB"


def _estimating(bench: Bench) -> bool:
    return bench.estimator.method != bench.estimator.OFF
