"""The whole job: sweep, log, estimate, and leave the array on the best beam."""

import os
import threading
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Any, Unpack

from ...data import Log, Look
from ...data.log.journal import FINISHED, STRONGEST_LOOK
from ...data.saving import absolute
from ...drivers import InstrumentError
from ...drivers.sim import Scene
from ...drivers.sim.ideal import SimArray
from ...drivers.sim.pairs import true_loss_db
from ...estimators import Estimate
from ...sequences import Sequence
from ...sequences.explorer import Explorer
from ..analysis.commanded_beam import commanded
from ..analysis.conclusion import conclude
from ..analysis.final_check import FinalCheck, looks_to_check
from ..analysis.fitting import fit, has_signal, remembered_looks, tell
from ..analysis.one_log import analyse
from ..analysis.result import Result
from ..analysis.stored import end_with_answer, stored_answer
from ..bench.connect import OwnInstruments, scene_for
from ..bench.ends import held_setting
from ..bench.file import Bench
from ..bench.locating import located, must_locate
from ..bench.plan import Plan
from ..notebook import shows_progress
from .book import Step
from .logbook import Logbook, open_logbook
from .looks import Progress, SequenceSteps
from .loop import Loop, on_bench
from .online import OnlineEstimator, snapshot, warm_up
from .own import OwnSequence, with_own_sequence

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
    sequence: Sequence | None = None,
    resume: bool = False,
    simulate: bool = False,
    on_look: Callable[[Progress], None] | None = None,
    stop: threading.Event | None = None,
    **own: Unpack[OwnInstruments],
) -> Result:
    """Measure into a new log, estimate, and leave the array on the best beam.

    Args:
        sequence: your own, which then chooses the looks in place of `sequence.kind`.
        resume: go on with the log if there is one.
        simulate: rehearse with the bench's drivers on emulators.
        on_look: called after each look has been committed.
        stop: when set, ends the run as Ctrl-C does. The log holds only whole looks.
        own: a lab's own `array`, `transmit_array`, `meter` or `source`.
    """
    bench = Bench.of(bench, [absolute(out)] * resume)
    if bench.campaign:
        raise ValueError("this bench describes a campaign of several runs; use run_campaign")
    if bench.sequence.end != "both":
        bench = bench.one_end()
    if sequence is not None:
        bench = with_own_sequence(bench, sequence)
    elif bench.sequence.kind == "own":
        raise ValueError('sequence.kind = "own" needs Python: run(bench, out, sequence=...)')
    plan = Plan(bench, simulate)
    scene_for(bench, simulate, **own)  # refuses a senseless simulation before any log exists
    if must_locate(bench) and (resume or not absolute(out).exists()):
        plan = Plan(bench := located(bench, simulate, **own), simulate)
    with open_logbook(plan, Path(out), resume) as book:
        if book.writer.found.outcome in FINISHED:
            return _answer_in(book.read(), bench)
        if bench.sequence.kind in ("adaptive", "track") or isinstance(sequence, Explorer):
            warm_up()  # before the RF goes on
        work = partial(_measure, book=book, own=sequence, on_look=on_look)
        result, signalled = on_bench(plan, book, work, stop, own)
        if result is None:
            book.writer.record("ended", outcome="interrupted", message=NO_BEAM_SET)
            result = _answer_in(book.read(), bench)
    if signalled:
        raise Interrupted(result)
    return result


def _answer_in(log: Log, bench: Bench) -> Result:
    """Of a run that measures nothing more."""
    if _estimating(bench) and has_signal(remembered_looks(log, log.looks)):
        return stored_answer(log) or analyse(log)
    return conclude(log, log.looks.status, None)


