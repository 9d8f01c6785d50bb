"""`report`, `compare` and `watch`: pictures of one file, of many, and of a run as it goes."""

from pathlib import Path
from typing import Annotated

import typer

from .console import say, show
from .flags import AsJson, parse_hertz

Figures = Annotated[Path | None, typer.Option(help="Also save each figure in this folder.")]
FigureFormat = Annotated[
    str | None,
    typer.Option(
        "--format", help="The format of those figures: png (the default, at 300 dpi), svg or pdf."
    ),
]
Beams = Annotated[
    list[str] | None,
    typer.Option(
        "--beams",
        "--beam",
        metavar="N,N",
        help="The numbers or names of a pattern's beams to draw.",
    ),
]
Frequency = Annotated[
    str | None,
    typer.Option(
        metavar="HZ", help="The frequency of the figures, such as 28GHz. Default: the bench's."
    ),
]
Polarisation = Annotated[
    str | None,
    typer.Option(
        "--polarisation",
        "--polarization",
        metavar="NAME",
        help="What to draw of a pattern: co, cross or total.",
    ),
]


def report(
    source: Annotated[
        Path,
        typer.Argument(
            metavar="LOG", help="A log, a pattern, a campaign's folder or a calibration."
        ),
    ],
    out: Annotated[
        Path | None,
        typer.Option(
            help="The HTML file to write. It replaces only an HTML file. Default: beside LOG."
        ),
    ] = None,
    figures: Figures = None,
    figure_format: FigureFormat = None,
    beams: Beams = None,
    frequency: Frequency = None,
    polarisation: Polarisation = None,
) -> None:
    """Write a report: one HTML file that works offline."""
    from ..report import write_report

    form, hertz = _format(figures, figure_format), _hertz(frequency)
    written = write_report(
        source, out, figures, form, beams=beams or (), frequency_hz=hertz, polarisation=polarisation
    )
    say(f"Report: {written}")
    if figures is not None:
        say(f"Figures: {figures}")


def compare(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...", help="Patterns, calibrations or runs: files, folders or wildcards."
        ),
    ],
    golden: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A unit that is known to be good. Default: the median."),
    ] = None,
    out: Annotated[Path, typer.Option(help="The HTML file to write.")] = Path("comparison.html"),
    table: Annotated[
        Path | None,
        typer.Option("--csv", help="The table to write. Default: beside the report, as .csv."),
    ] = None,
    figures: Figures = None,
    figure_format: FigureFormat = None,
    beams: Beams = None,
    frequency: Frequency = None,
    polarisation: Polarisation = None,
    as_json: AsJson = False,
) -> None:
    """Lay many units, or many dates, side by side, and name the outliers."""
    from ..analysis.lots import comparison
    from ..report import write_report

    form, table = _format(figures, figure_format), table or out.with_suffix(".csv")
    comparison.check_table(table)
    found = comparison.compare(files, golden=golden, frequency_hz=_hertz(frequency))
    write_report(found, out, figures, form, beams=beams or (), polarisation=polarisation)
    found.save(table)
    facts = found.summary() | {"report": str(out), "csv": str(table)}
    show(found.view().plus(("Report", str(out)), ("Table", str(table))), facts if as_json else None)


def _format(figures: Path | None, figure_format: str | None) -> str:
    if figure_format and figures is None:
        raise ValueError("--format is that of the saved figures; add --figures FOLDER")
    return (figure_format or "png").lower()


def _hertz(text: str | None) -> float | None:
    return None if text is None else parse_hertz("--frequency", text)


def watch(
    source: Annotated[
        Path, typer.Argument(metavar="LOG", help="A log, a pattern or a campaign's folder.")
    ],
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="The port to listen on; 0 picks a free one.")
    ] = 0,
) -> None:
    """Serve a live page of a run, to this computer only, until Ctrl-C."""
    from ...data import read_log
    from ...data.pattern.reader import is_pattern
    from ..report.live.server import LiveServer

    if source.is_file() and not is_pattern(source):
        read_log(source, slice(0))  # refuses what is no log
    with LiveServer(source, port) as server:
        print(server.url, flush=True)
        waiting = "" if source.exists() else f"{source} does not exist yet. "
        say(
            f"{waiting}Open that address in a browser; Ctrl-C ends the page, not the run.",
            error=True,
        )
        server.serve_forever()
