"""What a pattern file shows: each beam's figures, the verdict on them, and any doubts."""

import math
import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ....data import Pattern, read_pattern
from ....data.pattern.reader import read_axes
from ....data.saving import expanded
from ....data.units import to_dbm
from ....estimators import MeasuredResponse
from ...bench.calibration_file import SAME_FREQUENCY
from ...bench.calibration_view import dead_warnings
from ...bench.pattern_table import PatternLimits
from ...view import Line, Shown, View
from ...wording import counted, extent, gigahertz, label_lines
from .cuts import BeamCut, beam_cuts, with_failures
from .elements import (
    PREDICTED_RANGE_DB,
    OnFit,
    dead_elements,
    fit_element_patterns,
    prediction_error_db,
    unobserved,
)
from .table import figure_table
from .warnings import cut_warnings, reading_warnings, reference_drift_db

SHOWN_FREQUENCIES = 11  # across the band: enough to draw the squint, and memory stays flat
POOR_FIT_DB = 1.0  # of element patterns; predictions are then worse than about 1 dB


@dataclass(frozen=True, eq=False, repr=False)
class PatternResult(Shown):
    """The figures of a pattern's beams at one frequency."""

    pattern: Pattern
    """The readings, at that frequency and at a few others across the band."""
    frequency: int
    """The index of that frequency in `pattern.frequencies_hz`."""
    cuts: tuple[BeamCut, ...]
    """One cut for each beam: along azimuth if that was swept, else along elevation."""
    elevation_cuts: tuple[BeamCut, ...]
    """One cut along elevation for each beam, if both angles were swept."""
    limits: PatternLimits
    """The limits against which the cuts were judged."""
    warnings: tuple[str, ...]
    """Whatever makes the figures doubtful, in sentences."""
    response: MeasuredResponse | None = None
    """The elements' patterns, if they were measured."""
    residual_db: float | None = None
    """The rms difference between that response and the looks to which it was fitted."""
    prediction_error_db: float | None = None
    """The rms error with which it predicts the beams, to which it was not fitted."""
    calibration: Path | None = None
    """The file in which that response was saved."""

    @property
    def frequency_hz(self) -> float | None:
        """The frequency at which the figures hold; None if an imported table did not say."""
        hertz = float(self.pattern.frequencies_hz[self.frequency])
        return None if math.isnan(hertz) else hertz

    @property
    def outcome(self) -> str | None:
        """How the measurement ended: "done", "interrupted" or "failed"; None if it has not."""
        return self.pattern.outcome

    @property
    def floor_db(self) -> float | None:
        """The noise floor at the bench's frequency, in the levels' unit, if it was measured."""
        watts = self.pattern.noise_watts
        return float(to_dbm(watts)) if watts else None

    @property
    def drift_db(self) -> float | None:
        """How much the reference look changed from the start to the end, if it was repeated."""
        return reference_drift_db(self.pattern, self.frequency)[0]

    @property
    def all_cuts(self) -> tuple[BeamCut, ...]:
        """The cuts along both axes."""
        return self.cuts + self.elevation_cuts

    @property
    def failures(self) -> tuple[str, ...]:
        """Each limit that a beam breaks, in a sentence."""
        return tuple(
            f"Beam {cut.name}{f', in {cut.axis}' if self.elevation_cuts else ''}: {failure}."
            for cut in self.all_cuts
            for failure in cut.failures
        )

    @property
    def passed(self) -> bool | None:
        """Whether all beams meet the limits; None without limits, or before the last angle."""
        return not self.failures if _judged(self.pattern, self.limits) else None

    def view(self) -> View:
        """What a person is shown of it."""
        lines = [
            *_describe(self),
            *label_lines(self.pattern.labels),
            ("File", str(self.pattern.path)),
        ]
        facts = self.pattern.axes.unit, bool(self.elevation_cuts), self.passed is not None
        tables = [figure_table(cuts, *facts) for cuts in (self.cuts, self.elevation_cuts) if cuts]
        return View(lines[0][1], lines, tables, self.warnings, (), self.failures, self.passed)

    def summary(self) -> dict[str, Any]:
        """The object that `pattern --json` prints."""
        angles, _, frequencies = self.pattern.axes.shape
        return {
            "file": str(self.pattern.path),
            "labels": self.pattern.labels,
            "outcome": self.outcome,
            "rows": self.pattern.count,
            "angles": angles,
            "beams": self.pattern.axes.beams,
            "frequencies": frequencies,
            "frequency_hz": self.frequency_hz,
            "level_unit": self.pattern.axes.unit,
            "cuts": [cut.summary() for cut in self.cuts],
            "elevation_cuts": [cut.summary() for cut in self.elevation_cuts],
            "floor_db": self.floor_db,
            "drift_db": self.drift_db,
            "passed": self.passed,
            "failures": list(self.failures),
            "calibration": self.calibration and str(self.calibration),
            "residual_db": self.residual_db,
            "prediction_error_db": self.prediction_error_db,
            "warnings": list(self.warnings),
        }


