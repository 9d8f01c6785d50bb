"""Maximum likelihood over paths that fade independently, each from its own direction."""

from dataclasses import replace

import numpy as np

from ..model.directions import candidate_directions, modelled_response
from ..model.geometry import Complex, Real, direction_angles, direction_sines
from ..model.problem import Problem
from ..model.result import Path
from .mixture import mixture_fit
from .readings import Fit, Readings

# Chosen by judgement, to trade time for resolution: together they reach 1/32 of a beamwidth.
PER_BEAMWIDTH = 4
REFINEMENTS = 3
NEIGHBOURS = np.array([(x, y) for x in (0, -1, 1) for y in (0, -1, 1)])


class AngularSolver:
    """Fits a grid of directions, then ever finer grids about those in use."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.grid = candidate_directions(problem, PER_BEAMWIDTH)
        spacing = self.grid.spacing
        self._offsets = NEIGHBOURS[(NEIGHBOURS[:, spacing == 0] == 0).all(axis=1)] * spacing

    def __call__(self, readings: Readings, tail: float = 0.0) -> Fit:
        grid, offsets = self.grid, self._offsets
        azimuth, elevation, response = grid.azimuth_deg, grid.elevation_deg, grid.response
        fit, power = mixture_fit(readings, response, tail=tail)
        parameters = fit.parameters
        for level in range(1, REFINEMENTS + 1):
            used = power > 0
            if len(offsets) == 1 or not 0 < used.sum() < len(readings):
                break
            centres = direction_sines(azimuth[used], elevation[used])
            sines = (centres[:, None] + offsets / 2**level).reshape(-1, 2)
            sines /= np.maximum(np.linalg.norm(sines, axis=1, keepdims=True), 1)
            azimuth, elevation = direction_angles(sines)
            response = modelled_response(self._problem, sines)
            start = np.outer(power[used], ~offsets.any(axis=1)).ravel()
            fit, power = mixture_fit(readings, response, start, tail)
            parameters = max(parameters, fit.parameters)
        return replace(
            fit, parameters=parameters, paths=paths_of(azimuth, elevation, response, power)
        )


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
