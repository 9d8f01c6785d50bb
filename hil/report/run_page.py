"""What the page of a run says and shows."""

import math
from collections.abc import Callable, Iterator, Mapping
from datetime import UTC, datetime
from functools import partial
from typing import Any

import numpy as np

from ...data.log.reader import Journalled
from ...data.units import to_dbm
from ..analysis.wording import describe, duration
from ..bench.file import flatten
from . import beam, fitting, history
from .page import Page, Table, View
from .patterns import AXES, beam_cuts, why_no_pattern
from .run import Run

SHOWN_CHARACTERS = 8000
_VIEWS: dict[Callable[[Run], Any], tuple[str, str]] = {
    beam.power_map: (
        "Power by direction",
        "The power that the estimate predicts for a beam steered each way, with the looks as "
        "measured. A look aimed behind the array is drawn at its mirror image in front; one "
        "with no single direction, such as random phases, is not drawn.",
    ),
    beam.pattern_cuts: (
        "Pattern of the chosen beam",
        "The array factor, with its half-power width and highest side lobe. It is computed, not "
        "measured: the elements are isotropic, with the gains and phases of the run's calibration. "
        "Without one they are taken as alike, which the readings must bear out.",
    ),
    fitting.progress: (
        "Progress by method",
        "Each method's beam from the first so many looks, scored against the final estimate. That "
        "is not the truth, and favours the method that made it; curves that have levelled off low "
        "say that there were enough looks.",
    ),
    fitting.prediction: (
        "Measured against predicted",
        "These are the looks that were fitted. Scatter at low power is noise; a bend at the top "
        "suggests compression, and a wide cloud fading or a changing scene.",
    ),
    fitting.eigenvalues: (
        "Eigenvalues",
        "The power in the covariance's strongest modes. One tall bar is a steady channel or a "
        "single path, which one beam can catch. Triangles are under the axis.",
    ),
    beam.commanded_phases: (
        "Commanded phases",
        "The phase that each element adds, with its hardware state where the log has one. Element "
        "#0 is at the lowest x and y of a grid.",
    ),
    history.readings: ("Readings", "Looks that gave no power are marked along the edges."),
    history.drift: ("Drift", "One look, repeated through the run, and a straight line through it."),
    history.direction: (
        "Direction of the beam",
        "Where the tracker pointed its serving beam.",
    ),
}
SWEEP_FIGURES = tuple(figure for figure in _VIEWS if figure is not history.direction)
TRACK_FIGURES = (
    history.direction,
    history.readings,
    beam.power_map,
    beam.pattern_cuts,
    beam.commanded_phases,
    history.drift,
)


def run_page(run: Run, title: str) -> Page:
    log, warnings = run.log, list(run.result.warnings)
    if log.outcome in (None, "continued"):
        warnings.append(
            "This log has no end: the run is still going, or was killed. "
            "`beambench run --resume` goes on from its last look."
        )
    answer = answer_lines(run)
    answer[2:2] = _agreement(run)  # straight after the direction and the power
    figures = TRACK_FIGURES if run.tracking else SWEEP_FIGURES
    return Page(
        title,
        about(log),
        [*answer, *_more_lines(run)],
        warnings,
        log.header.notes,
        [View(each.__name__, *_VIEWS[each], partial(each, run)) for each in figures],
        [_paths(run), provenance(log)],
        [settings(log), journal(log)],
        [
            ("Bench file", log.header.bench),
            ("Calibration in force", _excerpt(log.header.calibration)),
        ],
    )


def _excerpt(text: str) -> str:
    """A calibration that holds a whole response runs to megabytes."""
    return text if len(text) <= SHOWN_CHARACTERS else f"{text[:SHOWN_CHARACTERS]}\n… and more"


def answer_lines(run: Run) -> list[tuple[str, str]]:
    lines = list(describe(run.result))
    if run.result.estimate:
        return lines
    why = "no good reading" if len(run.history) else "no looks"
    good = run.result.failed < len(run.history)
    headline = ("Best beam", "No estimate" if good else f"No estimate: {why}")
    return [headline, *(line for line in lines if line[0] != "Method")]


