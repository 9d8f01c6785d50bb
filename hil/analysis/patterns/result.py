"""What a pattern file shows: each beam's figures, the verdict on them, and any doubts."""

import math
import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ....data import Pattern, Status, read_pattern
from ....data.pattern.reader import read_axes
from ....data.saving import expanded
from ....data.units import to_dbm
from ....estimators import MeasuredResponse
from ....estimators.geometry import Real
from ...bench.calibration_file import SAME_FREQUENCY
from ...bench.calibration_view import dead_warnings
from ...bench.pattern_limits import Limits, PatternLimits
from ...view import MOST_FAILURES, Line, Shown, Table, View, first_of
from ...wording import counted, extent, gigahertz, label_lines
from .beams import (
    BeamFigures,
    Coverage,
    aim_of,
    coverage_of,
    mask_angles,
    mask_levels_db,
    offsets_db,
)
from .cuts import BeamCut, grid_of
from .elements import (
    PREDICTED_RANGE_DB,
    OnFit,
    dead_elements,
    fit_element_patterns,
    prediction_error_db,
    unfitted_warnings,
    unobserved,
)
from .signal import Signal, reference_drift_db, signal_of
from .table import beam_table, figure_table, limits_table
from .verdict import Broken, Verdict, figures_at, verdict_on
from .warnings import cut_warnings, reading_warnings

SHOWN_FREQUENCIES = 11  # across the band: enough to draw the squint, and memory stays flat
POLARISATIONS = ("co", "cross", "total")
POOR_FIT_DB = 1.0  # of element patterns; predictions are then worse than about 1 dB


