"""A campaign's results against what was swept."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ....estimators.geometry import Real
from ...analysis.campaign import Campaign
from ...wording import clipped, shown_key, shown_value
from ..drawing.plot import MANY_POINTS, Axis, Marks, Panel, Plot, draw
from ..drawing.sources import NothingToDrawError
from ..drawing.style import COLOURS, MARKERS, RED
from .reading import CampaignSource, campaign_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def campaign_power(campaign: CampaignSource, key: str | None = None) -> "Figure":
    """The best beam's power against a swept key: by default, the one with the most values."""
    return draw(power_trend(campaign_of(campaign), key))


def campaign_direction(campaign: CampaignSource, key: str | None = None) -> "Figure":
    """The best beam's direction against a swept key: by default, the one with the most values."""
    return draw(direction_trend(campaign_of(campaign), key))


def power_trend(campaign: Campaign, key: str | None = None) -> Plot:
    """What `campaign_power` draws."""
    name, how = campaign.power
    power = Axis(f"{how.capitalize()} ({campaign.unit})", least_span=1)
    return _trends(
        campaign, key, {name: power, "true_loss_db": Axis("True loss (dB)", (0, None), 1)}
    )


def direction_trend(campaign: Campaign, key: str | None = None) -> Plot:
    """What `campaign_direction` draws."""
    names = ("azimuth_deg", "elevation_deg")
    return _trends(campaign, key, {name: Axis(shown_key(name), least_span=10) for name in names})


def _trends(campaign: Campaign, key: str | None, axes: dict[str, Axis]) -> Plot:
    if key is not None and key not in campaign.keys:
        raise ValueError(f"this campaign sweeps {', '.join(campaign.keys) or 'nothing'}, not {key}")
    key = key or next(iter(campaign.swept), None)
    (along, x), (title, groups) = _abscissa(campaign, key), _groups(campaign, key)
    failed = x[[result["outcome"] == "failed" for result in campaign.results]]
    panels: list[Panel] = []
    for name, axis in axes.items():
        if not np.isfinite(y := campaign.column(name)).any():
            continue
        marks = []
        for (label, runs), colour, marker in zip(groups.items(), COLOURS, MARKERS, strict=False):
            runs = runs & np.isfinite(y)
            size = 2 if runs.sum() > MANY_POINTS else 4
            marks.append(Marks(x[runs], y[runs], marker, colour, label, size))
            if not along.names:  # only numbers have an order
                places, place = np.unique(x[runs], return_inverse=True)
                means = np.bincount(place, y[runs]) / np.bincount(place)
                marks.append(Marks(places, means, "-", colour, size=1))
        if len(failed) and not panels:
            marks.append(Marks(failed, 0.04 + 0 * failed, "x", RED, "Failed", 6, on_frame=True))
        panels.append(Panel(along, axis, marks))
    if not panels:
        raise NothingToDrawError(f"no run in {campaign.folder} has a value of {' or '.join(axes)}")
    return Plot(panels, title)


def _abscissa(campaign: Campaign, key: str | None) -> tuple[Axis, Real]:
    """The axis, and each run's place along it."""
    if key is None:
        return Axis("Run", counts=True), np.arange(1.0, len(campaign.values) + 1)
    values = [shown_value(key, each.get(key)) for each in campaign.values]
    label = clipped(shown_key(key), 60)
    if all(type(value) in (int, float) for value in values):
        ticks, whole = np.unique(values), all(type(value) is int for value in values)
        apart = (np.diff(ticks) > np.ptp(ticks) / 9).all()
        axis = Axis(label, ticks=ticks.tolist() if apart else None, counts=whole)
        return axis, np.array(values, float)
    places = {name: place for place, name in enumerate(dict.fromkeys(map(str, values)))}
    named = list(places)[:: 1 + len(places) // 13]
    axis = Axis(
        label,
        (-0.5, len(places) - 0.5),
        ticks=[places[name] for name in named],
        names=[clipped(name, 20) for name in named],
    )
    return axis, np.array([places[str(value)] for value in values], float)


def _groups(campaign: Campaign, key: str | None) -> tuple[str | None, dict[str, Any]]:
    """A legend's title and, for each setting of the other keys, which runs had it."""
    others = [other for other in campaign.swept if other != key]
    names = np.array(
        [", ".join(str(shown_value(k, each.get(k))) for k in others) for each in campaign.values]
    )
    distinct = list(dict.fromkeys(names))
    if not 1 < len(distinct) <= min(len(COLOURS), len(names) - 1):
        return None, {"": np.ones(len(names), bool)}
    title = clipped(", ".join(map(shown_key, others)), 60)
    return title, {clipped(name, 24): names == name for name in distinct}
