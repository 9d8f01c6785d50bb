"""The beam with the most gain whose side lobes stay under a level."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..geometry import POWER_DB_PER_NEPER, Complex, Real, direction_angles, direction_sines, squares
from ..threads import one_thread
from .lobe_search import BLUNT, SHARP, Cost, Search, Term
from .model import ArrayModel
from .patterns import resolved_axes, uniform_width
from .sky import Sky

# tests/benchmarks/side_lobes.py would notice a change to these.
# What a dB of side lobe over the level costs in dB of gain. A taper pays about 0.2 dB for it.
PRICE = 5.0
GUESSED_PRICE = 0.3  # where the response was not measured: met if that is cheap
# The main lobe's room, on the scale on which a Chebyshev taper's first null is at 0.5 and its first
# side lobe at 1; and the rms jolt to the first phases, in radians. In the wider room a lobe can
# hide, which only the final choice notices. A small jolt leaves the saddle of a symmetric start,
# and a large one helps an array without gain control.
ATTEMPTS = ((0.645, 0.05), (1.03, 0.5))
FEWEST_TRIED = 48  # beams times elements: on a small array, luck in the rounding is worth gain
# The level is lowered by so many times the field that a calibration's errors add in a direction.
# The highest of several lobes counts, and the errors of states and element patterns add up.
ERRORS, MOST_MARGIN_DB = 2.0, 2.5
FAR_DB = 3.0  # a level that is missed by more was the wrong one to aim at
ASIDE = 0.2  # of the 3 dB width: the peak is in place if the levels this far to each side agree


class Band(NamedTuple):
    """The array at one frequency, which is `ratio` times that at which the beam is aimed."""

    array: ArrayModel
    ratio: float = 1.0
    error: float = 0.0  # of each element's field, rms and as a share: what a calibration leaves


class _Beam(NamedTuple):
    weights: Complex
    cost: float  # by its true side lobes, wherever they lie
    excess_db: float  # of those over the level
    missed_db: float  # of the level that was aimed at, outside the main lobe's room


@one_thread()
def under_level(
    bands: Sequence[Band],
    directions_deg: Real,
    level_db: float,
    null_db: float,
    plain: Complex,
) -> Complex:
    """The beam towards the first direction, with nulls at the others. Full gain is 1.

    Args:
        bands: the first is the one at which the gain counts and the peak is in place.
        null_db: down to this level, a dB of null is worth a dB of gain.
        plain: the beam without regard to side lobes, which is kept if none is better.
    """
    goal, rng = _Goal(bands, directions_deg, level_db, null_db), np.random.default_rng(0)
    table = np.array([band.array.states.listed(len(plain)) for band in bands])
    table = np.take_along_axis(table, np.angle(table[:1, :, :1]).argsort(axis=-1), axis=-1)
    beams: list[_Beam] = []
    aimed_db = level_db
    for _ in range(2):
        for width, jolt in ATTEMPTS:
            search = Search(cost := goal.cost(aimed_db, width), table)
            beams = beams or [goal.judged(cost, aimed_db, search.weights(search.nearest(plain)))]
            phases = np.angle(cost.waves[0]) + rng.normal(0, jolt, len(plain))
            for tries, weights in enumerate(search.beams(np.exp(1j * phases)), 1):
                beams.append(goal.judged(cost, aimed_db, weights))
                best = min(beams, key=lambda beam: beam.cost)
                if not best.excess_db and tries * len(plain) >= FEWEST_TRIED:
                    return best.weights
        # Far out of reach, the main lobe was given room for a side lobe. Aim at what can be had.
        if (missed_db := min(beam.missed_db for beam in beams[1:])) < FAR_DB:
            break
        aimed_db += missed_db - FAR_DB / 2
    return best.weights


def squinted(aim_deg: Real, ratio: float) -> tuple[float, float]:
    """Where phase shifters point the beam at another frequency."""
    azimuth, elevation = direction_angles(direction_sines(*aim_deg) / ratio)
    return float(azimuth), float(elevation)


class _Goal:
    """What is asked of a beam, as a cost to search on and as a judge of what the search finds."""

    def __init__(
        self, bands: Sequence[Band], directions_deg: Real, level_db: float, null_db: float
    ) -> None:
        self._arrays = [band.array.comparable() for band in bands]
        self._aims = [squinted(directions_deg[0], band.ratio) for band in bands]
        self._nulls_deg, self._level_db, self._null_db = directions_deg[1:], level_db, null_db
        self._skies = [sky for band in bands if (sky := Sky.of(band.array, self._aims[0]))]
        if len(self._skies) < len(bands):
            raise ValueError("The array is too large to design for a side-lobe level; use a taper")
        self._margins_db = [
            _margins_db(band, sky, aim, level_db)
            for band, sky, aim in zip(bands, self._skies, self._aims, strict=True)
        ]
        self._guesses = [
            Sky.of(array, self._aims[0], guess=True) if array.table else None
            for array in self._arrays
        ]

    def cost(self, level_db: float, width: float) -> Cost:
        """For a main lobe with that much room, as in ATTEMPTS."""
        peaks, lobes, guesses, nulls = [], [], [], []
        for array, aim, sky, margin_db, guess in zip(
            self._arrays, self._aims, self._skies, self._margins_db, self._guesses, strict=True
        ):
            room = direction_sines(*aim), _chebyshev_widths(array.places, level_db, width)
            peaks.append(array.at(*aim)[None])
            kept = sky.known & sky.outside(*room)
            lobes.append(sky.waves[kept] * 10 ** (margin_db[kept, None] / 20))
            guesses.append(
                guess.waves[~guess.known & guess.outside(*room)] if guess else lobes[0][:0]
            )
            nulls.append(array.at(*self._nulls_deg.T))
        blocks, numbers, terms = [*peaks, self._beside()], [*range(len(peaks)), 0], []
        beside = slice(len(peaks), end := sum(map(len, blocks)))
        for waves, limit_db, price, norm in (
            (lobes, level_db, PRICE, SHARP),
            (guesses, level_db, GUESSED_PRICE, BLUNT),
            (nulls, self._null_db, 1.0, 1.0),
        ):
            blocks += [np.asarray(each * 10 ** (-limit_db / 20)) for each in waves]
            numbers += range(len(peaks))
            terms.append(Term(slice(end, end := end + sum(map(len, waves))), price, norm))
        bands = np.repeat(numbers, list(map(len, blocks)))
        return Cost(np.vstack(blocks) / np.abs(peaks[0]).sum(), bands, beside, tuple(terms))

    def judged(self, cost: Cost, aimed_db: float, weights: Complex) -> _Beam:
        """From the cost for the level that was aimed at, and the beam's (bands, N) weights."""
        fields, (side_lobes, *others) = cost.fields(weights), cost.terms
        power = squares(fields) + 1e-30
        missed_db = 10 * math.log10(power[side_lobes.rows].max(initial=1e-30) / power[0])
        bands = zip(self._skies, weights.conj(), self._aims, strict=True)
        lobes = [sky.side_lobe_db(sky.waves @ each, aim) for sky, each, aim in bands]
        lobe_db = np.nan_to_num(lobes, nan=-300).max()
        # The search's own figure has the margins in it, but it may miss a lobe or count a skirt.
        lobe_db += np.clip(aimed_db + missed_db - lobe_db, 0, max(map(np.max, self._margins_db)))
        excess_db = max(float(lobe_db) - self._level_db, 0)
        rest = float(replace(cost, terms=tuple(others)).of(fields))
        return _Beam(
            weights[0], rest + PRICE * excess_db / POWER_DB_PER_NEPER, excess_db, missed_db
        )

    def _beside(self) -> Complex:
        """The waves from a pair of directions on each axis, to either side of the aim."""
        array, aim = self._arrays[0], direction_sines(*self._aims[0])
        pairs = [
            aim + np.outer([1, -1], np.eye(2)[axis]) * ASIDE * uniform_width(array.places, axis)
            for axis in resolved_axes(array.places)
        ]
        visible = [pair for pair in pairs if np.hypot(*pair.T).max() < 1]
        return array.at(*direction_angles(np.reshape(visible, (-1, 2))))


def _margins_db(band: Band, sky: Sky, aim: tuple[float, float], level_db: float) -> Real:
    """How far under the level to stay in each cell. Errors add in power, and a beam in phase."""
    peak = np.abs(band.array.comparable().at(*aim)).sum()
    added = ERRORS * band.error * np.linalg.norm(sky.waves, axis=1) / peak / 10 ** (level_db / 20)
    return np.asarray(-20 * np.log10(np.maximum(1 - added, 10 ** (-MOST_MARGIN_DB / 20))))


def _chebyshev_widths(positions: Real, level_db: float, width: float) -> Real:
    """(2,) how far from its peak, in sines, a Chebyshev pattern reaches that place."""
    widths = np.full(2, np.inf)
    height = math.acosh(10 ** (max(-level_db, 15) / 20))  # none is narrower than a plain beam
    for axis in resolved_axes(positions):
        gaps = max(len(np.unique(positions[:, axis].round(3))) - 1, 1)
        phase = 2 * math.acos(1 / math.cosh(height / gaps))
        widths[axis] = phase / (2 * np.pi) * gaps / np.ptp(positions[:, axis])
    return np.asarray(widths * math.hypot(1, np.pi * width / height))
