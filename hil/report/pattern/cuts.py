"""Figures of the measured cuts themselves."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from ....data.units import to_dbm
from ....estimators.model.geometry import Real
from ....estimators.model.patterns import HALF_POWER_DB
from ...analysis.patterns.cuts import BeamCut, lines_of
from ...analysis.patterns.result import PatternResult
from ...procedures.steering import SteeredBeam
from ..style import (
    BLUE,
    COLOURS,
    GREY,
    RED,
    SIZE_INCHES,
    NothingToDrawError,
    add_colour_bar,
    add_legend,
    dot_area,
    literal,
    new_figure,
)
from . import series
from .series import PatternSource

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

CURVE_POINTS = 481  # of each drawn curve: about one for each pixel
COMPARED_BEAMS = 3
_NAMED_BEAMS = 12  # along the side of a map


def measured_cuts(pattern: PatternSource, elevation: bool = False) -> "Figure":
    """Every beam's level against angle. `elevation` picks that cut where both were measured."""
    result = series.result_of(pattern)
    cuts = series.drawn_cuts(result, elevation)
    figure, (axes,) = new_figure()
    bottom, top = overlay(axes, result, cuts, lambda cut: series.thinned(result, cut, CURVE_POINTS))
    axes.set(xlabel=series.angle_label(cuts[0]), xlim=series.measured_range(result, cuts))
    axes.set(ylabel=series.level_label(result), ylim=(bottom, top + 0.05 * (top - bottom)))
    return figure


def polar_cuts(pattern: PatternSource, elevation: bool = False) -> "Figure":
    """The same as `measured_cuts` in polar form, with boresight at the top."""
    from ..canvas import Figure

    result = series.result_of(pattern)
    cuts = series.drawn_cuts(result, elevation)
    bottom, top = series.level_limits(cuts)
    figure = Figure(SIZE_INCHES, layout="constrained")
    axes: Any = figure.add_subplot(projection="polar", theta_offset=np.pi / 2, theta_direction=-1)

    def polar(cut: BeamCut) -> tuple[Real, Real]:
        angles, levels = series.thinned(result, cut, CURVE_POINTS)
        return np.radians(angles), np.maximum(levels, bottom)

    overlay(axes, result, cuts, polar)
    front = np.abs(series.measured_range(result, cuts)).max() <= 90
    angles = np.arange(-90, 91, 30) if front else np.arange(-150, 181, 30)
    axes.set_thetagrids(angles, [f"{angle}°".replace("-", "−") for angle in angles])
    axes.set_thetalim(np.radians((-90, 90) if front else (-180, 180)))
    axes.set_rlim(bottom, top + 1)
    step = 10 if top - bottom > 25 else 5
    axes.set_rticks(np.arange(np.ceil(bottom / step), top / step) * step)
    axes.set_rlabel_position(165)
    if legend := axes.get_legend():
        legend.set_bbox_to_anchor((0, 1.1))  # clear of the angles
    axes.set_title(f"{series.level_label(result)} against {cuts[0].axis}", fontsize=10, y=-0.16)
    axes.grid(color="#d8d8d8", linewidth=0.6)
    axes.tick_params(labelsize=9)
    return figure


def overlay(
    axes: "Axes",
    result: PatternResult,
    cuts: list[BeamCut],
    curve: Callable[[BeamCut], tuple[Real, Real]],
) -> tuple[float, float]:
    """A line for each cut: named in a legend if they are few, else coloured by number."""
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize
    from matplotlib.ticker import MaxNLocator

    if len(cuts) <= len(COLOURS):
        for cut, colour in zip(cuts, COLOURS, strict=False):
            axes.plot(*curve(cut), c=colour, lw=1.4, label=literal(series.beam_label(cut), 24))
        add_legend(axes, "Beam")
    else:
        scale = ScalarMappable(Normalize(0, len(result.cuts) - 1), "turbo")
        for cut in cuts:
            shade = scale.to_rgba(np.array(cut.beam))
            axes.plot(*curve(cut), c=shade, lw=0.7, rasterized=len(cuts) > 20)
        add_colour_bar(axes, scale, "Place in the list of beams", MaxNLocator(integer=True))
    return series.level_limits(cuts)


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
        axes.set_title(f"Beam {literal(series.beam_label(cut))}", loc="right", fontsize=9, pad=2)
    add_legend(panels[0])
    panels[-1].set_xlabel(series.angle_label(cuts[0]))
    figure.supylabel(series.level_label(result), fontsize=10)
    return figure


