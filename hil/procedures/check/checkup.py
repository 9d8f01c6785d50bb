"""Tries a bench and reports all that is wrong with it."""

import logging
import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain
from logging.handlers import BufferingHandler
from typing import Any, Literal, Unpack

import numpy as np

from ....data.saving import expanded
from ....drivers import InstrumentError, Rig
from ....drivers.errors import NoSourceError
from ....drivers.recording import recording
from ...bench.connect import OwnInstruments, connect
from ...bench.ends import end_of, held_setting
from ...bench.file import Bench
from ...bench.locating import located_by
from ...bench.plan import Plan
from ...bench.raster import raster_warnings
from ...bench.spacing import Spacing, spacing_of
from ...bench.timing import Speeds, run_time_s
from ...notebook import shows_progress
from ...view import Shown, Table, View
from ...wording import duration
from ..campaign import points
from .finding import Finding
from .probe import OverloadError, Probe
from .radio import radio_findings
from .turning import with_positioner
from .verdicts import signal_findings

MOST_WARNINGS_SHOWN = 5  # of each kind, so that a bad link does not bury the other findings
TRIED_PAIRS = 24  # the far beam of the strongest is then nearly always above a random one's mean
RECONNECT = (
    "Check its power, cable and address, and that no other program holds it; --debug shows the "
    "traffic."
)


@dataclass(frozen=True, repr=False)
class Checkup(Shown):
    """All that `check_bench` found."""

    findings: tuple[Finding, ...]
    """In the order in which they were made."""

    def view(self) -> View:
        """What a person is shown of it."""
        rows = [(f.level, f.topic, f"{f.text}\n{f.advice}".strip()) for f in self.findings]
        verdict = "ready for a run" if self.usable else "not ready for a run"
        return View(verdict, tables=[Table("", rows)])

    def summary(self) -> dict[str, Any]:
        """Plain values, fit for JSON."""
        return {"usable": self.usable, "findings": [each._asdict() for each in self.findings]}

    @property
    def usable(self) -> bool:
        """Whether no finding is a problem."""
        return all(finding.level != "problem" for finding in self.findings)


@shows_progress("Checking the bench")
def check_bench(
    bench: Bench | str | os.PathLike[str],
    *,
    simulate: bool = False,
    record: str | os.PathLike[str] | None = None,
    **own: Unpack[OwnInstruments],
) -> Checkup:
    """Try every instrument, with the RF on. A fault is a finding, not an exception.

    Args:
        simulate: rehearse with the bench's drivers on emulators.
        record: a new file for the versions, the findings and every byte exchanged, with addresses
            and serial numbers masked. `beambench.drivers.recording.replay` makes a test of it.
        own: a lab's own `array`, `meter`, `source` or `positioner`.
    """
    bench = Bench.of(bench).both_ends
    if record is None:
        return Checkup(tuple(_findings(bench, simulate, own)))
    if (path := expanded(record)).exists():
        raise FileExistsError(f"{record} exists and is left alone; name another file")
    findings: list[Finding] = []
    with path.open("x", encoding="ascii") as file, recording() as traffic:
        try:
            findings += _findings(bench, simulate, own)
        finally:  # a crash or a Ctrl-C is when it is needed most
            found = [finding._asdict() for finding in findings]
            file.write(traffic.text(simulated=simulate, findings=found))
    return Checkup(tuple(findings))


def _findings(bench: Bench, simulate: bool, own: OwnInstruments) -> Iterator[Finding]:
    runs, plans = [point.bench for point in points(bench)] if bench.campaign else [bench], []
    try:
        plans = [Plan(each, simulate) for each in runs]
    except (ValueError, OSError) as error:
        yield Finding("files", "problem", str(error), "Correct the file, or the key that names it.")
        # The rest can still be checked.
        runs[0] = runs[0].changed({f"{role}.state_table": None for role in runs[0].arrays})
    for written in _each_end(bench):
        ends = [end for each in runs for end in _each_end(each) if end.role == written.role]
        yield from _of_end(written, _spacing([spacing_of(end, written) for end in ends]))
    for warning in dict.fromkeys(text for each in runs for text in raster_warnings(each)):
        yield Finding("raster", "warning", warning)
    probes: list[Probe] = []
    with _driver_warnings() as records:
        try:
            with connect(runs[0], simulate, **own) as (rig, scene):
                yield from (Finding(role, "ok", text) for role, text in rig.identities.items())
                probes += [Probe(end, rig) for end in _each_end(located_by(rig, runs[0], simulate))]
                for probe in probes:
                    _hold_other_end(probe, probes, simulate)
                    own_findings = _instruments(probe, simulate, bool(plans), probe is probes[0])
                    yield from _of_end(probe.bench, own_findings)
                yield from _error_queues(rig)
        except NoSourceError as error:
            text, _, advice = str(error).partition(". ")
            yield Finding("tone", "problem", f"{text}.", f"{advice}.")
        except InstrumentError as error:
            yield from (
                Finding("link", "problem", line, RECONNECT) for line in str(error).splitlines()
            )
    yield from _warnings_as_findings(records, probes)
    if plans:
        yield _time(plans, probes[0].timings if probes and not scene else [])


def _each_end(bench: Bench) -> list[Bench]:
    """First the one that any positioner carries."""
    first = bench.one_end()
    return [first, first.held] if first.held else [first]


