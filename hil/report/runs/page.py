"""What the page of a run says and shows."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from ....data.units import to_dbm
from ...view import Table
from ..layout.page import Chart, Page
from ..layout.provenance import page_of, time_taken
from . import beam, fitting, history
from .computed import AXES, beam_cuts, why_no_pattern
from .pairs import pair_map
from .run import Run

LISTED_PATHS = 5
WEAKEST_PATH = 1 / 30  # of the strongest path's power: an array's own errors make weaker ones
_VIEWS: dict[Callable[[Run], Any], tuple[str, str]] = {
    beam.power_map: (
        "Power by direction",
        "This is the power that the estimate predicts for a beam steered in each "
        "direction. The dots are the looks, as measured. A look aimed behind the array is drawn "
        "at its mirror image. A look that has no direction, such as random phases, is left out.",
    ),
    beam.pattern_cuts: (
        "Pattern of the chosen beam",
        "This pattern is computed, not measured. It uses the calibration's element patterns if "
        "there are any. Otherwise the elements are taken to be isotropic, with the calibration's "
        "gains and phases, or equal ones. Without a state table or calibrate --states, each state "
        "is taken to be nominal. The lines mark the 3 dB width and the highest side lobe.",
    ),
    fitting.progress: (
        "Progress by method",
        "Each point is the loss of a method's beam after that many looks, judged by the final "
        "estimate. That estimate is not the truth, so it favours its own method. If that method's "
        "curve has become low and flat, there were enough looks.",
    ),
    fitting.prediction: (
        "Measured against predicted",
        "These are the looks that were fitted. Scatter at low power is noise. A bend at the top "
        "suggests compression. A wide cloud suggests fading or a changing scene.",
    ),
    fitting.eigenvalues: (
        "Eigenvalues",
        "The power in the strongest modes of the covariance. One tall bar means that one beam can "
        "catch all the power. The low bars may show only the uncertainty of the estimate. "
        "A triangle marks a value that lies below the axis.",
    ),
    beam.commanded_phases: (
        "Commanded phases",
        "The phase that each element adds, with its hardware state if the log has one. With one "
        "bit, the picture shows each cell's state.",
    ),
    history.readings: (
        "Readings",
        "The power of each look, in order. Any look without a reading is marked at the edge.",
    ),
    history.drift: (
        "Drift",
        "The reference look is repeated through the run. The line is a fit to its readings.",
    ),
    history.direction: (
        "Direction of the beam",
        "The direction in which the tracker pointed its serving beam.",
    ),
}
_NO_DIRECTION = (
    "No direction was found, so the strongest part of this plot may not be where the source is. "
)
_PAIRS = "Each cell is the mean reading of one pair. A pair that was not read is blank."
_NO_END = (
    "This log has no end: the run is still going, or was killed. `beambench run --resume` "
    "continues from its last look."
)
SWEEP_FIGURES = tuple(figure for figure in _VIEWS if figure is not history.direction)
END_FIGURES = (beam.power_map, beam.pattern_cuts, beam.commanded_phases, fitting.eigenvalues)
TRACK_FIGURES = (
    history.direction,
    history.readings,
    beam.power_map,
    beam.pattern_cuts,
    beam.commanded_phases,
    history.drift,
)


def run_page(run: Run, title: str) -> Page:
    """The whole report of a sweep, a search or a tracking run."""
    view = run.view()
    # How sure a method is comes straight after the direction and the power.
    lines = [*view.lines[:2], *_agreement(run), *view.lines[2:], *_more_lines(run)]
    ended = run.log.outcome not in (None, "continued")
    view = replace(view, lines=lines, warnings=[*view.warnings, *([] if ended else [_NO_END])])
    figures = TRACK_FIGURES if run.log.is_tracking else SWEEP_FIGURES
    charts = []
    if run.log.header.transmit:
        figures, ends = (history.readings, history.drift), run.ends.items()
        charts = [Chart("pair_map", "Power by pair of beams", _PAIRS, partial(pair_map, run))]
        charts += [_chart(end, figure, name) for figure in END_FIGURES for name, end in ends]
    charts += [_chart(run, figure) for figure in figures]
    return page_of(run.log, title, view, charts, [_paths(run)])


def _chart(run: Run, figure: Callable[[Run], Any], end: str = "") -> Chart:
    heading, caption = _VIEWS[figure]
    if figure is beam.power_map and run.result.estimate and run.direction_deg is None:
        caption = _NO_DIRECTION + caption
    name = figure.__name__
    if end:
        name, heading = f"{end.lower()}_{name}", f"{end}: {heading.lower()}"
        caption = f"{caption.partition(' The dots')[0]} The other end is on its best beam."
    return Chart(name, heading, caption, partial(figure, run))


def _agreement(run: Run) -> Iterator[tuple[str, str]]:
    """How sure a method is that gives no bound of its own."""
    found = run.result.estimate
    if found is None or found.loss_bound_db is not None or found.method == "auto":
        return
    text = "this method gives no bound"
    if (loss_db := fitting.halves_loss_db(run)) is not None:
        text += f"; with half of the looks, its beam is up to {loss_db:.1f} dB worse"
    yield "How sure", text


def _more_lines(run: Run) -> Iterator[tuple[str, str]]:
    yield from time_taken(run.history.time)
    if run.result.estimate is None:
        return
    for axis, cut in beam_cuts(run).items():
        yield f"{AXES[axis]} cut", cut.describe()
    if why := why_no_pattern(run):
        yield "Pattern", f"not computed, as {why}"
    used = f"{len(run.log.looks):,} looks"
    if run.log.is_tracking:
        yield "Drawn from", f"the last {used}, because a tracker forgets older ones"
    elif len(run.log.looks) < len(run.history):
        yield "Drawn from", f"a sample of {used}; `beambench estimate` uses them all"


def _paths(run: Run) -> Table:
    paths = run.result.estimate.paths[:LISTED_PATHS] if run.result.estimate else ()
    rows = [
        [
            str(rank),
            *map("{:+z.1f}".format, (path.azimuth_deg, path.elevation_deg, to_dbm(path.power))),
        ]
        for rank, path in enumerate(paths, 1)
        if path.power > paths[0].power * WEAKEST_PATH
    ]
    columns = ("Path", "Azimuth (°)", "Elevation (°)", f"At one element ({run.result.unit})")
    note = "A weak path may be no more than noise or the array's own errors."
    return Table("Paths", rows, columns, note if len(rows) > 1 else "")
