"""Maximum likelihood over paths that fade independently, each from its own direction."""

from dataclasses import dataclass

import numpy as np

from .directions import Directions, modelled_response
from .geometry import Complex, Real, direction_angles, direction_sines
from .mixture import mixture_fit
from .problem import Problem
from .readings import Fit, Readings
from .result import Path

PER_BEAMWIDTH = 4
NEIGHBOURS = np.array(
    [(0, 0), (-1, 0), (1, 0), (0, -1), (0, 1), (-1, -1), (-1, 1), (1, -1), (1, 1)]
)
REFINEMENTS = 3


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Powers arriving from a list of directions, and the fit that they make."""

    fit: Fit
    azimuth_deg: Real
    elevation_deg: Real
    response: Complex
    power: Real

    def paths(self) -> tuple[Path, ...]:
        """Arrivals too close to tell apart count as one; those 25 dB under the first, as none."""
        shapes = self.response / np.linalg.norm(self.response, axis=1, keepdims=True)
        sines = direction_sines(self.azimuth_deg, self.elevation_deg)
        apart = np.linalg.norm(sines[:, None] - sines, axis=-1)
        close = (np.abs(shapes.conj() @ shapes.T) ** 2 > 0.5) & (apart < 1)
        left, paths = self.power.copy(), []
        while left.any():
            members = left * close[((close @ left) * (left > 0)).argmax()]
            centre = self._centre(members)
            paths.append(Path(*centre, float(members.sum())))
            left -= members
        return tuple(path for path in paths if path.power > 0.003 * paths[0].power)

    def _centre(self, power: Real) -> tuple[float, float]:
        azimuth = np.angle(power @ np.exp(1j * np.radians(self.azimuth_deg)), deg=True)
        return float(azimuth), float(power @ self.elevation_deg / power.sum())


def angular_fit(
    readings: Readings, problem: Problem, grid: Directions, tail: float = 0.0
) -> Spectrum:
    """Fit the grid, then ever finer grids about the directions in use."""
    azimuth, elevation, response = grid.azimuth_deg, grid.elevation_deg, grid.response
    fit, power = mixture_fit(readings, response, tail=tail)
    offsets = NEIGHBOURS[(NEIGHBOURS[:, grid.spacing == 0] == 0).all(axis=1)] * grid.spacing
    for level in range(1, REFINEMENTS + 1):
        used = power > 0
        if len(offsets) == 1 or not used.any():
            break
        centres = direction_sines(azimuth[used], elevation[used])
        sines = (centres[:, None] + offsets / 2**level).reshape(-1, 2)
        sines /= np.maximum(np.linalg.norm(sines, axis=1, keepdims=True), 1)
        start = np.outer(power[used], ~offsets.any(axis=1)).ravel()
        (azimuth, elevation), response = direction_angles(sines), modelled_response(problem, sines)
        fit, power = mixture_fit(readings, response, start, tail)
    used = power > 0
    return Spectrum(fit, azimuth[used], elevation[used], response[used], power[used])
