"""Antenna patterns on plain arrays: a cut through a beam, measured or computed, and its figures."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from .geometry import Complex, Real, squares
from .response import LearntResponse, MeasuredResponse, array_response

AXIS_NAMES = ("azimuth", "elevation")
HALF_POWER_DB = 10 * np.log10(0.5)
CUT_ANGLES_DEG = np.linspace(-90, 90, 1441)  # of a computed cut
FEWEST_ANGLES = 3  # of a measured one
SAME_PLANE_DEG = 2.0  # an axis that stands still is read back within this, even in whole degrees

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


def resolved_axes(positions: Real) -> list[int]:
    """Of azimuth (0) and elevation (1), those in which the array can steer."""
    return [axis for axis in (0, 1) if np.ptp(positions[:, axis]) > 1e-9]


def uniform_width(positions: Real, axis: int) -> float:
    """The half-power width, in direction sines, of evenly spaced elements without a taper."""
    count = len(np.unique(positions[:, axis].round(3)))
    return float(0.886 * (count - 1) / count / np.ptp(positions[:, axis])) if count > 1 else np.inf


@dataclass(frozen=True, eq=False)
class Cut:
    """A beam's pattern along one angle, on a fine grid."""

    angle_deg: Real
    """The angles, rising."""
    level_db: Real
    """The level at each angle, relative to the main lobe's peak."""
    peak_db: float
    """The level of that peak, in dB of the powers' unit."""
    peak_deg: float | None
    """The angle of that peak; None if the level is highest at an end of the cut."""
    edges_deg: tuple[float, float] | None
    """The half-power points; None if one lies past an end of the cut."""
    side_lobe: int | None
    """The index of the highest level outside the main lobe, if there is one."""
    scatter_db: float = 0.0
    """The rms noise of the readings on the main lobe; 0 if it is computed or too narrow to tell."""

    @property
    def width_deg(self) -> float | None:
        """The angle between the half-power points; None if one lies past an end of the cut."""
        return None if self.edges_deg is None else self.edges_deg[1] - self.edges_deg[0]

    @property
    def side_lobe_db(self) -> float | None:
        """The highest side lobe against the peak; None if the cut holds only the main lobe."""
        return None if self.side_lobe is None else float(self.level_db[self.side_lobe])

    def describe(self) -> str:
        """The width and the side lobe, in words."""
        text = "main lobe runs off the cut"
        if self.width_deg is not None:
            text = f"3 dB width {self.width_deg:.1f}°"
        if self.side_lobe_db is not None:
            text += f", side lobe {self.side_lobe_db:+.1f} dB"
        return text


def cut_directions(through_deg: tuple[float, float], axis: int, angle_deg: Real) -> Real:
    """(2, G) azimuths and elevations: one of them sweeps, and the other is held."""
    directions = np.repeat(np.array(through_deg, float)[:, None], len(angle_deg), axis=1)
    directions[axis] = angle_deg
    return directions


def beam_pattern(
    weights: ArrayLike,
    positions: Real,
    azimuth_deg: ArrayLike,
    elevation_deg: ArrayLike = 0.0,
    response: Complex | MeasuredResponse | None = None,
) -> Real:
    """The linear power that (N,) or (B, N) weights receive from each direction: (...) or (..., B).

    `response` is calibrated (N,) gains or a measured response; else the elements are ideal.
    """
    waves = array_response(positions, azimuth_deg, elevation_deg, response)
    return squares(waves @ np.conj(weights).T)


def comparable(table: MeasuredResponse) -> MeasuredResponse:
    """The response with levels that can be compared from one direction to another.

    Scenes of unknown strength do not show the gain that all elements share in a direction. So a
    learnt response is given the same total power in every direction, as isotropic elements have.
    """
    if not isinstance(table, LearntResponse):
        return table
    sizes = np.sqrt(squares(table.response).mean(axis=1, keepdims=True))
    return replace(table, response=table.response / (sizes + 1e-300))


def computed_cuts(
    weights: Complex,
    positions: Real,
    through_deg: tuple[float, float],
    response: Complex | MeasuredResponse | None = None,
) -> dict[int, Cut]:
    """A beam's cuts through a direction, by the axes in which the array can steer.

    With a measured response, a cut reaches only as far as that was measured, unless the direction
    itself lies outside. It stays in front of the array unless the direction lies behind.
    """
    cuts = {}
    if isinstance(response, MeasuredResponse):
        response = comparable(response)
    for axis in resolved_axes(positions):
        angles = CUT_ANGLES_DEG
        if isinstance(response, MeasuredResponse):
            measured = (response.azimuth_deg, response.elevation_deg)[axis]
            if np.ptp(measured) < SAME_PLANE_DEG:
                continue
            ends = np.sort(wrapped(measured))[[0, -1]]  # a table may count from 0° to 360°
            reach = 90 if abs(through_deg[axis]) <= 90 else 180
            first, last = np.clip(ends, -reach, reach)
            if first <= through_deg[axis] <= last:
                angles = np.linspace(first, last, len(angles))
        azimuth, elevation = cut_directions(through_deg, axis, angles)
        power = beam_pattern(weights, positions, azimuth, elevation, response)
        cuts[axis] = fine_cut(angles, power, through_deg[axis])
    return cuts


