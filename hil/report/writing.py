"""Writes a report: one HTML file that needs nothing else."""

import os
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

from ...data import read_log
from ...data.log.manifest import MANIFEST
from ...data.pattern.reader import is_pattern
from ...data.saving import expanded, opened, write_bytes
from ..analysis.loss_curves import LossCurves
from ..analysis.lots.comparison import Comparison
from ..analysis.patterns.result import PatternResult, analyse_pattern
from ..analysis.result import Result
from ..bench.calibration_file import Calibration
from .calibrations import calibration_page
from .campaigns.losses import losses_page
from .campaigns.page import campaign_page
from .campaigns.reading import read_campaign
from .drawing.style import FORMATS, render
from .explorer import Choice
from .layout.page import Page, embedded, html
from .lots import comparison_page
from .measured.page import pattern_page
from .runs.page import run_page
from .runs.run import Run
from .scenes import scenes_page

PathLike = str | os.PathLike[str]
Source = PathLike | Result | PatternResult | Comparison | LossCurves


def write_report(
    source: Source,
    out: PathLike | None = None,
    figures: PathLike | None = None,
    figure_format: str = "png",
    *,
    beams: Sequence[str | int] = (),
    frequency_hz: float | None = None,
    polarisation: str | None = None,
) -> Path:
    """Report on a log, a pattern, a campaign's folder or a calibration, and return the path.

    Args:
        source: its path, or the result of a run, of a pattern, of `compare` or of `loss_curves`.
        out: the report, by default beside the source. It may replace an HTML file, and no other.
        figures: a folder in which to save each figure as well.
        figure_format: the format of those figures: png, svg or pdf.
        beams: of a pattern, the numbers or names of those to draw.
        frequency_hz: of a pattern, the one to draw. The verdict stays as it is.
        polarisation: of a pattern, the one to draw: co, cross or total.
    """
    path, out = _path_of(source), report_path(source, out)
    if figure_format not in FORMATS:
        raise ValueError(f"figures can be saved as {', '.join(FORMATS)}, not as {figure_format!r}")
    if figures is not None and expanded(figures).is_file():
        raise FileExistsError(f"{figures} is a file; name a folder for the figures")
    choice = Choice(
        [beams] if isinstance(beams, str | int) else list(beams), frequency_hz, polarisation
    )
    page = _page_of(source, path, choice)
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


def _path_of(source: Source) -> Path:
    if isinstance(source, Comparison):
        return Path("comparison.html")
    if isinstance(source, LossCurves):
        return source.folder
    if isinstance(source, Result | PatternResult):
        return source.log if isinstance(source, Result) else source.pattern.path
    path = expanded(source)
    return path.parent if path.name == MANIFEST else path


def _page_of(source: Source, path: Path, choice: Choice) -> Page:
    if isinstance(source, Comparison):
        if choice.frequency_hz is not None:
            raise ValueError("a comparison is made at one frequency; give it to `compare`")
        return comparison_page(source, choice)
    if isinstance(source, PatternResult) or is_pattern(path):
        result = source if isinstance(source, PatternResult) else analyse_pattern(path)
        return pattern_page(result, path.name, choice)
    if choice != Choice([]) and path.exists():
        raise ValueError(
            f"{path} is no pattern, so it has no beams, frequency or polarisation to choose"
        )
    if isinstance(source, Result):
        return run_page(Run.of(source), path.name)
    if isinstance(source, LossCurves):
        return losses_page(source)
    if path.is_dir():
        return campaign_page(read_campaign(path))
    if path.is_file() and _first_mark(path) == b"{":
        return calibration_page(Calibration.load(path), path)
    if (log := read_log(path, slice(0))).has_scenes:
        return scenes_page(log)
    return run_page(Run.of(path), path.name)


def report_path(source: Source, out: PathLike | None) -> Path:
    """Where the report goes. Refuses a place that holds another kind of file."""
    path = _path_of(source)
    beside = path / "report.html" if path.is_dir() else path.with_suffix(".html")
    out = beside if out is None else expanded(out)
    if out.suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"a report is an HTML file, so its name must end in .html; {out} does not")
    if out.is_dir() or (out.exists() and _first_mark(out) not in (b"", b"<")):
        raise FileExistsError(
            f"{out} exists and is not an HTML file, so it was left as it is; choose another name"
        )
    return out


def _first_mark(path: Path) -> bytes:
    """The first byte that is no space or byte-order mark."""
    with opened(path) as file:
        return file.read(1024).removeprefix(b"\xef\xbb\xbf").lstrip()[:1]
