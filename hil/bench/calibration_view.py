"""The elements' gains at one frequency, in a person's words."""

from collections.abc import Iterator, Sequence
from statistics import median

import numpy as np

from ..view import Line, Table
from ..wording import number
from .calibration_band import CalibrationBand


def spread_lines(band: CalibrationBand) -> Iterator[Line]:
    """How much the elements differ, how well that is known, and what knowing it is worth."""
    gain, phase = np.array([band.gain_db, band.phase_deg], float)
    yield "Spread", f"{np.nanstd(gain):.2f} dB and {np.nanstd(phase):.1f}° rms between elements"
    errors = (band.gain_error_db, band.phase_error_deg)
    gain_error, phase_error = (median(filter(None, each)) if any(each) else None for each in errors)
    if gain_error:
        yield "How sure", f"± {gain_error:.2f} dB and ± {number(phase_error)}° on a typical element"
    if states := band.states:
        counts = f"{len(states.phase_states)} of phase and {len(states.gain_states)} of gain"
        loss, turn = (np.median(values) for _, values in states.shifter_error)
        yield "States", f"{counts}; a typical one is known to ± {loss:.2f} dB and ± {turn:.1f}°"
        return  # the benefit of the gains alone would mislead
    gains = band.gains
    loss_db = 20 * np.log10(np.abs(gains).sum() / max(abs(gains.sum()), 1e-9))
    yield "Benefit", f"without this calibration, a steered beam would lose {loss_db:.2f} dB"


def element_table(band: CalibrationBand, wiring: Sequence[int], dead: Sequence[int]) -> Table:
    """Each element's number, channel, gain and phase."""
    rows = [
        (
            str(element),
            str(channel),
            _with_error(band.gain_db[element], band.gain_error_db[element], ".2f")
            or ("dead" if element in dead else "muted"),
            _with_error(band.phase_deg[element], band.phase_error_deg[element], ".1f"),
        )
        for element, channel in enumerate(wiring)
    ]
    return Table("Elements", rows, ("Element", "Channel", "Gain (dB)", "Phase (°)"))


def dead_warnings(dead: Sequence[int]) -> list[str]:
    """One warning that names the dead elements, if there are any."""
    names = ", ".join(map(str, dead))
    which = f"Elements {names} are" if len(dead) > 1 else f"Element {names} is"
    return [f"{which} dead (elements are counted from 0)."] if dead else []


def _with_error(value: float | None, error: float | None, form: str) -> str:
    if value is None:
        return ""
    return f"{value:+z{form}}" if error is None else f"{value:+z{form}} ± {error:{form}}"