def fine_cut(angle_deg: Real, power: Real, aim_deg: float, dip_db: float = 0.0) -> Cut:
    """The figures of linear powers on a fine, rising grid. The main lobe is the one at `aim_deg`.

    That lobe ends, past its half-power points, where the level rises again by over `dip_db`.
    """
    level = 10 * np.log10(np.maximum(power, 1e-18 * power.max() or 1e-300))
    peak = _climbed(level, int(np.abs(angle_deg - aim_deg).argmin()))
    peak_deg, peak_db = None, float(level[peak])
    level -= peak_db
    if 0 < peak < len(level) - 1:
        near = slice(peak - 1, peak + 2)
        curve, slope, _ = np.polyfit(angle_deg[near] - angle_deg[peak], level[near], 2)
        peak_deg = float(angle_deg[peak] - (slope / (2 * curve) if curve < -1e-9 else 0))
    edges: list[float] = []
    outside: list[int] = []
    for side in (np.arange(peak, -1, -1), np.arange(peak, len(level))):
        if not len(low := np.flatnonzero(level[side] < HALF_POWER_DB)):
            continue
        pair, skirt = side[[low[0], low[0] - 1]], side[low[0] :]
        edges.append(float(np.interp(HALF_POWER_DB, level[pair], angle_deg[pair])))
        risen = np.flatnonzero(level[skirt] - np.minimum.accumulate(level[skirt]) > dip_db)
        if len(risen):
            outside.append(int(skirt[risen[0] + level[skirt[risen[0] :]].argmax()]))
    both = (edges[0], edges[1]) if len(edges) == 2 else None
    side_lobe = max(outside, key=level.__getitem__, default=None)
    return Cut(angle_deg, level, peak_db, peak_deg, both, side_lobe)


def _climbed(level: Real, start: int) -> int:
    """The top of the lobe in which `start` lies."""
    nulls = 1 + np.flatnonzero((level[1:-1] < level[:-2]) & (level[1:-1] <= level[2:]))
    first, last = nulls[nulls < start].max(initial=0), nulls[nulls >= start].min(initial=len(level))
    return int(first + level[first:last].argmax())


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
    fine, curve = _interpolated(angles, powers)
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


def _interpolated(angles: Real, powers: Real) -> tuple[Real, Real]:
    """A spline through the powers, held back so that its ringing makes no lobe of its own."""
    from scipy.interpolate import make_interp_spline

    fine = np.linspace(angles[:-1], angles[1:], POINTS_PER_STEP, endpoint=False, axis=1)
    curve = make_interp_spline(angles, powers, min(SPLINE_DEGREE, len(angles) - 1))(fine)
    left, right = powers[:-1, None], powers[1:, None]
    low, high = np.minimum(left, right), np.maximum(left, right)
    steady = np.where(
        left > right, np.minimum.accumulate(curve, axis=1), np.maximum.accumulate(curve, axis=1)
    )
    before, after = np.append(powers[0], powers[:-1]), np.append(powers[1:], powers[-1])
    crest = (powers >= np.maximum(before, after))[:, None]
    trough = (powers < np.minimum(before, after))[:, None]
    null = trough[:-1] | trough[1:]
    free = crest[:-1] | crest[1:] | (high > RINGING * powers.max())
    curve = np.where(free, curve, np.minimum(np.where(null, curve, steady), high))
    curve = np.clip(curve, np.where(null, DEEPEST_DIP * low, low), MOST_OVERSHOOT * high)
    return np.append(fine, angles[-1]), np.append(curve, powers[-1])


def _main_sample(angles: Real, powers: Real, aim_deg: float) -> int:
    """The strongest sample or, if the aim is known, the nearest to it that is about as strong."""
    if np.isnan(aim_deg):
        return int(powers.argmax())
    rivals = np.flatnonzero(powers >= powers.max() * 10 ** (-RIVAL_DB / 10))
    return int(rivals[np.abs(wrapped(angles[rivals] - aim_deg)).argmin()])


def wrapped(angle_deg: Real) -> Real:
    """The same angles, within ±180°."""
    return np.asarray((angle_deg + 180) % 360 - 180)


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
    return lobe, float(10 / np.log(10) * scatter)


def _relative_noise(powers: Real, lobe: slice) -> float:
    """The rms noise of the powers on a lobe, against their mean; infinite if they are too few."""
    near = powers[max(lobe.start - NOISE_ORDER // 2, 0) : lobe.stop + NOISE_ORDER // 2]
    if len(near) < NOISE_ORDER + FEWEST_SMOOTHED:
        return math.inf
    variance = np.mean(np.diff(near, NOISE_ORDER) ** 2) / math.comb(2 * NOISE_ORDER, NOISE_ORDER)
    return float(np.sqrt(variance) / powers[lobe].mean())
