"""Random propagation channels, as rays with a total power of one."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...estimators import FieldOfView, plane_wave

# From Akdeniz et al., as `nyc` cites them.
SUBPATHS = 20  # rays in a cluster
MEAN_CLUSTERS = 1.8
POWER_EXPONENT = 1.8  # their delay factor, less one
SHADOWING_DB = 4  # rms, of a cluster's power
MEAN_SPREADS_DEG = (15.5, 6)  # of a cluster, in azimuth and elevation


@dataclass(frozen=True, eq=False)
class Rays:
    """Plane waves. Cluster 0 is the strongest."""

    azimuth_deg: NDArray[np.float64]
    elevation_deg: NDArray[np.float64]
    power: NDArray[np.float64]
    cluster: NDArray[np.int64]

    def covariance(self, positions: NDArray[np.float64]) -> NDArray[np.complex128]:
        """Q for ideal elements when every ray fades on its own."""
        waves = plane_wave(positions, self.azimuth_deg, self.elevation_deg)
        return np.asarray((waves.T * self.power) @ waves.conj())


def single_path(rng: np.random.Generator) -> Rays:
    """One ray from anywhere."""
    return Rays(*FieldOfView().draw(rng, 1), np.ones(1), np.zeros(1, np.int64))


def nyc(rng: np.random.Generator) -> Rays:
    """The 28 GHz New York City clusters of Akdeniz et al., IEEE JSAC 32(6), 2014."""
    clusters = max(1, rng.poisson(MEAN_CLUSTERS))
    power = rng.random(clusters) ** POWER_EXPONENT
    power *= 10 ** (-0.1 * rng.normal(0, SHADOWING_DB, clusters))
    power = np.sort(power)[::-1] / power.sum()
    cluster = np.repeat(np.arange(clusters), SUBPATHS)
    azimuth, elevation = (
        rng.normal(centre[cluster], rng.exponential(mean_spread_deg, clusters)[cluster])
        for centre, mean_spread_deg in zip(
            FieldOfView().draw(rng, clusters), MEAN_SPREADS_DEG, strict=True
        )
    )
    return Rays(azimuth, elevation, power[cluster] / SUBPATHS, cluster)


def departures(rays: Rays, rng: np.random.Generator) -> Rays:
    """The same rays as they leave the far end: each cluster anywhere, and spread as `nyc`'s are."""
    cluster, sizes = rays.cluster, np.bincount(rays.cluster)
    azimuth, elevation = (
        rng.normal(centre[cluster], (rng.exponential(spread, len(sizes)) * (sizes > 1))[cluster])
        for centre, spread in zip(
            FieldOfView().draw(rng, len(sizes)), MEAN_SPREADS_DEG, strict=True
        )
    )
    return Rays(azimuth, elevation, rays.power, cluster)


def element_errors(
    rng: np.random.Generator, shape: int | tuple[int, int], gain_db: float, phase_deg: float
) -> NDArray[np.complex128]:
    """Complex element gains with normal errors of the given rms sizes."""
    gain = 10 ** (rng.normal(0, gain_db, shape) / 20)
    return np.asarray(gain * np.exp(1j * np.radians(rng.normal(0, phase_deg, shape))))
