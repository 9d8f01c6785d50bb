"""The textbook searches, to compare the adaptive one with.

The strongest look of a sweep or a bisection would lose a decibel or two between beams. To be fair
to them, both answer with the single path that is likeliest to have given all their readings.
"""

from itertools import product

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..estimators.array.model import ArrayModel
from ..estimators.geometry import Complex, FieldOfView, Real, direction_sines, wave_phases
from .protocol import Sequence

CELLS_PER_BEAM = 12
FLOORS = np.geomspace(1e-3, 3, 8)  # tried, relative to the power at one element


class _Baseline(Sequence):
    def __init__(self, positions: ArrayLike, field_of_view: FieldOfView | None) -> None:
        array = ArrayModel.of(positions)
        self._positions, self._grid = array.places, array.grid(field_of_view, CELLS_PER_BEAM)
        self._sines = direction_sines(self._grid.azimuth_deg, self._grid.elevation_deg)
        self._log_means, self._ratios = np.zeros((2, len(FLOORS), len(self._sines)))
        self._readings = 0
        self._aperture = np.ptp(self._positions, axis=0)

    def tell(self, weights: Complex, power: float) -> None:
        """The weights as realised, and the power read: NaN if the reading failed."""
        if not np.isnan(power):
            mean = np.abs(self._grid.response @ weights.conj()) ** 2 + FLOORS[:, None]
            self._log_means += np.log(mean)
            self._ratios += max(power, 1e-300) / mean
            self._readings += 1

    @property
    def beam(self) -> Complex:
        """The pencil beam at the likeliest direction, whatever the level and the floor."""
        misfit = self._log_means + self._readings * np.log(self._ratios + 1e-300)
        likeliest = np.argmin(misfit.min(axis=0) - np.log(self._grid.prior) / 4)
        return self._look(self._sines[likeliest])

    def _look(self, sines: Real, defocus: Real | float = 0.0) -> Complex:
        """Phase-only looks, which `defocus` spreads by about that much in each direction sine."""
        offset = self._positions - self._positions.mean(axis=0)
        curve = offset**2 / np.maximum(2 * self._aperture, 1e-9)
        phases = wave_phases(offset, sines) + wave_phases(curve, defocus + 0 * sines)
        return np.asarray(np.exp(1j * phases) / np.sqrt(len(offset)))


class DftSweep(_Baseline):
    """Every orthogonal pencil beam in turn. Later passes look between those of the first."""

    def __init__(self, positions: ArrayLike, *, field_of_view: FieldOfView | None = None) -> None:
        super().__init__(positions, field_of_view)
        cell = (self._aperture > 0) / (CELLS_PER_BEAM * (self._aperture + 0.5))
        low, span = self._sines.min(axis=0) - cell / 2, np.ptp(self._sines, axis=0) + cell
        beams = np.maximum(np.rint(span * (self._aperture + 0.5)), 1).astype(int)
        grid = np.array(list(product(*map(range, beams))))
        shifts = ((0.5, 0.5), (0, 0), (0.5, 0), (0, 0.5))
        self._plan = np.vstack([low + (grid + shift) * span / beams for shift in shifts])
        self.first_pass = self._plan[: len(grid)]  # direction sines
        self._told = 0

    def ask(self) -> Complex:
        """The weights to measure next."""
        return self._look(self._plan[self._told % len(self._plan)])

    def tell(self, weights: Complex, power: float) -> None:
        super().tell(weights, power)
        self._told += 1


class Bisection(_Baseline):
    """Look at each half of a region and keep the stronger; start again at a quarter beamwidth."""

    def __init__(self, positions: ArrayLike, *, field_of_view: FieldOfView | None = None) -> None:
        super().__init__(positions, field_of_view)
        self._split(np.arange(len(self._sines)))

    def ask(self) -> Complex:
        """The weights to measure next."""
        inside, outside = self._halves[:: -1 if self._powers else 1]
        centre, span = self._sines[inside].mean(axis=0), np.ptp(self._sines[inside], axis=0)
        widths = np.array(list(product(np.linspace(0, 1.5, 7), repeat=2)))
        looks = self._look(centre, widths * span)
        gain_in, gain_out = (
            np.log(np.abs(self._grid.response[half] @ looks.conj().T) ** 2 + 0.1).mean(axis=0)
            for half in (inside, outside)
        )
        return np.asarray(looks[np.argmax(gain_in - gain_out / 2)])

    def tell(self, weights: Complex, power: float) -> None:
        super().tell(weights, power)
        if not np.isnan(power):
            self._powers.append(power)
        if len(self._powers) == 2:
            self._split(self._halves[int(np.argmax(self._powers))])

    def _split(self, region: NDArray[np.intp]) -> None:
        if self._beamwidths(region).max() < 0.25:
            region = np.arange(len(self._sines))
        sines = self._sines[region, self._beamwidths(region).argmax()]
        middle = (sines.min() + sines.max()) / 2
        self._halves = region[sines <= middle], region[sines >= middle]
        self._powers: list[float] = []

    def _beamwidths(self, region: NDArray[np.intp]) -> Real:
        return np.asarray(np.ptp(self._sines[region], axis=0) * (self._aperture + 0.5))


class OneAtATime(Sequence):
    """Try two more phases of each element in turn, and set it to the peak of that sinusoid.

    It needs no model of the array and a steady source. The first element is the reference, so one
    pass takes 2N − 1 looks. Each element's peak reading is predicted, and not measured.
    """

    def __init__(self, elements: int) -> None:
        self._phases, self._element = np.zeros(elements), min(1, elements - 1)
        self._powers: list[float] = []  # at the element's present phase, and a third of a turn on

    def ask(self) -> Complex:
        """The weights to measure next."""
        look = self.beam
        look[self._element] *= np.exp(2j * np.pi * len(self._powers) / 3)
        return look

    def tell(self, weights: Complex, power: float) -> None:
        """The power read: NaN if the reading failed, so that it is tried again."""
        if not np.isnan(power):
            self._powers.append(power)
        if len(self._powers) == 3:
            swing = np.exp(2j * np.pi * np.arange(3) / 3) @ self._powers
            self._phases[self._element] += np.angle(swing)
            self._powers = [float(sum(self._powers) + 2 * abs(swing)) / 3]
            self._element = (self._element + 1) % len(self._phases)

    @property
    def beam(self) -> Complex:
        """The phases so far."""
        return np.asarray(np.exp(1j * self._phases) / np.sqrt(len(self._phases)))
