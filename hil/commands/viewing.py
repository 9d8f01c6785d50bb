"""`report` and `watch`: pictures, after a run and during it."""

from pathlib import Path
from typing import Annotated

import typer

from .console import say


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
    figures: Annotated[
        Path | None, typer.Option(help="Also save each figure in this folder.")
    ] = None,
    figure_format: Annotated[
        str | None,
        typer.Option(
            "--format",
            help="The format of those figures: png (the default, at 300 dpi), svg or pdf.",
        ),
    ] = None,
) -> None:
    """Write a report: one HTML file that works offline."""
    from ..report import write_report

    if figure_format and figures is None:
        raise ValueError("--format is that of the saved figures; add --figures FOLDER")
    say(f"Report: {write_report(source, out, figures, (figure_format or 'png').lower())}")
    if figures is not None:
        say(f"Figures: {figures}")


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
