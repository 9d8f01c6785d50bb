"""An array with a real one's faults, and sweeps of it with known answers."""

import numpy as np

from beambench.estimators import grid_positions, plane_wave

STEPS = 16
POSITIONS = grid_positions(4, 4)


class RealArray:
    """Gain and phase errors, coupling of −15 dB, and errors of 3° and 0.3 dB in every state."""

    def __init__(self, rng, positions=POSITIONS, phase_deg=15, looks=None):
        self.positions, count = positions, len(positions)

        def errors(gain_db, phase_deg, *shape):
            gain, phase = rng.normal(size=(2, *shape))
            return 10 ** (gain_db * gain / 20) * np.exp(1j * np.radians(phase_deg * phase))

        apart = np.linalg.norm(positions[:, None] - positions, axis=-1)
        leaks = 0.09 * np.exp(2j * np.pi * (rng.random() - apart)) / np.maximum(apart, 0.5)
        self.mixing = np.where(apart > 0, leaks, 1) * errors(1, phase_deg, count)
        self.state_errors = errors(0.3, 3, count, STEPS)
        states = rng.integers(STEPS, size=(looks or 4 * count, count))
        self.codebook = np.exp(2j * np.pi * states / STEPS) / np.sqrt(count)

    def response(self, azimuth_deg, elevation_deg):
        return plane_wave(self.positions, azimuth_deg, elevation_deg) @ self.mixing

    def read(self, rng, looks, channel):
        """Powers to 0.2 dB, over a floor 25 dB under one element."""
        states = np.rint(np.angle(looks) * STEPS / (2 * np.pi)).astype(int) % STEPS
        real = looks * self.state_errors[np.arange(len(channel)), states]
        power = abs(real.conj() @ channel) ** 2 + 0.003
        return power * 10 ** (rng.normal(0, 0.2, power.shape) / 10)

    def sweep(self, rng, azimuth_deg=(-45, 45), reflection_db=-np.inf, fades=False, looks=None):
        """A scene's channel, and its powers in watts at a level drawn over 30 dB."""
        paths = self.response(rng.uniform(*azimuth_deg, 2), rng.uniform(-30, 30, 2))
        channel = (
            paths[0] + 10 ** (reflection_db / 20) * np.exp(2j * np.pi * rng.random()) * paths[1]
        )
        power = self.read(rng, self.codebook if looks is None else looks, channel)
        if fades:
            power = rng.gamma(4, power / 4)
        return channel, power * 10 ** rng.uniform(-11, -8)
