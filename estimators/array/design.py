"""Designs a beam that the array can realise: its direction, its taper and its nulls."""

import re
import warnings
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..geometry import Complex, Real, plane_wave, squares, wrapped
from ..inputs import finite_array
from .model import ArrayModel, Response
from .response import shared_gains
from .side_lobes import Band, under_level
from .sky import highest_side_lobes_db
from .states import WEAKEST_EVENED, StateTable

# Down to this depth, a dB of null is worth a dB of gain; below it, less and less. Chosen, not
# tuned: errors of 3° and 0.3 dB in the shifters fill a 16-element array's nulls to about there.
NULL_DEPTH_DB = 35.0
STEPPED = 16  # of the best roundings, that are then improved step by step
STARTS = 6  # of the search for continuous phases, against local optima; each costs as much time
PAIRED_ELEMENTS = 32  # that may step two at a time; the work grows with the square of this
# Past any array's size or side lobes. Some windows' work grows with the square of a parameter.
LARGEST_TAPER_NUMBER = 5000
DEEPEST_LEVEL_DB = -100.0  # of side lobes: past any array's


def design_beam(
    positions: ArrayLike,
    azimuth_deg: float,
    elevation_deg: float = 0.0,
    *,
    response: Response = None,
    taper: str | ArrayLike | None = None,
    nulls_deg: Sequence[tuple[float, float]] = (),
    phase_steps: int | None = None,
    amplitudes: ArrayLike | None = (1.0,),
    active: ArrayLike | None = None,
    side_lobes_db: float | None = None,
) -> Complex:
    """The (N,) weights of a beam, on the hardware's steps. Full gain is a modulus of 1/√N.

    Args:
        positions: (N, 2) in wavelengths.
        response: calibrated (N,) gains or a measured response; else the elements are ideal.
        taper: one of SciPy's windows with its parameters, such as "chebwin:25", or (N,) amplitudes.
            It is what reaches the sum, so unequal elements are evened out. None is full gain.
        nulls_deg: (azimuth, elevation) pairs from which to receive as little as possible.
        phase_steps: equal steps in a turn; None for continuous phases.
        amplitudes: those that an element can have, 1 being full gain; None for any. The default
            is an array without gain control, which makes its nulls by phases alone.
        active: (N,) false for elements that are dead or muted. Their weights are 0.
        side_lobes_db: in place of a taper, the most gain with all side lobes under this level.
    """
    array = ArrayModel.of(positions, response, StateTable.ideal(phase_steps, amplitudes))
    return designed(array, (azimuth_deg, elevation_deg), taper, nulls_deg, active, side_lobes_db)


def designed(
    array: ArrayModel,
    aim_deg: tuple[float, float],
    taper: str | ArrayLike | None = None,
    nulls_deg: Sequence[tuple[float, float]] = (),
    active: ArrayLike | None = None,
    side_lobes_db: float | None = None,
    bands: Sequence[Band] = (),
) -> Complex:
    """As `design_beam`, on any states. The level holds in all `bands`, the array's own first."""
    directions = finite_array("the directions", [aim_deg, *nulls_deg], float, "1 + nulls", 2)
    if np.any(np.abs(directions) > (360, 90)):
        raise ValueError("An azimuth must lie within ±360°, and an elevation within ±90°")
    xy, states, waves = array.places, array.states, array.at(*directions.T)
    on = states.working(len(xy), states.working(len(xy), active) & (waves[0] != 0))
    working, weights = array.of_elements(on), np.zeros(len(xy), complex)
    if taper is not None:
        if side_lobes_db is not None:
            raise ValueError("Give either a taper or a side-lobe level, which finds its own taper")
        if states.gain_steps < 2:
            raise ValueError("A taper needs gain control, and this array has phases alone")
        weights[on] = _tapered(working, directions, _taper(xy, taper, on))
    else:
        ideal = np.exp(1j * np.angle(waves[0, on]))
        weights[on] = _realisable(ideal, waves[0, on], waves[1:, on], working.states)
    if side_lobes_db is not None:
        if not DEEPEST_LEVEL_DB <= side_lobes_db < 0:
            raise ValueError(
                f"A side-lobe level lies between {DEEPEST_LEVEL_DB:g} and 0 dB, relative to the "
                f"peak, such as -25; not {side_lobes_db:g}"
            )
        if array.table and abs(wrapped(directions[0, 0])) > 90:
            raise ValueError("A side-lobe level needs a direction in front of the array")
        bands = [each._replace(array=each.array.of_elements(on)) for each in bands or [Band(array)]]
        null_db = min(-NULL_DEPTH_DB, side_lobes_db - 10)
        weights[on] = under_level(bands, directions, side_lobes_db, null_db, weights[on])
    return np.asarray(weights / np.sqrt(len(xy)))