def _of_end(end: Bench, findings: Iterable[Finding]) -> Iterator[Finding]:
    """The transmitting end's findings say so, in their topics and in the keys that they name."""
    for each in findings:
        if end.role != "array":
            advice = re.sub(r"(?<![\w.])array\.(?=\w)", f"{end.role}.", each.advice)
            each = each._replace(topic=f"transmit {each.topic}", advice=advice)
        yield each


def _hold_other_end(probe: Probe, probes: list[Probe], simulate: bool) -> None:
    """On its `hold`, or else on the strongest of some random pairs, since any one may be a null."""
    for other in (each for each in probes if each is not probe):
        if other.bench.array.hold is not None:
            probe.rig.hold(other.bench.role, held_setting(other.bench, simulate))
            continue
        pairs = [
            {each.bench.role: each.setting(each.random_beams(1)[0]) for each in probes}
            for _ in range(TRIED_PAIRS)
        ]
        power = np.nan_to_num([probe.rig.measure(pair, 2).power_watts for pair in pairs])
        probe.rig.hold(other.bench.role, pairs[power.argmax()][other.bench.role])


def _spacing(spacings: list[Spacing]) -> Iterator[Finding]:
    """The narrowest and the widest spacing among the runs."""
    ordered = sorted(spacings, key=lambda spacing: spacing.wavelengths or 0)
    for spacing in dict.fromkeys([ordered[0], ordered[-1]]):
        if not spacing.question:
            yield Finding("spacing", "ok", spacing.text)
        else:
            level: Literal["problem", "warning"] = "problem" if spacing.impossible else "warning"
            yield Finding("spacing", level, spacing.text, spacing.question)


def _warnings_as_findings(
    records: list[logging.LogRecord], probes: list[Probe]
) -> Iterator[Finding]:
    """Recovery hides these from a run, but each costs time and may be the start of worse."""
    topics = {record.getMessage(): getattr(record, "topic", "") for record in records}
    shown: Counter[str] = Counter()
    for message, topic in topics.items():
        shown[topic] += 1
        if shown[topic] > MOST_WARNINGS_SHOWN:
            continue
        if topic == "error queue":
            advice = "The errors are cleared now. If they return, see the instrument's manual."
            yield Finding("error queue", "warning", message, advice)
        elif topic in ("recovery", "unreadable"):
            yield Finding("link", "warning", message, "Check the cable, or raise its timeout_s.")
        elif topic not in ("overload", "no signal"):  # those have findings of their own
            yield Finding("set-up", "warning", message, "Check that this suits your bench.")
    if unreadable := sum(probe.unreadable for probe in probes):
        looks = sum(len(probe.timings) for probe in probes)
        text = f"{unreadable} of {looks} looks could not be read."
        yield Finding("link", "warning", text, "Check the meter's cable, range and trigger.")


def _instruments(probe: Probe, simulate: bool, has_files: bool, first: bool) -> Iterator[Finding]:
    """Of one end. The meter and any positioner are tried only with the `first`."""
    calibration = None
    if has_files and probe.bench.calibration:
        try:
            end = end_of(probe.bench, simulate)  # at the frequency that was found
            calibration = end.calibration
            assert calibration is not None
            calibration.require_match(end.header, {"array": probe.rig.identities[probe.bench.role]})
        except ValueError as error:
            advice = "To run without a calibration, remove that key from the bench file."
            yield Finding("calibration", "problem", str(error), advice)
        else:
            yield Finding(
                "calibration", "ok", f"It was made {calibration.created}, and fits this bench."
            )
    try:
        signal = signal_findings(probe, calibration)
        yield from with_positioner(probe, chain(radio_findings(probe), signal)) if first else signal
    except OverloadError:
        yield Finding(
            "overload",
            "problem",
            "The meter is overloaded on some beams, so nothing else about the signal was judged.",
            "Lower the source level or add attenuation, by 10 dB to begin with, and check again.",
        )


def _error_queues(rig: Rig) -> Iterator[Finding]:
    errors = rig.errors()
    for entry in errors:
        advice = (
            "The instrument refused a command. Look up the error in its manual, and check its "
            "table in the bench file."
        )
        yield Finding("error queue", "problem", entry, advice)
    if not errors:
        yield Finding("error queue", "ok", "No instrument reports an error.")


def _time(plans: list[Plan], timings: list[tuple[int, float]]) -> Finding:
    """From the timings of real looks, if there are any."""
    speeds, basis = None, "at nominal speeds"
    if len(counts := sorted({count for count, _ in timings})) > 1:
        typical = [np.median([s for count, s in timings if count == each]) for each in counts]
        reading_s, beam_s = np.polyfit(counts, typical, 1).clip(0)
        speeds = Speeds(beam_s, reading_s)
        basis = (
            f"at the measured {1e3 * reading_s:.1f} ms a reading and {1e3 * beam_s:.1f} ms a beam"
        )
    looks = [plan.looks or plan.capacity for plan in plans]
    seconds = sum(run_time_s(plan.bench, n, speeds) for plan, n in zip(plans, looks, strict=True))
    text = f"{sum(looks):,} looks will take about {duration(seconds)}, {basis}."
    return Finding("run time", "ok", text)


@contextmanager
def _driver_warnings() -> Iterator[list[logging.LogRecord]]:
    logger, handler = logging.getLogger("beambench.drivers"), BufferingHandler(100_000)
    handler.setLevel(logging.WARNING)
    logger.addHandler(handler)
    try:
        yield handler.buffer
    finally:
        logger.removeHandler(handler)
