"""`import` and `export`: other people's files in and out."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..view import View
from .console import say, show
from .flags import Floor, ViewLimits, parse_hertz, parse_view

if TYPE_CHECKING:
    from ...data.exchange.importing import Imported

_MILLIMETRES = {"mm": 1, "cm": 10, "m": 1000}
_LISTED_COLUMNS = 20


def _option(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, show_default=False)


def import_(
    source: Annotated[
        Path,
        typer.Argument(
            metavar="TABLE", help="A table, an array file, a far-field file or a folder."
        ),
    ],
    out: Annotated[Path | None, _option("LOG", "The new log. Default: beside the table.")] = None,
    layout: Annotated[
        Path | None, _option("FILE", "Read by this saved layout, and guess nothing.")
    ] = None,
    save_layout: Annotated[
        Path | None, _option("FILE", "Save the layout that was used, to edit it or use it again.")
    ] = None,
    rows: Annotated[int | None, _option("N", "The array's rows. Default: 4.")] = None,
    columns: Annotated[int | None, _option("N", "The array's columns. Default: 4.")] = None,
    spacing: Annotated[
        str | None,
        _option("SIZE", "The element spacing, in wavelengths or as 5.4mm. Default: 0.5."),
    ] = None,
    spacing_mm: Annotated[
        float | None, _option("MM", "The element spacing in millimetres. Needs the frequency.")
    ] = None,
    bench: Annotated[
        Path | None, _option("FILE", "Take the elements' positions from a bench file.")
    ] = None,
    field_of_view: ViewLimits = None,
    floor: Floor = None,
    power: Annotated[
        str | None, _option("COLUMN", "The column of the power, or FIRST-LAST for a matrix.")
    ] = None,
    unit: Annotated[
        str, _option("NAME", "The unit of the power, such as dBm, mW, V, amplitude or counts.")
    ] = "",
    missing: Annotated[
        float | None, _option("VALUE", "A power, such as -100, that stands for a missing reading.")
    ] = None,
    azimuth: Annotated[str | None, _option("COLUMN", "The column of the beam's azimuth.")] = None,
    elevation: Annotated[
        str | None, _option("COLUMN", "The column of the beam's elevation.")
    ] = None,
    spherical: Annotated[
        bool,
        _option(
            "", "Those two columns are theta, off boresight, and phi, around it.", "--spherical"
        ),
    ] = False,
    zenith: Annotated[
        bool,
        _option(
            "", "A pattern's theta is from the zenith, and its phi is the azimuth.", "--zenith"
        ),
    ] = False,
    cross: Annotated[
        str | None, _option("COLUMN", "The column of a pattern's cross-polar level.")
    ] = None,
    average: Annotated[
        bool, _option("", "Average a pattern's repeated rows, even if they differ.", "--average")
    ] = False,
    phases: Annotated[
        str | None,
        _option("FIRST-LAST", "The numbers of the columns that hold the elements' phases."),
    ] = None,
    angle_unit: Annotated[
        str, _option("deg|rad", "The unit of angles and phases that state none.")
    ] = "",
    phase_bits: Annotated[
        int | None, _option("N", "The phases are hardware states of this many bits.")
    ] = None,
    lsb_first: Annotated[
        bool, _option("", "In a hex word, element 0 has the lowest bits.", "--lsb-first")
    ] = False,
    conjugate: Annotated[
        bool, _option("", "The phases or weights have the opposite sign.", "--conjugate")
    ] = False,
    beam: Annotated[
        str | None,
        _option(
            "COLUMN", "The column of the beam's number or name in the codebook, or of its hex word."
        ),
    ] = None,
    codebook: Annotated[
        Path | None, _option("TABLE", "A second table, with each beam's angles or phases.")
    ] = None,
    transmit_beam: Annotated[
        str | None, _option("COLUMN", "The column of the beam's number at a transmitting array.")
    ] = None,
    transmit_codebook: Annotated[
        Path | None, _option("TABLE", "That array's codebook, with the columns of --codebook.")
    ] = None,
    transmit_rows: Annotated[int | None, _option("N", "Its rows. Default: as --rows.")] = None,
    transmit_columns: Annotated[
        int | None, _option("N", "Its columns. Default: as --columns.")
    ] = None,
    scene: Annotated[
        list[str] | None,
        _option(
            "COLUMN",
            'The column that tells scenes apart; may be repeated. "sweep" makes each sweep '
            'a scene, and "none" pools all rows.',
        ),
    ] = None,
    pattern: Annotated[
        bool,
        _option("", "The array was turned on a turntable, so write a pattern file.", "--pattern"),
    ] = False,
    source_azimuth: Annotated[
        str | None,
        _option("COLUMN", "The column of the turntable's angle, or of the source's known azimuth."),
    ] = None,
    source_elevation: Annotated[
        str | None, _option("COLUMN", "The column of the source's known elevation.")
    ] = None,
    boresight: Annotated[
        float | None,
        _option(
            "DEGREES",
            "The azimuth that the file gives to boresight: the turntable's if it has one, "
            "or else the beams'.",
        ),
    ] = None,
    reverse: Annotated[
        bool, _option("", "The turntable counts the other way.", "--reverse")
    ] = False,
    folder: Annotated[
        Path | None, _option("PATH", "The folder that holds the analyser's trace files.")
    ] = None,
    trace: Annotated[
        str | None, _option("NAME", "Which trace of each file to read, such as 2 or S21.")
    ] = None,
    frequency: Annotated[
        str | None,
        _option(
            "HZ", "The frequency, such as 28GHz. It selects a table's rows or a trace's point."
        ),
    ] = None,
    span: Annotated[
        str | None, _option("HZ", "Take a trace's peak within this span around --frequency.")
    ] = None,
    sheet: Annotated[
        str | None, _option("NAME", "The worksheet to read, if several hold readings.")
    ] = None,
    where: Annotated[
        list[str] | None,
        _option("COLUMN=VALUE", "Read only the rows that have this value. May be repeated."),
    ] = None,
    elements: Annotated[
        bool,
        _option("", "The patterns are the elements' own, so write a calibration.", "--elements"),
    ] = False,
    states: Annotated[
        bool,
        _option(
            "",
            "The folder has a Touchstone file for each state or voltage of a phase shifter, so "
            "write a CSV file for array.state_table.",
            "--states",
        ),
    ] = False,
) -> None:
    """Turn a sweep taken without beambench into a log, or a turntable's table into a pattern.

    The simplest table has the header azimuth_deg,elevation_deg,power_dbm and one row for each look.
    It needs no flag. Where a file is ambiguous, the message gives a command that settles it.
    """
    given = {name: value for name, value in locals().items() if name not in ("source", "states")}
    from ...data.exchange.questions import MissingFlagsError, command_line, flags_of
    from ...data.saving import absolute
    from ..analysis.exchange import import_log

    if states or (out and out.suffix.lower() == ".csv" and source.is_dir()):
        _import_states(source, out, trace, frequency)
        return
    try:
        made = import_log(
            source,
            out or absolute(source).resolve().with_suffix(".json" if elements else ".h5"),
            **_keywords(given),
        )
    except MissingFlagsError as error:
        flags = flags_of(given | error.guesses)
        command = command_line(["beambench", "import", str(source), *flags])
        raise ValueError(
            f"{error.causes}\nThis command has a guess for each missing flag, and reads the file. "
            f"Check the guesses, then run it:\n{command}"
        ) from error
    _show(made, elements)


def _import_states(folder: Path, out: Path | None, trace: str | None, hertz: str | None) -> None:
    from ...data.saving import absolute
    from ..analysis.state_tables import import_states

    out = out or Path(f"{absolute(folder).resolve()}.csv")
    assumed = import_states(
        folder, out, trace, parse_hertz("--frequency", hertz) if hertz else None
    )
    lines = [*(("Assumed", text) for text in assumed), ("States", str(out))]
    show(View("", [*lines, ("To use it", "name it as state_table under [array]")]))


def _keywords(flags: dict[str, Any]) -> dict[str, Any]:
    """Those of `import_log`, from the flags as they were typed."""
    given = {name: value for name, value in flags.items() if value is not None and name != "out"}
    renamed = {"floor": "floor_dbm", "boresight": "boresight_deg"}
    keywords = {renamed.get(name, name): value for name, value in given.items()}
    keywords["source_angles"] = "zenith" if keywords.pop("zenith") else ""
    for name in ("frequency", "span"):
        if name in keywords:
            keywords[f"{name}_hz"] = parse_hertz(f"--{name}", keywords.pop(name))
    if "spacing" in keywords:
        if "spacing_mm" in keywords:
            raise ValueError("give either --spacing or --spacing-mm, not both")
        keywords |= _spacing(keywords.pop("spacing"))
    if "bench" in keywords:
        from ..bench.file import Bench

        keywords["positions"] = Bench.load(keywords.pop("bench")).positions
    return keywords | {"field_of_view": parse_view(flags["field_of_view"])}


def _show(made: "Imported", elements: bool) -> None:
    from ...data.exchange.layout import layout_lines
    from ..wording import counted

    failed = f", {made.failed:,} of them without a reading" if made.failed else ""
    what = f"{made.looks:,} looks of {made.elements} elements{failed}"
    if made.is_pattern:
        whose = counted(made.beams, "element" if elements else "beam")
        what = f"the patterns of {whose} at {made.scenes:,} angles"
    elif made.scenes > 1:
        what = f"{made.scenes:,} scenes of {made.beams:,} beams: {what}"
    lines = [("Imported", what), ("Layout", ", ".join(layout_lines(dict(made.layout))))]
    lines += [*(("Assumed", text) for text in made.assumed)]
    if made.unused:
        more = ", …" if len(made.unused) > _LISTED_COLUMNS else ""
        lines.append(("Not used", f"{', '.join(made.unused[:_LISTED_COLUMNS])}{more}"))
    lines.append(
        ("Calibration" if elements else "Pattern" if made.is_pattern else "Log", str(made.log))
    )
    show(View(what, lines, warnings=made.warnings))


def _spacing(text: str) -> dict[str, float]:
    from ...data.exchange.cells import quantity

    unit = re.search(r"(?:[mc]?m)?$", text := text.strip().lower())
    assert unit is not None
    found = quantity(text[: unit.start()])
    if not found or found[1]:
        raise ValueError(
            f"--spacing takes wavelengths, as 0.5, or a length, as 5.4mm, not {text!r}"
        )
    if unit[0]:
        return {"spacing_mm": found[0] * _MILLIMETRES[unit[0]]}
    return {"spacing_wavelengths": found[0]}


def export(
    log: Annotated[
        Path,
        typer.Argument(
            metavar="LOG",
            help="A log, a pattern file, a campaign's folder, or a calibration with states.",
        ),
    ],
    out: Annotated[
        Path | None,
        _option(
            "FILE",
            "The file to write: .csv, .npz, .mat, .msi or .ffd. Default: CSV, beside the log.",
        ),
    ] = None,
    table: Annotated[
        str,
        _option(
            "NAME", "looks (default), beam, result, reference, checks, estimates, codebook or s21."
        ),
    ] = "looks",
    method: Annotated[str | None, _option("NAME", "The estimator. Default: the run's.")] = None,
    interference: Annotated[
        Path | None,
        _option("LOG", "Export the beam of best SINR against this log of the interference alone."),
    ] = None,
    beam: Annotated[
        str | None, _option("NAME", "The pattern's beam, for an .msi or .ffd file.")
    ] = None,
    frequency: Annotated[
        str | None, _option("HZ", "The frequency of an .msi file. Default: the bench's.")
    ] = None,
    force: Annotated[bool, _option("", "Replace an existing file.", "--force")] = False,
) -> None:
    """Write a log's readings, result or best beam for a spreadsheet, NumPy or MATLAB."""
    from ...data.log.manifest import MANIFEST
    from ..analysis.exchange import export_log
    from ..analysis.state_tables import export_states

    if log.suffix.lower() == ".json" and log.name != MANIFEST:
        export_states(log, path := out or log.with_name(f"{log.stem}-states.csv"), force)
    else:
        path = export_log(
            log,
            out,
            table=table,
            method=method,
            interference=interference,
            force=force,
            beam=beam,
            frequency_hz=parse_hertz("--frequency", frequency) if frequency else None,
        )
    say(f"Wrote {path}")
