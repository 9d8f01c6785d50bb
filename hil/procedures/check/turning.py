"""Whether the positioner moves, and whether the array sees the source move with it."""

import time
from collections.abc import Iterator

import numpy as np

from ....drivers.errors import UnsafeError
from ....drivers.positioners.base import Axis, Direction, PositionerSettings
from ....estimators.calibration.elements import fit_elements
from ....estimators.geometry import Complex, direction_sines
from .elements import LOOKS_PER_ELEMENT, SPARE_LOOKS, USABLE_GAIN_ERROR_DB
from .finding import Finding
from .probe import Probe

STEP_DEG = 15.0  # a longer one shows more clearly, and takes longer
LEAST_STEP_DEG = 5.0  # a shorter one may be lost among a room's reflections
LEAST_LIKENESS = 0.85  # of the two responses, once the turn is allowed for
RIGHT_SHARE = (0.6, 1.5)  # of the turn that the array sees; a skewed mounting changes it somewhat
SHARES = np.linspace(-3, 3, 121)  # those that are tried


def with_positioner(probe: Probe, signal_findings: Iterator[Finding]) -> Iterator[Finding]:
    """Face the source for the signal's findings; then try each axis, and turn back."""
    table, rig = probe.bench.positioner, probe.rig
    if table is None:
        yield from signal_findings
        return
    found_at = rig.direction_deg
    facing = table.direction(axis.clip(axis.zero) for axis in table.axes)
    try:
        if table.azimuth_deg is None:
            rig.move(*facing)
        yield from signal_findings
        for number, axis in enumerate(table.axes[: 1 + table.has_elevation]):
            yield from _try_axis(probe, table, facing, number, axis)
        back = map(Axis.to_scale, table.axes, found_at or facing)
        rig.move(*table.direction(map(Axis.clip, table.axes, back)))
    except UnsafeError as error:
        yield Finding(
            "positioner", "problem", str(error), "Try the positioner from its own controls."
        )
    except ValueError as error:
        yield Finding("positioner", "problem", str(error), "Narrow the bench file's limits.")


def _try_axis(
    probe: Probe, table: PositionerSettings, facing: Direction, number: int, axis: Axis
) -> Iterator[Finding]:
    start = axis.to_scale(facing[number])
    way = -axis.sign if table.approach == "falling" else axis.sign  # needs no run-up
    ends = axis.clip(start + way * STEP_DEG), axis.clip(start - way * STEP_DEG)
    target = list(facing)
    target[number] = axis.from_scale(max(ends, key=lambda end: round(abs(end - start))))
    here, before = probe.rig.move(*facing), _response(probe)
    began = time.perf_counter()
    there = probe.rig.move(*target)
    took_s, step = time.perf_counter() - began, there[number] - here[number]
    text = f"Sent to {target[number]:g}°, it read {there[number]:.2f}° after {took_s:.1f} s."
    yield Finding(axis.name, "ok", text)
    share = None
    if abs(step) >= LEAST_STEP_DEG and before is not None:
        share = _share_seen(probe, before, here, there)
    yield _sense(axis, step, share, table.in_words(there[: 1 + table.has_elevation]))


def _response(probe: Probe) -> Complex | None:
    """Each element's response, which needs no calibration; None if the readings do not give it."""
    if probe.bench.array.beams:
        return None
    beams = probe.random_beams(LOOKS_PER_ELEMENT * probe.bench.array.elements + SPARE_LOOKS)
    power = np.array([probe.read(beam, 1)[0] for beam in beams])
    try:
        fit = fit_elements(beams, power)
    except ValueError:  # no signal, or too coarse an array
        return None
    return fit.response if np.median(fit.gain_error_db[fit.live]) < USABLE_GAIN_ERROR_DB else None


def _share_seen(probe: Probe, before: Complex, here: Direction, there: Direction) -> float | None:
    """How much of the turn shows as a slope of phase across the array: 1 is all, -1 is reversed."""
    slope = probe.bench.positions @ (direction_sines(*there) - direction_sines(*here))
    if not np.ptp(slope) or (after := _response(probe)) is None:
        return None
    change = after * before.conj()  # in which the elements' own phases cancel
    likeness = np.abs(np.exp(-2j * np.pi * np.outer(SHARES, slope)) @ change)
    if likeness.max() < LEAST_LIKENESS * np.abs(change).sum():
        return None
    return float(SHARES[likeness.argmax()])


def _sense(axis: Axis, step: float, share: float | None, there: str) -> Finding:
    topic, low, high = f"{axis.name} sign", *RIGHT_SHARE
    if share is None:
        return Finding(
            topic,
            "skipped",
            "The array could not see the turn. This test needs a steady source, the right wiring, "
            f"two or more elements along this axis, and a turn of at least {LEAST_STEP_DEG:g}°.",
        )
    text = f"Over a turn of {step:.0f}° the array saw the source move by {share * step:.0f}°."
    if low <= share <= high:
        return Finding(topic, "ok", text)
    if low <= -share <= high:
        advice = (
            f"Patterns would be mirrored. Set positioner.{axis.name}_sign = {-axis.sign}, unless "
            "it is the array's phase_sign or wiring that is wrong."
        )
        return Finding(topic, "problem", text, advice)
    advice = (
        f"See whether the array really turns to {there}: check the motor's supply, its "
        "steps per degree, the zero, and the array's spacing."
    )
    return Finding(topic, "warning", text, advice)
