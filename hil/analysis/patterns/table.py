"""The table of a pattern's figures of merit."""

from ...view import Table
from ...wording import number
from .cuts import BeamCut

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
_NOTE = (
    "Figures are interpolated between the angles that were read. The side lobe is the highest "
    "level outside the main lobe, within those angles. Scan loss is against the beam aimed nearest "
    "to boresight, or else the strongest. A dash is a figure that the readings do not show."
)


def figure_table(cuts: tuple[BeamCut, ...], level_unit: str, two_axes: bool, judged: bool) -> Table:
    """Of one axis's cuts. A column that would be empty is left out."""
    shown = {
        field: column
        for field, column in _COLUMNS.items()
        if any(getattr(cut, field) is not None for cut in cuts)
    }
    headings = ["Beam"]
    headings += [f"{name} ({unit or level_unit})" for name, unit, _ in shown.values()]
    rows = [
        [cut.name, *(number(getattr(cut, field), form) for field, (*_, form) in shown.items())]
        for cut in cuts
    ]
    if two_axes:
        headings.insert(1, f"At {'azimuth' if cuts[0].line.axis else 'elevation'} (°)")
        for row, cut in zip(rows, cuts, strict=True):
            row.insert(1, f"{cut.line.held_deg:+.1f}")
    if judged or any(cut.beside_peak for cut in cuts):
        # The verdict comes first, where a narrow screen shows it.
        headings.insert(1, "Limits" if judged else "Note")
        for row, cut in zip(rows, cuts, strict=True):
            verdict = "" if not judged else "FAIL" if cut.failures else "pass"
            row.insert(1, "off the peak" if cut.beside_peak and not cut.failures else verdict)
    note = _NOTE if not (two_axes and cuts[0].line.axis) else ""
    return Table(f"Figures of merit in {cuts[0].axis}", rows, headings, note)
