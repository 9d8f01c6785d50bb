"""`calibrate`: the array as it really is, measured now or learnt from earlier sweeps."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .console import progress_bar, say, show
from .flags import (
    AsJson,
    Label,
    Serial,
    Simulate,
    WhichEnd,
    labelled_bench,
    parse_carrier,
    parse_directions,
    parse_labels,
)
from .measuring import run_bar
from .statuses import LIMITS_BROKEN
from .sweeps import suggest_resuming

if TYPE_CHECKING:
    from ..bench.calibration_file import Calibration
    from ..bench.file import Bench


def calibrate(
    files: Annotated[
        list[str] | None,
        typer.Argument(metavar="BENCH", help="The bench file. It is optional with --from."),
    ] = None,
    azimuth: Annotated[float, typer.Option(help="The source's azimuth in degrees.")] = 0.0,
    elevation: Annotated[float, typer.Option(help="The source's elevation in degrees.")] = 0.0,
    also: Annotated[
        list[str] | None,
        typer.Option(
            metavar="AZ,EL",
            help="A further direction of the source, to test the phase sign and the wiring. May "
            "be repeated.",
        ),
    ] = None,
    frequency: Annotated[
        list[str] | None,
        typer.Option(
            metavar="HZ",
            help="A frequency to calibrate at, such as 28GHz. May be repeated. Default: the "
            "campaign's, or the bench's own.",
        ),
    ] = None,
    states: Annotated[
        bool,
        typer.Option("--states", help="Also learn what every phase and gain state really does."),
    ] = False,
    looks: Annotated[
        int | None,
        typer.Option(
            help="The looks in each run. Default: 8 per element (at least 64), or 2 with a "
            "network analyser (at least 16), or 32 with --states (at least 256)."
        ),
    ] = None,
    logs: Annotated[
        list[str] | None,
        typer.Option(
            "--from",
            metavar="LOG...",
            help="Measure nothing, and learn the array from these logs, folders or wildcards.",
        ),
    ] = None,
    out: Annotated[Path, typer.Option(help="The file to write.")] = Path("calibration.json"),
    resume: Annotated[
        bool, typer.Option("--resume", help="Continue the unfinished calibration into --out.")
    ] = False,
    end: WhichEnd = None,
    simulate: Simulate = False,
    serial: Serial = None,
    label: Label = None,
    as_json: AsJson = False,
) -> None:
    """Measure each element's gain and phase, or learn the array from earlier sweeps.

    Exits with 3 if the array breaks one of the bench's limits.
    """
    from ...data.saving import expanded
    from ..procedures.learning import calibrate_from

    # A shell turns `--from *.h5` into one value of the option, and further arguments.
    benches = [name for name in files or () if not (logs and _names_logs(name))]
    if len(benches) > 1 or not (benches or logs):
        raise ValueError(
            "give one bench file to measure with, or --from and the logs to learn from"
        )
    bench_file = expanded(benches[0]) if benches else None
    if logs:
        if azimuth or elevation or also or frequency or states or looks or resume or simulate:
            raise ValueError(
                "--from measures nothing, so --azimuth, --elevation, --also, --frequency, "
                "--states, --looks, --resume and --simulate do not go with it; the logs state "
                "what is known"
            )
        sources = logs + [name for name in files or () if name not in benches]
        found = calibrate_from(sources, out, bench=bench_file, labels=parse_labels(serial, label))
    else:
        assert bench_file is not None
        found = _measure(
            labelled_bench(bench_file, serial, label, end),
            out,
            simulate,
            azimuth_deg=azimuth,
            elevation_deg=elevation,
            also_deg=parse_directions("--also", also),
            frequencies_hz=[parse_carrier(text) for text in frequency or ()],
            states=states,
            looks=looks,
            resume=resume,
        )
    if as_json:
        facts = found.model_dump(mode="json", exclude={"table", "states", "other_frequencies"})
        facts |= {"passed": found.passed, "failures": found.failures}
        show(found.view(), {"file": str(out), "frequencies_hz": found.frequencies_hz} | facts)
    else:
        show(found.view().without("To correct"))
        _advise(found, bench_file, out)
    if found.passed is False:
        raise typer.Exit(LIMITS_BROKEN)


def _names_logs(name: str) -> bool:
    from ...data.saving import expanded
    from ..analysis.many_logs import SUFFIXES

    path = expanded(name)
    return path.suffix.lower() in SUFFIXES or (path.suffix != ".toml" and not path.is_file())


def _measure(bench: "Bench", out: Path, simulate: bool, **options: Any) -> "Calibration":
    from ..bench.connect import scene_for
    from ..procedures import calibration
    from ..wording import direction

    by_hand = not (scene_for(bench, simulate) or bench.positioner)
    # The source is taken to be at the first direction, until it has been asked to leave that.
    source: tuple[float, ...] = options["azimuth_deg"], options["elevation_deg"]

    def move(*angles: float) -> None:
        nonlocal source
        where = direction(*angles) + ("" if any(angles) else " (boresight)")
        if by_hand and angles != source:
            bars.stop()
            _wait(f"Move the source to {direction(*angles)}, then press Enter.")
            bars.start()
        elif bench.positioner:
            say(f"Turning the positioner to {where}.", error=True)
        else:
            say(f"Taking the source to be at {where}.", error=True)
        source = angles

    with progress_bar() as bars:
        on_look = run_bar(bars, bench.meter.unit_name)
        try:
            return calibration.calibrate(
                bench, out, move=move, simulate=simulate, on_look=on_look, **options
            )
        except KeyboardInterrupt:
            suggest_resuming(out)
            raise


def _advise(found: "Calibration", bench_file: Path | None, out: Path) -> None:
    say(how_to_use(out, bench_file))
    if found.corrections:
        say("It holds only with these settings in the [array] table:", "bold")
        for key, value in found.corrections.items():
            say(f"  {key} = {value}")


def _wait(request: str) -> None:
    say(request, "bold", error=True)
    try:
        input()
    except EOFError:
        raise ValueError("--also needs a terminal, to be told when the source has moved") from None


def how_to_use(out: Path, bench_file: Path | None) -> str:
    """Tell the user the line that names a new calibration, with its path from the bench file."""
    folder, path = bench_file.resolve().parent if bench_file else Path.cwd(), out.resolve()
    path = path.relative_to(folder) if path.is_relative_to(folder) else path
    name, where = json.dumps(path.as_posix(), ensure_ascii=False), bench_file or "the bench file"
    return f"Wrote {out}. To use it, put this at the top of {where}:\n  calibration = {name}"
