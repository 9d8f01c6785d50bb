"""An array as it was measured, in place of ideal elements."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .geometry import Complex, Real, plane_wave

NEIGHBOURS = 4  # measured directions that one in between is made from: the corners of a grid's cell


@dataclass(frozen=True, eq=False)
class MeasuredResponse:
    """An array's complex response, (G, N), measured at G directions."""

    azimuth_deg: Real
    elevation_deg: Real
    response: Complex

    def __post_init__(self) -> None:
        for name, kind in (("azimuth_deg", float), ("elevation_deg", float), ("response", complex)):
            object.__setattr__(self, name, np.asarray(getattr(self, name), kind))
            if not np.isfinite(getattr(self, name)).all():
                raise ValueError(f"A measured response's {name} must be finite: drop the gaps")
        rows = self.response.shape[:1]
        if (
            self.response.ndim != 2
            or not self.azimuth_deg.shape == self.elevation_deg.shape == rows
        ):
            raise ValueError(
                "A measured response needs G azimuths, G elevations and a (G, N) response, not "
                f"{self.azimuth_deg.shape}, {self.elevation_deg.shape} and {self.response.shape}"
            )


def array_response(
    positions: Real,
    azimuth_deg: ArrayLike,
    elevation_deg: ArrayLike,
    response: Complex | MeasuredResponse | None = None,
) -> Complex:
    """(..., N) response to each direction of ideal elements, (N,) gains or a measured array.

    What changes quickly with direction is the plane wave, so only the rest is interpolated.
    Beyond the measured directions, that rest stays as it is at the nearest of them.
    """
    waves = plane_wave(positions, azimuth_deg, elevation_deg)
    if not isinstance(response, MeasuredResponse):
        return waves if response is None else waves * response
    from scipy.spatial import KDTree

    measured = _unit_vectors(response.azimuth_deg, response.elevation_deg)
    ranks = 1 + np.arange(min(NEIGHBOURS + 1, len(measured)))
    distance, index = KDTree(measured).query(_unit_vectors(azimuth_deg, elevation_deg), ranks)
    # Shepard's weights, which fall to zero at the first direction that is left out.
    nearness = 1 / (distance + 1e-12)
    shares = nearness - 0.999 * nearness[..., -1:]
    near = element_patterns(positions, response)[index]
    mixed = np.sum(shares[..., None] * in_phase_with(near, near[..., :1, :]), axis=-2)
    return np.asarray(waves * mixed / shares.sum(axis=-1, keepdims=True))


def element_patterns(positions: Real, table: MeasuredResponse) -> Complex:
    """(G, N) what is left of the response once the plane wave is taken out."""
    return table.response * plane_wave(positions, table.azimuth_deg, table.elevation_deg).conj()


def shared_gains(positions: Real, table: MeasuredResponse) -> Complex:
    """(N,) the element gains that best stand for all the measured directions at once."""
    patterns = element_patterns(positions, table)
    values, vectors = np.linalg.eigh(patterns.T @ patterns.conj())
    return np.asarray(vectors[:, -1] * np.sqrt(values[-1] / len(patterns)))


def in_phase_with(values: Complex, reference: Complex) -> Complex:
    """Each (..., N) row turned by the common phase that brings it nearest to the reference's."""
    return np.asarray(values * np.exp(1j * np.angle(np.vecdot(values, reference)))[..., None])


def _unit_vectors(azimuth_deg: ArrayLike, elevation_deg: ArrayLike) -> Real:
    azimuth, elevation = np.broadcast_arrays(np.radians(azimuth_deg), np.radians(elevation_deg))
    level = np.cos(elevation)
    return np.stack([level * np.sin(azimuth), np.sin(elevation), level * np.cos(azimuth)], axis=-1)
