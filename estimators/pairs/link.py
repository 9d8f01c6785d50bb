"""The readings of a link, and where a stronger path could still hide from them."""

import numpy as np

from ..array.states import Indices
from ..geometry import Complex, Real, squares
from ..inputs import checked_array, checked_number
from ..likelihood.readings import strong_and_random
from .ends import Beam, Beams, End

PLACES = 2048  # pairs of directions that stand for all: a 4×4 array at each end resolves about 160
PER_BEAMWIDTH, MOST_CELLS, MOST_MATCHED = 6, 1024, 512  # which keep a match within 0.1 s
LOBE_ERROR = 0.1  # what an array's errors may take from a side lobe, in fields of one element
# A fit can absorb this share of a reading's power from a path that it lacks. Set by hand.
ABSORBED = 0.02
# What a unit of misfit counts for. Derived for a steady scene, where it is a normal law's. A fading
# path cannot be cancelled by another, so it hides less easily.
STEADY_WEIGHT, FADING_WEIGHT = 0.5, 1.0


class Link:
    """One or two ends, and what they read. A power of zero or less was too weak to read."""

    def __init__(
        self, ends: tuple[End, ...], noise: float | None, diversity: float | None, seed: int
    ) -> None:
        if len(ends) not in (1, 2):
            raise ValueError(f"A link has one or two ends, not {len(ends)}")
        self.ends, self.seed = ends, seed
        self.noise = checked_number("noise", noise, zero=True)
        self.diversity = checked_number("diversity", diversity, zero=False)
        self.scatter: float | None = None  # an amplitude's relative variance, if nothing fades
        self.beams: list[tuple[Beam, ...]] = []
        self.looks = [np.empty((0, int(end.active.sum())), complex) for end in ends]
        self.power = np.empty(0)
        grids = [end.working.grid(end.field_of_view, PER_BEAMWIDTH, MOST_CELLS) for end in ends]
        self._waves = [each.response / np.sqrt(squares(each.response).mean()) for each in grids]
        rng = np.random.default_rng(seed)
        self._cells = [rng.choice(len(each.prior), PLACES, p=each.prior) for each in grids]
        self._peaks = [
            np.abs(waves).sum(axis=1) / np.sqrt(len(end.active))
            if end.beams is None
            else np.abs(waves @ end.table.conj().T).max(axis=1)
            for end, waves in zip(ends, self._waves, strict=True)
        ]
        self._shares = np.empty((0, PLACES), np.float32)  # of the latest readings

    def add(self, beams: tuple[Beams, ...], power: Real) -> None:
        """For each end L beams, and their L powers, of which those that are NaN are left out."""
        if len(beams) != len(self.ends):
            raise ValueError(f"Give a beam for each of the {len(self.ends)} ends, not {len(beams)}")
        looks = [end.heard(each) for end, each in zip(self.ends, beams, strict=True)]
        for each in looks:
            power = checked_array("power", power, float, len(each))
        if np.isinf(power).any():
            raise ValueError("power is infinite: give NaN for a reading that failed")
        read = ~np.isnan(power)
        looks, power = [each[read] for each in looks], power[read]
        kept = (np.array(each)[read] for each in beams)
        self.beams += zip(
            *(each.tolist() if each.ndim == 1 else each for each in kept), strict=True
        )
        self.looks = [np.vstack(both) for both in zip(self.looks, looks, strict=True)]
        self.power = np.append(self.power, power)

    def shares(self, looks: list[Complex]) -> Real:
        """(L, PLACES) the least that each pair of looks gets of the most that any could."""
        shares = np.ones(1, np.float32)
        for each, waves, peaks, cells in zip(
            looks, self._waves, self._peaks, self._cells, strict=True
        ):
            heard = np.maximum(np.abs(each.conj() @ waves.T) - LOBE_ERROR, 1e-6)
            share = (heard / np.maximum(peaks - LOBE_ERROR, 1e-6)) ** 2
            shares = shares * share.astype(np.float32).take(cells, axis=1)
        return np.asarray(shares)

    def hiding(self, power: float, expected: Real) -> Real:
        """(PLACES,) how well a further path from each would agree with the readings, up to one.

        The best pair would read `power` from it. The other paths and the floor give `expected`.
        """
        if len(self.power) > MOST_MATCHED:
            used = strong_and_random(self.power, MOST_MATCHED)
            shares = self.shares([each[used] for each in self.looks])
        else:
            used, new = np.arange(len(self.power)), slice(len(self._shares), None)
            new_shares = self.shares([each[new] for each in self.looks])
            shares = self._shares = np.vstack([self._shares, new_shares])
        weakest = self.power[self.power > 0].min(initial=power)
        read, expected = np.maximum(self.power[used], weakest), expected[used]
        # Its field would move each amplitude at random, by more than the fit now misses it.
        missed = (
            (np.sqrt(read) - np.sqrt(expected)) ** 2 + ABSORBED * expected + 1e-9 * power + 1e-300
        )
        widening = 1 + (power / (2 * missed)).astype(np.float32)[:, None] * shares
        misfit = (np.log(widening) + 1 / widening - 1).sum(axis=0, dtype=float)
        return np.asarray(
            np.exp(-misfit * (FADING_WEIGHT if self.scatter is None else STEADY_WEIGHT))
        )

    def waves_from(self, places: Indices) -> list[Complex]:
        """Each end's (K, N) response to paths from K of the places."""
        return [each[cells[places]] for each, cells in zip(self._waves, self._cells, strict=True)]

    def matching_waves(self) -> list[Complex]:
        """Each end's wave, of the single path that fits the amplitudes best."""
        used = strong_and_random(self.power, MOST_MATCHED)
        amplitude = np.sqrt(np.maximum(self.power[used], 0))
        near, far = (
            np.abs(waves @ looks[used].conj().T)
            for waves, looks in zip(self._waves, self.looks, strict=True)
        )
        match = (near * amplitude @ far.T) ** 2 / (near**2 @ far.T**2 + LOBE_ERROR**2 * len(used))
        cells = np.unravel_index(match.argmax(), match.shape)
        return [waves[cell] for waves, cell in zip(self._waves, cells, strict=True)]
