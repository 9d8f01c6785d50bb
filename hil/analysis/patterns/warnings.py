"""The warnings that a pattern's readings and figures call for."""

from collections.abc import Iterable, Iterator

import numpy as np

from ....data import Pattern, Status
from ....estimators.array.model import ArrayModel
from ....estimators.array.patterns import computed_cuts
from ...wording import named_beams
from ..quality import NOTICEABLE_DB, file_warnings
from .cuts import BeamCut, too_coarse, widths_apart
from .signal import Signal, reference_drift_db

# Lower values of the next three warn sooner, also of sound measurements.
NOISY_DB = 0.5  # rms, on the main lobe; the width is then several per cent out
HIGH_SIDE_LOBE_DB = -9.0  # a uniform line of four or more elements has -11.3 dB or less
EXCESS_SIDE_LOBE_DB = 4.0  # over the side lobe that ideal elements give for the same weights


def reading_warnings(pattern: Pattern, frequency: int, signal: Signal) -> Iterator[str]:
    """About looks that are damaged, missing or overloaded, and about the signal and the range."""
    yield from file_warnings(pattern)
    yield from pattern.latest("beams").get("warnings", ())
    if pattern.looks < pattern.axes.looks:
        yield (
            f"Only {pattern.looks:,} of {pattern.axes.looks:,} looks are measured, so the figures "
            "may change, and no limit is judged."
        )
    elif not pattern.is_whole:
        yield "The last reference look is still to come, so no limit is judged."
    status = np.hstack([each.status for each in (pattern, pattern.cross) if each])
    if missing := int(np.count_nonzero(status == Status.UNREADABLE)):
        yield (
            f"{missing:,} of {pattern.looks:,} looks have no reading. Narrow gaps are bridged, and "
            "wide ones leave figures unmeasured."
        )
    if np.any(overloaded := status == Status.OVERLOAD):
        yield (
            f"The meter was overloaded in {overloaded.sum():,} looks, so their cuts have no "
            "figures. Lower the level or add attenuation."
        )
    yield from filter(None, [signal.failure, signal.dropouts])
    drift, is_noise = reference_drift_db(pattern, frequency)
    if drift and abs(drift) > NOTICEABLE_DB and not (is_noise or signal.failure):
        yield (
            f"The signal drifted: the reference look changed by {drift:+.1f} dB. The figures have "
            "that taken out, and hold for the level at the start. Let the bench warm up first."
        )
    if drift is None and pattern.reference is not None and pattern.is_whole:
        yield "The reference look was too weak or unreadable, so drift would not have been seen."
    for role, before in pattern.latest("range").get("identities", {}).items():
        if role != "positioner" and (now := pattern.identities.get(role, before)) != before:
            yield f"The range was calibrated with the {role} {before}, but this is {now}."


def cut_warnings(
    pattern: Pattern, first: tuple[BeamCut, ...], second: tuple[BeamCut, ...]
) -> Iterator[str]:
    """About the figures of a finished pattern's cuts, along its first and second axis."""
    if pattern.count < pattern.axes.rows:
        return
    cuts = [cut for cut in first + second if not cut.beside_peak]
    if names := _names(cut for cut in cuts if not cut.curve):
        yield f"There are too few good readings of {names} for any figures."
    if names := _names(cut for cut in cuts if cut.curve and cut.curve.is_flat):
        yield f"The pattern of {names} is flat, so it has no main lobe."
    cuts = [cut for cut in cuts if not (cut.curve and cut.curve.is_flat)]
    if names := _names(cut for cut in cuts if cut.curve and cut.curve.width_deg is None):
        yield f"The main lobe of {names} runs past the measured angles. Some figures are missing."
    if names := _names(cut for cut in cuts if too_coarse(pattern, cut)):
        yield (
            f"The main lobe of {names} is less than two steps wide, so the figures are rough. "
            "Take smaller steps, and see that the signal is well above the noise."
        )
    scatters = [cut.curve.scatter_db for cut in cuts if cut.curve and cut.curve.scatter_db]
    if scatters and (scatter_db := np.median(scatters)) > NOISY_DB:
        yield (
            f"The readings on the main lobes scatter by {scatter_db:.1f} dB rms, so the figures "
            "are rough. Raise the source's level or pattern.readings_per_look."
        )
    elif names := _names(cut for cut in cuts if _lacks_calibration(pattern, cut)):
        yield (
            f"The side lobes of {names} are much higher than ideal elements would give, and the "
            "bench file names no calibration. Use one, and check that the signal is well above "
            "the noise."
        )
    if names := _names(cut for cut in cuts if _astray(pattern, cut)):
        yield (
            f"The highest level of {names} is more than a beam's width from the aim. The array "
            "may need calibrating. If the peaks are mirrored, check array.phase_sign and the "
            "positioner's sign."
        )
    seen = {cut.beam for cut in cuts}
    if names := _names(cut for cut in first if cut.beam not in seen):
        yield (
            f"No cut passes through the main lobe of {names}, so no figure shown is that of "
            "the main lobe. Measure a grid of angles, or a cut that includes the aim."
        )


def _lacks_calibration(pattern: Pattern, cut: BeamCut) -> bool:
    header, (axis, held_deg, _) = pattern.header, cut.line
    if header.calibration or header.kind != "pattern" or cut.aim_deg is None:
        return False
    if cut.side_lobe_db is None or cut.side_lobe_db < HIGH_SIDE_LOBE_DB:
        return False
    through = (held_deg, cut.aim_deg) if axis else (cut.aim_deg, held_deg)
    weights = pattern.axes.weights[cut.beam]
    ideal = computed_cuts(weights, ArrayModel(header.positions), through).get(axis)
    ideal_db = ideal.side_lobe_db if ideal else None
    return ideal_db is not None and cut.side_lobe_db > ideal_db + EXCESS_SIDE_LOBE_DB


def _astray(pattern: Pattern, cut: BeamCut) -> bool:
    if cut.aim_deg is None or cut.peak_deg is None:
        return False
    return widths_apart(pattern, cut.line.axis, cut.aim_deg, cut.peak_deg) > 1


def _names(cuts: Iterable[BeamCut]) -> str:
    return named_beams(list(dict.fromkeys(cut.name for cut in cuts)))
