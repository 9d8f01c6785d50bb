"""The bench file's `[calibration_limits]` table, and the verdict on a calibration."""

from collections.abc import Iterator, Sequence

import numpy as np
from pydantic import Field

from ...drivers.settings import Settings
from ..wording import gigahertz
from .calibration_band import CalibrationBand
from .faults import Fault


class CalibrationLimits(Settings):
    """The `[calibration_limits]` table. Each limit that is given holds at every frequency."""

    dead_elements: int | None = Field(default=None, ge=0, examples=[0])
    """The most elements that may be dead. Muted elements do not count."""
    faults: int | None = Field(default=None, ge=0, examples=[0])
    """The most named faults, such as stuck bits. Dead elements count, unless they have a limit."""
    gain_spread_db: float | None = Field(default=None, ge=0, examples=[1.0])
    """The largest rms spread of the working elements' gains."""
    gain_deviation_db: float | None = Field(default=None, ge=0, examples=[3.0])
    """The furthest that one working element's gain may lie from the mean."""
    phase_spread_deg: float | None = Field(default=None, ge=0, examples=[20.0])
    """The largest rms spread of the working elements' phases."""
    residual_db: float | None = Field(default=None, ge=0, examples=[0.5])
    """The largest rms scatter of the readings about the fit."""


# Each limit's figure in a sentence.
_SAID = {
    "dead_elements": "The number of dead elements is {:.0f}",
    "faults": "The number of faults is {:.0f}",
    "gain_spread_db": "The gains spread by {:.2f} dB rms",
    "gain_deviation_db": "One element's gain lies {:.2f} dB from the mean",
    "phase_spread_deg": "The phases spread by {:.1f}° rms",
    "residual_db": "The readings scatter by {:.2f} dB rms about the fit",
}


def band_figures(band: CalibrationBand, muted: Sequence[int]) -> dict[str, float]:
    """What the limits of the same names are held against."""
    gain, phase = np.array([band.gain_db, band.phase_deg], float)
    return {
        "dead_elements": len(set(np.flatnonzero(np.isnan(gain))) - set(muted)),
        "gain_spread_db": float(np.nanstd(gain)),
        "gain_deviation_db": float(np.nanmax(np.abs(gain))),
        "phase_spread_deg": float(np.nanstd(phase)),
        "residual_db": band.residual_db,
    }


def broken_limits(
    limits: CalibrationLimits,
    bands: Sequence[CalibrationBand],
    muted: Sequence[int],
    faults: Sequence[Fault],
) -> Iterator[str]:
    """A sentence for each, at the frequency where it is worst."""
    figures = [(band_figures(band, muted), band.frequency_hz) for band in bands]
    for found, _ in figures:
        dead = found["dead_elements"] if limits.dead_elements is None else 0
        found["faults"] = dead + sum(fault.kind != "dead" for fault in faults)
    for key, limit in limits.model_dump(exclude_none=True).items():
        worst, hertz = max((found[key], hertz or 0) for found, hertz in figures)
        if worst > limit:
            where = f" at {gigahertz(hertz)}" if bands[1:] else ""
            yield f"{_SAID[key].format(worst)}{where}, over the limit of {limit:g}."
