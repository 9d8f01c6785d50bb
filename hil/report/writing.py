"""Writes a report: one HTML file that needs nothing else."""

import os
from importlib.metadata import version
from pathlib import Path

from ...data import read_log
from ...data.log.manifest import MANIFEST
from ...data.pattern.reader import is_pattern
from ...data.saving import expanded, opened, write_bytes
from ..analysis.patterns.result import PatternResult, analyse_pattern
from ..analysis.result import Result
from ..bench.calibration_file import Calibration
from .calibrations import calibration_page
from .campaigns.page import campaign_page
from .campaigns.reading import read_campaign
from .drawing.style import FORMATS, render
from .layout.page import Page, embedded, html
from .measured.page import pattern_page
from .runs.page import run_page
from .runs.run import Run
from .scenes import scenes_page

PathLike = str | os.PathLike[str]


def write_report(
    source: PathLike | Result | PatternResult,
    out: PathLike | None = None,
    figures: PathLike | None = None,
    figure_format: str = "png",
) -> Path:
    """Report on a log, a pattern, a campaign's folder or a calibration, and return the path.

    Args:
        source: its path, or the result of a run or of a pattern.
        out: the report, by default beside the source. It may replace an HTML file, and no other.
        figures: a folder in which to save each figure as well.
        figure_format: the format of those figures: png, svg or pdf.
    """
    path = _path_of(source)
    beside = path / "report.html" if path.is_dir() else path.with_suffix(".html")
    out = beside if out is None else expanded(out)
    if figure_format not in FORMATS:
        raise ValueError(f"figures can be saved as {', '.join(FORMATS)}, not as {figure_format!r}")
    _check_target(out)
    if figures is not None and expanded(figures).is_file():
        raise FileExistsError(f"{figures} is a file; name a folder for the figures")
    if isinstance(source, Result):
        page = run_page(Run.of(source), path.name)
    elif isinstance(source, PatternResult):
        page = pattern_page(source, path.name)
    else:
        page = _page_of(path)
    pictures = []
    for chart in page.charts:
        if (figure := chart.figure()) is None:
            continue
        pictures.append((chart, embedded(figure)))
        if figures is not None:
            name = f"{path.resolve().stem}-{chart.name.replace('_', '-')}.{figure_format}"
            write_bytes(Path(figures, name), render(figure, figure_format))
    text = html("report", page, pictures, version("beambench"))
    write_bytes(out, text.encode(errors="replace"))
    return out


def _path_of(source: PathLike | Result | PatternResult) -> Path:
    if isinstance(source, Result | PatternResult):
        return source.log if isinstance(source, Result) else source.pattern.path
    path = expanded(source)
    return path.parent if path.name == MANIFEST else path


def _page_of(source: Path) -> Page:
    if source.is_dir():
        return campaign_page(read_campaign(source))
    if source.is_file() and _first_mark(source) == b"{":
        return calibration_page(Calibration.load(source), source)
    if is_pattern(source):
        return pattern_page(analyse_pattern(source), source.name)
    if (log := read_log(source, slice(0))).has_scenes:
        return scenes_page(log)
    return run_page(Run.of(source), source.name)


def _check_target(out: Path) -> None:
    if out.suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"a report is an HTML file, so its name must end in .html; {out} does not")
    if out.is_dir() or (out.exists() and _first_mark(out) not in (b"", b"<")):
        raise FileExistsError(
            f"{out} exists and is not an HTML file, so it was left as it is; choose another name"
        )


def _first_mark(path: Path) -> bytes:
    """The first byte that is no space or byte-order mark."""
    with opened(path) as file:
        return file.read(1024).removeprefix(b"\xef\xbb\xbf").lstrip()[:1]
