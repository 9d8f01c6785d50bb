"""Where a path could come from, and what the array would see of it."""

from dataclasses import dataclass

import numpy as np

from .geometry import Complex, FieldOfView, Real, plane_wave
from .problem import MeasuredResponse, Problem


@dataclass(frozen=True, eq=False)
class Directions:
    """Candidate directions, in front of the array unless its response was measured."""

    azimuth_deg: Real  # (G,)
    elevation_deg: Real  # (G,)
    response: Complex  # (G, N)
    prior: Real  # (G,) the share of the field of view's azimuths and elevations; sums to one


def candidate_directions(
    problem: Problem, per_beamwidth: float = 8, limit: int = 4096
) -> Directions:
    """A grid, even in direction sines, coarsened if need be to about `limit` points.

    A line array gets a single row of directions; a measured response is its own grid.
    """
    view = problem.field_of_view or FieldOfView()
    if isinstance(problem.response, MeasuredResponse):
        return _measured(problem.response, view)
    if problem.positions is None:
        raise ValueError("This method uses the array's geometry: give positions, or use exact_ml")
    # Points per unit of direction sine: a beam is about 1 / (aperture + one spacing) wide.
    aperture = np.ptp(problem.positions, axis=0)
    density = np.where(aperture > 1e-9, per_beamwidth * (aperture + 0.5), 0.0)
    azimuth, elevation, share = _grid(view, density)
    if len(share) > limit:
        density *= (limit / len(share)) ** (1 / np.count_nonzero(density))
        azimuth, elevation, share = _grid(view, density)
    response = plane_wave(problem.positions, azimuth, elevation)
    if problem.response is not None:
        response = response * problem.response
    return Directions(azimuth, elevation, response, share / share.sum())


def _measured(table: MeasuredResponse, view: FieldOfView) -> Directions:
    azimuth, elevation = (table.azimuth_deg + 180) % 360 - 180, table.elevation_deg
    inside = (np.clip(azimuth, *view.azimuth_deg) == azimuth) & (
        np.clip(elevation, *view.elevation_deg) == elevation
    )
    if not inside.any():
        raise ValueError(
            "No direction of the measured response lies within field_of_view: widen it"
        )
    prior = np.full(inside.sum(), 1 / inside.sum())
    return Directions(table.azimuth_deg[inside], elevation[inside], table.response[inside], prior)


def _grid(view: FieldOfView, density: Real) -> tuple[Real, Real, Real]:
    # A flat array sees an azimuth behind it as its mirror image in front.
    low, high = view.azimuth_deg
    extremes = np.radians([low, high, *(side for side in (-90, 90) if low < side < high)])
    rows = []
    for elevation, height in zip(*_axis(np.radians(view.elevation_deg), density[1]), strict=True):
        azimuth, width = _axis(extremes, density[0] * np.cos(elevation))
        rows.append((azimuth, np.full_like(azimuth, elevation), width * height))
    azimuth, elevation, share = (np.concatenate(column) for column in zip(*rows, strict=True))
    return np.degrees(azimuth), np.degrees(elevation), share


def _axis(extremes: Real, density: float) -> tuple[Real, Real]:
    """Angles at the centres of cells of equal width in sine, and each cell's width in angle."""
    low, high = np.sin(extremes).min(), np.sin(extremes).max()
    if density == 0 or high - low < 1e-9:
        return np.arcsin(np.clip([0.0], low, high)), np.ones(1)
    edges = np.linspace(low, high, int(np.ceil((high - low) * density)) + 1)
    return np.arcsin((edges[:-1] + edges[1:]) / 2), np.diff(np.arcsin(edges))
