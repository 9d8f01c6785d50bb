"""A calibration's figures and its page."""

import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from ...data import read_log
from ...data.pattern.reader import is_pattern, read_axes
from ...estimators import MeasuredResponse
from ...estimators.array.model import ArrayModel
from ...estimators.array.response import in_phase_with
from ...estimators.geometry import AMPLITUDE_DB_PER_NEPER, Real, squares
from ..bench.calibration_file import Calibration
from ..bench.calibration_states import LearntStates
from ..view import Table
from ..wording import direction, gigahertz
from .drawing.elements import RESPONSE_CAPTION, element_lines, element_map, response_cuts
from .drawing.plot import Axis, Marks, Panel, Plot
from .drawing.sources import require_source
from .drawing.style import GREY, RED, add_legend, frequency_axis, minus, new_figure, span_at_least
from .layout.page import Chart, Page
from .layout.provenance import array_size

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CalibrationSource = Calibration | str | os.PathLike[str]
STATES_CAPTION = (
    "Each thin line is one element, and one that leaves the others has a fault. The band is a "
    "typical element's standard error either way."
)


def element_errors(calibration: CalibrationSource) -> "Figure":
    """Each element's gain and phase, with one standard error either way."""
    require_source(calibration, Calibration | str | os.PathLike, "a calibration or its file")
    found = calibration if isinstance(calibration, Calibration) else Calibration.load(calibration)
    figure, (gain, phase) = new_figure(2)
    for axes, label, values, errors, span in (
        (gain, "Gain (dB)", found.gain_db, found.gain_error_db, 1),
        (phase, "Phase (°)", found.phase_deg, found.phase_error_deg, 10),
    ):
        level, error = np.array([values, errors], float)
        axes.errorbar(np.arange(len(level)), level, error, fmt="o", ms=3.5, elinewidth=1, capsize=2)
        axes.set_ylabel(label)
        span_at_least(axes, span)
        for element in found.dead_elements:
            name = "Dead" if element == found.dead_elements[0] else None
            axes.axvspan(element - 0.4, element + 0.4, color=RED, alpha=0.25, lw=0, label=name)
    phase.set(xlabel="Element", xlim=(-0.7, len(found.positions) - 0.3))
    phase.locator_params(axis="x", integer=True, nbins=17, steps=[1, 2, 4, 8, 10])
    add_legend(gain)
    return figure


def calibration_page(found: Calibration, path: Path) -> Page:
    """The page that `beambench report` makes of a calibration."""
    positions = np.array(found.positions)
    bars = " The bars are one standard error either way." if any(found.gain_error_db) else ""
    charts = [
        Chart(
            "element_errors",
            "Gain and phase by element",
            f"Each element relative to the average of them all.{bars}",
            partial(element_errors, found),
        ),
        Chart(
            "gains",
            "Gain across the array",
            "A weak row, column or chip shows here.",
            partial(_face, found, found.gain_db, "Gain", "dB"),
        ),
        Chart(
            "phases",
            "Phase across the array",
            "An even slope suggests that the source was not in the direction that was stated.",
            partial(_face, found, found.phase_deg, "Phase", "°"),
        ),
    ]
    if states := found.states:
        live = np.flatnonzero(found.gains)
        for part, title in (("shifter", "phase state"), ("attenuator", "gain state")):
            if part == "shifter" or len(states.gain_states) > 1:
                plot = partial(_by_state, states, part, live)
                charts.append(Chart(part, f"Phase and loss by {title}", STATES_CAPTION, plot))
    if found.other_frequencies:
        caption = "Each line is one element. A phase that slopes means a longer or shorter feed."
        drawn = partial(_by_frequency, found)
        charts.append(Chart("frequencies", "Gain and phase by frequency", caption, drawn))
    if table := ArrayModel.of(positions, found.response).comparable().table:
        drawn = partial(_by_direction, positions, table)
        charts.append(Chart("directions", "Gain and phase by direction", RESPONSE_CAPTION, drawn))
    simulated = found.simulated or found.array.driver == "sim"
    about = (
        "Simulated" if simulated else "",
        array_size(positions),
        gigahertz(found.frequency_hz) if found.frequency_hz else "",
        "calibration",
        found.created.replace("T", " "),
    )
    view = found.view()
    view = replace(view, notes=[*_bench_notes(found, path.parent), *view.notes])
    bench = Table("The bench", list(_bench(found)))
    return Page(path.name, " · ".join(filter(None, about)), view, charts, [bench])


