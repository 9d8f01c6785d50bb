"""The figures and the page of a comparison."""

from functools import partial

import numpy as np

from ..analysis.curves import PHASE, in_words
from ..analysis.lots.comparison import Comparison
from ..analysis.lots.outliers import LotFigure
from ..view import Table
from ..wording import clipped, counted, gigahertz, label_lines
from .drawing.plot import Axis, Marks, Panel, Plot
from .drawing.style import BLUE, COLOURS, GREY, PALE, RED
from .explorer import Choice, Explorer, Layer
from .layout.page import Chart, Page

MOST_OVERLAYS = 4  # of beams, each in a figure of its own
NAMED_UNITS = 24  # along an axis
RANGE_DB = 40  # under the highest level of a pattern


def comparison_page(found: Comparison, choice: Choice) -> Page:
    """The overlays, each figure by unit, and the files."""
    first, layers = found.units[0], _layers(found)
    curves, kind = first.curves, choice.kind_of(first.curves)
    beams = choice.beams_of(curves) or [len(curves.beams) // 2]
    charts = []
    for beam in beams[:MOST_OVERLAYS]:
        for each in [kind] if curves.has_angles else curves.kinds:
            what = f"Beam {curves.beams[beam]}" if curves.has_angles else f"Elements' {each}s"
            draw = partial(_overlay, layers, curves.beams[beam], first.frequency_hz, each)
            caption = "Each line is one unit. In a large lot, those that do not stand out are grey."
            charts.append(Chart(f"overlay_{each}_{beam}", f"{what}, overlaid", caption, draw))
    for key, column in found.columns.items():
        caption = "Each unit's largest difference from the reference, in the order of the table."
        heading = f"{column.figure.words.capitalize()} by unit"
        charts.append(Chart(key, heading, caption, partial(_by_unit, found, column)))
    rows = [
        (
            unit.name,
            str(unit.path),
            unit.created.replace("T", " "),
            dict(label_lines(unit.labels)).get("Labels", ""),
        )
        for unit in found.units
    ]
    return Page(
        f"Comparison of {counted(len(found.units), first.kind)}",
        " to ".join(
            dict.fromkeys(end(unit.created[:10] for unit in found.units) for end in (min, max))
        ),
        found.view(),
        charts,
        folded=[Table("Files", rows, ("Unit", "File", "Measured", "Labels"))],
        explorer=Explorer(layers, beams, first.frequency_hz, kind),
    )


def _layers(found: Comparison) -> list[Layer]:
    """The golden unit is black. Outliers have colours, and so have the others if they are few."""
    layers, few = [], len(found.units) < len(COLOURS)
    for place, (unit, reasons) in enumerate(zip(found.units, found.reasons, strict=True)):
        order = place if few else sum(map(bool, found.reasons[:place]))
        colour = COLOURS[order % (len(COLOURS) - 1)] if few or reasons else PALE
        is_golden = found.has_golden and not place
        layers.append(Layer(unit.name, unit.curves, COLOURS[-1] if is_golden else colour))
    return layers


def _overlay(layers: list[Layer], beam: str, hertz: float, kind: str) -> Plot:
    """Every unit along the first unit's axis, through its own strongest reading."""
    first, marks = layers[0].curves, list[Marks]()
    axis = first.lines[0].axis
    legend = [layer.name for layer in layers if layer.colour != PALE][: len(COLOURS)]
    for name, curves, colour in sorted(layers, key=lambda layer: layer.colour != PALE):
        lines, at = [line for line in curves.lines if line.axis == axis], curves.nearest(hertz)
        if lines and at is not None and beam in curves.beams and kind in curves.kinds:
            main, levels = (
                curves.read(each, [at])[:, curves.beams.index(beam), 0]
                for each in (next(iter(curves.kinds)), kind)
            )
            rows = max(
                lines, key=lambda line: np.nan_to_num(main[line.rows], nan=-np.inf).max()
            ).rows
            label = clipped(name, 24) if name in legend else ""
            line = Marks(curves.places[rows, axis], levels[rows], "-", colour or BLUE, label, 1.1)
            marks.append(line._replace(name=name))
    shown = np.concatenate([[np.nan], *(np.asarray(each.y) for each in marks)])
    top, bottom = np.fmax.reduce(shown), np.fmin.reduce(shown)
    lowest = top - RANGE_DB if first.has_angles and bottom < top - RANGE_DB else None
    level = Axis(first.kinds[kind], (lowest, None), least_span=10 if kind == PHASE else 1)
    title = [gigahertz(hertz)] * bool(hertz > 0) + [in_words(kind)] * ("cross" in first.kinds)
    along = Axis(first.along(axis), counts=not first.has_angles)
    return Plot([Panel(along, level, marks, ", ".join(title))])


def _by_unit(found: Comparison, column: LotFigure) -> Plot:
    places, odd = np.arange(len(found.units)), np.array(list(map(bool, found.reasons)))
    marks = [
        Marks(None, 0, "--", GREY, size=0.8),
        Marks(places[~odd], column.largest[~odd], "o"),
        *[Marks(places[odd], column.largest[odd], "s", RED, "Outlier, by any figure")]
        * bool(odd.any()),
    ]
    named = places[:: 1 + len(places) // NAMED_UNITS].tolist()
    names = [clipped(found.units[place].name, 12) for place in named]
    along = Axis("Unit", (-0.7, len(places) - 0.3), ticks=named, names=names)
    up = Axis(f"Difference ({column.figure.unit})", least_span=2 * column.figure.least)
    return Plot([Panel(along, up, marks)])
