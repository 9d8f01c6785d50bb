"""Figures of the measured cuts themselves."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from ....estimators.geometry import Real
from ...analysis.patterns.cuts import BeamCut, lines_of
from ...analysis.patterns.result import PatternResult
from ...wording import clipped
from ..drawing.plot import Axis, Marks, Panel, Plot, Scale, add_marks, draw
from ..drawing.sources import NothingToDrawError
from ..drawing.style import (
    BLUE,
    COLOURS,
    RED,
    SIZE_INCHES,
    add_colour_bar,
    add_legend,
    dot_area,
    literal,
    minus,
    new_figure,
)
from . import series
from .series import PatternSource

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CURVE_POINTS = 481  # of each drawn curve: about one for each pixel
COMPARED_BEAMS = 3
_NAMED_BEAMS = 12  # along the side of a map


def measured_cuts(
    pattern: PatternSource, elevation: bool = False, polarisation: str = "co"
) -> "Figure":
    """Every beam's level against angle. `elevation` picks that cut where both were measured."""
    return draw(cuts_plot(series.result_of(pattern), elevation, polarisation))


def cuts_plot(result: PatternResult, second: bool = False, polarisation: str = "co") -> Plot:
    """What `measured_cuts` draws. A few co-polar beams have their masks too."""
    cuts = series.drawn_cuts(result, second, polarisation)
    bottom, top = series.level_limits(cuts)
    angle = Axis(series.angle_label(cuts[0]), series.measured_range(result, cuts))
    level = Axis(series.level_label(result), (bottom, top + 0.05 * (top - bottom)))
    curves = [series.thinned(result, cut, CURVE_POINTS) for cut in cuts]
    panel, masks = overlay(result, cuts, curves, angle, level), []
    for cut, marks in zip(cuts, panel.marks, strict=True):
        if polarisation == "co" and not panel.scale and result.beam_limits[cut.beam].mask_db:
            angles = result.pattern.axes.angles_deg[cut.line.rows, cut.line.axis]
            mask = result.mask_db(cut.beam)[cut.line.rows] + series.curve_of(cut)[1].max()
            masks.append(Marks(np.sort(angles), mask[angles.argsort()], "--", marks.colour, size=1))
    title = series.title_of(result, polarisation)
    return Plot([panel._replace(marks=[*panel.marks, *masks], title=title)], "Beam")


def polar_cuts(
    pattern: PatternSource, elevation: bool = False, polarisation: str = "co"
) -> "Figure":
    """The same as `measured_cuts` in polar form, with boresight at the top."""
    from ..drawing.canvas import Figure

    result = series.result_of(pattern)
    cuts = series.drawn_cuts(result, elevation, polarisation)
    bottom, top = series.level_limits(cuts)
    front = np.abs(series.measured_range(result, cuts)).max() <= 90
    # A half circle gets only half of its square, so that square must overhang the figure.
    width = (0.8 if len(cuts) <= len(COLOURS) else 0.67) if front else 0.48
    height, middle = width * SIZE_INCHES[0] / SIZE_INCHES[1], 0.5 if width > 0.7 else 0.42
    figure = Figure(SIZE_INCHES)
    place = (middle - width / 2, 0.45 - height / 2, width, height)
    axes: Any = figure.add_axes(place, polar=True, theta_offset=np.pi / 2, theta_direction=-1)

    def polar(cut: BeamCut) -> tuple[Real, Real]:
        angles, levels = series.thinned(result, cut, CURVE_POINTS)
        return np.radians(angles), np.maximum(levels, bottom)

    # The legend or the colour bar belongs to a frame that stays inside the figure.
    frame = figure.add_axes((0.04, 0.15, 0.8, 0.66), frameon=False, xticks=[], yticks=[])
    add_marks(axes, overlay(result, cuts, map(polar, cuts), Axis(""), Axis("")), frame=frame)
    add_legend(axes, "Beam")
    if legend := axes.get_legend():
        legend.set_bbox_to_anchor((0, 1), frame.transAxes)
    angles = np.arange(-90, 91, 30) if front else np.arange(-150, 181, 30)
    axes.set_thetagrids(angles, [minus(f"{angle}°") for angle in angles])
    axes.set_thetalim(np.radians((-90, 90) if front else (-180, 180)))
    axes.set_rlim(bottom, top + 1)
    step = 10 if top - bottom > 25 else 5
    axes.set_rticks(np.arange(np.ceil(bottom / step), top / step) * step)
    axes.set_rlabel_position(165)
    words = (
        f"{series.level_label(result)} against {cuts[0].axis}",
        series.title_of(result, polarisation),
    )
    figure.supxlabel(", ".join(filter(None, words)), fontsize=10, y=0.02)
    axes.grid(color="#d8d8d8", linewidth=0.6)
    axes.tick_params(labelsize=9)
    return figure