def _describe(result: PatternResult) -> Iterator[Line]:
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
        message = result.pattern.ending.message
        yield "Ended", ": ".join(filter(None, (result.outcome, message)))


def analyse_pattern(
    path: str | os.PathLike[str],
    *,
    frequency_hz: float | None = None,
    limits: PatternLimits | dict[str, Any] | None = None,
    elements: bool = True,
) -> PatternResult:
    """Take the figures of each beam from a pattern file, which is never changed.

    Args:
        frequency_hz: the measured frequency nearest to it is used; else the bench's own.
        limits: the keys of `[pattern.limits]`, in place of those that it was measured with.
        elements: whether to recover the elements' patterns, if the file has the looks for that.
    """
    axes = read_axes(path := expanded(path))
    chosen, hertz = axes.carrier, axes.frequencies_hz
    if frequency_hz is not None:
        if not hertz[0] * (1 - SAME_FREQUENCY) <= frequency_hz <= hertz[-1] * (1 + SAME_FREQUENCY):
            raise ValueError(f"{path} was not measured at {gigahertz(frequency_hz)}")
        chosen = int(np.abs(hertz - frequency_hz).argmin())
    read = sorted({chosen, *axes.spread(SHOWN_FREQUENCIES)})
    pattern, frequency = read_pattern(path, read), read.index(chosen)
    stated = pattern.limits if limits is None else limits
    limits = PatternLimits.model_validate(stated)
    by_axis = beam_cuts(pattern, frequency)
    if _judged(pattern, limits):
        by_axis = with_failures(by_axis, limits)
    first, second, *_ = *by_axis, ()
    warnings = *reading_warnings(pattern, frequency), *cut_warnings(pattern, first, second)
    result = PatternResult(pattern, frequency, first, second, limits, warnings)
    return with_elements(result) if elements and axes.probes else result


def _judged(pattern: Pattern, limits: PatternLimits) -> bool:
    stated = limits.model_dump(exclude_none=True)
    return bool(stated and pattern.axes.beams and pattern.count == pattern.axes.rows)


def with_elements(result: PatternResult, on_fit: OnFit = unobserved) -> PatternResult:
    """The result with the elements' patterns, which can take minutes to fit."""
    try:
        response, residual_db = fit_element_patterns(result.pattern, result.frequency, on_fit)
    except ValueError as error:
        return replace(result, warnings=(*result.warnings, f"{error}."))
    warnings = [*result.warnings, *dead_warnings(dead_elements(result.pattern, response))]
    if residual_db > POOR_FIT_DB:
        warnings.append(
            f"The probing looks scatter by {residual_db:.1f} dB about the elements' patterns, so "
            "predictions will be poor. If the source is weak or unsteady, raise its level or "
            "pattern.readings_per_look. If that does not help, the phase shifters' states differ "
            "from their nominal phases and gains."
        )
    return replace(
        result,
        response=response,
        residual_db=residual_db,
        prediction_error_db=prediction_error_db(result.pattern, result.frequency, response),
        warnings=tuple(warnings),
    )
