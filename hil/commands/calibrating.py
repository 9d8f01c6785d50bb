"""`calibrate`: each element's gain and phase, and whether the array is wired as described."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from .console import BenchFile, Simulate, progress_bar, say, show_table
from .measuring import look_bar

if TYPE_CHECKING:
    from ..bench.calibration_file import Calibration


def calibrate(
    bench_file: BenchFile,
    azimuth: Annotated[float, typer.Option(help="The source's azimuth in degrees.")] = 0.0,
    elevation: Annotated[float, typer.Option(help="The source's elevation in degrees.")] = 0.0,
    also: Annotated[
        list[str] | None,
        typer.Option(
            metavar="AZ,EL", help="A further direction, to test sign and wiring. May be repeated."
        ),
    ] = None,
    looks: Annotated[
        int | None, typer.Option(help="Looks at each direction. Default: 8 an element.")
    ] = None,
    out: Annotated[Path, typer.Option(help="The file to write.")] = Path("calibration.json"),
    simulate: Simulate = False,
) -> None:
    """Measure each element's gain and phase, with a source at a known direction."""
    from ..analysis.wording import direction
    from ..bench.connect import scene_for
    from ..bench.file import Bench
    from ..procedures import calibration as calibration_run

    bench, further = Bench.load(bench_file), [_direction(text) for text in also or ()]
    by_hand, first = not scene_for(bench, simulate), True

    def move(*angles: float) -> None:
        nonlocal first
        if by_hand and not first:
            bars.stop()
            _wait(f"Move the source to {direction(*angles)}, then press Enter.")
            bars.start()
        else:
            where = direction(*angles) + ("" if any(angles) else " (boresight)")
            say(f"Taking the source to be at {where}.", error=True)
        first = False

    with progress_bar() as bars:
        found = calibration_run.calibrate(
            bench,
            out,
            azimuth_deg=azimuth,
            elevation_deg=elevation,
            also_deg=further,
            move=move,
            looks=looks,
            simulate=simulate,
            on_look=look_bar(bars, "Looks"),
        )
    _show(found)
    name = json.dumps(_as_seen_from(bench_file, out), ensure_ascii=False)
    say(f"Wrote {out}. To use it, put this at the top of {bench_file}:\n  calibration = {name}")
    if found.corrections:
        say("It holds only with these settings in the [array] table:", "bold")
        for key, value in found.corrections.items():
            say(f"  {key} = {value}")


def _direction(text: str) -> tuple[float, float]:
    try:
        azimuth, elevation = map(float, text.split(","))
    except ValueError:
        raise ValueError(f"--also takes azimuth,elevation such as 20,0, not {text!r}") from None
    return azimuth, elevation


def _wait(request: str) -> None:
    say(request, "bold", error=True)
    try:
        input()
    except EOFError:
        raise ValueError("--also needs a terminal, to be told when the source has moved") from None


def _as_seen_from(bench_file: Path, out: Path) -> str:
    folder, out = bench_file.resolve().parent, out.resolve()
    return (out.relative_to(folder) if out.is_relative_to(folder) else out).as_posix()


def _show(found: "Calibration") -> None:
    rows = []
    for element, channel in enumerate(found.array.wiring):
        cells = ["dead" if element in found.dead_elements else "muted", ""]
        if found.gain_db[element] is not None:
            cells = [
                f"{found.gain_db[element]:+6.2f} ± {found.gain_error_db[element]:.2f}",
                f"{found.phase_deg[element]:+6.1f} ± {found.phase_error_deg[element]:.1f}",
            ]
        rows.append((str(element), str(channel), *cells))
    show_table(("element", "channel", "gain, dB", "phase, °"), rows)
    say(f"The fit explains {found.looks} looks within {found.residual_db:.2f} dB rms.")
    say(f"Dead elements: {', '.join(map(str, found.dead_elements)) or 'none'}.")
    for note in found.notes:
        say(note)
    say(f"Readings: {', '.join(found.logs)}")
    for warning in found.warnings:
        say(f"Warning: {warning}", "yellow", error=True)