def about(log: Journalled) -> str:
    """The run in one line."""
    header, settings = log.header, log.settings
    columns, rows = (len(np.unique(places.round(6))) for places in header.positions.T)
    elements = len(header.positions)
    meter = settings.get("meter", {}).get("driver")
    simulated = settings.get("emulated") or meter in ("sim", "sim_vna")
    parts = (
        "Simulated" if simulated else "",
        f"{rows}×{columns} array" if rows * columns == elements else f"{elements} elements",
        f"{header.frequency_hz / 1e9:.9g} GHz" if math.isfinite(header.frequency_hz) else "",
        "tracking" if header.kind == "track" else header.kind.replace("_", " "),
        moment(header.created),
    )
    return " · ".join(filter(None, parts))


def moment(seconds: Any) -> str:
    """In this computer's time zone."""
    try:
        return datetime.fromtimestamp(seconds, UTC).astimezone().strftime("%Y-%m-%d %H:%M:%S %z")
    except (ValueError, TypeError, OverflowError, OSError):
        return ""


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
    if len(times := run.history.time[np.isfinite(run.history.time)]) > 1:
        yield "Time", f"{duration(times[-1] - times[0])} from the first look to the last"
    if run.result.estimate is None:
        return
    for axis, cut in beam_cuts(run).items():
        yield f"{AXES[axis]} cut", cut.describe()
    if why := why_no_pattern(run):
        yield "Pattern", f"not computed, as {why}"
    used = f"{len(run.log.looks):,} looks"
    if run.tracking:
        yield "Drawn from", f"the last {used}, as a tracker forgets the rest"
    elif len(run.log.looks) < len(run.history):
        yield "Drawn from", f"a sample of {used}; `beambench estimate` uses them all"


def _paths(run: Run) -> Table:
    paths = run.result.estimate.paths[:5] if run.result.estimate else ()
    rows = [
        [
            str(rank),
            *map("{:+.1f}".format, (path.azimuth_deg, path.elevation_deg, to_dbm(path.power))),
        ]
        for rank, path in enumerate(paths, 1)
        if path.power > paths[0].power / 30
    ]
    columns = ("Path", "Azimuth (°)", "Elevation (°)", f"At one element ({run.result.unit})")
    note = "A weak path may be no more than noise or the array's own errors."
    return Table("Paths", rows, columns, note if len(rows) > 1 else "")


def provenance(log: Journalled) -> Table:
    identities = log.latest("instruments").get("identities", {})
    rows = [(role.capitalize(), str(identity)) for role, identity in identities.items()]
    if imported := log.latest("imported"):
        rows.append(("Imported from", imported["source"]))
        rows += [("Assumed", text) for text in imported["assumed"]]
    if noise := log.latest("noise"):
        rows.append(("Noise floor", f"{to_dbm(noise['watts']):.1f} {log.header.unit}, measured"))
    rows.append(("Readings a look", str(log.header.readings_per_look)))
    rows.append(("Calibration", "in force" if log.header.calibration else "none"))
    return Table("Instruments and versions", [*rows, ("Written by", log.header.software)])


def settings(log: Journalled, heading: str = "Settings in force") -> Table:
    pairs = flatten(log.settings)
    return Table(heading, [(key, str(value)) for key, value in pairs if value not in (None, "")])


def journal(log: Journalled) -> Table:
    """What happened, and when."""
    return Table("Journal", list(map(_journal_line, log.events)), ("Time", "Event", "Details"))


def _journal_line(event: Mapping[str, Any]) -> tuple[str, str, str]:
    hidden = ("event", "time", "readings")
    details = "; ".join(
        f"{key}: {value}" for key, value in flatten(event) if key not in hidden and value != ""
    )
    return moment(event.get("time")), str(event["event"]), details
