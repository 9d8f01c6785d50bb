"""From equally likely channels to a beam, a bound on its loss, and a list of paths."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .geometry import Complex, Real
from .posterior_model import Sky
from .result import Estimate, Path, top_beam

CONFIDENCE = 0.9


@dataclass(frozen=True, eq=False)
class Channels:
    """P channels, each with Q = signal · (Σ wave·waveᴴ + diffuse · I)."""

    waves: NDArray[np.complex64]  # (P, rays, N)
    signal: Real  # (P,) mean power at one element
    diffuse: Real
    floor: Real
    shape: Real  # of the readings' Gamma law
    mismatch: Real  # the power of the array's errors over that of its model
    centres: NDArray[np.intp]  # (P, clusters) cells of the sky
    shares: Real  # (P, clusters) of the signal

    def amplitudes(self, looks: Complex) -> NDArray[np.complex64]:
        """(P, rays, K) what each of (K, N) looks receives of each wave."""
        flat = self.waves.reshape(-1, self.waves.shape[2]) @ looks.conj().T.astype(np.complex64)
        return flat.reshape(*self.waves.shape[:2], len(looks))

    def gains(self, looks: Complex) -> Real:
        """(P, K) uᴴQu / signal, for looks of unit norm."""
        received = self.amplitudes(looks)
        return np.asarray(
            np.sum(received.real**2 + received.imag**2, axis=1) + self.diffuse[:, None]
        )

    def covariance(self, weight: Real) -> Complex:
        """The mean of weight · Q / signal."""
        flat = (self.waves * np.sqrt(weight)[:, None, None]).reshape(-1, self.waves.shape[2])
        diffuse = np.eye(flat.shape[1]) * (weight @ self.diffuse)
        return np.asarray((flat.T @ flat.conj() + diffuse) / len(weight))

    def best_beams(self) -> tuple[Complex, Real]:
        """Each channel's own best beam, by power iteration, and its gain."""
        beams = self.waves[np.arange(len(self.waves)), self.shares.argmax(axis=1) * 5]
        for _ in range(4):
            beams = beams / np.linalg.norm(beams, axis=1, keepdims=True)
            received = (self.waves @ beams.conj()[..., None]).conj()
            beams = (received.transpose(0, 2, 1) @ self.waves)[:, 0]
        gain = np.linalg.norm(beams, axis=1)
        return beams / gain[:, None], gain + self.diffuse

    def safest_beam(self) -> Complex:
        """The beam of least expected loss in dB."""
        own = self.best_beams()[0]
        beams = np.vstack([top_beam(self.covariance(np.ones(len(own)))), own[:: len(own) // 6]])
        flat = self.waves.reshape(-1, self.waves.shape[2])
        for _ in range(12):
            received = self.amplitudes(beams)
            gains = np.sum(received.real**2 + received.imag**2, axis=1) + self.diffuse[
                :, None
            ].astype(np.float32)
            pull = (received.conj() / gains[:, None]).reshape(len(flat), -1).T @ flat
            beams = beams + pull / len(own)
            beams /= np.linalg.norm(beams, axis=1, keepdims=True)
        return np.asarray(beams[np.log(self.gains(beams)).sum(axis=0).argmax()], complex)

    def loss_bound_db(self, beam: Complex) -> float:
        shortfall = self.best_beams()[1] / self.gains(beam[None])[:, 0]
        return float(10 * np.log10(max(np.quantile(shortfall, CONFIDENCE), 1)))


def summarise(channels: Channels, sky: Sky) -> Estimate:
    beam = channels.safest_beam()
    # The level's prior has heavy tails, which a plain mean would follow.
    signal = np.minimum(channels.signal, np.quantile(channels.signal, 0.98))
    return Estimate(
        channels.covariance(signal),
        beam,
        "bayes",
        float(np.median(channels.floor)),
        paths=_paths(channels, sky),
        loss_bound_db=channels.loss_bound_db(beam),
    )


def _paths(channels: Channels, sky: Sky) -> tuple[Path, ...]:
    """The clusters that most of the channels agree on, to within half a beamwidth or so."""
    particle, cluster = np.nonzero(channels.shares)
    cells, share = channels.centres[particle, cluster], channels.shares[particle, cluster]
    waves = sky.response[cells]
    waves /= np.linalg.norm(waves, axis=1, keepdims=True) + 1e-30
    pivots = slice(None, None, len(cells) // 256 + 1)
    likeness = np.abs(waves[pivots] @ waves.conj().T) ** 2
    paths: list[Path] = []
    while (support := likeness**4 @ share).max() > 0:
        best = support.argmax()
        near = (likeness[best] > 0.4) & (share > 0)
        holders = np.unique(particle[near])
        if paths and len(holders) < len(channels.signal) / 2:
            break
        power = np.bincount(particle[near], share[near])[holders] * channels.signal[holders]
        azimuth, elevation = sky.angles_deg[cells[pivots][best]]
        paths.append(Path(float(azimuth), float(elevation), float(np.median(power)) / sky.gain))
        share = np.where(near, 0, share)
    return tuple(sorted(paths, key=lambda path: -path.power))