def _bench_notes(found: Calibration, folder: Path) -> Iterator[str]:
    """An older calibration lacks them, but its log has them, if that is still where it was."""
    if found.bench_notes:
        yield found.bench_notes
        return
    for path in (folder / name for name in found.logs[:1]):
        with suppress(ValueError, OSError):
            header = (read_axes(path) if is_pattern(path) else read_log(path, slice(0))).header
            yield from filter(None, [header.notes])


def _by_frequency(found: Calibration) -> "Figure":
    """The common phase at each frequency is arbitrary, so it is made to follow its neighbour's."""
    gains = np.array([band.gains for band in found.bands])
    gains[0] = in_phase_with(gains[0], np.ones_like(gains[0]))
    for row in range(1, len(gains)):
        gains[row] = in_phase_with(gains[row], gains[row - 1])
    figure = element_lines(np.divide(found.frequencies_hz, 1e9), gains, "Gain (dB)")
    frequency_axis(figure.axes[-1])
    return figure


def _by_state(states: LearntStates, part: str, live: NDArray[np.intp]) -> Plot:
    logs, errors = (getattr(states, name).logs[live] for name in (part, f"{part}_error"))
    raw = states.phase_states if part == "shifter" else states.gain_states
    phase = np.degrees(np.unwrap(logs.imag - logs.imag[:, :1]))
    across, panels = Axis("Raw state", counts=True), []
    for axis, values, error in (
        (Axis("Phase (°)", least_span=10), phase, np.degrees(errors.imag)),
        (
            Axis("Loss (dB)", least_span=1),
            -AMPLITUDE_DB_PER_NEPER * logs.real,
            AMPLITUDE_DB_PER_NEPER * errors.real,
        ),
    ):
        middle, bar = np.median(values, axis=0), np.median(error, axis=0)
        marks = [
            Marks(raw, row, "-", GREY, size=0.5, name=f"Element {n}")
            for n, row in zip(live, values, strict=True)
        ]
        marks.append(Marks(raw, middle, "-", label="Median", spread=(middle - bar, middle + bar)))
        panels.append(Panel(across, axis, marks))
    return Plot(panels)


def _by_direction(positions: Real, table: MeasuredResponse) -> "Figure":
    mean_db = 10 * np.log10(squares(table.response[table.response != 0]).mean())
    return response_cuts(positions, table, "Gain (dB)", -mean_db)


def _face(
    found: Calibration, per_element: tuple[float | None, ...], quantity: str, unit: str
) -> "Figure":
    values = np.array(per_element, float)
    step, form = (1, "{:+z.1f} dB") if unit == "dB" else (10, "{:+z.0f}°")
    reach = step * max(float(np.ceil(np.nanmax(np.abs(values)) / step)), 1)
    labels = [[minus(form.format(value))] for value in values]
    return element_map(
        np.array(found.positions), values, labels, f"{quantity} ({unit})", "RdBu_r", (-reach, reach)
    )


def _bench(found: Calibration) -> Iterator[tuple[str, str]]:
    yield "Array", found.identity or "not stated"
    if found.array.driver:
        yield "Driver", found.array.driver
        yield "Phase sign", f"{found.array.phase_sign:+}"
    if found.table:
        yield "Response at", f"{len(found.table.azimuth_deg):,} directions"
    else:
        yield "Source at", direction(found.azimuth_deg, found.elevation_deg)