@dataclass(frozen=True, eq=False, repr=False)
class PatternResult(Shown):
    """The figures of a pattern's beams at one frequency."""

    pattern: Pattern
    """The readings as they are stored, at that frequency and at a few others across the band."""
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
    beams: tuple[BeamFigures, ...] = ()
    """Each beam's figures from all the angles, such as its gain and its directivity."""
    beam_limits: tuple[Limits, ...] = ()
    """The limits that hold for each beam at this frequency."""
    coverage: Coverage | None = None
    """The distribution of the best beam's level, if the angles make a grid."""
    verdict: Verdict = field(default_factory=Verdict)
    """The frequencies that were judged, and what was found there."""
    signal: Signal = field(default_factory=Signal)
    """The looks that lost the signal, which no figure uses."""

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
        """The reference look's furthest change from its first level, if it was repeated."""
        return reference_drift_db(self.pattern, self.frequency)[0]

    @property
    def all_cuts(self) -> tuple[BeamCut, ...]:
        """The cuts along both axes."""
        return self.cuts + self.elevation_cuts

    @property
    def polarisations(self) -> tuple[str, ...]:
        """Those that `levels_db` can give."""
        return POLARISATIONS if self.pattern.cross else POLARISATIONS[:1]

    @property
    def level_unit(self) -> str:
        """That of `levels_db` and of the coverage: "dBm EIRP", "dBi", or else the meter's own."""
        return _absolute(self.pattern)[0]

    @property
    def offset_db(self) -> float:
        """What turns a level in the meter's unit, as a cut has it, into `level_unit`."""
        return float(_absolute(self.pattern)[1][self.frequency])

    def levels_db(self, polarisation: str = "co", frequencies: Sequence[int] | None = None) -> Real:
        """(angles, beams, F) in `level_unit`, without the drift; NaN where there is no level.

        `frequencies` are indices into `pattern.axes.frequencies_hz`. The default is all of them.
        """
        if polarisation not in self.polarisations:
            known = ", ".join(self.polarisations)
            raise ValueError(
                f"{self.pattern.path} has the polarisations {known}, not {polarisation}"
            )
        found = self.signal.steadied(read_pattern(self.pattern.path, frequencies))
        power = found.power[:, : found.axes.beams]
        if found.cross and polarisation == "cross":
            power = found.cross.power
        elif found.cross and polarisation == "total":
            co, cross = (
                np.where(each.status[..., None] == Status.BELOW_FLOOR, 0, each.power)
                for each in (found, found.cross)
            )
            power = co[:, : found.axes.beams] + cross
        return to_dbm(power) + _absolute(found)[1]

    def mask_db(self, beam: int) -> Real:
        """(angles,) a beam's mask at this frequency, against its peak; NaN where it has none."""
        axes, limits = self.pattern.axes, self.beam_limits[beam]
        aim = aim_of(self.pattern, [cut for cut in self.all_cuts if cut.beam == beam])
        return mask_levels_db(limits, mask_angles(limits, aim, axes.angles_deg))

    @property
    def broken(self) -> tuple[Broken, ...]:
        """Each limit that a beam breaks, at any frequency at which it holds."""
        return self.verdict.broken

    @property
    def would_break(self) -> tuple[Broken, ...]:
        """If the limits name no frequencies, those that would be broken at the others."""
        return self.verdict.would_break

    @property
    def failures(self) -> tuple[str, ...]:
        """Each of `broken` in a sentence."""
        return tuple(map(str, self.broken))

    @property
    def passed(self) -> bool | None:
        """Whether all was measured and met; None without limits, or before the last angle."""
        return not self.broken if self.verdict.judged_hz else None

    @property
    def limits_table(self) -> Table:
        """The limits in words."""
        return limits_table(self.limits, self.pattern.axes.unit)

    def view(self) -> View:
        """What a person is shown of it."""
        lines = [*_describe(self), *_describe_readings(self), *label_lines(self.pattern.labels)]
        lines.append(("File", str(self.pattern.path)))
        judged, failed = self.passed is not None, {each.beam for each in self.broken}
        facts = self.pattern.axes.unit, bool(self.elevation_cuts), judged
        tables = [figure_table(cuts, *facts) for cuts in (self.cuts, self.elevation_cuts) if cuts]
        verdicts = ["FAIL" if failed & {b.beam, None} else "pass" for b in self.beams if judged]
        whole = beam_table(self.beams, verdicts, self.coverage is not None)
        tables += [whole] if whole.rows else []
        warnings = [text for text in self.warnings if text not in self.failures]
        others = first_of([*map(str, self.would_break)], MOST_FAILURES, "which --json lists")
        notes = [f"Not judged, but would fail: {text}" for text in others]
        return View(lines[0][1], lines, tables, warnings, notes, self.failures, self.passed)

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
            "beam_figures": [beam.summary() for beam in self.beams],
            "polarisations": list(self.polarisations),
            "coverage": self.coverage and self.coverage.summary() | {"unit": self.level_unit},
            "directivity_assumes": self.coverage and self.coverage.assumption(self.pattern),
            "range": self.pattern.latest("range").get("method"),
            "floor_db": self.floor_db,
            "drift_db": self.drift_db,
            "passed": self.passed,
            "failures": list(self.failures),
            "judged_hz": [hertz for hertz in self.verdict.judged_hz if not math.isnan(hertz)],
            "would_fail": list(map(str, self.would_break)),
            "calibration": self.calibration and str(self.calibration),
            "residual_db": self.residual_db,
            "prediction_error_db": self.prediction_error_db,
            "warnings": list(self.warnings),
        }


def _describe(result: PatternResult) -> Iterator[Line]:
    """Labelled lines, the verdict first if there is one. Warnings are not among them."""
    axes = result.pattern.axes
    if result.passed is not None:
        yield "Limits", result.verdict.in_words(axes)
    what = counted(axes.beams, "beam") if axes.beams else "the elements"
    both = ", in two polarisations" * axes.has_cross
    yield "Pattern", f"{what} at {counted(axes.shape[0], 'angle')}{both}"
    yield "Angles", extent(axes.angles_deg)
    if len(band := axes.frequencies_hz) > 1:
        assert result.frequency_hz
        span = f"{len(band):,} frequencies from {gigahertz(band[0])} to {gigahertz(band[-1])}"
        yield "Band", f"{span}; the figures are for {gigahertz(result.frequency_hz)}"
    if method := result.pattern.latest("range").get("method"):
        yield "Range", method
    if coverage := result.coverage:
        yield "Coverage", coverage.in_words(result.level_unit)
        yield "Assumed", f"for directivity, that {coverage.assumption(result.pattern)}"


