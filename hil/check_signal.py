"""What the readings say about a bench: its range, steadiness, lag and elements."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..estimators.calibration import fit_elements, require_identifiable
from .check_probe import CHANCE, HALF, STEADY, Probe, Steps
from .findings import DB_PER_NEPER
from .units import to_dbm

Mask = NDArray[np.bool_]

PAUSE_S = 0.1  # on top of the settling time, to see whether waiting helps
CARRY_OVER = 0.01  # of the last beam's power: more buries the nulls
LEAST_RANGE_DB = 10.0
LATE_ARRAY = "If that does not help, the array takes each beam one command late: check its latch."


class Finding(NamedTuple):
    """One result of `check_bench`. A problem makes the bench unusable; a warning does not."""

    topic: str
    level: Literal["ok", "skipped", "warning", "problem"]
    text: str
    advice: str = ""


def signal_findings(probe: Probe, known_dead: tuple[int, ...]) -> Iterator[Finding]:
    steps, pause_s = probe.steps(probe.extremes(0.0)), 0.0
    if not steps.follows:  # perhaps it does, given time
        pause_s = PAUSE_S
        steps = probe.steps(probe.extremes(pause_s), pause_s)
    yield _range(probe, steps)
    yield _response(steps)
    if not steps.follows:
        yield Finding("lag, elements", "skipped", "They need a reading that follows the beam.")
        return
    if (stale := _stale_readings(steps)) and not pause_s:
        waited = probe.steps(steps.beams, PAUSE_S)
        if waited.follows and not _stale_readings(waited):
            steps, pause_s, stale = waited, PAUSE_S, 0
    yield _lag(probe, steps, stale, pause_s)
    yield _repeatability(steps)
    yield from _elements(probe, steps, stale, pause_s, known_dead)


def _ratio_db(watts: float, reference_watts: float) -> float:
    return float(DB_PER_NEPER * np.log(max(watts, 1e-30) / max(reference_watts, 1e-30)))


def _range(probe: Probe, steps: Steps) -> Finding:
    floor, strong = probe.bench.estimator.noise_watts, steps.levels[0].mean()
    probe.read(steps.beams[1], 1)  # so that a lagging meter carries little into the floor
    if measured := probe.rig.measure_floor(16 + HALF):
        readings = np.nan_to_num(measured.readings_watts[HALF:])
        floor = max(readings.mean(), readings.std())  # a zeroed sensor scatters about nothing
    if floor is None:
        return Finding(
            "noise floor",
            "skipped",
            "There is no source to switch off and the array cannot mute, so runs will fit it.",
            "If you know it, set estimator.noise_dbm.",
        )
    if not floor:
        return Finding("noise floor", "ok", "It is below the meter's range.")
    range_db = _ratio_db(strong, floor)
    text = f"{to_dbm(floor):.1f} dBm; the beams tried have a dynamic range of {range_db:.0f} dB."
    if range_db >= LEAST_RANGE_DB:
        return Finding("noise floor", "ok", text)
    advice = "Raise the source level, check the meter's frequency, or narrow its bandwidth."
    return Finding("noise floor", "warning", text, advice)


def _response(steps: Steps) -> Finding:
    high, low = (level.mean() for level in steps.levels)
    if steps.follows:
        weak = f"{to_dbm(low):.1f} dBm" if low > 0 else "nothing"
        text = f"The reading follows the beam: {to_dbm(high):.1f} dBm on one, {weak} on another."
        return Finding("beam", "ok", text)
    level = f"about {to_dbm(high):.1f} dBm" if high > 0 else "nothing"
    return Finding(
        "beam",
        "problem",
        f"The reading does not follow the beam: the meter reads {level} whatever is set.",
        "Check that the RF is on, the array powered and cabled to the meter, and the meter tuned "
        "to the signal and not holding or averaging. If the array is slow, raise array.settle_s.",
    )


def _stale_readings(steps: Steps) -> int:
    """How many readings after a change of beam still show the last one."""
    stale = [at for at in range(2 * HALF - 2) if steps.carried_over(at) > CARRY_OVER]
    return stale[-1] + 1 if 0 in stale else 0


def _lag(probe: Probe, steps: Steps, stale: int, pause_s: float) -> Finding:
    if stale:
        discard = probe.bench.meter.discard_readings + stale
        return Finding(
            "lag",
            "problem",
            f"The meter lags: {min(steps.carried_over(0), 1):.0%} of the first reading after a "
            "change belongs to the beam before, and waiting does not help.",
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


def _repeatability(steps: Steps) -> Finding:
    from scipy.special import fdtrc

    settled, scatter_db = steps.strong[:, HALF:], DB_PER_NEPER * steps.scatter
    roots, visits = np.cbrt(settled), len(settled)
    ratio = HALF * roots.mean(axis=1).var(ddof=1) / (roots.var(axis=1, ddof=1).mean() + 1e-30)
    wander_db = _ratio_db(settled.mean(axis=1).max(), settled.mean(axis=1).min())
    if wander_db > 0.5 and fdtrc(visits - 1, visits * (HALF - 1), ratio) < 10 * CHANCE:
        return Finding(
            "repeatability",
            "warning",
            f"One beam's level moved by {wander_db:.1f} dB from visit to visit.",
            "Let the bench warm up, and check the connectors and the array's control lines. "
            "sequence.reference_every shows drift during a run.",
        )
    text = f"Readings of one beam scatter by {scatter_db:.2f} dB"
    if steps.scatter < STEADY:
        return Finding("repeatability", "ok", f"{text}.")
    advice = "In a chamber, look for a weak signal, a modulated source or something that moves."
    if steps.scatter > 0.5:
        text = "Readings of one beam scatter as on a fading channel, which runs allow for."
        return Finding("repeatability", "ok", text, advice)
    return Finding("repeatability", "warning", f"{text}.", f"{advice} Else average for longer.")


def _elements(
    probe: Probe, steps: Steps, stale: int, pause_s: float, known_dead: tuple[int, ...]
) -> Iterator[Finding]:
    array, steadier = (
        probe.bench.array,
        (
            "Use a stronger, steady source, or run `beambench calibrate` with "
            "sequence.readings_per_look = 16."
        ),
    )
    if steps.scatter > STEADY:
        yield Finding("elements", "skipped", "Fading or noise would hide a dead element.", steadier)
        return
    count = int(array.active.sum())
    try:
        require_identifiable(count, looks := 6 * count + 16, one_bit=array.phase_steps < 3)
    except ValueError as error:
        yield Finding("elements", "skipped", f"{error}.")
        return
    beams = probe.random_beams(looks)
    power = np.array([probe.read(beam, stale + 1, pause_s)[-1] for beam in beams])
    fit = fit_elements(beams, power)
    # Noise that beats with the signal scatters a weaker beam more.
    expected_db = (
        DB_PER_NEPER * steps.scatter * np.sqrt(max(steps.levels[0].mean() / power.mean(), 1))
    )
    if fit.residual_db > max(1.0, 3 * expected_db):
        yield Finding(
            "elements",
            "warning",
            f"The readings repeat, but differ by {fit.residual_db:.1f} dB from what any set of "
            "working phase shifters would give, so dead elements cannot be told.",
            "Check array.bits, the meter's unit or detector law, and that nothing compresses.",
        )
    elif np.median(fit.gain_error_db[fit.live]) > 0.6:
        yield Finding("elements", "skipped", "Noise would hide a dead element.", steadier)
    else:
        size = np.abs(fit.response) / np.median(np.abs(fit.response[fit.live]))
        # A reflection can put a working element in a null, but hardly in so deep a one.
        dead = fit.dead & ((size < 0.03) | (fit.gain_error_db > 2))
        weak = array.active & ~dead & (size < 0.3)
        dead[list(known_dead)] = weak[list(known_dead)] = False
        yield from _element_verdicts(probe, dead, weak, stuck=fit.leak > 0.3)


def _element_verdicts(probe: Probe, dead: Mask, weak: Mask, stuck: bool) -> Iterator[Finding]:
    def named(mask: Mask) -> str:
        channels = probe.bench.array.channels
        return ", ".join(f"{n} (channel {channels[n]})" for n in np.flatnonzero(mask))

    if dead.any():
        yield Finding(
            "elements",
            "problem",
            f"Dead elements: {named(dead)}.",
            "Check their cables, supplies and control lines. To go on without them, list them in "
            "array.muted_elements or use a calibration that knows them.",
        )
    if weak.any():
        text = f"Over 10 dB weaker than the rest: {named(weak)}."
        yield Finding("elements", "warning", text, "Check their connectors, or for reflections.")
    if stuck:
        text = "A signal does not follow the phase shifters: one is stuck, or RF leaks past them."
        yield Finding("elements", "warning", text, "Check the control lines and the shielding.")
    if not (dead.any() or weak.any() or stuck):
        yield Finding("elements", "ok", "Every element in use responds.")
