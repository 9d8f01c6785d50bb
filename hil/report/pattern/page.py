"""What the page of a pattern says and shows."""

from functools import partial

import numpy as np

from ...analysis.patterns.result import PatternResult
from ...analysis.patterns.wording import describe_pattern, figure_table
from ...analysis.wording import duration
from ..page import Page, Table, View
from ..run_page import about, journal, provenance, settings
from . import cuts, trends
from .series import computed_from

FIRST_FAILURES = 3  # stand under the verdict; if there are more, a table lists them all
_NOTE = (
    "Figures are interpolated between the angles that were read. The side lobe is the highest "
    "level outside the main lobe, within those angles. Scan loss is against the beam aimed nearest "
    "to boresight, or else the strongest. A dash is a figure that the readings do not show."
)
_COMPUTED = {
    "ideal elements": "The line is the array factor of the beam's weights, for equal isotropic "
    "elements, raised to the measured peak. Real elements fall off towards the sides.",
    "calibration": "The line is what the calibration gives for the beam's weights, raised to the "
    "measured peak.",
    "element patterns": "The line is predicted, level and all, from the elements' patterns. They "
    "were fitted to other looks than these.",
}


def pattern_page(result: PatternResult, title: str) -> Page:
    """The whole report."""
    pattern, warnings = result.pattern, list(result.warnings)
    if pattern.outcome != "done":
        warnings.append("`beambench pattern --resume` goes on from this file's last look.")
    answer = list(describe_pattern(result))
    answer[1:1] = [("", failure) for failure in result.failures[:FIRST_FAILURES]]
    if len(times := pattern.time[np.isfinite(pattern.time)]) > 1:
        answer.append(("Time", f"{duration(np.ptp(times))} from the first look to the last"))
    return Page(
        title,
        about(pattern),
        answer,
        warnings,
        pattern.header.notes,
        _views(result),
        [*figure_tables(result), _limits(result), _failures(result), provenance(pattern)],
        [settings(pattern), journal(pattern)],
        [("Bench file", pattern.header.bench)],
    )


def figure_tables(result: PatternResult) -> list[Table]:
    """A table of the beams' figures for each axis."""
    tables = []
    for beams in filter(None, (result.cuts, result.elevation_cuts)):
        headings, rows = figure_table(result, beams)
        rows = [[name, *(cell.replace("-", "−") for cell in cells)] for name, *cells in rows]
        note = "" if beams is result.elevation_cuts else _NOTE
        tables.append(Table(f"Figures of the cuts in {beams[0].axis}", rows, headings, note))
    return tables


def _limits(result: PatternResult) -> Table:
    stated = result.limits.model_dump(mode="json", exclude_none=True)
    return Table("Limits", [(key, str(value)) for key, value in stated.items()])


def _failures(result: PatternResult) -> Table:
    rows = [
        (f"Beam {cut.name}, {cut.axis}", "; ".join(cut.failures))
        for cut in result.all_cuts
        if cut.failures
    ]
    return Table("Broken limits", rows if result.failures[FIRST_FAILURES:] else ())


def _views(result: PatternResult) -> list[View]:
    views = []
    for second, beams in enumerate(filter(None, (result.cuts, result.elevation_cuts))):
        axis, arguments = beams[0].axis, (result, bool(second))
        views += [
            View(
                f"{axis}_cuts",
                f"Cuts in {axis}",
                "Each beam's level, interpolated between the readings. On a grid of angles, a "
                "beam's cut is the one through its strongest reading.",
                partial(cuts.measured_cuts, *arguments),
            ),
            View(
                f"{axis}_polar",
                f"Cuts in {axis}, polar",
                "The same cuts, with boresight at the top.",
                partial(cuts.polar_cuts, *arguments),
            ),
        ]
    others = {
        cuts.against_computed: ("Measured against computed", _COMPUTED[computed_from(result)]),
        cuts.beam_map: (
            "Beam by angle",
            "A row for each beam. In an ordered codebook, the peaks lie along a smooth line.",
        ),
        cuts.coverage_map: ("Coverage", "In each direction, the level of the strongest beam."),
        trends.figures_of_merit: (
            "Figures of merit",
            "A dot for each beam. Dashed lines are limits. The same pointing error in every beam "
            "suggests that the array or the positioner's zero is askew.",
        ),
        trends.squint: (
            "Squint",
            "The states are those for the bench's own frequency. A steered beam then moves "
            "towards boresight as the frequency rises.",
        ),
        trends.element_cuts: (
            "Element patterns",
            "A colour for each element. Phases are given after taking out the plane wave, each "
            "element's average, and what all elements share at an angle.",
        ),
    }
    return views + [View(f.__name__, *texts, partial(f, result)) for f, texts in others.items()]
