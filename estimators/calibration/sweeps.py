"""Sweeps of many scenes as a list of readings, and the search for each scene's direction."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ..geometry import Complex, Real, squares

DENSE = 0.1  # of all pairs of scene and look: with fewer read, sparse products are the quicker
PEDESTAL = 0.02  # of the mean power, added to a pattern: the nulls of a real array are filled in
BLOCK = 2**22  # values in a table of directions by looks that is held at one time


@dataclass(frozen=True, eq=False)
class SceneReadings:
    """The R readings that exist of S scenes by L looks, in order of scene."""

    looks: Complex  # (L, N); the longest has unit norm
    places: Real  # (N, 2) element positions about their centre
    scene: NDArray[np.intp]  # (R,)
    look: NDArray[np.intp]  # (R,)
    amplitude: Real  # (R,), with a mean square of one in each scene
    faintness: Real  # (S,) the weakest scene's mean power over each one's
    known: Real  # (S, 2) direction sines, or NaN

    @classmethod
    def of(cls, looks: Complex, places: Real, power: Real, known: Real) -> Self:
        """From (S, L) powers, NaN where missing. Every scene must have some power."""
        used = np.isfinite(power).any(axis=0)
        looks, power = looks[used], np.maximum(power[:, used], 0)
        scene, look = np.nonzero(np.isfinite(power))
        level = np.nanmean(power, axis=1)
        amplitude = np.sqrt(power[scene, look] / level[scene])
        return cls(looks, places, scene, look, amplitude, level.min() / level, known)

    def __len__(self) -> int:
        return len(self.known)

    def __getitem__(self, scenes: NDArray[np.intp]) -> Self:
        power = np.full((len(scenes), len(self.looks)), np.nan)
        for row, scene in zip(power, scenes, strict=True):
            own = slice(*self._starts[scene : scene + 2])
            row[self.look[own]] = self.amplitude[own] ** 2 / self.faintness[scene]
        return self.of(self.looks, self.places, power, self.known[scenes])

    @cached_property
    def counts(self) -> NDArray[np.intp]:
        """(S,) the number of readings in each scene."""
        return np.bincount(self.scene)

    @cached_property
    def _starts(self) -> NDArray[np.intp]:
        return np.append(0, np.cumsum(self.counts))

    @cached_property
    def _cells(self) -> NDArray[np.intp]:
        return self.scene * len(self.looks) + self.look

    def by_scene(self, values: Real) -> Real:
        """(S,) sums of (R,) values."""
        return np.asarray(np.add.reduceat(values, self._starts[:-1]))

    def matrix(self, values: NDArray[Any]) -> Any:
        """(R,) values as an (S, L) matrix to multiply by, with zeros in the gaps."""
        from scipy.sparse import csr_array

        sparse = csr_array((values, self.look, self._starts), (len(self), len(self.looks)))
        return sparse.toarray() if len(values) > DENSE * len(self) * len(self.looks) else sparse

    def fields(self, channels: Complex, looks: Complex) -> Complex:
        """(R,) uᴴh for each reading, from the scenes' (S, N) channels."""
        if len(self.look) > DENSE * len(self) * len(self.looks):
            return np.asarray((channels @ looks.conj().T).take(self._cells))
        return np.asarray(np.vecdot(looks[self.look], channels[self.scene]))

    def waves(self, sines: Real) -> Complex:
        """(..., N) the response of ideal elements to (..., 2) direction sines."""
        return np.asarray(np.exp(2j * np.pi * (sines @ self.places.T)))

    def misfit(self, fields: Complex) -> Real:
        """(S,) the share of each scene's power that the (R,) fields leave unexplained."""
        power = squares(fields)
        power += PEDESTAL * power.mean()
        match = self.by_scene(np.sqrt(power) * self.amplitude)
        return np.asarray(1 - match**2 / (self.by_scene(power) * self.counts))

    def locate(self, responses: Complex, looks: Complex) -> NDArray[np.intp]:
        """(S,) for each scene, the one of (G, N) responses whose amplitudes match it best."""
        amplitudes = self.matrix(self.amplitude.astype(np.float32))
        read = self.matrix(np.ones(len(self.look), np.float32))
        single, matches = looks.conj().astype(np.complex64), []
        blocks = len(responses) * len(looks) // BLOCK + 1
        for block in np.array_split(responses.astype(np.complex64), blocks):
            power = np.abs(single @ block.T) ** 2
            power += PEDESTAL * power.mean(axis=0) + 1e-12
            matches.append((amplitudes @ np.sqrt(power)) ** 2 / (read @ power))
        # Of equal grating lobes, the first is taken; grids list those nearest boresight first.
        match = np.hstack(matches)
        return np.asarray((match >= (1 - 1e-5) * match.max(axis=1, keepdims=True)).argmax(axis=1))
