"""Which look would teach the most, given equally likely channels."""

from typing import TYPE_CHECKING

import numpy as np

from ..estimators.model.geometry import Complex, Real

if TYPE_CHECKING:
    from ..estimators.posterior.summary import Channels

LEVELS = 48  # of the histogram of a look's mean power
# Looks rated, the best of them improved, and steps for each. More cost time on every look.
CANDIDATES, CLIMBERS, CLIMBS = 32, 3, 4
# Set by hand: the rms change of phase in the first step, in radians, and its decay.
FIRST_STEP, STEP_DECAY = 0.25, 0.85
# Derived: the log of a Gamma reading of shape k has a variance of about 1.1 / k, for k near 4.
LOG_VARIANCE = 1.1
SHARPEST = 12  # however steady the readings, so few channels cannot resolve under a decibel or so


class InformationGain:
    """The entropy of a look's reading in nepers, plus `power_weight` times its expected log.

    Scatter adds the same entropy to every look, so this ranks looks by what they tell.
    """

    def __init__(self, channels: "Channels", power_weight: float) -> None:
        self._channels, self._power_weight = channels, power_weight
        count, middle = len(channels.floor), len(channels.floor) // 2
        # One floor for all: looks spent on measuring it would say nothing of the source.
        floor = np.partition(channels.floor, middle)[middle]
        self._signal = (channels.signal / floor).astype(np.float32)
        peaks = self._signal * np.vecdot(channels.waves[0], channels.waves[0]).real + 1
        self._step = float(np.log(np.sort(peaks)[count * 19 // 20]) + 0.5) / LEVELS
        self._levels = np.arange(LEVELS) * self._step
        scatter = np.sqrt(
            LOG_VARIANCE / min(np.partition(channels.shape, middle)[middle], SHARPEST)
        )
        readings = np.arange(-2.5 * scatter, self._levels[-1] + 3 * scatter, scatter)
        gap = (readings - self._levels[:, None]) / scatter
        blur = np.exp(-(gap**2) / 2) + 1e-12
        self._blur = blur / (count * blur.sum(axis=1, keepdims=True))
        self._blur_slope = (self._blur * gap / scatter).T

    def __call__(self, looks: Complex) -> tuple[Real, Real]:
        """The information of (K, N) looks, and its slope along each of their phases."""
        received, gains = self._channels.receive(looks)
        mean = self._signal * gains + 1
        level = np.minimum(np.log(mean) / self._step, LEVELS - 1).astype(np.intp)
        level += LEVELS * np.arange(len(looks))[:, None]
        counts = np.bincount(level.ravel(), minlength=LEVELS * len(looks)).reshape(-1, LEVELS)
        chance = counts @ self._blur
        surprise, power_weight = -np.log(chance), self._power_weight / len(self._signal)
        information = np.vecdot(chance, surprise) + power_weight * counts @ self._levels
        slope = (surprise @ self._blur_slope + power_weight).take(level) * (self._signal / mean)
        return information, (self._channels.pull(received, slope) * looks.conj()).imag


def best_phases_to_try(
    channels: "Channels",
    positions: Real,
    length: float,
    power_weight: float,
    rng: np.random.Generator,
) -> Real:
    """Rate a few looks, with weights of modulus `length`, and improve the best of them."""
    information = InformationGain(channels, power_weight)
    phases = _candidates(channels, positions, rng)
    values, slope = information(length * np.exp(1j * phases))
    leaders = np.argsort(-values)[:CLIMBERS]
    phases, slope, pace = phases[leaders], slope[leaders], np.zeros(1)
    best, best_value = phases[0], values.max()
    for climb in range(CLIMBS):
        pace = pace / 2 + slope / (np.sqrt(np.vecdot(slope, slope) / len(best))[:, None] + 1e-30)
        phases = phases + FIRST_STEP * STEP_DECAY**climb * pace
        values, slope = information(length * np.exp(1j * phases))
        if values.max() > best_value:
            best, best_value = phases[values.argmax()], values.max()
    return np.asarray(best)


def _candidates(channels: "Channels", positions: Real, rng: np.random.Generator) -> Real:
    """Likely beams, squinted and broadened; pairs of them; and a few of random phases."""
    one, other = channels.waves[0, rng.integers(len(channels.signal), size=(2, CANDIDATES))]
    x, y = (2 * (positions - positions.mean(axis=0)) / (np.ptp(positions, axis=0) + 1e-9)).T
    bends = rng.normal(size=(CANDIDATES, 5)) * rng.uniform(0, 2, (CANDIDATES, 1))
    phases = np.angle(one) + bends @ np.array([x, y, x * x, y * y, x * y])
    pairs, wild = CANDIDATES // 4, CANDIDATES // 8
    turns = np.exp(2j * np.pi * rng.random((pairs, 1)))
    phases[:pairs] = np.angle(one[:pairs] + turns * other[:pairs])
    phases[-wild:] = rng.uniform(0, 2 * np.pi, (wild, len(positions)))
    return np.asarray(phases)
