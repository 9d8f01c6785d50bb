"""A calibration's figures and its page."""

import os
from collections.abc import Iterator
from functools import partial
from statistics import median
from typing import TYPE_CHECKING

import numpy as np

from ..analysis.wording import direction, number
from ..bench.calibration_band import gigahertz
from ..bench.calibration_file import Calibration
from .elements import element_map
from .page import Page, Table, View
from .style import RED, add_legend, new_figure, span_at_least

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CalibrationSource = Calibration | str | os.PathLike[str]


def element_errors(calibration: CalibrationSource) -> "Figure":
    """Each element's gain and phase, with one standard error either way."""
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


def calibration_page(found: Calibration, title: str) -> Page:
    """The page that `beambench report` makes of a calibration."""
    about = f"Calibration · {len(found.positions)} elements"
    about += f" · {gigahertz(found.frequency_hz)}" if found.frequency_hz else ""
    views = [
        View(
            "element_errors",
            "Gain and phase by element",
            "Bars are one standard error either way, and may hide behind the dots.",
            partial(element_errors, found),
        ),
        View(
            "gains",
            "Gain across the array",
            "A weak row, column or chip shows here.",
            partial(_face, found, found.gain_db, "Gain", "dB"),
        ),
        View(
            "phases",
            "Phase across the array",
            "An even slope suggests that the source was not where the calibration was told.",
            partial(_face, found, found.phase_deg, "Phase", "°"),
        ),
    ]
    return Page(
        title,
        f"{'Simulated · ' if found.simulated else ''}{about} · {found.created}",
        list(_answer(found)),
        found.warnings,
        "\n".join(found.notes),
        views,
        [_elements(found), Table("The bench", list(_bench(found)))],
    )


def _face(
    found: Calibration, per_element: tuple[float | None, ...], quantity: str, unit: str
) -> "Figure":
    values = np.array(per_element, float)
    step, form = (1, "{:+.1f} dB") if unit == "dB" else (10, "{:+.0f}°")
    reach = step * max(float(np.ceil(np.nanmax(np.abs(values)) / step)), 1)
    labels = [[form.format(value).replace("-", "−")] for value in values]
    return element_map(
        np.array(found.positions), values, labels, f"{quantity} ({unit})", "RdBu_r", (-reach, reach)
    )


def _answer(found: Calibration) -> Iterator[tuple[str, str]]:
    gain, phase = np.array([found.gain_db, found.phase_deg], float)
    yield "Spread", f"{np.nanstd(gain):.2f} dB and {np.nanstd(phase):.1f}° rms between elements"
    errors = (found.gain_error_db, found.phase_error_deg)
    gain_error, phase_error = (median(filter(None, each)) if any(each) else None for each in errors)
    yield (
        "How sure",
        f"± {number(gain_error, '.2f')} dB and ± {number(phase_error)}° on a typical element",
    )
    gains = found.gains
    loss_db = 20 * np.log10(np.abs(gains).sum() / max(abs(gains.sum()), 1e-9))
    yield "Worth", f"{loss_db:.2f} dB, which a steered beam loses without this calibration"
    yield "Fit", f"{found.looks:,} looks, predicted within {found.residual_db:.2f} dB rms"
    yield "Dead elements", ", ".join(map(str, found.dead_elements)) or "none"
    for key, value in found.corrections.items():
        yield "To mend", f"set `array.{key} = {value}` in the bench file"


def _elements(found: Calibration) -> Table:
    rows = [
        (
            str(element),
            str(channel),
            _with_error(found.gain_db[element], found.gain_error_db[element], ".2f")
            or ("dead" if element in found.dead_elements else "muted"),
            _with_error(found.phase_deg[element], found.phase_error_deg[element], ".1f"),
        )
        for element, channel in enumerate(found.array.wiring)
    ]
    return Table("Elements", rows, ("Element", "Channel", "Gain (dB)", "Phase (°)"))


def _with_error(value: float | None, error: float | None, form: str) -> str:
    return "" if value is None else f"{value:+{form}} ± {number(error, form)}"


def _bench(found: Calibration) -> Iterator[tuple[str, str]]:
    yield "Array", found.identity
    yield "Driver", found.array.driver
    yield "Phase sign", f"{found.array.phase_sign:+}"
    yield "Source at", direction(found.azimuth_deg, found.elevation_deg)
    yield "Readings in", ", ".join(found.logs)
