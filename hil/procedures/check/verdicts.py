"""What the readings say about a bench: its range, steadiness, lag and elements."""

from collections.abc import Iterator

import numpy as np

from ....data.units import to_dbm
from ....estimators.geometry import POWER_DB_PER_NEPER, Real
from ...bench.calibration_file import Calibration
from .elements import element_findings
from .finding import Finding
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
LEAST_RANGE_DB = 6.0  # of the strong beam over the floor: with less, noise hides the weak beams
MOST_WANDER_DB = 0.5  # between visits: less matters little to the choice of a beam
FADING_SCATTER = 0.4  # of the mean: from here up, scatter is taken for fading and not for a fault
LATE_ARRAY = "If that does not help, the array takes each beam one command late: check its latch."


def signal_findings(probe: Probe, calibration: Calibration | None) -> Iterator[Finding]:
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
    yield from element_findings(probe, steps, pause_s, calibration)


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
