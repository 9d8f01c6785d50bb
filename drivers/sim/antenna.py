"""How a simulated array's elements differ from ideal ones."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...estimators.geometry import direction_sines


@dataclass(frozen=True, eq=False)
class Antenna:
    """A wave passes the elements' pattern, then their coupling, then each one's own line."""

    positions: NDArray[np.float64]  # (N, 2), in wavelengths at the bench's frequency
    gains: NDArray[np.complex128]  # of each element, at the bench's frequency
    cos_power: float  # an element's power falls as this power of the cosine off boresight
    coupling: NDArray[np.complex128] | None  # (N, N), symmetric, with ones on its diagonal

    def response(
        self, azimuth_deg: ArrayLike, elevation_deg: ArrayLike, frequency_ratio: ArrayLike = 1.0
    ) -> NDArray[np.complex128]:
        """(..., N) response to a wave from each direction, at a multiple of the frequency."""
        ratio = np.asarray(frequency_ratio)[..., None]
        phase = 2 * np.pi * direction_sines(azimuth_deg, elevation_deg) @ self.positions.T
        waves = np.exp(1j * ratio * phase)
        # A phase error is a line of the wrong length, so it grows with frequency.
        gains = self.gains * np.exp(1j * (ratio - 1) * np.angle(self.gains))
        if self.cos_power:
            cosine = np.cos(np.radians(azimuth_deg)) * np.cos(np.radians(elevation_deg))
            waves = waves * np.maximum(cosine, 0)[..., None] ** (self.cos_power / 2)
        if self.coupling is not None:
            waves = waves @ self.coupling
        return np.asarray(waves * gains)


def coupling_matrix(
    rng: np.random.Generator, positions: NDArray[np.float64], nearest_db: float
) -> NDArray[np.complex128]:
    """Coupling that falls with distance and turns with it, as a spherical wave does."""
    distances = np.linalg.norm(positions[:, None] - positions, axis=-1)
    distances[distances == 0] = np.inf
    if not np.isfinite(nearest := distances.min()):
        return np.eye(len(positions), dtype=np.complex128)
    turns = rng.random() - np.nan_to_num(distances, posinf=0)
    leaks = 10 ** (nearest_db / 20) * nearest / distances * np.exp(2j * np.pi * turns)
    return np.asarray(np.eye(len(positions)) + leaks)
