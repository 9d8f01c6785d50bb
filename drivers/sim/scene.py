"""The one physical model that every simulated instrument shares."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field, ValidationError, field_validator

from ...estimators import FieldOfView
from ...estimators.geometry import Complex, squares
from ..settings import Carrier, Index, Level, Sign
from ..units import dbm_to_watts
from .antenna import Antenna, coupling_matrix
from .channels import Rays, departures, element_errors, nyc, single_path
from .parts import PartSettings
from .room import Room, RoomSettings

Size = Annotated[float, Field(ge=0, le=1000)]

FADING_SNR_DB, STATIC_SNR_DB = 10, 40  # the paper's reference setting, and a modest chamber
STATE_ERROR_STEPS = 256  # in a turn; finer phase states share their errors with a neighbour
DIRECT_PATH_WAVELENGTHS = 100  # only a network analyser sees it, as a slope of phase
BYPASS_WAVELENGTHS = 70  # of the path that passes the array by
DETOUR_WAVELENGTHS = (10, 100)  # by which each further cluster's path is longer
COMPRESSION = 10**0.1 - 1  # in P / (1 + this × P / P₁), which reads 1 dB low at P₁
# The keys about an array. The first hold at both ends of a link, and the others at only one.
ERROR_KEYS = {"gain_error_db", "phase_error_deg", "state_error_db", "state_error_deg"}
ERROR_KEYS |= {"element_cos_power", "coupling_db", "shifter", "shifter_states", "part_spread"}
ERROR_KEYS |= {"attenuator_error", "attenuator_deg_per_db"}
OWN_KEYS = {"azimuth_deg", "elevation_deg", "dead_elements", "wiring", "phase_sign", "state_table"}
OWN_KEYS |= {"stuck_bits", "stuck_attenuators"}


class Simulation(RoomSettings, PartSettings):
    """The `[simulation]` table: the truth, which no estimator is shown."""

    channel: Literal["single_path", "nyc", "static"] = "single_path"
    """ "static" is a steady source. "single_path" and "nyc" (city multipath) fade from reading to
    reading."""
    seed: Index | None = Field(default=None, examples=[1])
    """The seed of the channel and of the element errors. Default: the sequence's seed."""
    noise_seed: Index = 0
    """A seed that changes only the noise and the fading."""
    azimuth_deg: float | None = Field(default=None, ge=-180, le=180, examples=[20.0])
    """The azimuth of the strongest path, with any positioner at 0. Default: random, or 0 with a
    positioner."""
    elevation_deg: float | None = Field(default=None, ge=-90, le=90, examples=[-10.0])
    """The elevation of the strongest path, with any positioner at 0. Default: random, or 0 with a
    positioner."""
    snr_db: float | None = Field(default=None, ge=-100, le=200, examples=[20.0])
    """The SNR at one element. Default: 10, or 40 for a static channel."""
    noise_dbm: float = Field(default=-70.0, ge=-200, le=30)
    """The noise power at the meter."""
    reference_level_dbm: Level | None = Field(default=None, examples=[-20.0])
    """The source level at which snr_db holds. Default: the level in [source]."""
    reflections_db: tuple[Annotated[float, Field(le=0)], ...] = ()
    """The strengths of further paths from random directions, relative to the first."""
    gain_error_db: Size = 0.0
    """The rms error of each element's gain."""
    phase_error_deg: Size = 0.0
    """The rms error of each element's phase."""
    state_error_db: Size = 0.0
    """The rms gain error of each state of each phase shifter."""
    state_error_deg: Size = 0.0
    """The rms phase error of each state of each phase shifter."""
    element_cos_power: Size = 0.0
    """An element's power falls as this power of the cosine of the angle off boresight."""
    coupling_db: float | None = Field(default=None, ge=-200, le=-3, examples=[-15.0])
    """The coupling between nearest elements. It falls with distance."""
    cross_polar_db: float | None = Field(default=None, ge=-200, le=0, examples=[-25.0])
    """The elements' cross-polar level against their co-polar one, whose gain is 0 dBi."""
    cable_loss_db: Size = 0.0
    """A cable's loss at the bench's frequency. It grows as the square root of the frequency."""
    second_port_loss_db: Size = 0.0
    """A further loss before the meter's second port."""
    dead_elements: tuple[Index, ...] = ()
    """Elements that receive nothing, counted from 0."""
    wiring: tuple[Index, ...] | None = Field(default=None, examples=[list(range(16))])
    """Each element's true channel, to rehearse a mistake in [array]."""
    phase_sign: Sign | None = Field(default=None, examples=[-1])
    """The true phase sign, to rehearse a mistake in [array]."""
    detector_noise_db: Size = 0.0
    """The rms error of each reading."""
    compression_dbm: Level | None = Field(default=None, examples=[-20.0])
    """The power at which the meter reads 1 dB low. It reads 3 dB low at 5.9 dB more."""
    source_hz: Carrier | None = Field(default=None, examples=["10.25 GHz"])
    """The true frequency of a Phaser's source. Default: frequency_hz."""
    tone_error_ppm: float = Field(default=2.0, ge=-1e5, le=1e5)
    """By how much a software radio finds the source above its stated frequency."""
    drift_hz_per_look: float = 0.0
    """The drift of the source's frequency, which only a software radio sees."""
    drift_db_per_look: float = Field(default=0.0, ge=-1, le=1)
    """The drift of the signal's level."""
    drift_deg_per_look: float = 0.0
    """The drift of the signal's phase."""
    motion_deg_per_look: float = 0.0
    """The motion of the source in azimuth."""
    blocked_looks: tuple[Index, Index] | None = Field(default=None, examples=[[100, 120]])
    """The strongest path is blocked between these two look numbers."""
    blockage_db: Size = 30.0
    """The loss of a blocked path."""
    turning_deg_per_s: float = Field(default=360.0, gt=0)
    """The speed of an emulated positioner."""
    backlash_deg: Size = 0.0
    """The play in the positioner's gears."""
    jam_deg: float | None = Field(default=None, examples=[40.0])
    """An azimuth, on the positioner's own scale, that it cannot pass."""
    transmit: dict[str, Any] = Field(default={})
    """Keys of this table for a [transmit_array]: the angles at which the strongest path leaves
    it, and its errors and faults. Default: errors of the same sizes, and no faults."""

    @field_validator("transmit")
    @classmethod
    def _check_far_end(cls, keys: dict[str, Any]) -> dict[str, Any]:
        if others := keys.keys() - ERROR_KEYS - OWN_KEYS:
            known = ", ".join(sorted(ERROR_KEYS | OWN_KEYS))
            raise ValueError(f"{min(others)} is not a key of one end; choose from {known}")
        try:
            cls.model_validate(keys)
        except ValidationError as error:
            first = error.errors()[0]
            raise ValueError(f"{first['loc'][0]}: {first['msg']}") from None
        return keys

    def in_chamber(self, on_turntable: bool, two_ends: bool = False) -> Self:
        """With a chamber's defaults: a steady source, which a turntable at zero faces."""
        facing = {"azimuth_deg": 0.0, "elevation_deg": 0.0} if on_turntable else {}
        usual: dict[str, object] = {"channel": "static", **facing}
        changes = {key: usual[key] for key in usual.keys() - self.model_fields_set}
        changes |= {"transmit": facing | self.transmit} if two_ends else {}
        return self.model_copy(update=changes)


