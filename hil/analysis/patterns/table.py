"""The tables of a pattern's figures of merit, and of its limits."""

from collections.abc import Sequence

from ...bench.pattern_limits import ALL_HZ, PatternLimits
from ...view import Table
from ...wording import gigahertz, listed, named_beams, number
from .beams import BeamFigures
from .cuts import BeamCut
from .verdict import LIMITS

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
_BEAM_COLUMNS = {
    "gain_dbi": "Gain (dBi)",
    "eirp_dbm": "EIRP (dBm)",
    "directivity_dbi": "Directivity (dBi)",
    "side_lobe_db": "Side lobe on the grid (dB)",
    "cross_polar_db": "Cross-polar (dB)",
    "mask_margin_db": "Mask margin (dB)",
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


def beam_table(beams: Sequence[BeamFigures], verdicts: Sequence[str], whole_grid: bool) -> Table:
    """What a beam's cuts do not show. It has no rows if there is nothing of that kind."""
    shown = {
        field: heading
        for field, heading in _BEAM_COLUMNS.items()
        if any(getattr(beam, field) is not None for beam in beams)
        and (whole_grid or field != "side_lobe_db")
    }
    rows = [
        [beam.name, *verdicts[at : at + 1], *(number(getattr(beam, key), "z.1f") for key in shown)]
        for at, beam in enumerate(beams if shown else ())
    ]
    return Table("Whole beams", rows, ["Beam", *["Limits"] * bool(verdicts), *shown.values()])


def limits_table(limits: PatternLimits, level_unit: str) -> Table:
    """Each limit in words, with the beams and frequencies that it is for."""
    rows = []
    for table in (limits, *limits.overrides):
        where = named_beams(getattr(table, "beams", None) or ())
        bands = [" to ".join(map(gigahertz, sorted({*b}))) for b in table.frequencies_hz or ()]
        at = "all frequencies" if table.frequencies_hz == (ALL_HZ,) else listed(bands, 5)
        for key, value in table.stated.items():
            name, unit, way = LIMITS[key]
            if key == "mask_db":
                corners = ", ".join(f"{level:g} dB at {angle:g}°" for angle, level in value)
                name, text = "mask", f"{corners} ({table.mask_angle.replace('_', ' ')})"
            elif way:
                unit = f" {level_unit}" if key == "peak_level_db" else unit
                text = f"at {'most' if way > 0 else 'least'} {value:g}{unit}"
            else:
                text = f"{value[0]:g}° to {value[1]:g}°"
            text += f", for {where}" * bool(where) + f", at {at}" * bool(at)
            rows.append((name[0].upper() + name[1:], text))
    return Table("Limits", rows)
