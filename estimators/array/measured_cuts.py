"""A smooth cut through powers that were read at some angles, with noise and gaps."""

import math
from dataclasses import replace

import numpy as np

from ..geometry import POWER_DB_PER_NEPER, Real, wrapped
from .patterns import Cut, fine_cut

FEWEST_ANGLES = 3  # of a cut
# Tuned on 4 to 16 elements at 3° steps. A cubic spline through the powers misses a 16-element
# side lobe by 0.6 dB, and this by 0.2 dB; higher degrees ring with the readings' noise.
SPLINE_DEGREE = 5
SAME_ANGLE = 0.1  # of the mean step: between nearer readings, noise would throw the spline about
POINTS_PER_STEP = 16  # of the interpolated curve; a parabola places the peak between them
# Derived: a lobe that is two steps wide between its nulls rises 3 dB over its highest sample.
MOST_OVERSHOOT = 2.0
DEEPEST_DIP = 0.3  # of the lowest reading in a null: readings say little about its true depth
RINGING = 0.02  # of the peak's power: a lobe that is lower must show in the samples themselves
# The main lobe is smoothed this far down: past its half-power points, but clear of its nulls.
SMOOTHED_DB = 6.0
PARABOLIC_EXPONENT = 0.2  # derived: (sin x / x)² to this power is a parabola, up to terms in x⁶
FEWEST_SMOOTHED = 5  # samples; with fewer, a fit cannot tell noise from shape
HIGHEST_DEGREE = 12  # of that fit; it follows the ripple on a flat-topped beam
TERM_COST = 2.0  # times Schwarz's, which overfits a dozen samples; tuned like the spline's degree
# A fit that misses the readings by so many times their noise has missed the lobe's shape. Tuned on
# random beams of 4×4 arrays at steps of 3° to 10°; a lower value leaves more noise unsmoothed.
SHAPE_RATIO = 3.0
NOISE_ORDER = 6  # of the differences that show the noise: a smooth pattern hardly shows in them
NULL_SCATTERS = 5.0  # a dip of less than so many standard deviations is noise, and no null
RIVAL_DB = 1.0  # lobes so near the highest may be its grating lobes; the aim chooses among them


def measured_cut(angle_deg: Real, power: Real, aim_deg: float = np.nan) -> Cut | None:
    """The cut through linear powers that were read at some angles, in any order.

    A power is NaN where it is missing, and 0 where it was too weak to read. The main lobe is the
    highest. A cut of a whole turn is joined at its ends. None if there are too few readings.
    """
    read = np.isfinite(angle_deg) & np.isfinite(power)
    if not np.any(power[read] > 0):
        return None
    angles, powers = _merged(angle_deg[read], power[read])
    if len(angles) < FEWEST_ANGLES or not powers.any():
        return None
    angles, powers, top = _centred(angles, powers, _main_sample(angles, powers, aim_deg))
    lobe, scatter_db = _smooth_main_lobe(angles, powers, top)
    fine, curve = interpolated(angles, powers)
    first, last = max(lobe.start - 1, 0) * POINTS_PER_STEP, lobe.stop * POINTS_PER_STEP + 1
    summit = fine[first + curve[first:last].argmax()]
    return replace(fine_cut(fine, curve, summit, NULL_SCATTERS * scatter_db), scatter_db=scatter_db)


def _merged(angles: Real, powers: Real) -> tuple[Real, Real]:
    """In rising order, with the readings at nearly the same angle averaged."""
    order = angles.argsort()
    apart = np.diff(angles[order]) > SAME_ANGLE * np.ptp(angles) / len(angles)
    group = np.append(0, np.cumsum(apart))
    angles, powers = (
        np.bincount(group, values[order]) / np.bincount(group) for values in (angles, powers)
    )
    return angles, np.maximum(powers, 0)


