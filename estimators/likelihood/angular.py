"""Maximum likelihood over paths that fade independently, each from its own direction."""

from dataclasses import replace

import numpy as np

from ..geometry import Complex, Real, direction_sines
from ..problem import Problem
from ..result import Path
from .mixture import mixture_fit
from .readings import Fit, Readings

# Together these reach 1/32 of a beamwidth. `estimator_accuracy` would notice coarser ones.
PER_BEAMWIDTH = 4
REFINEMENTS = 3


class AngularSolver:
    """Fits a grid of directions, then ever finer grids about those in use."""

    def __init__(self, problem: Problem) -> None:
        self._array, self._view = problem.array, problem.field_of_view
        self.grid = self._array.grid(self._view, PER_BEAMWIDTH)

    def __call__(self, readings: Readings, tail: float = 0.0) -> Fit:
        grid = self.grid
        fit, power = mixture_fit(readings, grid.response, tail=tail)
        parameters = fit.parameters
        for _ in range(REFINEMENTS):
            used = np.flatnonzero(power)
            if not (grid.spacing.any() and 0 < len(used) < len(readings)):
                break
            grid = self._array.finer(grid[used], grid.spacing / 2, self._view)
            start = np.zeros(len(grid.response))
            start[:: len(start) // len(used)] = power[used]
            fit, power = mixture_fit(readings, grid.response, start, tail)
            parameters = max(parameters, fit.parameters)
        paths = paths_of(grid.azimuth_deg, grid.elevation_deg, grid.response, power)
        return replace(fit, parameters=parameters, paths=paths)


def paths_of(
    azimuth_deg: Real, elevation_deg: Real, response: Complex, power: Real
) -> tuple[Path, ...]:
    """Arrivals within half a beamwidth count as one path; those 25 dB under the first, as none."""
    used = np.argsort(-power)[: min(np.count_nonzero(power), 100)]
    azimuth, elevation, left = np.radians(azimuth_deg[used]), elevation_deg[used], power[used]
    shapes = response[used] / (np.linalg.norm(response[used], axis=1, keepdims=True) + 1e-300)
    sines = direction_sines(azimuth_deg[used], elevation)
    # Grating lobes look alike but lie far apart, and their mean direction would be neither's.
    apart = np.linalg.norm(sines[:, None] - sines, axis=-1)
    close = ((np.abs(shapes.conj() @ shapes.T) ** 2 > 0.5) & (apart < 1)) | (apart == 0)
    paths: list[Path] = []
    while left.any():
        members = left * close[((close @ left) * (left > 0)).argmax()]
        total = float(members.sum())
        if paths and total < 0.003 * paths[0].power:
            break
        bearing = np.angle(members @ np.exp(1j * azimuth), deg=True)
        paths.append(Path(float(bearing), float(members @ elevation / total), total))
        left -= members
    return tuple(paths)
