"""A pattern's result in a person's words, the same in a terminal and in a report."""

from collections.abc import Iterator

from ....estimators.array.patterns import AXIS_NAMES
from ....estimators.geometry import Real
from ...bench.calibration_band import gigahertz
from ..wording import number
from .cuts import BeamCut
from .elements import PREDICTED_RANGE_DB
from .result import PatternResult

_COLUMNS = {  # field: heading, unit, format
    "aim_deg": ("Aim", "°", "+z.1f"),
    "peak_deg": ("Peak", "°", "+z.1f"),
    "pointing_error_deg": ("Pointing error", "°", "+z.1f"),
    "peak_level_db": ("Peak level", "", "z.1f"),
    "width_deg": ("3 dB width", "°", ".1f"),
    "side_lobe_db": ("Side lobe", "dB", "z.1f"),
    "scan_loss_db": ("Scan loss", "dB", "z.1f"),
    "squint_deg": ("Squint", "°", "+z.1f"),
}


def counted(count: int, one: str, many: str = "") -> str:
    """As in "1 beam" or "1,024 beams"."""
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def extent(directions_deg: Real) -> str:
    """Of (K, 2) directions, as in "azimuth -60° to 60°, elevation 0°"."""
    ends = zip(AXIS_NAMES, directions_deg.min(axis=0), directions_deg.max(axis=0), strict=True)
    return ", ".join(
        f"{name} {low:.4g}°{f' to {high:.4g}°' if high > low else ''}" for name, low, high in ends
    )


def describe_pattern(result: PatternResult) -> Iterator[tuple[str, str]]:
    """Labelled lines, the verdict first if there is one. Warnings are not among them."""
    axes = result.pattern.axes
    if result.passed is not None:
        failed = len({cut.beam for cut in result.all_cuts if cut.failures})
        verdict = f"FAIL: {failed:,} of {counted(axes.beams, 'beam')}"
        yield "Limits", verdict if failed else "PASS: every beam meets them"
    what = counted(axes.beams, "beam") if axes.beams else "the elements"
    yield "Pattern", f"{what} at {counted(axes.shape[0], 'angle')}"
    yield "Angles", extent(axes.angles_deg)
    if len(band := axes.frequencies_hz) > 1:
        assert result.frequency_hz
        span = f"{len(band):,} frequencies from {gigahertz(band[0])} to {gigahertz(band[-1])}"
        yield "Band", f"{span}; the figures are for {gigahertz(result.frequency_hz)}"
    if result.floor_db is not None:
        yield "Floor", f"{result.floor_db:.1f} {axes.unit}"
    if result.drift_db is not None:
        yield "Drift", f"{result.drift_db:+z.2f} dB in the reference look"
    if result.residual_db is not None:
        fit = f"from {axes.probes:,} looks at each angle, fitted to {result.residual_db:.2f} dB rms"
        yield "Elements", f"patterns {fit}"
    if result.prediction_error_db is not None:
        error = f"{result.prediction_error_db:.2f} dB rms, down to {PREDICTED_RANGE_DB:g} dB"
        yield "Prediction", f"they predict the measured beams within {error} under each peak"
    if result.outcome not in ("done", None):
        message = result.pattern.latest("ended").get("message")
        yield "Ended", ": ".join(filter(None, (result.outcome, message)))


def figure_table(
    result: PatternResult, cuts: tuple[BeamCut, ...]
) -> tuple[list[str], list[list[str]]]:
    """The headings and rows of one axis's cuts. A column that would be empty is left out."""
    shown = {
        field: column
        for field, column in _COLUMNS.items()
        if any(getattr(cut, field) is not None for cut in cuts)
    }
    headings = ["Beam"]
    headings += [f"{name} ({unit or result.pattern.axes.unit})" for name, unit, _ in shown.values()]
    rows = [
        [cut.name, *(number(getattr(cut, field), form) for field, (*_, form) in shown.items())]
        for cut in cuts
    ]
    if result.elevation_cuts:
        headings.insert(1, f"At {'azimuth' if cuts[0].line.axis else 'elevation'} (°)")
        for row, cut in zip(rows, cuts, strict=True):
            row.insert(1, f"{cut.line.held_deg:+.1f}")
    if result.passed is not None or any(cut.beside_peak for cut in cuts):
        # The verdict comes first, where a narrow screen shows it.
        headings.insert(1, "Limits" if result.passed is not None else "Note")
        for row, cut in zip(rows, cuts, strict=True):
            verdict = "" if result.passed is None else "FAIL" if cut.failures else "pass"
            row.insert(1, "off the peak" if cut.beside_peak and not cut.failures else verdict)
    return headings, rows
