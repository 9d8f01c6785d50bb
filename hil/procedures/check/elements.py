"""The elements' part of a check: a short calibration, and the faults that it names."""

from collections.abc import Iterator

import numpy as np

from ....estimators.array.states import Mask
from ....estimators.calibration.elements import USELESS_FIT_DB, require_identifiable
from ....estimators.calibration.states import StateFit
from ....estimators.geometry import POWER_DB_PER_NEPER, Complex
from ...bench.calibration_file import Calibration
from ...bench.faults import faults_in, poor_states
from ..survey import STRONG_LOOKS, Survey
from .finding import Finding
from .probe import BeamSteps, OverloadError, Probe

# tests/benchmarks/checkup.py and states.py count the false alarms and misses that these give.
LOOKS_PER_ELEMENT, SPARE_LOOKS = 6, 16  # three for each unknown; more would see through more noise
FURTHER_LOOKS = 24  # for each element, where errors of the states could hide a stuck bit
MOST_FURTHER_LOOKS = 2048  # in all: more take minutes to fit
REPEATED = 12  # looks read again, to tell noise from misfit
AS_DESCRIBED = 0.015  # rms error of the states, which is under a third of a 5.6° bit's when stuck
USABLE_GAIN_ERROR_DB = 0.6  # the median standard error of a fit that can tell a dead element
MISFIT_OVER_NOISE = 4  # a residual that many times the readings' own scatter is not noise
DEAD_AMPLITUDE = 0.03  # of the median, -30 dB: a reflection hardly makes so deep a null
LOST_GAIN_ERROR_DB = 2.0  # an element with a larger standard error is lost in the noise
WEAK_AMPLITUDE = 0.3  # of the median, -10 dB: reflections in a room often cost less
HIDDEN = Finding(
    "elements",
    "skipped",
    "Fading or noise would hide a dead element.",
    "Use a stronger, steady source, or run `beambench calibrate` with "
    "sequence.readings_per_look = 16.",
)


def element_findings(
    probe: Probe, steps: BeamSteps, pause_s: float, calibration: Calibration | None
) -> Iterator[Finding]:
    """Dead and weak elements, stuck controls, leaks and compression."""
    if probe.bench.array.beams:
        yield Finding("elements", "skipped", "Numbered beams cannot show the single elements.")
        return
    if not steps.is_steady:
        yield HIDDEN
        return
    if probe.states.is_one_bit:
        advice = "Run `beambench calibrate` to find any."
        yield Finding(
            "elements", "skipped", "One bit takes many looks to show a dead element.", advice
        )
        return
    count = int(probe.bench.array.active.sum())
    looks = LOOKS_PER_ELEMENT * count + SPARE_LOOKS
    try:
        require_identifiable(count, looks)
    except ValueError as error:
        yield Finding("elements", "skipped", f"{error}.")
        return
    fit, noise_db, overloaded = _surveyed(probe, looks, steps.stale_readings + 1, pause_s)
    if overloaded:
        text = "Beams near the best one overload the meter, so a run would lose those looks."
        yield Finding("overload", "warning", text, "Lower the source level or add attenuation.")
    if fit is None:
        yield HIDDEN
        return
    gains = fit.elements
    if np.median(gains.gain_error_db[gains.live]) < USABLE_GAIN_ERROR_DB and (
        gains.residual_db < max(USELESS_FIT_DB, MISFIT_OVER_NOISE * noise_db)
    ):
        yield from _verdicts(probe, fit, calibration)
    elif gains.residual_db > MISFIT_OVER_NOISE * noise_db:
        yield Finding(
            "elements",
            "warning",
            f"The readings repeat, but differ by {gains.residual_db:.1f} dB from what any set of "
            "working phase shifters would give, so a dead element cannot be found.",
            "Check array.bits, the meter's unit or detector law, and that nothing compresses.",
        )
    else:
        yield HIDDEN


