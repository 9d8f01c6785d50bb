"""What the page of a pattern says and shows."""

from dataclasses import replace
from functools import partial

from ...analysis.patterns.result import PatternResult
from ...view import MOST_FAILURES, Table
from ..drawing.elements import RESPONSE_CAPTION
from ..layout.page import Chart, Page
from ..layout.provenance import page_of, time_taken
from . import cuts, trends
from .series import computed_from

_LIMITS = {
    "pointing_error_deg": ("Pointing error", "at most {:g}°"),
    "width_deg": ("3 dB width", "{0[0]:g}° to {0[1]:g}°"),
    "side_lobe_db": ("Side lobe", "at most {:g} dB"),
    "scan_loss_db": ("Scan loss", "at most {:g} dB"),
    "squint_deg": ("Squint", "at most {:g}°"),
    "peak_level_db": ("Peak level", "at least {:g} {unit}"),
}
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
    pattern, view = result.pattern, result.view().plus(*time_taken(result.pattern.time))
    if pattern.outcome != "done" and pattern.header.kind == "pattern":
        resume = "`beambench pattern --resume` continues from this file's last look."
        view = replace(view, warnings=[*view.warnings, resume])
    return page_of(pattern, title, view, _charts(result), [_limits(result), _failures(result)])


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
    return Table("Broken limits", rows if result.failures[MOST_FAILURES:] else ())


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
