"""Which look would teach the most, given equally likely channels."""

from typing import TYPE_CHECKING

import numpy as np

from ..estimators.model.geometry import Complex, Real

if TYPE_CHECKING:
    from ..estimators.posterior.summary import Channels

LEVELS = 48  # of the histogram of a look's mean power
SKETCHES, CLIMBERS, CLIMBS = 32, 3, 4


class Worth:
    """The entropy of a look's reading in nepers, plus `greed` times its expected log.

    Scatter adds the same entropy to every look, so this ranks looks by what they tell.
    """

    def __init__(self, channels: "Channels", greed: float) -> None:
        self._channels, self._greed = channels, greed
        count, middle = len(channels.floor), len(channels.floor) // 2
        # One floor for all: looks spent on measuring it would say nothing of the source.
        floor = np.partition(channels.floor, middle)[middle]
        self._signal = (channels.signal / floor).astype(np.float32)
        peaks = self._signal * np.vecdot(channels.waves[0], channels.waves[0]).real + 1
        self._step = float(np.log(np.sort(peaks)[count * 19 // 20]) + 0.5) / LEVELS
        self._levels = np.arange(LEVELS) * self._step
        # However steady the readings, so few channels cannot resolve less than a decibel or so.
        scatter = np.sqrt(1.1 / min(np.partition(channels.shape, middle)[middle], 12))
        readings = np.arange(-2.5 * scatter, self._levels[-1] + 3 * scatter, scatter)
        gap = (readings - self._levels[:, None]) / scatter
        blur = np.exp(-(gap**2) / 2) + 1e-12
        self._blur = blur / (count * blur.sum(axis=1, keepdims=True))
        self._blur_slope = (self._blur * gap / scatter).T

    def __call__(self, looks: Complex) -> tuple[Real, Real]:
        """The worth of (K, N) looks, and its slope along each of their phases."""
        received, gains = self._channels.receive(looks)
        mean = self._signal * gains + 1
        level = np.minimum(np.log(mean) / self._step, LEVELS - 1).astype(np.intp)
        level += LEVELS * np.arange(len(looks))[:, None]
        counts = np.bincount(level.ravel(), minlength=LEVELS * len(looks)).reshape(-1, LEVELS)
        chance = counts @ self._blur
        surprise, greed = -np.log(chance), self._greed / len(self._signal)
        worth = np.vecdot(chance, surprise) + greed * counts @ self._levels
        slope = (surprise @ self._blur_slope + greed).take(level) * (self._signal / mean)
        return worth, (self._channels.pull(received, slope) * looks.conj()).imag


def best_phases_to_try(
    channels: "Channels", positions: Real, length: float, greed: float, rng: np.random.Generator
) -> Real:
    """Sketch a few looks, with weights of modulus `length`, and improve the best of them."""
    worth = Worth(channels, greed)
    phases = _sketches(channels, positions, rng)
    values, slope = worth(length * np.exp(1j * phases))
    leaders = np.argsort(-values)[:CLIMBERS]
    phases, slope, pace = phases[leaders], slope[leaders], np.zeros(1)
    best, best_value = phases[0], values.max()
    for climb in range(CLIMBS):
        pace = pace / 2 + slope / (np.sqrt(np.vecdot(slope, slope) / len(best))[:, None] + 1e-30)
        phases = phases + 0.25 * 0.85**climb * pace
        values, slope = worth(length * np.exp(1j * phases))
        if values.max() > best_value:
            best, best_value = phases[values.argmax()], values.max()
    return np.asarray(best)


def _sketches(channels: "Channels", positions: Real, rng: np.random.Generator) -> Real:
    """Likely beams, squinted and broadened; pairs of them; and a few of random phases."""
    one, other = channels.waves[0, rng.integers(len(channels.signal), size=(2, SKETCHES))]
    x, y = (2 * (positions - positions.mean(axis=0)) / (np.ptp(positions, axis=0) + 1e-9)).T
    bends = rng.normal(size=(SKETCHES, 5)) * rng.uniform(0, 2, (SKETCHES, 1))
    phases = np.angle(one) + bends @ np.array([x, y, x * x, y * y, x * y])
    pairs, wild = SKETCHES // 4, SKETCHES // 8
    turns = np.exp(2j * np.pi * rng.random((pairs, 1)))
    phases[:pairs] = np.angle(one[:pairs] + turns * other[:pairs])
    phases[-wild:] = rng.uniform(0, 2 * np.pi, (wild, len(positions)))
    return np.asarray(phases)
