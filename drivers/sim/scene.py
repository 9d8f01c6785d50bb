"""The one physical model that every simulated instrument shares."""

from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from ...estimators import FieldOfView, beam_power, plane_wave
from ..settings import Index, Level, Settings, Sign
from .channels import Rays, element_errors, nyc, single_path

Size = Annotated[float, Field(ge=0, le=1000)]


class Simulation(Settings):
    """The `[simulation]` table: the truth, which no estimator is shown."""

    channel: Literal["single_path", "nyc", "static"] = Field(
        default="single_path", description='"single_path" and "nyc" fade; "static" is a chamber'
    )
    seed: Index | None = Field(
        default=None, description="of the channel; else the sequence's", examples=[1]
    )
    noise_seed: Index = Field(default=0, description="changes the readings' noise and fading only")
    azimuth_deg: float | None = Field(
        default=None,
        ge=-180,
        le=180,
        description="of the strongest path; else random",
        examples=[20.0],
    )
    elevation_deg: float | None = Field(
        default=None,
        ge=-90,
        le=90,
        description="of the strongest path; else random",
        examples=[-10.0],
    )
    snr_db: float | None = Field(
        default=None,
        ge=-100,
        le=200,
        description="per element; else 10, or 40 if static",
        examples=[20.0],
    )
    noise_dbm: float = Field(default=-70.0, ge=-200, le=30, description="noise power at the meter")
    reference_level_dbm: Level | None = Field(
        default=None,
        description="the source level at which snr_db holds; else any",
        examples=[-20.0],
    )
    reflections_db: tuple[Annotated[float, Field(le=0)], ...] = Field(
        default=(), description="strengths of extra paths, from anywhere"
    )
    gain_error_db: Size = Field(default=0.0, description="rms, of each element")
    phase_error_deg: Size = Field(default=0.0, description="rms, of each element")
    dead_elements: tuple[Index, ...] = Field(default=(), description="counted from 0")
    wiring: tuple[Index, ...] | None = Field(
        default=None,
        description="each element's true channel, if [array] has it wrong",
        examples=[list(range(16))],
    )
    phase_sign: Sign | None = Field(
        default=None, description="the true phase sign, if [array] has it wrong", examples=[-1]
    )
    detector_noise_db: Size = Field(default=0.0, description="rms, of each reading")
    motion_deg_per_look: float = Field(default=0.0, description="of the source, in azimuth")
    blocked_looks: tuple[Index, Index] | None = Field(
        default=None,
        description="the strongest path is blocked from the first up to the second",
        examples=[[100, 120]],
    )
    blockage_db: Size = Field(default=30.0, description="loss of a blocked path")


class Scene:
    """A channel, imperfect elements and a noisy detector.

    A simulated array calls `steer`, a source sets `level_db`, and a meter calls `read_watts`.
    """

    def __init__(
        self, settings: Simulation, positions: NDArray[np.float64], seed: int = 0, look: int = 0
    ) -> None:
        elements = len(positions)
        if any(element >= elements for element in settings.dead_elements):
            raise ValueError(f"simulation.dead_elements must lie between 0 and {elements - 1}")
        if settings.wiring is not None and sorted(settings.wiring) != list(range(elements)):
            raise ValueError(f"simulation.wiring must list each channel from 0 to {elements - 1}")
        seed = seed if settings.seed is None else settings.seed
        # Streams of their own keep the truth independent of looks drawn from the same seed.
        paths, errors, self._rng = (
            np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(0x51A, stream)))
            for stream in (0, 1, 2 + look + (settings.noise_seed << 64))
        )
        self.settings, self.positions, self.look = settings, positions, look
        self.gains = element_errors(
            errors, elements, settings.gain_error_db, settings.phase_error_deg
        )
        self.gains[list(settings.dead_elements)] = 0
        self.noise_watts = 1e-3 * 10 ** (settings.noise_dbm / 10)
        self.level_db = 0.0  # relative to the reference level; -inf with the source off
        self._fades = settings.channel != "static"
        self._rays = _draw_rays(settings, paths)
        self._phases = np.exp(2j * np.pi * paths.random(len(self._rays.power)))
        self._weights = np.zeros(elements, np.complex128)
        self._arrivals = self._trace()

    @property
    def covariance(self) -> NDArray[np.complex128]:
        """The true Q in watts at the reference level, element errors included."""
        return np.asarray(self._arrivals.T @ self._arrivals.conj())

    def steer(self, weights: NDArray[np.complex128]) -> None:
        self._weights = weights

    def advance(self) -> None:
        """Let one look's time pass, for a moving source or a blocker."""
        self.look += 1
        if self.settings.motion_deg_per_look or self.settings.blocked_looks:
            self._arrivals = self._trace()

    def mean_watts(self) -> float:
        """What readings of the present beam average to."""
        signal = float(beam_power(self.covariance, self._weights))
        return float(signal * 10 ** (self.level_db / 10) + self.noise_watts)

    def read_watts(self) -> float:
        """One reading, with fading and noise drawn afresh."""
        signals = self._arrivals @ self._weights.conj() * 10 ** (self.level_db / 20)
        draws = self._rng.normal(0, np.sqrt(0.5), 2 * len(signals) + 2).view(np.complex128)
        signal = signals @ draws[1:] if self._fades else signals[0]
        power = abs(signal + np.sqrt(self.noise_watts) * draws[0]) ** 2
        return float(power * 10 ** (self._rng.normal(0, self.settings.detector_noise_db) / 10))

    def _trace(self) -> NDArray[np.complex128]:
        """Amplitudes at the elements, a row for each part of the field that fades on its own."""
        settings, rays = self.settings, self._rays
        snr_db = (10 if self._fades else 40) if settings.snr_db is None else settings.snr_db
        power = rays.power * self.noise_watts * 10 ** (snr_db / 10)
        if settings.blocked_looks and self.look in range(*settings.blocked_looks):
            power[rays.cluster == 0] *= 10 ** (-settings.blockage_db / 10)
        azimuth = rays.azimuth_deg + settings.motion_deg_per_look * self.look
        waves = plane_wave(self.positions, azimuth, rays.elevation_deg) * self.gains
        waves *= (np.sqrt(power) * self._phases)[:, None]
        return np.asarray(waves if self._fades else waves.sum(axis=0, keepdims=True))


def _draw_rays(settings: Simulation, rng: np.random.Generator) -> Rays:
    rays = nyc(rng) if settings.channel == "nyc" else single_path(rng)
    for name in ("azimuth_deg", "elevation_deg"):
        if (wanted := getattr(settings, name)) is not None:
            angles = getattr(rays, name)
            rays = replace(rays, **{name: angles - angles[rays.cluster == 0].mean() + wanted})
    extra = len(settings.reflections_db)
    azimuth, elevation = FieldOfView().draw(rng, extra)
    power = np.append(rays.power, 10 ** (np.array(settings.reflections_db) / 10))
    return Rays(
        np.append(rays.azimuth_deg, azimuth),
        np.append(rays.elevation_deg, elevation),
        power / power.sum(),
        np.append(rays.cluster, rays.cluster.max() + 1 + np.arange(extra)),
    )
