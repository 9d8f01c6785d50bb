"""`run`: one run or a campaign, for real or on paper."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from .console import AsJson, BenchFile, Simulate, progress_bar, say, show_table

if TYPE_CHECKING:
    from rich.progress import Progress as Bars

    from ..bench import Bench
    from ..loop import Progress
    from ..result import Result

REDRAW_S = 0.05


def run(
    bench_file: BenchFile,
    out: Annotated[
        Path | None,
        typer.Option(help="The log, or a campaign's folder. Default: named by date and time."),
    ] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Go on with what is in --out.")] = False,
    simulate: Simulate = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Print the plan, time and disk; touch nothing.")
    ] = False,
    watch: Annotated[bool, typer.Option("--watch", help="Serve a live page.")] = False,
    as_json: AsJson = False,
) -> None:
    """Measure, estimate, and leave the array on the best beam."""
    from ..bench import Bench

    bench = Bench.load(bench_file)
    if dry_run:
        return _show_plan(bench)
    if out is None and resume:
        raise ValueError("--resume needs --out, to know which log to go on with")
    out = out or Path(
        time.strftime("campaign-%Y%m%d-%H%M%S" if bench.campaign else "run-%Y%m%d-%H%M%S.h5")
    )
    with ExitStack() as stack:
        if watch:
            from ..report import watching

            say(f"Live page: {stack.enter_context(watching(out))}", error=True)
        return (_campaign if bench.campaign else _single)(bench, out, resume, simulate, as_json)


def look_bar(bars: "Bars", title: str) -> Callable[["Progress"], None]:
    """An observer that draws a run's progress."""
    from ..units import to_dbm
    from ..wording import number

    task, drawn_at = bars.add_task(title, total=None, detail=""), 0.0

    def draw(progress: "Progress") -> None:
        nonlocal drawn_at
        if time.monotonic() - drawn_at < REDRAW_S and progress.looks != progress.total:
            return
        drawn_at, look, best = time.monotonic(), progress.look, progress.estimate
        where = "az {} el {}".format(
            *(number(angle, "+.0f") for angle in (look.azimuth_deg, look.elevation_deg))
        )
        detail = f"{where} {number(float(to_dbm(look.power)))} dBm"
        if best:
            detail += f", best az {best.azimuth_deg:+.0f} el {best.elevation_deg:+.0f}"
        if progress.looks < bars.tasks[task].completed:  # a campaign's next run
            bars.reset(task)
        bars.update(task, completed=progress.looks, total=progress.total, detail=detail)

    return draw


def _single(bench: "Bench", out: Path, resume: bool, simulate: bool, as_json: bool) -> None:
    from .. import job
    from .results import print_json, show_result

    show = print_json if as_json else show_result
    try:
        with progress_bar() as bars:
            draw = look_bar(bars, "Looks")
            result = job.run(bench, out, resume=resume, simulate=simulate, on_look=draw)
    except job.Interrupted as interruption:
        show(interruption.result)
        say("Add --resume to go on from here.", error=True)
        raise
    show(result)


def _campaign(bench: "Bench", out: Path, resume: bool, simulate: bool, as_json: bool) -> None:
    from ...drivers import InstrumentError
    from ..campaign import SUMMARY, points, run_campaign
    from .results import print_json, show_results

    planned, results = points(bench), []
    try:
        with progress_bar() as bars:
            overall = bars.add_task("Runs", total=len(planned), detail="")

            def ended(result: "Result") -> None:
                results.append(result)
                bars.update(overall, advance=1, detail=f"{result.log.name} {result.outcome}")
                if result.outcome == "failed":
                    say(f"{result.log} failed: {result.message}", "red", error=True)
                if as_json:
                    print_json(result)

            draw = look_bar(bars, "Looks")
            run_campaign(
                bench, out, resume=resume, simulate=simulate, on_look=draw, on_result=ended
            )
    finally:
        if results and not as_json:
            show_results(results, [point.values for point in planned])
            say(f"Summary: {out / SUMMARY}")
    if failed := sum(result.outcome == "failed" for result in results):
        raise InstrumentError(f"{failed} of {len(planned)} runs failed; --resume tries them again")


def _show_plan(bench: "Bench") -> None:
    from ..campaign import Point, points
    from ..plan import Plan
    from ..wording import duration

    rows, seconds, size = [], 0.0, 0
    for point in points(bench) if bench.campaign else [Point("", {}, bench)]:
        plan, sequence = Plan(point.bench), point.bench.sequence
        seconds, size = seconds + plan.duration_s, size + plan.disk_bytes
        looks = f"{plan.looks:,}" if plan.looks else f"until stopped; each {plan.capacity:,}"
        values = ", ".join(f"{key} = {value}" for key, value in point.values.items())
        rows.append(
            (
                f"{point.log} {values}".strip() or "1",
                sequence.kind,
                f"{looks} × {sequence.readings_per_look}",
                duration(plan.duration_s),
                f"{plan.disk_bytes / 1e6:,.2f} MB",
            )
        )
    show_table(("run", "sequence", "looks × readings", "time", "disk"), rows)
    say(f"In all: about {duration(seconds)} at nominal speeds, and {size / 1e6:,.2f} MB of disk.")