def _surveyed(
    probe: Probe, looks: int, readings: int, pause_s: float
) -> tuple[StateFit | None, float, bool]:
    """The fit, the readings' own scatter in dB, and whether a strong look overloaded the meter.

    A few looks clear an array that is as described. Any other gets more.
    """
    steps, overloads = probe.array_steps, []
    survey = Survey(steps, probe.states, looks + STRONG_LOOKS, probe.bench.sequence.seed)

    def read(beam: Complex) -> float:
        """NaN out of the meter's range, since a 0 would make the meter look far from linear."""
        try:
            return float(probe.read(beam, readings, pause_s)[-1]) or np.nan
        except OverloadError:
            overloads.append(beam)
            if len(overloads) > 2 * STRONG_LOOKS:
                raise
            return np.nan

    def fitted() -> StateFit | None:
        while not survey.done:
            survey.tell(beam := survey.ask(), read(beam))
        return survey.fit() if np.median(np.nan_to_num(survey.powers)) > 0 else None

    if not (fit := fitted()):
        return None, np.nan, bool(overloads)
    power = np.nan_to_num(survey.powers[:looks])
    again = np.nan_to_num([read(beam) for beam in survey.weights[:REPEATED]])
    noise_db = POWER_DB_PER_NEPER * np.std(power[:REPEATED] - again) / np.sqrt(2) / power.mean()
    is_plain = abs(fit.departure) < AS_DESCRIBED and fit.elements.residual_db < 2 * noise_db
    if any(fit.stuck) or not is_plain:
        survey.length += min(FURTHER_LOOKS * int(steps.active.sum()), MOST_FURTHER_LOOKS)
        fit = fitted() or fit
    return fit, noise_db, bool(overloads)


def _verdicts(probe: Probe, fit: StateFit, calibration: Calibration | None) -> Iterator[Finding]:
    array, gains = probe.bench.array, fit.elements

    def named(mask: Mask) -> str:
        return ", ".join(f"{n} (channel {array.channels[n]})" for n in np.flatnonzero(mask))

    size = np.abs(gains.response) / np.median(np.abs(gains.response[gains.live]))
    known_dead = calibration.dead_elements if calibration else ()
    judged = array.active & ~np.isin(np.arange(array.elements), known_dead)
    lost = (size < DEAD_AMPLITUDE) | (gains.gain_error_db > LOST_GAIN_ERROR_DB)
    dead = judged & gains.dead & lost
    faults = [fault for fault in faults_in(fit, probe.array_steps) if fault.kind != "dead"]
    weak = judged & ~dead & (size < WEAK_AMPLITUDE)
    weak[[fault.element for fault in faults if fault.element is not None]] = False
    if dead.any():
        yield Finding(
            "elements",
            "problem",
            f"Dead elements: {named(dead)}.",
            "Check their cables, supplies and control lines. To go on without them, list them in "
            "array.muted_elements or use a calibration that knows them.",
        )
    if weak.any():
        text = f"These elements are over 10 dB weaker than the rest: {named(weak)}."
        yield Finding(
            "elements", "warning", text, "Check their connectors, and look for reflections."
        )
    learnt = calibration.faults if calibration and calibration.states else None
    for fault in faults:
        if fault.kind == "compression":
            yield Finding("compression", "problem", fault.text, fault.advice)
        elif fault.kind == "leak":
            yield Finding("elements", "warning", fault.text, fault.advice)
        elif fault in (learnt or ()):
            yield Finding("elements", "warning", fault.text, "The calibration allows for it.")
        else:
            advice = f"{fault.advice} To go on with it, run `beambench calibrate --states`."
            yield Finding("elements", "problem", fault.text, advice)
    if not (dead.any() or weak.any() or any(fault.kind != "compression" for fault in faults)):
        yield Finding("elements", "ok", "Every element in use responds.")
    if learnt is None and (text := poor_states(fit)):
        advice = "For low side lobes and the most gain, run `beambench calibrate --states`."
        yield Finding("states", "ok", text, advice)
