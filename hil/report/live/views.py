"""The live page's panels: the report's main views, sketched."""

import math
from collections.abc import Sized
from dataclasses import replace

import numpy as np

from ....data import Status
from ....estimators.geometry import Real
from ..campaigns.campaign import NUMBERS, UNFINISHED, Campaign, shown_key, shown_value
from ..campaigns.page import results_page
from ..drawing.style import BLUE, COLOURS, GREY, RED, NothingToDrawError, dot_area
from ..layout.page import Page, html
from ..layout.provenance import about
from ..runs.computed import ANGLES, AXES, RANGE_DB, beam_cuts, power_by_direction
from ..runs.page import answer_lines
from ..runs.run import Run
from ..runs.series import direction_series, look_numbers, reading_series
from .svg import Marks, Shading, sketch

LISTED_RUNS = 12  # the newest of a campaign
_FRONT = (-90, 90)


def run_panel(run: Run, title: str) -> str:
    """The answer so far and four figures, as HTML."""
    answer = [line for line in answer_lines(run) if line[0] not in ("Looks", "Ended")]
    if not run.result.estimate and not run.log.outcome:
        answer = [("Best beam", "No estimate yet")]
    shown = f"; the last {len(run.history):,} are shown" if run.first_look else ""
    failed = f", {run.result.failed:,} of them without a reading" if run.result.failed else ""
    answer.append(("Looks", f"{run.count:,}{shown}{failed}"))
    page = Page(title, about(run.log), answer, run.result.warnings)
    return html("panel", page, [_map(run), _readings(run), _direction(run), _cuts(run)])


def _width(dots: Sized) -> float:
    return round(1.25 * math.sqrt(dot_area(len(dots))), 1)


def _no_reading(x: Real) -> Marks:
    return Marks(x, np.full(len(x), -np.inf), RED, "No reading", "crosses", 1.5)


def _map(run: Run) -> str:
    try:
        seen = power_by_direction(run)
    except NothingToDrawError:
        return ""
    heading, width = "Power by direction", _width(seen.dbm)
    if run.result.estimate and not run.direction_deg:  # its peak need not be the source
        heading = "Power of steered beams (no direction found)"
    if len(seen.axes) == 1:
        (axis,) = seen.axes
        marks = [Marks(seen.angles_deg[axis], seen.dbm, GREY, "Looks", width=width)]
        marks.append(_no_reading(seen.angles_deg[axis, seen.failed]))
        if seen.predicted_dbm is not None:
            marks.append(Marks(ANGLES, seen.predicted_dbm, BLUE, "Predicted", "line", 1.5))
        return sketch(heading, (f"{AXES[axis]} (°)", run.power_label), marks, (_FRONT, None))
    shading = Shading(seen.limits_dbm, seen.predicted_dbm, run.power_label)
    x, y = seen.angles_deg[:, ~seen.failed]
    dbm = np.nan_to_num(seen.dbm[~seen.failed], nan=seen.limits_dbm[0])
    marks = [Marks(x, y, "white", width=1.3 * width), *shading.dots(x, y, dbm, width)]
    x, y = seen.angles_deg[:, seen.failed]
    marks.append(Marks(x, y, RED, "No reading", "crosses", 1.5))
    if run.direction_deg:
        marks.append(Marks(*run.direction_deg, RED, "Best beam", "rings", 2.5))
    return sketch(heading, ("Azimuth (°)", "Elevation (°)"), marks, (_FRONT, _FRONT), shading)


def _readings(run: Run) -> str:
    marks = [Marks(*series, width=_width(run.history)) for series in reading_series(run)]
    marks.append(_no_reading(look_numbers(run)[run.history.status != Status.GOOD]))
    return sketch("Readings", ("Look", run.power_label), marks)


def _direction(run: Run) -> str:
    marks = [Marks(*series, width=_width(series.x)) for series in direction_series(run)]
    return sketch("Direction of the beam", ("Looks", "Angle (°)"), marks)


def _cuts(run: Run) -> str:
    marks = [
        Marks(
            cut.angle_deg,
            cut.level_db,
            COLOURS[axis],
            f"{AXES[axis]}: {cut.describe()}",
            "line",
            1.5,
        )
        for axis, cut in (beam_cuts(run) if run.result.estimate else {}).items()
    ]
    limits = (_FRONT, (-RANGE_DB, 2))
    return sketch("Pattern of the beam, computed", ("Angle (°)", "Level (dB)"), marks, limits)


def campaign_panel(campaign: Campaign) -> str:
    """The runs that have ended, as HTML."""
    # The numbers of the run in hand would go stale here; it has a panel of its own.
    stale = dict.fromkeys(NUMBERS)
    results = [each | stale if each["outcome"] == UNFINISHED else each for each in campaign.results]
    campaign = replace(campaign, results=results)
    last = max(len(campaign.logs), LISTED_RUNS)
    label, x = "Run", [*range(1, len(campaign.values) + 1)]
    for key in campaign.swept[:1]:
        values = [shown_value(key, each.get(key)) for each in campaign.values]
        if all(type(value) in (int, float) for value in values):
            label, x = shown_key(key), values
    name, how = campaign.power
    power = Marks(x, campaign.column(name), BLUE, how.capitalize(), width=7)
    angles = [
        Marks(x, campaign.column(f"{axis.lower()}_deg"), colour, axis, width=7)
        for axis, colour in zip(AXES, COLOURS, strict=False)
    ]
    figures = [
        sketch("Power of each run's beam", (label, f"Power ({campaign.unit})"), [power]),
        sketch("Direction of each run's beam", (label, "Angle (°)"), angles),
    ]
    return html("panel", results_page(campaign, slice(last - LISTED_RUNS, last)), figures)
