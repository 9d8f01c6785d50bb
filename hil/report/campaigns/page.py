"""What the page of a campaign shows."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

from ....data import read_log
from ...analysis.campaign import Campaign
from ...wording import shown_key
from ..layout.page import Chart, Page
from ..layout.provenance import page_of, settings
from .figures import campaign_direction, campaign_power

LISTED_RUNS = 2000
DRAWN_KEYS = 3
_CAPTION = "Each point is one run. If the swept values are numbers, a line joins their means."


def campaign_page(campaign: Campaign) -> Page:
    """The results, their figures, and the bench as the first sound log describes it."""
    charts = [
        Chart(
            f"{name}_{order}",
            f"{name.capitalize()} by {_in_a_heading(key or 'run')}",
            _CAPTION,
            partial(draw, campaign, key),
        )
        for order, key in enumerate([*campaign.swept[:DRAWN_KEYS]] or [None], 1)
        for name, draw in (("power", campaign_power), ("direction", campaign_direction))
    ]
    title, view = campaign.folder.resolve().name, campaign.view(slice(LISTED_RUNS))
    for path in campaign.logs:
        with suppress(ValueError, OSError):
            page = page_of(log := read_log(path, slice(0)), title, view, charts)
            about = f"{view.headline}. First run: {page.about}"
            return replace(page, about=about, folded=[settings(log, f"Settings of {path.name}")])
    return Page(title, view.headline, view, charts)


def _in_a_heading(key: str) -> str:
    name = shown_key(key).partition(" (")[0]
    return name[:1].lower() + name[1:]
