"""The loss against the number of looks, and its distribution."""

from dataclasses import replace
from functools import partial
from itertools import cycle

import numpy as np

from ....data.log.manifest import MANIFEST
from ...analysis.loss_curves import LossCurves, mean_and_error
from ..drawing.plot import Axis, Marks, Panel, Plot
from ..drawing.style import COLOURS, MARKERS
from ..layout.page import Chart, Page
from .page import campaign_page
from .reading import read_campaign

SHOWN_SHARE = 0.95  # of the losses; the rest are misses, whose size would squeeze the others


def losses_page(found: LossCurves) -> Page:
    """Above the campaign's own page, if the folder is a campaign's."""
    view, count = found.view(), found.distribution_at
    charts = [
        Chart(
            "loss_against_looks",
            "Loss against looks",
            f"The mean over the logs, within one standard error, against {found.reference}.",
            partial(_means, found),
        ),
        Chart(
            "loss_distribution",
            f"Distribution of the loss at {count} looks",
            "The share of the logs that lose no more than so much.",
            partial(_distribution, found),
        ),
    ]
    if not (found.folder / MANIFEST).exists():
        return Page(found.folder.resolve().name, view.headline, view, charts)
    page = campaign_page(read_campaign(found.folder))
    whole = replace(
        page.view.plus(("Reference", found.reference)),
        tables=[*view.tables, *page.view.tables],
        warnings=[*view.warnings, *page.view.warnings],
    )
    return replace(page, view=whole, charts=[*charts, *page.charts])


def _means(found: LossCurves) -> Plot:
    marks = []
    for (name, curve), colour, marker in zip(found.curves.items(), cycle(COLOURS), cycle(MARKERS)):
        mean, error = np.nan_to_num(list(map(mean_and_error, curve.values()))).T
        spread = mean - error, mean + error
        marks.append(Marks([*curve], mean, f"{marker}-", colour, name, spread=spread))
    return Plot([Panel(Axis("Looks", counts=True), Axis("Mean loss (dB)", (0, None)), marks)])


def _distribution(found: LossCurves) -> Plot:
    marks, widest = [], 0.1
    for (name, curve), colour in zip(found.curves.items(), cycle(COLOURS)):
        if (losses := curve.get(found.distribution_at)) is not None:
            shares = np.repeat(np.linspace(0, 1, len(losses) + 1), 2)[1:-1]
            marks.append(Marks(np.repeat(np.sort(losses), 2), shares, "-", colour, name))
            widest = max(widest, float(np.quantile(losses, SHOWN_SHARE)))
    return Plot([Panel(Axis("Loss (dB)", (0, 1.1 * widest)), Axis("Share of logs", (0, 1)), marks)])