def _measure(
    loop: Loop[Look],
    book: Logbook,
    own: Sequence | None,
    on_look: Callable[[Progress], None] | None,
) -> Result:
    plan, bench = loop.plan, loop.plan.bench
    noise = loop.noise_floor(bench.estimator.noise_readings) or bench.estimator.noise_watts
    sequence = (
        _caught_up(plan, book, noise) if own is None else OwnSequence(own, book, plan.realise)
    )
    online = OnlineEstimator(book.peek) if _estimating(bench) else None
    with online.running() if online else nullcontext():
        finished = loop.sweep(SequenceSteps(plan, book, sequence, online), on_look)
    outcome = "done" if finished else "interrupted"
    if finished and sequence.done and plan.target_loss_db is not None:
        outcome = "target met"
    found, facts = (
        _command_best(loop, book, sequence, finished) if _estimating(bench) else (None, {})
    )
    log, message = book.read(slice(0)), _why(outcome, plan, book, sequence)
    if outcome == "target met" and found and _refuted(found, log):
        outcome, message = "done", "the search reached its target, but the final check refuted it"
    facts |= {"outcome": outcome, "message": message}
    return end_with_answer(book.writer, log, book.statuses(), found, **facts)


def _caught_up(plan: Plan, book: Logbook, noise: float | None) -> Sequence:
    """The bench file's sequence, where the log has got to."""
    sequence = plan.sequence(noise)
    for look in book.history:
        tell(sequence, look)
    return sequence


def _command_best(
    loop: Loop[Look], book: Logbook, sequence: Sequence, check: bool
) -> tuple[Estimate | None, dict[str, Any]]:
    """Measure the best beam in turn with the strongest look, and leave the array on the better."""
    log, writer, bench = book.read(), book.writer, loop.plan.bench
    if not has_signal(looks := remembered_looks(log, log.looks)):
        if check:
            last = "last " if len(looks) < book.count else ""
            raise InstrumentError(
                f"none of the {last}{len(looks)} looks gave a good reading above 0 W; "
                "`beambench check` finds out why. Correct that, and start a new log."
            )
        return None, {}
    found = fit(log, log.looks, sequence=sequence)
    writer.append_estimate(snapshot(len(log.looks), found))
    ends = zip(log.ends, (found, found.transmit), strict=False)
    best = tuple(commanded(end, each).beam for end, each in ends if each)
    turns = looks_to_check(log, best) * (bench.sequence.check_looks if check else 0)
    steps = (Step(loop.plan.settings(*each), serving=is_best) for each, is_best in turns)
    writer.record_checks(*(book.row(step, loop.measure(step)) for step in steps))
    facts: dict[str, Any] = {}
    checked = FinalCheck.of(book.read(slice(0)))
    if checked and checked.strongest and checked.prefers_strongest:
        best, facts["left_on"] = turns[0][0], STRONGEST_LOOK
    loop.rig.apply((final := Step(loop.plan.settings(*best))).for_rig)
    if loop.scene:
        facts["true_loss_db"] = _true_loss_db(loop, loop.scene, final)
    return found, facts


def _true_loss_db(loop: Loop[Look], scene: Scene, last: Step) -> float:
    bench = loop.plan.bench
    tables = bench.both_ends.arrays
    arrays = [SimArray(table, scene.seen_by(role)) for role, table in tables.items()]
    if len(tables) == 1 and not bench.array.beams:
        return arrays[0].true_loss_db(last.settings["array"])
    settings, choices = dict(last.settings), dict(loop.rig.beams)
    if held := bench.held:
        choices[held.role] = [held_setting(held, loop.plan.simulate)]
        settings = {bench.role: settings["array"], held.role: choices[held.role][0]}
    made = [settings[role] for role in tables]
    return true_loss_db(scene.channel, arrays, made, [choices[role] for role in tables])


def _refuted(found: Estimate, log: Log) -> bool:
    check = FinalCheck.of(log)
    return check is not None and check.applied_to(found, switched=False).loss_bound_db is None


def _why(outcome: str, plan: Plan, book: Logbook, sequence: Sequence) -> str:
    if book.count > book.writer.count:
        return f"this is the run's last file; with the earlier ones it has {book.count:,} looks"
    if plan.header.kind == "own" and outcome == "done" and not sequence.done:
        return f"your own sequence was stopped at sequence.looks = {plan.looks:,}"
    target = plan.target_loss_db
    if target is None or outcome not in FINISHED:
        return ""
    if outcome == "target met":
        return f"the bound on the loss fell under {target:g} dB"
    return f"the budget of looks ran out before the bound on the loss fell under {target:g} dB"


def _estimating(bench: Bench) -> bool:
    return bench.estimator.method != bench.estimator.OFF
