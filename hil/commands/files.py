"""`import` and `export`: other people's files in and out."""

from pathlib import Path
from typing import Annotated, Any

import typer

from .console import say


def _option(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, show_default=False)


def import_(
    source: Annotated[
        Path,
        typer.Argument(
            metavar="TABLE", help="CSV, TSV, .xlsx, .npz or .mat, or a folder of traces."
        ),
    ],
    out: Annotated[Path | None, _option("LOG", "The new log. Default: beside the table.")] = None,
    rows: Annotated[int | None, _option("N", "The array's rows. Default: 4.")] = None,
    columns: Annotated[int | None, _option("N", "The array's columns. Default: 4.")] = None,
    spacing: Annotated[float | None, _option("WAVELENGTHS", "Of elements. Default: 0.5.")] = None,
    bench: Annotated[Path | None, _option("FILE", "Take the positions from a bench file.")] = None,
    power: Annotated[str | None, _option("COLUMN", "The power, by name or number.")] = None,
    unit: Annotated[str, _option("NAME", "Of the power: dBm, W, mW, dBuV and so on.")] = "",
    azimuth: Annotated[str | None, _option("COLUMN", "The beam's azimuth.")] = None,
    elevation: Annotated[str | None, _option("COLUMN", "The beam's elevation.")] = None,
    phases: Annotated[str | None, _option("FIRST-LAST", "The elements' phase columns.")] = None,
    angle_unit: Annotated[str, _option("deg|rad", "Of angles and phases without one.")] = "",
    phase_bits: Annotated[int | None, _option("N", "Phases are states of so many bits.")] = None,
    conjugate: Annotated[bool, _option("", "Reverse the phases' sign.", "--conjugate")] = False,
    beam: Annotated[str | None, _option("COLUMN", "The beam's number in the codebook.")] = None,
    codebook: Annotated[Path | None, _option("TABLE", "Each beam's angles or phases.")] = None,
    folder: Annotated[Path | None, _option("PATH", "Where the traces are.")] = None,
    trace: Annotated[str | None, _option("NAME", "Which of a file's traces: 2, S21.")] = None,
    frequency: Annotated[str | None, _option("HZ", "Read at this one, such as 28GHz.")] = None,
    span: Annotated[str | None, _option("HZ", "Take the peak in this span around it.")] = None,
    sheet: Annotated[str | None, _option("NAME", "The worksheet.")] = None,
    where: Annotated[list[str] | None, _option("COLUMN=VALUE", "Only these rows.")] = None,
) -> None:
    """Turn a sweep taken without beambench into a log.

    The simplest table has the header azimuth_deg,elevation_deg,power_dbm and a row a look, and
    needs no other flag. Where a file is ambiguous, the message names the flag that settles it.
    """
    from ..analysis.exchange import import_log

    positions = None
    if bench:
        from ..bench.file import Bench

        positions = Bench.load(bench).positions
    made = import_log(
        source,
        out or source.resolve().with_suffix(".h5"),
        rows=rows,
        columns=columns,
        spacing_wavelengths=spacing,
        positions=positions,
        power=power,
        unit=unit,
        azimuth=azimuth,
        elevation=elevation,
        phases=phases,
        angle_unit=angle_unit,
        phase_bits=phase_bits,
        conjugate=conjugate,
        beam=beam,
        codebook=codebook,
        folder=folder,
        trace=trace,
        frequency_hz=_hertz("--frequency", frequency),
        span_hz=_hertz("--span", span) or 0.0,
        sheet=sheet,
        where=where or (),
    )
    failed = f", {made.failed:,} of them without a reading" if made.failed else ""
    say(f"{'Imported':<10} {made.looks:,} looks of {made.elements} elements{failed}", "bold")
    for assumption in made.assumed:
        say(f"{'Assumed':<10} {assumption}")
    if made.unused:
        say(f"{'Not used':<10} {', '.join(made.unused[:20])}{', …' * (len(made.unused) > 20)}")
    say(f"{'Log':<10} {made.log}")


def _hertz(flag: str, text: str | None) -> float | None:
    from ...data.exchange.cells import HERTZ, quantity

    if text is None:
        return None
    found = quantity(text)
    if not found or found[1] not in ("", *HERTZ):
        raise ValueError(f"{flag} takes a frequency such as 28e9 or 28GHz, not {text!r}")
    return found[0] * HERTZ.get(found[1], 1)


def export(
    log: Annotated[Path, typer.Argument(metavar="LOG", help="The log.")],
    out: Annotated[
        Path | None, _option("FILE", ".csv, .npz or .mat. Default: CSV beside the log.")
    ] = None,
    table: Annotated[
        str, _option("NAME", "looks (default), beam, result, reference, checks or estimates.")
    ] = "looks",
    method: Annotated[str | None, _option("NAME", "The estimator. Default: the run's.")] = None,
    force: Annotated[bool, _option("", "Replace an existing file.", "--force")] = False,
) -> None:
    """Write a log's readings, result or best beam for a spreadsheet, NumPy or MATLAB."""
    from ..analysis.exchange import export_log

    say(f"Wrote {export_log(log, out, table=table, method=method, force=force)}")