def _describe_readings(result: PatternResult) -> Iterator[Line]:
    """Labelled lines on how good the readings are."""
    axes = result.pattern.axes
    if result.floor_db is not None:
        yield "Floor", f"{result.floor_db:.1f} {axes.unit}"
    if result.drift_db is not None:
        yield "Drift", f"{result.drift_db:+z.2f} dB in the reference look"
    elif result.passed is not None and result.pattern.reference is None:
        yield "Drift", "not checked, as there is no reference look"
    if result.passed and result.limits.bound_lobes and (dips := result.pattern.dips) is not None:
        yield "Dropouts", f"{counted(len(dips), 'dip')} read again"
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
    limits = PatternLimits.model_validate(pattern.limits if limits is None else limits)
    signal = signal_of(pattern, read.index(axes.carrier))
    steady, names = signal.steadied(pattern), axes.names[: axes.beams]
    holding = limits.judged(names, hertz, hertz[chosen])[:, chosen]
    own = tuple(limits.of_beam(name, holding) for name in names)
    figures, verdict = figures_at(steady, frequency, own), Verdict()
    if limits.keys and names and pattern.is_whole:
        verdict = verdict_on(pattern, signal, limits, chosen, figures)
    first, second, *_ = *_with_failures(figures.cuts, verdict), ()
    warnings = *reading_warnings(pattern, frequency, signal), *cut_warnings(steady, first, second)
    grid, offset = grid_of(axes.angles_deg), _absolute(pattern)[1][frequency]
    result = PatternResult(
        pattern,
        frequency,
        first,
        second,
        limits,
        warnings,
        beams=figures.beams,
        beam_limits=own,
        coverage=coverage_of(steady, frequency, grid, offset) if grid and names else None,
        verdict=verdict,
        signal=signal,
    )
    return with_elements(result) if elements and axes.probes else result


def calibration_beside(path: Path) -> Path:
    """Where a pattern file's element patterns are saved."""
    return path.with_name(f"{path.stem}-calibration.json")


def _absolute(pattern: Pattern) -> tuple[str, Real]:
    """The most telling unit that the levels can have, and what each frequency needs for it."""
    gain, eirp = offsets_db(pattern)
    known = (each for each in (("dBm EIRP", eirp), ("dBi", gain)) if np.isfinite(each[1]).all())
    return next(known, (pattern.axes.unit, np.zeros_like(gain)))


def _with_failures(
    by_axis: list[tuple[BeamCut, ...]], verdict: Verdict
) -> list[tuple[BeamCut, ...]]:
    """Each cut with what it breaks. The first axis's also get what the whole beam breaks."""
    texts = defaultdict(list)
    for each in verdict.broken:
        texts[each.beam, each.axis].append(each.text)

    def failures(cut: BeamCut, is_first: bool) -> tuple[str, ...]:
        whole = texts[None, None] + texts[cut.beam, None]
        return (*whole * is_first, *texts[cut.beam, cut.axis])

    return [
        tuple(replace(cut, failures=failures(cut, cuts is by_axis[0])) for cut in cuts)
        for cuts in by_axis
    ]


def with_elements(result: PatternResult, on_fit: OnFit = unobserved) -> PatternResult:
    """The result with the elements' patterns, which can take minutes to fit."""
    pattern, saved = result.signal.steadied(result.pattern), calibration_beside(result.pattern.path)
    try:
        response, residual_db = fit_element_patterns(pattern, result.frequency, on_fit)
    except ValueError as error:
        return replace(result, warnings=(*result.warnings, f"{error}."))
    warnings = [*result.warnings, *dead_warnings(dead_elements(result.pattern, response))]
    warnings += unfitted_warnings(pattern, response)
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
        prediction_error_db=prediction_error_db(pattern, result.frequency, response),
        calibration=saved if saved.exists() else None,
        warnings=tuple(warnings),
    )
