"""Where the elements are, and what a plane wave looks like to them."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

Real = NDArray[np.float64]
Complex = NDArray[np.complex128]

POWER_DB_PER_NEPER = 10 / math.log(10)
AMPLITUDE_DB_PER_NEPER = 20 / math.log(10)


@dataclass(frozen=True)
class FieldOfView:
    """Limits on azimuth and elevation, each as (lowest, highest)."""

    azimuth_deg: tuple[float, float] = (-180.0, 180.0)
    """The lowest and the highest azimuth."""
    elevation_deg: tuple[float, float] = (-90.0, 90.0)
    """The lowest and the highest elevation."""

    def __post_init__(self) -> None:
        for name, limit in (("azimuth_deg", 180), ("elevation_deg", 90)):
            low, high = getattr(self, name)
            if not -limit <= low <= high <= limit:
                raise ValueError(
                    f"{name} must be (lowest, highest) within ±{limit}°, not ({low:g}, {high:g})"
                )
            object.__setattr__(self, name, (float(low), float(high)))

    @property
    def front_azimuth_deg(self) -> tuple[float, float]:
        """The limits on azimuth for a flat array, which sees its back mirrored in front."""
        low, high = self.azimuth_deg
        sines = np.sin(np.radians([low, high, *(side for side in (-90, 90) if low < side < high)]))
        left, right = np.degrees(np.arcsin([sines.min(), sines.max()])).tolist()
        return left, right

    @property
    def is_whole(self) -> bool:
        """Whether it holds all that lies in front of a flat array."""
        return all(
            low <= -90 and high >= 90 for low, high in (self.azimuth_deg, self.elevation_deg)
        )

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Real, Real]:
        """Azimuths and elevations, each uniform between its limits."""
        return rng.uniform(*self.azimuth_deg, count), rng.uniform(*self.elevation_deg, count)


def grid_positions(rows: int = 4, columns: int = 4, spacing_wavelengths: float = 0.5) -> Real:
    """(N, 2) positions in wavelengths, with element `row * columns + column`."""
    row, column = np.divmod(np.arange(rows * columns), columns)
    return np.asarray(np.column_stack([column, row]) * float(spacing_wavelengths))


def direction_sines(azimuth_deg: ArrayLike, elevation_deg: ArrayLike) -> Real:
    """(..., 2) projections of each direction on the array's x and y axes."""
    azimuth, elevation = np.broadcast_arrays(np.radians(azimuth_deg), np.radians(elevation_deg))
    return np.stack([np.sin(azimuth) * np.cos(elevation), np.sin(elevation)], axis=-1)


def direction_angles(sines: Real) -> tuple[Real, Real]:
    """Azimuth and elevation in degrees, in front: a flat array cannot tell front from back."""
    x, y = sines[..., 0], np.clip(sines[..., 1], -1, 1)
    depth = np.sqrt(np.maximum(1 - x**2 - y**2, 0))
    return np.degrees(np.arctan2(x, depth)), np.degrees(np.arcsin(y))


def wave_phases(positions: Real, sines: Real) -> Real:
    """(..., N) phases, in radians, of plane waves from (..., 2) direction sines."""
    return np.asarray(2 * np.pi * (sines @ positions.T))


def plane_wave(positions: Real, azimuth_deg: ArrayLike, elevation_deg: ArrayLike) -> Complex:
    """(..., N) response of ideal elements to a wave from each direction."""
    phases = wave_phases(positions, direction_sines(azimuth_deg, elevation_deg))
    return np.asarray(np.exp(1j * phases))


def steer(
    positions: Real, azimuth_deg: ArrayLike, elevation_deg: ArrayLike, gains: Complex | None = None
) -> Complex:
    """Phase-only unit-norm looks towards each direction, allowing for calibrated element gains."""
    looks = plane_wave(positions, azimuth_deg, elevation_deg) / np.sqrt(len(positions))
    return np.asarray(looks if gains is None else looks * np.exp(1j * np.angle(gains)))


def wrapped(angle_deg: Real) -> Real:
    """The same angles, within ±180°."""
    return np.asarray((angle_deg + 180) % 360 - 180)


def squares(values: Complex | Real) -> Real:
    """Each value's squared modulus."""
    return np.asarray(values.real**2 + values.imag**2)


def beam_power(covariance: Complex, weights: Complex) -> Real:
    """uᴴQu for each look in (..., N) weights."""
    return np.asarray(np.vecdot(weights, weights @ covariance.T).real)


def loss_db(covariance: Complex, beam: Complex) -> float:
    """How far the beam's power falls short of the best unit-norm beam's."""
    best = np.linalg.eigvalsh(covariance)[-1]
    return float(10 * np.log10(best / max(float(beam_power(covariance, beam)), best * 1e-30)))
