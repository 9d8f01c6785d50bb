"""What the page of a campaign says and shows."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ....data import read_log
from ...analysis.wording import direction, number
from ..layout.page import Chart, Page, Table
from ..layout.provenance import about, provenance, settings
from .campaign import Campaign, campaign_direction, campaign_power, shown_key, shown_value

LISTED_RUNS = 2000
LISTED_WARNINGS = 10
DRAWN_KEYS = 3

_CAPTION = "Each point is one run. If the swept values are numbers, a line joins their means."
_COLUMNS = {
    "readings": ("Looks", ",.0f"),
    "failed": ("No reading", ",.0f"),
    "azimuth_deg": ("Azimuth (°)", "+z.1f"),
    "elevation_deg": ("Elevation (°)", "+z.1f"),
    "power_dbm": ("Predicted ({unit})", ".2f"),
    "measured_dbm": ("Measured ({unit})", ".2f"),
    "true_loss_db": ("True loss (dB)", ".2f"),
}


def campaign_page(campaign: Campaign) -> Page:
    """The results, their figures, and the bench as the first sound log describes it."""
    charts = [
        Chart(
            f"{name}_{order}",
            f"{name.capitalize()} by {key or 'run'}",
            _CAPTION,
            partial(draw, campaign, key),
        )
        for order, key in enumerate([*campaign.swept[:DRAWN_KEYS]] or [None], 1)
        for name, draw in (("power", campaign_power), ("direction", campaign_direction))
    ]
    page = replace(results_page(campaign, slice(LISTED_RUNS)), charts=charts)
    for path in campaign.logs:
        with suppress(ValueError, OSError):
            log = read_log(path, slice(0))
            return replace(
                page,
                about=f"{page.about}. First run: {about(log)}",
                notes=log.header.notes,
                tables=[*page.tables, provenance(log)],
                folded=[settings(log, f"Settings of {path.name}")],
                texts=[("Bench file", log.header.bench)],
            )
    return page


def results_page(campaign: Campaign, listed: slice) -> Page:
    """The answer, and a table of some of the runs."""
    title, size = campaign.folder.resolve().name, f"Campaign of {len(campaign.results):,} runs"
    answer, table = list(_answer(campaign)), _runs(campaign, listed)
    return Page(title, size, answer, _warnings(campaign), tables=[table])


def _answer(campaign: Campaign) -> Iterator[tuple[str, str]]:
    outcomes = Counter(result["outcome"] for result in campaign.results)
    yield "Runs", ", ".join(f"{count:,} {outcome}" for outcome, count in outcomes.items())
    if campaign.swept:
        yield "Swept", ", ".join(campaign.swept)
    name, how = campaign.power
    if np.isfinite(power := campaign.column(name)).any():
        for label, run in (("Strongest", np.nanargmax(power)), ("Weakest", np.nanargmin(power))):
            result = campaign.results[run]
            where = direction(result["azimuth_deg"], result["elevation_deg"])
            yield label, f"{power[run]:.1f} {campaign.unit} {how} ({where}), in {result['log']}"


def _warnings(campaign: Campaign) -> list[str]:
    """Failures first, and each text once, however many runs share it."""
    broken = [each for each in campaign.results if each["outcome"] in ("failed", "unreadable")]
    logs: dict[str, list[str]] = {}
    for results, field in ((broken, "message"), (campaign.results, "warnings")):
        for result in results:
            logs.setdefault(result[field], []).append(result["log"])
    texts = [
        f"{first}{f' and {len(others):,} more' if others else ''}: {text}"
        for text, (first, *others) in logs.items()
        if text
    ]
    rest = len(texts) - LISTED_WARNINGS
    return texts if rest <= 0 else [*texts[:-rest], f"And {rest:,} more, in summary.csv."]


def _runs(campaign: Campaign, listed: slice) -> Table:
    keys = campaign.keys
    names = [name for name in _COLUMNS if np.nan_to_num(campaign.column(name)).any()]
    rows = [
        [result["log"], *(str(shown_value(key, values.get(key)))[:80] for key in keys)]
        + [number(result[name], _COLUMNS[name][1]) for name in names]
        + [result["outcome"]]
        for values, result in zip(campaign.values[listed], campaign.results[listed], strict=True)
    ]
    headings = [
        "Log",
        *map(shown_key, keys),
        *(_COLUMNS[name][0].format(unit=campaign.unit) for name in names),
        "Ended",
    ]
    note = f"{len(rows):,} of {len(campaign.results):,} runs; summary.csv has them all."
    return Table("Runs", rows, headings, note if len(rows) < len(campaign.results) else "")
