"""`check`: is this bench fit for a run?"""

from pathlib import Path
from typing import Annotated

import typer

from .console import say, show
from .flags import AsJson, BenchFile, Label, Serial, Simulate, labelled_bench


def check(
    bench_file: BenchFile,
    simulate: Simulate = False,
    record: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Save the findings and all traffic, for a bug report."),
    ] = None,
    serial: Serial = None,
    label: Label = None,
    as_json: AsJson = False,
) -> None:
    """Test the bench, and say what is wrong and what to do."""
    from ...drivers import InstrumentError
    from ..procedures.check.checkup import check_bench

    bench = labelled_bench(bench_file, serial, label)
    turning = ", and 200 more for each axis of the positioner, WHICH WILL TURN"
    more = turning if bench.positioner else ""
    say(f"Checking; this takes about {300 * len(bench.arrays)} readings{more}.", "dim", error=True)
    checkup = check_bench(bench, simulate=simulate, record=record)
    facts = {"bench": str(bench_file), "labels": bench.labels} | checkup.summary()
    show(checkup.view(), facts if as_json else None)
    if record:
        masked = "with addresses and serial numbers masked"
        say(f"Wrote {record}, {masked}. Read it before you send it.", error=as_json)
    if not checkup.usable:
        topics = dict.fromkeys(each.topic for each in checkup.findings if each.level == "problem")
        raise InstrumentError(f"not ready for a run; see above under {', '.join(topics)}")
    say("The bench is ready for a run.", error=as_json)