def beam_map(pattern: PatternSource) -> "Figure":
    """Level by beam and angle, with each beam's peak marked."""
    result = series.result_of(pattern)
    cuts, count = series.drawn_cuts(result), len(result.cuts)
    if count < 2:
        raise NothingToDrawError("a map needs several beams")
    figure, (axes,) = new_figure()
    span = series.measured_range(result, cuts)
    (bottom, top), extent = series.level_limits(cuts), (*span, -0.5, count - 0.5)
    style: dict[str, Any] = {"origin": "lower", "aspect": "auto", "interpolation": "nearest"}
    image = axes.imshow(series.beam_map(result), vmin=bottom, vmax=top, extent=extent, **style)
    axes.grid(visible=False)
    add_colour_bar(axes, image, series.level_label(result), None)
    peaks = np.array([cut.peak_deg for cut in cuts], float)
    peaks = (peaks - span[0]) % 360 + span[0]
    axes.scatter(peaks, [cut.beam for cut in cuts], dot_area(8 * count), RED, lw=0, label="Peak")
    named = result.cuts[:: -(-count // _NAMED_BEAMS)]
    axes.set_yticks([cut.beam for cut in named], [literal(cut.name, 12) for cut in named])
    axes.set(xlabel=series.angle_label(cuts[0]), ylabel="Beam", xlim=span)
    add_legend(axes)
    return figure


def coverage_map(pattern: PatternSource) -> "Figure":
    """On a grid of angles: the level of the strongest beam in each direction."""
    result = series.result_of(pattern)
    axes_of = result.pattern.axes
    lines = lines_of(axes_of.angles_deg).get(0, [])
    if len(lines) < 2 or not axes_of.beams:
        raise NothingToDrawError("the angles are no grid")
    strongest = np.fmax.reduce(result.pattern.power[:, : axes_of.beams, result.frequency], axis=1)
    (azimuths, across), (elevations, up) = (
        np.unique(angles.round(1), return_inverse=True) for angles in axes_of.angles_deg.T
    )
    levels = np.full((len(elevations), len(azimuths)), np.nan)
    levels[up, across] = to_dbm(strongest)
    figure, (axes,) = new_figure()
    limits = series.level_limits(series.drawn_cuts(result))
    scale: dict[str, Any] = {"vmin": limits[0], "vmax": limits[1], "rasterized": True}
    mesh = axes.pcolormesh(azimuths, elevations, levels, shading="nearest", **scale)
    add_colour_bar(axes, mesh, series.level_label(result), None)
    axes.plot(*axes_of.aims_deg.T, "+", c=RED, label="Aim", scalex=False, scaley=False)
    axes.set(xlabel="Azimuth of the source (°)", ylabel="Elevation of the source (°)")
    add_legend(axes)
    return figure


def predicted_cuts(beam: SteeredBeam) -> "Figure":
    """The pattern that `steer_array` predicts for a beam, with any nulls that lie on its cuts."""
    if not beam.cuts:
        raise NothingToDrawError("a single element has no pattern to predict")
    figure, panels = new_figure(len(beam.cuts), share_x=False)
    aim = beam.azimuth_deg, beam.elevation_deg
    for axes, (name, cut) in zip(panels, beam.cuts.items(), strict=True):
        axis = int(name == "elevation")
        axes.plot(cut.angle_deg, cut.level_db)
        if cut.edges_deg:
            axes.plot(cut.edges_deg, [HALF_POWER_DB] * 2, "|-", color=RED, linewidth=1)
        for null in beam.nulls_deg:
            if null[1 - axis] == aim[1 - axis]:
                axes.axvline(null[axis], color=GREY, linestyle="--", linewidth=0.8)
        held = f"{('elevation', 'azimuth')[axis]} {aim[1 - axis]:+g}°".replace("-", "−")
        axes.set(xlabel=f"{name.capitalize()} (°) at {held}", xlim=cut.angle_deg[[0, -1]])
        axes.set(ylabel="Level (dB)", ylim=(-series.RANGE_DB, cut.level_db.max() + 2))
        axes.set_title(cut.describe().replace("-", "−"), loc="right", fontsize=9, pad=3)
    return figure
