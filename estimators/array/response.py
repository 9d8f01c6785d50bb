"""An array as it was measured, in place of ideal elements."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..geometry import Complex, FieldOfView, Real, plane_wave, squares, wrapped

NEIGHBOURS = 4  # measured directions that one in between is made from: the corners of a grid's cell
POOR_LOOK_ERROR = 0.12  # derived: from here on, a beam that was not learnt may lose 0.5 dB
SAME_LOOK = 0.999  # squared correlation: one phase step on one element, or rounding in a file


@dataclass(frozen=True, eq=False)
class MeasuredResponse:
    """An array's complex response, (G, N), measured at G directions."""

    azimuth_deg: Real
    """(G,) the azimuth of each direction."""
    elevation_deg: Real
    """(G,) the elevation of each direction."""
    response: Complex
    """(G, N) each element's complex response at each direction."""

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

    def of_elements(self, active: NDArray[np.bool_]) -> Self:
        """The response of some of the elements alone."""
        return replace(self, response=self.response[:, active])

    def in_view(self, view: FieldOfView | None) -> NDArray[np.bool_]:
        """(G,) which directions lie within a field of view. One must."""
        view = view or FieldOfView()
        azimuth, elevation = wrapped(self.azimuth_deg), self.elevation_deg
        inside = np.clip(azimuth, *view.azimuth_deg) == azimuth
        inside &= np.clip(elevation, *view.elevation_deg) == elevation
        if not inside.any():
            raise ValueError(
                "No direction of the measured response lies within field_of_view: widen it"
            )
        return np.asarray(inside)


@dataclass(frozen=True, eq=False, kw_only=True)
class LearntResponse(MeasuredResponse):
    """A response that `learn_response` found, on an even grid of direction sines.

    Errors and the floor are powers, relative to what a look of random phases hears of the path.
    """

    positions: Real
    """(N, 2) element positions in wavelengths, about the array's centre."""
    spacing: Real
    """(2,) the grid's steps; zero along an axis on which the array has no length."""
    prior: Real
    """(G,) how likely a path is from each direction. The scenes' directions share 85 %."""
    error: Real
    """(G,) the error that remains in the field predicted for one of `looks`."""
    scatter: float
    """The relative variance of a reading's amplitude."""
    floor: float
    """The noise floor in the median scene."""
    looks: Complex
    """(L, N) the looks that many scenes had, so that their own errors are known."""
    look_errors: Complex
    """(L, N) what the array adds to each of those looks."""
    other_look_error: float
    """The further error for any other look."""
    anchored: bool
    """False if all directions may be shifted alike, because none was known."""

    @property
    def is_partial(self) -> bool:
        """Whether the looks showed so little of the array that other beams are predicted poorly."""
        return self.other_look_error > POOR_LOOK_ERROR

    def realised(self, looks: Complex) -> Complex:
        """(L, N) looks as the array really makes them. Those that were not learnt are unchanged."""
        if not (len(self.looks) and len(looks)):
            return looks
        overlaps, lengths = looks @ self.looks.conj().T, squares(self.looks).sum(axis=1) + 1e-300
        nearest = (squares(overlaps) / lengths).argmax(axis=1)
        scale = overlaps[np.arange(len(looks)), nearest] / lengths[nearest]
        same = squares(scale) * lengths[nearest] > SAME_LOOK * squares(looks).sum(axis=1)
        return np.asarray(looks + (same * scale)[:, None] * self.look_errors[nearest])

    def of_elements(self, active: NDArray[np.bool_]) -> Self:
        """The response of some of the elements alone."""
        return replace(
            super().of_elements(active),
            positions=self.positions[active],
            looks=self.looks[:, active],
            look_errors=self.look_errors[:, active],
        )


def interpolated(
    positions: Real, table: MeasuredResponse, azimuth_deg: ArrayLike, elevation_deg: ArrayLike
) -> Complex:
    """(..., N) response of a measured array to each direction.

    What changes quickly with direction is the plane wave, so only the rest is interpolated.
    Beyond the measured directions, that rest stays as it is at the nearest of them.
    """
    from scipy.spatial import KDTree

    waves = plane_wave(positions, azimuth_deg, elevation_deg)
    measured = _unit_vectors(table.azimuth_deg, table.elevation_deg)
    ranks = 1 + np.arange(min(NEIGHBOURS + 1, len(measured)))
    distance, index = KDTree(measured).query(_unit_vectors(azimuth_deg, elevation_deg), ranks)
    # Shepard's weights, which fall to zero at the first direction that is left out.
    nearness = 1 / (distance + 1e-12)
    shares = nearness - 0.999 * nearness[..., -1:]
    near = element_patterns(positions, table)[index]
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
