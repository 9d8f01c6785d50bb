"""What the page of a run, or of a campaign, says and shows."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from functools import partial
from typing import Any

import numpy as np

from ...data import Log
from ..bench import flatten
from ..units import to_dbm
from ..wording import describe, direction, duration, number
from . import beam, fitting, history
from .campaigns import NOT_RUN, Campaign, campaign_direction, campaign_power, shown_key, shown_value
from .page import Page, Table, View
from .patterns import AXES, beam_cuts
from .run import Run

LISTED_RUNS = 2000
LISTED_WARNINGS = 10

_VIEWS = {
    beam.power_map: (
        "Power by direction",
        "The power that the estimate predicts for a beam steered each way, with the looks as "
        "measured. A look aimed behind the array is drawn at its mirror image in front; one "
        "with no single direction, such as random phases, is not drawn.",
    ),
    beam.pattern_cuts: (
        "Pattern of the chosen beam",
        "The array factor, with its half-power width and highest side lobe. It is computed, not "
        "measured: the elements are isotropic, and alike unless the run had a calibration.",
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
        "The power in each mode of the estimated covariance. One tall bar is a steady channel or a "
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
        "Where the run itself pointed or would have, as it went.",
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
_RESULT_COLUMNS = {
    "readings": ("Looks", ",.0f"),
    "failed": ("Failed", ",.0f"),
    "azimuth_deg": ("Azimuth (°)", "+.1f"),
    "elevation_deg": ("Elevation (°)", "+.1f"),
    "power_dbm": ("Predicted (dBm)", ".2f"),
    "measured_dbm": ("Measured (dBm)", ".2f"),
    "true_loss_db": ("True loss (dB)", ".2f"),
}


def run_page(run: Run, title: str) -> Page:
    log, warnings = run.log, list(run.result.warnings)
    if log.outcome in (None, "continued"):
        warnings.append(
            "This log has no end: the run is still going, or was killed. Every look shown is "
            "sound, and `beambench run --resume` goes on from here."
        )
    answer = [*answer_lines(run), *_more_lines(run)]
    texts = (("Bench file", log.header.bench), ("Calibration in force", log.header.calibration))
    return Page(
        title,
        about(log),
        answer,
        warnings,
        log.header.notes,
        views(run, TRACK_FIGURES if run.tracking else SWEEP_FIGURES),
        [_paths(run), Table("Instruments and versions", list(_provenance(run)))],
        [
            _settings(log),
            Table(
                "Journal",
                [_journal_line(event) for event in log.events],
                ("Time", "Event", "Details"),
            ),
        ],
        [(heading, text) for heading, text in texts if text],
    )


def views(run: Run, figures: tuple[Any, ...]) -> list[View]:
    return [View(each.__name__, *_VIEWS[each], partial(each, run)) for each in figures]


def answer_lines(run: Run) -> list[tuple[str, str]]:
    lines = list(describe(run.result))
    if run.result.estimate:
        return lines
    why = "no good reading" if len(run.history) else "no looks"
    good = run.result.failed < len(run.history)
    headline = ("Best beam", "No estimate" if good else f"No estimate: {why}")
    return [headline, *(line for line in lines if line[0] != "Method")]


def about(log: Log) -> str:
    """The run in one line."""
    header, settings = log.header, log.settings
    columns, rows = (len(np.unique(places.round(6))) for places in header.positions.T)
    elements = len(header.positions)
    simulated = settings.get("emulated") or settings.get("meter", {}).get("driver") == "sim"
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


def _more_lines(run: Run) -> Iterator[tuple[str, str]]:
    found = run.result.estimate
    if found is None:
        return
    if found.loss_bound_db is None:
        yield "How sure", "this method gives no bound; `beambench estimate --method bayes` does"
    if cuts := beam_cuts(run):
        yield (
            "Pattern",
            "; ".join(f"{AXES[axis].lower()} {cut.describe()}" for axis, cut in cuts.items()),
        )
    if run.tracking:
        yield "Drawn from", f"the last {len(run.log.looks):,} looks, as a tracker forgets the rest"
    elif len(run.log.looks) < len(run.history):
        yield (
            "Drawn from",
            f"a sample of {len(run.log.looks):,} looks; `beambench estimate` uses them all",
        )


def _paths(run: Run) -> Table:
    paths = run.result.estimate.paths[:8] if run.result.estimate else ()
    rows = [
        (
            str(rank),
            f"{path.azimuth_deg:+.1f}",
            f"{path.elevation_deg:+.1f}",
            number(float(to_dbm(path.power))),
        )
        for rank, path in enumerate(paths, 1)
    ]
    return Table("Paths", rows, ("Path", "Azimuth (°)", "Elevation (°)", "At one element (dBm)"))


def _provenance(run: Run) -> Iterator[tuple[str, str]]:
    log, times = run.log, run.history.time[np.isfinite(run.history.time)]
    for role, identity in log.latest("instruments").get("identities", {}).items():
        yield role.capitalize(), str(identity)
    if imported := log.latest("imported"):
        yield "Imported from", imported["source"]
        yield from (("Assumed", text) for text in imported["assumed"])
    else:
        yield "Seed", str(log.header.seed)
    yield "Readings a look", str(log.header.readings_per_look)
    if noise := log.latest("noise"):
        yield "Noise floor", f"{number(float(to_dbm(noise['watts'])))} dBm, measured"
    yield "Calibration", "in force" if log.header.calibration else "none"
    if len(times):
        yield "Looks taken", f"from {moment(times[0])}, for {duration(times[-1] - times[0])}"
    yield "Written by", log.header.software


def _settings(log: Log) -> Table:
    settings = [
        (key, str(value)) for key, value in flatten(log.settings) if value not in (None, "")
    ]
    return Table("Settings in force", settings)


def _journal_line(event: Mapping[str, Any]) -> tuple[str, str, str]:
    hidden = ("event", "time", "readings")
    details = "; ".join(
        f"{key}: {value}" for key, value in flatten(event) if key not in hidden and value != ""
    )
    return moment(event.get("time")), str(event["event"]), details


def campaign_page(campaign: Campaign, keys: int = 3, listed: slice = slice(LISTED_RUNS)) -> Page:
    """With figures against so many of the swept keys, and a table of those runs."""
    results = campaign.results
    outcomes = Counter(result["outcome"] for result in results)
    begun = len(results) - outcomes[NOT_RUN]
    answer = [("Runs", ", ".join(f"{count:,} {outcome}" for outcome, count in outcomes.items()))]
    answer += _campaign_lines(campaign)
    doubts = [
        f"{result['log']}: {text}"
        for result in results
        for text in (
            result["message"] * (result["outcome"] in ("failed", "unreadable")),
            result["warnings"],
        )
        if text
    ]
    if len(doubts) > LISTED_WARNINGS:
        doubts[LISTED_WARNINGS:] = [f"And {len(doubts) - LISTED_WARNINGS:,} more, in summary.csv."]
    caption = "A point for each run; a line joins the means where the axis has an order."
    figures = [
        View(
            f"{name}_{order}",
            f"{name.capitalize()} of the best beam by {shown_key(key or 'run')}",
            caption,
            partial(draw, campaign, key),
        )
        for order, key in enumerate([*campaign.swept[:keys]] or [None], 1)
        for name, draw in (("power", campaign_power), ("direction", campaign_direction))
    ]
    title = campaign.folder.resolve().name
    return Page(
        title,
        f"Campaign · {begun:,} of {len(results):,} runs begun",
        answer,
        doubts,
        views=figures,
        tables=[_runs(campaign, listed)],
    )


def _campaign_lines(campaign: Campaign) -> Iterator[tuple[str, str]]:
    if campaign.swept:
        yield "Swept", ", ".join(campaign.swept)
    measured = campaign.column("measured_dbm")
    how, power = (
        ("measured", measured)
        if np.isfinite(measured).any()
        else ("predicted", campaign.column("power_dbm"))
    )
    if np.isfinite(power).any():
        for label, run in (("Strongest", np.nanargmax(power)), ("Weakest", np.nanargmin(power))):
            result = campaign.results[run]
            where = direction(result["azimuth_deg"], result["elevation_deg"])
            yield label, f"{power[run]:.1f} dBm {how} at {where}, in {result['log']}"


def _runs(campaign: Campaign, listed: slice) -> Table:
    keys = campaign.keys
    columns = {
        name: style
        for name, style in _RESULT_COLUMNS.items()
        if np.nan_to_num(campaign.column(name)).any()
    }
    rows = [
        [result["log"], *(str(shown_value(key, values.get(key)))[:80] for key in keys)]
        + [number(result[name], form) for name, (_, form) in columns.items()]
        + [result["outcome"]]
        for values, result in zip(campaign.values[listed], campaign.results[listed], strict=True)
    ]
    headings = [
        "Log",
        *map(shown_key, keys),
        *(heading for heading, _ in columns.values()),
        "Ended",
    ]
    note = f"{len(rows):,} of {len(campaign.results):,} runs; summary.csv has them all."
    return Table("Runs", rows, headings, note if len(rows) < len(campaign.results) else "")
