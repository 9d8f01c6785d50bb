"""Which look would teach the most, given equally likely channels."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..estimators.array.states import StateTable
from ..estimators.geometry import Complex, Real

if TYPE_CHECKING:
    from ..estimators.posterior.summary import Channels

LEVELS = 48  # of the histogram of a look's mean reading, at the least
CANDIDATES, CLIMBERS = 32, 3  # looks rated, and the best of them improved; more cost time
RIVALS = 16  # looks of each sort that are rated as tests of the states
STEP_DECAY = 0.85  # set by hand, so that the last steps are about half the first
# Derived: the log of a Gamma reading of shape k has a variance of about 1.1 / k, for k near 4.
LOG_VARIANCE = 1.1
# How far looks of one bit are turned from the leak's phase, and their doubts magnified at most.
# Tuned on the `surface` benchmark, where this about halves the looks that a scattering room takes.
FLIP_TURN_RAD, FLIP_REACH = 0.5, 3.0


class Strategy(NamedTuple):
    """How looks are rated and improved."""

    sharpest: float  # the largest Gamma shape that a few hundred channels can resolve
    resolution: float  # the least difference in amplitude that tells, in fields of one element
    power_weight: float  # what a neper of power is worth, in nepers of information
    first_step: float  # the rms change of a look's phases, in radians
    climbs: int
    random_candidates: int = 0  # of wholly random phases


# Tuned on the `search` and `steady` benchmarks. On a steady scene, a strong look is nearly linear
# in the elements' errors, so it splits the posterior into fewer modes.
FADING = Strategy(
    sharpest=12, resolution=0.0, power_weight=0.0, first_step=0.25, climbs=4, random_candidates=4
)
STEADY = Strategy(sharpest=700, resolution=0.055, power_weight=0.9, first_step=0.4, climbs=6)
# With a learnt response there are no modes to avoid, and weak looks show a reflection soonest.
LEARNT = STEADY._replace(power_weight=0.0)


class InformationGain:
    """The entropy of a look's reading in nepers, plus a weight times its expected level.

    The level is the logarithm of amplitude plus a pedestal, in which every reading has the same
    scatter. That adds the same entropy to every look, so this ranks looks by what they tell.
    """

    def __init__(self, channels: "Channels", strategy: Strategy, power_weight: float) -> None:
        self._channels = channels
        count, middle = len(channels.floor), len(channels.floor) // 2
        # One floor for all: looks spent on measuring it would say nothing of the source.
        floor, signal, shape = (
            float(np.partition(values, middle)[middle])
            for values in (channels.floor, channels.signal, channels.shape)
        )
        self._signal = (channels.signal / floor).astype(np.float32)
        scatter = math.sqrt(LOG_VARIANCE / min(shape, strategy.sharpest))
        # The more the readings scatter, the less a strong look tells, and the less it is favoured.
        sharpness = math.sqrt(min(shape / strategy.sharpest, 1))
        self._power_weight = sharpness * strategy.power_weight + power_weight
        blur = strategy.resolution and math.sqrt(strategy.resolution**2 * signal / floor + 0.25)
        self._pedestal = 2 * blur / scatter
        peaks = self._signal * np.vecdot(channels.waves[0], channels.waves[0]).real + 1
        top = float(self._level(np.sqrt(np.sort(peaks)[count * 19 // 20] * math.exp(0.5))))
        self._step = min(top / LEVELS, scatter) + 1e-9
        self._levels = np.arange(math.ceil(top / self._step)) * self._step
        readings = np.arange(-2.5 * scatter, self._levels[-1] + 3 * scatter, scatter)
        gap = (readings - self._levels[:, None]) / scatter
        kernel = np.exp(-(gap**2) / 2) + 1e-12
        self._blur = kernel / (count * kernel.sum(axis=1, keepdims=True))
        self._blur_slope = (self._blur * gap / scatter).T

    def __call__(self, looks: Complex) -> tuple[Real, Real]:
        """The worth of (K, N) looks, and its slope along each of their phases."""
        received, gains = self._channels.receive(looks)
        amplitude, levels = np.sqrt(self._signal * gains + 1), len(self._levels)
        level = np.minimum(self._level(amplitude) / self._step, levels - 1).astype(np.intp)
        level += levels * np.arange(len(looks))[:, None]
        counts = np.bincount(level.ravel(), minlength=levels * len(looks)).reshape(-1, levels)
        chance = counts @ self._blur
        surprise, weight = -np.log(chance), self._power_weight / len(self._signal)
        worth = np.vecdot(chance, surprise) + weight * counts @ self._levels
        slope = (surprise @ self._blur_slope + weight).take(level)
        slope *= self._signal / (amplitude * (amplitude + self._pedestal))
        return worth, (self._channels.pull(received, slope) * looks.conj()).imag

    def _level(self, amplitude: Real) -> Real:
        """Of amplitudes in units of the floor's, which is at level zero."""
        return np.asarray(2 * np.log((amplitude + self._pedestal) / (1 + self._pedestal)))


