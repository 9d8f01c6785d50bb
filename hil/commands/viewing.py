"""`report`, `compare` and `watch`: pictures of one file, of many, and of a run as it goes."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from .console import progress_bar, say, show
from .flags import AsJson, Scheduler, parse_hertz, split_lists

if TYPE_CHECKING:
    from ..analysis.loss_curves import LossCurves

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
        typer.Argument(metavar="LOG", help="A log, a pattern, a calibration, or a folder of logs."),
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
    method: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="For the loss against looks. May be repeated."),
    ] = None,
    looks: Annotated[
        list[str] | None, typer.Option(metavar="N,N", help="The numbers of looks on that curve.")
    ] = None,
    distribution_at: Annotated[
        int | None,
        typer.Option(
            min=1, metavar="N", help="The looks of the loss's distribution. Default: most."
        ),
    ] = None,
    reference: Annotated[
        Path | None,
        typer.Option(
            metavar="LOG",
            help="Measure losses against this log, or against the logs of the same names in this "
            "folder. Default: each log's later looks.",
        ),
    ] = None,
    table: Annotated[
        Path | None,
        typer.Option("--csv", help="The table of those losses. Default: beside the report."),
    ] = None,
    scheduler: Scheduler = None,
) -> None:
    """Write a report: one HTML file that works offline.

    For a folder of logs that repeat one experiment, it has each method's loss against the looks.
    """
    from ...data.log.manifest import MANIFEST
    from ...data.saving import require_own_table
    from ..analysis.loss_curves import COLUMNS, repeats_one_experiment
    from ..report.writing import report_path, write_report

    form, hertz = _format(figures, figure_format), _hertz(frequency)
    asked = any((method, looks, distribution_at, reference, table, scheduler))
    curves = None
    if asked or repeats_one_experiment(source):
        table = table or report_path(source, out).with_name("loss-against-looks.csv")
        require_own_table(table, COLUMNS)
        try:
            curves = _curves(source, method, looks, reference, distribution_at, scheduler)
        except ValueError as error:
            if asked or not (source / MANIFEST).exists():
                raise
            say(f"The report has no loss against looks: {error}", error=True)
    written = write_report(
        curves or source,
        out,
        figures,
        form,
        beams=beams or (),
        frequency_hz=hertz,
        polarisation=polarisation,
    )
    if curves and table:
        curves.save(table)
        show(curves.view().plus(("Table", str(table))))
    say(f"Report: {written}")
    if figures is not None:
        say(f"Figures: {figures}")


def _curves(
    folder: Path,
    methods: list[str] | None,
    looks: list[str] | None,
    reference: Path | None,
    distribution_at: int | None,
    scheduler: str | None,
) -> "LossCurves":
    from ..analysis.loss_curves import loss_curves
    from ..analysis.many_logs import find_logs

    if not folder.is_dir():
        raise ValueError(f"the loss against looks needs a folder of logs, and {folder} is none")
    if wrong := [word for word in split_lists(looks) if not word.isdecimal()]:
        raise ValueError(f"--looks takes whole numbers, as in 20,40,60, not {wrong[0]!r}")
    with progress_bar() as bars:
        task = bars.add_task("Estimating", total=len(find_logs([folder])), detail="")
        return loss_curves(
            folder,
            split_lists(methods),
            list(map(int, split_lists(looks))),
            reference=reference,
            distribution_at=distribution_at,
            scheduler=scheduler,
            on_trial=partial(bars.advance, task),
        )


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
    from ...data.saving import require_own_table
    from ..analysis.lots import comparison
    from ..report import write_report

    form, table = _format(figures, figure_format), table or out.with_suffix(".csv")
    require_own_table(table, comparison.FIRST_COLUMNS)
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
