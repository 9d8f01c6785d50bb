"""The live page's panels as HTML: the view of a result so far, and the report's main plots."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from ...analysis.campaign import NUMBERS, UNFINISHED, Campaign
from ...analysis.patterns.result import PatternResult
from ..campaigns.figures import direction_trend, power_trend
from ..drawing.browser import as_json
from ..drawing.plot import Plot
from ..drawing.sources import NothingToDrawError
from ..layout.page import Page, html
from ..layout.provenance import page_of
from ..measured.cuts import cuts_plot, map_plot
from ..runs import beam, history
from ..runs.run import Run

LISTED_RUNS = 12  # the newest of a campaign


def run_panel(run: Run, title: str) -> str:
    """The banner says how a run ended, so no line does."""
    view = run.view().without("Looks", "Ended")
    if not run.result.estimate and not run.log.outcome:
        view = replace(view, lines=[("Best beam", "No estimate yet")])
    shown = f"; the last {len(run.history):,} are shown" if run.first_look else ""
    failed = f", {run.result.failed:,} of them without a reading" if run.result.failed else ""
    # Without a direction, the map's peak need not be the source.
    lost = run.result.estimate and not run.direction_deg
    heading = "Power of steered beams (no direction found)" if lost else "Power by direction"
    plots = {
        heading: beam.power_plot,
        "Readings": history.readings_plot,
        "Direction of the beam": history.direction_plot,
        "Pattern of the beam, computed": beam.cuts_plot,
    }
    view = view.plus(("Looks", f"{run.count:,}{shown}{failed}"))
    return _panel(page_of(run.log, title, view), run, plots)


def pattern_panel(result: PatternResult, title: str) -> str:
    """The banner says that a pattern is unfinished, so no warning does."""
    pattern, view = result.pattern, result.view().without("Ended")
    view = view if pattern.outcome else replace(view, warnings=pattern.warnings)
    plots: dict[str, Callable[[Any], Plot]] = {
        f"Cuts in {cuts[0].axis}": partial(cuts_plot, second=bool(second))
        for second, cuts in enumerate(filter(None, (result.cuts, result.elevation_cuts)))
    }
    return _panel(page_of(pattern, title, view), result, plots | {"Beam by angle": map_plot})


def campaign_panel(campaign: Campaign) -> str:
    """The runs that have ended. The run in hand has a panel of its own, and would go stale here."""
    stale = dict.fromkeys(NUMBERS)
    results = [each | stale if each["outcome"] == UNFINISHED else each for each in campaign.results]
    campaign, last = replace(campaign, results=results), max(len(campaign.logs), LISTED_RUNS)
    view = campaign.view(slice(last - LISTED_RUNS, last))
    plots = {
        "Power of each run's beam": power_trend,
        "Direction of each run's beam": direction_trend,
    }
    return _panel(Page(campaign.folder.resolve().name, view.headline, view), campaign, plots)


def _panel(page: Page, source: object, plots: Mapping[str, Callable[[Any], Plot]]) -> str:
    drawn = {}
    for heading, plot in plots.items():
        with suppress(NothingToDrawError):
            drawn[heading] = as_json(plot(source))
    return html("panel", page, drawn)
