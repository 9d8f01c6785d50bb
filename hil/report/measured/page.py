"""What the page of a pattern says and shows."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...analysis.curves import CurveSet
from ...analysis.patterns.result import PatternResult, analyse_pattern
from ...analysis.patterns.verdict import Verdict
from ...view import MOST_FAILURES, Table
from ...wording import gigahertz
from ..drawing.browser import Json, packed
from ..drawing.elements import RESPONSE_CAPTION
from ..drawing.style import COLOURS
from ..explorer import Choice, Explorer, Layer
from ..layout.page import Chart, Page
from ..layout.provenance import page_of, time_taken
from . import cuts, trends
from .series import computed_from

FIRST_BEAMS = 5  # that the explorer starts with, where all would be one tangle
ALL = Choice()
_COMPUTED = {
    "ideal elements": "The line is the array factor of the beam's weights, for equal isotropic "
    "elements, raised to the measured peak. Real elements fall off towards the sides.",
    "calibration": "The line is what the calibration gives for the beam's weights, raised to the "
    "measured peak.",
    "element patterns": "The line, with its absolute level, is predicted from the elements' "
    "patterns. Those were not fitted to these readings.",
}


def pattern_page(result: PatternResult, title: str, choice: Choice = ALL) -> Page:
    """The whole report. The choice changes what is drawn, and never the verdict."""
    pattern, view = result.pattern, result.view().plus(*time_taken(result.pattern.time))
    if pattern.outcome != "done" and pattern.header.kind == "pattern":
        resume = "`beambench pattern --resume` continues from this file's last look."
        view = replace(view, warnings=[*view.warnings, resume])
    curves = CurveSet.of_pattern(result)
    beams, kind = choice.beams_of(curves), choice.kind_of(curves)
    failures = result.failures if result.failures[MOST_FAILURES:] else ()
    tables = [result.limits_table, Table("Broken limits", [("Fail", text) for text in failures])]
    if choice.frequency_hz not in (None, result.frequency_hz):
        at: dict[str, Any] = {"frequency_hz": choice.frequency_hz, "limits": result.limits}
        result = analyse_pattern(pattern.path, **at, elements=result.response is not None)
        where = gigahertz(result.frequency_hz or 0)
        unjudged = replace(result, verdict=Verdict()).view().tables
        tables[:0] = [replace(table, heading=f"{table.heading} at {where}") for table in unjudged]
        view = view.plus(("Drawn at", where))
    spread = np.linspace(0, len(curves.beams) - 1, FIRST_BEAMS).round().astype(int).tolist()
    first = beams or (spread if len(curves.beams) > len(COLOURS) else range(len(curves.beams)))
    hertz = result.frequency_hz or math.nan
    explorer = Explorer([Layer("", curves)], first, hertz, kind, list(_limit_lines(result)))
    if beams:
        kept = (
            [cut for cut in each if cut.beam in beams]
            for each in (result.cuts, result.elevation_cuts)
        )
        result = replace(result, cuts=tuple(next(kept)), elevation_cuts=tuple(next(kept)))
    page = page_of(pattern, title, view, _charts(result, kind), tables)
    return replace(page, explorer=explorer if curves.beams else None)


def _limit_lines(result: PatternResult) -> Iterator[Json]:
    """Each beam's mask and side-lobe limit, with the frequencies at which they hold."""
    axes = result.pattern.axes
    names, hertz = axes.names[: axes.beams], axes.frequencies_hz
    holding = result.limits.judged(names, hertz, result.frequency_hz or math.nan).T
    for tables in np.unique(holding, axis=0):
        own = tuple(result.limits.of_beam(name, tables) for name in names)
        where = np.nan_to_num(hertz[(holding == tables).all(axis=1)]).tolist()
        for beam, (name, limits) in enumerate(zip(names, own, strict=True)):
            facts = {"beam": name, "hertz": where}
            if limits.mask_db:
                mask = replace(result, beam_limits=own).mask_db(beam)
                yield facts | {"name": "mask", "dash": "dash", "levels": packed(mask)}
            if limits.side_lobe_db is not None:
                level = packed(np.full(len(axes.angles_deg), limits.side_lobe_db))
                yield facts | {"name": "side-lobe limit", "dash": "dot", "levels": level}


def _charts(result: PatternResult, polarisation: str) -> list[Chart]:
    charts = []
    for second, beams in enumerate(filter(None, (result.cuts, result.elevation_cuts))):
        axis, arguments = beams[0].axis, (result, bool(second), polarisation)
        charts += [
            Chart(
                f"{axis}_cuts",
                f"Cuts in {axis}",
                "Each beam's level, interpolated between the readings. On a grid of angles, a "
                "beam's cut is the one through its strongest reading. Dashed lines are masks.",
                partial(cuts.measured_cuts, *arguments),
            ),
            Chart(
                f"{axis}_polar",
                f"Cuts in {axis}, polar",
                "The same cuts, with boresight at the top.",
                partial(cuts.polar_cuts, *arguments),
            ),
        ]
    others: dict[str, tuple[str, str, Callable[[PatternResult], Any]]] = {
        "against_computed": (
            "Measured against computed",
            _COMPUTED[computed_from(result)],
            cuts.against_computed,
        ),
        "beam_map": (
            "Beam by angle",
            "Each row is one beam. In an ordered codebook, the peaks lie along a smooth line.",
            partial(cuts.beam_map, polarisation=polarisation),
        ),
        "coverage_map": (
            "Coverage",
            "In each direction, the level of the strongest beam.",
            partial(cuts.coverage_map, polarisation=polarisation),
        ),
        "coverage": (
            "Distribution of the coverage",
            "The level of the best of all the beams, over the solid angle that was measured.",
            trends.coverage_plot,
        ),
        "figures_of_merit": (
            "Figures of merit by angle",
            "Each dot is one beam. Dashed lines are limits. The same pointing error in every beam "
            "suggests that the array or the positioner's zero is askew.",
            trends.merit_plot,
        ),
        "squint": (
            "Squint",
            "The phase states are those for the bench's own frequency. A steered beam then moves "
            "towards boresight as the frequency rises.",
            trends.squint,
        ),
        "element_cuts": ("Element patterns", RESPONSE_CAPTION, trends.element_cuts),
    }
    return charts + [
        Chart(name, heading, caption, partial(make, result))
        for name, (heading, caption, make) in others.items()
    ]
