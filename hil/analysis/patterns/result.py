"""What a pattern file shows: each beam's figures, the verdict on them, and any doubts."""

import math
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ....data import Pattern, Status, read_pattern
from ....data.pattern.reader import read_axes
from ....data.saving import expanded
from ....estimators import MeasuredResponse
from ...bench.pattern_table import PatternLimits
from ...notebook.forms import Shown, View
from .cuts import BeamCut, beam_cuts, widths_apart
from .elements import element_patterns, prediction_error_db
from .limits import with_failures

SHOWN_FREQUENCIES = 11  # across the band: enough to draw the squint, and memory stays flat
# Derived: the power pattern repeats about every 1.1 widths, so it needs two steps in that.
STEPS_IN_WIDTH = 1.8
POOR_FIT_DB = 1.0  # of element patterns; predictions are then worse than about 1 dB
_LISTED = 8  # beams that a warning names


@dataclass(frozen=True, eq=False, repr=False)
class PatternResult(Shown):
    """The figures of a pattern's beams at one frequency."""

    pattern: Pattern
    """The readings, at that frequency and at a few others across the band."""
    frequency: int
    """The index of that frequency in `pattern.frequencies_hz`."""
    cuts: tuple[BeamCut, ...]
    """One cut for each beam. It is along azimuth, if that was swept."""
    elevation_cuts: tuple[BeamCut, ...]
    """One cut for each beam along elevation, if both angles were swept."""
    limits: PatternLimits
    """The limits that the beams are judged against."""
    warnings: tuple[str, ...]
    """Anything that puts the figures in doubt."""
    response: MeasuredResponse | None = None
    """The elements' patterns, if they were measured."""
    residual_db: float | None = None
    """The rms error of that response on the probing looks that it was fitted to."""
    prediction_error_db: float | None = None
    """Its rms error on the beams, which it was not fitted to."""
    calibration: Path | None = None
    """The file in which that response was saved."""

    @property
    def frequency_hz(self) -> float | None:
        """At which the figures hold; None if an imported table did not say."""
        hertz = float(self.pattern.frequencies_hz[self.frequency])
        return None if math.isnan(hertz) else hertz

    @property
    def outcome(self) -> str | None:
        """How the measurement ended: "done", "interrupted" or "failed"; None if it has not."""
        return self.pattern.outcome

    @property
    def all_cuts(self) -> tuple[BeamCut, ...]:
        """Those of both axes."""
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
        """None without limits, and until every angle is measured."""
        return not self.failures if _judged(self.pattern, self.limits) else None

    def view(self) -> View:
        """What a person is shown of it."""
        from .wording import describe_pattern, figure_table  # which needs this module

        lines = [*describe_pattern(self), ("File", str(self.pattern.path))]
        headings, rows = figure_table(self, self.cuts) if self.cuts else ([], [])
        table = [headings, *rows] if rows else []
        return View(lines[0][1], lines, table, (*self.failures, *self.warnings))

    def summary(self) -> dict[str, Any]:
        """As `pattern --json` prints it."""
        angles, _, frequencies = self.pattern.axes.shape
        return {
            "file": str(self.pattern.path),
            "outcome": self.outcome,
            "rows": self.pattern.count,
            "angles": angles,
            "beams": self.pattern.axes.beams,
            "frequencies": frequencies,
            "frequency_hz": self.frequency_hz,
            "level_unit": self.pattern.axes.unit,
            "cuts": [cut.summary() for cut in self.cuts],
            "elevation_cuts": [cut.summary() for cut in self.elevation_cuts],
            "passed": self.passed,
            "failures": list(self.failures),
            "calibration": self.calibration and str(self.calibration),
            "residual_db": self.residual_db,
            "prediction_error_db": self.prediction_error_db,
            "warnings": list(self.warnings),
        }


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
        if not hertz[0] * (1 - 1e-6) <= frequency_hz <= hertz[-1] * (1 + 1e-6):
            raise ValueError(f"{path} was not measured at {frequency_hz / 1e9:g} GHz")
        chosen = int(np.abs(hertz - frequency_hz).argmin())
    read = sorted({chosen, *axes.spread(SHOWN_FREQUENCIES)})
    pattern, frequency = read_pattern(path, read), read.index(chosen)
    stated = pattern.latest("limits").get("limits", {}) if limits is None else limits
    limits = PatternLimits.model_validate(stated)
    by_axis = beam_cuts(pattern, frequency)
    if _judged(pattern, limits):
        by_axis = with_failures(by_axis, limits)
    first, second, *_ = *by_axis, ()
    warnings = *_file_warnings(pattern), *_cut_warnings(pattern, first, second)
    result = PatternResult(pattern, frequency, first, second, limits, warnings)
    return _with_elements(result) if elements and axes.probes else result


