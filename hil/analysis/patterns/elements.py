"""The elements' patterns from a pattern file's probing looks, and the calibration they make."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from ....data import Pattern, Status, read_pattern
from ....data.pattern.layout import PatternAxes
from ....data.pattern.reader import read_axes
from ....data.units import to_watts
from ....estimators import MeasuredResponse
from ....estimators.array.patterns import beam_pattern
from ....estimators.array.response import shared_gains
from ....estimators.calibration.element_patterns import (
    ElementPatterns,
    patterns_from_power,
    patterns_from_s21,
)
from ....estimators.calibration.elements import DEAD
from ....estimators.geometry import Real
from ...bench.array_model import state_table, steps_of
from ...bench.calibration_band import states_at
from ...bench.calibration_file import Calibration
from ...wording import counted, extent
from .signal import Signal

PREDICTED_RANGE_DB = 20.0  # under a beam's peak; lower down, the readings' noise would be judged
# Complex numbers in a calibration, which is about 40 MB of text. Over it, frequencies are left out.
MOST_VALUES = 2_000_000

OnFit = Callable[[float], object]  # is told the share of a fit that is done


def unobserved(_share: float) -> None:
    """The `OnFit` that shows nothing."""


def fit_element_patterns(
    pattern: Pattern, frequency: int, on_fit: OnFit = unobserved
) -> ElementPatterns:
    """At one of the frequencies that were read, in √W, from the angles whose probes are all in."""
    axes, whole = pattern.axes, pattern.count // len(pattern.axes.names)
    probes = np.s_[:whole, axes.beams :]
    status, looks = pattern.status[probes], axes.weights[axes.beams :]
    known = (status != Status.DAMAGED).any(axis=1)
    if not known.any():
        raise ValueError("No angle has all its probing looks yet")
    directions = _probed_directions(pattern, whole)
    if pattern.s21 is not None:
        fields = pattern.s21[probes][known, :, frequency] * np.sqrt(to_watts(0))
        return patterns_from_s21(looks, fields, directions)
    power = np.where(status == Status.BELOW_FLOOR, 0, pattern.power[probes][..., frequency])
    return patterns_from_power(looks, power[known], directions, axes.header.positions, on_fit)


def _probed_directions(pattern: Pattern, whole: int) -> Real:
    """Of the first so many angles, as they were read, without any whose probes are all damaged."""
    read = pattern.directions_deg[:whole, pattern.axes.beams :]
    return np.asarray(np.nanmean(read[np.isfinite(read).any(axis=(1, 2))], axis=1))


def dead_elements(pattern: Pattern, response: MeasuredResponse) -> list[int]:
    """Those that the probing looks used, but that let next to nothing through."""
    size = np.abs(shared_gains(pattern.header.positions, response))
    used = pattern.axes.weights[pattern.axes.beams :].any(axis=0)
    return list(map(int, np.flatnonzero(used & (size <= DEAD * np.sqrt(np.mean(size**2))))))


def unfitted_warnings(pattern: Pattern, response: MeasuredResponse) -> list[str]:
    """About the angles that the fit left out."""
    whole = pattern.count // len(pattern.axes.names)
    fitted = set(zip(response.azimuth_deg.tolist(), response.elevation_deg.tolist(), strict=True))
    directions = _probed_directions(pattern, whole)
    if not (left := [each for each in map(tuple, directions.tolist()) if each not in fitted]):
        return []
    return [
        f"At {counted(len(left), 'angle')}, within {extent(np.array(left))}, the probing looks are "
        "missing or show only noise. The elements' patterns leave them out, and know nothing there."
    ]


def prediction_error_db(
    pattern: Pattern, frequency: int, response: MeasuredResponse
) -> float | None:
    """How far the beams, which the fit never saw, lie from their predictions, rms."""
    errors = []
    for beam, weights in enumerate(pattern.axes.weights[: pattern.axes.beams]):
        power = np.nan_to_num(pattern.power[:, beam, frequency])
        strong = power > power.max() * 10 ** (-PREDICTED_RANGE_DB / 10)
        if strong.any():
            azimuth, elevation = pattern.directions_deg[strong, beam].T
            predicted = beam_pattern(
                weights, pattern.header.positions, azimuth, elevation, response
            )
            errors.append(10 * np.log10(predicted / power[strong] + 1e-12))
    return float(np.sqrt(np.mean(np.concatenate(errors) ** 2))) if errors else None


def calibrated_frequencies(axes: PatternAxes) -> list[int]:
    """The indices of all the file's frequencies, or of as many as a calibration holds."""
    angles, _, frequencies = axes.shape
    return axes.spread(min(MOST_VALUES // (angles * len(axes.header.positions)), frequencies))


def calibration_from(
    path: Path, nearest: ElementPatterns, signal: Signal, before: Calibration | None, on_fit: OnFit
) -> Calibration:
    """The measured response across the band. `nearest` is the fit at the bench's frequency.

    `before` is the bench's calibration. Any states in it are kept, each at its own frequency.
    """
    axes = read_axes(path)
    others = [index for index in calibrated_frequencies(axes) if index != axes.carrier]
    pattern, responses = signal.steadied(read_pattern(path, others)), {}
    states, steps = {}, steps_of(axes.header)
    for index, hertz in enumerate(pattern.frequencies_hz.tolist()):
        if before and steps and (there := states_at(before.bands, hertz)):
            known = there.known.only(steps.phase_states, steps.gain_states)
            numbers = steps.numbered(np.asarray(axes.phase_states), np.asarray(axes.gain_states))
            weights, states[hertz] = state_table(steps, known).weights_at(*numbers), there
            pattern = replace(pattern, axes=replace(pattern.axes, weights=weights))
        responses[hertz] = fit_element_patterns(pattern, index).response
        on_fit(len(responses) / len(others))
    return Calibration.from_responses(
        # The analyser's point for the bench's frequency may lie a little beside it.
        responses | {axes.header.frequency_hz: nearest.response},
        axes.header,
        identities=pattern.identities,
        residual_db=round(nearest.residual_db, 4),
        states=states,
        logs=(path.name,),
        looks=axes.probes * len(axes.angles_deg),
    )