def overlay(
    result: PatternResult,
    cuts: list[BeamCut],
    curves: Iterable[tuple[Real, Real]],
    x: Axis,
    y: Axis,
) -> Panel:
    """A line for each cut: named in a legend if they are few, else coloured by number."""
    lines = list(zip(cuts, curves, strict=True))
    if len(cuts) > len(COLOURS):
        scale = Scale(
            "Beam, by its place in the list", (0, result.pattern.axes.beams - 1), colours="turbo"
        )
        marks = [
            Marks(*curve, "-", size=0.7, values=cut.beam, name=series.beam_label(cut))
            for cut, curve in lines
        ]
        return Panel(x, y, marks, scale=scale)
    marks = [
        Marks(*curve, "-", colour, clipped(series.beam_label(cut), 24))
        for (cut, curve), colour in zip(lines, COLOURS, strict=False)
    ]
    return Panel(x, y, marks)


def against_computed(pattern: PatternSource) -> "Figure":
    """The readings of up to three beams from across the list, over their computed patterns."""
    result = series.result_of(pattern)
    cuts = series.drawn_cuts(result)
    cuts = [cut for cut in cuts if cut.width_deg and not cut.beside_peak] or cuts
    places = np.linspace(0, len(cuts) - 1, min(COMPARED_BEAMS, len(cuts))).round().astype(int)
    pairs = [(cuts[place], series.comparison(result, cuts[place])) for place in places]
    figure, panels = new_figure(len(pairs))
    for axes, (cut, seen) in zip(panels, pairs, strict=True):
        label = f"From {series.computed_from(result)}"
        axes.plot(seen.computed_deg, seen.computed_db, c=RED, lw=1.1, label=label)
        area = dot_area(6 * len(seen.read_deg))
        axes.scatter(seen.read_deg, seen.read_db, area, BLUE, lw=0, zorder=3, label="Measured")
        bottom, top = series.level_limits([cut])
        axes.set(
            ylim=(min(bottom - 3, top - 20), top + 4), xlim=series.measured_range(result, cuts)
        )
        axes.set_title(
            f"Beam {literal(series.beam_label(cut), 40)}", loc="right", fontsize=9, pad=2
        )
    add_legend(panels[0])
    panels[-1].set_xlabel(series.angle_label(cuts[0]))
    figure.supylabel(series.level_label(result), fontsize=10)
    return figure


def beam_map(pattern: PatternSource, polarisation: str = "co") -> "Figure":
    """Level by beam and angle, with each beam's peak marked."""
    return draw(map_plot(series.result_of(pattern), polarisation))


def map_plot(result: PatternResult, polarisation: str = "co") -> Plot:
    """What `beam_map` draws."""
    cuts, count = series.drawn_cuts(result, False, polarisation), len(result.cuts)
    if count < 2:
        raise NothingToDrawError("a map needs several beams")
    rows = {cut.beam: row for row, cut in enumerate(result.cuts)}
    named = result.cuts[:: -(-count // _NAMED_BEAMS)]
    ticks, names = [rows[cut.beam] for cut in named], [clipped(cut.name, 12) for cut in named]
    angle = Axis(series.angle_label(cuts[0]), series.measured_range(result, cuts))
    beam = Axis("Beam", (-0.5, count - 0.5), ticks=ticks, names=names)
    peaks = series.peaks_deg(result, cuts), [rows[cut.beam] for cut in cuts]
    marks = [Marks(*peaks, ".", RED, "Peak", dot_area(8 * count) ** 0.5)]
    levels = np.full((count, series.MAP_COLUMNS), np.nan)
    for cut in cuts:
        levels[rows[cut.beam]] = series.thinned(result, cut, series.MAP_COLUMNS)[1]
    scale = Scale(series.level_label(result), series.level_limits(cuts), levels)
    return Plot([Panel(angle, beam, marks, series.title_of(result, polarisation), scale)])


def coverage_map(pattern: PatternSource, polarisation: str = "co") -> "Figure":
    """On a grid of angles: the level of the strongest beam in each direction."""
    result = series.result_of(pattern)
    axes_of = result.pattern.axes
    lines = lines_of(axes_of.angles_deg).get(0, [])
    if len(lines) < 2 or not axes_of.beams:
        raise NothingToDrawError("a coverage map needs beams on a grid of angles")
    beams = [cut.beam for cut in result.cuts]
    strongest = np.fmax.reduce(series.levels_of(result, polarisation)[:, beams], axis=1)
    (azimuths, across), (elevations, up) = (
        np.unique(angles.round(1), return_inverse=True) for angles in axes_of.angles_deg.T
    )
    levels = np.full((len(elevations), len(azimuths)), np.nan)
    levels[up, across] = strongest
    figure, (axes,) = new_figure()
    limits = series.level_limits(series.drawn_cuts(result, False, polarisation))
    scale: dict[str, Any] = {"vmin": limits[0], "vmax": limits[1], "rasterized": True}
    mesh = axes.pcolormesh(azimuths, elevations, levels, shading="nearest", **scale)
    add_colour_bar(axes, mesh, series.level_label(result))
    axes.plot(*axes_of.aims_deg[beams].T, "+", c=RED, label="Aim", scalex=False, scaley=False)
    axes.set(xlabel="Azimuth of the source (°)", ylabel="Elevation of the source (°)")
    axes.set_title(series.title_of(result, polarisation), loc="right", fontsize=9, pad=3)
    add_legend(axes)
    return figure
