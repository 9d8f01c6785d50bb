"""The live page's panel for a pattern: the cuts so far, and their figures."""

from contextlib import suppress

import numpy as np

from ...analysis.patterns.result import PatternResult
from ...analysis.patterns.wording import describe_pattern
from ..drawing.style import COLOURS, RED, NothingToDrawError
from ..layout.page import Page, html
from ..layout.provenance import about
from ..measured import series
from ..measured.page import figure_tables
from .svg import Marks, Shading, sketch

CURVE_POINTS = 241  # about one for every two pixels


def pattern_panel(result: PatternResult, title: str) -> str:
    """The panel's HTML. The banner says that a pattern is unfinished, so no warning does."""
    pattern, sketches = result.pattern, []
    with suppress(NothingToDrawError):
        sketches += [_cuts(result, second=False), _map(result)]
        sketches.append(_cuts(result, second=True))
    warnings = result.warnings if pattern.outcome else pattern.warnings
    answer = [line for line in describe_pattern(result) if line[0] != "Ended"]
    tables = figure_tables(result)
    page = Page(title, about(pattern), answer, warnings, tables=tables, passed=result.passed)
    return html("panel", page, sketches)


def _cuts(result: PatternResult, second: bool) -> str:
    """Of many beams, as many are drawn as there are colours, evenly spread."""
    cuts = series.drawn_cuts(result, second)
    shown = cuts[:: -(-len(cuts) // len(COLOURS))]
    marks = [
        Marks(
            *series.thinned(result, cut, CURVE_POINTS), colour, series.beam_label(cut), "line", 1.5
        )
        for cut, colour in zip(shown, COLOURS, strict=False)
    ]
    bottom, top = series.level_limits(shown)
    labels = series.angle_label(cuts[0]), series.level_label(result)
    limits = series.measured_range(result, cuts), (bottom, top + 2)
    return sketch(f"Cuts in {cuts[0].axis}", labels, marks, limits)


def _map(result: PatternResult) -> str:
    if (count := len(result.cuts)) < 2:
        return ""
    cuts = series.drawn_cuts(result)
    peaks = series.peaks_deg(result, cuts)
    marks = [Marks(peaks, [cut.beam for cut in cuts], RED, "Peak", width=4)]
    # Each beam's row is repeated, or the browser would blur it into its neighbours.
    rows = np.repeat(series.beam_map(result), -(-CURVE_POINTS // count), axis=0)
    shading = Shading(series.level_limits(cuts), rows, series.level_label(result))
    limits = series.measured_range(result, cuts), (-0.5, count - 0.5)
    return sketch("Beam by angle", (series.angle_label(cuts[0]), "Beam"), marks, limits, shading)
