"""Where a path could come from, and what the array would see of it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..geometry import Complex, FieldOfView, Real, direction_angles, direction_sines, wave_phases
from ..problem import BenchModel
from .response import LearntResponse, MeasuredResponse

NEIGHBOURS = np.array([(x, y) for x in (0, -1, 1) for y in (0, -1, 1)])


@dataclass(frozen=True, eq=False)
class Directions:
    """Candidate directions, in front of the array unless its response was measured."""

    azimuth_deg: Real  # (G,)
    elevation_deg: Real  # (G,)
    response: Complex  # (G, N)
    prior: Real  # (G,) the share of the field of view's azimuths and elevations; sums to one
    spacing: Real  # (2,) in direction sines; zero along an axis that has no points in between

    def __getitem__(self, rows: NDArray[np.int64]) -> "Directions":
        angles = self.azimuth_deg[rows], self.elevation_deg[rows]
        return Directions(*angles, self.response[rows], self.prior[rows], self.spacing)

    def __add__(self, other: "Directions") -> "Directions":
        return Directions(
            np.append(self.azimuth_deg, other.azimuth_deg),
            np.append(self.elevation_deg, other.elevation_deg),
            np.vstack([self.response, other.response]),
            np.append(self.prior, other.prior),
            other.spacing,
        )


def candidate_directions(
    model: BenchModel, per_beamwidth: float = 8, limit: int = 4096
) -> Directions:
    """A grid, even in direction sines, coarsened if need be to about `limit` points.

    A line array gets a single row of directions; a measured response is its own grid.
    """
    view = model.field_of_view or FieldOfView()
    if isinstance(model.response, MeasuredResponse):
        return _measured(model.response, view)
    if model.positions is None:
        raise ValueError("This method uses the array's geometry: give positions, or use exact_ml")
    # Points per unit of direction sine: a beam is about 1 / (aperture + one spacing) wide.
    aperture = np.ptp(model.positions, axis=0)
    density = np.where(aperture > 1e-9, per_beamwidth * (aperture + 0.5), 0.0)
    azimuth, elevation, share = _grid(view, density)
    if len(share) > limit:
        density *= (limit / len(share)) ** (1 / np.count_nonzero(density))
        azimuth, elevation, share = _grid(view, density)
    varies = np.array([np.ptp(azimuth), np.ptp(elevation)]) > 0
    spacing = np.where(varies, 1 / np.maximum(density, 1e-9), 0.0)
    response = modelled_response(model, direction_sines(azimuth, elevation))
    return Directions(azimuth, elevation, response, share / share.sum(), spacing)


def finer_directions(model: BenchModel, grid: Directions, step: Real) -> Directions:
    """Each direction, followed by its neighbours one step away, all within the view."""
    offsets = NEIGHBOURS[(NEIGHBOURS[:, step == 0] == 0).all(axis=1)] * step
    centres = direction_sines(grid.azimuth_deg, grid.elevation_deg)
    sines = within_view((centres[:, None] + offsets).reshape(-1, 2), model.field_of_view)
    prior = np.repeat(grid.prior / len(offsets), len(offsets))
    return Directions(*direction_angles(sines), modelled_response(model, sines), prior, step)


def within_view(sines: Real, view: FieldOfView | None) -> Real:
    """(..., 2) direction sines, with any that lie outside the view moved to its edge."""
    sines = sines / np.maximum(np.hypot(sines[..., :1], sines[..., 1:]), 1)
    if view is None or view.is_whole:
        return np.asarray(sines)
    low, high = np.sin(np.radians([view.front_azimuth_deg, view.elevation_deg])).T
    y = np.clip(sines[..., 1], low[1], high[1])
    level = np.sqrt(1 - y**2)
    return np.stack([np.clip(sines[..., 0], low[0] * level, high[0] * level), y], axis=-1)


def modelled_response(model: BenchModel, sines: Real) -> Complex:
    """(G, N) response to waves from (G, 2) direction sines, with any calibrated gains."""
    assert model.positions is not None
    # Phases are referred to the array's centre, so that neighbouring directions stay in step.
    response = np.exp(1j * wave_phases(model.positions - model.positions.mean(axis=0), sines))
    return np.asarray(response if model.response is None else response * model.response)


def _measured(table: MeasuredResponse, view: FieldOfView) -> Directions:
    inside = table.in_view(view)
    prior = table.prior[inside] if isinstance(table, LearntResponse) else np.ones(inside.sum())
    angles = table.azimuth_deg[inside], table.elevation_deg[inside]
    return Directions(*angles, table.response[inside], prior / prior.sum(), np.zeros(2))


def _grid(view: FieldOfView, density: Real) -> tuple[Real, Real, Real]:
    _, elevation, height = _rows(view.elevation_deg, density[1:])
    row, azimuth, width = _rows(view.front_azimuth_deg, density[0] * np.cos(elevation))
    return np.degrees(azimuth), np.degrees(elevation[row]), width * height[row]


def _rows(extremes_deg: ArrayLike, densities: Real) -> tuple[NDArray[np.int64], Real, Real]:
    """For each density, cells of equal width in sine: their row, centre and width in angle."""
    sines = np.sin(np.radians(extremes_deg))
    low, high = sines.min(), sines.max()
    if not densities.any() or high - low < 1e-9:
        rows = np.arange(len(densities))
        return rows, np.full(len(rows), np.arcsin(np.clip(0, low, high))), np.ones(len(rows))
    counts = np.maximum(np.ceil((high - low) * densities), 1).astype(np.int64)
    rows = np.repeat(np.arange(len(counts)), counts)
    cells = np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]
    left, centre, right = (
        np.arcsin(np.minimum(low + (high - low) * (cells + part) / counts[rows], 1))
        for part in (0, 0.5, 1)
    )
    return rows, centre, right - left