def _judged(pattern: Pattern, limits: PatternLimits) -> bool:
    stated = limits.model_dump(exclude_none=True)
    return bool(stated and pattern.axes.beams and pattern.count == pattern.axes.rows)


def _with_elements(result: PatternResult) -> PatternResult:
    try:
        response, residual_db = element_patterns(result.pattern, result.frequency)
    except ValueError as error:
        return replace(result, warnings=(*result.warnings, f"{error}."))
    warnings = list(result.warnings)
    if residual_db > POOR_FIT_DB:
        warnings.append(
            f"The probing looks scatter by {residual_db:.1f} dB about the elements' patterns, so "
            "predictions will be poor. The source may be weak or unsteady: raise its level or "
            "pattern.readings_per_look."
        )
    return replace(
        result,
        response=response,
        residual_db=residual_db,
        prediction_error_db=prediction_error_db(result.pattern, result.frequency, response),
        warnings=tuple(warnings),
    )


def _file_warnings(pattern: Pattern) -> Iterator[str]:
    yield from pattern.warnings
    yield from (event["message"] for event in pattern.events if event["event"] == "moved")
    if pattern.count < pattern.axes.rows:
        yield (
            f"Only {pattern.count:,} of {pattern.axes.rows:,} looks are measured, so the figures "
            "may change, and no limit is judged."
        )
    if missing := int(np.count_nonzero(pattern.status == Status.UNREADABLE)):
        yield f"{missing:,} of {pattern.count:,} looks have no reading; the cuts bridge those gaps."
    if np.any(overloaded := pattern.status == Status.OVERLOAD):
        yield (
            f"The meter was overloaded in {overloaded.sum():,} looks, so their cuts have no "
            "figures. Lower the level or add attenuation."
        )


def _cut_warnings(
    pattern: Pattern, first: tuple[BeamCut, ...], second: tuple[BeamCut, ...]
) -> Iterator[str]:
    if pattern.count < pattern.axes.rows:
        return
    cuts = [cut for cut in first + second if not cut.beside_peak]
    if names := _names(cut for cut in cuts if not cut.curve):
        yield f"There are too few good readings of {names} for any figures."
    if names := _names(cut for cut in cuts if cut.curve and cut.width_deg is None):
        yield f"The main lobe of {names} runs past the measured angles, so it lacks some figures."
    if names := _names(cut for cut in cuts if _too_coarse(pattern, cut)):
        yield (
            f"The main lobe of {names} is less than two steps wide, so the figures are rough. "
            "Take smaller steps, and see that the signal is well above the noise."
        )
    if names := _names(cut for cut in cuts if _astray(pattern, cut)):
        yield (
            f"The highest level of {names} is more than a beam's width from the aim. The main lobe "
            "may lie outside the measured angles, or the array may need calibrating. If the peaks "
            "are mirrored, check array.phase_sign and the positioner's sign."
        )
    seen = {cut.beam for cut in cuts}
    if names := _names(cut for cut in first if cut.beam not in seen):
        yield (
            f"No cut passes through the main lobe of {names}, so the figures are only those of "
            "the cuts. Measure a grid of angles, or a cut through that aim."
        )


def _too_coarse(pattern: Pattern, cut: BeamCut) -> bool:
    if cut.width_deg is None or cut.peak_deg is None:
        return False
    angles = np.unique(pattern.axes.angles_deg[cut.line.rows, cut.line.axis])
    step = np.interp(cut.peak_deg, (angles[1:] + angles[:-1]) / 2, np.diff(angles))
    return bool(cut.width_deg < STEPS_IN_WIDTH * step)


def _astray(pattern: Pattern, cut: BeamCut) -> bool:
    if cut.aim_deg is None or cut.peak_deg is None:
        return False
    return widths_apart(pattern, cut.line.axis, cut.aim_deg, cut.peak_deg) > 1


def _names(cuts: Iterable[BeamCut]) -> str:
    """As in "beam 3" or "beams 3, 4"; empty if there is none."""
    names = list(dict.fromkeys(cut.name for cut in cuts))
    more = f" and {len(names) - _LISTED} more" if len(names) > _LISTED else ""
    return f"beam{'s' if names[1:] else ''} {', '.join(names[:_LISTED])}{more}" if names else ""