def _tapered(array: ArrayModel, directions_deg: Real, window: Real) -> Complex:
    """The window is what reaches the sum, so the elements' gains are evened out."""
    waves, plane = array.at(*directions_deg.T), plane_wave(array.places, *directions_deg[0])

    def evened(response: Complex) -> Complex:
        gains = np.maximum(np.abs(response), WEAKEST_EVENED * np.median(np.abs(response)))
        return np.asarray(np.exp(1j * np.angle(response)) * window / gains)

    if not array.table:
        return _realisable(evened(waves[0]), waves[0], waves[1:], array.states)
    # Coupling makes the gains differ by direction, and those at the aim may be wrong for the side
    # lobes. So the gains that a plain calibration finds, and their mean, are tried too.
    others = plane * array.at(0, 0), plane * shared_gains(array.places, array.table)
    beams = np.empty((0, len(window)), complex)
    for ideal in map(evened, filter(np.all, (waves[0], *others))):
        beams = np.vstack([beams, _realisable(ideal, waves[0], waves[1:], array.states)])
        if len(waves) == 1:  # no nulls, which other roundings would fill
            sizes = np.abs(_on_levels(ideal, array.states))
            beams = np.vstack([beams, array.states.roundings(sizes, np.angle(ideal))])
    power = squares(beams.conj() @ waves[0])
    beams = beams[power >= power[0] / 2]
    lobes = highest_side_lobes_db(array, beams, directions_deg[[0] * len(beams)])
    return np.asarray(beams[np.nan_to_num(lobes, nan=-np.inf).argmin()])


def _realisable(ideal: Complex, wanted: Complex, unwanted: Complex, states: StateTable) -> Complex:
    """The amplitudes are settled first, and the phases then make the best of them."""
    start = _on_levels(ideal, states)
    floor = (np.abs(start) @ np.abs(wanted)) ** 2 * 10 ** (-NULL_DEPTH_DB / 10)
    starts = [start]
    if len(unwanted) and states.gain_steps + states.can_mute > 2:
        # With gain control, the least change that makes the nulls is a projection.
        projected = ideal - unwanted.T @ np.linalg.lstsq(unwanted.T, ideal)[0]
        starts += [_on_levels(projected, states)] if np.abs(projected).max() > 1e-9 else []
    ratio = _Ratio(wanted[None], unwanted, floor)
    beams = np.array([ratio.best_phases(each, states) for each in starts])
    return np.asarray(beams[ratio.of(beams).argmax()])


def _on_levels(weights: Complex, states: StateTable) -> Complex:
    """With the largest at full gain, and each at the nearest amplitude that there is."""
    sizes = states.sizes(np.abs(weights) / np.abs(weights).max())
    return np.asarray(sizes * np.exp(1j * np.angle(weights)))


def _taper(positions: Real, taper: str | ArrayLike, on: NDArray[np.bool_]) -> Real:
    """The amplitudes of the elements that are on: a window along x times a window along y."""
    if isinstance(taper, str):
        sizes = np.ones(len(positions))
        for along in positions.T:
            window = _window(taper, len(np.unique(along.round(3))))
            sizes *= np.interp(along, np.linspace(along.min(), along.max(), len(window)), window)
    else:
        sizes = finite_array("taper", taper, float, len(positions))
    if not (sizes[on].max() > 0 and sizes.min() > -1e-9):
        raise ValueError(
            "The taper gives this array amplitudes that are negative or all zero; "
            "choose another, such as chebwin:25"
        )
    return np.asarray(np.maximum(sizes[on], 0))


def _window(text: str, size: int) -> Real:
    from scipy.signal import get_window

    name, *words = re.split(r"[:,\s]+", text.strip().lower())
    try:
        numbers = [int(word) if word.isdigit() else float(word) for word in words]
        if not all(abs(number) <= LARGEST_TAPER_NUMBER for number in numbers):
            raise ValueError(f"no parameter may be over {LARGEST_TAPER_NUMBER:,}")
        with warnings.catch_warnings(action="ignore"):  # its advice is about spectra
            return np.asarray(get_window((name, *numbers) if numbers else name, size, False))
    except (ValueError, TypeError, ArithmeticError) as error:
        raise ValueError(
            f"The taper {text!r} cannot be made. Name one of SciPy's windows, with its parameters "
            f"after colons, such as hamming, chebwin:25, taylor:4:30 or kaiser:3 ({error})"
        ) from None


