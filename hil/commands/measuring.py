"""`run`: one run or a campaign, or a dry run of either."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..view import Table, View
from .console import progress_bar, say, show, show_result, show_table, warn
from .flags import AsJson, BenchFile, Label, Serial, Simulate, WhichEnd, labelled_bench
from .sweeps import DryRun, Resume, Watch, live_page, look_bar, suggest_resuming, target

if TYPE_CHECKING:
    from rich.progress import Progress as Bars

    from ..analysis.result import Result
    from ..bench.file import Bench
    from ..measure.looks import Progress


def run(
    bench_file: BenchFile,
    out: Annotated[
        Path | None,
        typer.Option(help="The log, or a campaign's folder. Default: named by date and time."),
    ] = None,
    resume: Resume = False,
    end: WhichEnd = None,
    simulate: Simulate = False,
    dry_run: DryRun = False,
    watch: Watch = False,
    serial: Serial = None,
    label: Label = None,
    as_json: AsJson = False,
) -> None:
    """Measure, estimate, and leave the array on the best beam."""
    bench = labelled_bench(bench_file, serial, label, end)
    if dry_run:
        return _show_plan(bench, simulate, as_json)
    name = "campaign-%Y%m%d-%H%M%S" if bench.campaign else "run-%Y%m%d-%H%M%S.h5"
    out = target(out, resume, name)
    with live_page(out, watch):
        return (_campaign if bench.campaign else _single)(bench, out, resume, simulate, as_json)


def run_bar(bars: "Bars", unit: str = "dBm") -> Callable[["Progress"], None]:
    """An observer that draws a run's progress."""
    from ...data.units import to_dbm

    def in_words(progress: "Progress") -> str:
        look, best = progress.look, progress.estimate
        text = f"{to_dbm(look.power):.1f} {unit}" if look.power > 0 else "no power"
        if math.isfinite(look.azimuth_deg):
            text = f"az {look.azimuth_deg:+.0f} el {look.elevation_deg:+.0f} {text}"
        # After the last look the answer itself follows.
        if best and math.isfinite(best.azimuth_deg) and progress.looks != progress.total:
            text += f", best az {best.azimuth_deg:+.0f} el {best.elevation_deg:+.0f}"
        return text

    return look_bar(bars, in_words)


def _single(bench: "Bench", out: Path, resume: bool, simulate: bool, as_json: bool) -> None:
    from ..bench.raster import raster_warnings
    from ..bench.spacing import spacing_of
    from ..measure import job

    if (spacing := spacing_of(bench)).impossible:
        warn(f"Warning: {spacing.warnings[0]}", error=True)
    for warning in raster_warnings(bench):  # now, while the run can still be stopped
        warn(f"Warning: {warning}", error=True)
    try:
        with progress_bar() as bars:
            draw = run_bar(bars, bench.meter.unit_name)
            result = job.run(bench, out, resume=resume, simulate=simulate, on_look=draw)
    except job.Interrupted as interruption:
        show_result(interruption.result, as_json)
        if interruption.result.outcome == "interrupted":
            # The log may have been moved; a tracking run goes by the name of its first file.
            suggest_resuming(out if bench.sequence.kind == "track" else interruption.result.log)
        raise
    show_result(result, as_json)


def _campaign(bench: "Bench", out: Path, resume: bool, simulate: bool, as_json: bool) -> None:
    from ...data.log.manifest import SUMMARY
    from ...drivers import InstrumentError
    from ..analysis.campaign import Campaign
    from ..procedures.campaign import points, run_campaign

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
                    show_result(result, as_json)

            draw = run_bar(bars, bench.meter.unit_name)
            run_campaign(
                bench, out, resume=resume, simulate=simulate, on_look=draw, on_result=ended
            )
    except KeyboardInterrupt:
        suggest_resuming(out)
        raise
    finally:
        if results and not as_json:
            rows = [
                result.row()
                | {"log": result.log.name, "spacing_wavelengths": run.spacing.wavelengths}
                for run, result in zip(planned, results, strict=False)
            ]
            show(Campaign(out, [run.values for run in planned[: len(rows)]], rows).view())
            say(f"Summary: {out / SUMMARY}")
    if failed := sum(result.outcome == "failed" for result in results):
        raise InstrumentError(f"{failed} of {len(planned)} runs failed; --resume tries them again")


def _show_plan(bench: "Bench", simulate: bool, as_json: bool) -> None:
    from ..bench.plan import Plan
    from ..bench.spacing import spacing_of
    from ..procedures.campaign import CampaignRun, early_warnings, points
    from ..wording import duration, number

    rows, seconds, size = [], 0.0, 0
    runs = points(bench) if bench.campaign else [CampaignRun("1", {}, bench, spacing_of(bench))]
    for point in runs:
        plan, sequence = Plan(point.bench, simulate), point.bench.sequence
        seconds, size = seconds + plan.duration_s, size + plan.disk_bytes
        looks = f"{plan.looks:,}" if plan.looks else f"until stopped; each {plan.capacity:,}"
        values = ", ".join(
            f"{key} = {_as_typed(key, value)}" for key, value in point.values.items()
        )
        rows.append(
            (
                f"{point.log} {values}".strip(),
                number(point.spacing.wavelengths, ".3g"),
                sequence.kind,
                f"{looks} × {sequence.readings_per_look}",
                duration(plan.duration_s),
                f"{plan.disk_bytes / 1e6:,.2f} MB",
            )
        )
    view = View("", warnings=early_warnings(runs))
    if as_json:
        spacings = [point.spacing.wavelengths for point in runs]
        facts = {
            "runs": len(rows),
            "duration_s": seconds,
            "disk_bytes": size,
            "labels": bench.labels,
        }
        show(view, facts | {"spacing_wavelengths": spacings, "warnings": view.warnings})
    else:
        headings = "run", "spacing in wavelengths", "sequence", "looks × readings", "time", "disk"
        show_table(Table("", rows, headings))
        disk = f"{size / 1e6:,.2f} MB of disk"
        say(f"In all: about {duration(seconds)} at nominal speeds, and {disk}.")
        show(view)


def _as_typed(key: str, value: Any) -> str:
    if not isinstance(value, float):
        return str(value)
    return f"{value / 1e9:.12g} GHz" if key.endswith("frequency_hz") else f"{value:.12g}"