def best_phases_to_try(
    channels: "Channels",
    strategy: Strategy,
    power_weight: float,
    positions: Real,
    length: float,
    rng: np.random.Generator,
) -> Real:
    """Rate a few looks, with weights of modulus `length`, and improve the best of them."""
    information = InformationGain(channels, strategy, power_weight)
    phases = _candidates(channels, positions, rng)
    wild = strategy.random_candidates
    phases[CANDIDATES - wild :] = rng.uniform(0, 2 * np.pi, (wild, len(positions)))
    values, slope = information(length * np.exp(1j * phases))
    leaders = np.argsort(-values)[:CLIMBERS]
    phases, slope, pace = phases[leaders], slope[leaders], np.zeros(1)
    best, best_value = phases[0], values.max()
    for climb in range(strategy.climbs):
        pace = pace / 2 + slope / (np.sqrt(np.vecdot(slope, slope) / len(best))[:, None] + 1e-30)
        phases = phases + strategy.first_step * STEP_DECAY**climb * pace
        values, slope = information(length * np.exp(1j * phases))
        if values.max() > best_value:
            best, best_value = phases[values.argmax()], values.max()
    return np.asarray(best)


def best_test_of_states(
    channels: "Channels", look: Complex, power_weight: float, rng: np.random.Generator
) -> Complex:
    """A telling look, or a rival that tells more if the states are poor.

    Some rivals are that look at another common phase, which shows the states' errors of phase. The
    others are the best beams of poor states, which show what their gains differ by.
    """
    assert channels.states
    rows, length = rng.choice(np.flatnonzero(channels.states.are_poor), RIVALS), abs(look[0])
    states = channels.states.take(rows)
    turned = states.along(np.angle(look) + rng.uniform(0, 2 * np.pi, (RIVALS, 1)))
    best, _ = states.best(channels.waves[0, rows], channels.leak[rows] / length)
    looks = np.vstack([look, length * turned, length * best])
    return np.asarray(looks[InformationGain(channels, STEADY, power_weight)(looks)[0].argmax()])


def _candidates(channels: "Channels", positions: Real, rng: np.random.Generator) -> Real:
    """Likely beams: squinted and broadened, in pairs, or with their phases shaken."""
    one, other = channels.waves[0, rng.integers(len(channels.signal), size=(2, CANDIDATES))]
    x, y = (2 * (positions - positions.mean(axis=0)) / (np.ptp(positions, axis=0) + 1e-9)).T
    reach, quarter = rng.uniform(0, 2, (CANDIDATES, 1)), CANDIDATES // 4
    changes = rng.normal(size=(CANDIDATES, 5)) @ np.array([x, y, x * x, y * y, x * y])
    changes[-quarter:] = rng.normal(size=(quarter, len(positions)))
    phases = np.angle(one) + reach * changes
    turns = np.exp(2j * np.pi * rng.random((quarter, 1)))
    phases[:quarter] = np.angle(one[:quarter] + turns * other[:quarter])
    return np.asarray(phases)


def best_flips_to_try(
    channels: "Channels",
    states: StateTable,
    power_weight: float,
    length: float,
    rng: np.random.Generator,
) -> Complex:
    """With one bit there is no slope to climb. So rate likely beams, with their doubts magnified.

    That flips the cells whose best state is open, and leaves the others to keep the look strong.
    """
    drawn = rng.integers(len(channels.signal), size=(3, CANDIDATES))
    one, other, third = channels.waves[0, drawn] * np.exp(
        -1j * np.angle(channels.leak[drawn, None])
    )
    turns = np.exp(1j * rng.normal(0, FLIP_TURN_RAD, (CANDIDATES, 1)))
    wanted = one * turns + rng.uniform(0, FLIP_REACH, (CANDIDATES, 1)) * (other - third)
    looks = length * states.along(np.angle(wanted))
    return np.asarray(looks[InformationGain(channels, STEADY, power_weight)(looks)[0].argmax()])
