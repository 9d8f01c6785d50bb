"""The page of a log of many scenes: which beam was strong in which scene."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ...data import Log
from ...data.log.scenes import NamedBeams, read_scenes
from ...data.units import to_dbm
from ...estimators.geometry import Real
from ..view import Table, View
from ..wording import clipped, listed, number
from .drawing.sources import NothingToDrawError
from .drawing.style import BLUE, PALE, RED, add_colour_bar, dot_area, literal, new_figure
from .layout.page import Chart, Page
from .layout.provenance import page_of

if TYPE_CHECKING:
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

LISTED_SCENES, LISTED_WINNERS, NAME_LETTERS = 500, 5, 24
MARKED_SCENES = 150  # with more, the marks would hide the map
DEEPEST_DB = 40  # under the strongest reading; anything weaker has the darkest colour


def scenes_page(log: Log) -> Page:
    """From the readings alone, so that it is quick for any number of scenes."""
    book, scenes = read_scenes(log.path)
    levels, unit = to_dbm(scenes.matrices(len(book.names))[0]), log.header.unit
    heard = np.asarray(np.isfinite(levels).any(axis=1))
    best = np.nan_to_num(levels, nan=-np.inf).argmax(axis=1)
    peaks = levels[np.arange(len(levels)), best]
    wins = np.bincount(best[heard], minlength=len(book.names))
    missing = f", {np.count_nonzero(scenes.status):,} of them without a reading"
    answer = [
        ("Readings", f"{len(scenes.names):,} scenes of {len(book.names):,} beams"),
        (
            "Most often best",
            f"{_winners(book.names[wins == wins.max()])} {wins.max():,} of the scenes",
        ),
        ("Best beam's power", f"{np.nanmin(peaks):.1f} to {np.nanmax(peaks):.1f} {unit}"),
        ("Looks", f"{len(scenes.status):,}{missing if scenes.status.any() else ''}"),
        ("Directions", "`beambench estimate` gives one for each scene"),
    ]
    order = np.argsort(best, kind="stable")
    marks = " A dot marks each scene's strongest beam." if len(best) <= MARKED_SCENES else ""
    charts = [
        Chart(
            "scene_map",
            "Power by scene and beam",
            f"Each row is one scene. Grey marks any missing reading.{marks}",
            partial(_map, levels, book, scenes.names, f"Power ({unit})"),
        ),
        Chart(
            "sorted_scene_map",
            "Scenes in order of their strongest beam",
            "The same map, sorted, with each scene's power relative to its strongest beam.",
            partial(
                _map, (levels - peaks[:, None])[order], book, scenes.names[order], "Power (dB)"
            ),
        ),
        Chart(
            "best_beams",
            "How often each beam is the strongest",
            "A beam that is never the strongest may be unnecessary or faulty.",
            partial(_wins, wins, book),
        ),
        Chart(
            "beam_by_direction",
            "Strongest beam against the source's azimuth",
            "The source's azimuth is the one that the file gave.",
            partial(_by_direction, scenes.directions_deg[heard, 0], best[heard], book),
        ),
    ]
    rows = [
        [scenes.names[k], book.names[best[k]] if heard[k] else "-", number(peaks[k], ".2f")]
        + [number(angle if heard[k] else None, "+z.1f") for angle in book.directions_deg[best[k]]]
        for k in range(min(len(best), LISTED_SCENES))
    ]
    headings = ["Scene", "Beam", f"Power ({unit})", "Beam's azimuth (°)", "Beam's elevation (°)"]
    note = (
        "These are the first scenes; `beambench estimate` lists them all."
        if len(rows) < len(best)
        else ""
    )
    warnings = [*log.warnings, *(log.imported.warnings if log.imported else ())]
    table = Table("Strongest beam of each scene", rows, headings, note)
    page = page_of(log, log.path.name, View(answer[0][1], answer, warnings=warnings), charts)
    return replace(page, folded=[table])


def _winners(names: np.ndarray) -> str:
    which = listed([clipped(name, NAME_LETTERS) for name in names], LISTED_WINNERS)
    return f"beams {which}, each in" if len(names) > 1 else f"beam {which}, in"


def _map(levels: Real, book: NamedBeams, names: np.ndarray, label: str) -> "Figure":
    figure, (axes,) = new_figure()
    top = np.nanmax(levels)
    bottom = max(np.nanpercentile(levels, 1), top - DEEPEST_DB)
    axes.grid(visible=False)
    axes.set_facecolor(PALE)
    image = axes.imshow(levels, aspect="auto", interpolation="nearest", vmin=bottom, vmax=top)
    if len(levels) <= MARKED_SCENES:
        heard = np.flatnonzero(np.isfinite(levels).any(axis=1))
        axes.scatter(np.nanargmax(levels[heard], axis=1), heard, dot_area(8 * len(heard)), RED)
    _name_ticks(axes.xaxis, book.names, "Beam")
    _name_ticks(axes.yaxis, names, "Scene")
    add_colour_bar(axes, image, label)
    return figure


def _wins(wins: np.ndarray, book: NamedBeams) -> "Figure":
    figure, (axes,) = new_figure()
    axes.stairs(wins, np.arange(len(wins) + 1) - 0.5, fill=True, color=BLUE)
    axes.locator_params("y", integer=True)
    axes.set_ylabel("Scenes")
    _name_ticks(axes.xaxis, book.names, "Beam")
    return figure


def _by_direction(azimuth_deg: Real, best: np.ndarray, book: NamedBeams) -> "Figure":
    if not np.isfinite(azimuth_deg).any():
        raise NothingToDrawError("the file gave no directions of the source")
    figure, (axes,) = new_figure()
    axes.scatter(azimuth_deg, best, dot_area(len(best)))
    axes.set_xlabel("Source's azimuth (°)")
    _name_ticks(axes.yaxis, book.names, "Strongest beam")
    return figure


def _name_ticks(axis: "Axis", names: np.ndarray, label: str) -> None:
    """Ticks at whole places, labelled with the user's numbers or names."""
    from matplotlib.axis import XAxis
    from matplotlib.ticker import MaxNLocator

    is_long = isinstance(axis, XAxis) and max(map(len, names)) > 5
    axis.set_major_locator(MaxNLocator(3 if is_long else 9, integer=True, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(
        lambda place, _: literal(names[int(place)], 12) if 0 <= place < len(names) else ""
    )
    axis.set_label_text(label)
