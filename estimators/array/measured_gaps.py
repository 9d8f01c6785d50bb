"""What the readings along a cut do not show: lobes within gaps, and a signal that dropped out.

An aperture limits how fast a pattern can change. Places along a cut are counted in the widths of
its uniform beam, and a side lobe is about one such width from null to null.
"""

import numpy as np
from numpy.typing import NDArray

from ..geometry import Real

SAMPLED = 0.5  # widths; derived: over a narrower gap, a spline finds the top of any lobe
BLIND_AT_AN_END = 0.2  # widths: past the last reading, a lobe can rise by 6 dB within so much
# Of a dropout, as shares of the amplitude. The `verdicts` benchmark passes broken beams with lower
# values, and fails sound ones with higher.
CLIFF = 0.3  # of the least that the two readings before allow
QUIET, QUIET_WIDTHS = 0.1, 0.8  # of the lobe before, and for so long
RECOVERY = 2.5  # times the highest reading within the dropout
CLEAR_OF_NOISE = 9.0  # a cliff's height over the noise's amplitude; that is 5 standard deviations


def hidden_power(places: Real, power: Real, side_lobe: float) -> Real:
    """For (K, L) lines of readings, the most power that a lobe could have in the gap after each.

    That is the top of a cos² lobe through the readings on both sides. Readings over `side_lobe`
    belong to the main lobe, and so say nothing of another.
    """
    gaps, *ends = _gaps(places, power)
    left, right = (np.sqrt(np.where(end > side_lobe, 0, end)) for end in ends)
    turn = np.pi * np.clip(gaps, SAMPLED, 1)
    top = (left**2 + right**2 - 2 * left * right * np.cos(turn)) / np.sin(turn) ** 2
    return np.select([gaps >= 1, gaps > SAMPLED], [np.inf, top], 0.0)


def bridged(angles: Real, places: Real, power: Real) -> tuple[Real, Real]:
    """(K, L) lines with a spline through their gaps, and the width of each reading's gap."""
    from scipy.interpolate import CubicSpline

    gaps, left, right = _gaps(places, power)
    filled = np.where(np.isnan(power), np.maximum(left, right), power)
    for line in np.flatnonzero(np.isnan(power).any(axis=0) & (np.isfinite(power).sum(axis=0) > 1)):
        read = np.isfinite(power[:, line])
        spline = CubicSpline(angles[read], power[read, line])
        filled[~read, line] = np.clip(spline(angles[~read]), 0, 2 * filled[~read, line])
    return filled, gaps


def _gaps(places: Real, power: Real) -> tuple[Real, Real, Real]:
    """The width of the gap at or after each reading, and the powers on its two sides."""
    count, read = len(power), np.isfinite(power)
    numbers = np.arange(count)[:, None]
    before = np.maximum.accumulate(np.where(read, numbers, -1))
    after = np.minimum.accumulate(np.where(read, numbers, count)[::-1])[::-1]
    after = np.vstack([after[1:], np.full_like(after[:1], count)])
    sides = [np.clip(side, 0, count - 1) for side in (before, after)]
    first, last = (np.take_along_axis(places, side, 0) for side in sides)
    left, right = (np.nan_to_num(np.take_along_axis(power, side, 0)) for side in sides)
    open_ended = (before < 0) | (after == count)
    gaps = np.where(open_ended, SAMPLED + SAMPLED * (last - first) / BLIND_AT_AN_END, last - first)
    return np.where(read.any(axis=0), gaps, np.inf), np.maximum(left, 0), np.maximum(right, 0)


def noise_amplitude(power: Real) -> float:
    """The most that the fourth differences along (L, K) lines, and the lowest readings, allow."""
    steps = np.abs(np.diff(sizes := np.sqrt(np.maximum(power, 0)), 4))
    if not np.isfinite(steps).any():
        return 0.0
    # For noise alone, these quantiles are 1.25 and 0.23 times its rms amplitude.
    return float(min(np.nanquantile(steps, 0.25) / 1.25, np.nanquantile(sizes, 0.05) / 0.23))


def dropouts(places: Real, power: Real, expected: Real, floor: float) -> NDArray[np.bool_]:
    """The readings of one line that fall faster, or stay low for longer, than a pattern can.

    `expected` is the pattern that the beam's weights should give, whose own nulls are no dropouts.
    `floor` is the amplitude under which readings say nothing.
    """
    lost, read = np.zeros(len(power), bool), np.flatnonzero(np.isfinite(power))
    sizes, ideal = np.sqrt(np.maximum(power[read], 0)), np.sqrt(expected[read]) + 1e-9
    for way in (slice(None), slice(None, None, -1)) if len(read) > 2 else ():
        size, at = sizes[way], np.abs(places[read][way] - places[read][way][0])
        for start in np.flatnonzero(_falls(at, size, ideal[way], floor)):
            highest = np.maximum.accumulate(np.maximum(size[start:], floor))
            recovered = np.append(size[start + 1 :] > RECOVERY * highest[:-1], True)
            lost[read[way][start : start + 1 + recovered.argmax()]] = True
    return lost


def _falls(places: Real, size: Real, ideal: Real, floor: float) -> NDArray[np.bool_]:
    """The readings with which a dropout begins."""
    steps = np.diff(places)
    step, other = np.maximum(steps[1:], steps[:-1]), np.minimum(steps[1:], steps[:-1])
    least = 2 * np.cos(np.pi * np.minimum(step, 1)) * size[1:-1] - size[:-2]  # a sine's next value
    is_sure = least > np.maximum(size[1:-1] / 2, size[2:] + CLEAR_OF_NOISE * floor)
    is_sure &= step <= 1.5 * other
    cliff = is_sure & (size[2:] < CLIFF * least * np.minimum(ideal[2:] / ideal[1:-1], 1))

    first = np.searchsorted(places, places - QUIET_WIDTHS)
    last = np.searchsorted(places, places + QUIET_WIDTHS, "right")
    bounds = np.column_stack([first, here := np.arange(len(size)), last]).ravel()
    (before, after), (due_before, due_after) = (
        np.maximum.reduceat(np.append(each, 0), bounds).reshape(-1, 3).T[:2]
        for each in (size, ideal)
    )
    quiet = np.maximum(after, floor) < QUIET * before * np.minimum(due_after / due_before, 1)
    quiet &= (last < len(size)) & (last - here > 1)
    return np.asarray(np.append([False, False], cliff) | quiet)
