"""`pattern`: beams against angle and frequency, judged against limits; and `calibrate-range`."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..view import View
from .calibrating import how_to_use
from .console import progress_bar, say, show
from .flags import (
    AsJson,
    BenchFile,
    Label,
    Serial,
    Simulate,
    WhichEnd,
    labelled_bench,
    parse_carrier,
    parse_numbers,
)
from .statuses import LIMITS_BROKEN
from .sweeps import DryRun, Resume, Watch, live_page, look_bar, suggest_resuming, target

if TYPE_CHECKING:
    from rich.progress import Progress as Bars

    from ..analysis.patterns.result import PatternResult
    from ..bench.file import Bench
    from ..procedures.patterns.measuring import PatternProgress


def pattern(
    bench_file: BenchFile,
    out: Annotated[
        Path | None, typer.Option(help="The pattern file. Default: named by date and time.")
    ] = None,
    elements: Annotated[
        bool,
        typer.Option(
            "--elements", help="Also measure each element's pattern, and save it as a calibration."
        ),
    ] = False,
    resume: Resume = False,
    end: WhichEnd = None,
    simulate: Simulate = False,
    dry_run: DryRun = False,
    watch: Watch = False,
    serial: Serial = None,
    label: Label = None,
    as_json: AsJson = False,
) -> None:
    """Measure beams against angle on a positioner. Exits with 3 if one breaks a limit."""
    bench = labelled_bench(bench_file, serial, label, end)
    if elements and bench.pattern:
        bench = bench.changed({"pattern.element_patterns": True})
    if dry_run:
        return _show_plan(bench, simulate, as_json)
    out = target(out, resume, "pattern-%Y%m%d-%H%M%S.h5")
    with live_page(out, watch):
        return _measure(bench, bench_file, out, resume, simulate, as_json)


def calibrate_range(
    bench_file: BenchFile,
    gain: Annotated[
        str,
        typer.Option(
            metavar="TABLE",
            help="The reference antenna's gain against frequency, or a number of dBi.",
        ),
    ],
    out: Annotated[Path, typer.Option(help="The file to write.")] = Path("range.json"),
    frequency: Annotated[
        list[str] | None,
        typer.Option(
            metavar="F",
            help="Measure here, as in 28GHz, and not at the bench's frequency; repeat it for "
            "several. A network analyser measures its whole sweep.",
        ),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
    end: WhichEnd = None,
    simulate: Simulate = False,
    serial: Serial = None,
    label: Label = None,
    as_json: AsJson = False,
) -> None:
    """Measure a reference antenna in the array's place, so that patterns give gain and EIRP."""
    from ...data.saving import drafted, locked
    from ..procedures.patterns import ranging

    bench, numbers = labelled_bench(bench_file, serial, label, end), parse_numbers(gain)
    if out.exists() and not force:
        raise FileExistsError(f"{out} exists; choose another name with --out, or give --force")
    hertz = [parse_carrier(text) for text in frequency or ()]
    with locked(out), drafted(out, force) as draft:
        gain_dbi = numbers[0] if len(numbers) == 1 else gain
        found = ranging.calibrate_range(bench, gain_dbi, frequencies_hz=hertz, simulate=simulate)
        draft.write_text(json.dumps(found.summary(), indent=1) + "\n", "utf-8")
    show(found.view().plus(("File", str(out))), found.summary() if as_json else None)
    if not as_json:
        say(f"Put the array back, and name {out} as the calibration under [pattern.range].")


def show_stored(path: Path, as_json: bool) -> bool:
    """What `pattern` showed when it had measured this file. Returns whether it broke a limit."""
    from ..analysis.patterns.result import analyse_pattern

    facts = (result := analyse_pattern(path)).summary()
    show(result.view(), facts | {"beams": facts["beam_figures"]} if as_json else None)
    return result.passed is False


def _measure(
    bench: "Bench", bench_file: Path, out: Path, resume: bool, simulate: bool, as_json: bool
) -> None:
    from ..procedures.patterns.measuring import PatternInterrupted, measure_pattern

    # A bar would draw over the prompts to turn the table by hand.
    by_hand = bench.positioner and bench.positioner.driver == "manual"
    prompts = not simulate and (
        by_hand or (bench.pattern and bench.pattern.cross_polar == "prompt")
    )
    try:
        with progress_bar(shown=not prompts) as bars:
            result = measure_pattern(
                bench,
                out,
                resume=resume,
                simulate=simulate,
                on_look=look_bar(bars, _in_words),
                on_fit=_fit_bar(bars),
            )
    except PatternInterrupted as interruption:
        _show(interruption.result, bench_file, as_json)
        if interruption.result.outcome == "interrupted":
            suggest_resuming(out)
        raise
    _show(result, bench_file, as_json)
    if result.passed is False:
        raise typer.Exit(LIMITS_BROKEN)


def _in_words(progress: "PatternProgress") -> str:
    azimuth, elevation = progress.row.direction_deg
    beam = f"beam {progress.beam}" if progress.beam[:1].isdecimal() else progress.beam
    return f"az {azimuth:+z.1f} el {elevation:+z.1f}, {beam}"


def _fit_bar(bars: "Bars") -> Callable[[float], None]:
    """An observer that draws the progress of the elements' fit, in per cent."""
    task = bars.add_task("Fitting", start=False, total=100, visible=False, detail="%")

    def draw(share: float) -> None:
        if not bars.tasks[task].started:  # a file or a pipe gets no bar until the end
            say("Fitting the elements' patterns.", error=True)
            bars.start_task(task)
        bars.update(task, completed=100 * share, visible=True)

    return draw


def _show(result: "PatternResult", bench_file: Path, as_json: bool) -> None:
    show(result.view(), result.summary() if as_json else None)
    if result.calibration and not as_json:
        say(how_to_use(result.calibration, bench_file))


def _show_plan(bench: "Bench", simulate: bool, as_json: bool) -> None:
    from ..procedures.patterns.plan import PatternPlan
    from ..wording import counted, duration, extent

    axes = (plan := PatternPlan(bench.one_end(), simulate)).axes
    angles, _, frequencies = axes.shape
    probes = f" and {axes.probes:,} looks for the elements' patterns" if axes.probes else ""
    fitting = f", of which the fit takes {duration(plan.fitting_s)}" if axes.probes else ""
    again = ", and the dips are read again at the end" * plan.rereads_dips
    lines = {
        "Angles": f"{angles:,}, within the positioner's limits: {extent(axes.angles_deg)}",
        "At each": f"{counted(axes.beams, 'beam')}{probes}",
        "Looks": f"{axes.looks:,}, each at {counted(frequencies, 'frequency', 'frequencies')}",
        "Drift": counted(plan.references, "reference look") + again,
        "Time": f"about {duration(plan.duration_s)} at nominal speeds{fitting}",
        "Disk": f"{axes.disk_bytes / 1e6:,.2f} MB",
    }
    facts = {"angles": angles, "beams": axes.beams, "probes": axes.probes}
    facts |= {"frequencies": frequencies, "rows": axes.rows, "disk_bytes": axes.disk_bytes}
    times = {"duration_s": plan.duration_s, "fitting_s": plan.fitting_s, "labels": bench.labels}
    show(
        View("", list(lines.items()), warnings=plan.beams.warnings),
        facts | times if as_json else None,
    )
