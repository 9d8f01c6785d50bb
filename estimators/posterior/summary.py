"""From equally likely channels to a beam and a list of paths."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..array.shared_states import SharedStates
from ..geometry import Complex, Real
from ..result import Estimate, Path, top_beam
from .grid import DirectionGrid
from .moves import CLUSTERS, Cells, Single, Waves

GRAVE_MISMATCH = 0.5  # of power; derived: errors of 36° rms, which cost a steered beam 1.8 dB
FAINT = "No signal stands out of the floor: check that the source is on, or raise its level"
CONTRADICTED = (
    "The readings contradict the array model, so no path is given: calibrate the array, and check "
    "its wiring, its spacing and the scene for reflections"
)


@dataclass(frozen=True, eq=False)
class Channels:
    """P channels, each with Q = signal · (Σ wave·waveᴴ + diffuse · I)."""

    waves: Waves  # (rank, P, N), strongest first
    signal: Real  # (P,) mean power at one element
    diffuse: Real
    floor: Real
    shape: Real  # of the readings' Gamma law
    mismatch: Real  # the power of the array's errors over that of its model
    centres: Cells  # (P, clusters) in the grid
    shares: Real  # (P, clusters) of the signal
    leak: Complex  # (P,) what every look receives beside the first wave
    states: SharedStates | None = None  # of channels with one wave, if they are not nominal

    @classmethod
    def of_fields(
        cls,
        fields: Complex,
        signal: Real,
        floor: Real,
        scatter: Real,
        mismatch: Real,
        leak: Complex | float = 0.0,
    ) -> "Channels":
        """Channels of one (P, N) field each. `scatter` is an amplitude's relative variance."""
        waves, diffuse = fields[None].astype(np.complex64), np.full(len(fields), 1e-9)
        shares = np.zeros((len(fields), CLUSTERS))
        centres, leaks = shares.astype(np.uint32), np.full(len(fields), leak, complex)
        return cls(waves, signal, diffuse, floor, 0.25 / scatter, mismatch, centres, shares, leaks)

    def __add__(self, other: "Channels") -> "Channels":
        joined: dict[str, Any] = {
            name: np.concatenate([own, getattr(other, name)], axis=int(own.ndim == 3))
            for name, own in vars(self).items()
            if own is not None
        }
        return Channels(**joined)

    def receive(self, looks: Complex) -> tuple[Waves, Single]:
        """What K looks of unit norm get of each wave, (K, rank, P), and uᴴQu / signal, (K, P)."""
        if self.states:
            flat = self.states.receive(looks, self.waves[0])
        else:
            flat = looks.conj().astype(np.complex64) @ self.waves.reshape(-1, looks.shape[1]).T
        received = flat.reshape(len(looks), *self.waves.shape[:2])
        received[:, 0] += self.leak.astype(np.complex64)
        gains = (received.real**2 + received.imag**2).sum(axis=1)
        return received, gains + self.diffuse.astype(np.float32)

    def pull(self, received: Waves, weight: NDArray[np.floating]) -> Waves:
        """(K, N) sum over the channels of weight · Qu / signal, less the diffuse part."""
        scaled = received.conj() * weight.astype(np.float32)[:, None]
        return np.asarray(
            scaled.reshape(len(scaled), -1) @ self.waves.reshape(-1, self.waves.shape[2])
        )

    def covariance(self, weight: Real) -> Complex:
        """The mean of weight · Q / signal."""
        flat = (self.waves * np.sqrt(weight, dtype=np.float32)[:, None]).reshape(
            -1, self.waves.shape[2]
        )
        diffuse = np.eye(flat.shape[1]) * (weight @ self.diffuse)
        return np.asarray((flat.T @ flat.conj() + diffuse) / len(weight))

    def safest_beam(self) -> Complex:
        """The beam of least expected loss in dB."""
        count = len(self.signal)
        beams = np.vstack([top_beam(self.covariance(np.ones(count))), self.waves[0, :: count // 4]])
        if self.leak.any():  # each starts in step with it
            turns = np.angle(beams.conj() @ (self.leak.conj() @ self.waves[0]))
            beams = beams * np.exp(1j * turns)[:, None]
        for _ in range(6):
            beams /= np.linalg.norm(beams, axis=1, keepdims=True) + 1e-30
            received, gains = self.receive(beams)
            best = beams[np.log(gains).sum(axis=1).argmax()]
            beams = beams + self.pull(received, 1 / gains) / count
        return np.asarray(best)


def summarise(channels: Channels, grid: DirectionGrid) -> Estimate:
    """An estimate without a bound."""
    beam = channels.safest_beam()
    # The level's prior has heavy tails, which a plain mean would follow.
    signal = np.minimum(channels.signal, 2 * np.median(channels.signal))
    contradicted = np.mean(channels.mismatch > GRAVE_MISMATCH) > 0.9 and not _is_steered(beam, grid)
    faint = np.median(channels.signal / channels.floor) * len(beam) < 1
    return Estimate(
        channels.covariance(signal),
        beam,
        "bayes",
        float(np.median(channels.floor)),
        paths=() if contradicted else _paths(channels, grid),
        warnings=(FAINT,) if faint else (CONTRADICTED,) if contradicted else (),
    )


def _is_steered(beam: Complex, grid: DirectionGrid) -> bool:
    """A model that allows any phases may still find those of a plane wave."""
    likeness = np.abs(grid.response @ beam.conj().astype(np.complex64)) ** 2
    return bool(likeness.max() / len(beam) > 1 / (1 + GRAVE_MISMATCH))


def _paths(channels: Channels, grid: DirectionGrid) -> tuple[Path, ...]:
    """The likeliest cluster, and any that half of the channels agree on within half a beam."""
    channel, cluster = np.nonzero(channels.shares)
    cells, share = channels.centres[channel, cluster], channels.shares[channel, cluster]
    waves = grid.response[cells]
    waves /= np.linalg.norm(waves, axis=1, keepdims=True) + 1e-30
    pivots = slice(None, None, len(cells) // 64 + 1)
    likeness = np.abs(waves[pivots] @ waves.conj().T) ** 2
    paths: list[Path] = []
    while len(cells):  # channels of a poor array have no clusters
        best = np.argmax(np.square(np.square(likeness)) @ share.astype(np.float32))
        near = (likeness[best] > 0.4) & (share > 0)
        holders = np.unique(channel[near])
        if len(holders) < (len(channels.signal) / 2 if paths else 1):
            break
        power = np.bincount(channel[near], share[near])[holders] * channels.signal[holders]
        azimuth, elevation = grid.angles_deg[cells[pivots][best]]
        paths.append(Path(float(azimuth), float(elevation), float(np.median(power)) / grid.gain))
        share = np.where(near, 0, share)
    return tuple(sorted(paths, key=lambda path: -path.power))