class Scene:
    """A channel, imperfect elements and a noisy detector.

    A simulated array calls `steer`, a source sets `level_db`, a positioner calls `follow`, and a
    meter calls `read_watts` or `read_s21`.
    """

    def __init__(
        self,
        settings: Simulation,
        positions: NDArray[np.float64],
        seed: int = 0,
        look: int = 0,
        transmit_positions: NDArray[np.float64] | None = None,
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
        # A state table's raw phase and gain states and its gains, if the array is to follow one.
        self.listed: tuple[NDArray[Any], NDArray[Any], NDArray[np.complex128]] | None = None
        self.parts_seed = np.random.SeedSequence(seed, spawn_key=(0x51B,))
        self.gains = element_errors(
            errors, elements, settings.gain_error_db, settings.phase_error_deg
        )
        self.gains[list(settings.dead_elements)] = 0
        self._state_errors = element_errors(
            errors, (elements, STATE_ERROR_STEPS), settings.state_error_db, settings.state_error_deg
        )
        coupling = None
        if settings.coupling_db is not None:
            coupling = coupling_matrix(errors, positions, settings.coupling_db)
        self._antenna = Antenna(positions, self.gains, settings.element_cos_power, coupling)
        self.noise_watts = dbm_to_watts(settings.noise_dbm)
        self.level_db = 0.0  # relative to the reference level; -inf with the source off
        self.frequency_hz = math.nan  # the bench's, once a simulated rig has been put on the scene
        # What an array with mixers of its own gives out: each frequency, and its amplitudes.
        self.converted: Callable[[], list[tuple[float, NDArray[np.complex128]]]] = list
        self._fades = settings.channel != "static"
        self._rays = _draw_rays(settings, paths)
        self._phases = np.exp(2j * np.pi * paths.random(len(self._rays.power)))
        detours = np.append(0, paths.uniform(*DETOUR_WAVELENGTHS, self._rays.cluster.max()))
        self._path_wavelengths = DIRECT_PATH_WAVELENGTHS + detours[self._rays.cluster]
        self._room, self._direct = Room(settings, positions, paths), np.zeros(1, np.complex128)
        self._weights = np.zeros(elements, np.complex128)
        self._traced: tuple[object, NDArray[np.complex128]] | None = None
        self.probe_deg = 0.0  # by which a person has turned the probe from the co-polar position
        self._second_port = False
        self._reference_dbi: Callable[[NDArray[np.float64]], Any] | None = None
        self.beams: dict[int, NDArray[np.complex128]] = {}  # of an array that is steered by number
        self.transmit: Scene | None = None
        """The far end, if it has an array. It lends its elements and its beam to this scene."""
        self.turns_transmit = False  # whether a positioner carries that array, and not this one
        if transmit_positions is not None:
            keys = settings.model_dump(include=ERROR_KEYS) | settings.transmit
            self.transmit = Scene(Simulation(**keys), transmit_positions, seed + 2**64)
            self._leaving = _aimed(departures(self._rays, paths), self.transmit.settings)
        self.turn(0.0, 0.0)

    def seen_by(self, role: str) -> "Scene":
        """The end of the link that an instrument in this role is put on."""
        if role != "transmit_array":
            return self
        if self.transmit is None:
            raise ValueError("a [transmit_array] needs a scene that has transmit_positions")
        return self.transmit

    @property
    def channel(self) -> NDArray[np.complex128]:
        """(parts, N, M) H in √W, for each part that fades on its own. A look reads |uᴴH·conj(v)|².

        With one array, M is 1.
        """
        if self.transmit is None:
            return self._arrivals()[..., None]
        turn_deg, ratios = self._direction_deg(), np.ones(1)
        rays = self._trace(turn_deg, ratios)[0][..., None] * self._sent(turn_deg, ratios)[:, None]
        return rays if self._fades else rays.sum(axis=0, keepdims=True)

    @property
    def covariance(self) -> NDArray[np.complex128]:
        """The true Q in watts at the reference level, element errors included."""
        arrivals = self._arrivals()
        return np.asarray(arrivals.T @ arrivals.conj())

    @property
    def steady_fields(self) -> tuple[NDArray[np.complex128], complex]:
        """Of a static channel, in √W: the field at each element, and that of any direct path."""
        return self._arrivals()[0], complex(self._direct[0])

    def response(
        self, azimuth_deg: ArrayLike, elevation_deg: ArrayLike, frequency_ratio: ArrayLike = 1.0
    ) -> NDArray[np.complex128]:
        """The elements' true (..., N) response, at a multiple of the bench's frequency."""
        return self._antenna.response(azimuth_deg, elevation_deg, frequency_ratio)

    def state_errors(self, turns: NDArray[np.float64]) -> NDArray[np.complex128]:
        """The factor by which each element misses its phase state, given as a share of a turn."""
        steps = (turns * STATE_ERROR_STEPS).astype(np.int64) % STATE_ERROR_STEPS
        return self._state_errors[np.arange(steps.shape[-1]), steps]

    def steer(self, weights: NDArray[np.complex128]) -> None:
        """Put the array on these weights, in element order."""
        self._weights = weights

    def turn(self, azimuth_deg: float, elevation_deg: float = 0.0) -> None:
        """Move every path by these angles from where the settings put it."""
        self.follow(lambda: (azimuth_deg, elevation_deg))

    def follow(self, direction_deg: Callable[[], tuple[float, ...]]) -> None:
        """Turn with a positioner, which is asked at each reading. It may also give a roll."""
        self._direction_deg = direction_deg

    def select_port(self, cross: bool) -> None:
        """Read the probe's second port, whose polarisation is at right angles to the first's."""
        self._second_port = cross

    def substitute(self, gain_dbi: Callable[[NDArray[np.float64]], Any], roll_deg: float) -> None:
        """Put an antenna with this gain at each frequency in the array's place."""
        end = self.transmit if self.transmit and self.turns_transmit else self
        end._reference_dbi, self.probe_deg, self._traced = gain_dbi, -roll_deg, None
        end.steer(np.full(len(end.positions), 1 / len(end.positions), np.complex128))

    def advance(self) -> None:
        """Let one look's time pass, for drift, a moving source or a blocker."""
        self.look += 1
        settings = self.settings
        drifts = settings.drift_db_per_look or settings.drift_deg_per_look
        if drifts or settings.motion_deg_per_look or settings.blocked_looks:
            self._traced = None

    def mean_watts(self) -> float:
        """What readings of the present beam average to."""
        signal = float(squares(self._received()).sum())
        return float(signal * 10 ** (self.level_db / 10) + self.noise_watts)

    def read_watts(self) -> float:
        """One reading, with fading and noise drawn afresh."""
        signals = self._received() * 10 ** (self.level_db / 20)
        draws = self._complex_normal(len(signals) + 1)
        signal = signals @ draws[1:] if self._fades else signals[0]
        power = abs(signal + np.sqrt(self.noise_watts) * draws[0]) ** 2
        power *= self.compression(power)
        return float(power * 10 ** (self._rng.normal(0, self.settings.detector_noise_db) / 10))

    def read_signals(self) -> NDArray[np.complex128]:
        """What each element adds to the meter's input, in √W, with fading drawn afresh."""
        parts = self._arrivals() * self._weights.conj() + self._direct / len(self._weights)
        parts *= 10 ** (self.level_db / 20)
        signals = self._complex_normal(len(parts)) @ parts if self._fades else parts[0]
        error_db = self._rng.normal(0, self.settings.detector_noise_db)
        gain = self.compression(abs(signals.sum()) ** 2) * 10 ** (error_db / 10)
        return np.asarray(signals * np.sqrt(gain))

    def read_s21(self, frequency_ratios: NDArray[np.float64]) -> NDArray[np.complex128]:
        """One sweep at these multiples of the bench's frequency. 1 mW × |S21|² is the power."""
        points = len(frequency_ratios)
        if self.level_db == -np.inf:  # with no reference, S21 is a ratio of two noises
            return self._complex_normal(points) / self._complex_normal(points)
        signals = self._received(frequency_ratios)
        signal = signals @ self._complex_normal(signals.shape[1]) if self._fades else signals[:, 0]
        noise = np.sqrt(self.noise_watts / 10 ** (self.level_db / 10))
        s21 = (signal + noise * self._complex_normal(points)) / np.sqrt(dbm_to_watts(0))
        s21 *= np.sqrt(self.compression(abs(s21) ** 2 * dbm_to_watts(self.level_db)))
        if self.settings.detector_noise_db:
            s21 *= 10 ** (self._rng.normal(0, self.settings.detector_noise_db, points) / 20)
        return np.asarray(s21)

    def compression(self, watts: Any) -> Any:
        """The share of each of these powers that the meter reads."""
        limit_dbm = self.settings.compression_dbm
        return 1.0 if limit_dbm is None else 1 / (1 + COMPRESSION * watts / dbm_to_watts(limit_dbm))

    def _complex_normal(self, count: int) -> NDArray[np.complex128]:
        return self._rng.normal(0, np.sqrt(0.5), 2 * count).view(np.complex128)

    def _received(self, frequency_ratios: ArrayLike = 1.0) -> NDArray[np.complex128]:
        """(..., parts) amplitudes at the meter. Tracing the arrivals renews the direct path."""
        return self._arrivals(frequency_ratios) @ self._weights.conj() + self._direct

    def _arrivals(self, frequency_ratios: ArrayLike = 1.0) -> NDArray[np.complex128]:
        """(..., parts, N) amplitudes at the elements, for each part that fades on its own."""
        ratios, direction = np.asarray(frequency_ratios), self._direction_deg()
        probe, traced = (self.probe_deg, self._second_port), self._traced
        far = self.transmit
        key = direction, probe, ratios.shape, ratios.tobytes(), far and far._weights.tobytes()
        if traced is None or traced[0] != key:
            waves, self._direct = self._trace(direction, ratios[..., None])
            if far:
                waves *= (self._sent(direction, ratios[..., None]) @ far._weights.conj())[..., None]
            self._traced = traced = key, waves if self._fades else waves.sum(-2, keepdims=True)
        return traced[1]

    def _sent(
        self, turn_deg: tuple[float, ...], ratios: NDArray[np.float64]
    ) -> NDArray[np.complex128]:
        """(..., rays, M) what each of the far end's elements sends along each ray."""
        assert self.transmit is not None
        rays, turn = self._leaving, turn_deg if self.turns_transmit else (0, 0)
        angles = rays.azimuth_deg + turn[0], rays.elevation_deg + turn[1]
        waves = self.transmit.response(*angles, ratios)
        return self.transmit._or_reference(waves, ratios * self.frequency_hz)

    def _trace(
        self, turn_deg: tuple[float, ...], ratios: NDArray[np.float64]
    ) -> tuple[Complex, Complex]:
        """Each ray's wave at the elements, and that of the direct path."""
        settings, rays = self.settings, self._rays
        turn_deg = (0, 0, *turn_deg[2:]) if self.turns_transmit else turn_deg
        usual_snr_db = FADING_SNR_DB if self._fades else STATIC_SNR_DB
        snr_db = usual_snr_db if settings.snr_db is None else settings.snr_db
        snr_db += settings.drift_db_per_look * self.look
        watts = self.noise_watts * 10 ** (snr_db / 10)
        power = rays.power * watts
        if settings.blocked_looks and self.look in range(*settings.blocked_looks):
            power[rays.cluster == 0] *= 10 ** (-settings.blockage_db / 10)
        azimuth = rays.azimuth_deg + turn_deg[0] + settings.motion_deg_per_look * self.look
        elevation = rays.elevation_deg + turn_deg[1]
        waves = self.response(azimuth, elevation, ratios)
        if self._room.has_fronts:
            waves *= self._room.fronts(azimuth, elevation, self.frequency_hz, ratios)
        waves[..., 0, :] += self._room.scattered * self.gains / np.sqrt(rays.power[0])
        waves = self._or_reference(waves, ratios * self.frequency_hz)
        waves *= self._range_gain(sum(turn_deg[2:]), ratios)[..., None]
        drift_turns = settings.drift_deg_per_look * self.look / 360
        delay = np.exp(2j * np.pi * (drift_turns - self._path_wavelengths * (ratios - 1)))
        waves *= (np.sqrt(power) * self._phases * delay)[..., None]
        bypass = np.exp(2j * np.pi * (drift_turns - BYPASS_WAVELENGTHS * (ratios - 1)))
        return np.asarray(waves), self._room.direct * np.sqrt(watts) * bypass

    def _or_reference(self, waves: Complex, hertz: NDArray[np.float64]) -> Complex:
        """The elements' waves, or those of a reference antenna that stands in for them."""
        if not self._reference_dbi:
            return waves
        return np.asarray(np.ones_like(waves) * 10 ** (self._reference_dbi(hertz) / 20)[..., None])

    def _range_gain(self, roll_deg: float, ratios: NDArray[np.float64]) -> NDArray[np.complex128]:
        """What the probe's polarisation and the cables leave of a wave's amplitude."""
        settings = self.settings
        turn = math.radians(roll_deg + self.probe_deg + 90 * self._second_port)
        cross = 0 if settings.cross_polar_db is None else 10 ** (settings.cross_polar_db / 20)
        loss_db = settings.cable_loss_db * np.sqrt(np.abs(ratios))
        loss_db += settings.second_port_loss_db * self._second_port
        return np.asarray((math.cos(turn) + 1j * cross * math.sin(turn)) * 10 ** (-loss_db / 20))


def _aimed(rays: Rays, settings: Simulation) -> Rays:
    """With the strongest cluster at any angles that the settings state."""
    for name in ("azimuth_deg", "elevation_deg"):
        if (wanted := getattr(settings, name)) is not None:
            angles = getattr(rays, name)
            rays = replace(rays, **{name: angles - angles[rays.cluster == 0].mean() + wanted})
    return rays


def _draw_rays(settings: Simulation, rng: np.random.Generator) -> Rays:
    rays = _aimed(nyc(rng) if settings.channel == "nyc" else single_path(rng), settings)
    extra = len(settings.reflections_db)
    azimuth, elevation = FieldOfView().draw(rng, extra)
    power = np.append(rays.power, 10 ** (np.array(settings.reflections_db) / 10))
    return Rays(
        np.append(rays.azimuth_deg, azimuth),
        np.append(rays.elevation_deg, elevation),
        power / power.sum(),
        np.append(rays.cluster, rays.cluster.max() + 1 + np.arange(extra)),
    )
