"""A calibration from the simulated far field of each element."""

from pathlib import Path

import numpy as np

from ...data import Pattern
from ...data.saving import drafted, locked
from ...estimators import MeasuredResponse
from ...estimators.geometry import Complex, plane_wave, squares
from ..bench.calibration_file import Calibration
from .patterns.elements import calibrated_frequencies

# Of the power that adds up in phase over the front. Coupled patches keep over 0.8 of it, and
# elements in another order under 0.3.
LEAST_COHERENCE = 0.5


def save_calibration(pattern: Pattern, out: Path) -> tuple[list[str], list[str]]:
    """From a pattern whose beams are the elements. Gives what was assumed, and any warnings."""
    axes, positions = pattern.axes, pattern.header.positions
    if axes.beams != len(positions):
        raise ValueError(
            f"there are patterns of {axes.beams} element(s), but the array has {len(positions)}; "
            "give its size with --rows and --columns, or --bench"
        )
    if pattern.s21 is None or np.isnan(axes.frequencies_hz).any():
        raise ValueError("element patterns need their phases, and a frequency (--frequency)")
    if np.isnan(axes.header.frequency_hz):
        raise ValueError("give --frequency, at which the array has the spacing that was given")
    front = np.isfinite(pattern.s21).all(axis=(1, 2)) & (np.abs(axes.angles_deg[:, 0]) <= 90)
    directions, fields = axes.angles_deg[front].T, pattern.s21[front]

    def waves(index: int) -> Complex:
        stretch = axes.frequencies_hz[index] / axes.header.frequency_hz
        return plane_wave(positions * stretch, *directions)

    def coherence(patterns: Complex) -> float:
        """The share of the power that one gain for each element explains."""
        values = np.linalg.eigvalsh(patterns.T @ patterns.conj())
        return float(values[-1] / squares(patterns).sum())

    nearest = fields[..., axes.carrier]
    shared, own = coherence(nearest / waves(axes.carrier)), coherence(nearest)
    centre = "each element's own place" if own > shared else "one point for all elements"
    assumed = ["the patterns are in element order", f"their phases refer to {centre}"]
    warnings = [
        "The phases of these patterns do not fit the elements' positions. Check their order, "
        "--rows, --columns and --spacing, and that the array lies in the plane of x and y."
    ] * (max(shared, own) < LEAST_COHERENCE)
    responses = {
        float(axes.frequencies_hz[k]): MeasuredResponse(
            directions[0], directions[1], fields[..., k] * (waves(k) if own > shared else 1)
        )
        for k in calibrated_frequencies(axes)
    }
    note = "It comes from simulated patterns, so it has no error of the real channels."
    calibration = Calibration.from_responses(
        responses, axes.header, notes=[note], warnings=warnings
    )
    with locked(out), drafted(out) as draft:
        draft.write_text(calibration.text, encoding="utf-8")
    return assumed, warnings
