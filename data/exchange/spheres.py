"""Theta and phi, and a grid of them as the grid of azimuths and elevations that figures need."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .sheet import Real

MOST_CUTS = 4  # through boresight, as at phi 0°, 45°, 90° and 135°; more planes are a grid
_PADDING = 12  # samples of phi that are repeated at each end; a cubic spline forgets by then
_DEEPEST = 0.1  # of the linear interpolation: a spline must not dig a null of its own


class Regridding(NamedTuple):
    """From a table's directions to an even grid of azimuths and elevations."""

    nodes: NDArray[np.int64]  # (thetas, phis) which of the table's directions each is
    directions_deg: Real  # (A, 2) the new ones
    indices: Real  # (2, A) where they lie among the nodes

    def __call__(self, values: NDArray[Any]) -> NDArray[Any]:
        """(A, ...) values from those at the table's directions: powers, or complex fields."""
        from scipy.ndimage import map_coordinates

        grids = np.pad(values[self.nodes], [(0, 0), (_PADDING,) * 2, (0, 0), (0, 0)], "wrap")
        at = self.indices + np.array([[0], [_PADDING]])
        found = np.empty((at.shape[1], *values.shape[1:]), values.dtype)
        for each in np.ndindex(values.shape[1:]):
            found[:, *each] = map_coordinates(grids[..., *each], at, order=3, mode="mirror")
            if not np.iscomplexobj(values):
                least = _DEEPEST * map_coordinates(grids[..., *each], at, order=1, mode="mirror")
                found[:, *each] = np.maximum(found[:, *each], least)
        found[self.indices[0] > len(self.nodes) - 1 + 1e-6] = np.nan
        return found


def regridding(theta_deg: Real, phi_deg: Real, places: NDArray[np.int64]) -> Regridding | None:
    """None unless the rows fill an even grid around boresight. `places` are their directions."""
    theta = (theta_deg + 180) % 360 - 180
    theta, phi = np.abs(theta).round(6), ((phi_deg + 180 * (theta < 0)).round(6) % 360)
    (thetas, row), (phis, column) = (np.unique(each, return_inverse=True) for each in (theta, phi))
    if len(phis) <= 2 * MOST_CUTS or len(thetas) * len(phis) > 2 * len(theta) or len(thetas) < 4:
        return None
    nodes = np.full((len(thetas), len(phis)), -1)
    nodes[row, column] = places
    for pole in np.flatnonzero(thetas % 180 == 0):
        nodes[pole] = nodes[pole].max()
    step, turn = thetas[1], 360 / len(phis)
    is_even = np.allclose(thetas, step * np.arange(len(thetas)), atol=1e-3)
    if nodes.min() < 0 or not is_even or not np.allclose(np.diff(phis), turn, atol=1e-3):
        return None
    reaches = (int(min(thetas[-1], most) / step + 1e-6) for most in (180, 90))
    grid = np.meshgrid(*(step * np.arange(-reach, reach + 1) for reach in reaches))
    directions = np.column_stack([each.ravel() for each in grid]).round(6)
    directions = directions[directions[:, 0] > -180]
    theta, phi = to_spherical(directions)
    return Regridding(nodes, directions, np.array([theta / step, (phi - phis[0]) % 360 / turn]))


def to_spherical(directions_deg: Real) -> tuple[Real, Real]:
    """The angle off boresight, and that around it from x, of (L, 2) azimuths and elevations."""
    azimuth, elevation = np.radians(directions_deg).T
    x, y = np.sin(azimuth) * np.cos(elevation), np.sin(elevation)
    theta = np.arctan2(np.hypot(x, y), np.cos(azimuth) * np.cos(elevation))
    return np.degrees(theta), np.degrees(np.arctan2(y, x))


def from_spherical(theta_deg: Real, phi_deg: Real) -> Real:
    """(L, 2) azimuths and elevations, from the angle off boresight and that around it from x."""
    theta, phi = np.radians([theta_deg, phi_deg])
    # Rounded first, so that straight up has the azimuth 0.
    x, y, z = np.round(
        [np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], 14
    )
    angles = np.arctan2(x + 0, z + 0), np.arctan2(y, np.hypot(x, z))
    return np.asarray(np.degrees(angles).T.round(9) + 0)
