"""A simulated room: antennas nearby, scattering, and a path that passes the array by."""

import math
from typing import Any

import numpy as np
from pydantic import Field, model_validator

from ...estimators.geometry import Complex, Real, direction_sines
from ..arrays.base import LIGHT_M_PER_S
from ..settings import Settings

NEAREST_WAVELENGTHS = 0.5  # from an antenna to an element; nearer, the field is not a wave


class RoomSettings(Settings):
    """The keys of `[simulation]` for what a reflecting surface meets. They serve any array."""

    distance_m: float | None = Field(default=None, gt=0, le=1e6, examples=[2.0])
    """The distance of each path's source from the array's centre. Default: far away."""
    feed_distance_m: float | None = Field(default=None, gt=0, le=1e6, examples=[0.8])
    """The distance of a surface's other antenna, whose wave multiplies the source's. Default: far
    away."""
    feed_azimuth_deg: float = Field(default=0.0, ge=-90, le=90)
    """The azimuth of that antenna, seen from the surface. It turns with the surface."""
    feed_elevation_deg: float = Field(default=0.0, ge=-90, le=90)
    """The elevation of that antenna."""
    scattered_db: float | None = Field(default=None, ge=-200, le=60, examples=[-14.0])
    """A random field at each element, relative to the paths' own."""
    direct_path_db: float | None = Field(default=None, ge=-200, le=200, examples=[30.0])
    """A path to the meter that no state controls, relative to what one element adds. With it, the
    channel is "static"."""

    @model_validator(mode="before")
    @classmethod
    def _steady_beside_direct_path(cls, keys: Any) -> Any:
        if not isinstance(keys, dict) or keys.get("direct_path_db") is None:
            return keys
        if keys.get("channel", "static") != "static":
            raise ValueError('direct_path_db needs channel = "static"')
        return keys | {"channel": "static"}


class Room:
    """What the settings make of plane waves. Positions are in wavelengths."""

    def __init__(self, settings: RoomSettings, positions: Real, rng: np.random.Generator) -> None:
        self._settings, self._centred = settings, positions - positions.mean(axis=0)
        angles = settings.feed_azimuth_deg, settings.feed_elevation_deg
        self.has_fronts = any((settings.distance_m, settings.feed_distance_m, *angles))
        scattered, direct = (
            0.0 if level_db is None else 10 ** (level_db / 20)
            for level_db in (settings.scattered_db, settings.direct_path_db)
        )
        self.scattered = scattered * rng.normal(0, 0.5**0.5, 2 * len(positions)).view(complex)
        # Looks have unit norm, so one element adds this much less than its own field.
        self.direct = direct / math.sqrt(len(positions)) * np.exp(2j * np.pi * rng.random())

    def fronts(self, azimuth_deg: Real, elevation_deg: Real, hertz: float, ratios: Real) -> Complex:
        """(..., rays, N) both antennas' waves over a plane one, for a source in each direction."""
        settings, sines = self._settings, direction_sines(azimuth_deg, elevation_deg)
        plane = np.exp(2j * np.pi * ratios[..., None] * (sines @ self._centred.T))
        feed = direction_sines(settings.feed_azimuth_deg, settings.feed_elevation_deg)
        waves = self._spherical(settings.distance_m, sines, hertz, ratios) / plane
        return np.asarray(waves * self._spherical(settings.feed_distance_m, feed, hertz, ratios))

    def _spherical(self, metres: float | None, sines: Real, hertz: float, ratios: Real) -> Complex:
        """With unit size and zero phase at the array's centre; plane if there is no distance."""
        nearer, size = sines @ self._centred.T, np.ones(1)
        if metres is not None:
            reach = metres * hertz / LIGHT_M_PER_S
            distance = np.sqrt(reach**2 - 2 * reach * nearer + (self._centred**2).sum(axis=1))
            distance = np.fmax(distance, NEAREST_WAVELENGTHS)
            nearer, size = reach - distance, reach / distance
        return np.asarray(size * np.exp(2j * np.pi * ratios[..., None] * nearer))