def best_ratio_phases(
    wanted: Complex, unwanted: Complex, floor: float, start: Complex, states: StateTable
) -> Complex:
    """The beam with the moduli of `start` that maximises Σ|uᴴs|² / (floor + Σ|uᴴb|²).

    The s are the rows of `wanted` and the b those of `unwanted`. Full gain is 1.
    It is the best of several local optima, the first of them near `start`.
    """
    return _Ratio(wanted, unwanted, floor).best_phases(start, states)


class _Ratio:
    """A beam's wanted power over its unwanted power and a floor."""

    def __init__(self, wanted: Complex, unwanted: Complex, floor: float) -> None:
        self._waves, self._floor = np.vstack([wanted, unwanted]).conj().T, floor
        self._wanted = np.arange(len(wanted) + len(unwanted)) < len(wanted)

    def of(self, beams: Complex) -> Real:
        return self._of_fields(beams @ self._waves)

    def best_phases(self, start: Complex, states: StateTable) -> Complex:
        sizes, phases = np.abs(start), np.angle(start)[None]
        if search := len(self._wanted) > 1:
            jolts = np.random.default_rng(0).normal(size=(STARTS, len(start)))
            # The first lowers the floor in stages, so that the nulls deepen without losing the
            # beam. Its small jolt takes it off the saddle that a symmetric start may be.
            gentle = self._continuous(sizes, phases[0] + 0.01 * jolts[0], (1e3, 30, 1))
            others = [self._continuous(sizes, each, (1,)) for each in phases + 2 * jolts[1:]]
            phases = np.array([gentle, *others])
        phases -= phases[:, [np.argmax(sizes > 0)]]  # the first element stays at state 0
        beams = np.vstack([states.roundings(sizes, each) for each in phases])
        if search and not states.is_continuous:
            best = np.argsort(-self.of(beams))[:STEPPED]
            beams = np.array([self._stepped(beam, states) for beam in beams[best]])
        ratios = self.of(beams)
        return np.asarray(beams[np.argmax(ratios >= ratios.max() * (1 - 1e-12))])

    def _of_fields(self, fields: Complex) -> Real:
        powers = squares(fields)
        return np.asarray(powers @ self._wanted / (self._floor + powers @ ~self._wanted))

    def _continuous(self, sizes: Real, phases: Real, stages: Sequence[float]) -> Real:
        """The nearest optimum, with the floor at each multiple in `stages` in turn."""
        from scipy.optimize import minimize

        def loss(phases: Real, floor: float) -> tuple[float, Real]:
            beam = sizes * np.exp(1j * phases)
            fields = beam @ self._waves
            powers = squares(fields)
            signal, rest = powers @ self._wanted + 1e-300, floor + powers @ ~self._wanted
            pull = fields.conj() * np.where(self._wanted, -1 / signal, 1 / rest)
            return float(np.log(rest / signal)), -2 * (beam * (self._waves @ pull)).imag

        for floor in self._floor * np.array(stages):
            phases = minimize(loss, phases, (floor,), "L-BFGS-B", True).x
        return phases

    def _stepped(self, beam: Complex, states: StateTable) -> Complex:
        """Move one or two elements by a step, while that helps. Rounding alone fills a null."""
        element = np.repeat(np.arange(len(beam)), 2)  # of each move
        while True:
            fields, moved = beam @ self._waves, states.neighbours(beam).ravel()
            changes = (moved - beam[element])[:, None] * self._waves[element]
            singles = self._of_fields(fields + changes)
            few = np.argsort(-singles)[: 2 * PAIRED_ELEMENTS]
            pairs = self._of_fields(fields + changes[few, None] + changes[few])
            pairs[element[few, None] == element[few]] = 0
            np.fill_diagonal(pairs, singles[few])
            if pairs.max() <= self._of_fields(fields) * (1 + 1e-9):
                return beam
            moves = np.unique(few[list(np.unravel_index(pairs.argmax(), pairs.shape))])
            beam[element[moves]] = moved[moves]
