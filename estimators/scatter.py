"""The one test of whether a scene is steady or fades: how readings scatter that should be equal."""

from collections.abc import Hashable
from typing import Self

import numpy as np

from .geometry import AMPLITUDE_DB_PER_NEPER, Complex, Real

# The cases, as the relative variance of a reading's signal. Steady ones repeat to between 0.01 dB
# and 1 dB. The others are Rayleigh fading, and means of a few fades. Each kind has half the chance.
STEADY_VARIANCES, FADING_VARIANCES = np.geomspace(5e-6, 0.05, 13), np.array([0.125, 0.25, 0.5, 1])
SINGLE_FADES = 0.5  # the least of them at which each reading is taken for one fade
STRONG = 0.25  # of the strongest beam's power; weaker beams scatter with the floor, known or not
# The chances of a steady scene at which it is taken to be one, and taken to fade. A fading scene
# then passes for steady at most once in 24 runs. The opposite mistake costs only looks.
STEADY_CHANCE, FADING_CHANCE = 0.96, 0.3
FEWEST_REPEATS = 8  # degrees of freedom; a variance from fewer is often out by a factor of two
JUDGED_LOOKS = 24  # of a sweep, the strongest: enough to tell, and more cost time
# The strongest looks, whose scatter about a fit stands in for repeats. Tuned on `pencil_sweeps`:
# more reach into the side lobes, which a real array makes poorly however steady it is.
PEAK_LOOKS = 8

_VARIANCES = np.append(STEADY_VARIANCES, FADING_VARIANCES)
_IS_STEADY = np.arange(len(_VARIANCES)) < len(STEADY_VARIANCES)
_PRIOR = np.where(_IS_STEADY, 0.5 / len(STEADY_VARIANCES), 0.5 / len(FADING_VARIANCES))


class ScatterTest:
    """Weighs the cases by the Gamma law of each beam's readings, given their sum."""

    def __init__(self, noise: float | None = None) -> None:
        self._noise = noise or 0.0
        self._beams: dict[Hashable, Real] = {}  # each one's count, sum and sum of logarithms
        self._chances = _PRIOR
        self._readings_per_look = 1
        self.steady: bool | None = None  # None while the readings leave it open

    @classmethod
    def of(cls, looks: Complex, readings: Real, noise: float | None = None) -> Self:
        """The test of a whole sweep, with a row of single readings for each look."""
        test = cls(noise)
        for row in np.argsort(-readings.sum(axis=1))[:JUDGED_LOOKS]:
            test.add(looks[row], readings[row])
        return test

    @classmethod
    def about(cls, power: Real, expected: Real) -> Self:
        """The test of looks without repeats. A fit that misses them also makes them scatter."""
        test, peak = cls(), np.argsort(-power * expected)[:PEAK_LOOKS]
        test.add(np.empty(0, complex), power[peak] / expected[peak])
        return test

    def add(self, look: Complex, readings: Real) -> None:
        """The single readings of one look. Any at or under zero count as very weak."""
        readings = np.maximum(readings, 1e-3 * np.abs(readings).max() + 1e-300)
        key = (look.round(9) + 0.0).tobytes()  # adding zero turns −0 into 0
        sums = np.array([len(readings), readings.sum(), np.log(readings).sum()])
        self._beams[key] = self._beams.get(key, 0) + sums
        self._readings_per_look = len(readings)
        if self._beams[key][0] > 1:
            repeated = self._repeated()
            mean = repeated[:, 1] / repeated[:, 0]
            self._chances = _weighed(repeated[mean >= STRONG * mean.max()], self._noise)
            if not FADING_CHANCE < (chance := self._chances[_IS_STEADY].sum()) < STEADY_CHANCE:
                self.steady = bool(chance >= STEADY_CHANCE)

    @property
    def scatter(self) -> float:
        """The relative variance of a look's amplitude, if the scene is steady."""
        chances = self._chances[_IS_STEADY] + 1e-300
        return float(np.average(STEADY_VARIANCES, weights=chances) / (4 * self._readings_per_look))

    @property
    def scatter_db(self) -> float | None:
        """The rms scatter of a look; None unless the scene is steady."""
        return AMPLITUDE_DB_PER_NEPER * self.scatter**0.5 if self.steady else None

    @property
    def diversity(self) -> int | None:
        """The readings in a look, if each is one fade. A meter may also average several in one."""
        repeated = self._repeated()
        if self.steady or np.sum(repeated[:, 0] - 1) < FEWEST_REPEATS:
            return None
        # The floor's noise is one fade too, so here weak beams count like strong ones.
        single = _weighed(repeated, 0.0)[_VARIANCES >= SINGLE_FADES].sum() > 0.5
        return self._readings_per_look if single else None

    def _repeated(self) -> Real:
        return np.reshape([sums for sums in self._beams.values() if sums[0] > 1], (-1, 3))


def _weighed(beams: Real, noise: float) -> Real:
    """Each case's chance."""
    from scipy.special import gammaln  # late, since a run that only records needs no SciPy

    count, total, logs = beams.T
    # The floor's noise scatters a reading too, unless the meter averages it away.
    signal = np.array([np.ones(len(count)), np.maximum(1 - noise * count / total, 0)])
    shape = 1 / (_VARIANCES[:, None, None] * signal**2 + 1 - signal**2)
    each = gammaln(count * shape) - count * gammaln(shape) + shape * (logs - count * np.log(total))
    likelihood = np.logaddexp.reduce(each.sum(axis=2), axis=1)
    chances = _PRIOR * np.exp(likelihood - likelihood.max())
    return np.asarray(chances / chances.sum())