def interpolated(angles: Real, powers: Real, points: int = POINTS_PER_STEP) -> tuple[Real, Real]:
    """A spline through (K, ...) powers, held back so that its ringing makes no lobe of its own."""
    from scipy.interpolate import make_interp_spline

    fine = np.linspace(angles[:-1], angles[1:], points, endpoint=False, axis=1)
    curve = make_interp_spline(angles, powers, min(SPLINE_DEGREE, len(angles) - 1))(fine)
    left, right = powers[:-1, None], powers[1:, None]
    low, high = np.minimum(left, right), np.maximum(left, right)
    steady = np.where(
        left > right, np.minimum.accumulate(curve, axis=1), np.maximum.accumulate(curve, axis=1)
    )
    padded = np.concatenate([powers[:1], powers, powers[-1:]])
    crest = (powers >= np.maximum(padded[:-2], padded[2:]))[:, None]
    trough = (powers < np.minimum(padded[:-2], padded[2:]))[:, None]
    null = trough[:-1] | trough[1:]
    free = crest[:-1] | crest[1:] | (high > RINGING * powers.max())
    curve = np.where(free, curve, np.minimum(np.where(null, curve, steady), high))
    curve = np.clip(curve, np.where(null, DEEPEST_DIP * low, low), MOST_OVERSHOOT * high)
    return np.append(fine, angles[-1]), np.concatenate([*curve, powers[-1:]])


def _main_sample(angles: Real, powers: Real, aim_deg: float) -> int:
    """The strongest sample or, if the aim is known, the nearest to it that is about as strong."""
    if np.isnan(aim_deg):
        return int(powers.argmax())
    rivals = np.flatnonzero(powers >= powers.max() * 10 ** (-RIVAL_DB / 10))
    return int(rivals[np.abs(wrapped(angles[rivals] - aim_deg)).argmin()])


def _centred(angles: Real, powers: Real, top: int) -> tuple[Real, Real, int]:
    """A whole turn, opened opposite its sample `top`; any other cut as it is."""
    step = float(np.median(np.diff(angles)))
    if np.ptp(angles) < 360 - 1.5 * step:
        return angles, powers, top
    centre, once = angles[top], angles < angles[0] + 360 - step / 2
    offsets = wrapped(angles[once] - centre)
    order = offsets.argsort()
    return centre + offsets[order], powers[once][order], int(np.abs(offsets[order]).argmin())


def _smooth_main_lobe(angles: Real, powers: Real, top: int) -> tuple[slice, float]:
    """Take the noise off the top of the lobe, in place. Returns its samples and their scatter.

    On a broad lobe, a tenth of a dB moves the highest sample by degrees. So the levels are replaced
    by the polynomial of the degree that Schwarz's criterion prefers, which is high without noise.
    """
    weak = np.flatnonzero(powers < powers[top] * 10 ** (-SMOOTHED_DB / 10))
    lobe = slice(weak[weak < top].max(initial=-1) + 1, weak[weak > top].min(initial=len(powers)))
    level = powers[lobe] ** PARABOLIC_EXPONENT
    if (count := len(level)) < FEWEST_SMOOTHED:
        return lobe, 0.0
    # In front of the array, a steered lobe is symmetric in the angle's sine.
    in_front = np.abs(wrapped(angles[lobe])).max() < 80
    across = np.sin(np.radians(angles[lobe])) if in_front else angles[lobe]
    across = np.interp(across, across[[0, -1]], [-1, 1])
    highest = min(HIGHEST_DEGREE, max(3, count // 3))  # more would now and then fit the noise
    basis = np.linalg.qr(np.polynomial.chebyshev.chebvander(across, highest))[0]
    fits = np.cumsum(basis * (level @ basis), axis=1).T[2:]  # of degree 2, 3 and so on
    terms, misfit = np.arange(3, highest + 2), np.sum((fits - level) ** 2, axis=1)
    best = np.argmin(count * np.log(misfit + 1e-300) + TERM_COST * terms * np.log(count))
    scatter = np.sqrt(misfit[best] / (count - terms[best])) / level.mean() / PARABOLIC_EXPONENT
    if scatter > SHAPE_RATIO * (noise := _relative_noise(powers, lobe)):
        scatter = noise  # the fit would flatten real shape, such as two lobes that have merged
    else:
        powers[lobe] = fits[best] ** (1 / PARABOLIC_EXPONENT)
    return lobe, float(POWER_DB_PER_NEPER * scatter)


def _relative_noise(powers: Real, lobe: slice) -> float:
    """The rms noise of the powers on a lobe, against their mean; infinite if they are too few."""
    near = powers[max(lobe.start - NOISE_ORDER // 2, 0) : lobe.stop + NOISE_ORDER // 2]
    if len(near) < NOISE_ORDER + FEWEST_SMOOTHED:
        return math.inf
    variance = np.mean(np.diff(near, NOISE_ORDER) ** 2) / math.comb(2 * NOISE_ORDER, NOISE_ORDER)
    return float(np.sqrt(variance) / powers[lobe].mean())
