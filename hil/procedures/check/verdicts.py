"""What the readings say about a bench: its range, steadiness, lag and elements."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....data.units import to_dbm
from ....estimators.calibration.elements import ElementFit, fit_elements, require_identifiable
from ....estimators.geometry import POWER_DB_PER_NEPER, Real
from .probe import (
    MOST_VISITS,
    P_SIGNIFICANT,
    P_SUGGESTIVE,
    READINGS_PER_HALF,
    BeamSteps,
    Probe,
    p_value,
)

# tests/benchmarks/checkup.py counts the false alarms and misses that these give.
PAUSE_S = 0.1  # on top of the settling time, to see whether waiting helps; more slows the check
P_PAUSE_HELPS = 1e-3  # less strict than P_SIGNIFICANT, as this is tested only once
FADING_VISITS = MOST_VISITS // 2  # before a fading bench may be said not to follow the beam
REPEATED = 12  # looks read again, to tell noise from misfit
LEAST_RANGE_DB = 6.0  # of the strong beam over the floor: with less, noise hides the weak beams
MOST_WANDER_DB = 0.5  # between visits: less matters little to the choice of a beam
FADING_SCATTER = 0.4  # of the mean: from here up, scatter is taken for fading and not for a fault
LOOKS_PER_ELEMENT, SPARE_LOOKS = 6, 16  # three for each unknown; more would see through more noise
USABLE_GAIN_ERROR_DB = 0.6  # the median standard error of a fit that can tell a dead element
MISFIT_OVER_NOISE = 4  # a residual that many times the readings' own scatter is not noise
DEAD_AMPLITUDE = 0.03  # of the median, -30 dB: a reflection hardly makes so deep a null
LOST_GAIN_ERROR_DB = 2.0  # an element with a larger standard error is lost in the noise
WEAK_AMPLITUDE = 0.3  # of the median, -10 dB: reflections in a room often cost less
STUCK_LEAK = 0.3  # of one element's amplitude: a stuck phase shifter leaks 1
LATE_ARRAY = "If that does not help, the array takes each beam one command late: check its latch."


class Finding(NamedTuple):
    """One result of `check_bench`. A problem makes the bench unusable; a warning does not."""

    topic: str
    """What was tried, such as "link" or "noise floor"."""
    level: Literal["ok", "skipped", "warning", "problem"]
    """How it came out."""
    text: str
    """What was found."""
    advice: str = ""
    """What to do about it."""


def signal_findings(probe: Probe, known_dead: tuple[int, ...]) -> Iterator[Finding]:
    """Judge the floor, the contrast, the lag, the repeatability and the elements, in turn."""
    steps, floor = probe.steps(probe.quick_pair()), probe.floor()
    signal = floor is None or p_value(np.vstack([steps.strong, steps.weak]), floor) < P_SUGGESTIVE
    if not steps.follows and not steps.is_steady and signal:
        steps = probe.steps(probe.thorough_pair(), fewest=FADING_VISITS)
        if steps.undecided and not steps.follows:
            steps = probe.steps(probe.thorough_pair(), fewest=FADING_VISITS)
    steps, pause_s = _steps_with_pause(probe, steps)
    yield _range(probe, steps, floor)
    yield _response(steps, probe.bench.meter.unit_name)
    if not steps.follows:
        yield Finding(
            "lag, elements", "skipped", "These tests need a reading that follows the beam."
        )
        return
    stale = probe.long_lag(steps, pause_s) or steps.stale_readings
    yield _lag(probe, stale, pause_s)
    if stale >= READINGS_PER_HALF:  # then even the second look of a visit may be stale
        text = "The elements and the repeatability cannot be tested while the meter lags."
        yield Finding("elements", "skipped", text)
        return
    yield _repeatability(steps)
    yield from _elements(probe, steps, pause_s, known_dead)


def _steps_with_pause(probe: Probe, prompt: BeamSteps) -> tuple[BeamSteps, float]:
    """The most telling steps that the bench gives, and the further wait that they needed."""
    if prompt.follows:
        if prompt.stale_readings:
            waited = probe.steps(prompt.beams, PAUSE_S, fewest=len(prompt.strong))
            if waited.follows and not waited.stale_readings:
                return waited, PAUSE_S
        return prompt, 0.0
    waited = probe.steps(probe.quick_pair(PAUSE_S), PAUSE_S)
    # A second search may just have been luckier, so its beams are tried without the wait too.
    slow = (
        waited.follows
        and probe.steps(waited.beams).lag_p_value(slice(None), waited) < P_PAUSE_HELPS
    )
    return waited, PAUSE_S if slow else 0.0


def _ratio_db(watts: float, reference_watts: float) -> float:
    return float(POWER_DB_PER_NEPER * np.log(max(watts, 1e-30) / max(reference_watts, 1e-30)))


def _range(probe: Probe, steps: BeamSteps, readings: Real | None) -> Finding:
    floor, strong = probe.bench.estimator.noise_watts, steps.levels[0].mean()
    if readings is not None:
        floor = max(readings.mean(), readings.std())  # a zeroed sensor scatters about nothing
    if floor is None:
        return Finding(
            "noise floor",
            "skipped",
            "This bench cannot read the meter with the RF off or with the array muted, so each run "
            "estimates the floor from its looks.",
            "If you know the floor, set estimator.noise_dbm.",
        )
    if not floor:
        return Finding("noise floor", "ok", "The floor is below the meter's range.")
    range_db = _ratio_db(strong, floor)
    level = f"{to_dbm(floor):.1f} {probe.bench.meter.unit_name}"
    text = f"{level}; the beams tried have a dynamic range of {range_db:.0f} dB."
    if range_db >= LEAST_RANGE_DB:
        return Finding("noise floor", "ok", text)
    advice = "Raise the source level, check the meter's frequency, or narrow its bandwidth."
    return Finding("noise floor", "warning", text, advice)


def _response(steps: BeamSteps, unit: str) -> Finding:
    high, low = (level.mean() for level in steps.levels)
    if steps.follows:
        weak = f"{to_dbm(low):.1f} {unit}" if low > 0 else "nothing"
        text = f"The reading follows the beam: {to_dbm(high):.1f} {unit} on one, {weak} on another."
        return Finding("beam", "ok", text)
    level = f"about {to_dbm(high):.1f} {unit}" if high > 0 else "nothing"
    return Finding(
        "beam",
        "problem",
        f"The reading does not follow the beam: the meter reads {level} whatever is set.",
        "Check that the RF is on, the array powered and cabled to the meter, and the meter tuned "
        "to the signal and not holding or averaging. If the array is slow, raise array.settle_s.",
    )


def _lag(probe: Probe, stale: int, pause_s: float) -> Finding:
    if stale:
        discard = probe.bench.meter.discard_readings + stale
        return Finding(
            "lag",
            "problem",
            "The meter lags: after a change of beam it still shows the one before, and waiting "
            "does not help.",
            f"Switch off its averaging or free run, or set meter.discard_readings = {discard} and "
            "check again.",
        )
    if pause_s:
        return Finding(
            "lag",
            "problem",
            "The settling time is too short: the reading is right only after a further wait.",
            f"Set array.settle_s = {probe.bench.array.settle_s + pause_s:g}, then lower it for as "
            f"long as the check passes. {LATE_ARRAY}",
        )
    return Finding("lag", "ok", "The first reading after a change of beam agrees with later ones.")


def _repeatability(steps: BeamSteps) -> Finding:
    from scipy.special import fdtrc

    settled, scatter_db = steps.levels[0], POWER_DB_PER_NEPER * steps.scatter
    roots, visits = np.cbrt(settled), len(settled)
    ratio = (
        READINGS_PER_HALF
        * roots.mean(axis=1).var(ddof=1)
        / (roots.var(axis=1, ddof=1).mean() + 1e-30)
    )
    wander_db = _ratio_db(settled.mean(axis=1).max(), settled.mean(axis=1).min())
    if (
        wander_db > MOST_WANDER_DB
        and fdtrc(visits - 1, visits * (READINGS_PER_HALF - 1), ratio) < 10 * P_SIGNIFICANT
    ):
        return Finding(
            "repeatability",
            "warning",
            f"One beam's level moved by {wander_db:.1f} dB from visit to visit.",
            "Let the bench warm up, and check the connectors and the array's control lines. "
            "sequence.reference_every shows drift during a run.",
        )
    text = f"Readings of one beam scatter by {scatter_db:.2f} dB"
    if steps.is_steady:
        return Finding("repeatability", "ok", f"{text}.")
    advice = "In a chamber, look for a weak signal, a modulated source or something that moves."
    if steps.scatter > FADING_SCATTER:
        text = "Readings of one beam scatter as on a fading channel, which runs allow for."
        return Finding("repeatability", "ok", text, advice)
    return Finding(
        "repeatability", "warning", f"{text}.", f"{advice} If there is none, average for longer."
    )


def _elements(
    probe: Probe, steps: BeamSteps, pause_s: float, known_dead: tuple[int, ...]
) -> Iterator[Finding]:
    hidden = Finding(
        "elements",
        "skipped",
        "Fading or noise would hide a dead element.",
        "Use a stronger, steady source, or run `beambench calibrate` with "
        "sequence.readings_per_look = 16.",
    )
    count = int(probe.bench.array.active.sum())
    if not steps.is_steady:
        yield hidden
        return
    looks = LOOKS_PER_ELEMENT * count + SPARE_LOOKS
    try:
        require_identifiable(count, looks, one_bit=probe.states.is_one_bit)
    except ValueError as error:
        yield Finding("elements", "skipped", f"{error}.")
        return
    beams, readings = probe.random_beams(looks), steps.stale_readings + 1
    power, again = (
        np.array([probe.read(beam, readings, pause_s)[-1] for beam in some])
        for some in (beams, beams[:REPEATED])
    )
    noise = np.std(power[:REPEATED] - again) / np.sqrt(2)
    fit = fit_elements(beams, power) if np.median(power) > 0 else None
    if fit and np.median(fit.gain_error_db[fit.live]) < USABLE_GAIN_ERROR_DB:
        yield from _verdicts(probe, fit, known_dead)
    elif fit and fit.residual_db * power.mean() > MISFIT_OVER_NOISE * POWER_DB_PER_NEPER * noise:
        yield Finding(
            "elements",
            "warning",
            f"The readings repeat, but differ by {fit.residual_db:.1f} dB from what any set of "
            "working phase shifters would give, so a dead element cannot be found.",
            "Check array.bits, the meter's unit or detector law, and that nothing compresses.",
        )
    else:
        yield hidden


def _verdicts(probe: Probe, fit: ElementFit, known_dead: tuple[int, ...]) -> Iterator[Finding]:
    array = probe.bench.array

    def named(mask: NDArray[np.bool_]) -> str:
        return ", ".join(f"{n} (channel {array.channels[n]})" for n in np.flatnonzero(mask))

    size = np.abs(fit.response) / np.median(np.abs(fit.response[fit.live]))
    judged = array.active & ~np.isin(np.arange(array.elements), known_dead)
    dead = judged & fit.dead & ((size < DEAD_AMPLITUDE) | (fit.gain_error_db > LOST_GAIN_ERROR_DB))
    weak, stuck = judged & ~dead & (size < WEAK_AMPLITUDE), fit.leak > STUCK_LEAK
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
    if stuck:
        text = "A signal does not follow the phase shifters: one is stuck, or RF leaks past them."
        yield Finding("elements", "warning", text, "Check the control lines and the shielding.")
    if not (dead.any() or weak.any() or stuck):
        yield Finding("elements", "ok", "Every element in use responds.")
