"""What the page of a pattern says and shows."""

from functools import partial

from ...analysis.patterns.result import PatternResult
from ...analysis.patterns.wording import describe_pattern, figure_table
from ..drawing.elements import RESPONSE_CAPTION
from ..layout.page import Chart, Page, Table
from ..layout.provenance import about, journal, provenance, settings, time_taken
from . import cuts, trends
from .series import computed_from

FIRST_FAILURES = 3  # stand under the verdict; if there are more, a table lists them all
FEW_BEAMS = 12  # whose table stands above the plots; a longer one would push them out of sight
_LIMITS = {
    "pointing_error_deg": ("Pointing error", "at most {:g}°"),
    "width_deg": ("3 dB width", "{0[0]:g}° to {0[1]:g}°"),
    "side_lobe_db": ("Side lobe", "at most {:g} dB"),
    "scan_loss_db": ("Scan loss", "at most {:g} dB"),
    "squint_deg": ("Squint", "at most {:g}°"),
    "peak_level_db": ("Peak level", "at least {:g} {unit}"),
}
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
    "element patterns": "The line, with its absolute level, is predicted from the elements' "
    "patterns. Those were not fitted to these readings.",
}


def pattern_page(result: PatternResult, title: str) -> Page:
    """The whole report."""
    pattern, warnings = result.pattern, list(result.warnings)
    if pattern.outcome != "done" and pattern.header.kind == "pattern":
        warnings.append("`beambench pattern --resume` continues from this file's last look.")
    first = list(result.failures[:FIRST_FAILURES])
    if more := len(result.failures) - len(first):
        first.append(f"The table of broken limits lists these and {more:,} more.")
    answer = [*describe_pattern(result), *time_taken(pattern.time)]
    answer[1:1] = [("", failure) for failure in first]
    figures, few = figure_tables(result), len(result.cuts) <= FEW_BEAMS
    return Page(
        title,
        about(pattern),
        answer,
        warnings,
        pattern.header.notes,
        _charts(result),
        [*(() if few else figures), _limits(result), _failures(result), provenance(pattern)],
        [settings(pattern), journal(pattern)],
        [("Bench file", pattern.header.bench)],
        first_tables=figures if few else (),
        passed=result.passed,
    )


def figure_tables(result: PatternResult) -> list[Table]:
    """A table of the beams' figures for each axis."""
    tables = []
    for beams in filter(None, (result.cuts, result.elevation_cuts)):
        headings, rows = figure_table(result, beams)
        note = "" if beams is result.elevation_cuts else _NOTE
        tables.append(Table(f"Figures of merit in {beams[0].axis}", rows, headings, note))
    return tables


def _limits(result: PatternResult) -> Table:
    stated = result.limits.model_dump(mode="json", exclude_none=True)
    rows = [
        (name, form.format(stated[key], unit=result.pattern.axes.unit))
        for key, (name, form) in _LIMITS.items()
        if key in stated
    ]
    return Table("Limits", rows)


def _failures(result: PatternResult) -> Table:
    rows = [
        (f"Beam {cut.name}, {cut.axis}", "; ".join(cut.failures))
        for cut in result.all_cuts
        if cut.failures
    ]
    return Table("Broken limits", rows if result.failures[FIRST_FAILURES:] else ())


def _charts(result: PatternResult) -> list[Chart]:
    charts = []
    for second, beams in enumerate(filter(None, (result.cuts, result.elevation_cuts))):
        axis, arguments = beams[0].axis, (result, bool(second))
        charts += [
            Chart(
                f"{axis}_cuts",
                f"Cuts in {axis}",
                "Each beam's level, interpolated between the readings. On a grid of angles, a "
                "beam's cut is the one through its strongest reading.",
                partial(cuts.measured_cuts, *arguments),
            ),
            Chart(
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
            "Each row is one beam. In an ordered codebook, the peaks lie along a smooth line.",
        ),
        cuts.coverage_map: ("Coverage", "In each direction, the level of the strongest beam."),
        trends.figures_of_merit: (
            "Figures of merit by angle",
            "Each dot is one beam. Dashed lines are limits. The same pointing error in every beam "
            "suggests that the array or the positioner's zero is askew.",
        ),
        trends.squint: (
            "Squint",
            "The phase states are those for the bench's own frequency. A steered beam then moves "
            "towards boresight as the frequency rises.",
        ),
        trends.element_cuts: ("Element patterns", RESPONSE_CAPTION),
    }
    return charts + [Chart(f.__name__, *texts, partial(f, result)) for f, texts in others.items()]
